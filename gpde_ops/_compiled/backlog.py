"""The local step with a box window, in which vertices sleep through their neighbours' changes.

A sleeper's *slack* is a lower bound on the lead of its label's drive over all others. While it
lasts, the vertex cannot move. So a neighbour's change is only charged to the slack, and noted in a
*backlog*. The few sleepers whose slack runs out *replay* the backlog. That makes the very additions
to their drive and V that they would have made at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .flow import AWAKE, ENERGY, Fields, catch_up, measure_vertex, scratch
from .links import Array
from .local import advance_listed, assign
from .packs import LANES
from .runtime import inline, loop
from .simd import (
    keep_rolled,
    largest,
    like,
    load,
    lowest,
    maximum,
    some,
    store,
    term,
    total,
    true_lanes,
    where,
)

_PREVIOUS, _SLOT, _CHANGE = range(3)
_SPARE = AWAKE - 1  # In place of `since`, this marks a lane beyond the window.


class Backlog(NamedTuple):
    """How the votes changed, with an *entry* for each step, vertex and label.

    An entry has three numbers: the same vertex's previous entry or -1, the *slot*, which is the
    flat place of its step and label in `changes`, and the change of that label's drive at each
    neighbour.
    """

    shape: Array  # Of the grid.
    radii: Array  # Of the box.
    weight: float  # Of each vertex in the box, in units of the drive.
    bound: float  # No drive is larger, and no more slack is kept.
    entries: Array
    length: Array  # One number: how many entries are in use.
    newest: Array  # The newest entry of each vertex, or -1.
    slack: Array
    lines: Array  # Room for the first vertex of each line of a window, along the last axis.
    changes: Array  # Zeros, in which a replay adds up. It has a row for each step, in whole packs.

    @classmethod
    def start(
        cls,
        fields: Fields,
        shape: tuple[int, ...],
        radii: tuple[int, ...],
        weight: float,
        bound: float,
        entries: int,
    ) -> Backlog:
        """Return an empty backlog with room for some entries. Every drive must be current."""
        n, whole = len(fields.point), fields.drive.dtype
        backlog = cls(
            np.array(shape),
            np.array(radii),
            weight,
            bound,
            entries=np.empty((entries, 3), f"i{whole.itemsize}"),
            length=np.zeros(1, np.int64),
            newest=np.empty(n, np.int32),
            slack=np.empty(n, whole),
            lines=np.empty(np.minimum(2 * np.array(radii) + 1, shape)[:-1].prod(), np.int64),
            changes=np.zeros((1, scratch(fields.point).size), whole),
        )
        _renew(fields, backlog)
        return backlog

    def ready(self, fields: Fields, now: int, count: int) -> Backlog:
        """Return the backlog with room for the step to `now`, in which `count` vertices move."""
        if self.length[0] + count * fields.point.shape[1] > len(self.entries):
            settle(fields, self, now - 1)
            _renew(fields, self)
        if now < len(self.changes):
            return self
        return self._replace(changes=np.zeros((2 * now, self.changes.shape[1]), self.changes.dtype))


@inline
def _window(backlog: Backlog, x: int) -> tuple[int, int]:
    """List the lines of the window around x. Return their number and their length."""
    lines, last = backlog.lines, backlog.shape.size - 1
    lines[0], count, length, stride, rest = 0, 1, 1, 1, x
    for axis in range(last, -1, -1):
        size, radius = backlog.shape[axis], backlog.radii[axis]
        place, rest = rest % size, rest // size
        first, stop = max(place - radius, 0), min(place + radius + 1, size)
        if axis == last:
            lines[0], length = first, stop - first
        else:
            for i in range(stop - first - 1, -1, -1):
                for k in range(count):
                    lines[np.uint64(i * count + k)] = lines[k] + (first + i) * stride
            count *= stop - first
        stride *= size
    return count, length


@inline
def _lead(fields: Fields, backlog: Backlog, x: int) -> float:
    """Return by how much a sleeper's own drive exceeds that of every other allowed label."""
    labels, drive, rival = fields.point.shape[1], fields.drive, like(fields.energy, -np.inf)
    for at in range(x * labels, (x + 1) * labels, LANES):
        count = (x + 1) * labels - at
        tangent = load(fields.tangent, at, count, 0)  # 0 for the own label, -inf if forbidden.
        support = where(tangent != 0, like(fields.energy, load(drive, at, count, 0)), -np.inf)
        rival = maximum(rival, where(tangent > -np.inf, support, -np.inf))
    return min(drive[x, fields.top[x]] - largest(rival), backlog.bound)


@inline
def _note(fields: Fields, backlog: Backlog, x: int, now: int, scratch: Array) -> None:
    """Replace the votes of x by those in `scratch`, with an entry for each change."""
    labels, entries, at = fields.point.shape[1], backlog.entries, backlog.length[0]
    room, weight = backlog.changes[0], backlog.weight  # No entry is of step 0, so its row is free.
    for j in range(0, labels, LANES):
        old, new = load(fields.votes, x * labels + j, labels - j, 0), load(scratch, j, LANES, 0)
        if some(old != new):
            store(fields.votes, x * labels + j, labels - j, new)
            changes = term(new, weight, True, room) - term(old, weight, True, room)
            store(room, 0, LANES, changes)
            lanes = true_lanes(changes != 0)
            while lanes:
                lane, lanes = lowest(lanes)
                entry = entries[at]
                entry[_PREVIOUS], backlog.newest[x], at = backlog.newest[x], at, at + 1
                entry[_SLOT], entry[_CHANGE] = now * room.size + j + lane, room[lane]
    backlog.length[0] = at


