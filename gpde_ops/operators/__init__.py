"""Nonlocal calculus as PyLops operators."""

from ._averaging import Averaging
from ._calculus import Diffusion, Divergence, Extension, Gradient, Interaction
from ._labels import Replicator, TangentProjection
from ._operator import Operator

__all__ = [
    "Averaging",
    "Diffusion",
    "Divergence",
    "Extension",
    "Gradient",
    "Interaction",
    "Operator",
    "Replicator",
    "TangentProjection",
]
