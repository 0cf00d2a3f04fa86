"""What every scheme in time has, and the one loop over fixed steps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from .._helpers.checks import Array
from ..equations.internal import System
from ._stability import Growth

# Steps between checks of stability, each of which costs about two steps. The first steps and the
# last are all checked. An unstable mode keeps growing, so it is still there at the next check.
_FIRST_CHECKS, _CHECK_EVERY = 8, 32


class Plan(NamedTuple):
    """The longest step, the tolerance, and the times at which a run begins and ends."""

    longest: float
    tolerance: float
    begin: float
    end: float


class Scheme(ABC):
    """Advances the flat coordinates of a system. No array that it has handed out is changed."""

    can_amplify = True  # Whether a step that is too long makes moves grow.
    most_at_once = 2**30  # Steps that a batch may take.

    def __init__(self, system: System, plan: Plan) -> None:
        self.system, self.plan, self.taken = system, plan, 0
        self._growth = Growth(system) if self.can_amplify and system.flat else None

    @abstractmethod
    def step(self, rows: Array, time: float, step: float) -> Array:
        """Return the coordinates one step later."""

    def count(self, begin: float, end: float) -> int:
        """Return the number of equal steps between two times."""
        return max(math.ceil((end - begin) / self.plan.longest - 1e-9), 1)

    def steps(self, rows: Array, begin: float, end: float) -> Iterator[tuple[float, Array]]:
        """Yield the time and the coordinates after each step, or after a batch of them."""
        count, done = self.count(begin, end), 0
        step = (end - begin) / count
        while done < count:
            time, is_early = begin + (end - begin) * done / count, self.taken < _FIRST_CHECKS
            if is_early or not self.taken % _CHECK_EVERY or done == count - 1:
                after, taken = self.step(rows, time, step), 1
                self.check(rows, after, time, step)
                if self._growth:
                    is_last = done == count - 1 and end == self.plan.end
                    self._growth.check(
                        partial(self.step, time=time, step=step), rows, after, time, step, is_last
                    )
            else:
                after, taken = self.batch(
                    rows, time, step, min(count - done - 1, self.most_at_once)
                )
            rows, done, self.taken = after, done + taken, self.taken + taken
            yield (end if done == count else begin + (end - begin) * done / count), rows

    def batch(self, rows: Array, time: float, step: float, most: int) -> tuple[Array, int]:
        """Take up to so many steps without a check, and return how many it were."""
        return self.step(rows, time, step), 1

    def check(self, rows: Array, after: Array, time: float, step: float) -> None:  # noqa: B027
        """Refuse a step that is unstable."""


def settled(system: System, coordinates: Array, time: float) -> Array:
    """Return the coordinates to go on from. A vertex that is let go keeps its last pinned value."""
    if system.pins_move:
        return system.manifold.coordinates(system.held(system.manifold.point(coordinates), time))
    return coordinates if system.flat else system.manifold.stored_coordinates(coordinates)
