"""Each kernel in NumPy: its definition, its test oracle and its fallback."""

from denoise_cli.kernels.twins.amf import amf
from denoise_cli.kernels.twins.classic import classic
from denoise_cli.kernels.twins.contexts import contexts, tally
from denoise_cli.kernels.twins.edge import edge
from denoise_cli.kernels.twins.filters import blur, rank
from denoise_cli.kernels.twins.groups import fit_groups, score_groups
from denoise_cli.kernels.twins.histograms import histograms
from denoise_cli.kernels.twins.impulses import impulse_estimates, impulse_features
from denoise_cli.kernels.twins.matching import match
from denoise_cli.kernels.twins.motion import compensate, track
from denoise_cli.kernels.twins.network import convolve, correlate, project
from denoise_cli.kernels.twins.samples import gather, pull, scatter, smooth
from denoise_cli.kernels.twins.steering import moments, steer
from denoise_cli.kernels.twins.texture import block_power, texture
from denoise_cli.kernels.twins.vectors import advance, combine, dot, products, turn

__all__ = [
    "advance",
    "amf",
    "block_power",
    "blur",
    "classic",
    "combine",
    "compensate",
    "contexts",
    "convolve",
    "correlate",
    "dot",
    "edge",
    "fit_groups",
    "gather",
    "histograms",
    "impulse_estimates",
    "impulse_features",
    "match",
    "moments",
    "products",
    "project",
    "pull",
    "rank",
    "scatter",
    "score_groups",
    "smooth",
    "steer",
    "tally",
    "texture",
    "track",
    "turn",
]
