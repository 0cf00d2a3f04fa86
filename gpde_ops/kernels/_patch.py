"""Nonlocal-means weights from a guide image."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from .._checks import Array, positive, whole
from .._compiled.runtime import in_threads
from ._fields import scatter, unwrap
from ._grid import Grid, Window
from ._kernel import Kernel
from ._stencil import Padding, StencilKernel, window_offsets

SCALING_SWEEPS = 10


def patch_kernel(
    guide: Any,
    size: Window = 7,
    *,
    stride: int = 1,
    contrast: float | None = None,
    noise: float = 0.0,
    patch_size: int = 3,
    sigma_patch: float | None = None,
    sigma_space: float = np.inf,
    normalize: bool = True,
    mask: Any = None,
) -> Kernel:
    """Weigh neighbours by how alike the guide's patches around them are.

    α(x,y)² = exp(−‖x − y‖² / 2σ_s²) within the window, and Θ(x,y) = exp(−d(x,y) / contrast²),
    where d is the mean over a patch of ‖guide(x + ·) − guide(y + ·)‖².

    Parameters
    ----------
    guide : DataArray or array_like
        An image or volume, with or without a ``"channel"`` dimension. NaN masks a cell. A plain
        array must have one or two axes, since a third could be depth or channel.
    size : int, sequence or mapping
        The odd number of samples across the window, as for `uniform_kernel`.
    stride : int
        The distance between samples, in cells.
    contrast : float, optional
        The guide's scale of differences. By default contrast² is twice the mean of
        ‖guide(x) − guide(y)‖² over adjacent cells.
    noise : float
        The deviation σ of the noise in the guide, summed in squares over the channels. Then d
        counts only beyond the 2σ² that noise explains.
    patch_size : int
        The odd width of a box patch.
    sigma_patch : float, optional
        Use a Gaussian patch with this deviation instead.
    sigma_space : float
        σ_s. Deviations are in cells of the finest axis.
    normalize : bool
        Scale Θ symmetrically, to s(x) Θ(x,y) s(y), so that λ = 1. The guide continues into the
        halo with its edge values. If false, Θ is the paper's: unscaled, with a zero halo.
    mask : array_like of bool, optional
        True on the cells that belong to V. The others have no influence.

    Examples
    --------
    >>> kernel = gp.patch_kernel([0, 0, 0, 9, 9, 9], size=3, patch_size=1, contrast=1)
    >>> gp.Averaging(kernel).todense()[2].round(2)
    array([0.  , 0.41, 0.59, 0.  , 0.  , 0.  ])
    """
    grid = image_grid(guide, "guide")._restricted(mask)
    planes = guide_planes(guide, grid)
    grid = grid._restricted(~np.isnan(planes[0]))
    offsets = window_offsets(grid._radii(size)) * whole(stride, "stride")
    spread = positive(sigma_space, "sigma_space", infinite=True)
    alpha = np.exp(-np.sum((offsets * grid._relative_spacing() / spread) ** 2, axis=1) / 4)
    offsets, alpha = offsets[alpha > 0], alpha[alpha > 0]
    contrast = default_contrast(planes) if contrast is None else positive(contrast, "contrast")
    padding = Padding(grid.shape, offsets)
    padded = padding.pad(
        (planes / contrast).astype(planes.dtype), "edge" if normalize else "constant"
    )
    theta = similarities(padded, padding, _patch_filters(grid, patch_size, sigma_patch))
    if positive(noise, "noise", zero=True):
        theta *= math.exp(min(2 * (noise / contrast) ** 2, 80))
        np.minimum(theta, 1, out=theta)
    diagonal = scale_symmetrically(theta, alpha, padding, SCALING_SWEEPS) if normalize else 1.0
    return StencilKernel(grid, offsets, alpha, theta, diagonal)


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


def guide_planes(guide: Any, grid: Grid) -> Array:
    """Return a guide with channels first, and NaN in all of them where a cell is masked."""
    rows, layout = unwrap(guide, grid, "guide", "channel")
    if set(layout.extra) - {"channel"}:
        raise ValueError(
            f"guide has dimensions {tuple(layout.extra)} beyond the grid's; rename the one that "
            "holds channels to 'channel'."
        )
    if np.isinf(rows).any():
        raise ValueError("guide has infinite values; replace them, or mask them with NaN.")
    planes = np.array(np.moveaxis(scatter(rows, grid), -1, 0), order="C")
    planes[:, np.isnan(planes).any(axis=0)] = np.nan
    if np.isnan(planes[0]).all():
        raise ValueError("guide is NaN everywhere; pass one with values.")
    return planes


def default_contrast(planes: Array) -> float:
    """Return √(2 · mean squared difference of adjacent cells), or 1 if none differ."""
    squares = np.concatenate(
        [
            sum(np.diff(plane.astype(float), axis=axis).ravel() ** 2 for plane in planes)
            for axis in range(planes.ndim - 1)
        ]
    )
    squares = squares[~np.isnan(squares)]
    return float(np.sqrt(2 * squares.mean())) if squares.any() else 1.0


def _patch_filters(grid: Grid, size: int, sigma: float | None) -> list[Array]:
    """Return the patch as one filter for each axis."""
    if sigma is None:
        if whole(size, "patch_size") % 2 == 0:
            raise ValueError(f"patch_size must be odd so that the patch has a centre, got {size}.")
        return [np.full(2 * r + 1, 1 / (2 * r + 1)) for r in grid._radii(size)]
    widths = positive(sigma, "sigma_patch") / grid._relative_spacing()
    bells = [np.exp(-0.5 * (np.arange(-int(3 * w), int(3 * w) + 1) / w) ** 2) for w in widths]
    return [bell / bell.sum() for bell in bells]


def similarities(planes: Array, padding: Padding, filters: list[Array]) -> Array:
    """Return exp(−patch distance) for each shift and padded cell, and 0 beside a NaN.

    A patch's mean leaves out the pairs that touch a NaN or reach beyond the padding.
    """
    flat = planes.reshape(len(planes), -1)
    theta = np.zeros((len(padding.shifts), padding.size), planes.dtype)

    def smooth(array: Array) -> Array:
        for axis, weights in enumerate(filters):
            if len(weights) > 1:  # Not uniform_filter, whose rounding depends on the position.
                array = ndimage.correlate1d(array, weights, axis, mode="constant")
        return array

    def task(start: int, stop: int) -> None:
        for k in range(start, stop):
            shift = padding.shifts[k]
            squares = np.zeros(padding.size, planes.dtype)
            for plane in flat:
                squares[:-shift] += np.square(plane[shift:] - plane[:-shift])
            squares = squares.reshape(padding.shape)
            known = padding.paired(k) & ~np.isnan(squares)
            if any(len(weights) > 1 for weights in filters):
                share = smooth(known.astype(planes.dtype))
                squares = smooth(np.where(known, squares, 0)) / np.where(known, share, 1)
            np.exp(-squares, out=theta[k].reshape(padding.shape), where=known)

    in_threads(task, len(theta), theta.size * 10)
    return theta


def scale_symmetrically(theta: Array, alpha: Array, padding: Padding, sweeps: int) -> Array:
    """Scale Θ in place towards rows of sum 1, and return the diagonal that makes λ = 1.

    The number of sweeps is fixed, so a weight depends only on the guide nearby.
    """

    def sums(scale: Array) -> Array:
        total = np.zeros_like(scale)
        for values, factor, shift in zip(theta, alpha**2, padding.shifts, strict=True):
            weights = values[:-shift] * theta.dtype.type(factor)
            total[:-shift] += weights * scale[shift:]
            total[shift:] += weights * scale[:-shift]
        return total

    def continued(values: Array) -> Array:
        return padding.pad(values.reshape(padding.shape)[padding.core], "edge").ravel()

    scale = ones = np.ones(padding.size, theta.dtype)
    for _ in range(sweeps):
        scale = continued(np.sqrt(scale / (sums(scale) + scale)))
    # What the sweeps left above 1 is divided out pair by pair, and what is below goes to the
    # diagonal.
    excess = continued(np.maximum(scale * (sums(scale) + scale), 1))
    for values, shift in zip(theta, padding.shifts, strict=True):
        values[:-shift] *= (
            scale[:-shift] * scale[shift:] / np.maximum(excess[:-shift], excess[shift:])
        )
    return np.maximum(1 - sums(ones), 0).reshape(padding.shape)[padding.core]
