"""One view of stencils and sparse matrices: the list of a vertex's neighbours."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .runtime import inline, loop

Array = NDArray[Any]


class Links(NamedTuple):
    """A symmetric or antisymmetric two-point function, as a stencil or in CSR form.

    A stencil lives on the flattened cells of a padded grid. It stores the value of the pair
    ``(cell, cell + shifts[k])`` once, as ``factors[k] * values[k, cell]``.
    """

    starts: Array  # CSR: row pointers. Stencil: empty.
    targets: Array  # CSR: columns. Stencil: the vertex in each cell, or -1.
    cells: Array  # Stencil: the cell of each vertex.
    shifts: Array
    factors: Array  # CSR: one for all entries.
    values: Array  # CSR: one row of entries. Stencil: one column if constant in space.
    diagonal: Array  # One entry if constant.
    sign: int  # Of the reversed pair.
    interior: int  # Vertices from here on are in V_I.
    vertices: int  # Vertices from here on are left out.
    degree: int  # No vertex has more neighbours.

    def buffers(self) -> tuple[Array, Array]:
        """Return room for the indices and values of one vertex's neighbours and itself."""
        return np.empty(self.degree + 1, np.int64), np.empty(self.degree + 1, self.values.dtype)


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


@loop
def count_neighbours(links: Links, index: Array, value: Array, counts: Array) -> None:
    """Count the neighbours of each vertex."""
    for x in range(counts.size):
        counts[x] = neighbours(links, x, index, value)


@loop
def list_neighbours(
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
