"""Manifolds: lifting maps, metrics and Riemannian gradients."""

from ._flat import Euclidean, Orthant
from ._manifold import Manifold
from ._simplex import Simplex

__all__ = ["Euclidean", "Manifold", "Orthant", "Simplex"]
