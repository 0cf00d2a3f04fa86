"""Weights that follow a guide image. Each depends only on the guide nearby."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from .._checks import Array, as_real
from .._compiled.products import shifted_sums
from .._compiled.runtime import in_threads
from .._memory import check_memory
from ._fields import Layout, on_grid
from ._grid import Grid
from ._stencil import Padding, StencilKernel

Filters = Sequence[Array]  # One for each axis, or none at all.


@dataclass(frozen=True, eq=False)
class Recipe:
    """How a guide becomes Θ(x,y) = exp(−distance), scaled, on a stencil."""

    offsets: Array
    alpha: Array
    contrast: float
    sweeps: int  # Of symmetric scaling. With none, the guide is also zero in the halo.
    blur: Filters = ()
    patch: Filters = ()
    distances: tuple[float, float] = (0.0, math.inf)  # Only the part in this range counts.
    inertia: float = 0.0
    dtype: Any = None

    @property
    def margin(self) -> Array:
        """How far along each axis the guide bears on the weights of a vertex."""
        filters = [[len(weights) // 2 for weights in f] for f in (self.blur, self.patch) if f]
        return (self.sweeps + 2) * np.abs(self.offsets).max(axis=0, initial=0) + np.sum(
            filters, axis=0, dtype=int
        )

    def kernel(self, grid: Grid, planes: Array) -> StencilKernel:
        """Weigh a guide that has its channels first."""
        padding = Padding(planes.shape[1:], self.offsets)
        planes = (blurred(planes, self.blur) / self.contrast).astype(self.dtype or planes.dtype)
        theta = self._similarities(
            padding.pad(planes, "edge" if self.sweeps else "constant"), padding
        )
        diagonal = (
            _scale(theta, self.alpha, padding, self.sweeps, 1 - self.inertia)
            if self.sweeps
            else 1.0
        )
        return StencilKernel(grid, self.offsets, self.alpha, theta, diagonal)

    def _similarities(self, planes: Array, padding: Padding) -> Array:
        """Return exp(−distance) for each shift and padded cell, and 0 beside a NaN.

        A patch's mean leaves out the pairs that touch a NaN or reach beyond the padding.
        """
        flat, (low, high) = planes.reshape(len(planes), -1), self.distances
        theta = np.zeros((len(padding.shifts), padding.size), planes.dtype)

        def task(start: int, stop: int) -> None:
            for k in range(start, stop):
                shift, squares = padding.shifts[k], theta[k].reshape(padding.shape)
                for plane in flat:
                    difference = plane[shift:] - plane[:-shift]
                    theta[k, :-shift] += np.square(difference, out=difference)
                squares[~padding.paired(k)] = np.nan
                np.clip(blurred(squares[None], self.patch)[0], low, high, out=squares)
                np.fmax(np.exp(np.subtract(low, squares, out=squares), out=squares), 0, out=squares)

        in_threads(task, len(theta), theta.size * 2)
        return theta


def guided_kernel(grid: Grid, guide: xr.DataArray, recipe: Recipe) -> StencilKernel:
    """Return the kernel of a recipe, on the cells of the grid where the guide has values."""
    planes_needed = len(recipe.offsets) + 3 * guide.shape[-1] + 8
    check_memory(
        Padding(grid.shape, recipe.offsets).size * planes_needed * 4,
        "guide with its weights",
        "choose a smaller window, or pass guide.chunk(...)",
    )
    planes = guide_planes(guide.values, grid.mask)
    if np.isnan(planes[0]).all():
        raise ValueError("guide is NaN everywhere; pass one with values.")
    return recipe.kernel(grid._restricted(~np.isnan(planes[0])), planes)


def image_grid(image: Any, name: str) -> Grid:
    """Return the grid of an image that comes without one."""
    if isinstance(image, xr.DataArray):
        return Grid.like(image)
    if np.ndim(image) not in (1, 2):
        raise ValueError(
            f"{name} has shape {np.shape(image)}, and its axes could be depth or channel; "
            "pass a DataArray, with dims such as ('y', 'x', 'channel') or ('z', 'y', 'x')."
        )
    return Grid(np.shape(image))


def read_guide(guide: Any, grid: Grid) -> xr.DataArray:
    """Check a guide, and order it as the grid's axes and ``"channel"``. No value is read."""
    field = on_grid(guide, grid, "guide", "channel")
    layout = Layout.of(field, grid)
    if set(layout.extra) - {"channel"} or not field.size:
        raise ValueError(
            f"guide has sizes {layout.extra} beyond the grid's; it may only have a dimension "
            "'channel', so rename the one that holds channels."
        )
    return (field if layout.extra else field.expand_dims("channel")).transpose(
        *layout.axes, "channel"
    )


