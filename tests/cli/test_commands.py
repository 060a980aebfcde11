"""The commands on single files, as scripts see them."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import instruments
import numpy as np
import pytest
from pictures import COMMAND, cat, chart, face, load, page, sample, save, sensor_frame
from systems import WINDOWS, native, needs, needs_any_name, needs_links

from denoise_cli import add_noise, psnr, restore, ssim
from denoise_cli.optimize.solvers import SOLVERS

NOISY = add_noise(face(), 0.5, seed=1)


@pytest.fixture(autouse=True)
def files(cli):
    save("clean.png", face())
    save("noisy.png", NOISY)


def test_the_commands_agree_with_the_api(cli):
    cli("add-noise", "clean.png", "--density", "50%", "--seed", 1, "--mask-out", "truth.png")
    np.testing.assert_array_equal(load("clean.noisy.png"), NOISY)
    np.testing.assert_array_equal(load("truth.png") > 0, face() != NOISY)
    [record] = cli("restore", "noisy.png", "--json", "--solver", "mcg:t=2", "--alpha", 5).records
    result = restore(NOISY, solver="mcg:t=2", alpha=5)
    np.testing.assert_array_equal(load("noisy.restored.png"), result.image)
    expected = {
        key: getattr(result, key) for key in ("solver", "model", "iterations", "objective", "converged")
    }
    expected |= {"input": "noisy.png", "output": "noisy.restored.png", "noisy": result.mask.sum()}
    assert record.items() >= (expected | {"density": result.mask.mean()}).items()
    assert record["seconds"] > 0


def test_an_unseeded_draw_can_be_repeated(cli):
    seed = cli("add-noise", "clean.png", "-d", 0.2, "--json").records[0]["seed"]
    np.testing.assert_array_equal(load("clean.noisy.png"), add_noise(face(), 0.2, seed=seed))


def test_detect_scores_itself_against_the_truth(cli):
    truth = (face() != NOISY) & (np.arange(128) < 64)
    truth[0] = True
    [record] = cli("detect", "noisy.png", "--truth", save("truth.png", truth), "--json").records
    mask = load("noisy.mask.png") > 0
    assert (record["precision"], record["recall"]) == (truth[mask].mean(), mask[truth].mean())
    assert f"recall {record['recall']:.4f}" in cli("detect", "noisy.png", "--truth", "truth.png").out


def test_the_log_is_thinned_unless_verbose(cli):
    words = ["restore", "noisy.png", "--model", "classic", "--solver", "mcg", "--reference", "clean.png"]
    brief, full = cli(*words, "--log", "log.csv"), cli(*words, "-v")
    rows = list(csv.DictReader(io.StringIO(Path("log.csv").read_text())))
    assert len(brief.err.splitlines()) <= 24 < len(rows) < len(full.err.splitlines())
    assert float(rows[-1]["psnr"]) == pytest.approx(psnr(face(), load("noisy.restored.png")))
    assert f"{float(rows[-1]['psnr']):.2f}" in brief.err
    assert brief.out == ""
    assert "\x1b" not in brief.err
    assert cli(*words, "-q") == (0, "", "")


def test_the_cap_is_reported(cli):
    ran = cli("restore", "noisy.png", "--max-iter", 2, "--json")
    assert (ran.records[0]["converged"], ran.records[0]["iterations"]) == (False, 2)
    assert "not converged" in ran.err


def test_the_preview_shows_each_stage(cli):
    save("big.png", add_noise(face(256), 0.3, seed=0))
    cli(
        "restore",
        "big.png",
        "--preview",
        "p.png",
        "--mask-out",
        "m.png",
        "--reference",
        save("r.png", face(256)),
    )
    for place, name in enumerate(("big.png", "m.png", "big.restored.png", "r.png")):
        np.testing.assert_array_equal(load("p.png")[28:284, 8 + 264 * place :][:, :256, 0], load(name))
        assert load("p.png")[:28, 264 * place : 264 * place + 99].min() < 99


def test_psnr_prints_a_number_and_gates(cli):
    assert float(cli("psnr", "clean.png", "noisy.png").out) == pytest.approx(psnr(face(), NOISY), abs=1e-4)
    assert float(cli("psnr", "clean.png", "noisy.png", "--ssim").out.split()[1]) == round(
        ssim(face(), NOISY), 4
    )
    assert cli("psnr", "clean.png", "clean.png", "--min", 99).out == "inf\n"
    cli("psnr", "clean.png", "noisy.png", "--min", 30, check=False).one_error(3, "noisy.png", "30")
    same, other = cli("psnr", "clean.png", "clean.png", "noisy.png", "--json").records
    assert same.items() >= {"psnr": None, "identical": True, "mse": 0, "ssim": 1}.items()
    assert other["mse"] == pytest.approx(np.mean((face() - NOISY.astype(float)) ** 2))


def test_a_clean_file_is_said_to_be_clean_and_is_not_rewritten(cli):
    before = Path(save("photo.jpg", face())).read_bytes()
    ran = cli("restore", "photo.jpg", "--in-place")
    assert "no noise found" in ran.err
    assert "warning" not in ran.err
    assert Path("photo.jpg").read_bytes() == before


@needs_links
def test_in_place_keeps_the_link_and_the_permissions(cli):
    Path("noisy.png").chmod(0o640)
    mode = Path("noisy.png").stat().st_mode
    Path("link.png").symlink_to("noisy.png")
    cli("restore", "link.png", "--in-place")
    np.testing.assert_array_equal(load("noisy.png"), restore(NOISY).image)
    assert (Path("link.png").is_symlink(), Path("noisy.png").stat().st_mode) == (True, mode)


@pytest.mark.parametrize(
    ("image", "advice"),
    [
        (sensor_frame()[0], "--noise outliers"),
        (np.random.default_rng(0).poisson(0.1, (64, 64)).astype(np.uint16), None),
        (instruments.with_bad_lines(0)[0], "--noise lines"),
        (instruments.with_tracks(0)[0].astype(np.uint16), "--noise cosmic"),
        (instruments.with_holes(0)[0], "--missing 0"),
        (add_noise(face(), 1, seed=0), "no picture is left"),
        *((clean, None) for clean in (page(), page("1"), chart(), NOISY)),
        *((sample(name), None) for name in ("camera", "chelsea", "coffee", "text", "brick")),
    ],
)
def test_other_noise_earns_one_suggestion(cli, image, advice):
    for command in ("restore", "detect"):
        warnings = [
            line for line in cli(command, save("in.png", image)).err.splitlines() if "warning" in line
        ]
        assert [advice in line for line in warnings] == [True] * bool(advice)


@pytest.mark.parametrize(
    ("words", "status", "expected"),
    [
        ("restore missing.png", 1, "missing.png: cannot read: no such file"),
        ("restore empty.png", 1, "empty.png: the file is empty"),
        ("detect text.png", 1, "text.png: not a PNG"),
        ("add-noise cut.png -d 0.1", 1, "cut.png: damaged or unsupported PNG file: it is cut short"),
        ("psnr small.png noisy.png", 1, "small.png: the reference is 9x9 but the image is 128x128"),
        ("psnr deep.png noisy.png", 1, "deep.png: the reference holds uint16"),
        ("restore noisy.png --mask small.png", 1, "small.png: the mask is 9x9"),
        ("restore noisy.png -o nowhere/out.png", 1, "nowhere/out.png: cannot write"),
        ("restore noisy.png -o text.png/out.png", 1, "text.png/out.png: cannot write"),
        ("restore noisy.png --log nowhere/log.csv", 1, "nowhere/log.csv: cannot write"),
        pytest.param(
            "restore noisy.png -o /dev/full",
            1,
            "no space left",
            marks=needs(sys.platform == "linux", "/dev/full"),
        ),
        ("restore colour.png --bayer", 1, "colour.png: a Bayer mosaic has one channel"),
        ("restore noisy.png -o noisy.png", 2, "--in-place"),
        ("restore noisy.png -o clean.png --reference clean.png", 2, "overwrite an input"),
        ("restore noisy.png -o a.png --mask-out a.png", 2, "both write"),
        ("restore noisy.png -o out.xyz", 2, "cannot tell the format"),
        ("restore noisy.png clean.png -o out.png", 2, "need a folder"),
        ("restore noisy.png -o - --json", 2, "share standard output"),
        ("detect noisy.png -o mask.jpg", 2, "smear"),
        ("restore noisy.png --solver nope", 2, "unknown solver"),
        ("restore noisy.png --tol -1", 2, "tol"),
        ("restore noisy.png --max-window 8", 2, "max-window"),
        ("restore noisy.png --model edge --alpha 1", 2, "classic"),
        ("restore noisy.png --noise outliers,fog", 2, "not 'fog'"),
        ("restore noisy.png --noise cosmic --size 5", 2, "size applies only to noise outliers"),
        ("restore noisy.png --missing none", 2, "a number, nan or nodata"),
        ("restore noisy.png --missing 0 --keep 0.0", 2, "the same value"),
        ("restore noisy.png --missing nodata", 1, "declares no nodata"),
        ("detect noisy.png clean.png --common", 1, "at least 3 frames"),
        ("detect noisy.png clean.png small.png --common", 1, "small.png: it is 9x9"),
        ("restore noisy.png --bogus", 2, "--bogus"),
        ("add-noise clean.png --density 50", 2, "50%"),
        ("add-noise clean.png --density nan", 2, "density"),
        ("add-noise clean.png", 2, "--density"),
        ("compare clean.png --densities 2", 2, "'2'"),
        ("compare clean.png --plot clean.png", 2, "overwrite an input"),
        ("compare missing.png --csv out.csv", 1, "missing.png"),
    ],
)
def test_each_mistake_is_one_line_and_writes_nothing(cli, words, status, expected):
    Path("empty.png").touch()
    Path("text.png").write_text("BMW prices")
    Path("cut.png").write_bytes(Path("noisy.png").read_bytes()[:999])
    save("small.png", face(9))
    save("colour.png", cat(9))
    save("deep.png", face().astype(np.uint16))
    before = {path: path.read_bytes() for path in Path().iterdir()}
    cli(*words.split(), check=False).one_error(status, native(expected))
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "name",
    [
        "[red]a[1].png",
        pytest.param("two\nlines\x1b[2J.png", marks=needs_any_name),
        pytest.param("caf\udce9.png", marks=needs(sys.platform == "linux", "names that are not Unicode")),
        "100%s {x}.png",
    ],
)
def test_file_names_stay_text(cli, name):
    cli("restore", name.replace("[", "("), check=False).one_error(1)
    ran = cli("restore", save(name, NOISY), "--json")
    assert ran.records[0]["input"] == name
    assert "\x1b" not in ran.err
    assert Path(ran.records[0]["output"]).exists()


def test_a_second_name_that_does_not_exist_suggests_the_output_option(cli):
    assert "use -o out.png" in cli("restore", "noisy.png", "out.png", check=False).err


@pytest.mark.parametrize(
    ("theirs", "ours"), [("TTMHSCG1", "hs1"), ("PRP", "pr"), ("NsdDY", "nsddy"), ("CG_DESCENT", "cg-descent")]
)
def test_the_papers_names_are_accepted(cli, theirs, ours):
    assert cli("restore", "noisy.png", "--solver", theirs, "--json").records[0]["solver"] == ours


def test_help_has_every_option_of_restore_under_a_heading(cli):
    text = cli("restore", "--help").out
    assert "Options:" not in text
    assert (
        text.index("Detection:")
        < text.index("--threshold")
        < text.index("Restoration:")
        < text.index("--solver")
    )


def test_solvers_lists_all_22(cli):
    records = cli("solvers", "--json").records
    assert [record["name"] for record in records] == list(SOLVERS)
    assert len(records) == 22
    assert [line.split()[0] for line in cli("solvers").out.splitlines()[2:]] == list(SOLVERS)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_pipes_keep_the_format(suffix):
    data = Path(save(f"in.{suffix}", face())).read_bytes()
    for words in (["add-noise", "-", "-d", "0.5", "--seed", "1"], ["restore", "-", "-o", "-"]):
        data = subprocess.run([*COMMAND, *words], input=data, capture_output=True, check=True).stdout
    np.testing.assert_array_equal(load(io.BytesIO(data)), restore(NOISY).image)
    assert data[:2] == Path(f"in.{suffix}").read_bytes()[:2]


@pytest.mark.parametrize("name", ["fits", "hdf5", "npy"])
def test_data_formats_go_through_pipes(name):
    data = Path("noisy.png").read_bytes()
    for words in (["add-noise", "-", "-d", "0", "--format", name], ["restore", "-"]):
        before, data = (
            data,
            subprocess.run([*COMMAND, *words], input=data, capture_output=True, check=True).stdout,
        )
    assert data[:6] == before[:6]
    assert float(subprocess.check_output([*COMMAND, "psnr", "clean.png", "-"], input=data)) > 30


@needs(not WINDOWS, "pseudo-terminals")
def test_an_image_is_not_poured_into_a_terminal():
    ours, theirs = os.openpty()
    ran = subprocess.run(
        [*COMMAND, "restore", "noisy.png", "-o", "-"], stdout=theirs, stderr=subprocess.PIPE, text=True
    )
    os.close(ours)
    os.close(theirs)
    assert (ran.returncode, "is a terminal" in ran.stderr) == (2, True)


@pytest.mark.parametrize(
    "words", [["--help"], ["--version"], ["restore", "--help"], ["compare", "--help"], ["solvers"]]
)
@pytest.mark.parametrize("kernels", ["", "numpy"])
def test_help_loads_no_numpy(words, kernels):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *words]
    ran = subprocess.run(
        command, capture_output=True, text=True, check=True, env=os.environ | {"DENOISE_KERNELS": kernels}
    )
    assert "click" in ran.stderr
    assert "numpy" not in ran.stderr
    assert "NumPy kernels" in ran.stdout or not (kernels and words == ["--version"])


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("denoise res", "restore"),
        ("denoise restore --solver ns", "nsddy"),
        ("denoise restore --noise outliers,li", "outliers,lines"),
        ("denoise compare --solvers hz,mc", "hz,mcg"),
    ],
)
def test_shell_completion(line, expected):
    asked = {"_DENOISE_COMPLETE": "bash_complete", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    assert subprocess.check_output(COMMAND, env=os.environ | asked, text=True) == f"plain,{expected}\n"


@pytest.mark.parametrize(
    ("words", "idle"),
    [
        ("restore --noise cosmic --threshold 3 --mask mask.png", "--noise --threshold"),
        ("restore --noise outliers --max-window 3", "--max-window"),
        ("restore --noise outliers --max-window 3 --model classic", ""),
        ("restore --missing 0 --only salt --range 0 255", "--only"),
        ("restore --missing 0 --only salt --noise auto --max-window 9", ""),
        ("detect --missing 0 --range 0 255", "--range"),
        ("add-noise -d 0.1 --kind random --salt-ratio 1", "--salt-ratio"),
    ],
)
def test_an_option_with_no_effect_is_a_warning_once_and_in_every_json_line(cli, words, idle):
    save("mask.png", np.eye(128, dtype=bool))
    ran = cli(*words.split(), "noisy.png", "clean.png", "--json", "-j", 1)
    assert ran.err.count("has no effect") == len(idle.split())
    for record in ran.records:
        assert [text.split()[0] for text in record.get("warnings", []) if "no effect" in text] == idle.split()


def test_in_python_it_is_a_warning_too():
    with pytest.warns(UserWarning, match="--only has no effect") as caught:
        restore(NOISY, missing=0, only="salt")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(("levels", "remedy"), [(20, "threshold"), (1, "invert")])
def test_a_mask_that_is_a_picture_or_inverted_never_passes_in_silence(cli, levels, remedy):
    film = np.random.default_rng(0).integers(220, 220 + levels, (128, 128), np.uint8)
    film[40:44, 40:44] = 0
    assert remedy in cli("restore", "clean.png", "--mask", save("mask.png", film)).err
    assert remedy in restore(face(), mask=film).advice
    cli("restore", "clean.png", "--mask", "mask.png", "--in-place", check=False).one_error(1, remedy)
    np.testing.assert_array_equal(load("clean.png"), face())
    assert restore(face(), mask=add_noise(face(), 0.95, seed=0) != face()).advice is None
