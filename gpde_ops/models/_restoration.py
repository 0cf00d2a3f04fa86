"""Denoising and inpainting in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from scipy.sparse import csgraph

from .._checks import Array, positive
from ..kernels import Dirichlet, Kernel, patch_kernel
from ..kernels.internal import coupling, image_grid, unwrap
from ..operators import Averaging
from ._diffusions import PLaplacian, check_p, laplacian_kernel, linear_diffusion
from ._linear import steady_state
from ._model import SolverError, System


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


def inpaint(
    image: Any,
    missing: Any = None,
    *,
    p: float = 2,
    kernel: Kernel | None = None,
    tolerance: float = 1e-7,
) -> xr.DataArray:
    """Fill in missing values so that Σ abs(∇f)ᵖ is least, where ∇f = √ω (f(y) − f(x)).

    That is the steady state of `p_laplacian` for the weights ω^(p/(p−1)), with the known values as
    a Dirichlet condition. p = 2 is the harmonic extension, and p = ∞ the Lipschitz one.

    Parameters
    ----------
    image : DataArray or array_like
        As the guide of `patch_kernel`, or a field on the kernel's grid or graph.
    missing : array_like of bool, optional
        True where values are to be filled in. NaN is always missing.
    p : float
    kernel : Kernel, optional
        By default the five-point stencil. Its own V_I is cut off.
    tolerance : float
        For p > 2, on the last change, relative to the range of the known values.

    Examples
    --------
    >>> gp.inpaint([0, np.nan, np.nan, 6, 6]).values.round(6)
    array([0., 2., 4., 6., 6.])
    """
    check_p(p)
    kernel = laplacian_kernel(image_grid(image, "image")) if kernel is None else kernel
    rows, layout = unwrap(image, kernel.grid, "image", "channel")
    holes = np.isnan(rows.min(axis=1))
    if missing is not None:
        marks = unwrap(missing, kernel.grid, "missing")[0]
        if marks.shape[1] != 1:
            raise ValueError(
                f"missing must have the grid's shape {kernel.grid.shape}, got {np.shape(missing)}."
            )
        holes |= marks[:, 0] != 0
    rows = np.where(holes[:, None], 0, rows)
    if holes.any():
        part = kernel.without_interaction().restrict(
            layout.wrap(holes, False).transpose(*layout.axes).values
        )
        _check_reached(part)
        field = layout.wrap(rows)
        known = field.transpose(*layout.axes, ...).values[tuple(part.interaction_indices.T)]
        model = linear_diffusion(part, boundary=Dirichlet(known.reshape(len(known), -1)))
        system = System(model, steady_state(model, field), "image")
        rows[holes] = (
            system.start
            if p == 2
            else _relax(PLaplacian(part, p, 0.5, None, 1 / (1 - 1 / p)), system, tolerance)
        )
    return layout.wrap(rows, name=getattr(image, "name", None))


def _check_reached(kernel: Kernel) -> None:
    count, component = csgraph.connected_components(Averaging(kernel).tosparse() != 0)
    lonely = np.bincount(component, abs(coupling(kernel)).sum(axis=1), count) == 0
    if lonely.any():
        raise ValueError(
            f"missing covers {np.count_nonzero(lonely[component])} vertices that no edge joins to "
            "a known value; mark fewer, or pass a wider kernel."
        )


def _relax(operator: PLaplacian, system: System, tolerance: float) -> Array:
    """Take explicit steps, each vertex at its own longest stable length, until none moves."""
    known, p = system.boundary_values.offset, operator.p
    scale = float(np.ptp(known, axis=0).max()) or 1.0  # Keeps high powers in range.
    field, n = system.boundary_values.extend(system.start.astype(float)) / scale, len(system.start)
    for _ in range(100_000):
        slopes = (
            np.ones_like(operator.roots)
            if p == np.inf
            else (p - 1) * np.abs(operator.gradient(field)) ** (p - 2)
        )
        stiffness = operator.gather(operator.roots * slopes) * (1.25 if p == np.inf else 0.625)
        change = operator(field) / np.maximum(stiffness, np.finfo(float).tiny)
        field[:n] += change
        if np.abs(change).max() <= positive(tolerance, "tolerance"):
            return field[:n] * scale
    raise SolverError(
        f"inpainting still changed by {np.abs(change).max():.2g} after 100,000 steps; loosen "
        f"tolerance, or lower p."
    )
