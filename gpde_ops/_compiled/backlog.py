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
from .runtime import inline, loop
from .simd import (
    LANES,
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

_PREVIOUS, _STEP, _LABEL, _CHANGE = range(4)
_SPARE = AWAKE - 1  # In place of `since`, this marks a lane beyond the window.


class Backlog(NamedTuple):
    """How the votes changed, with an *entry* for each step, vertex and label."""

    shape: Array  # Of the grid.
    radii: Array  # Of the box.
    weight: float  # Of each vertex in the box, in units of the drive.
    # The vertex's previous entry or -1, the step, the label, and the change of each drive nearby.
    entries: Array
    length: Array  # One number: how many entries are in use.
    newest: Array  # The newest entry of each vertex, or -1.
    seen: Array  # For each sleeper, the number of entries that its drive includes.
    slack: Array
    lines: Array  # Room for the first vertex of each line of a window, along the last axis.
    changes: Array  # Zeros, in which a replay adds up: a row for each step.
    marks: Array  # Zeros, in which it marks those rows.

    @classmethod
    def empty(
        cls, fields: Fields, shape: tuple[int, ...], radii: tuple[int, ...], weight: float
    ) -> Backlog:
        """Return a backlog with no room. `settle` must give it its slack."""
        n, whole = len(fields.point), fields.drive.dtype
        return cls(
            np.array(shape),
            np.array(radii),
            weight,
            entries=np.empty((0, 4), f"i{whole.itemsize}"),
            length=np.zeros(1, np.int64),
            newest=np.empty(n, np.int32),
            seen=np.zeros(n, np.int32),
            slack=np.empty(n),
            lines=np.empty(np.minimum(2 * np.array(radii) + 1, shape)[:-1].prod(), np.int64),
            changes=np.empty((0, scratch(fields.point).size), whole),
            marks=np.empty(0, bool),
        )

    def with_room(self, entries: int, step: int) -> Backlog:
        """Return this backlog, or a larger copy, with room for a number of entries and a step."""
        grown, used = self, self.length[0]
        if entries > len(self.entries):
            grown = self._replace(entries=np.empty((max(entries, 2 * used), 4), self.entries.dtype))
            grown.entries[:used] = self.entries[:used]
        if step >= len(self.marks):
            changes = np.zeros((2 * step, self.changes.shape[1]), self.changes.dtype)
            grown = grown._replace(changes=changes, marks=np.zeros(2 * step, bool))
        return grown


@inline
def _window(backlog: Backlog, x: int) -> tuple[int, int]:
    """List the lines of the window around x. Return their number and their length."""
    lines, last = backlog.lines, backlog.shape.size - 1
    lines[0], count, length, stride, rest = 0, 1, 1, 1, np.uint32(x)
    for axis in range(last, -1, -1):
        size, radius = np.uint32(backlog.shape[axis]), backlog.radii[axis]
        place, rest = np.int64(rest % size), np.uint32(rest // size)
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
def _lead(fields: Fields, x: int) -> float:
    """Return by how much a sleeper's own drive exceeds that of every other allowed label."""
    labels, drive, rival = fields.point.shape[1], fields.drive, like(fields.energy, -np.inf)
    for at in range(x * labels, (x + 1) * labels, LANES):
        count = (x + 1) * labels - at
        tangent = load(fields.tangent, at, count, 0)  # 0 for the own label, -inf if forbidden.
        support = where(tangent != 0, like(fields.energy, load(drive, at, count, 0)), -np.inf)
        rival = maximum(rival, where(tangent > -np.inf, support, -np.inf))
    return drive[x, fields.top[x]] - largest(rival)


@inline
def _note(fields: Fields, backlog: Backlog, x: int, now: int, scratch: Array) -> None:
    """Replace the votes of x by those in `scratch`, with an entry for each change."""
    labels, entries, entry = fields.point.shape[1], backlog.entries, np.uint64(backlog.length[0])
    change = backlog.changes[0]  # No entry is of step 0, so its row is free.
    for j in range(0, labels, LANES):
        old, new = load(fields.votes, x * labels + j, labels - j, 0), load(scratch, j, LANES, 0)
        if some(old != new):
            store(fields.votes, x * labels + j, labels - j, new)
            changes = term(new, backlog.weight, True, change) - term(
                old, backlog.weight, True, change
            )
            store(change, 0, LANES, changes)
            lanes = true_lanes(changes != 0)
            while lanes:
                lane, lanes = lowest(lanes)
                entries[entry, _PREVIOUS], backlog.newest[x] = backlog.newest[x], entry
                entries[entry, _STEP], entries[entry, _LABEL] = now, j + lane
                entries[entry, _CHANGE], entry = change[lane], entry + np.uint64(1)
    backlog.length[0] = entry


@inline
def _spread(
    fields: Fields,
    backlog: Backlog,
    x: int,
    first: int,
    awake: Array,
    count: int,
    sums: Array,
) -> int:
    """Pass the entries from `first` on to the neighbours awake, and charge them to the sleepers.

    Append to `awake` the sleepers whose slack runs out, and return its length.
    """
    entries, slack, energy = (
        backlog.entries[first : backlog.length[0]],
        backlog.slack,
        like(sums, 0),
    )
    lines, length = _window(backlog, x)
    for line in backlog.lines[:lines]:
        for at in range(line, line + length, LANES):
            since = load(fields.since, at, line + length - at, _SPARE)
            top = where(since > AWAKE, load(fields.top, at, slack.size - at, -1), -1)
            gain = loss = like(fields.drive, 0)
            for entry in entries:
                change = like(fields.drive, entry[_CHANGE])
                own = where(top != entry[_LABEL], like(fields.drive, 0), change)
                gain, loss = gain + own, maximum(loss, change - own)
            before, energy = load(slack, at, slack.size - at, 0), energy + gain
            # The lead shrinks by at most the largest rise of a rival, less the own label's. At
            # least 1 is charged, by which `settle` knows who has missed a change.
            after = where(top >= 0, before - maximum(loss - gain, 1), before)
            store(slack, at, slack.size - at, after)
            lanes = true_lanes(before >= 0) & ~true_lanes(after >= 0)
            while lanes:
                lane, lanes = lowest(lanes)
                awake[count] = at + lane
                count += 1
            lanes = true_lanes(since > _SPARE) & ~true_lanes(since > AWAKE)
            while lanes:
                lane, lanes = lowest(lanes)
                for entry in entries:
                    fields.drive[np.uint64(at + lane), np.uint64(entry[_LABEL])] += entry[_CHANGE]
    sums[ENERGY] += total(energy)
    return count


@inline
def _replay(fields: Fields, backlog: Backlog, x: int, now: int) -> None:
    """Bring the drive and V of a sleeper up to step `now`."""
    labels, since, changes, drive = (
        fields.point.shape[1],
        fields.since[x],
        backlog.changes,
        fields.drive,
    )
    lines, length = _window(backlog, x)
    for line in backlog.lines[:lines]:
        for newest in backlog.newest[line : line + length]:
            at = np.int64(newest)
            while at >= backlog.seen[x]:
                entry = backlog.entries[np.uint64(at)]
                changes[entry[_STEP], entry[_LABEL]] += entry[_CHANGE]
                backlog.marks[entry[_STEP]], at = True, entry[_PREVIOUS]
    for step in range(since + 1, now + 1):
        if backlog.marks[step]:
            catch_up(fields, x, since, step)
            fields.energy[x] += changes[step, fields.top[x]]
            fields.best[x] += changes[step, fields.top[x]]
            for j in range(0, labels, LANES):
                change = load(changes, step * changes.shape[1] + j, LANES, 0)
                store(
                    drive,
                    x * labels + j,
                    labels - j,
                    load(drive, x * labels + j, labels - j, 0) + change,
                )
                store(changes, step * changes.shape[1] + j, LANES, like(changes, 0))
            backlog.marks[step], since = False, step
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
                count = _spread(fields, backlog, x, first, awake, count, sums)
    for i in range(count):
        x = awake[kept] = awake[i]
        if i >= stepped:
            _replay(fields, backlog, x, now)
        if measure_vertex(fields, x, now, sums):
            kept += 1
        else:
            backlog.slack[x], backlog.seen[x] = _lead(fields, x), backlog.length[0]
    return kept


@loop
def renew(fields: Fields, backlog: Backlog) -> None:
    """Empty the backlog and set all slack. Every drive must be current."""
    keep_rolled()
    backlog.length[0] = 0
    for x in range(len(fields.since)):
        backlog.slack[x], backlog.seen[x], backlog.newest[x] = _lead(fields, x), 0, -1


@loop
def settle(fields: Fields, backlog: Backlog, now: int) -> None:
    """Replay the backlog at every sleeper that it was charged to."""
    keep_rolled()
    for x in range(len(fields.since)):
        if fields.since[x] != AWAKE and backlog.slack[x] < _lead(fields, x):
            _replay(fields, backlog, x, now)
