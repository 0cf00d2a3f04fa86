"""The geometric Euler step V += h ΩS, S = softmax(V), and its sweep over all vertices.

The *drive* ΩS is stored as a whole number of small units. Sums of whole numbers are exact, so
adding one neighbour's change to the drive gives, to the last bit, what a full product would.

A vertex *sleeps* while its S is one-hot and its label has the largest drive. Steps would then
change only its V, by the same amount each time, so they are skipped. When it wakes, it first makes
the additions to V that it skipped. So sleep changes no result. `local.py` and `backlog.py` hold the
two ways to step only the vertices awake.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from .links import Array
from .packs import LANES
from .runtime import in_threads, inline, loop
from .simd import (
    exp,
    first_true,
    keep_rolled,
    largest,
    like,
    load,
    log,
    maximum,
    some,
    store,
    total,
    where,
)

AWAKE = -1
BLOCK = 1024  # Vertices whose figures are added up together, whatever the number of threads.
ENERGY, NORM, ENTROPY, UNSETTLED, OPPOSED, MOVING = range(6)


class Fields(NamedTuple):
    """The state of the fast engine, with a row or an entry for each vertex."""

    tangent: Array  # V, with its largest entry at 0.
    point: Array  # S.
    votes: Array  # SC, which neighbours average. It is `point` itself if there is no C.
    compatibility: Array  # C, or no rows.
    drive: Array  # ΩSC + offset, in whole units.
    offset: Array  # The part of the drive that comes from boundary values. Empty if none does.
    best: Array  # The largest drive of an allowed label.
    top: Array  # The first most probable label, or -1 if masked.
    entropy: Array  # Exactly 0 if S is one-hot.
    since: Array  # AWAKE, or the step up to which V is current.
    energy: Array  # The vertex's term of −2J, ⟨S, ΩSC + 2 offset⟩, when last measured.
    counted: Array  # Whether the vertex enters the figures. No entries if all do.
    steps: Array  # The length of each step, times the unit of the drive.
    has_forbidden: bool  # Whether any label is forbidden, with V = -inf.
    cutoff: float  # A label this far below the top in V has probability 0.
    # A vertex is unsettled, or opposed, if the best drive exceeds that of its own label by more
    # than this share of the best drive.
    lead_thresholds: tuple[float, float]


def cutoff(dtype: DTypeLike) -> float:
    """Return the gap in V beyond which a label cannot change the top probability."""
    return -math.log(np.finfo(dtype).eps / 2)


def scratch(rows: Array) -> Array:
    """Return room for one row, rounded up to whole packs."""
    return np.empty(-(-rows.shape[1] // LANES) * LANES, rows.dtype)


@inline
def _advance(
    fields: Fields, x: int, first: int, last: int, target: Array, at: int, room: int
) -> None:
    """Write V(x) after steps `first` to `last` under a constant drive."""
    labels = fields.point.shape[1]
    for j in range(0, labels, LANES):
        value = load(fields.tangent, x * labels + j, labels - j, -np.inf)
        support = like(target, load(fields.drive, x * labels + j, labels - j, 0) - fields.best[x])
        for k in range(np.uint64(first), np.uint64(last)):
            value = value + support * fields.steps[k]
        store(target, at + j, room - j, value)


@inline
def catch_up(fields: Fields, x: int, first: int, last: int) -> None:
    """Make the additions to V(x) of steps `first` to `last`, under a constant drive."""
    labels = fields.point.shape[1]
    _advance(fields, x, first, last, fields.tangent, x * labels, labels)


@inline
def entropy_of(mass: Any, information: Any) -> Any:
    """Return the entropy of S = eⱽ / mass, where `information` is Σ V eⱽ. All three are packs."""
    return log(mass) - information / mass


@inline
def exponentiate(
    tangent: Array, x: int, cutoff: float, scratch: Array
) -> tuple[float, float, int, bool]:
    """Store the V in `scratch` at x and leave eⱽ there.

    Return 1 / Σ eⱽ, the entropy, the top label, and whether the entropy is above 0.
    """
    labels, peak, top = tangent.shape[1], like(scratch, -np.inf), -1
    for j in range(0, labels, LANES):
        peak = maximum(peak, load(scratch, j, LANES, 0))
    shift, mass, information = largest(peak), like(scratch, 0), like(scratch, 0)
    for j in range(0, labels, LANES):
        value, weight = (
            load(scratch, j, LANES, 0) - (shift if shift > -np.inf else 0),
            like(scratch, 0),
        )
        store(tangent, x * labels + j, labels - j, value)
        if some(value > -cutoff):
            weight = where(value > -cutoff, exp(value), 0)
            mass, information = mass + weight, information + weight * maximum(value, -cutoff)
            lane = first_true(value >= 0)
            top = j + lane if (top < 0) & (lane < LANES) else top
        store(scratch, j, LANES, weight)
    one, weighted = scratch.dtype.type(1), total(information)
    summed, entropy = max(total(mass), one), weighted
    is_mixed = summed > 1 or weighted != 0
    if is_mixed:
        entropy = largest(entropy_of(like(scratch, summed), like(scratch, weighted)))
    return one / summed, entropy, top, is_mixed


@inline
def _store_softmax(
    tangent: Array, point: Array, x: int, cutoff: float, scratch: Array
) -> tuple[float, int]:
    """Store the V in `scratch` and its softmax at x. Return the entropy and the top label."""
    labels = point.shape[1]
    scale, entropy, top, _ = exponentiate(tangent, x, cutoff, scratch)
    for j in range(0, labels, LANES):
        store(point, x * labels + j, labels - j, load(scratch, j, LANES, 0) * scale)
    return entropy, top


@inline
def couple(fields: Fields, x: int, target: Array, at: int) -> None:
    """Write S(x) C from a flat offset of `target` on."""
    labels = fields.point.shape[1]
    for j in range(0, labels, LANES):
        votes = like(target, 0)
        for i in range(labels):
            if fields.point[x, i]:
                votes = (
                    votes
                    + load(fields.compatibility, i * labels + j, labels - j, 0) * fields.point[x, i]
                )
        store(target, at + j, labels - j, votes)


@loop
def _softmax(
    tangent: Array, point: Array, cutoff: float, scratch: Array, start: int, stop: int
) -> None:
    labels = point.shape[1]
    for x in range(start, stop):
        for j in range(0, labels, LANES):
            store(scratch, j, LANES, load(tangent, x * labels + j, labels - j, -np.inf))
        _store_softmax(tangent, point, x, cutoff, scratch)


def softmax_rows(tangent: Array) -> Array:
    """Return S = softmax(V), and shift V in place so that the top of each row is 0."""
    point, gap = np.empty_like(tangent), cutoff(tangent.dtype)
    in_threads(
        lambda *part: _softmax(tangent, point, gap, scratch(point), *part),
        len(point),
        4 * point.size,
    )
    return point


@loop
def advance_all(
    fields: Fields, first: int, last: int, scratch: Array, start: int, stop: int
) -> None:
    """Bring vertices to step `last`; those awake are at `first`. Leave the drive stale."""
    keep_rolled()
    for x in range(start, stop):
        if fields.since[x] == AWAKE:
            _advance(fields, x, first, last, scratch, 0, scratch.size)
            fields.entropy[x], fields.top[x] = _store_softmax(
                fields.tangent, fields.point, x, fields.cutoff, scratch
            )
            if fields.compatibility.size:
                couple(fields, x, fields.votes, x * fields.point.shape[1])
        elif fields.since[x] < last:
            catch_up(fields, x, fields.since[x], last)
            fields.since[x] = last


@inline
def measure_vertex(fields: Fields, x: int, now: int, sums: Array) -> bool:
    """Add a vertex's figures to `sums`, and put it to sleep if it may. Return if it is awake."""
    labels, drive, point = fields.point.shape[1], fields.drive, fields.point
    if fields.top[x] < 0:
        fields.since[x] = now
        return False
    at, own, entropy = x * labels, drive[x, fields.top[x]], fields.entropy[x]
    # Drives are taken relative to the top label's, so nothing cancels near a one-hot S.
    leads, mean = like(drive, 0), like(point, 0)
    # With p = S(x) and v = p (drive − own drive), the sums of p², pv and v² give the norm of the
    # Riemannian gradient, v − (Σv) p, in one pass.
    pp = pv = vv = mean
    for j in range(0, labels, LANES):
        support = load(drive, at + j, labels - j, own) - own
        if fields.has_forbidden:
            support = where(load(fields.tangent, at + j, labels - j, 0) > -np.inf, support, 0)
        leads = maximum(leads, support)
        if entropy:
            p = load(point, at + j, labels - j, 0)
            v = p * like(point, support)
            mean, pp, pv, vv = mean + v, pp + p * p, pv + p * v, vv + v * v
    lead, energy, norm = largest(leads), float(own), 0.0
    if entropy:
        level = total(mean)
        energy += level
        norm = math.sqrt(abs(total(vv + (pp * level - pv * 2) * level)))  # ‖v − level · p‖
    if fields.offset.size:
        for j in range(labels):
            energy += point[x, j] * fields.offset[x, j]
    counted, awake = not fields.counted.size or fields.counted[x] != 0, lead > 0 or entropy > 0
    if counted:
        sums[ENERGY] += energy - fields.energy[x]  # Only changes are added, for accuracy.
    if counted and awake:
        sums[NORM] += norm
        sums[ENTROPY] += entropy
        sums[UNSETTLED] += lead > fields.lead_thresholds[0] * abs(own + lead)
        sums[OPPOSED] += lead > fields.lead_thresholds[1] * abs(own + lead)
    if entropy:
        sums[MOVING] += 1
    fields.best[x], fields.energy[x] = own + lead, energy
    fields.since[x] = AWAKE if awake else now
    return awake


@loop
def measure_blocks(fields: Fields, now: int, sums: Array, start: int, stop: int) -> None:
    """Measure every vertex of a range of blocks, into one row of `sums` for each block."""
    keep_rolled()
    for block in range(start, stop):
        sums[block] = 0
        for x in range(block * BLOCK, min((block + 1) * BLOCK, len(fields.point))):
            measure_vertex(fields, x, now, sums[block])


@loop
def add_replicated(
    point: Array, vector: Array, factor: float, out: Array, start: int, stop: int
) -> None:
    """Add `factor` times R_S v = S (v − ⟨S, v⟩) to `out`."""
    labels = point.shape[1]
    for x in range(start, stop):
        sums = like(point, 0)
        for at in range(x * labels, (x + 1) * labels, LANES):
            count = (x + 1) * labels - at
            sums = sums + load(point, at, count, 0) * load(vector, at, count, 0)
        mean = total(sums)
        for j in range(labels):
            out[x, j] += factor * point[x, j] * (vector[x, j] - mean)
