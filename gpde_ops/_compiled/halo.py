"""The pairs between V_I and V of a constant stencil, and fields laid out on its padded grid.

A *segment* is a row of four numbers: a first vertex of V_I, counted from 0, a first vertex of V, a
length, and the number of an offset. It stands for that many pairs of successive vertices.
"""

from __future__ import annotations

import numpy as np

from .links import Array
from .runtime import inline, loop

U = (
    np.uint64
)  # An index with no sign needs no check, which would keep a loop from being vectorised.


def runs_of(numbers: Array, longest: int, cut: int) -> Array:
    """Return the first number, the place and the length of each run that counts up by one.

    Negative numbers are left out. A run also ends before the number or the place `cut`.
    """
    is_first = np.r_[
        True, (np.diff(numbers) != 1) | (numbers[:-1] < 0) | (numbers[1:] == cut), True
    ]
    is_first[cut] = True
    ends = np.flatnonzero(is_first)
    long = np.flatnonzero(np.diff(ends) > longest)
    ends = np.unique(
        np.concatenate([ends, *(np.arange(ends[k], ends[k + 1], longest) for k in long)])
    )
    runs = np.column_stack([numbers[ends[:-1]], ends[:-1], np.diff(ends)])
    return runs[runs[:, 0] >= 0]


@loop
def list_segments(runs: Array, shifts: Array, vertices: Array, n: int, segments: Array) -> int:
    """List as many segments as fit, for runs of cells of V_I, and return how many there are."""
    count = 0
    for run in range(len(runs)):
        for j in range(len(shifts)):
            last = -2
            for i in range(runs[run, 2]):
                cell = runs[run, 0] + shifts[j] + i
                vertex = (
                    vertices[cell] if 0 <= cell < len(vertices) and 0 <= vertices[cell] < n else -2
                )
                count += vertex >= 0 and vertex != last + 1
                if vertex >= 0 and count <= len(segments):
                    row = segments[count - 1]
                    if vertex != last + 1:
                        row[0], row[1], row[2], row[3] = runs[run, 1] + i, vertex, 0, j
                    row[2] += 1
                last = vertex
    return count


def _add_along(segments: Array, weights: Array, side: int, source: Array, target: Array) -> None:
    """Add weighted values from V to V_I, or if `side` is 1 from V_I to V."""
    for s in range(len(segments)):
        to, of, weight = U(segments[s, side]), U(segments[s, 1 - side]), weights[segments[s, 3]]
        for i in range(U(segments[s, 2])):
            target[to + i] += weight * source[of + i]


add_along, _added_along = loop(_add_along), inline(_add_along)


def _fill(
    copies: Array,
    segments: Array,
    weights: Array,
    outside: Array,
    shares: Array,
    values: Array,
    cells: Array,
) -> None:
    """Copy a field into cells. One on V alone takes on V_I its sums times `shares`, or stays 0."""
    if len(shares):
        for i in range(len(shares)):
            outside[i] = 0.0
        _added_along(segments, weights, 0, values, outside)
    for run in range(len(copies)):
        vertex, cell, n = U(copies[run, 0]), U(copies[run, 1]), U(len(values))
        if vertex < n:
            for i in range(U(copies[run, 2])):
                cells[cell + i] = values[vertex + i]
        elif len(shares):
            for i in range(U(copies[run, 2])):
                cells[cell + i] = outside[vertex - n + i] * shares[vertex - n + i]


fill, filled = loop(_fill), inline(_fill)
