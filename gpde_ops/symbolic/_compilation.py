"""Turns sums over neighbours into one Numba loop, which stores no pair.

The source names only its own variables. All numbers and arrays are its arguments, so no text of the
user's is in it, and other values need no new compile.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from .._compiled.formulas import compiled
from .._compiled.halo import fill, runs_of
from .._compiled.runtime import in_threads, threads_for
from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import HaloMeans, StencilKernel
from ._expression import FUNCTIONS, NUMBER, PAIRS, Expression, is_pointwise, leaves, node, ordered

_RUN = 512  # Cells that a stencil's loop takes together. Their sums then stay in the first cache.
_STAGGER = 24  # Keeps the rows of the sums from sharing their places in that cache.
_NO_HALO = np.empty((0, 4), np.int32), np.empty(0), np.empty(0)
_WORK = 0.2  # Of an element operation, for each pair and node of a formula in vector registers.
_CODE = {
    **{name: f"math.{name.replace('arc', 'a')}({{0}})" for name in FUNCTIONS},
    "negative": "-{0}",
    "divide": "{0} / {1}",
    "power": "{0} ** {1}",
    "absolute": "abs({0})",
    "floor": "np.floor({0})",
    "arctan2": "math.atan2({0}, {1})",
    "sign": "1.0 if {0} > 0 else -1.0 if {0} < 0 else {0}",
    "maximum": "{0} if ({0} > {1}) | ({0} != {0}) else {1}",
    "minimum": "{0} if ({0} < {1}) | ({0} != {0}) else {1}",
    "where": "{1} if {0} != 0 else {2}",
    "less": "1.0 if {0} < {1} else 0.0",
    "less_equal": "1.0 if {0} <= {1} else 0.0",
    "equal": "1.0 if {0} == {1} else 0.0",
    "frozen": "{0}",
}
# Each run of cells goes through the offsets one by one, so the innermost loop is vectorised.
# With a step, the outputs times it are added to `out`, for so many Euler steps in one call.
_STENCIL = """
def sweep(first, stop, out, step, repeats, fills, work, bins, runs, shifts, kinds, thetas,
          copies, segments, weights, outside, {arguments}):
  for _ in range(repeats):
    if fills:
        {fills}
    for run in range(first, stop):
        cell, vertex, count, least = runs[run, 0], U(runs[run, 1]), runs[run, 2], runs[run, 3]
        for m in range({sums}):
            for i in range(U(count)):
                work[m, i] = 0.0
        for j in range(shifts.size):
            other = cell + shifts[j]
            k, owner, low = j % len(thetas), U(min(cell, other)), max(0, -other)
            {tables}
            for i in range(U(low), U(max(low, min(count, kinds.size - other)))):
                here, there = U(cell) + i, U(other) + i
                {pairs}
        for i in range(U(count)):
            x = vertex + i
            {vertices}
        for m in range(len(out)):
            for i in range(U(count)):
                value = work[{sums} + m, i]
                out[m, vertex + i] = out[m, vertex + i] + step * value if step else value
"""
_LIST = """
def sweep(first, stop, out, starts, targets, {arguments}):
    for x in range(U(first), U(stop)):
        here = x
        {tables}
        for pair in range(U(starts[x]), U(starts[x + U(1)])):
            there = U(targets[pair])
            {pairs}
        {vertices}
