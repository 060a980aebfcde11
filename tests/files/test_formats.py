"""Every row of the format table is read and written as another program reads it."""

from pathlib import Path

import numpy as np
import pytest
from layouts import LAYOUTS
from pictures import save

from denoise_cli.files.formats import ANY_OTHER, FORMATS
from denoise_cli.files.names import format_of_file

HEIGHT, WIDTH, FLAGGED = 45, 70, (30, 50)
JPEG_SLACK = 25


def samples_for(layout):
    """Opposite saturated colours side by side, which overflow a colour transform, above any values."""
    kind = np.dtype(layout.dtype or ("u1" if layout.bits <= 8 else "u2"))
    low, high = 0, 2**layout.bits - 1
    if layout.dtype:
        low, high = (-3.5, 1000.25) if kind.kind == "f" else (np.iinfo(kind).min, np.iinfo(kind).max)
    frame, row, column, channel = np.indices((layout.frames, HEIGHT, WIDTH, layout.channels))
    shares = np.random.default_rng(0).random(row.shape)
    shares = np.rint(3 * shares) / 3 if layout.few_colours else shares
    shares = np.where(row < 24, (frame + row // 12 + (column + 6) // 12 + channel) % 2, shares)
    shares[:, *FLAGGED] = 1
    values = low + shares * (float(high) - low)
    return (values if kind.kind == "f" else np.rint(values)).astype(kind)


def as_channels(read, count):
    """A reader may give grey as RGB, and add opaque alpha."""
    if read.shape[3] in (2, 4) and count in (1, 3):
        assert (read[..., -1] == np.iinfo(read.dtype).max).all()
        read = read[..., :-1]
    if read.shape[3] > 2 >= count:
        assert (read[..., :3] == read[..., :1]).all()
        read = read[..., 2:]
    return read.astype(np.float64)


def test_every_row_has_its_layouts():
    assert [
        name for name, row in FORMATS.items() if not (LAYOUTS.get(name) or row.is_document or row.is_video)
    ] == []


@pytest.mark.parametrize(
    ("name", "layout"),
    [pytest.param(name, layout, id=layout.name) for name, rows in LAYOUTS.items() for layout in rows],
)
def test_round_trip(cli, name, layout):
    path, samples, row = Path(layout.name), samples_for(layout), FORMATS[name]
    slack = 0 if row.holds.lossless else JPEG_SLACK
    layout.write(path, samples.squeeze())
    assert (format_of_file(path) or ANY_OTHER) == name
    before = as_channels(layout.judge(path), layout.channels)
    np.testing.assert_allclose(before, samples, atol=slack, rtol=0, err_msg="the test's own file is wrong")
    mask = np.zeros((HEIGHT, WIDTH), bool)
    mask[FLAGGED] = True

    cli(
        "restore",
        path,
        "--mask",
        save("mask.png", mask),
        "-o",
        "seen.tif" if layout.channels > 4 else "seen.npy",
    )
    if layout.channels > 4:
        seen = layout.judge(Path("seen.tif"))
    else:
        seen = as_channels(np.load("seen.npy").reshape(layout.frames, HEIGHT, WIDTH, -1), layout.channels)
    # Depths under eight bits are stretched to eight.
    seen = np.rint(seen * (2**layout.bits - 1) / 255) if layout.bits < 8 else seen
    np.testing.assert_allclose(
        seen[:, ~mask], before[:, ~mask], atol=min(slack, 2), rtol=0, err_msg="it was misread"
    )
    assert layout.bits == 1 or (seen[:, mask] != before[:, mask]).any()

    stored = path.read_bytes()
    ran = cli("restore", path, "--mask", "mask.png", "--in-place", check=False)
    if not row.encoder or (layout.frames > 1 and not row.holds.frames):
        ran.one_error(1, path.name)
        assert path.read_bytes() == stored
        return
    assert ran.status == 0, ran.err
    after = as_channels(layout.judge(path), layout.channels)
    compared = ~mask if layout.few_colours or name == "gif" else np.s_[:]
    np.testing.assert_allclose(after[:, compared], seen[:, compared], atol=slack, rtol=0)
    assert layout.bits == 1 or (after[:, mask] != before[:, mask]).any()
