"""Backward Euler steps of nonlinear models, by Newton's method."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..equations.internal import System
from ..geometry import Euclidean
from ._errors import SolverError
from ._preconditioners import Product
from ._solver import KRYLOV_COPIES, LinearSolver, Structure
from ._structure import Probing, lagged

_EPS = float(np.finfo(float).eps)
_NUDGE = 1e-7  # Of a field's variation, for the differences that stand in for the Jacobian.
_NEWTON_STEPS, _HALVINGS = 60, 10
_FORCING = 1e-2  # The tolerance of the linear solve in each of Newton's steps.
_MILD, _UNAIDED = 12, 40  # Products for that solve before a matrix is sought, and if there is none.
_MATRIX_ERROR = 1e-3  # Differences across a curved rate are no more exact.
_DECREASE, _OVERSHOOT = 1e-4, 0.3  # The usual shares in Armijo's and in Wolfe's condition.
_LAGGED_STEPS, _PATIENCE = 300, 10  # They end early if so many have not halved the residual.
_MIXED, _LAGGED_FORCING = 6, 0.1  # Steps mixed, and their tolerance: the fastest on TV flows.
_REFRESH = 3  # Steps with one matrix. It costs more than a step, and this was faster than 1 or 2.
_FAST = 0.1  # A Jacobian is kept while its steps leave less than this share of the residual.
_LEAST_SHARE = 2.0**-24  # Of a step, that the continuation may add at once.
# The systems that have proved stiff, each with its last Jacobian.
_STIFF: WeakKeyDictionary[System, _Stiff] = WeakKeyDictionary()


def velocity(system: System, coordinates: Array, time: float) -> Array:
    """Return du/dt in flat coordinates."""
    return system.manifold.project(system.drive(system.manifold.point(coordinates), time))


def variation(system: System, coordinates: Array) -> Array:
    """Return for each component by how much a field varies, whatever its offset. It may be 0."""
    if isinstance(system.manifold, Euclidean):
        return np.ptp(coordinates, axis=0)
    return np.ones(coordinates.shape[1])  # Other flat coordinates, like logarithms, have no unit.


def rounding_of(system: System, coordinates: Array, time: float, rate: Array) -> Array:
    """Return for each component how far the rounding of a field can move its velocity."""
    jitter = 1 + 4 * _EPS * np.random.default_rng(0).standard_normal(coordinates.shape)
    return 4 * np.abs(velocity(system, coordinates * jitter, time) - rate).max(axis=0)


def backward_step(
    system: System, coordinates: Array, time: float, step: float, tolerance: float
) -> Array:
    """Return the change with change = step · velocity(u + change, time).

    Where Newton's method does not get there at once, it follows the solutions for shorter steps.
    """
    change, reached, share = np.zeros_like(coordinates), 0.0, 1.0
    while reached < 1:
        goal = min(reached + share, 1)
        found = newton(
            system, coordinates, time, goal * step, tolerance if goal == 1 else 1e-3, change
        )
        if found is not None:
            change, reached, share = found, goal, 4 * share
        elif (share := (goal - reached) / 8) < _LEAST_SHARE or share < reached / 100:
            raise SolverError(
                f"the implicit step of {step:g} to time {time:g} did not converge; shorten the "
                "step, or check that the solution does not blow up and that the model is smooth."
            )
    return change


def newton(
    system: System, coordinates: Array, time: float, step: float, tolerance: float, guess: Array
) -> Array | None:
    """Solve for a backward Euler step from a guess. Return None if that fails."""
    rate = velocity(system, coordinates, time)
    moved = step * np.abs(rate).max(axis=0)
    if not moved.any():
        return np.zeros_like(coordinates)
    check_copies(KRYLOV_COPIES, coordinates.size, "an implicit step")
    # Each component is counted in its own variation, so that no unit or offset matters.
    unit = variation(system, coordinates)
    for fallback in np.minimum(moved, np.abs(coordinates).max(axis=0)), moved, moved.max():
        unit = np.where(
            unit
            > 1e6
            * _EPS
            * np.abs(coordinates).max(axis=0, where=np.isfinite(coordinates), initial=0),
            unit,
            fallback,
        )
    unit = _power_of_two(unit)
    size = float((moved / unit).max())
    noise = rounding_of(system, coordinates, time, rate)
    floor = float((step * noise / unit).max()) / size

    # Between the rounding of the field, which an offset raises, and the curvature of the rate.
    largest = np.abs(coordinates).max(axis=0, where=np.isfinite(coordinates), initial=0)
    nudge = max(_NUDGE, math.sqrt(_EPS * (largest / unit).max()))

    def residual(scaled: Array) -> Array:
        change = unit * scaled.reshape(guess.shape)
        left = change - step * velocity(system, coordinates + change, time)
        return (left / unit).ravel()

    goal = size * max(tolerance, floor, 64 * _EPS)
    first, scaled = (guess / unit).ravel(), None
    try:
        with np.errstate(all="ignore"):
            if system not in _STIFF:
                scaled = _root(residual, first, nudge, goal, _Mild())
            if scaled is None:
                if isinstance(system.manifold, Euclidean) and (matrix_at := lagged(system, time)):
                    # A pair with no difference would not show its conductance.
                    rough = coordinates + nudge * unit * np.random.default_rng(0).random(
                        guess.shape
                    )
                    first = _lagged_root(
                        lambda x: -step * matrix_at(rough + unit * x.reshape(guess.shape)),
                        residual,
                        first,
                        goal,
                    )
                stiff = _STIFF.setdefault(system, _Stiff(system))
                scaled = _root(residual, first, nudge, goal, stiff.for_step(step))
    except (SolverError, ValueError, ArithmeticError):  # The words for a blow-up, too.
        return None
    if scaled is None:
        return None
    change = unit * scaled.reshape(guess.shape)
    if isinstance(system.manifold, Euclidean) and not system.pinned.size:
        # The rounding in the differences, times a long step, would let a conserved mass drift.
        rates = np.stack([rate, velocity(system, coordinates + change, time)])
        conserved = np.abs(rates.sum(axis=1)).max(axis=0) <= 1e-12 * np.abs(rates).sum(
            axis=(0, 1)
        ) + noise * math.sqrt(len(rate))
        change -= conserved * change.mean(axis=0)
    return change


def _power_of_two(values: Any) -> Any:
    """Round up to numbers that are added to a field, and multiply it, with no rounding."""
    return np.ldexp(1.0, np.frexp(values)[1])


def _lagged_root(
    matrix_at: Callable[[Array], sp.csr_array], residual: Product, x: Array, goal: float
) -> Array:
    """Approach a root by steps with lagged conductances, under Anderson's acceleration.

    Where a flux saturates, as in a TV flow, its slope is near zero and Newton's steps overshoot.
    These do not. The best point is returned, for Newton's method to check or to finish.
    """
    best, least = x, [np.inf] * _PATIENCE
    ends: deque[Array] = deque(maxlen=_MIXED)
    moves: deque[Array] = deque(maxlen=_MIXED)
    for count in range(_LAGGED_STEPS):
        left = residual(x)
        if np.abs(left).max() <= goal:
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


def _solver_of(matrix: sp.csr_array) -> LinearSolver:
    """Return the solver for the identity plus a matrix."""
    return LinearSolver(matrix.dot, np.ones(matrix.shape[0]), Structure(matrix), shift=1)


def _root(
    residual: Product, x: Array, nudge: float, goal: float, method: _Mild | _Stiff
) -> Array | None:
    """Return where no entry of a residual is above the goal, or None if Newton's method stalls."""
    left = residual(x)
    for _ in range(_NEWTON_STEPS):
        if (before := np.abs(left).max()) <= goal:
            return x
        if not np.isfinite(before):
            return None

        def jacobian(v: Array, x: Array = x, left: Array = left) -> Array:
            h = _power_of_two(nudge * max(1, np.abs(x).max()) / (np.abs(v).max() or 1))
            return (residual(x + h * v) - left) / h

        if (direction := method.again(-left)) is not None:
            after = residual(x + direction)
            if np.abs(after).max() < _FAST * before:
                x, left = x + direction, after
                continue
        if (direction := method.anew(jacobian, -left)) is None:
            return None
        if not (moved := _search(residual, x, left, direction, method.symmetric)):
            return None
        x, left = moved
    return None


