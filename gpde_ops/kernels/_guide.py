"""Reading and smoothing a guide: an image whose edges the weights follow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from .._compiled.filters import correlate
from .._helpers.checks import Array, as_real
from .._helpers.memory import check_memory
from ..fields import Grid
from ..fields.internal import Layout, conventional, on_grid

Filters = Sequence[Array]  # The weights of a separable filter along each axis, or none at all.
_RESOLUTION = 0.01  # In contrasts. A rounding error below this changes a weight by under 1 %.


def image_grid(image: Any, name: str, periodic: Any = False) -> Grid:
    """Return the grid of an image that comes without one."""
    if isinstance(image, xr.DataArray):
        return Grid.like(image, periodic=periodic)
    if np.ndim(image) not in (1, 2):
        raise ValueError(
            f"{name} has shape {np.shape(image)}, and its axes could be depth or channel; "
            "pass a DataArray, with dims such as ('y', 'x', 'channel') or ('z', 'y', 'x')."
        )
    return Grid(np.shape(image), periodic=periodic)


def read_guide(guide: Any, grid: Grid) -> xr.DataArray:
    """Check a guide, and order it as the grid's axes and ``"channel"``. No value is read."""
    guide = conventional(guide)
    if not isinstance(guide, xr.DataArray) and grid.shape not in (
        np.shape(guide),
        np.shape(guide)[:-1],
    ):
        # Channels first, perhaps in a batch of one, as a network takes them.
        guide = (
            guide[0]
            if np.shape(guide)[:1] == (1,) and np.ndim(guide) > len(grid.shape) + 1
            else guide
        )
        guide = np.moveaxis(guide, 0, -1) if np.shape(guide)[1:] == grid.shape else guide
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


def channels_first(guide: Array, mask: Array | None = None) -> Array:
    """Move channels from last to first, with NaN in all of them where a cell is masked."""
    channels = as_real(np.moveaxis(np.asanyarray(guide), -1, 0).copy(order="C"), "guide")
    if mask is not None and not mask.all():
        channels[:, ~mask] = np.nan
    if not np.isfinite(channels).all():
        channels[:, np.isnan(channels).any(axis=0)] = np.nan
        if np.isinf(channels).any():
            raise ValueError("guide has infinite values; replace them, or mask them with NaN.")
    return channels


def narrowed(channels: Array, dtype: DTypeLike) -> Array:
    """Convert a guide, divided by its contrast, to `dtype` unless rounding would hide its edges.

    Rounding does so where adjacent values are close to each other but far from 0, as times may be.
    """
    values, far = channels.ravel(), _RESOLUTION / np.finfo(dtype).eps
    if max(-np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)) > far:
        steps = np.abs(np.diff(values))
        if ((np.abs(values[1:]) > far) & (steps > 0) & (steps < 1 / _RESOLUTION)).any():
            return channels
    return channels.astype(dtype, copy=False)


def default_contrast(guide: xr.DataArray, grid: Grid) -> float:
    """Return √(2 · mean squared difference of adjacent cells), or 1 if none differ."""
    values = guide.data.astype(float)  # NumPy or Dask.
    values = values if grid.mask is None else np.where(grid.mask[..., None], values, np.nan)
    total = count = 0
    for axis in np.flatnonzero(np.array(values.shape[:-1]) > 1):
        with np.errstate(invalid="ignore"):  # Infinities are refused later.
            seam: Any = {"append": np.take(values, [0], axis)} if grid.wraps[axis] else {}
            squares = (np.diff(values, axis=int(axis), **seam) ** 2).sum(axis=-1)
        total, count = total + np.nansum(squares), count + (~np.isnan(squares)).sum()
    mean = float(total / np.maximum(count, 1))
    return math.sqrt(2 * mean) if 0 < mean < math.inf else 1.0


def gaussian_filters(grid: Grid, sigma: float) -> Filters:
    """Return Gaussian filters whose deviation is `sigma` cells of the finest axis."""
    widths = sigma / grid.relative_spacing() if sigma else np.empty(0)
    check_filters(6 * sum(widths.tolist()))
    curves = [np.exp(-0.5 * (np.arange(-int(3 * w), int(3 * w) + 1) / w) ** 2) for w in widths]
    return [curve / curve.sum() for curve in curves]


def check_filters(length: float) -> None:
    """Refuse filters with so many weights in all, of which three copies exist at the peak."""
    check_memory(24 * length, "smoothing the guide", "choose a smaller blur or patch")


def blurred(channels: Array, filters: Filters) -> Array:
    """Filter the trailing axes, leaving out NaN and what is beyond the edges. NaN stays NaN."""
    if all(len(weights) == 1 for weights in filters):
        return channels
    known = ~np.isnan(channels[:1])
    stack = np.concatenate([known, channels if known.all() else np.where(known, channels, 0)])
    for axis, weights in enumerate(filters, -len(filters)):
        if len(weights) > 1:  # No running sum, whose rounding would depend on the position.
            beyond = max(len(weights) // 2 - stack.shape[axis], 0)  # These meet only zeros.
            stack = correlate(stack, weights[beyond : len(weights) - beyond], axis)
    stack[:1][~known] = np.nan
    return np.divide(stack[1:], stack[:1], out=stack[1:])


def check_guided(guided: bool, shaped: bool) -> None:
    """Refuse a contrast or a blur that has no guide to apply to."""
    if shaped and not guided:
        raise ValueError("contrast and blur apply to a guide; pass guide too, or leave them out.")
