"""A symmetric filter along one axis, with zeros beyond the ends."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .links import Array
from .runtime import in_threads, loop
from .simd import WIDE, keep_rolled, like, load, store, where, wide


@loop
def _filter(
    source: Array, weights: Array, pitch: int, lanes: Array, out: Array, start: int, stop: int
) -> None:
    """Filter a range of packs of each row, where taps are `pitch` entries apart.

    `source` is flat, with one spare pack before the first row. `lanes` counts from 0.
    """
    keep_rolled()
    radius, size, zero = weights.size // 2, out.shape[1], wide(source, 0)
    packs, lane = -(-size // WIDE), load(lanes, 0, WIDE, wide(lanes, 0))
    for item in range(start, stop):
        row, at = divmod(item, packs)
        at, here = at * WIDE, row * size + (at + 1) * WIDE
        values = like(weights, load(source, here, size - at, zero)) * weights[radius]
        for k in range(radius, 0, -1):
            before, shift = zero, k * pitch
            if shift < at + WIDE:
                before = where(lane >= shift - at, load(source, here - shift, size - at, zero), 0)
            after = load(source, here + shift, size - at - shift, zero)
            values = values + (like(weights, before) + after) * weights[radius - k]
        store(out, here - WIDE, size - at, values)


def correlate(array: Array, weights: Array, axis: int) -> Array:
    """Return the bits of ``scipy.ndimage.correlate1d(array, weights, axis, mode="constant")``."""
    pitch = math.prod(array.shape[axis:][1:])
    source = np.concatenate([np.zeros(WIDE, array.dtype), array.ravel()])
    out = np.empty_like(source[WIDE:]).reshape(-1, array.shape[axis] * pitch)
    task = partial(_filter, source, weights, pitch, np.arange(WIDE, dtype=np.int32), out)
    in_threads(task, len(out) * -(-out.shape[1] // WIDE), out.size * len(weights) / 8)
    return out.reshape(array.shape)
