"""Synthetic noise, and the scores."""

import numpy as np
import pytest
from pictures import cat, face, sample
from skimage import metrics as skimage_metrics

from denoise_cli import add_noise, psnr, ssim


def test_add_noise_follows_its_options():
    flat = np.full((300, 300), 90, np.uint8)
    noisy = add_noise(flat, 0.4, salt_ratio=0.25, seed=3)
    assert [(noisy == value).mean() for value in (255, 0)] == pytest.approx([0.1, 0.3], abs=0.01)
    np.testing.assert_array_equal(noisy, add_noise(flat, 0.4, salt_ratio=0.25, seed=3))
    assert (noisy != add_noise(flat, 0.4, salt_ratio=0.25, seed=4)).any()
    assert np.unique(add_noise(flat, 0.4, kind="random", seed=3)).size == 256
    assert add_noise(flat * np.uint16(30), 0.4, seed=3).max() == 4095


@pytest.mark.parametrize("clean", [face(), cat(), sample("text").T])
def test_psnr_and_ssim_match_scikit_image(clean):
    other, axis = add_noise(clean, 0.1, kind="random", seed=0), 2 if clean.ndim == 3 else None
    assert psnr(clean, other) == pytest.approx(skimage_metrics.peak_signal_noise_ratio(clean, other))
    assert ssim(clean, other) == pytest.approx(
        skimage_metrics.structural_similarity(clean, other, channel_axis=axis)
    )
    assert psnr(clean, other, peak=510) == pytest.approx(psnr(clean, other) + 6.0206)
    assert psnr(clean, clean) == np.inf
