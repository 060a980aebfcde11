"""--temporal on stacks and on numbered frames."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from clips import blotched, errors, pan, restored, salted
from pictures import load, save
from PIL import Image, ImageSequence

from denoise_cli import restore

CLEAN = pan(length=11, shape=(48, 64))
NOISY = salted(CLEAN)


def numbered(folder, frames=NOISY):
    return [save(f"{folder}/f{number}.png", frame) for number, frame in enumerate(frames, start=1)]


def loaded(folder, count=11):
    return np.array([load(f"{folder}/f{number}.png") for number in range(1, count + 1)])


def test_a_stack_is_a_sequence_only_if_told_and_gets_that_advice(cli):
    tifffile.imwrite("a.tif", NOISY)
    assert "try --temporal" in cli("restore", "a.tif", "-o", "plain.tif").err
    assert "try --temporal" not in cli("restore", "a.tif", "-o", "timed.tif", "--temporal").err
    assert "try --temporal" not in cli("restore", "a.tif", "-o", "out.tif", "--no-temporal").err
    assert np.array_equal(tifffile.imread("plain.tif"), [restore(frame).image for frame in NOISY])
    assert np.array_equal(tifffile.imread("timed.tif"), restored(NOISY))


def test_clean_or_unrelated_frames_get_no_such_advice(cli):
    unrelated = salted([pan(length=1, corner=(60 * n, 330 - 50 * n))[0] for n in range(1, 6)])
    for frames in (CLEAN, unrelated):
        tifffile.imwrite("a.tif", frames)
        assert "--temporal" not in cli("restore", "a.tif").err


def test_an_animation_is_a_sequence(cli):
    first, *rest = map(Image.fromarray, NOISY)
    first.save("a.gif", save_all=True, append_images=rest, duration=40)
    cli("restore", "a.gif", "-o", "b.png", "--temporal")
    frames = np.array(
        [np.asarray(frame.convert("L")) for frame in ImageSequence.Iterator(Image.open("b.png"))]
    )
    assert errors(CLEAN, frames).sum() < 1.2 * errors(CLEAN, restored(NOISY)).sum()


@pytest.mark.parametrize(
    ("axes", "kind"),
    [("TZC", "imagej"), ("ZTC", "ome"), ("CZT", "ome"), ("CTZ", "shaped"), ("TCZ", "npy"), ("ZTC", "h5")],
)
def test_among_further_axes_time_is_used(cli, axes, kind):
    series = np.array(
        [
            [salted(pan(length=5, shape=(32, 40), corner=(90 + 200 * z, 160 + 70 * c))) for c in (0, 1)]
            for z in (0, 1)
        ]
    )
    order = [*("ZCT".index(letter) for letter in axes), 3, 4]
    stack, name = series.transpose(order).copy(), f"a.{kind if kind in ('npy', 'h5') else 'tif'}"
    if kind == "npy":
        np.save(name, stack)
    elif kind == "h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("data", data=stack).dims[1].label = "time"
    else:
        tifffile.imwrite(
            name, stack, imagej=kind == "imagej", ome=kind == "ome", metadata={"axes": f"{axes}YX"}
        )
    cli("restore", name, "--temporal", "--in-place")
    if kind == "h5":
        with h5py.File(name) as file:
            out = file["data"][:]
    else:
        out = np.load(name) if kind == "npy" else tifffile.imread(name)
    assert np.array_equal(
        out, np.array([[restored(clip) for clip in pair] for pair in series]).transpose(order)
    )


@pytest.mark.parametrize("jobs", [1, 3])
def test_numbered_files_are_taken_in_natural_order(cli, jobs):
    names = numbered("in")
    records = cli("restore", *sorted(names), "-o", "out", "--temporal", "--json", "-j", jobs).records
    assert [Path(record["input"]) for record in records] == list(map(Path, names))
    assert np.array_equal(loaded("out"), restored(NOISY))


def test_in_place_and_a_resumed_run_give_the_same(cli):
    numbered("in")
    cli("restore", "in", "-o", "out", "--temporal")
    for number in (2, 11):
        Path(f"out/f{number}.png").unlink()
    assert "9 skipped" in cli("restore", "in", "-o", "out", "--temporal", "--skip-existing").err
    cli("restore", "in", "--in-place", "--temporal")
    assert np.array_equal(loaded("out"), restored(NOISY))
    assert np.array_equal(loaded("in"), restored(NOISY))


def test_each_subfolder_and_each_stack_is_its_own_sequence(cli):
    numbered("in/a", NOISY[:3]), numbered("in/b", NOISY[3:6, 1:])
    tifffile.imwrite("in/b/f2x.tif", NOISY[6:])
    cli("restore", "in", "-r", "-o", "out", "--temporal")
    assert np.array_equal(loaded("out/a", 3), restored(NOISY[:3]))
    assert np.array_equal(loaded("out/b", 3), restored(NOISY[3:6, 1:]))
    assert np.array_equal(tifffile.imread("out/b/f2x.tif"), restored(NOISY[6:]))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda p: save(p, NOISY[0, 1:]), "must be alike"), (lambda p: Path(p).write_bytes(b""), "empty")],
)
def test_a_bad_frame_fails_alone(cli, spoil, words):
    spoil(numbered("in", NOISY[:4])[3])
    cli("restore", "in", "-o", "out", "--temporal", "-q", check=False).one_error(1, "f4.png", words)
    assert np.array_equal(loaded("out", 3), restored(NOISY[:3]))
    assert len(list(Path("out").iterdir())) == 3


def test_what_is_no_sequence_gets_one_line_and_no_file(cli):
    numbered("in", NOISY[:1])
    tifffile.imwrite("a.tif", NOISY[0])
    tifffile.imwrite("a.tif", NOISY[1, 1:], append=True)
    for source, words in (
        ("in/f1.png", "at least two frames"),
        ("in", "at least two frames"),
        ("a.tif", "must be alike"),
    ):
        cli("restore", source, "-o", "out/", "--noise", "blotches", "-q", check=False).one_error(1, words)
    assert not list(Path("out").iterdir())
    cli("restore", "a.tif", "--noise", "blotches", "--no-temporal", check=False).one_error(
        2, "cannot go with"
    )
    cli("detect", "a.tif", "--common", "--temporal", check=False).one_error(2, "cannot go with")


def test_detect_marks_what_restore_repairs(cli):
    dirty = blotched(pan())
    numbered("in", dirty)
    cli("restore", "in", "-o", "out", "--noise", "blotches", "--mask-out", "used")
    cli("detect", "in", "-o", "found", "--noise", "blotches")
    assert np.array_equal(masks := loaded("found", 5), [load(f"used/f{n}.mask.png") for n in range(1, 6)])
    assert masks[loaded("out", 5) != dirty].all()
    assert masks[abs(dirty.astype(int) - pan()) > 40].mean() > 240


@pytest.mark.parametrize("source", ["a.tif", "in --temporal"])
def test_any_chooses_blotches_and_says_so(cli, source):
    dirty = blotched(pan())
    numbered("in", dirty), tifffile.imwrite("a.tif", dirty)
    records = cli("restore", *source.split(), "-o", "out/", "--noise", "any", "--json").records
    assert all("blotches" in record["options"] and "blotches" in record["noise"] for record in records)
