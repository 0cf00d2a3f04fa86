"""A sample of a task's input, and its statistics. It is the same in memory and in chunks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array
from ..kernels._guided import guide_planes
from ._task import Task

LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_SAMPLE = 100_000  # Vertices.
_PAIRS = 10_000  # Along one axis, at one lag.


class Survey:
    """Evenly spread tiles, stacked along a first axis.

    `cheapest` is −1 at a vertex that is masked or has no cheapest label. `planes` is the guide.
    """

    def __init__(self, task: Task) -> None:
        shape, spacing = np.array(task.grid.shape), task.grid._relative_spacing()
        self.axes = [axis + 1 for axis in np.flatnonzero((spacing < 1.5) & (shape > 1))]
        tiles: list[Any] = []
        for density in 2 ** np.arange(32):  # Look closer while nearly all that is found is masked.
            regions = _regions(task.grid.shape, int(density))
            tiles = [tile for region in regions if (tile := _read(task, region)) is not None]
            found = sum(np.count_nonzero(tile[0] >= -1) for tile in tiles)
            if found >= _SAMPLE / 16 or len(regions) == 1 or len(regions) > 2000:
                break
        tiles = tiles[:: max(len(tiles) // 32, 1)] or [
            (np.full([1] * len(shape), -2), np.ones(1), None)
        ]
        cheapest = np.stack([tile[0] for tile in tiles])
        self.cheapest, self.blank = (
            np.maximum(cheapest, -1),
            np.mean(cheapest == -1) > np.mean(cheapest >= 0),
        )
        gaps = np.concatenate([tile[1] for tile in tiles])
        self.gap = float(gaps.mean(dtype=float)) if gaps.size else 1.0
        self.planes = None if tiles[0][2] is None else np.stack([tile[2] for tile in tiles], 1)

    @cached_property
    def _chance(self) -> float:
        """The share of unrelated pairs whose cheapest labels differ."""
        counts = np.bincount(self.cheapest[self.cheapest >= 0])
        return 1 - float(np.sum((counts / max(counts.sum(), 1)) ** 2))

    def _pairs(self, array: Array, lag: int) -> Iterator[tuple[Array, Array]]:
        """Yield both ends of the pairs at a lag, on evenly spread lines along each axis."""
        rank = self.cheapest.ndim
        skip = max(round((self.cheapest.size / _PAIRS) ** (1 / max(rank - 2, 1))), 1)
        for axis in self.axes:
            near: Any
            far: Any
            near, far = ([slice(None)] + [slice(None, None, skip)] * (rank - 1) for _ in range(2))
            near[axis], far[axis] = slice(None, -lag), slice(lag, None)
            yield array[..., *near], array[..., *far]

    def differences(self, lag: int, planes: Array | None = None) -> tuple[Array, Array, Array]:
        """Return for each pair if both have labels, if these differ, and ‖Δ planes‖²."""
        known, differ, squares = [np.empty(0, bool)], [np.empty(0, bool)], [np.empty(0)]
        for near, far in self._pairs(self.cheapest, lag):
            known.append((np.minimum(near, far) >= 0).ravel())
            differ.append((near != far).ravel())
        for near, far in () if planes is None else self._pairs(planes, lag):
            squares.append(np.square(near - far).sum(axis=0).ravel())
        return np.concatenate(known), np.concatenate(differ), np.concatenate(squares)

    def agreement(self, planes: Array | None = None) -> Iterator[float]:
        """Yield Cohen's κ of the cheapest labels at each lag that the tiles hold.

        With `planes`, a pair counts as much as its ends are alike in them.
        """
        for lag in LAGS:
            known, differ, squares = self.differences(lag, planes)
            weights = known if planes is None else np.fmax(np.exp(-squares), 0) * known
            if not weights.any() or not self._chance:
                return
            yield 1 - float(np.sum(weights * differ) / weights.sum()) / self._chance


def _regions(shape: tuple[int, ...], density: int) -> list[tuple[slice, ...]]:
    """Return equal tiles with about `_SAMPLE` vertices in all, or `density` times more an axis."""
    room, parts = float(_SAMPLE), {}
    for done, axis in enumerate(np.argsort(shape, kind="stable")):
        share = room ** (1 / (len(shape) - done))
        count = 3 if share > 200 else 2
        side, length = math.ceil(share / count), shape[axis]
        if length <= 1.2 * side * count * density:
            parts[axis] = [slice(0, length)]
        else:
            centres = (np.arange(count * density) + 0.5) * length / (count * density)
            parts[axis] = [slice(start, start + side) for start in (centres - side / 2).astype(int)]
        room /= min(length, share)
    return list(product(*(parts[axis] for axis in range(len(shape)))))


def _read(task: Task, region: tuple[slice, ...]) -> tuple[Array, Array, Array | None] | None:
    """Return a tile's cheapest labels (−2 if masked), some gaps to the next cost, and its guide."""

    def cut(field: xr.DataArray) -> Array:
        return np.asarray(field.data[region])

    values, evidence = cut(task.values), task.evidence
    if task.grid.mask is not None:
        values = np.where(task.grid.mask[region][..., None], values, np.nan)
    excess, shape = evidence.excess(values), values.shape[:-1]
    cheapest = excess.argmin(axis=1)
    masked = np.isinf(np.take_along_axis(excess, cheapest[:, None], 1)[:, 0])
    planes = None if task.guide is None else guide_planes(cut(task.guide), ~masked.reshape(shape))
    masked = masked if planes is None else np.isnan(planes[0]).ravel()
    if masked.all():
        return None
    first = np.flatnonzero(cheapest == 0)
    cheapest[first[excess[first].argmax(axis=1) == 0]] = -1
    cheapest[masked] = -2
    # A stride of one length along every axis keeps the sample the same in any order of axes.
    sparse = np.zeros(shape, bool)
    sparse[(slice(None, None, 3 if len(cheapest) > 4000 else 1),) * len(shape)] = True
    some = excess[sparse.ravel() & (cheapest >= 0)]
    gaps = np.where(some > 0, some, np.inf).min(axis=1)
    return cheapest.reshape(shape), gaps[np.isfinite(gaps)], planes