class _Mild:
    """Finds Newton's direction by a few products, or not at all."""

    symmetric = False

    def again(self, b: Array) -> None:
        return None

    def anew(self, jacobian: Product, b: Array) -> Array | None:
        direction, failed = _gmres(jacobian, b, _MILD)
        return None if failed else direction


class _Stiff:
    """Finds Newton's direction with a sparse Jacobian, which it keeps from step to step."""

    def __init__(self, system: System) -> None:
        self._probing, self._step = Probing(system), 1.0
        self._solver: LinearSolver | None = None

    @property
    def symmetric(self) -> bool:
        return bool(self._solver and self._solver.symmetric)

    def for_step(self, step: float) -> _Stiff:
        if self._solver and not math.isclose(step, self._step):
            matrix: sp.csr_array = self._solver.structure.matrix
            self._solver = _solver_of(matrix * (step / self._step))
        self._step = step
        return self

    def again(self, b: Array) -> Array | None:
        """Solve with the last Jacobian."""
        with suppress(SolverError, ValueError):  # It is singular, or there is no room.
            return self._solver.solve(b, _FORCING) if self._solver else None
        return None

    def anew(self, jacobian: Product, b: Array) -> Array:
        self._solver = None
        with suppress(ValueError):
            if (matrix := self._probing.matrix(jacobian, _MATRIX_ERROR)) is not None:
                self._solver = _solver_of(_symmetrised(matrix) - sp.eye_array(len(b)))
        direction = self.again(b)
        return _gmres(jacobian, b, _UNAIDED)[0] if direction is None else direction


def _gmres(product: Product, b: Array, steps: int) -> tuple[Array, int]:
    operator = spla.LinearOperator((len(b),) * 2, product, dtype=float)
    return spla.gmres(operator, b, rtol=_FORCING, restart=steps, maxiter=1)


def _symmetrised(matrix: sp.csr_array) -> sp.csr_array:
    """Remove an asymmetry that is only the error of differences, and keep the row sums."""
    skew = (matrix - matrix.T) / 2
    if np.linalg.norm(skew.data) > _MATRIX_ERROR * np.linalg.norm(matrix.data):
        return matrix
    return sp.csr_array(matrix - skew + sp.diags_array(skew.sum(axis=1)))


def _search(
    residual: Product, x: Array, left: Array, direction: Array, is_gradient: bool
) -> tuple[Array, Array] | None:
    """Return a better point along a direction, and its residual.

    A gradient's norm may rise while its energy falls, so there the energy's slope decides.
    """
    share, slope = 1.0, left @ direction
    for _ in range(_HALVINGS):
        after = residual(trial := x + share * direction)
        descends = is_gradient and slope < after @ direction <= -_OVERSHOOT * slope
        if descends or np.linalg.norm(after) < (1 - _DECREASE * share) * np.linalg.norm(left):
            return trial, after
        share /= 2
    return None
