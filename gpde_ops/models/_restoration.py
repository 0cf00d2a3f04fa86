"""Denoising in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array, positive
from ..fields.internal import conventional, unwrap
from ..kernels import patch_kernel
from ..kernels.internal import image_grid
from ..operators import Averaging


def denoise(
    image: Any, noise: float | None = None, *, size: int = 11, patch_size: int = 5
) -> xr.DataArray:
    r"""Remove Gaussian noise, by averaging the cells whose surroundings look alike.

    With the weights :math:`\Omega` of a `patch_kernel`, the result is

    .. math::

       \Omega f \,/\, \Omega 1.

    The weights come from a pilot estimate, which is the same average with weights from the noisy
    image.

    Parameters
    ----------
    image : DataArray or array_like
        An image or volume, with or without a ``"channel"`` dimension. A plain array must have one
        or two axes. NaN stays NaN.
    noise : float, optional
        The noise's standard deviation. A larger one smooths more. By default it is estimated from
        the finest details.
    size : int
        The width of the window that is searched for alike patches. A larger one finds more, and is
        slower.
    patch_size : int
        The width of a patch. A larger one suits stronger noise.

    Returns
    -------
    DataArray
        The denoised image.

    See Also
    --------
    gpde_ops.inpaint : Fill in missing values.
    gpde_ops.patch_kernel : The weights.

    Notes
    -----
    One step of the nonlocal diffusion in section 4.4 of the paper.

    Examples
    --------
    >>> clean = np.kron(np.eye(2), np.ones((16, 16)))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 0.2, clean.shape)
    >>> bool(np.std(gp.denoise(noisy) - clean) < 0.07)
    True
    """
    image = conventional(image)
    grid = image_grid(image, "image")
    rows, layout = unwrap(image, grid, "image", "channel")
    field = layout.wrap(rows)
    sigma = (
        _noise_level(rows.reshape(*grid.shape, -1))
        if noise is None
        else positive(noise, "noise", zero=True)
    )
    if not sigma:
        return field.copy()
    # Patch distances add up over the channels.
    sigma *= np.sqrt(rows.shape[1])

    def smooth(guide: xr.DataArray, **options: Any) -> xr.DataArray:
        omega = Averaging(patch_kernel(guide, size, **options))
        return omega.apply(field) / omega.apply(xr.ones_like(field))

    pilot = smooth(field, patch_size=patch_size, noise=sigma, contrast=0.4 * sigma)
    return smooth(pilot, patch_size=3, contrast=sigma).rename(getattr(image, "name", None))


def _noise_level(array: Array) -> float:
    """Return the deviation of Gaussian noise from the median of mixed second differences."""
    for axis in range(array.ndim - 1):
        if array.shape[axis] > 2:
            array = np.diff(array, 2, axis) / np.sqrt(6)
    details = np.abs(array[np.isfinite(array)])
    return float(np.median(details) / 0.6745) if details.size else 0.0
