"""Narrowing a U-Net, against the network itself and against plain cutting."""

import numpy as np
from pictures import cat

from denoise_cli import add_noise
from denoise_cli.detection.learned.network import network_inputs
from denoise_cli.detection.networks import load_weights, u_net
from denoise_cli.detection.settings import WEIGHTS
from training.narrowing import narrowed, widths_of

WIDE = load_weights(WEIGHTS / "colour.npz")
SEEN, UNSEEN = (
    network_inputs(add_noise(cat(), 0.2, kind="random", seed=seed).transpose(2, 0, 1).astype("f4")).features
    for seed in (0, 1)
)


def share_lost(weights):
    ours, theirs = (u_net(UNSEEN, one)[..., :3] for one in (weights, WIDE))
    return np.square(ours - theirs).mean() / theirs.var()


def test_at_its_own_widths_a_network_stays_the_same():
    assert share_lost(narrowed(WIDE, widths_of(WIDE), [SEEN])) < 1e-3


def test_a_narrower_one_loses_far_less_than_if_its_channels_were_cut_off():
    narrow = narrowed(WIDE, (32, 32, 64), [SEEN])
    cut = {name: WIDE[name][*map(slice, array.shape)].copy() for name, array in narrow.items()}
    assert widths_of(narrow) == (32, 32, 64)
    assert share_lost(narrow) < min(0.05, share_lost(cut) / 10)
