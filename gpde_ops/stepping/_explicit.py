"""Schemes that solve no system: Euler's, the paper's two-stage scheme, and Verlet's."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._compiled.bands import Bands
from .._helpers.checks import Array
from ..equations.internal import Probe, SecondOrder, System
from ._errors import checked
from ._scheme import Plan, Scheme, settled
from ._stability import Overshoot, is_no_wave, unstable
from .linear._affine import is_affine
from .linear._structure import NARROW, matrix_of

# From this many Euler steps on, a linear model repays listing its matrix. A compiled loop then
# takes a batch of steps between two checks.
_MANY, _BATCH = 400, 128
_MOST_LISTED = 2**18  # Unknowns. Beyond this, a matrix leaves the cache and a stencil is faster.
_SECANT = 1 / 16  # Of a step: over this much, differences stand in for a function's Jacobian.


class _Explicit(Scheme):
    """A scheme that is stable for the real eigenvalues above −2 / step."""

    def __init__(self, system: System, plan: Plan) -> None:
        super().__init__(system, plan)
        self._overshoot = Overshoot(2.001)

    def _drive(self, coordinates: Array, time: float) -> Array:
        system = self.system
        return system.drive(
            coordinates if system.flat else system.manifold.point(coordinates), time
        )


class Euler(_Explicit):
    """The geometric Euler scheme."""

    _ahead: tuple[Array, ...] = ()  # A field and its rate, from a check.

    def step(self, rows: Array, time: float, step: float) -> Array:
        known, self._ahead = self._ahead, ()
        move = known[1] if known and known[0] is rows else self._drive(rows, time)
        move *= step
        return settled(self.system, np.add(move, rows, out=move), time + step)

    def check(self, rows: Array, after: Array, time: float, step: float) -> None:
        if not self.system.flat:
            return
        rate, move = self._drive(after, time), checked(after, time) - rows
        self._ahead = (after, rate) if self.system.autonomous else ()

        def confirm(part: Array) -> Array | None:
            turn = step * (self._drive(rows + part, time) - self._drive(rows, time))
            return turn if is_no_wave(self.system, rows, time, part) else None

        if quotient := self._overshoot.quotient(rows, move, step * rate - move, confirm):
            raise unstable(step, time, 2 * step / quotient)

    def batch(self, rows: Array, time: float, step: float, most: int) -> tuple[Array, int]:
        count = min(most, _BATCH - self.taken % _BATCH)
        if self._bands:
            return self._bands.euler(rows, step * self._drive(rows, time), step, count), count
        after = self.system.euler(rows, time, step, count)
        return (self.step(rows, time, step), 1) if after is None else (after, count)

    @cached_property
    def _bands(self) -> Bands | None:
        system, plan = self.system, self.plan
        repays = plan.end - plan.begin > _MANY * plan.longest and system.start.size <= _MOST_LISTED
        if not (repays and is_affine(system) and system.autonomous and system.degree <= NARROW):
            return None
        return None if (matrix := matrix_of(system.slope(system.start))) is None else Bands(matrix)


class TwoStage(_Explicit):
    """The scheme of order 2 that adds to Euler's how the drive turns."""

    def step(self, rows: Array, time: float, step: float) -> Array:
        turn = self._turn(rows, move := step * self._drive(rows, time), time, step)
        move = move if self.system.autonomous else step * self._drive(rows, time + step / 2)
        return settled(self.system, rows + move + turn / 2, time + step)

    def _turn(self, rows: Array, move: Array, time: float, step: float) -> Array:
        system, probe = self.system, Probe(secant=_SECANT)
        if system.linear and not system.flat:
            point = system.manifold.point(rows)
            return step * system.slope(point, time).forward(
                system.manifold.inverse_metric(point, move)
            )
        return step * system.linearised(rows, time, probe).forward(move)

    def check(self, rows: Array, after: Array, time: float, step: float) -> None:
        system, move = self.system, checked(step * self._drive(rows, time), time)

        def confirm(
            part: Array,
        ) -> Array | None:  # Unlike a secant, a slope is not fooled by a jump.
            turn = step * system.linearised(rows, time).forward(part)
            return turn if is_no_wave(system, rows, time, part) else None

        if system.flat and (
            quotient := self._overshoot.quotient(
                rows, move, self._turn(rows, move, time, step), confirm
            )
        ):
            raise unstable(step, time, 2 * step / quotient)


class Verlet(Scheme):
    """The Störmer–Verlet scheme: half a kick, a drift, and half a kick."""

    can_amplify = False  # Its own check, at each step, is enough.

    def __init__(self, system: System, plan: Plan) -> None:
        super().__init__(system, plan)
        assert isinstance(system, SecondOrder)
        # A mode of angular frequency ω is amplified if step ω is above 2.
        self.first, self._overshoot = system.first, Overshoot(4.002)
        self._last: tuple[Array, ...] = ()

    def step(self, rows: Array, time: float, step: float) -> Array:
        first, later = self.first, time + step
        if not self._last or self._last[0] is not rows:
            field, speed = map(np.ascontiguousarray, np.hsplit(rows, 2))
            self._last = rows, field, speed, first.drive(field, time)
        _, field, speed, before = self._last
        speed = first.held(speed + step / 2 * before, later, homogeneous=True)
        force = checked(first.drive(field + (move := step * speed), later), time)

        def confirm(part: Array) -> Array:  # Without the change of a forcing.
            return step**2 * (first.drive(field + part, later) - first.drive(field, later))

        if quotient := self._overshoot.quotient(field, move, step**2 * (force - before), confirm):
            raise unstable(step, time, 2 * step / math.sqrt(quotient))
        field, speed = settled(first, field + move, later), speed + step / 2 * force
        self._last = np.hstack([field, speed]), field, speed, force
        return self._last[0]
