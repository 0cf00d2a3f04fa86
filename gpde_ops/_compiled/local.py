"""The local step: only the vertices awake move, and each passes its change to its neighbours."""

from __future__ import annotations

import numpy as np

from .flow import AWAKE, Fields, catch_up, couple, exponentiate, measure_vertex
from .links import Array, Links, row
from .packs import LANES
from .runtime import inline, loop
from .simd import LINE, keep_rolled, like, load, prefetch, some, store, term

_LISTED = -2  # Less its step, this marks a sleeper that is about to wake.
_AHEAD = 4  # Vertices, by which prefetching leads.


@inline
def _prefetch_row(rows: Array, x: int) -> None:
    for at in range(x * rows.shape[1], (x + 1) * rows.shape[1] + LINE - 1, LINE):
        prefetch(rows, at)


@inline
def _wake(fields: Fields, index: Array, neighbours: int, now: int, awake: Array, count: int) -> int:
    """Wake the listed sleepers, append them to `awake`, and return its length."""
    before = count
    for k in range(neighbours):  # Sleepers are seldom in the cache, so all are asked for at once.
        y = np.uint64(index[k])
        if fields.since[y] > AWAKE:
            prefetch(fields.best, y)
            prefetch(fields.energy, y)
            _prefetch_row(fields.tangent, index[k])
            _prefetch_row(fields.drive, index[k])
            fields.since[y], awake[count] = _LISTED - fields.since[y], y
            count += 1
    for i in range(before, count):
        catch_up(fields, awake[i], _LISTED - fields.since[awake[i]], now)
        fields.since[awake[i]] = AWAKE
    return count


@inline
def advance_listed(fields: Fields, first: int, last: int, awake: Array, count: int) -> None:
    """Bring the V of the vertices awake to step `last`. This must precede any change of a drive."""
    for i in range(count):
        ahead = awake[min(i + _AHEAD, count - 1)]
        _prefetch_row(fields.tangent, ahead)
        _prefetch_row(fields.drive, ahead)
        _prefetch_row(fields.votes, ahead)
        catch_up(fields, awake[i], first, last)


@inline
def assign(fields: Fields, x: int, scratch: Array) -> bool:
    """Leave in `scratch` the votes that V(x) gives, and return whether they are new."""
    labels, changed = fields.point.shape[1], False
    for j in range(0, labels, LANES):
        store(scratch, j, LANES, load(fields.tangent, x * labels + j, labels - j, -np.inf))
    scale, fields.entropy[x], fields.top[x], _ = exponentiate(
        fields.tangent, x, fields.cutoff, scratch
    )
    if fields.compatibility.size:
        for j in range(labels):
            fields.point[x, j] = scratch[j] * scale
        couple(fields, x, scratch, 0)
        scale = scratch.dtype.type(1)
    for j in range(0, labels, LANES):
        new = load(scratch, j, LANES, 0) * scale
        store(scratch, j, LANES, new)
        changed |= some(new != load(fields.votes, x * labels + j, labels - j, 0))
    return changed


@inline
def _push(
    fields: Fields, x: int, scratch: Array, index: Array, weight: Array, neighbours: int
) -> None:
    """Replace the votes of x by those in `scratch`, and update the drive of the listed vertices."""
    labels, votes, drive = fields.point.shape[1], fields.votes, fields.drive
    for j in range(0, labels, LANES):
        old, new = load(votes, x * labels + j, labels - j, 0), load(scratch, j, LANES, 0)
        if some(old != new):
            store(votes, x * labels + j, labels - j, new)
            used, change = np.nan, like(drive, 0)
            for k in range(neighbours):
                at = index[k] * labels + j
                if weight[k] != used:  # In a box, all weights are equal.
                    used = weight[k]
                    change = term(new, used, True, drive) - term(old, used, True, drive)
                # A whole pack is faster than a masked one, and its spare lanes add 0.
                store(drive, at, drive.size - at, load(drive, at, drive.size - at, 0) + change)


@loop
def step(
    fields: Fields,
    links: Links,
    index: Array,
    weight: Array,
    first: int,
    last: int,
    scratch: Array,
    awake: Array,
    count: int,
    sums: Array,
) -> int:
    """Step ``awake[:count]``, wake their neighbours, and return the new number of vertices awake.

    This does what `advance_all`, a product and `measure_blocks` do.
    """
    keep_rolled()
    advance_listed(fields, first, last, awake, count)
    for i in range(count):
        if assign(fields, awake[i], scratch):
            neighbours = row(links, awake[i], index, weight)
            count = _wake(fields, index, neighbours, last, awake, count)
            _push(fields, awake[i], scratch, index, weight, neighbours)
    sums[:], kept = 0, 0
    for i in range(count):
        awake[kept] = awake[i]
        kept += measure_vertex(fields, awake[i], last, sums)
    return kept


@loop
def wake_neighbours(
    fields: Fields, links: Links, index: Array, weight: Array, now: int, awake: Array, count: int
) -> int:
    """Wake the neighbours of every vertex that is not one-hot, and return the number awake."""
    for i in range(count):
        if fields.entropy[awake[i]]:
            count = _wake(fields, index, row(links, awake[i], index, weight), now, awake, count)
    return count
