"""A line search on the fast engine's iterate, which reads its fields in place.

The curve is V + a g + b c, where g is the drive and c the second-order term Ω R_S g. Both are in
the drive's units. `rows` lists the vertices that can move, and the other arrays have a row for
each.
"""

from __future__ import annotations

import numpy as np

from .flow import BLOCK, Fields, exponentiate
from .links import Array, Links, row
from .packs import LANES
from .runtime import inline, loop
from .simd import keep_rolled, like, load, some, store, total, where

_UNCHANGED = -2  # In place of a top label: S is one-hot, and as it was.


@inline
def _support(fields: Fields, x: int, j: int, level: float) -> Array:
    """Return a pack of the drive at x from label j on, less a level."""
    labels = fields.point.shape[1]
    return like(fields.point, load(fields.drive, x * labels + j, labels - j, level) - level)


@inline
def _moved(fields: Fields, x: int, second: Array, i: int, j: int, lengths: Array) -> Array:
    """Return a pack of V + a g + b c, where `lengths` holds a and b."""
    labels = fields.point.shape[1]
    move = _support(fields, x, j, fields.best[x]) * lengths[0]
    if second.size:
        move = move + load(second, i * labels + j, labels - j, 0) * lengths[1]
    return load(fields.tangent, x * labels + j, labels - j, -np.inf) + move


@inline
def _stays(fields: Fields, x: int, second: Array, i: int, lengths: Array, scratch: Array) -> bool:
    """Leave the moved V in `scratch`. Return whether S(x) is one-hot, and the same there."""
    labels, close = fields.point.shape[1], like(scratch, 0)
    for j in range(0, labels, LANES):
        store(scratch, j, LANES, _moved(fields, x, second, i, j, lengths))
    if fields.entropy[x] or fields.top[x] < 0:
        return False
    for j in range(0, labels, LANES):
        gaps = load(scratch, j, LANES, 0) - scratch[fields.top[x]]
        close = close + where(gaps > -fields.cutoff, like(scratch, 1), 0)
    return total(close) == 1


@inline
def _clear(rows: Array, i: int) -> None:
    for j in range(0, rows.shape[1], LANES):
        store(rows, i * rows.shape[1] + j, rows.shape[1] - j, like(rows, 0))


@loop
def velocity(fields: Fields, rows: Array, unit: Array, out: Array, start: int, stop: int) -> None:
    """Write R_S g = S (g − ⟨S, g⟩), times ``unit[0]``."""
    keep_rolled()
    labels, point = fields.point.shape[1], fields.point
    for i in range(start, stop):
        x, mean = rows[i], like(point, 0)
        if not fields.entropy[x]:
            _clear(out, i)
            continue
        own = fields.drive[x, fields.top[x]]  # So nothing cancels near a one-hot S.
        for j in range(0, labels, LANES):
            mean = mean + load(point, x * labels + j, labels - j, 0) * _support(fields, x, j, own)
        level = total(mean)
        for j in range(0, labels, LANES):
            p = load(point, x * labels + j, labels - j, 0) * unit[0]
            store(out, i * labels + j, labels - j, p * (_support(fields, x, j, own) - level))


@loop
def trial(
    fields: Fields,
    rows: Array,
    second: Array,
    lengths: Array,
    scratch: Array,
    change: Array,
    tops: Array,
    start: int,
    stop: int,
) -> None:
    """Write how S changes along the curve, and its top label there: below 0 if it is one-hot."""
    keep_rolled()
    labels = fields.point.shape[1]
    for i in range(start, stop):
        x = rows[i]
        if _stays(fields, x, second, i, lengths, scratch):
            _clear(change, i)
            tops[i] = _UNCHANGED
            continue
        scale, _, top, is_mixed = exponentiate(change, i, fields.cutoff, scratch)
        tops[i] = top if is_mixed else -1
        for j in range(0, labels, LANES):
            before = load(fields.point, x * labels + j, labels - j, 0)
            store(change, i * labels + j, labels - j, load(scratch, j, LANES, 0) * scale - before)


@loop
def figures(
    fields: Fields,
    rows: Array,
    second: Array,
    change: Array,
    response: Array,
    tops: Array,
    sums: Array,
    start: int,
    stop: int,
) -> None:
    """For each block of rows, sum the gain of h at a trial, and its slopes there along g and c.

    `response` is Ω `change`. Where both have no rows, the trial is the iterate itself.
    """
    keep_rolled()
    labels, zero = fields.point.shape[1], like(fields.point, 0)
    for block in range(start, stop):
        gain = along_g = along_c = 0.0
        for i in range(block * BLOCK, min((block + 1) * BLOCK, len(rows))):
            x = rows[i]
            top = tops[i] if change.size else (fields.top[x] if fields.entropy[x] else -1)
            if change.size and top != _UNCHANGED:
                terms = zero
                for j in range(0, labels, LANES):
                    half = load(response, i * labels + j, labels - j, 0) * 0.5
                    mean = _support(fields, x, j, fields.best[x]) + half
                    terms = terms + load(change, i * labels + j, labels - j, 0) * mean
                gain += total(terms)
            if top < 0:
                continue
            # A slope is the covariance, under S, of the new drive and the direction.
            pd = pg = pc = pdg = pdc = zero
            for j in range(0, labels, LANES):
                at, count = i * labels + j, labels - j
                p, g = (
                    load(fields.point, x * labels + j, count, 0),
                    _support(fields, x, j, fields.drive[x, top]),
                )
                drive, c = g, zero
                if change.size:
                    p = p + load(change, at, count, 0)
                    drive = g + (load(response, at, count, 0) - response[i, top])
                if second.size:
                    c = load(second, at, count, 0) - second[i, top]
                pd, pg, pc = pd + p * drive, pg + p * g, pc + p * c
                pdg, pdc = pdg + p * drive * g, pdc + p * drive * c
            level = total(pd)
            along_g += total(pdg - pg * level)
            along_c += total(pdc - pc * level)
        sums[block, 0], sums[block, 1], sums[block, 2] = gain, along_g, along_c


@loop
def move(
    fields: Fields,
    rows: Array,
    second: Array,
    lengths: Array,
    scratch: Array,
    now: int,
    start: int,
    stop: int,
) -> None:
    """Set V to its value on the curve, as step `now`. Leave S and the drive stale.

    A vertex whose S stays, and whose label has the largest drive, falls asleep.
    """
    keep_rolled()
    labels = fields.point.shape[1]
    for i in range(start, stop):
        x, shift = rows[i], scratch.dtype.type(0)
        if _stays(fields, x, second, i, lengths, scratch):
            shift = scratch[fields.top[x]]
            if fields.drive[x, fields.top[x]] == fields.best[x]:
                fields.since[x] = now
        for j in range(0, labels, LANES):
            store(fields.tangent, x * labels + j, labels - j, load(scratch, j, LANES, 0) - shift)


@loop
def spread(
    links: Links, index: Array, weight: Array, rows: Array, place: Array, field: Array, out: Array
) -> None:
    """Add Ω[rows, rows] @ field to `out`, skipping zeros. `place` inverts `rows`, or is -1."""
    labels = field.shape[1]
    for i in range(len(rows)):
        neighbours = 0
        for j in range(0, labels, LANES):
            values = load(field, i * labels + j, labels - j, 0)
            if some(values != 0):
                neighbours = neighbours or row(links, rows[i], index, weight)
                for k in range(neighbours):
                    at = place[index[k]] * labels + j
                    if at >= j:
                        store(
                            out, at, labels - j, load(out, at, labels - j, 0) + values * weight[k]
                        )
