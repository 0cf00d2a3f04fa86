"""Products of links and box windows with fields of shape (vertices, labels).

With ``exact`` set, each term is rounded to a whole number before it is added. The sum is then
the same in any order, which the fast engine relies on.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from . import stencils
from .links import Array, Links, neighbours, rows
from .packs import LANES
from .runtime import in_threads, inline, loop
from .simd import WIDE, like, load, store, term, wide

_BLOCK = 2048  # Cells whose sums stay in the cache.
_SAMPLED = 1024  # Vertices, to find how long the runs of adjacent ones are.
_LONG_RUN = 2 * LANES  # Shorter runs leave many packs half empty.


def _wide(out: Array) -> Any:
    """Return the dtype that holds sums of whole numbers exactly."""
    return out.dtype if out.dtype.kind == "i" else np.float64


@loop
def _average(
    links: Links,
    index: Array,
    weight: Array,
    field: Array,
    exact: bool,
    sums: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    labels, x = field.shape[1], start
    while x < stop:
        run, count, pitch = rows(links, x, stop, index, weight)
        for i in range(run):
            for j in range(0, labels, LANES):
                total = like(sums, 0)
                for k in range(count):
                    at = np.uint64(k * pitch + i)
                    values = load(field, index[at] * labels + j, labels - j, 0)
                    total = total + term(values, weight[at], exact, sums)
                store(out, (x + i) * labels + j, labels - j, total)
        x += run


def across_vertices(links: Links, labels: int) -> bool:
    """Return whether a product fills its packs with adjacent vertices, and not with labels."""
    if links.starts.size:
        return False
    middle = links.cells[links.interior // 2 : links.interior][:_SAMPLED]
    run = len(middle) / (1 + np.count_nonzero(np.diff(middle) != 1))
    return bool(run >= min(labels, _LONG_RUN))


def average(links: Links, field: Array, out: Array, exact: bool = False) -> Array:
    """Set ``out(x) = sum_y w(x, y) field(y)``, the diagonal included."""
    sums, work = _wide(out) if exact else out.dtype, out.size * links.degree
    if across_vertices(links, field.shape[1]):
        in_threads(partial(stencils.average, links, field, exact, sums, out), len(out), work)
    else:
        in_threads(
            lambda *part: _average(
                links, *links.buffers(), field, exact, np.empty(0, sums), out, *part
            ),
            len(out),
            work,
        )
    return out


@loop
def _add_pair_products(
    links: Links, left: Array, right: Array, out: Array, start: int, stop: int
) -> None:
    for x in range(start, stop):
        for entry in range(links.starts[x], links.starts[x + 1]):
            y = links.targets[entry]
            if y < links.interior:
                for j in range(left.shape[1]):
                    out[0, entry] += left[x, j] * right[y, j] + left[y, j] * right[x, j]


def add_pair_products(links: Links, left: Array, right: Array, out: Array) -> None:
    """Add ⟨left(x), right(y)⟩ + ⟨left(y), right(x)⟩ for each linked pair in V.

    `out` is laid out like ``links.values``, with a column for each cell of a stencil.
    """
    add = _add_pair_products if links.starts.size else stencils.add_pair_products
    in_threads(
        lambda *part: add(links, left, right, out, *part), links.interior, left.size * links.degree
    )


@loop
def _diffuse(
    links: Links,
    index: Array,
    weight: Array,
    runs: Array,
    field: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    labels = field.shape[1]
    for run in range(start, stop):
        # The rows of a run are adjacent, as are those of its neighbours: they act as one long row.
        first, size = runs[run] * labels, (runs[run + 1] - runs[run]) * labels
        count, whole = neighbours(links, runs[run], index, weight), size - size % WIDE
        for j in range(0, whole, WIDE):
            centres, totals = load(field, first + j, WIDE, wide(field, 0)), wide(out, 0)
            for k in range(count):
                others = load(field, index[k] * labels + j, WIDE, wide(field, 0))
                totals = totals + (others - centres) * weight[k]
            store(out, first + j, WIDE, totals * 2)
        for j in range(whole, size, LANES):
            centre, total = load(field, first + j, size - j, 0), like(out, 0)
            for k in range(count):
                other = load(field, index[k] * labels + j, size - j, 0)
                total = total + (other - centre) * weight[k]
            store(out, first + j, size - j, total * 2)


def diffuse(links: Links, runs: Array, field: Array) -> Array:
    """Return ``2 sum_y w(x, y) (field(y) - field(x))``. `runs` are the links' `run_starts`."""
    out = np.empty_like(field)
    in_threads(
        lambda *part: _diffuse(links, *links.buffers(), runs, field, out, *part),
        len(runs) - 1,
        (len(runs) + out.size / LANES) * links.degree,
    )
    return out


