"""Newton's method for the equation x + F(x) = 0 of an implicit step."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._helpers.checks import Array
from ..equations.internal import MATRIX_ERROR
from ..operators.internal import Map
from ._errors import SolverError
from .linear._solver import LinearSolver, Structure
from .linear._structure import matrix_of

_NEWTON_STEPS, _HALVINGS = 60, 10
_FORCING = 1e-2  # The tolerance of the linear solve in each of Newton's steps.
_MILD, _UNAIDED = 12, 40  # Products for that solve before a matrix is sought, and if there is none.
_DECREASE, _OVERSHOOT = 1e-4, 0.3  # The usual shares in Armijo's and in Wolfe's condition.
_LAGGED_STEPS, _PATIENCE = 300, 10  # They end early if so many have not halved the residual.
_MIXED, _LAGGED_FORCING = 6, 0.1  # Steps mixed, and their tolerance: the fastest on TV flows.
_REFRESH = 3  # Steps with one matrix. It costs more than a step, and this was faster than 1 or 2.
_FAST = 0.1  # A Jacobian is kept while its steps leave less than this share of the residual.


class Residual(NamedTuple):
    """The left side of the equation, on flat vectors.

    Attributes
    ----------
    at : callable
        Returns a point, which it may have moved into the domain of F, and x + F(x) there.
    slope : callable
        Returns the Jacobian of F at a point.
    goal : ndarray
        What may be left of each entry.
    """

    at: Callable[[Array], tuple[Array, Array]]
    slope: Callable[[Array], Map]
    goal: Array


def newton_root(residual: Residual, x: Array, method: Mild | Stiff) -> Array | None:
    """Return where the residual meets its goal, or None if Newton's method stalls."""
    x, left = residual.at(x)
    for _ in range(_NEWTON_STEPS):
        if (np.abs(left) <= residual.goal).all():
            return x
        if not np.isfinite(before := np.abs(left).max()):
            return None
        if (direction := method.again(-left)) is not None:
            trial, after = residual.at(x + direction)
            if np.abs(after).max() < _FAST * before:
                x, left = trial, after
                continue
        if (direction := method.anew(residual.slope(x), -left)) is None:
            return None
        if not (moved := _search(residual, x, left, direction, method.symmetric)):
            return None
        x, left = moved
    return None


def lagged_root(residual: Residual, x: Array, matrix_at: Callable[[Array], sp.csr_array]) -> Array:
    """Approach a root by steps with lagged conductances, under Anderson's acceleration.

    Where a flux saturates, as in a TV flow, its slope is near zero and Newton's steps overshoot.
    These do not. The best point is returned, for Newton's method to check or to finish.
    """
    best, least = x, [np.inf] * _PATIENCE
    ends: deque[Array] = deque(maxlen=_MIXED)
    moves: deque[Array] = deque(maxlen=_MIXED)
    for count in range(_LAGGED_STEPS):
        x, left = residual.at(x)
        if (np.abs(left) <= residual.goal).all():
            return x
        size = float(np.linalg.norm(left))
        best = x if size < least[-1] else best
        least.append(min(least[-1], size))
        if not (np.isfinite(size) and least[-1] < least[-1 - _PATIENCE] / 2):
            break
        try:
            if count % _REFRESH == 0:
                solver = _solver_of(matrix_at(x))
            moves.append(solver.solve(-left, _LAGGED_FORCING))
        except (SolverError, ValueError):
            break
        ends.append(x := x + moves[-1])
        if len(moves) > 1:
            turns = np.diff(moves, axis=0)
            x = x - np.linalg.lstsq(turns @ turns.T, turns @ moves[-1])[0] @ np.diff(ends, axis=0)
    return best


class Mild:
    """Finds Newton's direction by a few products, or not at all."""

    symmetric = False

    def again(self, b: Array) -> None:
        """Keep nothing from the last Jacobian."""

    def anew(self, slope: Map, b: Array) -> Array | None:
        """Solve with a new Jacobian."""
        direction, failed = _gmres(slope, b, _MILD)
        return None if failed else direction


class Stiff:
    """Finds Newton's direction with a sparse Jacobian, which it keeps from step to step."""

    def __init__(self) -> None:
        self._solver: LinearSolver | None = None

    @property
    def symmetric(self) -> bool:
        """Whether the last Jacobian was symmetric."""
        return bool(self._solver and self._solver.symmetric)

    @property
    def has_matrix(self) -> bool:
        """Whether it has kept a Jacobian."""
        return self._solver is not None

    def scale(self, factor: float) -> None:
        """Prepare for a multiple of F."""
        if self._solver and not math.isclose(factor, 1):
            self._solver = _solver_of(sp.csr_array(self._solver.structure.matrix) * factor)

    def again(self, b: Array) -> Array | None:
        """Solve with the last Jacobian."""
        with suppress(SolverError, ValueError):  # It is singular, or there is no room.
            return self._solver.solve(b, _FORCING) if self._solver else None
        return None

    def anew(self, slope: Map, b: Array) -> Array:
        """Solve with a new Jacobian."""
        matrix = matrix_of(slope)
        self._solver = None if matrix is None else _solver_of(_symmetrised(matrix))
        direction = self.again(b)
        return _gmres(slope, b, _UNAIDED)[0] if direction is None else direction


def _solver_of(matrix: sp.csr_array) -> LinearSolver:
    """Return the solver for the identity plus a matrix."""
    return LinearSolver(matrix.dot, np.ones(matrix.shape[0]), Structure(matrix), shift=1)


def _gmres(slope: Map, b: Array, steps: int) -> tuple[Array, int]:
    operator = spla.LinearOperator((len(b),) * 2, lambda v: v + slope.forward(v), dtype=float)
    return spla.gmres(operator, b, rtol=_FORCING, restart=steps, maxiter=1)


def _symmetrised(matrix: sp.csr_array) -> sp.csr_array:
    """Remove an asymmetry that is only the error of differences, and keep the row sums."""
    skew = (matrix - matrix.T) / 2
    if np.linalg.norm(skew.data) > MATRIX_ERROR * np.linalg.norm(matrix.data):
        return matrix
    return sp.csr_array(matrix - skew + sp.diags_array(skew.sum(axis=1)))


def _search(
    residual: Residual, x: Array, left: Array, direction: Array, is_gradient: bool
) -> tuple[Array, Array] | None:
    """Return a better point along a direction, and its residual.

    A gradient's norm may rise while its energy falls, so there the energy's slope decides.
    """
    share, slope = 1.0, left @ direction
    for _ in range(_HALVINGS):
        trial, after = residual.at(x + share * direction)
        descends = is_gradient and slope < after @ direction <= -_OVERSHOOT * slope
        if descends or np.linalg.norm(after) < (1 - _DECREASE * share) * np.linalg.norm(left):
            return trial, after
        share /= 2
    return None
