"""Tells an unstable step from a model that itself grows or oscillates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._helpers.checks import Array
from ..equations.internal import Probe, System, largest, power_of_two
from ._errors import SolverError, checked

_EPS = float(np.finfo(float).eps)
_FADED = 1e-8  # A squared move below this share of the largest so far may be only rounding.
_NEARLY = 0.99  # An instability that has levelled off sits just at the limit.
_BACKWARDS = 0.5  # A cosine. No implicit step of a diffusion has a negative one with the rate.
_GROWN, _EXPLODED = 3, 30  # Factors of speed. The first is looked into, and the second is final.
_OWN_SHARE = 1 / 3  # Of a step's growth. If the model has less, the rest is the scheme's.


def dots(a: Array, b: Array) -> Array:
    """Return the inner product of rows in each component."""
    return np.einsum("ij,ij->j", a, b)


def unstable(step: float, time: float, limit: float | None = None) -> SolverError:
    """Return the error for a step that is too long."""
    shorter = "a shorter step" if limit is None else f"a step below {limit:.3g}, perhaps well below"
    return SolverError(
        f"step {step:g} is unstable at time {time:g}: the model needs {shorter}, or "
        "method='adaptive' or 'implicit'."
    )


def is_no_wave(system: System, coordinates: Array, time: float, direction: Array) -> bool:
    """Return whether the Jacobian J acts on a direction v as on real eigenvectors.

    ⟨v, Jv⟩ alone can look like growth or decay in a wave, whose field and velocity have unlike
    units. But there ⟨v, J²v⟩ is negative, and for a symmetric J it is at least ⟨v, Jv⟩² / ⟨v, v⟩.
    """
    jacobian = system.linearised(coordinates, time).forward
    once = jacobian(v := direction / np.linalg.norm(direction))
    return bool(np.vdot(v, jacobian(once)) > np.vdot(v, once) ** 2 / 2)


def _parts(rows: Array, whole: Any, components: Array) -> Iterator[Array]:
    """Yield the whole of some rows, and then some components alone, since each has its own unit."""
    if whole:
        yield rows
    if len(components) > 1:
        yield from (rows * unit for unit in np.eye(len(components))[components])


class Overshoot:
    """Finds a mode that should decay, but that a step turns round and amplifies.

    The proof is a Rayleigh quotient −⟨move, turn⟩ / ⟨move, move⟩ above a `limit`, where the turn is
    what the move causes in the next.
    """

    def __init__(self, limit: float) -> None:
        self.limit, self._largest = limit, np.zeros(1)

    def quotient(
        self, rows: Array, move: Array, turn: Array, confirm: Callable[[Array], Array | None]
    ) -> float | None:
        """Return such a quotient. `confirm` gives the turn of a part of the move, or None."""
        sizes, damping = dots(move, move), -dots(move, turn)
        self._largest = np.maximum(self._largest, sizes)
        excess = damping - _NEARLY * self.limit * sizes
        if not (suspects := (excess > 0) & (sizes > _FADED * self._largest)).any():
            return None
        suspects &= largest(move) > 100 * _EPS * largest(rows)
        for part in _parts(move, suspects.any() and excess.sum() > 0, suspects):
            found = confirm(part)
            if (
                found is not None
                and (quotient := -float(np.vdot(part, found)) / np.vdot(part, part)) > self.limit
            ):
                return float(quotient)
        return None


class Growth:
    """Finds moves that grow from step to step, where the model itself would not let them grow.

    That is how a drift or an oscillation becomes unstable.
    """

    def __init__(self, system: System) -> None:
        self.system, self._strikes = system, np.zeros(1)
        self._record, self._since = np.zeros(1), np.zeros(1)  # The last speed that was explained.

    def check(
        self,
        advance: Callable[[Array], Array],
        rows: Array,
        after: Array,
        time: float,
        step: float,
        last: bool,
    ) -> None:
        """Look at a step from `rows` to `after`, which `advance` would take again."""
        unit = power_of_two(largest(move := checked(after, time) - rows))
        size = np.sqrt(dots(scaled := move / unit, scaled))
        speed = size * unit / step
        grown = (speed > _GROWN * self._record) & (unit > 1e3 * _EPS * largest(rows))
        guilty = grown & (self._record > 0)
        if guilty.any():
            with np.errstate(all="ignore"):
                then = (advance(after) - after) / unit
                gain = np.log(np.sqrt(dots(then, then)) / size)
                turn = self.system.linearised(rows, time, Probe(secant=1.0)).forward(move) / unit
                own, factor = step * dots(scaled, turn) / size**2, speed / self._record
                explains = gain * (time - self._since) / step > np.log(factor) / 2
            guilty &= explains & (own < _OWN_SHARE * gain)
            if (guilty & ((self._strikes > 0) | (last & (factor > _EXPLODED)))).any():
                raise unstable(step, time)
        self._strikes, explained = guilty, grown & ~guilty
        self._record = np.where(explained, speed, self._record)
        self._since = np.where(explained, time, self._since)


def check_direction(
    system: System, coordinates: Array, change: Array, time: float, step: float
) -> None:
    """Refuse an implicit step that turns a growing mode into one that changes its sign."""
    rate = system.velocity(coordinates, time)
    along, rates, changes = dots(rate, change), dots(rate, rate), dots(change, change)
    if not (against := along < -_BACKWARDS * np.sqrt(rates * changes)).any():
        return
    against &= largest(rate) > 100 * system.rounding(coordinates, time)
    whole = against.any() and along.sum() < -_BACKWARDS * np.sqrt(rates.sum() * changes.sum())
    for part in _parts(change, whole, against):
        # Another component may have turned this one round. Then it does not grow by itself.
        growth = step * np.vdot(part, system.linearised(coordinates, time).forward(part))
        if (part is change or growth > np.vdot(part, part)) and is_no_wave(
            system, coordinates, time, part
        ):
            raise SolverError(
                f"step {step:g} is too long for the model's growth at time {time:g}, so the "
                "field moved against its rate; shorten it, or leave it out."
            )
