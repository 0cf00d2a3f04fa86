"""Runs bound formulas, and computes again only what has changed since the last run."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import Any

import numpy as np

from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import HaloMeans
from ._bound import FIXED, MOVING, SEED, STATE, Input
from ._compilation import Sweep, fits_stencil, spreader, tabled
from ._derivatives import dependents
from ._expression import PAIRS, Expression, fold, is_pointwise, node, ordered
from ._values import valuer

ENGINES = "numba", "numpy"
_SUMS = "row_sum", "by_offset"


class Program:
    """Computes some `outputs` in stages: compiled sweeps, numerical operators, and NumPy.

    `inputs` holds the value of each input that is not of the level STATE or SEED.
    """

    def __init__(self, outputs: list[Expression], inputs: Inputs, engine: str) -> None:
        self._inputs, self._slots, self._places = inputs, list[Any](), dict[Expression, int]()
        self._stages: list[list[tuple[Callable[..., Any], list[int], int]]] = [[], [], [], []]
        self._levels, self._nesting = dict[Expression, int](), dict[Expression, int]()
        self._groups: dict[Expression, list[Expression]] = {}
        self._seen: tuple[Any, ...] = (None,) * 4
        self._given: list[Any] = [(), (), (), ()]
        groups, nodes = defaultdict[Any, list[Expression]](list), ordered(outputs)
        for e in nodes:
            nesting = max((self._nesting[p] for p in e.parts), default=0)
            self._nesting[e] = nesting + (e.kind in _SUMS)
            if engine == "numba" and (
                e.kind == "row_sum" or (e.kind in _SUMS and fits_stencil([e]))
            ):
                # Sums that are nested equally deeply do not need each other.
                self._groups[e] = groups[e.data, self._level(e), nesting, fits_stencil([e])]
                self._groups[e].append(e)
        self._users = Counter([*outputs, *(part for e in nodes for part in e.parts)])
        self._whole = self._fuse(outputs, nodes)
        self._results = [self._place(e) for e in outputs]
        self._is_new = [
            self._level(e) >= STATE and bool(e.parts) and (e.kind != "map" or self._in_place(e))
            for e in outputs
        ]

    def __call__(self, time: float, state: Any = (), seeds: Sequence[Any] = ()) -> Sequence[Any]:
        """Return the outputs. The arrays of a `state` that is passed again must be unchanged."""
        inputs, slots, seen = self._inputs, self._slots, self._seen
        first = (
            FIXED
            if inputs.edition != seen[0]
            else MOVING
            if time != seen[1]
            else STATE
            if state is not seen[2]
            else SEED
        )
        self._seen, self._given[STATE:] = (None,) * 4, (state, seeds)  # In case a stage fails.
        if first <= MOVING and inputs.moving:
            inputs.advance(time)
        for stages in self._stages[first:]:
            for function, places, target in stages:
                slots[target] = function(*[slots[place] for place in places])
        self._seen = inputs.edition, time, state
        return [slots[place] for place in self._results]

    def rows(self, size: int, *arguments: Any) -> Array:
        """Return outputs that are fields as the columns of a new array."""
        found = self(*arguments)
        if self._whole is not None:
            return self._slots[self._whole].T
        if len(found) == 1 and self._is_new[0] and np.ndim(found[0]):
            return found[0][:, None]
        rows = np.empty((size, len(found)), order="F")
        for own, values in zip(rows.T, found, strict=True):
            own[:] = values
        return rows

    @cached_property
    def _stepper(self) -> tuple[Sweep, list[int]] | None:
        """The sweep and its operands, if it alone leads from a state to all outputs."""
        state = [e for e in self._places if self._level(e) == STATE]
        if self._whole is None or any(e.parts and self._places[e] < self._whole for e in state):
            return None
        sweep, places, _ = next(stage for stage in self._stages[STATE] if stage[2] == self._whole)
        return (sweep, places) if isinstance(sweep, Sweep) and sweep.is_stencil else None

    def euler(self, rows: Array, time: float, step: float, count: int) -> Array | None:
        """Take Euler steps with the outputs as rates in one loop, or return None if it cannot."""
        if self._stepper is None:
            return None
        (sweep, places), state = self._stepper, np.array(rows.T, float, order="C")
        state += step * np.asarray(self.rows(len(rows), time, state)).T
        if count > 1:  # The operands are now those of this state, which changes in place.
            sweep.into(state, [self._slots[place] for place in places], step, count - 1)
        return state.T

    def _level(self, e: Expression) -> int:
        def rule(e: Expression, *levels: int) -> int:
            return e.data.level if e.kind == "input" else max(levels, default=FIXED)

        return self._levels[e] if e in self._levels else fold(e, rule, self._levels)

    def _stage(self, level: int, function: Callable[..., Any], places: list[int]) -> int:
        self._stages[level].append((function, places, len(self._slots)))
        self._slots.append(None)
        return len(self._slots) - 1

    def _fuse(self, outputs: list[Expression], nodes: list[Expression]) -> int | None:
        """Let the last sweep finish the outputs. Return its slot if it gives just all of them."""
        needed = set(ordered(p for e in nodes if not is_pointwise(e) for p in e.parts))
        level = max(map(self._level, outputs), default=FIXED)
        for sums in self._groups.values():
            if (
                self._level(sums[0]) == level
                and needed.isdisjoint(sums)
                and all(e.kind == "row_sum" for e in sums)
            ):
                users = dependents(outputs, sums)
                whole = self._sweep(sums, own := [e for e in outputs if e in users])
                return whole if len(own) == len(outputs) and level >= STATE else None
        return None

    def _sweep(self, sums: list[Expression], outputs: list[Expression]) -> int:
        level = self._level(sums[0])
        sweep = Sweep(sums, outputs, lambda e: self._level(e) < level)
        whole = self._stage(level, sweep, [self._place(e) for e in sweep.operands])
        for row, e in enumerate([*outputs, *(e for e in sums if e.kind == "by_offset")]):
            self._places[e] = self._stage(level, itemgetter(row), [whole])
        return whole

    def _place(self, e: Expression) -> int:
        """Return the slot that holds a node's value, after adding the stages that it needs."""
        if e in self._groups and e not in self._places:
            self._sweep(sums := self._groups[e], [e for e in sums if e.kind == "row_sum"])
        if e not in self._places:
            function, operands = self._function(e)
            self._places[e] = self._stage(self._level(e), function, [*map(self._place, operands)])
        return self._places[e]

    def _in_place(self, e: Expression) -> bool:
        """Return whether a node hands back what a sum has on V_I, and is that sum's only user."""
        if e.kind != "map" or not e.data.wall or e.parts[0].kind != "row_sum":
            return False
        is_back = e.data.gives[0] < e.data.takes[0] and self._users[e.parts[0]] == 1
        return is_back and isinstance(e.data.wall.values.mixing, HaloMeans)

    def _function(self, e: Expression) -> tuple[Callable[..., Any], Sequence[Expression]]:
        if e.kind == "input":
            (level, number, _), given, values = e.data, self._given, self._inputs.values
            return (lambda: given[level][number]) if level >= STATE else (lambda: values[e]), ()
        if e.kind in ("cells", "table"):
            return spreader(e.data) if e.kind == "cells" else partial(tabled, *e.data), e.parts
        if self._in_place(e):
            n, means = e.data.gives[0], e.data.wall.values.mixing
            return (lambda sums: means.add_shared(sums[n:], sums[:n])), e.parts
        if not is_pointwise(e) and e.kind not in _SUMS:
            return valuer(e), e.parts

        def enters(part: Expression) -> bool:
            """Say which nodes are computed in this stage, so that none of them is kept."""
            is_own = (
                is_pointwise(part) and self._level(part) == self._level(e)
            ) or part.rank == PAIRS
            return part is e or (
                is_own and part.kind not in ("input", "map") and part not in self._places
            )

        nodes = ordered([e], enters)
        operands, inner = [n for n in nodes if not enters(n)], [n for n in nodes if enters(n)]
        places = {n: place for place, n in enumerate(operands + inner)}
        last = {places[part]: n for n in inner for part in n.parts}
        steps = [
            (valuer(n), [places[p] for p in n.parts], [k for k in last if last[k] is n])
            for n in inner
        ]

        def computed(*arguments: Any) -> Any:
            values = list(arguments)
            for function, parts, spent in steps:
                values.append(function(*[values[place] for place in parts]))
                for place in spent:
                    values[place] = None
            return values[-1]

        return np.errstate(all="ignore")(computed), operands


class Inputs:
    """The values of the inputs that are fixed, or that move with the time."""

    def __init__(self) -> None:
        self.values: dict[Expression, Any] = {}
        self.moving: dict[Expression, Callable[[float], Any]] = {}
        self.edition, self._time = 0, math.nan

    def add(self, value: Any, rank: int, kernel: Kernel | None = None) -> Expression:
        """Return a new input, for a value or for a function of the time that gives it."""
        e = node(
            "input",
            data=Input(MOVING if callable(value) else FIXED, len(self.values), kernel),
            rank=rank,
        )
        if callable(value):
            self.moving[e], self._time, value = value, math.nan, 0
        self.set(e, value)
        return e

    def set(self, e: Expression, value: Any) -> None:
        """Give an input another value."""
        self.values[e], self.edition = np.array(value, float)[()], self.edition + 1

    def advance(self, time: float) -> None:
        """Bring the moving inputs to a time."""
        if time != self._time:
            self._time = math.nan
            self.values.update((e, np.array(at(time), float)[()]) for e, at in self.moving.items())
            self._time = time
