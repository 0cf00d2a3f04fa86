"""One view of stencils and sparse matrices: the list of a vertex's neighbours."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .packs import LANES
from .runtime import inline, loop
from .simd import first_true, like, load, some, store, where

Array = NDArray[Any]


class Links(NamedTuple):
    """A symmetric or antisymmetric two-point function, as a stencil or in CSR form.

    A stencil lives on the flattened cells of a padded grid. It stores the value of the pair
    ``(cell, cell + shifts[k])`` once, as ``factors[k] * values[k, cell]``.
    """

    starts: Array  # CSR: row pointers. Stencil: empty.
    # CSR: columns. Stencil: the vertex in each cell, or -1. A periodic halo repeats vertices.
    targets: Array
    cells: Array  # Stencil: the cell of each vertex.
    shifts: Array
    factors: Array  # CSR: one for all entries.
    values: Array  # CSR: one row of entries. Stencil: one column if constant in space.
    diagonal: Array  # One entry if constant.
    sign: int  # Of the reversed pair.
    interior: int  # Vertices from here on are in V_I.
    vertices: int  # Vertices from here on are left out.
    degree: int  # No vertex has more neighbours.

    def divided(self, unit: float) -> Links:
        """Return these links counted in a unit."""
        return self._replace(factors=self.factors / unit, diagonal=self.diagonal / unit)

    def buffers(self) -> tuple[Array, Array]:
        """Return room for the indices and values that `row` or `rows` lists."""
        size = (self.degree + 1) * (1 if self.starts.size else LANES)
        return np.empty(size, np.int32), np.empty(size, self.values.dtype)


@inline
def neighbours(links: Links, x: int, index: Array, value: Array) -> int:
    """List the neighbours of `x` and their values, and return how many there are."""
    limit = links.vertices if x < links.interior else links.interior  # No pair within V_I.
    count = 0
    if links.starts.size:
        for entry in range(links.starts[x], links.starts[x + 1]):
            index[count], value[count] = (
                links.targets[entry],
                links.factors[0] * links.values[0, entry],
            )
            count += links.targets[entry] < limit
        return count
    cell, varies = links.cells[x], links.values.shape[1] > 1
    for side in (-1, 1):
        sign = links.factors.dtype.type(links.sign if side < 0 else 1)
        for k in range(links.shifts.size):
            other = np.uint64(cell + side * links.shifts[k])  # Unsigned: one test for both ends.
            if other < np.uint64(links.targets.size) and 0 <= links.targets[other] < limit:
                owner = np.uint64(
                    (other if side < 0 else np.uint64(cell)) if varies else np.uint64(0)
                )
                index[np.uint64(count)] = links.targets[other]
                value[np.uint64(count)] = sign * links.factors[k] * links.values[k, owner]
                count += 1
    return count


@inline
def row(links: Links, x: int, index: Array, value: Array) -> int:
    """List the neighbours of `x`, then `x` itself with the diagonal's value."""
    count = neighbours(links, x, index, value)
    index[count], value[count] = x, links.diagonal[min(x, links.diagonal.size - 1)]
    return count + 1


@inline
def run_length(numbers: Array, first: int, stop: int) -> int:
    """Return how many numbers from index `first` on, and before `stop`, count up by one."""
    for at in range(first + 1, stop, LANES):
        rise = load(numbers, at, stop - at, 0) - load(numbers, at - 1, stop - at, 0)
        if some(rise != 1):
            return at + first_true(rise != 1) - first
    return stop - first


@inline
def rows(links: Links, x: int, stop: int, index: Array, value: Array) -> tuple[int, int, int]:
    """Do what `row` does for a run of vertices of V, which on a stencil share vector operations.

    Entry k of the run's vertex i is at ``k * pitch + i``. Return the run's length, the number of
    entries, and the pitch. A missing neighbour is listed as the vertex itself, with value 0.
    """
    if links.starts.size:
        return 1, row(links, x, index, value), 1
    cell, run, at = links.cells[x], run_length(links.cells, x, min(x + LANES, stop)), 0
    own, width = load(links.targets, cell, run, 0), links.values.shape[1]
    for side in (-1, 1):
        for k in range(links.shifts.size):
            other = cell + side * links.shifts[k]
            target = load(links.targets, other, run, 0)
            target = where(target >= links.vertices, like(links.targets, -1), target)
            values = like(value, links.values[k, 0])
            if width > 1:
                values = load(links.values, k * width + min(cell, other), run, 0)
            store(index, at, LANES, where(target >= 0, target, own))
            store(value, at, LANES, where(target >= 0, values * links.factors[k], 0))
            at += LANES
    store(index, at, LANES, own)
    for i in range(run):
        value[at + i] = links.diagonal[min(x + i, links.diagonal.size - 1)]
    return run, at // LANES + 1, LANES


@loop
def _count_neighbours(links: Links, index: Array, value: Array, counts: Array) -> None:
    """Count the neighbours of each vertex."""
    for x in range(counts.size):
        counts[x] = neighbours(links, x, index, value)


@loop
def _list_neighbours(
    links: Links,
    index: Array,
    value: Array,
    first: int,
    starts: Array,
    targets: Array,
    values: Array,
) -> None:
    """Write the rows from vertex `first` on in CSR form, given their row pointers."""
    for i in range(starts.size - 1):
        for k in range(neighbours(links, first + i, index, value)):
            targets[starts[i] + k], values[starts[i] + k] = index[k], value[k]


@loop
def _mark_runs(
    links: Links, index: Array, value: Array, last_index: Array, last_value: Array, is_first: Array
) -> None:
    last_count = -1
    for x in range(is_first.size):
        count = neighbours(links, x, index, value)
        differs = count != last_count
        for k in range(count):
            differs |= (index[k] != last_index[k] + 1) | (value[k] != last_value[k])
            last_index[k], last_value[k] = index[k], value[k]
        is_first[x], last_count = differs, count


def run_starts(links: Links) -> Array:
    """Return where each run of vertices begins, and where the last one ends.

    Within a run, a vertex has the values of the one before, and the successors of its neighbours.
    """
    is_first = np.ones(links.vertices + 1, bool)
    _mark_runs(links, *links.buffers(), *links.buffers(), is_first[:-1])
    return np.flatnonzero(is_first)


def row_starts(links: Links) -> Array:
    """Return the row pointers of the links' CSR form."""
    starts = np.zeros(links.vertices + 1, np.int64)
    _count_neighbours(links, *links.buffers(), starts[1:])
    return np.cumsum(starts, out=starts)


def as_csr(links: Links, starts: Array | None = None, first: int = 0) -> sp.csr_array:
    """Return the rows from vertex `first` on, with no diagonal. `starts` are `row_starts`."""
    starts = (row_starts(links) if starts is None else starts)[first:]
    starts = starts - starts[0]
    targets, values = np.empty(starts[-1], np.int64), np.empty(starts[-1])
    _list_neighbours(links, *links.buffers(), first, starts, targets, values)
    return sp.csr_array((values, targets, starts), shape=(len(starts) - 1, links.vertices))
