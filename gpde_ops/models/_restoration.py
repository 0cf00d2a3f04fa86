"""Denoising in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array, positive
from .._conventions import conventional
from ..kernels import patch_kernel
from ..kernels.internal import image_grid, unwrap
from ..operators import Averaging


def denoise(
    image: Any, noise: float | None = None, *, size: int = 11, patch_size: int = 5
) -> xr.DataArray:
    """Remove Gaussian noise by one step of nonlocal diffusion, Ω f / Ω 1.

    The patch weights come from a pilot estimate, which is the same step with weights from the
    noisy image.

    Parameters
    ----------
    image : DataArray or array_like
        As the guide of `patch_kernel`. NaN stays NaN.
    noise : float, optional
        The noise's standard deviation, by default estimated from the finest details.
    size, patch_size : int
        The widths of the search window and of a patch.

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
