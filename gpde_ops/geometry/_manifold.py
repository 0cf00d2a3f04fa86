"""What the solvers need to know about a manifold."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._helpers.checks import Array, as_finite

# The drive of a label is minus the gradient of J for it. A vertex is unsettled, or opposed, if the
# drive of its own label falls short of the largest drive by more than these shares of the largest.
UNSETTLED = 1e-4  # Above rounding, so that ties do not count.
OPPOSED = 2 / 3 + UNSETTLED / 10  # Outvoted by more than three to one, whatever the rounding.


class Manifold(ABC):
    r"""The base of manifolds in whose coordinates a step is a straight line.

    These *flat coordinates* are :math:`u = \nabla\psi(x)`, for a strictly convex function
    :math:`\psi` whose Hessian is the metric. Solvers keep their state there, where it cannot leave
    the manifold. A subclass supplies `coordinates`, `point`, `inverse_metric` and `divergence`.

    See Also
    --------
    gpde_ops.Simplex : The paper's manifold.
    gpde_ops.verify : Test a manifold of your own.

    Notes
    -----
    It generalises section 2.2 of the paper, by the Legendre functions of section 6.2.

    Examples
    --------
    >>> gp.Simplex().lift([0.5, 0.5], np.log([1, 3]))
    array([0.25, 0.75])
    """

    @abstractmethod
    def coordinates(self, point: ArrayLike) -> Array:
        """Return the flat coordinates of a point: the gradient of ψ there."""

    @abstractmethod
    def point(self, coordinates: ArrayLike) -> Array:
        """Return the point at flat coordinates."""

    @abstractmethod
    def inverse_metric(self, point: ArrayLike, vector: ArrayLike) -> Array:
        """Apply the inverse of the metric, which is the derivative of `point`."""

    @abstractmethod
    def divergence(self, point: ArrayLike, other: ArrayLike) -> float:
        r"""Return the Bregman divergence, which stands in for half a squared distance.

        It is :math:`\psi(x) - \psi(y) - \langle\nabla\psi(y), x - y\rangle`, for the point
        :math:`x` and the other one :math:`y`.
        """

    def check(self, point: ArrayLike, name: str = "point") -> Array:
        """Return a point as an array, or raise a `ValueError` about `name` if it is no point."""
        point = as_finite(point, name)
        if not point.size or not point.ndim:
            raise ValueError(f"{name} must be a non-empty array, got shape {point.shape}.")
        return point

    def lift(self, point: ArrayLike, vector: ArrayLike) -> Array:
        """Move a point by a vector in flat coordinates: the lifting map."""
        return self.point(self.coordinates(point) + np.asarray(vector))

    def riemannian_gradient(self, point: ArrayLike, euclidean_gradient: ArrayLike) -> Array:
        """Turn a Euclidean gradient into the Riemannian one."""
        return self.inverse_metric(point, euclidean_gradient)

    def project(self, vector: ArrayLike) -> Array:
        """Project orthogonally onto the tangent space."""
        return np.asarray(vector)

    def stored_coordinates(self, coordinates: Array) -> Array:
        """Internal: return the coordinates that a solver stores after a step."""
        return coordinates

    def centered_gradient(self, point: Array, gradient: Array) -> Array:
        """Internal: drop a gradient's part that no tangent vector feels. It only adds rounding."""
        return gradient

    def count_vertices(self, point: Array) -> int:
        """Internal: return the number of factors of the product manifold, to average over."""
        return point.size

    def measure_iterate(
        self, coordinates: Array, point: Array, gradient: Array
    ) -> tuple[float, float, float, float]:
        """Internal: return the gradient norm, entropy, unsettled and opposed of `Progress`."""
        return float(np.abs(self.inverse_metric(point, gradient)).mean()), 0.0, 0.0, 0.0