@loop
def _gradient(
    links: Links,
    index: Array,
    alpha: Array,
    starts: Array,
    field: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    labels = field.shape[1]
    for x in range(start, stop):
        for k in range(neighbours(links, x, index, alpha)):
            for j in range(0, labels, LANES):
                here = load(field, x * labels + j, labels - j, 0)
                there = load(field, index[k] * labels + j, labels - j, 0)
                store(out, (starts[x] + k) * labels + j, labels - j, (there - here) * alpha[k])


def gradient(links: Links, starts: Array, field: Array) -> Array:
    """Return ``(field(y) - field(x)) alpha(x, y)``; the pairs of x begin at ``starts[x]``."""
    out = np.empty((starts[-1], field.shape[1]), field.dtype)
    in_threads(
        lambda *part: _gradient(links, *links.buffers(), starts, field, out, *part),
        len(field),
        out.size,
    )
    return out


@loop
def _divergence(links: Links, index: Array, alpha: Array, pairs: Array, out: Array) -> None:
    labels, first = out.shape[1], 0
    for x in range(len(out)):
        count = neighbours(links, x, index, alpha)
        for j in range(0, labels, LANES):
            total = load(out, x * labels + j, labels - j, 0)
            for k in range(count):
                flux = load(pairs, (first + k) * labels + j, labels - j, 0) * alpha[k]
                there = index[k] * labels + j
                store(out, there, labels - j, load(out, there, labels - j, 0) - flux)
                total = total + flux
            store(out, x * labels + j, labels - j, total)
        first += count


def divergence(links: Links, pairs: Array) -> Array:
    """Return ``sum_y pairs(x, y) alpha(x, y) - pairs(y, x) alpha(y, x)``."""
    out = np.zeros((links.vertices, pairs.shape[1]), pairs.dtype)
    _divergence(links, *links.buffers(), pairs, out)
    return out


@loop
def _shifted_sums(
    values: Array, factors: Array, shifts: Array, field: Array, out: Array, start: int, stop: int
) -> None:
    size = field.size
    for first in range(start, stop, _BLOCK):
        last = min(first + _BLOCK, stop)
        for k in range(shifts.size):
            for side in (1, -1):
                shift = side * shifts[k]
                end = min(last, size - shift)
                for x in range(max(first, -shift), end, LANES):
                    weights = load(values, k * size + min(x, x + shift), end - x, 0) * factors[k]
                    terms = weights * load(field, x + shift, end - x, 0)
                    store(out, x, end - x, load(out, x, end - x, 0) + terms)


def shifted_sums(values: Array, factors: Array, shifts: Array, field: Array) -> Array:
    """Apply a stencil with no diagonal, stored as in `Links`, to a scalar on its padded grid."""
    out = np.zeros_like(field)
    in_threads(
        lambda *part: _shifted_sums(values, factors, shifts, field, out, *part),
        out.size,
        values.size / 4,
    )
    return out


@inline
def _slide(source: Array, target: Array, offset: int, length: int, inner: int, radius: int) -> None:
    """Sum over a sliding window along the middle axis of a flat (outer, length, inner) array."""
    for base in range(0, source.size, length * inner):
        for j in range(0, inner, LANES):
            at = base + max(min(j, inner - LANES), 0)  # An overlap is faster than a mask.
            count, total = min(inner, LANES), like(source, 0)
            for i in range(min(radius, length)):
                total = total + load(source, at + i * inner, count, 0)
            for i in range(length):
                if i + radius < length:
                    total = total + load(source, at + (i + radius) * inner, count, 0)
                store(target, offset + at + i * inner, count, total)
                if i >= radius:
                    total = total - load(source, at + (i - radius) * inner, count, 0)


@loop
def _box(
    field: Array,
    shape: Array,
    radii: Array,
    weight: float,
    exact: bool,
    slabs: Array,
    out: Array,
    start: int,
    stop: int,
) -> None:
    # One running sum moves along the first axis; each of its slabs is finished while in cache.
    size, radius, running = slabs.shape[1], radii[0], slabs[0]
    first = max(start - radius, 0)
    for j in range(size):
        running[j] = 0
    for i in range(first - radius, stop):
        entering, leaving = i + radius, i - radius - 1
        for j in range(0, size, WIDE):
            total = load(running, j, size - j, wide(running, 0))
            if entering < shape[0]:
                values = load(field, entering * size + j, size - j, wide(field, 0))
                total = total + term(values, weight, exact, slabs)
            if leaving >= first:
                values = load(field, leaving * size + j, size - j, wide(field, 0))
                total = total - term(values, weight, exact, slabs)
            store(running, j, size - j, total)
        if i >= start:
            source, inner = running, size
            for axis in range(1, shape.size - 1):
                inner //= shape[axis]
                _slide(source, slabs[2 - axis % 2], 0, shape[axis], inner, radii[axis])
                source = slabs[2 - axis % 2]
            _slide(source, out, i * size, shape[-1], field.shape[1], radii[-1])


def box(
    shape: tuple[int, ...],
    radii: tuple[int, ...],
    weight: float,
    field: Array,
    out: Array,
    exact: bool = False,
) -> bool:
    """Set `out` to `weight` times the sum over a box window, at a cost that ignores its size.

    Return false if the field was not finite: a running sum carries one NaN along its whole line.
    """
    if len(shape) == 1:
        shape, radii = (1, *shape), (0, *radii)
    length, sizes, reach = shape[0], np.array(shape), np.minimum(radii, shape)
    # Rounding depends on where a running sum starts, so the blocks must not follow the threads.
    blocks = 2 ** int(math.log2(max(length / (8 * reach[0] + 16), min(length, 2))))

    def task(start: int, stop: int) -> bool:
        slabs = np.empty((min(len(shape) - 1, 3), out.size // length), _wide(out))
        for block in range(start, stop):
            ends = length * block // blocks, length * (block + 1) // blocks
            _box(field, sizes, reach, weight, exact, slabs, out, *ends)
            if not np.isfinite(slabs[0]).all():
                return False
        return True

    return all(in_threads(task, blocks, 4 * out.size))
