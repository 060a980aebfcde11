"""The layers that training uses, against PyTorch's own and the package's. Skipped without PyTorch."""

import numpy as np
import pytest

from denoise_cli.detection.networks import load_weights, u_net
from denoise_cli.detection.settings import WEIGHTS

torch = pytest.importorskip("torch")
layers = pytest.importorskip("training.models.u_net")


@pytest.mark.parametrize("is_added", [False, True])
def test_the_gradients_are_pytorch_s(is_added):
    torch.manual_seed(0)
    shapes = (2, 9, 10, 16), (3, 3, 16, 32), (32,), (2, 9, 10, 32)
    x, taps, bias, onto = given = [torch.randn(shape, requires_grad=True) for shape in shapes]
    sums = torch.conv2d(x.permute(0, 3, 1, 2), taps.permute(3, 2, 0, 1), bias, padding=1).permute(0, 2, 3, 1)
    outputs = (
        layers.Convolution.apply(x, taps, bias, onto if is_added else None),
        (sums + onto if is_added else sums.relu()),
    )
    ours, theirs = (torch.autograd.grad(out.square().sum(), given[: 3 + is_added]) for out in outputs)
    for a, b in zip(ours, theirs, strict=True):
        assert (a - b).norm() < 0.01 * b.norm()


@pytest.mark.parametrize("goes_on", [False, True])
def test_the_package_runs_what_was_fitted(goes_on):
    torch.manual_seed(0)
    network, features = layers.UNet(8, (16, 32, 64, 80)), torch.randn(1, 24, 32, 8)
    network.head_and_middle(3 * features)  # This moves the running statistics.
    arrays = load_weights(WEIGHTS / "dust.npz") if goes_on else network.arrays()
    if goes_on:
        network.start_from(arrays)
    ours = network.eval().head_and_middle(features)[0][0].permute(1, 2, 0).detach().numpy()
    assert np.std(ours - u_net(features[0].numpy(), arrays)) < 0.01 * ours.std()