"""


class _Code:
    """Lines that compute nodes, each into a variable of its own."""

    def __init__(
        self, is_operand: Callable[[Expression], bool], read: Callable[[Expression], str]
    ) -> None:
        self.lines: list[str] = []
        self._names: dict[Expression, str] = {}
        self._is_operand, self._read = is_operand, read

    def name(self, root: Expression, prefix: str) -> str:
        for e in ordered([root], lambda e: not self._is_operand(e)):
            if e not in self._names and (e is root or e.kind != "number"):
                code = self._read(e) if self._is_operand(e) else self._computed(e)
                self._names[e] = f"{prefix}{len(self._names)}"
                self.lines.append(f"{self._names[e]} = {code}")
        return self._names[root]

    def _computed(self, e: Expression) -> str:
        exponent = e.parts[-1].data if e.kind == "power" and e.parts[-1].kind == "number" else None
        if exponent in range(2, 65):
            return f"{self._names[e.parts[0]]} ** {exponent}"
        parts = [
            self._read(part) if part.kind == "number" else self._names[part] for part in e.parts
        ]
        sign = {"add": " + ", "multiply": " * "}.get(e.kind)
        return sign.join(parts) if sign else _CODE[e.kind].format(*parts)


def fits_stencil(sums: list[Expression]) -> bool:
    """Return whether all that some sums read on pairs depends only on the offset, or is Θ."""
    kernel = sums[0].data.kernel
    kinds = {
        (e.parts[0] if e.kind == "turned" else e).kind
        for s in sums
        for e in leaves(s.parts[0])
        if e.rank == PAIRS
    }
    return (
        isinstance(kernel, StencilKernel)
        and bool(len(kernel.offsets))
        and kinds <= {"x", "y", "alpha", "theta", "bond", "offsets"}
        and not ("bond" in kinds and kernel.grid.uneven_dims())
    )


class Sweep:
    """Computes `sums` over the same rows, and from them the pointwise `outputs`.

    What `is_known` changes less often than the sums do, and is computed before.

    Attributes
    ----------
    operands : list of Expression
        What it must be called with. A "cells" node asks for `spreader`, and a "table" for `tabled`.
    """

    def __init__(
        self,
        sums: list[Expression],
        outputs: list[Expression],
        is_known: Callable[[Expression], bool],
    ) -> None:
        (self._kernel, self._size), self.operands = sums[0].data, list[Expression]()
        kernel, self.is_stencil, self._is_known = self._kernel, fits_stencil(sums), is_known
        self._sums, self._outputs, self._tables = sums, outputs, list[str]()
        self._filled: dict[Expression, int] = {}
        self._fills: list[str] = []
        self._own: list[Array] = []  # The shares and the cells of each field that the loop fills.
        self._halo = _NO_HALO
        pairs = _Code(lambda e: e.rank < PAIRS or not is_pointwise(e), self._on_pair)
        is_masked = self.is_stencil and (self._size > kernel.n_interior or kernel.enclosure)
        for m, e in enumerate(sums):
            value = pairs.name(e.parts[0], "p")
            value = f"{value} if kinds[there] >= least else 0.0" if is_masked else value
            into = f"bins[{sum(b.kind == e.kind for b in sums[:m])}, j, i]"
            pairs.lines.append(f"{into if e.kind == 'by_offset' else self._sum(m)} += {value}")
            self._tables += [f"s{m} = 0.0"] * (not self.is_stencil)
        vertices = _Code(lambda e: not (is_pointwise(e) and e.rank) or is_known(e), self._at_vertex)
        for m, value in enumerate([vertices.name(e, "v") for e in outputs]):
            into = f"work[{len(sums) + m}, i]" if self.is_stencil else f"out[{m}, x]"
            vertices.lines.append(f"{into} = {value}")
        names = [f"b{k}" for k in range(len(self._own))] + [
            f"a{k}" for k in range(len(self.operands))
        ]
        lines = {
            "fills": self._fills,
            "tables": self._tables,
            "pairs": pairs.lines,
            "vertices": vertices.lines,
        }
        source = (_STENCIL if self.is_stencil else _LIST).format(
            arguments=", ".join(names),
            sums=len(sums),
            **{part: "; ".join(own) or "pass" for part, own in lines.items()},
        )
        self._loop, self._binned = compiled(source), sum(e.kind == "by_offset" for e in sums)
        if self.is_stencil:
            cells = _cells(kernel)
            runs = cells.runs[: np.searchsorted(cells.runs[:, 1], self._size)]
            thetas = np.require(kernel.thetas, float, ["C", "W"])
            self._graph = (
                runs,
                cells.shifts,
                cells.kinds,
                thetas,
                cells.copies,
                *self._halo,
                *self._own,
            )
            self._items, count = len(runs), self._size * len(cells.shifts)
        else:
            links = kernel.links("alpha", closure=True)
            targets = (
                kernel.edges[1].astype(np.int32)
                if isinstance(kernel, StencilKernel)
                else links.targets
            )
            self._graph, self._items, count = (
                (kernel.edge_starts, targets),
                self._size,
                4 * len(targets),
            )
        self._work = _WORK * count * len(pairs.lines)

    def __call__(self, *operands: Any) -> Sequence[Array]:
        """Return the outputs, and then the sums by offset."""
        return self.into(np.empty((len(self._outputs), self._size)), operands)

    def into(self, out: Array, operands: Sequence[Any], step: float = 0.0, repeats: int = 1) -> Any:
        """Write the outputs, or on a stencil add them times a step, so many times."""

        def task(first: int, stop: int, repeats: int = 1, fills: bool = False) -> Any:
            if not self.is_stencil:
                return self._loop(first, stop, out, *self._graph, *operands)
            room = np.empty((size := (len(self._sums) + len(out)) * (_RUN + _STAGGER)) + 8)
            skip = -room.ctypes.data % 64 // 8  # A store across two cache lines is slow.
            work = room[skip : skip + size].reshape(-1, _RUN + _STAGGER)
            bins = np.zeros((self._binned, len(self._graph[1]), _RUN))
            self._loop(first, stop, out, step, repeats, fills, work, bins, *self._graph, *operands)
            return bins

        if threads_for(self._work) == 1:
            parts = [task(0, self._items, repeats, True)]
        else:
            for _ in range(repeats):
                task(0, 0, 1, True)
                parts = in_threads(task, self._items, self._work)
        return [*out, *np.sum(parts, axis=(0, 3))] if self._binned else out

    def _sum(self, m: int) -> str:
        return f"work[{m}, i]" if self.is_stencil else f"s{m}"

    def _argument(self, e: Expression) -> str:
        places = {operand: place for place, operand in enumerate(self.operands)}
        self.operands += [e] * (e not in places)
        return f"a{places.get(e, len(places))}"

    def _on_cells(self, e: Expression) -> str:
        """Return the name of a field on the padded grid. The loop itself extends one from V."""
        if self._is_known(e):
            return self._argument(node("cells", e, data=self._kernel))
        if e not in self._filled:
            values, shares = e, np.empty(0)
            if e.kind == "map" and (wall := e.data.wall) and wall.kernel is self._kernel:
                if isinstance(means := wall.values.mixing, HaloMeans):
                    shares, self._halo = (
                        means.shares,
                        (means.segments, means.weights, 0 * means.shares),
                    )
                values = e.parts[0] if len(shares) or not wall.insulation else e
            k = self._filled[e] = len(self._own)
            self._own += shares, np.zeros(self._kernel.padding.size)
            self._fills.append(
                f"fill(copies, segments, weights, outside, b{k}, {self._argument(values)}, "
                f"b{k + 1})"
            )
        return f"b{self._filled[e] + 1}"

    def _on_pair(self, e: Expression) -> str:
        if not e.rank:
            return self._argument(e)
        if e.kind in ("x", "y"):
            values = (self._on_cells if self.is_stencil else self._argument)(e.parts[0])
            return f"{values}[{'here' if e.kind == 'x' else 'there'}]"
        if not self.is_stencil:
            return f"{self._argument(e)}[pair]"
        if e.kind == "theta" and self._kernel.thetas.shape[1] > 1:
            return "thetas[k, owner + i]"
        given, axis = (
            (e.parts[0] if e.kind == "turned" else e).parts,
            e.data[1] if e.kind == "bond" else 0,
        )
        table = self._argument(
            node("table", *given, data=(self._kernel, e.kind, axis), rank=NUMBER)
        )
        self._tables.append(f"t{table} = {table}[j]")
        return f"t{table}"

    def _at_vertex(self, e: Expression) -> str:
        if (m := {own: m for m, own in enumerate(self._sums)}.get(e)) is not None:
            return self._sum(m)
        return self._argument(e) + "[x]" * bool(e.rank)


class _Cells(NamedTuple):
    """A stencil on its padded grid, whose cells are of the kinds 2 in V, 1 in V_I, and else 0."""

    runs: Array  # A cell, its vertex, a length, and the least kind that their neighbours have.
    copies: Array  # The runs of vertices that fill the cells, a periodic halo too.
    shifts: Array
    kinds: Array


_known_cells: WeakKeyDictionary[Kernel, _Cells] = WeakKeyDictionary()


def _cells(kernel: StencilKernel) -> _Cells:
    if kernel not in _known_cells:
        links, n = kernel.links("alpha", closure=True), kernel.n_interior
        runs = runs_of(links.cells, _RUN, n)
        kinds = (links.targets >= 0).astype(np.uint8) * (2 - (links.targets >= n).astype(np.uint8))
        copies, shifts = runs_of(links.targets, kinds.size, n), np.r_[-links.shifts, links.shifts]
        _known_cells[kernel] = _Cells(np.c_[runs, 1 + (runs[:, 1] >= n)], copies, shifts, kinds)
    return _known_cells[kernel]


def spreader(kernel: StencilKernel) -> Callable[[Array], Array]:
    """Return what copies a field on V̄ into one array over the padded grid."""
    cells = _cells(kernel)
    padded = np.zeros(cells.kinds.size)
    return lambda values: fill(cells.copies, *_NO_HALO, np.empty(0), values, padded) or padded


def tabled(kernel: StencilKernel, kind: str, axis: int, given: Any = None) -> Array:
    """Return the value of an atom for each offset, in the order of `offset_numbers`."""
    if kind in ("offsets", "turned"):
        return np.roll(given, len(kernel.offsets) * (kind == "turned"))
    if kind == "theta":
        return np.tile(kernel.thetas[:, 0], 2).astype(float)
    steps = kernel.grid.positions(np.outer([0, 1], kernel.grid.shape))
    half = (
        kernel.alphas
        if kind == "alpha"
        else kernel.offsets[:, axis] * np.diff(steps[:, axis]) / kernel.grid.shape[axis]
    )
    return np.r_[-half, half].astype(float)
