"""What commit c22f440 released. These may gain entries, and never lose one."""

import dataclasses
import hashlib
import inspect
from pathlib import Path

import numpy as np
import pytest
from pictures import face, load, save

import denoise_cli
from denoise_cli.cli.main import denoise

FLAGS = {
    "restore": (
        "-o --output --format --skip-existing --in-place --solver --model --potential --alpha --tol "
        "--max-iter --mask --noise --only --threshold --range --bayer --plain-amf --max-window "
        "--mask-out --reference --log --preview -r --recursive -j --jobs --scheduler --max-pixels --json "
        "-q --quiet -v --verbose --size --missing --keep --dataset "
    ),
    "detect": (
        "-o --output --format --skip-existing --truth --noise --only --threshold --range --bayer "
        "--plain-amf --max-window -r --recursive -j --jobs --scheduler --max-pixels --json -q --quiet "
        "--common --size --missing --keep --dataset "
    ),
    "add-noise": (
        "-d --density --kind --salt-ratio --seed --range -o --output --format --skip-existing --in-place "
        "--mask-out -r --recursive -j --jobs --scheduler --max-pixels --json -q --quiet "
        "--whole-pixels --dataset "
    ),
    "psnr": (
        "--ssim --mse --min --peak -r --recursive -j --jobs --scheduler --max-pixels --json -q --quiet "
        "--dataset "
    ),
    "compare": (
        "--solvers --densities --repeats --seed --paper --model --potential --alpha --tol --max-iter "
        "--weight --plain-amf --csv --plot --dataset -r --recursive --max-pixels --json -q --quiet "
    ),
    "solvers": ("--json "),
}
for command in FLAGS.keys() - {"solvers"}:
    FLAGS[command] += "--alpha-channel --no-alpha-channel"
KEYWORDS = {
    "add_noise": ("image density kind salt_ratio seed range alpha_channel whole_pixels "),
    "detect": (
        "image noise only max_window range threshold plain_amf bayer alpha_channel jobs size missing keep "
    ),
    "restore": (
        "image solver model potential alpha tol max_iter mask reference noise only max_window range "
        "threshold plain_amf bayer alpha_channel jobs progress size missing keep "
    ),
    "psnr": ("reference image peak "),
    "ssim": ("reference image peak "),
}
SOLVER_NAMES = (
    "hcgn mprp hs1 hs2 mcg nsddy fr pr hs dy cd ls hz cg-descent bb1 bb2 lbfgs tprp ctprp ztprp ddy sddy "
)
DRAWS = {"salt-pepper": "f4e9a2fd18d9378b", "random": "dd9b5431b00b45ba"}
NAMED_DRAW = "48117adfdc5088b1"
CHOICES = {
    ("restore", "noise"): "auto salt-pepper random outliers cosmic lines outliers,lines",
    ("restore", "only"): "salt pepper",
    ("restore", "model"): "edge texture patches classic",
    ("restore", "potential"): "sqrt huber power",
    ("restore", "format"): "png tiff bmp pnm webp jpeg gif fits hdf5 npy jpeg2000 avif tga",
    ("add-noise", "kind"): "salt-pepper random",
}
EFFORT = "solver model iterations objective converged stop_reason restarts "
EFFORT += "function_evaluations gradient_evaluations"
JSON_KEYS = {
    "add-noise clean.png -d 10%": "noisy density seed",
    "detect noisy.png --truth clean.png": "noise noisy density frames precision recall",
    "restore noisy.png --reference clean.png": f"noise noisy density frames seconds psnr {EFFORT}",
    "restore noisy.png --max-iter 1": "warnings",
    "restore noisy.png -o clean.png --skip-existing": "skipped",
    "restore missing.png": "error",
    "psnr clean.png noisy.png": "reference psnr identical mse ssim peak",
}
RAMP = np.arange(192, dtype=np.uint8).reshape(8, 8, 3)


@pytest.fixture
def files(cli):
    save("clean.png", face(48))
    save("noisy.png", denoise_cli.add_noise(face(48), 0.3, seed=0))


def digest(array):
    return hashlib.sha256(array.tobytes()).hexdigest()[:16]


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    assert {
        flag for option in denoise.commands[command].params for flag in option.opts + option.secondary_opts
    } >= {*FLAGS[command].split()}


def test_choices(cli, files):
    for (command, option), values in CHOICES.items():
        for value in values.split():
            cli(
                command,
                "noisy.png",
                f"--{option}",
                value,
                "-o",
                "out/",
                *["-d", "0.1"] * (command == "add-noise"),
            )
    assert {record["name"] for record in cli("solvers", "--json").records} >= {*SOLVER_NAMES.split()}


@pytest.mark.parametrize("words", JSON_KEYS)
def test_json_keys(cli, files, words):
    [record] = cli(*words.split(), "--json", check=False).records
    assert record.keys() >= {"input", "output", *JSON_KEYS[words].split()}


def test_the_logs_columns(cli, files):
    cli("restore", "noisy.png", "--log", "log.csv")
    assert (
        Path("log.csv")
        .read_text("utf-8")
        .startswith("iteration,round,objective,gradient_norm,step,psnr,restart,frame")
    )


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("restore noisy.png --max-iter 1", 0),
        ("restore noisy.png --noise outliers --range 0 255 --max-window 9 --threshold 4", 0),
        ("restore noisy.png --noise random --range 0 255 --max-window 9 --bayer", 0),
        ("restore missing.png", 1),
        ("restore noisy.png --threshold 4", 2),
        ("psnr clean.png noisy.png --min 99", 3),
    ],
)
def test_exit_statuses(cli, files, words, status):
    assert cli(*words.split(), check=False).status == status


@pytest.mark.parametrize("name", KEYWORDS)
def test_arguments(name):
    wanted, found = KEYWORDS[name].split(), inspect.signature(getattr(denoise_cli, name)).parameters
    assert found.keys() >= set(wanted)
    positional = [key for key, value in found.items() if value.kind is value.POSITIONAL_OR_KEYWORD]
    assert positional == wanted[: 1 if name in ("detect", "restore") else 2]


def test_exported_names_and_fields():
    assert {*denoise_cli.__all__} >= {"DenoiseError", "Iteration", "Result", "State", *KEYWORDS}
    assert issubclass(denoise_cli.DenoiseError, ValueError)
    result, line = (
        {f.name for f in dataclasses.fields(kind)} for kind in (denoise_cli.Result, denoise_cli.Iteration)
    )
    assert result >= {"image", "mask", "solver_seconds", "history", "noise", "advice", *EFFORT.split()}
    assert line >= {"iteration", "round", "objective", "gradient_norm", "step", "psnr", "restart"}


def test_a_seed_gives_the_noise_that_it_gave(cli):
    assert {kind: digest(denoise_cli.add_noise(RAMP, 0.4, kind=kind, seed=7)) for kind in DRAWS} == DRAWS
    cli("add-noise", save("ramp.png", RAMP), "-d", 0.4, "--seed", 7, "-o", "out/")
    assert digest(load("out/ramp.png")) == NAMED_DRAW
