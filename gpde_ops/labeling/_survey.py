"""A sample of the input, and its statistics. It is the same in memory and in chunks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._checks import Array
from ..kernels.internal import channels_first
from ._evidence import Evidence

LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])
_SAMPLE = 100_000  # Vertices.
_PAIRS = 10_000  # Along one axis, at one lag.


class _Tile(NamedTuple):
    cheapest: Array  # −1 where no label is cheapest, and −2 where masked.
    gaps: Array  # Between the two lowest costs, at some vertices.
    island_gaps: Array
    channels: Array | None


class Survey:
    """Evenly spread tiles, stacked along a first axis.

    Attributes
    ----------
    cheapest : ndarray
        −1 at a vertex that is masked or has no cheapest label. `blank` says if most have none.
    channels : ndarray or None
        The guide.
    gap : float
        The mean gap between a vertex's two lowest costs.
    doubt : float
        1 if small islands of a label have smaller gaps than the rest, as errors do. 0 if they are
        as sure of themselves, as true details are.
    """

    def __init__(self, evidence: Evidence) -> None:
        shape, spacing = np.array(evidence.grid.shape), evidence.grid.relative_spacing()
        self.axes = [int(axis) + 1 for axis in np.flatnonzero((spacing < 1.5) & (shape > 1))]
        for density in 2 ** np.arange(32):  # Look closer while nearly all that is found is masked.
            regions = _regions(evidence.grid.shape, int(density))
            tiles = [tile for region in regions if (tile := _read(evidence, region)) is not None]
            found = sum(np.count_nonzero(tile.cheapest >= -1) for tile in tiles)
            if found >= _SAMPLE / 16 or len(regions) == 1 or len(regions) > 2000:
                break
        nothing = _Tile(np.full([1] * len(shape), -2), np.empty(0), np.empty(0), None)
        cheapest, gaps, islands, channels = zip(
            *tiles[:: max(len(tiles) // 32, 1)] or [nothing], strict=True
        )
        self.cheapest = np.maximum(labels := np.stack(cheapest), -1)
        self.blank = np.sum(labels == -1) > np.sum(labels >= 0)
        self.channels = None if channels[0] is None else np.stack(channels, 1)
        self.gap = _typical(np.concatenate(gaps)) or 1.0
        sureness = _typical(np.concatenate(islands)) / self.gap
        self.doubt = float(np.clip(round((0.93 - sureness) / 0.15, 2), 0, 1))

    @cached_property
    def _chance(self) -> float:
        """The share of unrelated pairs whose cheapest labels differ."""
        counts = np.bincount(self.cheapest[self.cheapest >= 0])
        return 1 - float(np.sum((counts / max(counts.sum(), 1)) ** 2))

    def _pairs(self, array: Array, lag: int, axes: list[int]) -> Iterator[tuple[Array, Array]]:
        """Yield both ends of the pairs at a lag, on evenly spread lines along each axis."""
        rank = self.cheapest.ndim
        skip = max(round((self.cheapest.size / _PAIRS) ** (1 / max(rank - 2, 1))), 1)
        for axis in axes:
            lines: Any = [slice(None, None, skip if a not in (0, axis) else 1) for a in range(rank)]
            along = np.moveaxis(array[..., *lines], axis - rank, -1)
            yield along[..., :-lag], along[..., lag:]

    def differences(
        self, lag: int, channels: Array | None = None, axes: list[int] | None = None
    ) -> tuple[Array, Array, Array]:
        """Return for each pair if both have labels, if these differ, and ‖Δ channels‖²."""
        known, differ, squares = [np.empty(0, bool)], [np.empty(0, bool)], [np.empty(0)]
        for near, far in self._pairs(self.cheapest, lag, axes or self.axes):
            known.append((np.minimum(near, far) >= 0).ravel())
            differ.append((near != far).ravel())
        for near, far in () if channels is None else self._pairs(channels, lag, axes or self.axes):
            squares.append(np.square(near - far).sum(axis=0).ravel())
        return np.concatenate(known), np.concatenate(differ), np.concatenate(squares)

    def noise_bound(self, lag: int) -> float:
        """Return 1 − κ along the axis where it is least. Noise is the same along all."""
        pairs = (self.differences(lag, axes=[axis]) for axis in self.axes)
        shares = [differ[known].mean() for known, differ, _ in pairs if known.any()]
        return float(min(shares, default=0)) / self._chance

    def agreement(self, channels: Array | None = None) -> list[float]:
        """Return Cohen's κ of the cheapest labels at each lag that the tiles hold.

        With `channels`, a pair counts as much as its ends are alike in them.
        """
        kappa = []
        for lag in LAGS:
            known, differ, squares = self.differences(lag, channels)
            weights = known if channels is None else np.fmax(np.exp(-squares), 0) * known
            if not weights.any() or not self._chance:
                break
            kappa.append(1 - float(np.sum(weights * differ) / weights.sum()) / self._chance)
        return kappa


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


def _typical(gaps: Array) -> float:
    """Return a clipped mean, since a few huge costs may stand for hard constraints."""
    return float(gaps.clip(max=20 * np.median(gaps)).mean(dtype=float)) if gaps.size else 0.0


def _read(evidence: Evidence, region: tuple[slice, ...]) -> _Tile | None:
    """Return a tile, or None if all of it is masked."""

    def cut(field: xr.DataArray) -> Array:
        return np.asarray(field.data[region])

    values = cut(evidence.values)
    if evidence.grid.mask is not None:
        values = np.where(evidence.grid.mask[region][..., None], values, np.nan)
    excess, shape = evidence.rule.relative_costs(values), values.shape[:-1]
    cheapest = excess.argmin(axis=1)
    masked = np.isinf(np.take_along_axis(excess, cheapest[:, None], 1)[:, 0])
    channels = (
        None
        if evidence.guide is None
        else channels_first(cut(evidence.guide), ~masked.reshape(shape))
    )
    masked = masked if channels is None else np.isnan(channels[0]).ravel()
    if masked.all():
        return None
    first = np.flatnonzero(cheapest == 0)
    cheapest[first[excess[first].argmax(axis=1) == 0]] = -1
    cheapest[masked] = -2
    labels = cheapest.reshape(shape)

    def gaps(where: Array) -> Array:
        # One stride along every axis keeps the sample the same in any order of axes.
        stride = (slice(None, None, 3 if where.sum() > 4000 else 1),) * len(shape)
        some = excess.reshape(*shape, -1)[stride][where[stride]]
        least = np.where(some > 0, some, np.inf).min(axis=1)
        return least[np.isfinite(least)]

    return _Tile(labels, gaps(labels >= 0), gaps(_islands(labels) & (labels >= 0)), channels)


def _islands(labels: Array) -> Array:
    """Return the vertices in a run of 2 to 7 whose label differs from the one on both sides."""
    found = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        line, marks = np.moveaxis(labels, axis, 0), np.moveaxis(found, axis, 0)
        own, before, after = line[4:-4], line[:-8], line[8:]
        marks[4:-4] |= (
            (before == after) & (own != after) & ((own == line[3:-5]) | (own == line[5:-3]))
        )
    return found
