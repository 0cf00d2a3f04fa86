"""When to sweep over all vertices, and when to step only those that move."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from ..._compiled.links import Links
from ..._compiled.packs import LANES
from ..._compiled.products import across_vertices
from ..._helpers.checks import Array
from ...kernels.internal import Box

# Nanoseconds for one vertex, fitted to timings on two cores. Only their ratios matter, and they
# change no result. A pack is eight float32 labels, which the processor handles at once.
_SWEEP_FIXED, _SWEEP_PER_PACK = 15, 6
_SWEEP_PER_NEIGHBOUR, _SWEEP_PER_NEIGHBOUR_AND_PACK = 0.5, 0.3
# With a backlog, a neighbour costs a third of this, but an earlier start would fill it too soon.
_LOCAL_FIXED, _LOCAL_PER_PACK, _LOCAL_PER_NEIGHBOUR = 100, 30, 8
_LOCAL_PER_VARYING_WEIGHT = 42  # A stencil stores a vertex's weights far apart.
_SWEEP_PER_NEIGHBOUR_AND_LABEL = 0.1  # Where a pack holds eight vertices.
_SEARCH = 3  # A local search is this much slower than a local step, each against its sweep.
_SHORT_RUN = 10_000_000  # Entries of S, over all steps: about 30 ms of sweeps.
_SHORT_COMMAND = 100_000_000  # The same beside the two seconds that a process takes to start.
LARGE = 70_000  # Vertices. From here on, the special loops are worth the time to compile them.
# The costs, V, S and the drive are four arrays. All else, with a backlog, must fit in a fifth.
_NUMBERS_BESIDE = 12  # For each vertex, but for the backlog's entries, which have three each.
_LEAST_ENTRIES = 2  # For each vertex. A smaller backlog is full too soon to pay.
_is_only_run = ContextVar("is_only_run", default=False)


@contextmanager
def only_run() -> Iterator[None]:
    """Declare that the process ends after this run, so a loop must repay its loading at once."""
    token = _is_only_run.set(True)
    try:
        yield
    finally:
        _is_only_run.reset(token)


class Plan(NamedTuple):
    """How to take the steps of a run.

    Attributes
    ----------
    first_local : int
        Steps before this one are sweeps, so that a short run compiles no local step.
    break_even : float
        Up to this many moving vertices, a local step is cheaper than a sweep.
    backlog_entries : int
        The size of the backlog, or 0 to keep none.
    is_search : bool
        Whether each step has a line search.
    """

    first_local: int
    break_even: float
    backlog_entries: int
    is_search: bool = False

    def with_search(self) -> Plan:
        """Return the same for steps with a line search, which wakes the neighbours anyway."""
        return self._replace(is_search=True, backlog_entries=0)

    def most_moving(self, has_backlog: bool) -> float:
        """Return up to how many moving vertices to take a local step."""
        if has_backlog:  # It is costly to end, so sweeps must pay well before they come back.
            return 2 * self.break_even
        return self.break_even / _SEARCH if self.is_search else self.break_even


def plan_steps(omega: Box | Links, rows: Array, is_chunk: bool) -> Plan:
    """Compare the ways to step a state like `rows`."""
    (vertices, labels), entries = rows.shape, 0
    packs = -(-labels // LANES) * rows.itemsize / 4
    sweep, local = _SWEEP_FIXED + _SWEEP_PER_PACK * packs, _LOCAL_FIXED + _LOCAL_PER_PACK * packs
    if isinstance(omega, Box):  # A sweep sums it at a cost that ignores its size.
        degree: float = math.prod(2 * radius + 1 for radius in omega.radii)
        entries = min(vertices * (labels - _NUMBERS_BESIDE) // 3, 2**31 - 1)
    else:
        degree = len(omega.targets) / vertices if omega.starts.size else omega.degree
        if across_vertices(omega, labels):
            sweep += degree * _SWEEP_PER_NEIGHBOUR_AND_LABEL * labels * rows.itemsize / 4
        else:
            sweep += degree * (_SWEEP_PER_NEIGHBOUR + _SWEEP_PER_NEIGHBOUR_AND_PACK * packs)
        if not omega.starts.size and omega.values.shape[1] > 1:
            local += degree * _LOCAL_PER_VARYING_WEIGHT
    short = _SHORT_COMMAND if _is_only_run.get() else _SHORT_RUN * (vertices < LARGE)
    # A chunk starts anew in each round of what may be a long run, and ends it with every V current.
    return Plan(
        first_local=0 if is_chunk else short // max(rows.size, 1),
        break_even=vertices * sweep / (local + _LOCAL_PER_NEIGHBOUR * degree),
        backlog_entries=0 if is_chunk or entries < _LEAST_ENTRIES * vertices else entries,
    )
