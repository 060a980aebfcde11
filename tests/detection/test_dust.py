"""The dirt here is drawn apart from the simulators that the network learned from."""

import numpy as np
import pytest
from pictures import load, sample, save
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from denoise_cli import detect, psnr, restore
from denoise_cli.detection.dust import detector, pieces


def film(name="chelsea", zoom=1.5):
    image = Image.fromarray(sample(name)[:260, 60:400])
    soft = np.atleast_3d(image.resize((int(340 * zoom), int(260 * zoom)), Image.Resampling.BICUBIC))
    grain = np.random.default_rng(0).normal(0, 2.5, (*soft.shape[:2], 1))
    return np.rint(0.75 * soft + 25 + grain).astype(np.uint8)


def cover(kind, shape, width=1.2, seed=0):
    sheet, random = Image.new("L", (3 * shape[1], 3 * shape[0])), np.random.default_rng(seed)
    pen, along = ImageDraw.Draw(sheet), np.linspace(0, 1, 60)
    for x, y in random.uniform(0, sheet.size, (150 if kind == "specks" else 14, 2)):
        if kind == "specks":
            pen.regular_polygon((x, y, 3 * width * random.uniform(0.8, 1.8)), 5, int(x), 255)
            continue
        bend = (
            random.uniform(2, 6) * (along - 0.5) ** 2 + random.uniform(0, 6) if kind == "hairs" else 0 * along
        )
        path = x + 1j * y + np.cumsum(random.uniform(2, 5) * np.exp(1j * (3 * bend + 0.01)))
        pen.line(path.view(float).tolist(), int(random.uniform(170, 255)), round(3 * width))
    return ndimage.gaussian_filter(np.asarray(sheet.reduce(3)) / 255, 0.3 * width)[..., None]


def dirtied(clean, opacity, tone=250):
    return np.rint(clean + opacity * (tone - clean.astype(float))).astype(np.uint8)


CLEAN = film()
SPECKS = cover("specks", CLEAN.shape)
DIRTY = dirtied(CLEAN, SPECKS)


def gain(clean, dirty, **options):
    return psnr(clean, restore(dirty, noise="dust", grain=False, **options).image) - psnr(clean, dirty)


@pytest.mark.parametrize("name", ["chelsea", "camera"])
@pytest.mark.parametrize("tone", [5, 250])
@pytest.mark.parametrize("kind", ["specks", "hairs", "scratches"])
def test_dirt_goes_with_no_size_and_no_polarity_given(name, tone, kind):
    clean = film(name)
    assert gain(clean, dirtied(clean, cover(kind, clean.shape), tone)) > 5


@pytest.mark.parametrize("stored", [lambda a: a.astype(np.uint16) * 257, lambda a: a / np.float32(255)])
def test_the_depth_makes_no_difference(stored):
    assert (detect(stored(DIRTY), noise="dust") != detect(DIRTY, noise="dust")).mean() < 1e-4
    assert gain(stored(CLEAN), stored(DIRTY)) == pytest.approx(gain(CLEAN, DIRTY), abs=0.3)


@pytest.mark.parametrize(
    ("name", "most"), [("chelsea", 3e-4), ("camera", 3e-4), ("brick", 3e-4), ("coffee", 4e-3), ("text", 4e-3)]
)
def test_a_clean_photograph_keeps_nearly_everything(name, most):
    """The cup's glints and the pen's strokes look much like dirt."""
    assert (np.abs(restore(sample(name), noise="dust").image.astype(int) - sample(name)) > 20).mean() < most


def test_lettering_stays_among_the_dirt():
    sheet = Image.new("L", CLEAN.shape[1::-1])
    ImageDraw.Draw(sheet).text(
        (30, 40), "Boulangerie 1952\nOpen daily\nNo. 47", 255, ImageFont.load_default(22)
    )
    ink = ndimage.gaussian_filter(np.asarray(sheet) / 255, 0.7)[..., None]
    lettered = dirtied(CLEAN, ink, 235)
    restored = restore(dirtied(lettered, SPECKS), noise="dust").image
    assert (np.abs(restored.astype(int) - lettered)[(ink > 0.5)[..., 0]] > 30).mean() < 0.03


