"""The sweep of `flow.py` for few labels, with eight vertices in a pack in place of eight labels.

It adds in the order in which `simd.total` does, so it gives the same bits. It takes no forbidden
label, no compatibility and no boundary values, and every V must be current.
"""

from __future__ import annotations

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
from .runtime import inline, loop
from .simd import LANES, absolute, exp, like, load, maximum, sqrt, store, total, where
from .stencils import RUN, to_columns, to_rows

_MOST_LABELS = 4  # Up to here, `simd.total` adds the sum of the even lanes to that of the odd ones.


def suits(fields: Fields) -> bool:
    """Return whether these loops can take a state's steps."""
    extras = fields.has_forbidden or fields.compatibility.size or fields.offset.size
    return fields.point.shape[1] <= _MOST_LABELS and not extras


def room(fields: Fields) -> tuple[Array, Array, Array]:
    """Return room for a run of vertices, with a row for each label: twice for S, and the drive."""
    arrays = fields.point, fields.point, fields.drive
    first, second, drive = (np.zeros((_MOST_LABELS, RUN), array.dtype) for array in arrays)
    return first, second, drive


@loop
def advance_all(
    fields: Fields, step: float, tangent: Array, point: Array, drive: Array, start: int, stop: int
) -> None:
    """Take one step at a range of vertices. Its length is given in units of the drive."""
    labels, cutoff = fields.point.shape[1], fields.cutoff
    for x in range(start, stop, RUN):
        count = min(RUN, stop - x)
        to_columns(fields.tangent, x, count, tangent, 0)
        to_columns(fields.drive, x, count, drive, 0)
        for i in range(0, count, LANES):
            best, peak = load(fields.best, x + i, count - i, 0), like(point, -np.inf)
            for at in range(i, labels * RUN, RUN):
                support = like(point, load(drive, at, LANES, 0) - best)
                value = load(tangent, at, LANES, 0) + support * step
                store(tangent, at, LANES, value)
                peak = maximum(peak, value)
            mass = other_mass = information = other_information = like(point, 0)
            top = like(fields.top, -1)
            for j in range(labels - 1, -1, -1):
                value = load(tangent, j * RUN + i, LANES, 0) - peak
                weight = where(value > -cutoff, exp(maximum(value, -cutoff)), 0)
                store(tangent, j * RUN + i, LANES, value)
                store(point, j * RUN + i, LANES, weight)
                mass, other_mass = other_mass + weight, mass
                term = weight * maximum(value, -cutoff)
                information, other_information = other_information + term, information
                top = where(value >= 0, like(fields.top, j), top)
            scale = like(point, 1) / maximum(mass + other_mass, 1)
            for at in range(i, labels * RUN, RUN):
                store(point, at, LANES, load(point, at, LANES, 0) * scale)
            store(fields.top, x + i, count - i, top)
            store(fields.entropy, x + i, count - i, information + other_information)
        for i in range(np.uint64(count)):  # The top label's probability is the scale.
            y = np.uint64(x) + i
            fields.entropy[y] = entropy_of(point[np.uint64(fields.top[y]), i], fields.entropy[y])
        to_rows(tangent, fields.tangent, x, count)
        to_rows(point, fields.point, x, count)


@inline
def _measure(
    fields: Fields,
    now: int,
    point: Array,
    weights: Array,
    drive: Array,
    x: int,
    count: int,
    sums: Array,
) -> None:
    """Do what `flow._measure` does for a run of vertices."""
    labels = fields.point.shape[1]
    to_columns(fields.point, x, count, point, 0)
    to_columns(fields.drive, x, count, drive, 0)
    for i in range(np.uint64(RUN)):
        weights[0, i] = i < np.uint64(count)
    for i in range(np.uint64(count if fields.counted.size else 0)):
        weights[0, i] = fields.counted[np.uint64(x) + i]
    energies = norms = entropies = unsettled = opposed = moving = like(sums, 0)
    for i in range(0, count, LANES):
        y, left = x + i, count - i
        top, entropy = load(fields.top, y, left, 0), load(fields.entropy, y, left, 0)
        own = best = load(drive, i, LANES, 0)
        for j in range(1, labels):
            support = load(drive, j * RUN + i, LANES, 0)
            own, best = where(top != j, own, support), maximum(best, support)
        level = other = like(point, 0)
        for at in range(i, labels * RUN, RUN):
            v = load(point, at, LANES, 0) * like(point, load(drive, at, LANES, 0) - own)
            level, other = other + v, level
        level = level + other
        square = other = like(point, 0)
        for at in range(i, labels * RUN, RUN):
            p = load(point, at, LANES, 0)
            v = p * like(point, load(drive, at, LANES, 0) - own)
            square, other = other + (v * v + (p * p * level - p * v * 2) * level), square
        counted, lead = like(sums, load(weights, i, LANES, 0)), like(sums, best - own)
        energy, size = like(sums, own) + level, absolute(like(sums, best))
        energies = energies + counted * (energy - load(fields.energy, y, left, 0))
        norms = norms + counted * sqrt(absolute(square + other))
        entropies = entropies + counted * entropy
        unsettled = unsettled + where(lead > size * fields.lead_thresholds[0], counted, 0)
        opposed = opposed + where(lead > size * fields.lead_thresholds[1], counted, 0)
        moving = moving + where(entropy > 0, like(sums, 1), 0)
        store(fields.best, y, left, best)
        store(fields.energy, y, left, energy)
        store(fields.since, y, left, where(lead + entropy > 0, like(fields.since, AWAKE), now))
    sums[ENERGY] += total(energies)
    sums[NORM] += total(norms)
    sums[ENTROPY] += total(entropies)
    sums[UNSETTLED] += total(unsettled)
    sums[OPPOSED] += total(opposed)
    sums[MOVING] += total(moving)


@loop
def measure_blocks(
    fields: Fields,
    now: int,
    sums: Array,
    point: Array,
    weights: Array,
    drive: Array,
    start: int,
    stop: int,
) -> None:
    """Do what `flow.measure_blocks` does."""
    for block in range(start, stop):
        sums[block], end = 0, min((block + 1) * BLOCK, len(fields.point))
        for x in range(block * BLOCK, end, RUN):
            _measure(fields, now, point, weights, drive, x, min(RUN, end - x), sums[block])
