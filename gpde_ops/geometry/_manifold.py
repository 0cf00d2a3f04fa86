"""What the solvers need to know about a manifold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from .._checks import Array, as_finite

# A vertex is unsettled if another label's drive leads its own by this share, which is more than
# rounding and near-ties; and it is opposed if the lead is the second share.
UNSETTLED, OPPOSED = 1e-4, 2 / 3


class Manifold(ABC):
    """A manifold with global flat coordinates u = ∇ψ(x), for a strictly convex ψ.

    The metric is the Hessian of ψ, and the lifting map is a straight line in these coordinates.
    Solvers keep their state there, where it cannot leave the manifold. A subclass supplies
    `coordinates`, `point`, `inverse_metric` and `divergence`.

    Examples
    --------
    >>> gp.Simplex().lift([0.5, 0.5], np.log([1, 3]))
    array([0.25, 0.75])
    """

    @abstractmethod
    def coordinates(self, point: Any) -> Array:
        """Return the flat coordinates of a point."""

    @abstractmethod
    def point(self, coordinates: Any) -> Array:
        """Return the point at flat coordinates."""

    @abstractmethod
    def inverse_metric(self, point: Any, vector: Any) -> Array:
        """Apply the inverse of the metric, which is the derivative of `point`."""

    @abstractmethod
    def divergence(self, point: Any, other: Any) -> float:
        """Return the Bregman divergence ψ(point) − ψ(other) − ⟨∇ψ(other), point − other⟩."""

    def check(self, point: Any, name: str = "point") -> Array:
        """Return a point as an array, or raise a `ValueError` if it is not on the manifold."""
        point = as_finite(point, name)
        if not point.size or not point.ndim:
            raise ValueError(f"{name} must be a non-empty array, got shape {point.shape}.")
        return point

    def lift(self, point: Any, vector: Any) -> Array:
        """Return exp_point(vector): move by `vector` in flat coordinates."""
        return self.point(self.coordinates(point) + np.asarray(vector))

    def riemannian_gradient(self, point: Any, euclidean_gradient: Any) -> Array:
        """Turn a Euclidean gradient into the Riemannian one."""
        return self.inverse_metric(point, euclidean_gradient)

    def project(self, vector: Any) -> Array:
        """Project orthogonally onto the tangent space."""
        return np.asarray(vector)

    def _settle(self, coordinates: Array) -> Array:
        """Return the coordinates that a solver stores after a step."""
        return coordinates

    def _centered(self, point: Array, gradient: Array) -> Array:
        """Remove the part of a gradient that no motion feels, since it only adds rounding."""
        return gradient

    def _vertices(self, point: Array) -> int:
        """Return the number of factors of the product manifold."""
        return point.size

    def _measure(
        self, coordinates: Array, point: Array, gradient: Array
    ) -> tuple[float, float, float, float]:
        """Return the mean gradient norm and entropy, and the shares unsettled and opposed."""
        return float(np.abs(self.inverse_metric(point, gradient)).mean()), 0.0, 0.0, 0.0
