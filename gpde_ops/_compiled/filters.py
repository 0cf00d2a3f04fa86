"""A symmetric filter along one axis, with zeros beyond the ends."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from .links import Array
from .runtime import in_threads, loop
from .simd import LANES, like, load, store


@loop
def _filter(source: Array, weights: Array, pitch: int, out: Array, start: int, stop: int) -> None:
    """Filter a range of packs of each row, where taps are `pitch` entries apart."""
    radius, size = weights.size // 2, source.shape[1]
    packs = -(-size // LANES)
    for item in range(start, stop):
        row, at = divmod(item, packs)
        at, base = at * LANES, row * size
        if at < radius * pitch or at + LANES + radius * pitch > size:
            for i in range(at, min(at + LANES, size)):
                value = source[row, i] * weights[radius]
                for k in range(radius, 0, -1):
                    before = source[row, i - k * pitch] if i >= k * pitch else 0.0
                    after = source[row, i + k * pitch] if i + k * pitch < size else 0.0
                    value += (np.float64(before) + after) * weights[radius - k]
                out[row, i] = value
            continue
        values = like(weights, load(source, base + at, LANES, 0)) * weights[radius]
        for k in range(radius, 0, -1):
            left = like(weights, load(source, base + at - k * pitch, LANES, 0))
            values = (
                values
                + (left + load(source, base + at + k * pitch, LANES, 0)) * weights[radius - k]
            )
        store(out, base + at, LANES, values)


def correlate(array: Array, weights: Array, axis: int) -> Array:
    """Return the bits of ``scipy.ndimage.correlate1d(array, weights, axis, mode="constant")``."""
    pitch = math.prod(array.shape[axis:][1:])
    source = np.ascontiguousarray(array).reshape(-1, array.shape[axis] * pitch)
    out = np.empty_like(source)
    items = len(source) * -(-source.shape[1] // LANES)
    in_threads(partial(_filter, source, weights, pitch, out), items, out.size * len(weights) / 2)
    return out.reshape(array.shape)
