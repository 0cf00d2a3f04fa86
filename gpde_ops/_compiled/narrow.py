"""The sweep of `flow.py` for few labels, with a vertex in each lane of a pack in place of a label.

It adds in the order in which `simd.total` does, so it gives the same bits. It takes no forbidden
label, no compatibility and no boundary values, and every V must be current.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .flow import (
    AWAKE,
    BLOCK,
    ENERGY,
    ENTROPY,
    MOVING,
    NORM,
    OPPOSED,
    UNSETTLED,
    Fields,
    entropy_of,
)
from .links import Array
from .packs import LANES
from .runtime import inline, loop
from .simd import (
    WIDE,
    absolute,
    exp,
    keep_rolled,
    like,
    load,
    maximum,
    some,
    sqrt,
    store,
    total,
    where,
    wide,
)
from .stencils import to_columns, to_rows

_MOST_LABELS = 12  # Measured: with more, turning rows into columns costs what it saves.


def suits(fields: Fields) -> bool:
    """Return whether these loops can take a state's steps."""
    extras = fields.has_forbidden or fields.compatibility.size or fields.offset.size
    return fields.point.shape[1] <= _MOST_LABELS and not extras


def room(fields: Fields) -> tuple[Array, ...]:
    """Return tables with a wide pack for each label: three like S, and one like the drive."""
    shape = fields.point.shape[1], WIDE
    return *np.zeros((3, *shape), fields.point.dtype), np.zeros(shape, fields.drive.dtype)


@inline
def _get(table: Array, j: int) -> Any:
    return load(table, j * WIDE, WIDE, wide(table, 0))


@inline
def _put(table: Array, j: int, values: Any) -> None:
    store(table, j * WIDE, WIDE, values)


@inline
def _total(table: Array) -> Any:
    """Add up the rows in the order of the loops in `flow.py`. This overwrites them."""
    for j in range(LANES, len(table)):
        _put(table, j % LANES, _get(table, j % LANES) + _get(table, j))
    for j in range(min(len(table), LANES) - 1, 0, -1):  # The upper half onto the lower, and so on.
        onto = j - (4 if j >= 4 else 2 if j >= 2 else 1)
        _put(table, onto, _get(table, onto) + _get(table, j))
    return _get(table, 0)


@loop
def advance_all(
    fields: Fields,
    step: float,
    tangent: Array,
    point: Array,
    terms: Array,
    drive: Array,
    start: int,
    stop: int,
) -> None:
    """Take one step at a range of vertices. Its length is given in units of the drive."""
    keep_rolled()
    labels, cutoff = len(point), fields.cutoff
    for x in range(start, stop, WIDE):
        count = min(WIDE, stop - x)
        to_columns(fields.tangent, x, count, tangent, 0)
        to_columns(fields.drive, x, count, drive, 0)
        best, peak = load(fields.best, x, count, wide(drive, 0)), wide(point, -np.inf)
        for j in range(labels):
            value = _get(tangent, j) + like(point, _get(drive, j) - best) * step
            _put(tangent, j, value)
            peak = maximum(peak, value)
        top = wide(fields.top, -1)
        for j in range(labels - 1, -1, -1):
            value, weight = _get(tangent, j) - peak, wide(point, 0)
            if some(value > -cutoff):
                weight = where(value > -cutoff, exp(maximum(value, -cutoff)), 0)
                top = where(value >= 0, wide(fields.top, j), top)
            _put(tangent, j, value)
            _put(point, j, weight)
            _put(terms, j, weight * maximum(value, -cutoff))
        information = _total(terms)
        for j in range(labels):
            _put(terms, j, _get(point, j))
        mass = maximum(_total(terms), 1)
        scale = wide(point, 1) / mass
        for j in range(labels):
            _put(point, j, _get(point, j) * scale)
        store(fields.top, x, count, top)
        store(fields.entropy, x, count, entropy_of(mass, information))
        to_rows(tangent, fields.tangent, x, count)
        to_rows(point, fields.point, x, count)


@inline
def _measure(
    fields: Fields,
    now: int,
    point: Array,
    weights: Array,
    terms: Array,
    drive: Array,
    start: int,
    stop: int,
    sums: Array,
) -> None:
    """Do what `flow.measure_vertex` does for a range of vertices."""
    labels = len(point)
    energies = norms = entropies = unsettled = opposed = moving = wide(sums, 0)
    for x in range(start, stop, WIDE):
        count = min(WIDE, stop - x)
        to_columns(fields.point, x, count, point, 0)
        to_columns(fields.drive, x, count, drive, 0)
        top, entropy = (
            load(fields.top, x, count, wide(fields.top, -1)),
            load(fields.entropy, x, count, wide(point, 0)),
        )
        own = best = _get(drive, 0)
        for j in range(1, labels):
            own, best = where(top != j, own, _get(drive, j)), maximum(best, _get(drive, j))
        for j in range(labels):
            _put(terms, j, _get(point, j) * like(point, _get(drive, j) - own))
        level = _total(terms)
        for lane in range(min(labels, LANES)):
            pp = pv = vv = wide(point, 0)
            for j in range(lane, labels, LANES):
                p = _get(point, j)
                v = p * like(point, _get(drive, j) - own)
                pp, pv, vv = pp + p * p, pv + p * v, vv + v * v
            _put(terms, lane, vv + (pp * level - pv * 2) * level)
        counted = where(top >= 0, wide(sums, 1), 0)
        if fields.counted.size:
            counted = like(sums, load(fields.counted, x, count, wide(fields.counted, 0)))
        lead, size, energy = (
            like(sums, best - own),
            absolute(like(sums, best)),
            like(sums, own) + level,
        )
        energies = energies + counted * (energy - load(fields.energy, x, count, wide(sums, 0)))
        norms = norms + counted * sqrt(absolute(_total(terms[:LANES])))
        entropies = entropies + counted * entropy
        unsettled = unsettled + where(lead > size * fields.lead_thresholds[0], counted, 0)
        opposed = opposed + where(lead > size * fields.lead_thresholds[1], counted, 0)
        moving = moving + where(entropy > 0, wide(sums, 1), 0)
        store(fields.best, x, count, best)
        store(fields.energy, x, count, energy)
        store(fields.since, x, count, where(lead + entropy > 0, wide(fields.since, AWAKE), now))
    sums[ENERGY], sums[NORM], sums[ENTROPY] = total(energies), total(norms), total(entropies)
    sums[UNSETTLED], sums[OPPOSED], sums[MOVING] = total(unsettled), total(opposed), total(moving)


@loop
def measure_blocks(
    fields: Fields,
    now: int,
    sums: Array,
    point: Array,
    weights: Array,
    terms: Array,
    drive: Array,
    start: int,
    stop: int,
) -> None:
    """Do what `flow.measure_blocks` does."""
    keep_rolled()
    for block in range(start, stop):
        end = min((block + 1) * BLOCK, len(fields.point))
        _measure(fields, now, point, weights, terms, drive, block * BLOCK, end, sums[block])
