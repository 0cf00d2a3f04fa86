"""Manifolds of plain vectors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._helpers.checks import Array, as_real
from ._manifold import Manifold


@dataclass(frozen=True)
class Euclidean(Manifold):
    r"""Arrays of any shape, with the ordinary distance.

    Its geometry comes from :math:`\psi(x) = \tfrac12\|x\|^2`, and a step by :math:`v` leads to
    :math:`x + v`.

    See Also
    --------
    gpde_ops.Orthant : Keep the entries positive.
    gpde_ops.Simplex : Keep them probabilities.

    Notes
    -----
    The setting of classical DC programming, which section 5.1 of the paper starts from.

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
        """Return half the squared distance."""
        return float(np.sum((self.point(point) - self.point(other)) ** 2) / 2)


@dataclass(frozen=True)
class Orthant(Manifold):
    r"""Arrays of positive numbers, which steps multiply and so keep positive.

    Its geometry comes from :math:`\psi(x) = \sum x \log x - x`, and a step by :math:`v` leads to
    :math:`x\,e^v`.

    See Also
    --------
    gpde_ops.Simplex : Also keep their sum at 1.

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
        r"""Return the Kullback–Leibler divergence, :math:`\sum x \log(x / y) - x + y`."""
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
