"""Large images in parts, and sparse noise in patches."""

import numpy as np
import pytest
from pictures import sample

from denoise_cli import add_noise, psnr, restore
from denoise_cli.restoration import atlas, tiles
from denoise_cli.restoration.models.table import MODELS


@pytest.mark.parametrize(
    ("model", "density"), [("edge", 0.3), ("edge", 0.9), ("texture", 0.5), ("patches", 0.5)]
)
def test_tiles_leave_no_seam_and_do_not_depend_on_threads(model, density, monkeypatch):
    clean = sample("camera")[:384, :384]
    noisy = add_noise(clean, density, seed=0)
    monkeypatch.setitem(MODELS, model, MODELS[model]._replace(tile=512, steps=1))
    whole = restore(noisy, model=model).image
    monkeypatch.setitem(MODELS, model, MODELS[model]._replace(tile=128))
    seen = []
    tiled = restore(noisy, model=model, reference=clean, jobs=3, progress=lambda *counts: seen.append(counts))
    assert psnr(clean, tiled.image) > psnr(clean, whole) - 0.05
    seams = np.s_[:, [127, 128, 255, 256]]
    assert psnr(clean[seams], tiled.image[seams]) > psnr(clean[seams], whole[seams]) - 0.2
    assert tiled.history[-1].psnr == pytest.approx(psnr(clean, tiled.image))
    assert seen == [(done, 9) for done in range(1, 10)]
    np.testing.assert_array_equal(tiled.image, restore(noisy, model=model, jobs=1).image)


def test_a_hole_wider_than_a_tile_is_filled_from_outside(monkeypatch):
    monkeypatch.setitem(MODELS, "edge", MODELS["edge"]._replace(tile=32))
    mask = np.zeros((160, 160), bool)
    mask[30:130, 30:130] = True
    assert (restore(np.where(mask, 0, 40).astype(np.uint8), mask=mask).image == 40).all()


@pytest.mark.parametrize("name", ["camera", "chelsea"])
def test_packed_patches_restore_sparse_noise_about_as_well(name, monkeypatch):
    clean, packs, pack = sample(name), [], atlas.pack
    noisy = add_noise(clean, 0.001, seed=0)
    monkeypatch.setattr(atlas, "pack", lambda *given: packs.append(pack(*given)) or packs[-1])
    packed = psnr(clean, restore(noisy).image)
    monkeypatch.setattr(atlas, "pack", lambda *_: None)
    assert packs[0].source.size < 0.6 * clean.size
    assert packed > psnr(clean, restore(noisy).image) - 0.4


@pytest.mark.parametrize("name", ["camera", "chelsea"])
def test_a_few_clusters_do_not_stop_sparse_noise_from_being_packed(name, monkeypatch):
    clean, pack = sample(name), atlas.pack
    mask = np.random.default_rng(0).random(clean.shape[:2]) < 0.001
    mask[100:104, 158:162] = mask[-2:, 30:32] = mask[3:5, 30:38] = True
    packed = pack(mask[None], np.flatnonzero(mask))
    np.testing.assert_array_equal(packed.source.take(packed.centres), np.flatnonzero(mask))
    damaged = clean.copy()
    damaged[mask] = 0
    quality = psnr(clean, restore(damaged, mask=mask).image)
    monkeypatch.setattr(atlas, "pack", lambda *_: None)
    assert quality > psnr(clean, restore(damaged, mask=mask).image) - 1


def test_a_halo_grows_with_the_width_of_a_hole_and_not_with_its_length():
    def halo(width):
        mask = np.zeros((1400, 1400, 1), bool)
        mask[:, 700 : 700 + width] = True
        return 600 - tiles.with_halo(np.s_[600:800, 600:800], mask.shape, mask.__getitem__, 0.1).seen[0].start

    assert halo(2) < halo(20) <= 48 < halo(150) <= 384
