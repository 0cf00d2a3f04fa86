"""Products with a stencil that vectorise across vertices, so that no lane is wasted.

A field is first copied to *images*: one flattened padded grid for each label, zero off the
vertices. Adjacent vertices then find their neighbours at adjacent cells.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from .links import Array, Links, run_length
from .packs import LANES
from .runtime import inline, loop
from .simd import (
    LINE,
    WIDE,
    first_true,
    keep_rolled,
    like,
    load,
    prefetch,
    some,
    store,
    term,
    transpose,
    where,
    wide,
)

RUN = 256  # Vertices whose sums stay in the first cache.
_SEGMENT = WIDE  # Cells of an image that are marked together as all zero, or not.
_SLAB = 2**18  # Entries of the images that are made at once, so that they stay in the cache.


@inline
def to_rows(columns: Array, rows: Array, x: int, count: int) -> None:
    """Copy values that have a row for each label to the vertices from x on."""
    labels, width = rows.shape[1], columns.shape[1]
    for i in range(0, count, LANES):
        for j in range(0, labels, LANES):
            transpose(columns, j * width + i, labels - j, count - i, rows, (x + i) * labels + j)


@inline
def to_columns(rows: Array, x: int, count: int, columns: Array, at: int) -> None:
    """Copy the values of the vertices from x on to a row for each label, from column `at` on."""
    labels, width = rows.shape[1], columns.shape[1]
    for i in range(0, count, LANES):
        for j in range(0, labels, LANES):
            transpose(
                rows, (x + i) * labels + j, count - i, labels - j, columns, j * width + at + i
            )


@loop
def _to_images(targets: Array, field: Array, images: Array, occupied: Array) -> None:
    """Copy a field. For each pair of labels, `occupied` counts the nonzero segments so far."""
    keep_rolled()
    (labels, size), cell = images.shape, 0
    while cell < size - LANES:
        if cell < len(targets) and 0 <= targets[cell] < len(field):
            x = targets[cell]
            run = run_length(targets, cell, min(len(targets), cell + len(field) - x))
            to_columns(field, x, run, images, cell)
        else:
            known = load(targets, cell, len(targets) - cell, -1)
            run = first_true(where(known >= len(field), like(targets, -1), known) >= 0)
            for j in range(labels):
                store(images, j * size + cell, LANES, like(images, 0))
        cell += run
    for pair in range(len(occupied)):
        first, second = 2 * pair * size, min(2 * pair + 1, labels - 1) * size
        for segment in range(occupied.shape[1] - 1):
            found = False
            for at in range(segment * _SEGMENT, (segment + 1) * _SEGMENT, LANES):
                found |= some(load(images, first + at, LANES, 0) != 0)
                found |= some(load(images, second + at, LANES, 0) != 0)
            occupied[pair, segment + 1] = occupied[pair, segment] + found


def to_images(targets: Array, field: Array) -> tuple[Array, Array]:
    """Return the images of a field on some cells, and the running count of `_to_images`."""
    segments = len(targets) // _SEGMENT + 2  # With room for a whole pack from any cell.
    # The extra pack keeps the rows from sharing their cache sets.
    images = np.empty((field.shape[1], segments * _SEGMENT + LANES), field.dtype)
    occupied = np.zeros(((field.shape[1] + 1) // 2, segments + 1), np.int32)
    _to_images(targets, field, images, occupied)
    return images, occupied


@inline
def _is_occupied(occupied: Array, j: int, cell: int, run: int) -> bool:
    """Return whether label j or the next may be other than zero on a run of cells."""
    first = np.uint64(cell) // np.uint64(_SEGMENT)
    last = np.uint64(cell + run + _SEGMENT - 1) // np.uint64(_SEGMENT)
    counts = occupied[np.uint64(j // 2)]
    return counts[last] > counts[first]


@inline
def _weights(links: Links, k: int, cell: int) -> Any:
    """Return the weights of offset k that the cells from `cell` on own."""
    values, size = links.values, links.values.shape[1]
    if size == 1:
        return wide(values, values[k, 0] * links.factors[k])
    at = k * size + cell
    prefetch(values, at + 2 * WIDE)  # The processor cannot follow so many streams by itself.
    prefetch(values, at + 2 * WIDE + LINE)
    return load(values, at, values.size - at, wide(values, 0)) * links.factors[k]


@inline
def _term(images: Array, at: int, weights: Any, exact: Any, sums: Array) -> Any:
    return term(load(images, at, WIDE, wide(images, 0)), weights, exact, sums)


@loop
def _average(
    links: Links,
    origin: int,
    images: Array,
    occupied: Array,
    exact: tuple[bool, ...],
    live: Array,
    sums: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Set a range of rows of `out`, from images whose first cell is `origin`."""
    keep_rolled()
    (labels, size), x = images.shape, start
    while x < stop:
        cell, run = links.cells[x] - origin, run_length(links.cells, x, min(x + RUN, stop))
        for j in range(0, labels, 2):  # Two labels share each weight that is read.
            count, other = 0, min(j + 1, labels - 1)
            for k in range(links.shifts.size):  # List the offsets that reach more than zeros.
                live[count], shift = k, links.shifts[k]
                count += _is_occupied(occupied, j, cell - shift, run) | _is_occupied(
                    occupied, j, cell + shift, run
                )
            for i in range(0, run, WIDE):
                own = wide(images, links.diagonal[0])
                if links.diagonal.size > 1:
                    own = load(links.diagonal, x + i, run - i, own)
                at, to = j * size + cell + i, other * size + cell + i
                first, second = (
                    _term(images, at, own, exact, sums),
                    _term(images, to, own, exact, sums),
                )
                for n in range(count):
                    k, shift = live[n], links.shifts[live[n]]
                    before = _weights(links, k, origin + cell + i - shift)
                    after = _weights(links, k, origin + cell + i)
                    both = _term(images, at - shift, before, exact, sums)
                    first = first + (both + _term(images, at + shift, after, exact, sums))
                    both = _term(images, to - shift, before, exact, sums)
                    second = second + (both + _term(images, to + shift, after, exact, sums))
                store(sums, j * RUN + i, WIDE, first)
                store(sums, other * RUN + i, WIDE, second)
        to_rows(sums, out, x, run)
        x += run


