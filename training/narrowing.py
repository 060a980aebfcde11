"""A narrower U-Net that does nearly what a wide one does. Distillation starts from it."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from denoise_cli.detection.networks import Weights, level_name, u_net
from denoise_cli.runtime.arrays import Array

RIDGE = 1e-6
"""It keeps the second moments invertible where a unit is dead."""


def widths_of(weights: Weights) -> tuple[int, ...]:
    downs = sorted(name for name in weights if name.startswith("down") and name.endswith(".bias"))
    return tuple(weights[name].size for name in ("stem.bias", *downs))


def _second_moments(weights: Weights, batches: Iterable[Array]) -> dict[str, Array]:
    """Of each layer's inputs."""
    found = defaultdict[str, list[Array]](list)

    def observe(name: str, x: Array) -> None:
        rows = x.reshape(-1, x.shape[-1]).astype(np.float64)
        found[name].append(rows.T @ rows / len(rows) + RIDGE * np.eye(rows.shape[1]))

    for features in batches:
        u_net(features, weights, observe)
    return {name: np.mean(moments, axis=0) for name, moments in found.items()}


def _sensitivity(weight: Array, width: int) -> Array:
    """The quadratic form that says how much a change of a layer's inputs changes its outputs."""
    taps = weight.reshape(-1, width, weight.shape[-1]).astype(np.float64)
    return np.asarray(np.einsum("tik,tjk->ij", taps, taps))


def _reading(weight: Array, mapping: Array) -> Array:
    """The layer for new inputs, from which `mapping` gives the old."""
    taps = mapping @ weight.reshape(-1, mapping.shape[1], weight.shape[-1])
    return np.asarray(taps.reshape(*weight.shape[:-2], -1, weight.shape[-1]))


def _drop_units(weights: Weights, block: str, moments: Array, width: int) -> None:
    """Those of a block's rectified units that the others can best stand in for."""
    sensitivity, kept = _sensitivity(weights[f"{block}_b"], len(moments)), list(range(len(moments)))

    def mapping(units: list[int]) -> Array:
        return np.linalg.solve(moments[np.ix_(units, units)], moments[units])

    def error(units: list[int]) -> float:
        return float(((moments - moments[:, units] @ mapping(units)) * sensitivity).sum())

    while len(kept) > width:
        kept = min(([unit for unit in kept if unit != dropped] for dropped in kept), key=error)
    for name in (f"{block}_a", f"{block}_a.bias"):
        weights[name] = weights[name][..., kept]
    weights[f"{block}_b"] = _reading(weights[f"{block}_b"], mapping(kept))


def _project(weights: Weights, readers: dict[str, Array], writers: list[str], width: int) -> None:
    """What runs past a level's blocks is never rectified, so it can be cut to its principal directions."""
    moments = np.sum(list(readers.values()), axis=0)
    forms = [_sensitivity(weights[name], len(moments)) for name in readers]
    sensitivity = sum(form / (form * own).sum() for form, own in zip(forms, readers.values(), strict=True))
    root = np.linalg.cholesky(moments / np.diag(moments).mean())
    directions = np.linalg.eigh(root.T @ sensitivity @ root)[1][:, ::-1][:, :width]
    for name in readers:
        weights[name] = _reading(weights[name], directions.T @ root.T)
    for name in (*writers, *(f"{writer}.bias" for writer in writers)):
        outputs = weights[name].reshape(*weights[name].shape[:-1], -1, len(moments))
        weights[name] = (outputs @ np.linalg.solve(root.T, directions)).reshape(*outputs.shape[:-2], -1)


def narrowed(wide: Weights, widths: tuple[int, ...], batches: Iterable[Array]) -> Weights:
    """`batches` are features to judge by. The level at full size keeps its width."""
    weights, moments, depth = dict(wide), _second_moments(wide, batches), len(widths) - 1
    for level, width in enumerate(widths[1:], start=1):
        is_inner = level < depth
        blocks = (
            [level_name(name, level) for name in ("encode", "decode")] if is_inner else ["middle1", "middle2"]
        )
        for block in blocks:
            _drop_units(weights, block, moments[f"{block}_b"], width)
        readers = [*(f"{block}_a" for block in blocks), f"up{level}", *[f"down{level + 1}"] * is_inner]
        writers = [*(f"{block}_b" for block in blocks), f"down{level}", *[f"up{level + 1}"] * is_inner]
        _project(weights, {name: moments[name] for name in readers}, writers, width)
    return {name: np.ascontiguousarray(array, np.float32) for name, array in weights.items()}
