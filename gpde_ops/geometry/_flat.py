"""Manifolds of plain vectors."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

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

    def coordinates(self, point: Any) -> Array:
        return as_real(point, "point")

    def point(self, coordinates: Any) -> Array:
        return as_real(coordinates, "coordinates")

    def inverse_metric(self, point: Any, vector: Any) -> Array:
        return as_real(vector, "vector")

    def divergence(self, point: Any, other: Any) -> float:
        """Return ½‖point − other‖²."""
        return float(np.sum((self.point(point) - self.point(other)) ** 2) / 2)
