"""Manifolds: lifting maps, metrics and Riemannian gradients."""

from ._manifold import Manifold
from ._simplex import Simplex

__all__ = ["Manifold", "Simplex"]
