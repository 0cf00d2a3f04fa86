"""The plain engine on a window, for a floor. It has the methods of `FastState` that chunks use."""

from __future__ import annotations

import numpy as np

from ..._helpers.checks import Array
from ...geometry import Simplex
from ...models.internal import Agreement
from ...solvers import DCProblem
from ...solvers.internal import Iterate, Measures, inner


class PlainWindow:
    """An iterate whose measures cover only the vertices in `counted`. No vertex ever sleeps."""

    def __init__(self, agreement: Agreement, tangent: Array, counted: Array, floor: float) -> None:
        self.agreement, self.counted, self.simplex = agreement, counted, Simplex(floor)
        self._move_to(tangent)
        self.vertices = self.simplex.count_vertices(self.point[counted])

    def _move_to(self, tangent: Array) -> None:
        here = Iterate(DCProblem(manifold=self.simplex, h=self.agreement), tangent)
        self._floored = here.coordinates
        self.point, self.drive = here.point, here.h_gradient

    def measure(self) -> Measures:
        if not self.vertices:
            return Measures(0.0, 0.0, 0.0, 0.0, 0.0, 0)
        own, linear = self.counted, self.agreement.linear
        point, drive = self.point[own], self.drive[own]
        potential = -inner(point, drive if linear is None else drive + linear[own]) / 2
        return Measures(
            potential, *self.simplex.measure_iterate(self._floored[own], point, -drive), 0
        )

    def dc_step(self, step: float) -> PlainWindow:
        self._move_to(self.final_tangent(step))
        return self

    def final_drive(self) -> Array:
        return self.drive

    def final_tangent(self, step: float) -> Array:
        """Return the next V as it is before the floor, which must not be applied twice."""
        return self._floored + step * self.drive

    def awake_vertices(self) -> Array:
        return np.ones(len(self.point), bool)
