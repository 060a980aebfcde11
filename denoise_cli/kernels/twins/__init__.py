"""Each kernel in NumPy: its definition, its test oracle and its fallback."""

from denoise_cli.kernels.twins.amf import amf
from denoise_cli.kernels.twins.classic import classic
from denoise_cli.kernels.twins.vectors import combine, dot, products

__all__ = ["amf", "classic", "combine", "dot", "products"]
