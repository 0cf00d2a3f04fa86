"""The laws of an evolution equation, and how to tell a broken one from rounding."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..equations import Model
from ..equations.internal import System, Term, components_of
from ..geometry import Euclidean, Simplex
from ..operators.internal import has_part
from ._report import Check, annotated
from ._rounding import GROSS, SAFETY, noise, precision, show, shrunk
from ._search import UNDEFINED, Search, State

LAWS = "conservation", "maximum principle", "staying on the manifold", "falling energy"
_COPIES = 70  # Of a field, at the measured peak.
_NUDGE = 1e-4  # Of a field's spread, for differences that stand in for derivatives.
_ASYMMETRY = 1e-4  # Far above the error of those differences, for a smooth model.
_COARSE = 2e-3  # Of a field's size. `noise` along this much still crosses steps of float32.
_GLANCE = 0.05  # The share of the search for a law that is only reported.
_JITTER = 0.05  # Of a field's spread, to move it off the kinks that ties lie on.


class Defect(NamedTuple):
    """How a law fares in one state."""

    residual: float  # By how much it is broken. It is negative where it holds with room to spare.
    size: float  # Of the terms that the residual is compared to.
    rounding: float  # What rounding explains of it. Unless `careful`, only the part that is cheap.


Law = Callable[[State, bool], Defect]  # The flag is `careful`.


def model_checks(
    model: Model,
    point: Any,
    bounds: Any,
    demanded: Collection[str],
    energy: Callable[[Any], float] | None,
    seed: int,
) -> Iterator[Check]:
    """Yield a check for each law. One that is broken fails only if it is demanded or expected."""
    rng = np.random.default_rng(seed)
    bounds = _read_bounds(bounds, is_typical=point is not None)
    system = System(model, _some_fields(model, bounds, rng) if point is None else point, "point")
    check_copies(_COPIES, system.start.size, "verify")
    search = Search(system, bounds, rng)
    if bounds is not None and np.isfinite(bounds).any() and not search.is_flat:
        raise ValueError(
            f"bounds are for a model with no manifold, got {model.manifold}; omit them."
        )
    if not search.allows(search.start).all():
        raise ValueError("point has values outside bounds; widen them, or pass another point.")
    dtypes = [
        getattr(part, "dtype", float) for part in (point, *(t.operator for t in system.terms))
    ]
    laws = _Laws(search, energy, precision(*dtypes))
    expected = {"staying on the manifold", *demanded, *["falling energy"] * bool(energy)}
    falling = laws.energy_rise if energy else laws.asymmetry
    for name, law in zip(
        LAWS, (laws.mass_change, laws.overshoot, laws.departure, falling), strict=True
    ):
        # The search leaves the range that a model was written for, and there it may complain.
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            is_mass = name == "conservation"
            matters = name in expected or (is_mass and laws.is_insulated(State(search.start)))
            effort = (
                (1 if matters else _GLANCE)
                if law != laws.departure
                else _GLANCE * (not search.is_flat)
            )
            check, state = _hunt(name, law, search, effort, to_rest=law == laws.energy_rise)
            if not check.passed:
                if name in expected or (is_mass and laws.is_insulated(state)):
                    check = _explained(check, law, state, search)
                else:
                    check = annotated(check, "does not apply")
        yield check


def _read_bounds(bounds: Any, is_typical: bool) -> Array | None:
    if bounds is None:
        return None if is_typical else np.array([-np.inf, np.inf])
    pair = np.array(bounds, float)
    if pair.shape != (2,) or not pair[0] < pair[1]:
        raise ValueError(f"bounds must be (lowest, highest), such as (0, np.inf), got {bounds}.")
    return pair


def _some_fields(model: Model, bounds: Any, rng: np.random.Generator) -> Any:
    counts = components_of(s.operator for s in model.summands())
    fields = {word: _some_field(model, bounds, rng, count) for word, count in counts.items()}
    return (
        fields
        if len(fields) > 1
        else fields.popitem()[1]
        if fields
        else _some_field(model, bounds, rng)
    )


def _some_field(model: Model, bounds: Any, rng: np.random.Generator, count: int = 0) -> Array:
    if model.kernel is None:
        raise ValueError("verify needs a field for a model with no kernel; pass point=.")
    shape, (low, high) = model.kernel.grid.shape + (count,) * bool(count), bounds
    check_copies(_COPIES, model.kernel.n_interior, "verify")
    if not isinstance(model.manifold, Euclidean):
        bounds = np.inf
    if np.isfinite(bounds).all():
        return np.asarray(rng.uniform(low, high, shape))
    field = rng.standard_normal(
        (*shape, 3) if isinstance(model.manifold, Simplex) and not count else shape
    )
    if np.isfinite(bounds).any():
        return np.asarray(low + np.abs(field) if np.isfinite(low) else high - np.abs(field))
    return model.manifold.point(field)


def _check(name: str, defect: Defect) -> Check:
    return Check(name, max(defect.residual, 0.0), SAFETY * defect.rounding)


def _tried(law: Law, state: State) -> Defect:
    """Return the defect, carefully if it looks like one, or NaN where the model is undefined."""
    try:
        defect = law(state, False)
        defect = law(state, True) if defect.residual > SAFETY * defect.rounding else defect
    except UNDEFINED:
        return Defect(np.nan, 0, 0)
    return defect if np.isfinite(defect).all() else Defect(np.nan, 0, 0)


def _is_broken(defect: Defect) -> bool:
    return defect.residual > SAFETY * defect.rounding


def _hunt(name: str, law: Law, search: Search, effort: float, to_rest: bool) -> tuple[Check, State]:
    """Return the first failure, or else the check at the typical field."""
    start = State(search.start)
    defect = law(start, True)  # Here the model must be defined, so its errors are the user's.
    typical, is_clear = _check(name, defect), SAFETY * defect.rounding <= GROSS * defect.size
    if not typical.passed or not effort:
        return typical, start

    def score() -> float:
        return float(np.divide(defect.residual, defect.size))

    is_clear |= not defect.size
    for state in search.states(score, effort, to_rest):
        if _is_broken(defect := _tried(law, state)):
            return _check(name, defect), state
    return annotated(typical, None if is_clear else "inconclusive"), start


def _explained(check: Check, law: Law, state: State, search: Search) -> Check:
    """Return a failure with its counterexample, made simple if the law allows it."""

    def fails(fields: list[Array]) -> bool:
        trial = search.moved(State(fields[0], state.time), 0)
        return np.array_equal(trial.field, fields[0]) and _is_broken(_tried(law, trial))

    field, time = state
    if search.is_flat and check.name != "falling energy":
        (field,) = shrunk(fails, [field])
    text = f"f = {show(field)}"
    text += f", from {field.min():.4g} to {field.max():.4g}" * ("…" in text)
    inputs = {"field": search.system.layout.wrap(field), "time": time}
    return annotated(check, example=text + f", when t = {time:g}" * bool(time), inputs=inputs)


class _Laws:
    """How far each law is broken in a state."""

    def __init__(self, search: Search, energy: Callable[[Any], float] | None, eps: float) -> None:
        self.search, self.system, self.manifold = search, search.system, search.manifold
        self.energy, self.eps = energy, eps
        # In a sum, a reaction has the capacity 1 whatever the mass is.
        capacities = [t.capacity for t in self.system.terms if t.capacity is not None]
        uneven = [c for c in capacities if np.ptp(c)]
        self.capacity = next(iter(uneven + capacities), np.ones(1)).astype(float)

    def rate(self, state: State) -> Array:
        return self.manifold.inverse_metric(state.field, self.system.drive(*state))

    def is_insulated(self, state: State) -> bool:
        """Return whether the model says that no mass leaves, and has nothing that makes any."""
        return self.search.is_flat and all(
            isinstance(term, Term)  # The closure of a formula cannot lose mass.
            and term.insulation
            and term.autonomous
            and (values := term.values(0)).neumann.all()
            and not (values.flux.any() or values.pinned.size)
            and term.summand.source is None
            and not np.ptp(self.capacity / (1 if term.capacity is None else term.capacity))
            and term.only_moves_mass(state.field)
            for term in self.system.terms
        )

    def _line(self, state: State) -> Callable[[float], State]:
        """Return a rough line from a state, which stays within the bounds for short lengths."""
        search, (field, time) = self.search, state
        size = max(np.abs(field).max(), search.unit) if search.is_flat else 0
        move = max(search.spread(field), _COARSE * size) * search.direction(time)
        move = np.where(search.allows(field + move / 100), move, -move)
        return lambda length: State(self.manifold.lift(field, length * move), time)

    def _blur(
        self, function: Callable[[State], Array], state: State, error: float = np.inf
    ) -> float:
        """Return the rounding in an entry of a function: what its terms allow, and its noise.

        The noise is costly, and left out if the terms alone explain an `error`.
        """
        field, time = state
        size = np.abs(field) if self.search.is_flat else self.search.unit
        nudge = 2**8 * self.eps
        # Terms that cancel in a smooth field show their size when it is roughened.
        rough = self.manifold.lift(field, nudge * size * self.search.direction(time))
        terms = np.abs(function(State(rough, time)) - function(state)).max() / nudge
        if error <= SAFETY * self.eps * terms:
            return self.eps * float(terms)
        line = self._line(state)
        return noise(lambda length: function(line(length))) + self.eps * float(terms)

    def mass_change(self, state: State, careful: bool) -> Defect:
        gains = self.capacity * self.rate(state)
        size, hidden = float(np.linalg.norm(gains)), 0.0
        change, walk = float(np.abs(gains.sum(axis=0)).max()), len(gains) ** 0.5
        if careful:  # Errors of the vertices add up like a random walk.
            hidden = walk * self._blur(lambda s: self.capacity * self.rate(s), state, change / walk)
        return Defect(change, size, self.eps * size + hidden)

    def overshoot(self, state: State, careful: bool) -> Defect:
        rate, (field, time) = self.rate(state), state
        known = [field]
        for wall, columns in self.system.walls:
            values, used = wall.at(time).values, columns >= 0
            own = np.vstack([values.offset[~values.neumann], values.pins])
            known.append(np.tile(field[0], (len(own), 1)))
            known[-1][:, columns[used]] = own[:, used]
        known += [0 * field[:1]] * any(
            has_part(t.operator, "reaches_beyond") for t in self.system.terms
        )
        extremes = np.vstack(known)
        outward = np.concatenate(
            [rate[field == extremes.max(axis=0)], -rate[field == extremes.min(axis=0)]]
        )
        size = float(np.abs(rate).max())
        excess = float(outward.max(initial=-size))
        hidden = self._blur(self.rate, state, excess) if careful else 0
        return Defect(excess, size, self.eps * size + hidden)

    def departure(self, state: State, careful: bool) -> Defect:
        drive, field = self.system.drive(*state), state.field
        speed = float(np.abs(drive).max())
        if not np.isfinite(speed):
            return Defect(np.nan, 0, 0)
        try:
            self.manifold.check(self.manifold.lift(field, drive * self.search.unit / (speed or 1)))
        except ValueError:
            return Defect(np.inf, 0, 0)
        rate = self.manifold.inverse_metric(field, drive)
        size = speed * float(np.abs(field).max())
        return Defect(
            float(np.abs(rate - self.manifold.project(rate)).max()), size, self.eps * size
        )

    def _energy(self, state: State, move: Array | float = 0.0) -> float:
        assert self.energy is not None
        field = self.manifold.lift(state.field, move + np.zeros(state.field.shape))
        return float(self.energy(self.system.layout.wrap(field)))

    def energy_rise(self, state: State, careful: bool) -> Defect:
        """Return the rate at which the energy grows along the flow."""
        drive, nudge = self.system.drive(*state), _NUDGE * self.search.spread(state.field)
        speed, here = float(np.abs(drive).max()), self._energy(state)
        if not speed:
            return Defect(0 * here, 0, 0)
        step = nudge / speed
        ahead, behind = (self._energy(state, side * step * drive) - here for side in (1, -1))
        slope, rounding = (ahead - behind) / (2 * step), precision() * abs(here) / step
        # With the curvature in the size, the score is the way to where the energy turns.
        size = abs(slope) + abs(ahead + behind) / step / _NUDGE
        if not (careful and slope > 0):
            return Defect(slope, abs(slope) if careful else size, rounding)
        # A true rise keeps its slope over a shorter step. The error of a difference does not.
        ahead, behind = (self._energy(state, side * step * drive / 8) - here for side in (1, -1))
        shorter, line = (ahead - behind) * 4 / step, self._line(state)
        if not (ahead > 0 and abs(shorter - slope) < slope / 2):
            return Defect(0.0, size, rounding)
        moves = (nudge * self.search.direction(state.time) for _ in range(4))
        gradient = max(abs(self._energy(state, m) - self._energy(state, -m)) for m in moves) / nudge
        rounding += noise(lambda length: self._energy(line(length))) / step
        rounding += gradient * (
            self.eps * speed + self._blur(lambda s: self.system.drive(*s), state)
        )
        rounding += gradient * precision() * float(np.abs(state.field).max()) / step
        return Defect(slope, size, rounding)

    def asymmetry(self, state: State, careful: bool) -> Defect:
        """Test that some energy falls: that the Jacobian of capacity × drive is symmetric."""
        if not careful:
            return self._asymmetry(self._jittered(state), _NUDGE, False)
        # A true asymmetry shows at every nudge. The error of a difference falls with its square.
        defects = [self._asymmetry(self._jittered(state), _NUDGE / k, True) for k in (1, 10, 100)]
        return min(defects, key=lambda defect: (_is_broken(defect), defect.rounding))

    def _jittered(self, state: State) -> State:
        spread = self.search.spread(state.field)
        return self.search.moved(state, _JITTER * spread * self.search.direction(state.time))

    def _asymmetry(self, state: State, nudge: float, careful: bool) -> Defect:
        (field, time), spread = state, self.search.spread(state.field)

        def force(at: State) -> Array:
            return self.capacity * self.system.drive(*at)

        pair = [nudge * spread * self.search.direction(time) for _ in range(2)]
        ends = [[self.manifold.lift(field, side * d) for side in (1, -1)] for d in pair]
        moves = [a - b for a, b in ends]
        bends = [force(State(a, time)) - force(State(b, time)) for a, b in ends]
        terms = np.stack([moves[0] * bends[1], -moves[1] * bends[0]]) / nudge**2
        size = float(np.linalg.norm(terms))
        hidden = self._blur(force, state) * np.linalg.norm(moves[0]) / nudge**2 if careful else 0
        excess = abs(float(terms.sum())) - _ASYMMETRY * size
        return Defect(excess, size, self.eps * size + float(hidden))