@inline
def _spread(
    fields: Fields,
    backlog: Backlog,
    x: int,
    now: int,
    first: int,
    awake: Array,
    count: int,
    sums: Array,
) -> int:
    """Pass the entries from `first` on to the neighbours awake, and charge them to the sleepers.

    Append to `awake` the sleepers whose slack runs out, and return its length.
    """
    entries, slack = backlog.entries[first : backlog.length[0]], backlog.slack
    first_slot, zero, energy = now * backlog.changes.shape[1], like(slack, 0), like(sums, 0)
    lines, length = _window(backlog, x)
    for line in backlog.lines[:lines]:
        for at in range(line, line + length, LANES):
            since = load(fields.since, at, line + length - at, _SPARE)
            top = where(since > AWAKE, load(fields.top, at, slack.size - at, -1), -1)
            gain = loss = zero
            for entry in entries:
                change = like(slack, entry[_CHANGE])
                own = where(top != entry[_SLOT] - first_slot, zero, change)
                gain, loss = gain + own, maximum(loss, change - own)
            before, energy = load(slack, at, slack.size - at, 0), energy + gain
            # The lead shrinks by at most the largest rise of a rival, less the own label's. At
            # least 1 is charged, by which `settle` knows who has missed a change.
            after = where(top >= 0, maximum(before - maximum(loss - gain, 1), -1), before)
            store(slack, at, slack.size - at, after)
            lanes = true_lanes(before >= 0) & ~true_lanes(after >= 0)
            while lanes:
                lane, lanes = lowest(lanes)
                awake[count] = at + lane
                count += 1
            lanes = true_lanes(since > _SPARE) & ~true_lanes(since > AWAKE)
            while lanes:
                lane, lanes = lowest(lanes)
                drive = fields.drive[np.uint64(at + lane)]
                for entry in entries:
                    drive[np.uint64(entry[_SLOT] - first_slot)] += entry[_CHANGE]
    sums[ENERGY] += total(energy)
    return count


@inline
def _replay(fields: Fields, backlog: Backlog, x: int, now: int) -> None:
    """Bring the drive and V of a sleeper up to step `now`."""
    since, drive, top = fields.since[x], fields.drive[x], fields.top[x]
    changes, first_slot = backlog.changes, (since + 1) * backlog.changes.shape[1]
    lines, length = _window(backlog, x)
    for line in backlog.lines[:lines]:
        for at in backlog.newest[line : line + length]:
            while at >= 0 and backlog.entries[at, _SLOT] >= first_slot:
                entry = backlog.entries[np.uint32(at)]
                changes.flat[np.uint64(entry[_SLOT])] += entry[_CHANGE]
                at = entry[_PREVIOUS]
    for step in range(since + 1, min(now + 1, len(changes))):
        for j in range(0, drive.size, LANES):
            change = load(changes[step], j, LANES, 0)
            if some(change != 0):
                if since < step:
                    catch_up(fields, x, since, step)
                    fields.energy[x] += changes[step, top]
                    fields.best[x], since = fields.best[x] + changes[step, top], step
                store(drive, j, drive.size - j, load(drive, j, drive.size - j, 0) + change)
                store(changes[step], j, LANES, like(changes, 0))
    catch_up(fields, x, since, now)
    fields.since[x] = now


@loop
def step(
    fields: Fields,
    backlog: Backlog,
    now: int,
    scratch: Array,
    awake: Array,
    count: int,
    sums: Array,
) -> int:
    """Do what `local.step` does for the step up to `now`, but let the neighbours sleep."""
    keep_rolled()
    advance_listed(fields, now - 1, now, awake, count)
    stepped, sums[:], kept = count, 0, 0
    for x in awake[:stepped]:
        if assign(fields, x, scratch):
            first = backlog.length[0]
            _note(fields, backlog, x, now, scratch)
            if backlog.length[0] > first:
                count = _spread(fields, backlog, x, now, first, awake, count, sums)
    for i in range(count):
        x = awake[kept] = awake[i]
        if i >= stepped:
            _replay(fields, backlog, x, now)
        if measure_vertex(fields, x, now, sums):
            kept += 1
        else:
            backlog.slack[x] = _lead(fields, backlog, x)
    return kept


@loop
def _renew(fields: Fields, backlog: Backlog) -> None:
    """Empty the backlog and set all slack. Every drive must be current."""
    keep_rolled()
    backlog.length[0] = 0
    for x in range(len(fields.since)):
        backlog.slack[x], backlog.newest[x] = max(_lead(fields, backlog, x), -1), -1


@loop
def settle(fields: Fields, backlog: Backlog, now: int) -> None:
    """Replay the backlog at every sleeper that it was charged to."""
    keep_rolled()
    for x in range(len(fields.since)):
        if fields.since[x] != AWAKE and backlog.slack[x] < _lead(fields, backlog, x):
            _replay(fields, backlog, x, now)
