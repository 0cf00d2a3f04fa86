"""A sample of the input. It is the same in memory and in chunks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from .._helpers.rows import row_minima
from ..kernels.internal import channels_first
from ._evidence import Evidence

_SAMPLE = 100_000  # Vertices. Statistics of more differ by less than the network can tell.
_PAIRS = 10_000  # Along one axis, at one lag.
_MOST_TILES = 2000  # To look at while nearly all that is found is masked.
_OUTLIER = 20  # Gaps count up to this multiple of their median.
_NOISY = 0.01  # Adjacent cells of scribbles disagree less often than this.
_NO_LABEL, _MASKED = -1, -2


class _Tile(NamedTuple):
    cheapest: Array
    gaps: Array  # At some vertices.
    island_gaps: Array
    border_gaps: Array
    channels: Array | None


class Survey:
    """Evenly spread tiles of the evidence, stacked along a first axis.

    A *gap* is the difference between the two lowest costs of a vertex. A *lag* is a distance along
    one axis, in cells.

    Attributes
    ----------
    cheapest : ndarray
        The cheapest label, or −1 at a vertex that is masked or has equal costs.
    blank : bool
        Whether most vertices have equal costs, as around scribbles. A label map whose known part
        is noisy is never blank, however large its gaps.
    channels : ndarray or None
        The guide, with its channels first.
    gaps : ndarray
        A sample of the gaps.
    gap, island_gap, border_gap : float
        The typical gap: of all vertices, on small islands of a label, and beside another label.
    axes : list of int
        The axes of `cheapest` along which pairs are taken: those with about the finest spacing.
    """

    def __init__(self, evidence: Evidence) -> None:
        shape, spacing = np.array(evidence.grid.shape), evidence.grid.relative_spacing()
        self.axes = [int(axis) + 1 for axis in np.flatnonzero((spacing < 1.5) & (shape > 1))]
        for density in 2 ** np.arange(32):  # Look closer while nearly all that is found is masked.
            regions = _regions(evidence.grid.shape, int(density))
            tiles = [tile for region in regions if (tile := _read(evidence, region)) is not None]
            found = sum(np.count_nonzero(tile.cheapest != _MASKED) for tile in tiles)
            if found >= _SAMPLE / 16 or len(regions) == 1 or len(regions) > _MOST_TILES:
                break
        nothing = _Tile(
            np.full([1] * len(shape), _MASKED), np.empty(0), np.empty(0), np.empty(0), None
        )
        cheapest, gaps, islands, borders, channels = zip(
            *tiles[:: max(len(tiles) // 32, 1)] or [nothing], strict=True
        )
        self.cheapest = np.maximum(labels := np.stack(cheapest), -1)
        unknown, known = np.count_nonzero(labels == _NO_LABEL), np.count_nonzero(labels >= 0)
        self.channels = None if channels[0] is None else np.stack(channels, 1)
        self.gaps = np.concatenate(gaps)
        self.gap = _typical(self.gaps) or 1.0
        self.island_gap = _typical(np.concatenate(islands))
        self.border_gap = _typical(np.concatenate(borders))
        self.blank = bool(unknown > known)
        if self.blank and evidence.rule.name == "labels" and evidence.kernel is None:
            self.blank = (self.disagreement(1) or 0) < _NOISY

    @cached_property
    def chance(self) -> float:
        """The share of unrelated pairs whose cheapest labels differ."""
        counts = np.bincount(self.cheapest.ravel().astype(int) + 1)[1:]
        return 1 - float(np.sum((counts / max(counts.sum(), 1)) ** 2))

    @cached_property
    def lone_share(self) -> float:
        """The share of labelled vertices that one other label surrounds, diagonals included."""
        margins = [(int(axis in self.axes),) * 2 for axis in range(self.cheapest.ndim)]
        padded = np.pad(self.cheapest, margins, constant_values=_NO_LABEL)
        strides = [math.prod(padded.shape[axis + 1 :]) for axis in self.axes]
        shifts = [
            int(np.dot(s, strides)) for s in product((-1, 0, 1), repeat=len(strides)) if any(s)
        ]
        if not shifts:
            return 0.0
        flat, far = padded.ravel(), shifts[-1]
        own, other = flat[:-far], flat[far:]
        lone = np.flatnonzero((own != other) & (own >= 0) & (other >= 0))
        for shift in shifts[:-1]:
            lone = lone[flat[lone + shift] == flat[lone + far]]
        return len(lone) / max(int(np.count_nonzero(flat >= 0)), 1)

    def _pairs(self, array: Array, lag: int, axes: list[int]) -> Iterator[tuple[Array, Array]]:
        """Yield both ends of the pairs at a lag, on evenly spread lines along each axis."""
        rank = self.cheapest.ndim
        skip = max(round((self.cheapest.size / _PAIRS) ** (1 / max(rank - 2, 1))), 1)
        for axis in axes:
            lines: Any = [slice(None, None, skip if a not in (0, axis) else 1) for a in range(rank)]
            along: Any = np.ascontiguousarray(array[..., *lines])
            rest = [slice(None)] * (rank - axis - 1)
            yield along[(..., slice(-lag), *rest)], along[(..., slice(lag, None), *rest)]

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

    def disagreement(self, lag: int, axes: list[int] | None = None) -> float | None:
        """Return the share of pairs at a lag whose cheapest labels differ, if there are pairs."""
        known, differ, _ = self.differences(lag, axes=axes)
        return (
            float(np.count_nonzero(differ & known) / np.count_nonzero(known))
            if known.any()
            else None
        )


def mean_of_known(values: Array) -> float:
    """Return the mean of what is not NaN, or 0."""
    unknown = np.isnan(values)
    values = values[~unknown] if unknown.any() else values
    return float(values.mean(dtype=float)) if values.size else 0.0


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
    return float(gaps.clip(max=_OUTLIER * np.median(gaps)).mean(dtype=float)) if gaps.size else 0.0


def _read(evidence: Evidence, region: tuple[slice, ...]) -> _Tile | None:
    """Return a tile, or None if all of it is masked."""

    def cut(field: xr.DataArray) -> Array:
        return np.asarray(field.data[region])

    values = cut(evidence.values)
    if evidence.grid.mask is not None:
        values = np.where(evidence.grid.mask[region][..., None], values, np.nan)
    costs, shape = evidence.rule.relative_costs(values), values.shape[:-1]
    cheapest = costs.argmin(axis=1)
    masked = (cheapest == 0) & np.isinf(costs[:, 0])
    channels = (
        None
        if evidence.guide is None
        else channels_first(cut(evidence.guide), ~masked.reshape(shape))
    )
    masked = masked if channels is None else np.isnan(channels[0]).ravel()
    if masked.all():
        return None
    first = np.flatnonzero((cheapest == 0) & (costs[:, -1] == 0))
    cheapest[first[costs[first].argmax(axis=1) == 0]] = _NO_LABEL
    cheapest[masked] = _MASKED
    labels = cheapest.astype(np.min_scalar_type(-evidence.rule.count)).reshape(shape)

    def gaps(where: Array) -> Array:
        # One stride along every axis keeps the sample the same in any order of axes.
        stride = (slice(None, None, 3 if np.count_nonzero(where) > 4000 else 1),) * len(shape)
        some = costs.take(vertices[stride][where[stride]], axis=0)
        least = row_minima(np.where(some > 0, some, np.inf))
        return least[np.isfinite(least)]

    known, vertices = labels >= 0, np.arange(len(costs)).reshape(shape)
    return _Tile(
        labels,
        gaps(known),
        gaps(_islands(labels) & known),
        gaps(_borders(labels) & known),
        channels,
    )


def _borders(labels: Array) -> Array:
    """Return the vertices beside one with another label."""
    found = np.zeros(labels.shape, bool)
    for axis in range(labels.ndim):
        line, marks = np.moveaxis(labels, axis, 0), np.moveaxis(found, axis, 0)
        differ = (line[1:] != line[:-1]) & (np.minimum(line[1:], line[:-1]) >= 0)
        marks[1:] |= differ
        marks[:-1] |= differ
    return found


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
