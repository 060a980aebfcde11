"""Small versions of the quality figures. Floors sit a little under what is measured."""

import numpy as np
import pytest
from pictures import cat, chart, clipped, face, page, sample
from skimage.restoration import inpaint_biharmonic

from denoise_cli import add_noise, psnr, restore
from denoise_cli.restoration.models import edge
from denoise_cli.restoration.models.table import MODELS


def score(clean, density, kind="salt-pepper", **options):
    return psnr(clean, restore(add_noise(clean, density, kind=kind, seed=0), noise=kind, **options).image)


def by_channel(noisy):
    return np.dstack([restore(noisy[..., channel]).image for channel in range(3)])


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
@pytest.mark.parametrize("clean", [face(160), sample("brick")[:160, :160]], ids=["face", "brick"])
def test_edge_beats_biharmonic_and_classic(clean, density):
    noisy = add_noise(clean, density, seed=0)
    biharmonic = psnr(clean, 255 * inpaint_biharmonic(noisy, noisy != clean))
    edge = score(clean, density)
    assert edge > max(biharmonic, score(clean, density, model="classic")) + 0.4


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_texture_beats_edge_on_a_set(density):
    images = [face(), cat(), sample("brick")[:128, :128], sample("text")[:128, :128]]
    assert np.mean([score(clean, density, model="texture") - score(clean, density) for clean in images]) > 0.1


@pytest.mark.parametrize(("density", "gain"), [(0.1, 7), (0.5, 5), (0.9, 1.5)])
def test_channels_repair_each_other(density, gain):
    assert score(cat(), density) > psnr(cat(), by_channel(add_noise(cat(), density, seed=0))) + gain


@pytest.mark.parametrize("density", [0.1, 0.5, 0.85])
@pytest.mark.parametrize("clean", [cat(160), sample("coffee")[100:260, 200:360]], ids=["cat", "coffee"])
def test_whole_pixel_noise_loses_nothing_to_coupling(clean, density):
    hits = add_noise(np.full(clean.shape[:2], 128, np.uint8), density, seed=0)[..., None]
    noisy = np.where(hits == 128, clean, hits)
    assert psnr(clean, restore(noisy).image) > psnr(clean, by_channel(noisy)) - 0.02


@pytest.mark.parametrize("density", [0.1, 0.7])
def test_unrelated_channels_lose_nothing_to_coupling(density):
    clean = np.dstack([face(), sample("brick")[:128, :128], sample("text")[:128, :128]])
    assert score(clean, density) > psnr(clean, by_channel(add_noise(clean, density, seed=0))) - 0.05


@pytest.mark.parametrize(
    ("clean", "density", "floor"),
    [
        (page(), 0.05, 26.5),
        (page(), 0.3, 18.2),
        (clipped(), 0.05, 37),
        (clipped(), 0.3, 28.2),
        (chart(), 0.1, 27.5),
    ],
)
def test_true_black_and_white_survive_noise(clean, density, floor):
    assert score(clean, density) > max(floor, score(clean, density, plain_amf=True) + 2)


@pytest.mark.parametrize(("density", "floor"), [(0.05, 34), (0.2, 26.7), (0.4, 24.4), (0.6, 21)])
def test_random_valued_noise(density, floor):
    assert score(face(160), density, "random") > floor


@pytest.mark.parametrize("model", MODELS)
def test_depth_and_range_do_not_change_the_result(model):
    noisy, eight_bit = add_noise(face(), 0.5, seed=0).astype(float), score(face(), 0.5, model=model)
    copies = [(4095 / 255, 0, "u2"), (16, 0, "u2"), (257, 0, "u2"), (257, -32768, "i2"), (4e6, 0, "u4")]
    for gain, offset, dtype in [
        *copies,
        (1 / 255, 0, "f4"),
        (3.7, -500, "f8"),
        (1e-12, 0, "f4"),
        (1, 1e6, "f8"),
    ]:
        copy = noisy * gain + offset
        result = restore((copy if "f" in dtype else np.rint(copy)).astype(dtype), model=model).image
        assert psnr(face(), (result.astype(float) - offset) / gain) > eight_bit - 0.1, (gain, dtype)


def test_impulses_far_above_the_data_do_not_flatten_the_model():
    noisy = add_noise(face(), 0.5, seed=0)
    wide = np.where(noisy == 255, 65535, noisy.astype(np.uint16) * 16).astype(np.uint16)
    assert psnr(face(), restore(wide).image / 16) > score(face(), 0.5) - 0.1


@pytest.mark.parametrize("density", [0.5, 0.8])
def test_smoothing_the_unknowns_reaches_the_same_minimum_sooner(density, monkeypatch):
    noisy, tuning_for = add_noise(face(160), density, seed=0), edge.tuning_for

    def excess_after_six_steps_and_minimum():
        values = [line.objective for line in restore(noisy, tol=1e-3).history if line.round == "edge 1"]
        return values[6] - values[-1], values[-1]

    smoothed = excess_after_six_steps_and_minimum()
    monkeypatch.setattr(edge, "tuning_for", lambda density: tuning_for(density)._replace(smoothing=0))
    plain = excess_after_six_steps_and_minimum()
    assert smoothed[0] < 0.6 * plain[0]
    assert smoothed[1] == pytest.approx(plain[1], rel=1e-3)


@pytest.mark.parametrize("shape", [(160, 160), (159, 157)])
def test_the_densest_noise_starts_better_from_half_the_size(shape, monkeypatch):
    clean = face(160)[: shape[0], : shape[1]]
    coarse = score(clean, 0.94, max_iter=0)
    monkeypatch.setattr(edge, "COARSE_FROM", 1)
    assert coarse > score(clean, 0.94, max_iter=0) + 0.3
