"""A small classifier on the grid of blocks.

Each block's histograms become a short vector. In each of two rounds of message passing, a block is then
updated from the blocks near it and from the whole frame, and the frame from all its blocks.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.auto.features import BINS, block_histograms, frame_features
from denoise_cli.detection.networks import Weights
from denoise_cli.image.filters import blur
from denoise_cli.image.levels import Range
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array

NETWORK = "auto"
CLEAN, EXACT, INEXACT = range(3)
DEFECTS = ("hot pixels", "spots", "dust", "tracks", "lines", "holes", "no picture")
"""What it recognises beside impulses. These are only advised on."""
ROUNDS = 2
"""In the second, a block learns what the first made of the whole frame."""
SIGMAS = (0.8, 3.0)
"""In blocks: how far messages between blocks reach."""
ONE_THREAD_PRODUCTS = 1 << 18
"""OpenBLAS uses its threads for a matrix product with more multiplications than this."""


class Embedding(NamedTuple):
    """Of some whole rows of blocks."""

    vectors: Array
    """(length, blocks)."""
    totals: Array
    pixels: int


class Logits(NamedTuple):
    frame: Array
    """For CLEAN, EXACT and INEXACT."""
    defects: Array
    """One for each of DEFECTS."""
    blocks: Array
    """(3, blocks down, blocks across), given that the frame is not clean."""
    cover: Array
    """(blocks down, blocks across): for the share of each block that lies within the noise."""
    places: Array
    """(DEFECTS, blocks down, blocks across): the higher, the likelier that it lies there, if anywhere."""


def _layer(weights: Weights, name: str, x: Array) -> Array:
    return np.asarray(x @ weights[name] + weights[f"{name}.bias"])


def _mapped(weights: Weights, name: str, blocks: Array) -> Array:
    """weights.T @ blocks, in pieces. BLAS threads fight with ours, and on Windows can be slow to wake."""
    matrix = weights[name].T
    out = np.empty((len(matrix), blocks.shape[1]), np.float32)
    width = ONE_THREAD_PRODUCTS // matrix.size // 8 * 8 or 1
    count, end = blocks.shape[1] // width, blocks.shape[1] // width * width
    pieces, outs = (
        array[:, :end].reshape(len(array), count, width).swapaxes(0, 1) for array in (blocks, out)
    )
    np.matmul(matrix, pieces, outs)
    np.matmul(matrix, blocks[:, end:], out[:, end:])
    return out


def embed(weights: Weights, image: Array, ends: Range, scale: Range, rows: slice) -> Embedding:
    counts = block_histograms(image, ends, scale, rows).reshape(-1, BINS)
    totals = counts.sum(axis=0)
    # Without AVX-512, NumPy's log1p takes three times as long as this.
    logarithms = np.log(np.add(counts, 1, out=counts), out=counts)
    vectors = np.empty((len(counts), weights["block.bias"].size), np.float32)
    kernels.project(
        logarithms[None, None], weights["block"], weights["block.bias"], False, vectors[None, None]
    )
    return Embedding(np.maximum(vectors.T, 0, order="C"), totals, image[rows, :, 0].size)


def classify(weights: Weights, image: Array, scale: Range, parts: list[Embedding]) -> Logits:
    """The parts need not be all of the image's. They are taken for a frame of their own."""
    vectors, totals, pixels = zip(*parts, strict=True)
    blocks, across = np.concatenate(vectors, axis=1), -(-image.shape[1] // HISTOGRAM_BLOCK)
    grid = blocks.shape[1] // across, across
    frame = np.maximum(
        _layer(weights, "frame", frame_features(image, scale, np.sum(totals, axis=0), sum(pixels))), 0
    )
    for number in range(ROUNDS):
        mixed = _mapped(weights, f"own{number}", blocks) + _layer(weights, f"down{number}", frame)[:, None]
        for place, sigma in enumerate(SIGMAS):
            nearby = _mapped(weights, f"near{number}{place}", blocks).reshape(-1, *grid)
            mixed += (blur(nearby, sigma) / blur(np.ones((1, *grid), np.float32), sigma)).reshape(mixed.shape)
        blocks = np.maximum(mixed, 0, out=mixed)
        pooled = np.concatenate([frame, blocks.mean(axis=1), blocks.max(axis=1)])
        frame = np.maximum(_layer(weights, f"up{number}", pooled), 0)
    whole = _layer(weights, "whether", frame)
    local = (_mapped(weights, "where", blocks) + weights["where.bias"][:, None]).reshape(-1, *grid)
    return Logits(whole[:3], whole[3:], local[:3], local[3], local[4:])
