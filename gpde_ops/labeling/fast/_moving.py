"""The vertices that can still move, as a small DC problem for `AcceleratedDC` to search on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import Array
from ..._compiled import flow
from ..._compiled.links import Links
from ...geometry import Simplex
from ...solvers import DCProblem, Function
from ...solvers.internal import inner


def moving_problem(start: Array, drive: Array, multiply: Callable[[Array], Array]) -> DCProblem:
    """Return the problem on some rows of S, given their values, their drive, and Ω among them."""
    return DCProblem(manifold=_CompiledSimplex(), h=_Change(start, drive, multiply))


class Submatrix:
    """Ω among some vertices, applied to fields that are zero on most of them."""

    def __init__(self, links: Links, unit: float) -> None:
        self.links, self.unit, self.buffers = links, unit, links.buffers()
        self.place = np.full(links.interior, -1, np.int32)  # Of each vertex among the chosen.

    def multiply(self, vertices: Array, field: Array) -> Array:
        """Return ``Ω[vertices, vertices] @ field``."""
        out = np.zeros_like(field)
        self.place[vertices] = np.arange(len(field))
        flow.spread(self.links, *self.buffers, vertices, self.place, field, out)
        self.place[vertices] = -1
        return out * self.unit


class _Change(Function):
    """h(S) − h(start). It is computed from S − start, which is zero on most rows."""

    def __init__(self, start: Array, drive: Array, multiply: Callable[[Array], Array]) -> None:
        def evaluate(point: Array) -> tuple[float, Array]:
            change = point - start
            gradient = drive + multiply(change)
            return inner(change, drive + gradient) / 2, gradient

        self._evaluate = evaluate
        super().__init__(
            lambda point: evaluate(point)[0],
            lambda point: evaluate(point)[1],
            lambda _, vector: multiply(vector),
        )

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        return self._evaluate(point)


class _CompiledSimplex(Simplex):
    """The simplex with the engine's softmax, which also shifts each row's top to 0 in place."""

    def point(self, coordinates: ArrayLike) -> Array:
        return flow.softmax_rows(np.asarray(coordinates))

    def stored_coordinates(self, coordinates: Array) -> Array:
        return coordinates
