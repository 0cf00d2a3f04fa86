"""Where to look for a field that breaks a model's law: at random, along the flow, and uphill."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg as spla

from .._helpers.checks import Array
from ..equations.internal import System
from ..geometry import Euclidean
from ._manifolds import reach

# These counts take a second or two for each law, on a field of up to _SMALL values.
_SMALL = 1000  # A larger field gets fewer of each, in proportion.
_RANDOM, _FEWEST, _FLOWS = 300, 16, 8
_STEPS, _KRYLOV, _SHORT_KRYLOV = (
    14,
    40,
    4,
)  # Of each flow, and of the linear solve in each of its steps.
_MOVES = 40  # Of each climb.
_GROWTH = 3  # Of the time step, which so spans six decades and ends as Newton's method.
_DECADES = 4  # Amplitudes reach this far above and below the typical one.
_LIFTS = 6  # The longest move on a manifold, in steps of `reach`. e⁻¹² is still clear of rounding.
_DIFFERENCE = 1e-6  # Of a field's spread, for a product with the Jacobian.
# What a model's function may raise on a field that it is not defined for.
UNDEFINED = ValueError, ArithmeticError, AssertionError, LookupError, RuntimeError


class State(NamedTuple):
    """A field as rows, and a time."""

    field: Array
    time: float = 0.0


class Search:
    """The fields that a model is tried on, given a typical one and bounds on their values."""

    def __init__(self, system: System, bounds: Array | None, rng: np.random.Generator) -> None:
        self.system, self.manifold, self.rng = system, system.manifold, rng
        self.start = start = system.start.astype(float)
        self.is_flat = isinstance(self.manifold, Euclidean)
        self.unit = (self.is_flat and float(np.ptp(start))) or reach(self.manifold, start)
        self.effort = min(1.0, _SMALL / start.size)
        signs = np.where(start.min(axis=0) < 0, -np.inf, 0), np.inf
        self.low: Array | float = signs[0] if bounds is None else bounds[0]
        self.high: float = signs[1] if bounds is None else bounds[1]
        positions = system.terms[0].kernel.positions[: len(start)]
        cells = np.array([len(np.unique(column)) for column in positions.T])
        extent = np.ptp(positions, axis=0) * cells / np.maximum(cells - 1, 1)
        self.positions = (positions - positions.min(axis=0)) / np.where(extent, extent, 1)
        self.vertices = cycle(rng.permutation(len(start))[:_RANDOM])

    def states(self, score: Callable[[], float], effort: float, to_rest: bool) -> Iterator[State]:
        """Yield random states, then states along the flow, then some near the highest scores.

        `score` is that of the state yielded last. With `to_rest`, many flows are followed far.
        """
        effort, best = effort * self.effort, []
        krylov = max(int(_KRYLOV * effort * to_rest), _SHORT_KRYLOV)
        flows = (self._flow(k, krylov) for k in range(int(_FLOWS * effort * to_rest) or 1))
        for states in self._random_states(int(_RANDOM * effort) + _FEWEST), *flows:
            top = None
            for state in states:
                yield state
                if np.isfinite(height := score()) and (top is None or height > top[0]):
                    top = height, state
            best += [top] if top else []
        for height, state in best:
            yield from self._climb(state, height, score, int(_MOVES * effort))

    def spread(self, field: Array) -> float:
        """Return the length, in flat coordinates, of a step that changes a field's shape."""
        if not self.is_flat:
            return self.unit
        return float(np.ptp(field, axis=0).max() or np.abs(field).max()) or self.unit

    def allows(self, field: Array) -> Array:
        """Return which values are within the bounds."""
        return np.asarray((self.low <= field) & (field <= self.high) | (not self.is_flat))

    def direction(self, time: float) -> Array:
        """Return a rough direction that leaves the pins alone."""
        return self.system.held(self.rng.standard_normal(self.start.shape), time, homogeneous=True)

    def moved(self, state: State, move: Array | float) -> State:
        """Return a state after a move, reflected into the bounds and with its pins in place."""
        field = self.manifold.lift(state.field, move + np.zeros(self.start.shape))
        if self.is_flat:
            field = np.where(field < self.low, 2 * self.low - field, field)
            field = np.where(field > self.high, 2 * self.high - field, field)
            if not (inside := self.allows(field)).all():  # It crossed the whole interval.
                field = np.where(inside, field, self.low + field % (self.high - self.low))
        return State(self.system.held(field, state.time), state.time)

    def _time(self) -> float:
        is_late = not self.system.autonomous and self.rng.random() < 0.8
        return float(f"{10 ** self.rng.uniform(-2, 2):.2g}") if is_late else 0.0

    def _wave(self, waves: int) -> Array:
        """Return a cosine for each component, with up to so many periods along an axis."""
        shape = self.positions.shape[1], self.start.shape[1]
        periods = self.rng.integers(0, waves + 1, shape) * self.rng.choice([1, 1, -1, 0.5], shape)
        periods[self.rng.integers(shape[0])] += ~periods.any(axis=0)
        return np.cos(2 * np.pi * (self.positions @ periods + self.rng.random(shape[1])))

    def _shape(self) -> Array:
        """Return a pattern with values of about 1."""
        rng, (n, components) = self.rng, self.start.shape
        match rng.integers(9):
            case 0:
                return rng.standard_normal((n, components))
            case 1:
                return rng.uniform(-1, 1, (n, components))
            case 2:
                return self._wave(1)
            case 3:
                return self._wave(round(n ** (rng.random() / self.positions.shape[1])))
            case 4:  # Fronts, from soft to sharp.
                return np.tanh(self._wave(2) * 10 ** rng.uniform(0, 2))
            case 5:  # A ramp.
                return (self.positions - 0.5) @ rng.normal(size=(len(self.positions.T), components))
            case 6:  # A plateau with dips, on which a wrong sign breaks the maximum principle.
                marked = rng.random(n) < n ** -rng.random()
            case _:
                marked = np.arange(n) == next(self.vertices)
        return np.outer(marked, rng.choice([-1, 1], components)) * rng.uniform(0.3, 1, (n, 1))

    def _amplitude(self, decades: float) -> float:
        amplitude = 10 ** self.rng.uniform(-decades, decades)
        return self.unit * (amplitude if self.is_flat else min(amplitude, _LIFTS / 2))

    def _random_states(self, count: int) -> Iterator[State]:
        rng, start = self.rng, self.start
        for k in range(count):
            decades = (0.5, 1, 2, _DECADES)[k % 4]
            level = start[rng.integers(len(start))]
            if k % 8 == 0:
                yield self.moved(State(rng.permutation(start), self._time()), 0)
                continue
            if self.is_flat and rng.random() < 0.4:
                level = 0 * level
            offset = rng.choice([0, 1]) * self._amplitude(decades) * rng.uniform(-1, 1, len(level))
            amplitude = self._amplitude(decades) * (rng.random() < 0.95) / 2
            even = State(np.tile(level, (len(start), 1)), self._time())
            yield self.moved(even, offset + amplitude * self._shape())

    def _flow(self, k: int, krylov: int) -> Iterator[State]:
        """Follow the flow with ever longer implicit steps, which end near a state of rest.

        A wrong energy has a slope there, so it rises on one side, however small its fault.
        """
        state, step = self.moved(State(self.start, self._time() if k else 0), 0), 0.0
        if k:
            level = self.start.mean(axis=0) if self.is_flat else self.start[k % len(self.start)]
            size = self._amplitude(1) / 2 if k % 2 or not self.is_flat else 1
            even = State(np.tile(level * (k % 4 < 2 or not self.is_flat), (len(self.start), 1)))
            state = self.moved(even._replace(time=state.time), size * self._wave(1 + k // 4))
        for _ in range(_STEPS):
            try:
                drive, spread = self.system.drive(*state), self.spread(state.field)
                step = _GROWTH * step or spread / np.abs(drive).max() / 10
                move = self._implicit_move(state, drive, step, krylov)
            except UNDEFINED:
                return
            if not 0 < (length := float(np.abs(move).max())) < np.inf:
                return
            if length > spread / 2:  # Too far for a linearisation.
                move, step = move * spread / 2 / length, step / _GROWTH
            state = self.moved(state, move)
            yield state
            yield self.moved(state, move / 2)  # Past the state of rest, once that is near.

    def _implicit_move(self, state: State, drive: Array, step: float, krylov: int) -> Array:
        """Solve (1 − step J) move = step drive roughly, where J is the Jacobian of the drive."""
        nudge = _DIFFERENCE * self.spread(state.field)

        def product(vector: Array) -> Array:
            length = nudge / (np.abs(vector).max() or 1)
            near = self.manifold.lift(state.field, length * vector.reshape(drive.shape))
            return vector - step * (self.system.drive(near, state.time) - drive).ravel() / length

        matrix = spla.LinearOperator((drive.size, drive.size), product, dtype=float)
        move, _ = spla.gmres(matrix, step * drive.ravel(), rtol=1e-2, restart=krylov, maxiter=1)
        return self.manifold.project(move.reshape(drive.shape))

    def _climb(
        self, state: State, height: float, score: Callable[[], float], moves: int
    ) -> Iterator[State]:
        """Try random moves both ways, and keep each that raises the score."""
        for k in range(moves):
            field, spread = state.field, self.spread(state.field)
            patterns = [self._shape(), self._shape(), np.ones_like(field)]
            patterns += [(field - field.mean(axis=0)) / spread] * self.is_flat
            move = spread * 10 ** self.rng.uniform(-3, 0) * patterns[k % len(patterns)] / 2
            for side in 1, -1:
                yield (trial := self.moved(state, side * move))
                if (higher := score()) > height:
                    state, height = trial, higher
                    break
