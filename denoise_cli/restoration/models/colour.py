"""How channels vary together: which to restore jointly, and the metric that couples them."""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import blur
from denoise_cli.image.levels import Range
from denoise_cli.kernels.layout import MOST_CHANNELS, pairs
from denoise_cli.runtime.arrays import Array

RELATED = 0.45
"""The correlation from which channels are restored jointly. Lower lets unrelated ones bleed together."""
REACH = 4
"""Channels further apart than this are not compared, so that the time is linear in their number."""
PROBES = 3000
FEWEST_PROBES = 30
EVEN_STEPS = (0.7548776662466927, 0.5698402909980532)
"""Their multiples spread evenly over a square (Roberts 2018). Random places would cost an import."""
MOST_SHARED, LEAST_SPREAD = 0.98, 0.1
"""Limits that keep the covariance invertible. Tighter ones waste what a surviving channel knows."""
LONE_HITS = 0.25
"""With fewer than this share of the single-channel hits that chance would give, whole pixels are struck."""
MIXING_SOFTNESS = 0.3
"""Locally the channels are often less alike than overall. It affects only the number of iterations."""
FLAT_ENERGY, LEAST_VARIANCE = 20, 0.003
"""Detail weaker than the first has the overall covariance. The second keeps an exactly grey cell
invertible."""


def _metric_tuning(density: float) -> tuple[float, float]:
    """Over how many cells the covariance is pooled, and how much of the overall one is mixed in.

    More of either is steadier, and bleeds more colour across edges.
    """
    return 0.65 + 4 * density**4, 0.75 - 0.7 * density


class ChannelGroup(NamedTuple):
    channels: list[int]
    covariance: Array
    """Of the channels' local detail, scaled to a mean variance of one."""


def channel_groups(image: Array, mask: Array, density: float, scale: Range) -> list[ChannelGroup]:
    """Split the channels of (height, width, channels) into groups whose detail is correlated."""
    count = image.shape[2]
    correlation, spread = np.eye(count), np.ones(count)
    if count > 1 and not _strikes_whole_pixels(mask, density):
        near_pairs = [(i, j) for i in range(count) for j in range(i + 1, min(i + REACH + 1, count))]
        for i, j in near_pairs:
            detail = _detail(image, mask, [i, j], density, scale)
            if detail.shape[1] >= FEWEST_PROBES and (sizes := np.abs(detail).mean(axis=1)).all():
                # Square roots keep a few strong edges from deciding.
                a, b = np.sign(detail) * np.sqrt(np.abs(detail) / sizes[:, None])
                correlation[i, j] = correlation[j, i] = (a * b).mean()
                spread[[i, j]] = sizes
    groups: list[list[int]] = []
    for channel in range(count):
        near = (g for g in groups[-REACH:] if channel - g[0] <= REACH)
        open_groups = (g for g in near if len(g) < MOST_CHANNELS and correlation[channel, g].max() > RELATED)
        if (group := next(open_groups, None)) is None:
            groups.append([channel])
        else:
            group.append(channel)
    return [ChannelGroup(g, _covariance(correlation[np.ix_(g, g)], spread[g])) for g in groups]


def _strikes_whole_pixels(mask: Array, density: float) -> bool:
    """Then no channel survives to repair another, and each is better off with weights of its own."""
    for step in (max(1, mask.size >> 20), 1):
        rows = mask[::step]
        if flagged := np.count_nonzero(rows):
            whole = np.count_nonzero(np.logical_and.reduce([rows[..., c] for c in range(mask.shape[2])]))
            return bool(1 - whole * mask.shape[2] / flagged < LONE_HITS * (1 - density))
    return False


def _detail(image: Array, mask: Array, pair: list[int], density: float, scale: Range) -> Array:
    """For two channels, differences between nearby pixels that kept both. Noise cannot bias these."""
    height, width, _ = image.shape
    draws = min(int(PROBES / (1.01 - density) ** 2), height * width, 300_000)
    steps = np.outer(EVEN_STEPS, np.arange(draws))
    rows, columns = ((steps - np.floor(steps)) * [[height], [width]]).astype(int)

    def kept(y: Array, x: Array) -> Array:
        return np.asarray(~(mask[y, x, pair[0]] | mask[y, x, pair[1]]))

    usable = kept(rows, columns)
    rows, columns = rows[usable][:PROBES, None], columns[usable][:PROBES, None]
    reach = min(int(1 / (1.01 - density)) + 1, 8)
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    near_first = np.argsort(down**2 + across**2, kind="stable")[1:]
    y, x = (rows + down[near_first]) % height, (columns + across[near_first]) % width
    partners = kept(y, x)
    found = np.flatnonzero(partners.any(axis=1))
    nearest = found, partners.argmax(axis=1)[found]
    # Clipped, so that one far sample cannot outweigh all the others.
    here, there = (
        scale.to_grey(image[down[:, None], across[:, None], pair]).clip(0, 255)
        for down, across in ((rows[found, 0], columns[found, 0]), (y[nearest], x[nearest]))
    )
    return np.asarray(here.astype(np.float64) - there).T


def _covariance(correlation: Array, spread: Array) -> Array:
    count = len(spread)
    shared = (correlation.sum() - count) / max(count * (count - 1), 1)
    shared = min(max(shared, 0.0), MOST_SHARED)
    spread = np.maximum(spread / np.sqrt((spread**2).mean()), LEAST_SPREAD)
    return np.asarray(np.outer(spread, spread) * (shared + (1 - shared) * np.eye(count)), np.float32)


def whole_pixel_mixing(covariance: Array) -> Array:
    """Turns scaled variables, which suit a sample missing alone, into ones that suit a missing pixel."""
    covariance = covariance + MIXING_SOFTNESS * np.eye(len(covariance))
    alone = np.sqrt(np.diag(np.linalg.inv(covariance)))
    return np.ascontiguousarray(alone[:, None] * np.linalg.cholesky(covariance), np.float32)


def local_metric(products: Array, covariance: Array, density: float) -> Array:
    """For each cell, the inverse covariance of the channels: local where detail is strong, else global."""
    count = len(covariance)
    order = pairs(count)
    variances = [k for k, (i, j) in enumerate(order) if i == j]
    overall = np.array([covariance[pair] for pair in order], np.float32)[:, None, None]
    sigma, overall_share = _metric_tuning(density)
    local = blur(products, sigma)
    local += FLAT_ENERGY * overall
    local *= count / local[variances].sum(axis=0)
    local += overall_share * overall
    local[variances] += LEAST_VARIANCE
    if count == 2:
        a, b, c = local
        adjugate = np.stack([c, -b, -b, a])
    else:
        a, b, c, d, e, f = local
        xy, xz, yz = d * e - b * f, b * e - c * d, b * d - a * e
        adjugate = np.stack([c * f - e * e, xy, xz, xy, a * f - d * d, yz, xz, yz, a * c - b * b])
    adjugate /= sum(local[order.index((i, 0))] * adjugate[i] for i in range(count))
    return adjugate