def guide_planes(guide: Array, mask: Array | None = None) -> Array:
    """Move channels from last to first, with NaN in all of them where a cell is masked."""
    planes = np.array(np.moveaxis(as_real(guide, "guide"), -1, 0), order="C")
    planes[:, np.isnan(planes).any(axis=0) | (False if mask is None else ~mask)] = np.nan
    if np.isinf(planes).any():
        raise ValueError("guide has infinite values; replace them, or mask them with NaN.")
    return planes


def default_contrast(guide: xr.DataArray, mask: Array | None) -> float:
    """Return √(2 · mean squared difference of adjacent cells), or 1 if none differ."""
    values = guide.data.astype(float)  # NumPy or Dask.
    values = values if mask is None else np.where(mask[..., None], values, np.nan)
    total = count = 0
    for axis in np.flatnonzero(np.array(values.shape[:-1]) > 1):
        with np.errstate(invalid="ignore"):  # Infinities are refused later.
            squares = (np.diff(values, axis=int(axis)) ** 2).sum(axis=-1)
        total, count = total + np.nansum(squares), count + (~np.isnan(squares)).sum()
    mean = float(total / np.maximum(count, 1))
    return math.sqrt(2 * mean) if 0 < mean < math.inf else 1.0


def bells(grid: Grid, sigma: float) -> Filters:
    """Return Gaussian filters whose deviation is `sigma` cells of the finest axis."""
    widths = sigma / grid._relative_spacing() if sigma else np.empty(0)
    curves = [np.exp(-0.5 * (np.arange(-int(3 * w), int(3 * w) + 1) / w) ** 2) for w in widths]
    return [curve / curve.sum() for curve in curves]


def blurred(planes: Array, filters: Filters) -> Array:
    """Filter the trailing axes, leaving out NaN and what is beyond the edges. NaN stays NaN."""
    if all(len(weights) == 1 for weights in filters):
        return planes
    known = ~np.isnan(planes[:1])
    stack = np.concatenate([known, np.where(known, planes, 0)])
    for axis, weights in enumerate(filters, -len(filters)):
        if len(weights) > 1:  # Not uniform_filter, whose rounding depends on the position.
            stack = ndimage.correlate1d(stack, weights, axis, mode="constant")
    return stack[1:] / np.where(known, stack[:1], np.nan)


def _scale(theta: Array, alpha: Array, padding: Padding, sweeps: int, share: float) -> Array:
    """Scale Θ in place towards rows that sum to `share`. Return the diagonal that makes λ = 1."""
    sums = partial(shifted_sums, theta, (alpha**2).astype(theta.dtype), padding.shifts)

    def continued(values: Array) -> Array:
        return padding.pad(values.reshape(padding.shape)[padding.core], "edge").ravel()

    scale = ones = np.ones(padding.size, theta.dtype)
    for _ in range(sweeps):
        scale = continued(np.sqrt(scale / (sums(scale) + scale)))
    # What the sweeps left above 1 is divided out pair by pair. What is below goes to the diagonal.
    excess = continued(np.maximum(scale * (sums(scale) + scale), 1)) / share
    for values, shift in zip(theta, padding.shifts, strict=True):
        values[:-shift] *= (
            scale[:-shift] * scale[shift:] / np.maximum(excess[:-shift], excess[shift:])
        )
    return np.maximum(1 - sums(ones), 0).reshape(padding.shape)[padding.core]