def _slabs(
    links: Links, fields: Sequence[Array], start: int, stop: int
) -> Iterator[tuple[Any, ...]]:
    """Yield parts of a range of vertices: the first cell, the fields' images, and the two ends."""
    reach = int(links.shifts.max(initial=0))
    # Each also copies `reach` cells on either side.
    slab = max(_SLAB // fields[0].shape[1], 8 * reach, RUN)
    for first in range(start, stop, slab):
        last = min(first + slab, stop)
        origin, end = int(links.cells[first]) - reach, int(links.cells[last - 1]) + reach + 1
        yield origin, *(to_images(links.targets[origin:end], f) for f in fields), first, last


def average(
    links: Links, field: Array, exact: bool, dtype: DTypeLike, out: Array, start: int, stop: int
) -> None:
    """Do what `products.average` does for a range of vertices, with sums of the given dtype."""
    room = np.empty(links.shifts.size, np.uint32), np.empty((field.shape[1], RUN), dtype)
    flag = (True,) * exact  # A tuple's length is part of its type, so no test stays in the loop.
    for origin, images, *part in _slabs(links, [field], start, stop):
        _average(links, origin, *images, flag, *room, out, *part)


def add_pair_products(
    links: Links, left: Array, right: Array, out: Array, start: int, stop: int
) -> None:
    """Do what `products.add_pair_products` does for a range of vertices."""
    for origin, lefts, rights, *part in _slabs(links, [left, right], start, stop):
        _add_pair_products(links, origin, lefts[0], rights[0], out, *part)


@loop
def _add_pair_products(
    links: Links, origin: int, left: Array, right: Array, out: Array, start: int, stop: int
) -> None:
    keep_rolled()
    (labels, size), x, zero = left.shape, start, wide(left, 0)
    while x < stop:
        cell, run = links.cells[x], run_length(links.cells, x, min(x + RUN, stop))
        for k in range(links.shifts.size):
            for i in range(0, run, WIDE):
                at = k * out.shape[1] + cell + i
                prefetch(out, at + RUN)
                prefetch(out, at + RUN + LINE)
                forth, back = load(out, at, run - i, wide(out, 0)), wide(out, 0)
                for j in range(labels):
                    here = j * size + cell - origin + i
                    there = here + links.shifts[k]
                    forth = forth + load(left, here, WIDE, zero) * load(right, there, WIDE, zero)
                    back = back + load(right, here, WIDE, zero) * load(left, there, WIDE, zero)
                store(out, at, run - i, forth + back)
        x += run