def test_only_keeps_to_one_polarity():
    dark = cover("specks", CLEAN.shape, seed=1)
    for only, taken, left in (("salt", SPECKS, dark), ("pepper", dark, SPECKS)):
        mask = detect(dirtied(DIRTY, dark, 5), noise="dust", only=only)[..., :1]
        assert mask[taken > 0.6].mean() > 0.9
        assert mask[left > 0.6].mean() < 0.05


def test_a_higher_threshold_flags_less():
    low, usual, high = (detect(dirtied(CLEAN, 0.3 * SPECKS), noise="dust", threshold=k) for k in (2.5, 5, 20))
    assert (low >= usual).all()
    assert (usual >= high).all()
    assert low.sum() > usual.sum() > high.sum()


def test_size_spares_wider_things_and_reaches_them():
    clean = film(zoom=3)
    wide = cover("specks", clean.shape, 9) * (np.arange(clean.shape[1]) < 500)[:, None]
    assert detect(dirtied(clean, wide), noise="dust", size=3)[..., :1][wide > 0.9].mean() < 0.05
    assert detect(dirtied(clean, wide), noise="dust", size=40)[..., :1][wide > 0.9].mean() > 0.9


def test_wide_dirt_is_found_in_reduced_copies(monkeypatch):
    clean = film(zoom=4)
    dirty = dirtied(clean, cover("hairs", (260, 340)).repeat(4, 0).repeat(4, 1))
    monkeypatch.setattr(detector, "LARGE_SCAN", 300_000)
    with_copies = gain(clean, dirty)
    monkeypatch.setattr(detector, "_factors", lambda *_: [1])
    assert with_copies > max(gain(clean, dirty) + 1, 8)


def test_a_large_soft_scan_gains_about_as_much_as_its_small_copy(monkeypatch):
    monkeypatch.setattr(detector, "LARGE_SCAN", detector.LARGE_SCAN // 20)
    monkeypatch.setattr(pieces, "MEGAPIXEL", pieces.MEGAPIXEL // 20)
    small = CLEAN[:220, :240], dirtied(CLEAN, 0.5 * SPECKS)[:220, :240]
    large = (np.asarray(Image.fromarray(a).resize((960, 880), Image.Resampling.BICUBIC)) for a in small)

    def gain_on_the_dirt(clean, dirty):
        near = ndimage.maximum_filter(clean != dirty, len(clean) // 50)
        return psnr(clean[near][None], restore(dirty, noise="dust", grain=False).image[near][None]) - psnr(
            clean[near][None], dirty[near][None]
        )

    assert gain_on_the_dirt(*large) > gain_on_the_dirt(*small) - 2 > 5


def test_tiles_and_threads_make_no_difference(monkeypatch):
    whole = restore(DIRTY, noise="dust")
    monkeypatch.setattr(detector, "TILE", 160)
    one, two = (restore(DIRTY, noise="dust", jobs=jobs) for jobs in (1, 2))
    np.testing.assert_array_equal(one.image, two.image)
    assert (one.mask != whole.mask).sum() < 0.03 * whole.mask.sum()


def test_the_command_adds_grain_and_keeps_grey_grey(cli):
    grey = np.dstack([DIRTY[..., 1]] * 3)
    [record] = cli("restore", save("a.png", grey), "--noise", "dust", "-o", "b.png", "--json").records
    assert record["noise"] == "dust"
    np.testing.assert_array_equal(
        load("b.png"), np.dstack([restore(grey[..., 0], noise="dust", grain=True).image] * 3)
    )
    assert (load("b.png") != restore(grey, noise="dust", grain=False).image).any()
