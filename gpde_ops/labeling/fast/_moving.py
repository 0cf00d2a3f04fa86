"""The vertices that can still move, as the curve that `AcceleratedDC` searches on."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np

from ..._compiled import flow, search
from ..._compiled.runtime import in_threads
from ..._helpers.checks import Array
from ...solvers.internal import Searchable

_PASSES = 4  # Element operations for each entry in a loop of the search, about.


class MovingPart(Searchable):
    """Some rows of the fast engine's iterate, or a trial step from them.

    A direction is a pair of coefficients: that of the drive g, and that of Ω R_S g. The potential
    is J less its value at the iterate. It is computed from the change of S, so it has no rounding
    level, and rows that are left out do not enter it.

    Parameters
    ----------
    fields : Fields
    rows : ndarray
        The vertices.
    multiply : callable
        ``multiply(field, out)`` applies Ω and C among those vertices, in the drive's unit.
    unit : float
    room : ndarray
        Three arrays of the shape of S, to work in.
    products : int
    """

    rounding = 0.0

    def __init__(
        self,
        fields: flow.Fields,
        rows: Array,
        multiply: Callable[[Array, Array], None],
        unit: float,
        room: Array,
        products: int,
    ) -> None:
        self.fields, self.rows, self.multiply, self.unit = fields, rows, multiply, unit
        self.room, self.products, self.potential = room[:, : len(rows)], products, 0.0
        self.second, self.tops = room[0, :0], np.empty(len(rows), np.int32)
        self.lengths = np.zeros(2, room.dtype)  # The coefficients of the step that led here.

    def dc_direction(self, step: float) -> Array:
        return np.array([1.0, 0.0])

    def second_order_term(self, direction: Array) -> Array:
        self.second, velocity, _ = self.room
        unit = np.array([self.unit], velocity.dtype)
        self._on_rows(partial(search.velocity, self.fields, self.rows, unit, velocity))
        self.multiply(velocity, self.second)
        self.products += 1
        return np.array([0.0, direction[0]])

    def along(self, direction: Array, length: float, products: int) -> MovingPart:
        there, (_, change, response) = copy(self), self.room
        there.lengths = (length * self.unit * direction).astype(change.dtype)
        curve = self.fields, self.rows, self.second, there.lengths
        self._on_rows(
            lambda *part: search.trial(*curve, flow.scratch(change), change, self.tops, *part)
        )
        self.multiply(change, response)
        there.potential, there.slopes = self._figures(change, response)
        there.products = products + 1
        return there

    def slope(self, direction: Array) -> float:
        return float(self.slopes @ direction)

    def rise_from(self, start: MovingPart, direction: Array, length: float) -> float:
        return self.potential

    def write_tangent(self, now: int) -> None:
        """Move the engine's V here, as step `now`. Vertices that stay at rest fall asleep."""
        curve = self.fields, self.rows, self.second, self.lengths
        self._on_rows(lambda *part: search.move(*curve, flow.scratch(self.room[0]), now, *part))

    @cached_property
    def slopes(self) -> Array:
        """The derivatives of J along g and along Ω R_S g."""
        return self._figures(self.second[:0], self.second[:0])[1]

    def _figures(self, change: Array, response: Array) -> tuple[float, Array]:
        sums = np.empty((-(-len(self.rows) // flow.BLOCK), 3))
        arrays = self.fields, self.rows, self.second, change, response, self.tops, sums
        in_threads(partial(search.figures, *arrays), len(sums), _PASSES * self.room[0].size)
        falls = -sums.sum(axis=0) * self.unit
        return float(falls[0]), falls[1:] * self.unit

    def _on_rows(self, task: Callable[[int, int], None]) -> None:
        in_threads(task, len(self.rows), _PASSES * self.room[0].size)
