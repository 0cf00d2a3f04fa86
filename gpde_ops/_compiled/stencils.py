"""Products with a stencil that vectorise across vertices, so that few labels waste no lanes.

A field is first copied to *images*: one flattened padded grid for each label, zero off the
vertices. Eight adjacent vertices then find their neighbours at eight adjacent cells.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from .links import Array, Links, run_length
from .runtime import in_threads, inline, loop
from .simd import LANES, like, load, store, term

RUN = 256  # Vertices whose sums stay in the first cache.


@loop
def _to_images(targets: Array, field: Array, images: Array, start: int, stop: int) -> None:
    for cell in range(np.uint64(start), np.uint64(stop)):
        if 0 <= targets[cell] < len(field):
            for j in range(np.uint64(field.shape[1])):
                images[j, cell] = field[np.uint64(targets[cell]), j]


def to_images(links: Links, field: Array) -> Array:
    """Return a field of shape (vertices, labels) as images."""
    # With room for a whole pack from any cell, and rows that do not share their cache sets.
    images = np.zeros((field.shape[1], (len(links.targets) + LANES) | LANES), field.dtype)
    in_threads(partial(_to_images, links.targets, field, images), len(links.targets), field.size)
    return images


@inline
def _weights(links: Links, k: int, owner: int) -> Array:
    """Return the weights of offset k that the cells from `owner` on own."""
    width = links.values.shape[1]
    if width == 1:
        return like(links.values, links.values[k, 0]) * links.factors[k]
    at = k * width + owner
    return load(links.values, at, links.values.size - at, 0) * links.factors[k]


@loop
def average(
    links: Links, images: Array, exact: bool, sums: Array, out: Array, start: int, stop: int
) -> None:
    """Do what `products.average` does for a range of vertices. `sums` has a `RUN` a label."""
    (labels, size), x = images.shape, start
    while x < stop:
        cell, run = links.cells[x], run_length(links, x, min(x + RUN, stop))
        for i in range(0, run, LANES):
            own = like(images, links.diagonal[0])
            if links.diagonal.size > 1:
                own = load(links.diagonal, x + i, run - i, 0)
            for j in range(labels):
                values = load(images, j * size + cell + i, LANES, 0)
                store(sums, j * RUN + i, LANES, term(values, own, exact, sums))
        for k in range(links.shifts.size):  # One offset at a time, so that memory is read in order.
            shift = links.shifts[k]
            for j in range(labels):
                for i in range(0, run, LANES):
                    at = j * size + cell + i
                    before = term(
                        load(images, at - shift, LANES, 0),
                        _weights(links, k, cell + i - shift),
                        exact,
                        sums,
                    )
                    after = term(
                        load(images, at + shift, LANES, 0),
                        _weights(links, k, cell + i),
                        exact,
                        sums,
                    )
                    store(
                        sums,
                        j * RUN + i,
                        LANES,
                        load(sums, j * RUN + i, LANES, 0) + (before + after),
                    )
        for j in range(np.uint64(labels)):
            for i in range(np.uint64(run)):
                out[np.uint64(x) + i, j] = sums[j, i]
        x += run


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
