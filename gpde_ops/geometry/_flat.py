"""Manifolds of plain vectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._checks import Array, as_real
from ._manifold import Manifold


@dataclass(frozen=True)
class Euclidean(Manifold):
    """Arrays of any shape, with ψ = ½‖x‖². The lifting map is x + v.

    Examples
    --------
    >>> gp.Euclidean().lift([1, 2], [3, 4])
    array([4., 6.])
    """

    def coordinates(self, point: ArrayLike) -> Array:
        return as_real(point, "point")

    def point(self, coordinates: ArrayLike) -> Array:
        return as_real(coordinates, "coordinates")

    def inverse_metric(self, point: ArrayLike, vector: ArrayLike) -> Array:
        return as_real(vector, "vector")

    def divergence(self, point: ArrayLike, other: ArrayLike) -> float:
        """Return ½‖point − other‖²."""
        return float(np.sum((self.point(point) - self.point(other)) ** 2) / 2)


@dataclass(frozen=True)
class Orthant(Manifold):
    """Arrays of positive numbers, with ψ = Σ x log x − x. The lifting map is x ⊙ eᵛ.

    Examples
    --------
    >>> gp.Orthant().lift([1, 2], np.log([3, 4]))
    array([3., 8.])
    """

    def coordinates(self, point: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(as_real(point, "point"))

    def point(self, coordinates: ArrayLike) -> Array:
        return np.exp(as_real(coordinates, "coordinates"))

    def inverse_metric(self, point: ArrayLike, vector: ArrayLike) -> Array:
        return as_real(point, "point") * as_real(vector, "vector")

    def divergence(self, point: ArrayLike, other: ArrayLike) -> float:
        """Return the generalised Kullback–Leibler divergence Σ x log(x / y) − x + y."""
        return float(special.kl_div(point, other).sum())

    def check(self, point: ArrayLike, name: str = "point") -> Array:
        point = super().check(point, name)
        if point.min() < 0:
            raise ValueError(
                f"{name} must not be negative, got {point.min():g}; start from ones, for example."
            )
        return point

    def measure_iterate(
        self, coordinates: Array, point: Array, gradient: Array
    ) -> tuple[float, float, float, float]:
        # Near zero the Riemannian gradient is small even where an entry is about to grow.
        growing = float(np.mean(np.isfinite(coordinates) & (gradient < -1e-3)))
        return super().measure_iterate(coordinates, point, gradient)[0], 0.0, growing, growing
