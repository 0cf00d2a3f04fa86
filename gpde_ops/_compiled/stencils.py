"""Products with a stencil that vectorise across vertices, so that no lane is wasted.

A field is first copied to *images*: one flattened padded grid for each label, zero off the
vertices. Eight adjacent vertices then find their neighbours at eight adjacent cells.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from .links import Array, Links, run_length
from .runtime import inline, loop
from .simd import LANES, like, load, some, store, term

RUN = 256  # Vertices whose sums stay in the first cache.
_SEGMENT = 4 * LANES  # Cells of an image that are marked together as all zero, or not.
_SLAB = 2**18  # Entries of the images that are made at once, so that they stay in the cache.


@inline
def to_rows(columns: Array, rows: Array, x: int, count: int) -> None:
    """Copy values that have a row for each label to the vertices from x on."""
    for j in range(np.uint64(rows.shape[1])):
        for i in range(np.uint64(count)):
            rows[np.uint64(x) + i, j] = columns[j, i]


@loop
def _to_images(targets: Array, field: Array, images: Array, occupied: Array) -> None:
    """Copy a field. `occupied` counts for each label the segments so far that are not all zero."""
    labels, size = images.shape
    for segment in range(occupied.shape[1] - 1):
        first = segment * _SEGMENT
        for j in range(labels):
            for at in range(j * size + first, j * size + first + _SEGMENT, LANES):
                store(images, at, LANES, like(images, 0))
        for cell in range(np.uint64(first), np.uint64(min(first + _SEGMENT, len(targets)))):
            if np.uint64(targets[cell]) < np.uint64(len(field)):
                for j in range(np.uint64(labels)):
                    images[j, cell] = field[np.uint64(targets[cell]), j]
    for j in range(labels):
        for segment in range(occupied.shape[1] - 1):
            first, found = j * size + segment * _SEGMENT, False
            for at in range(first, first + _SEGMENT, LANES):
                found |= some(load(images, at, LANES, 0) != 0)
            occupied[j, segment + 1] = occupied[j, segment] + found


def to_images(targets: Array, field: Array) -> tuple[Array, Array]:
    """Return the images of a field on some cells, and the running count of `_to_images`."""
    segments = len(targets) // _SEGMENT + 2  # With room for a whole pack from any cell.
    # The extra pack keeps the rows from sharing their cache sets.
    images = np.empty((field.shape[1], segments * _SEGMENT + LANES), field.dtype)
    occupied = np.zeros((field.shape[1], segments + 1), np.int32)
    _to_images(targets, field, images, occupied)
    return images, occupied


@inline
def _is_occupied(occupied: Array, j: int, cell: int, run: int) -> bool:
    first = np.uint64(cell) // np.uint64(_SEGMENT)
    last = np.uint64(cell + run + _SEGMENT - 1) // np.uint64(_SEGMENT)
    return occupied[np.uint64(j), last] > occupied[np.uint64(j), first]


@inline
def _stage(links: Links, k: int, owner: int, run: int, weights: Array, at: int) -> None:
    """Copy the weights of offset k that the cells from `owner` on own."""
    width, factor = links.values.shape[1], links.factors[k]
    for i in range(0, run, LANES):
        if width > 1:
            values = load(links.values, k * width + owner + i, run - i, 0)
        else:
            values = like(weights, links.values[k, 0])
        store(weights, at + i, LANES, values * factor)


@loop
def _average(
    links: Links,
    origin: int,
    images: Array,
    occupied: Array,
    exact: tuple[bool, ...],
    weights: Array,
    sums: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    """Set a range of rows of `out`, from images whose first cell is `origin`."""
    (labels, size), x = images.shape, start
    while x < stop:
        cell, run = links.cells[x] - origin, run_length(links, x, min(x + RUN, stop))
        for i in range(0, run, LANES):
            own = like(images, links.diagonal[0])
            if links.diagonal.size > 1:
                own = load(links.diagonal, x + i, run - i, 0)
            for j in range(labels):
                values = load(images, j * size + cell + i, LANES, 0)
                store(sums, j * RUN + i, LANES, term(values, own, exact, sums))
        for k in range(links.shifts.size):  # One offset at a time, so that memory is read in order.
            shift = links.shifts[k]
            _stage(links, k, origin + cell - shift, run, weights, 0)
            _stage(links, k, origin + cell, run, weights, RUN)
            for j in range(labels):
                if not _is_occupied(occupied, j, cell - shift, run) | _is_occupied(
                    occupied, j, cell + shift, run
                ):
                    continue
                for i in range(0, run, LANES):
                    at, to = j * size + cell + i, j * RUN + i
                    before = load(images, at - shift, LANES, 0)
                    after = load(images, at + shift, LANES, 0)
                    both = term(before, load(weights, i, LANES, 0), exact, sums)
                    both = both + term(after, load(weights, RUN + i, LANES, 0), exact, sums)
                    store(sums, to, LANES, load(sums, to, LANES, 0) + both)
        to_rows(sums, out, x, run)
        x += run


def average(
    links: Links, field: Array, exact: bool, dtype: DTypeLike, out: Array, start: int, stop: int
) -> None:
    """Do what `products.average` does for a range of vertices, with sums of the given dtype."""
    reach, labels = int(links.shifts.max(initial=0)), field.shape[1]
    room = np.empty((2, RUN), links.values.dtype), np.empty((labels, RUN), dtype)
    slab = max(_SLAB // labels, 8 * reach, RUN)  # Each also copies `reach` cells on either side.
    flag = (True,) * exact  # A tuple's length is part of its type, so no test stays in the loop.
    for first in range(start, stop, slab):
        last = min(first + slab, stop)
        origin, end = int(links.cells[first]) - reach, int(links.cells[last - 1]) + reach + 1
        images = to_images(links.targets[origin:end], field)
        _average(links, origin, *images, flag, *room, out, first, last)


@loop
def add_pair_products(
    links: Links, left: Array, right: Array, out: Array, start: int, stop: int
) -> None:
    """Do what `products.add_pair_products` does for a range of vertices, given as images."""
    (labels, size), x = left.shape, start
    while x < stop:
        cell, run = links.cells[x], run_length(links, x, min(x + RUN, stop))
        for k in range(links.shifts.size):
            shift = links.shifts[k]
            for i in range(0, run, LANES):
                at = k * out.shape[1] + cell + i
                forth, back = load(out, at, run - i, 0), like(out, 0)
                for j in range(labels):
                    here = j * size + cell + i
                    forth = forth + load(left, here, LANES, 0) * load(right, here + shift, LANES, 0)
                    back = back + load(right, here, LANES, 0) * load(left, here + shift, LANES, 0)
                store(out, at, run - i, forth + back)
        x += run
