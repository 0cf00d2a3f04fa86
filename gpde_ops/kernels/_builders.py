"""Grid kernels from a stencil, a radial profile, or a function of two vertices."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, as_finite, positive
from ..fields import Grid
from ..fields.internal import Window
from ._graph import weighted_graph
from ._kernel import Kernel
from ._matrices import check_entries, symmetric
from ._stencil import Padding, check_grid, check_window, stencil, window_offsets

_ROWS_SAMPLED = 256  # Of a matrix, between two forecasts of its size.


def stencil_kernel(grid: Grid, weights: Any) -> Kernel:
    """Build the kernel whose Ω correlates a field with a stencil.

    α = ±1 where the stencil is not zero, and Θ holds its weights, which may be negative.

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    weights : array_like
        The weight of each offset. It has one odd axis for each of the grid's, and is the same when
        mirrored through its centre.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.radial_kernel : Weights from a function of the distance.
    gpde_ops.models.laplacian_kernel : The stencils of the Laplacian.

    Notes
    -----
    Section 4.2 of the paper uses such stencils.

    Examples
    --------
    >>> gp.Averaging(gp.stencil_kernel(gp.Grid({"x": 3}), [1, -2, 1])) @ np.array([0, 1, 0])
    array([ 1., -2.,  1.])
    """
    if isinstance(weights, xr.DataArray) and set(weights.dims) == set(check_grid(grid).dims):
        weights = weights.transpose(*grid.dims)
    weights = as_finite(weights, "weights").astype(float)
    if weights.ndim != len(check_grid(grid).shape) or not all(n % 2 for n in weights.shape):
        raise ValueError(
            f"weights must have one axis of odd length for each of {grid.dims}, got shape "
            f"{weights.shape}."
        )
    flat = weights.ravel()
    if not np.allclose(flat, flat[::-1], rtol=1e-6, atol=0):
        raise ValueError(
            "weights must be the same when mirrored through the centre, so that Θ is symmetric; "
            "pass (w + np.flip(w)) / 2, and give the rest to Convection."
        )
    offsets, theta = (
        window_offsets(tuple(n // 2 for n in weights.shape)),
        flat[flat.size // 2 + 1 :],
    )
    used = theta != 0
    return stencil(
        grid, offsets[used], np.ones(used.sum()), theta[used, None], flat[flat.size // 2]
    )


def radial_kernel(
    grid: Grid, profile: Callable[[Array], Any], radius: float, *, normalize: bool = True
) -> Kernel:
    r"""Build a kernel whose weights depend only on the distance.

    .. math::

       \Omega(x,y) = \text{profile}(\|x - y\|).

    A profile may be singular at 0, as a power of the distance is. :math:`\Omega(x,x)` is then 0,
    which changes no diffusion.

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    profile : callable
        Takes an array of distances, in the units of the grid's spacing, and returns their weights.
    radius : float
        The distance beyond which weights are zero.
    normalize : bool
        Whether to scale the weights around a vertex to sum to 1.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.stencil_kernel : List the weights.
    gpde_ops.integral_kernel : Weights that converge to an integral.
    gpde_ops.models.fractional_laplacian : A power law with no cut-off.

    Notes
    -----
    A discrete form of the kernels in section 4.3 of the paper.

    Examples
    --------
    >>> kernel = gp.radial_kernel(gp.Grid({"x": 3}, spacing=0.5), lambda r: 1 - r, radius=0.5)
    >>> gp.Averaging(kernel).todense()[1]
    array([0.25, 0.5 , 0.25])
    """
    reach = positive(radius, "radius") * (1 + 1e-12)
    radii = tuple(int(reach / h) for h in check_grid(grid).spacing)
    check_window(radii)
    grid.warn_if_uneven()
    axes = [h * np.arange(-r, r + 1) for h, r in zip(grid.spacing, radii, strict=True)]
    distance = np.sqrt(sum(axis**2 for axis in np.ix_(*axes)))
    weights = np.zeros(distance.shape)
    around = (distance <= reach) & (distance > 0)
    weights[around] = as_finite(profile(distance[around]), "the values of profile")
    with np.errstate(all="ignore"), suppress(ArithmeticError):
        weights[distance == 0] = np.nan_to_num(profile(np.zeros(1)), posinf=0, neginf=0)
    if normalize and weights.sum() <= 0:
        raise ValueError(
            f"profile sums to {weights.sum():g}, so it cannot be scaled to 1; pass normalize=False."
        )
    return stencil_kernel(grid, weights / weights.sum() if normalize else weights).called("radial")


def function_kernel(
    domain: Grid | Any, function: Callable[[Array, Array], Any], size: Window = 3
) -> Kernel:
    r"""Build a kernel from a symmetric function of two positions.

    .. math::

       \Omega(x,y) = \text{function}(x, y).

    Parameters
    ----------
    domain : Grid or array_like
        A grid, where x and y are positions (index times spacing) within a window, the halo
        included. Across the seam of a periodic axis, positions run on beyond the grid. Or the rows
        of an array of points, where all pairs are tried.
    function : callable
        Takes two arrays of shape (pairs, coordinates), and returns one weight for each pair.
    size : int, sequence or mapping
        The window on a grid, as for `uniform_kernel`.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.radial_kernel : For a function of the distance alone.
    gpde_ops.graph_kernel : For weights in a matrix.

    Examples
    --------
    >>> kernel = gp.function_kernel([[1.0], [2.0]], lambda x, y: (x * y)[:, 0])
    >>> gp.Averaging(kernel).todense()
    array([[1., 2.],
           [2., 4.]])
    """

    def weights(x: Array, y: Array) -> Array:
        values = as_finite(function(x, y), "the values of function").astype(float)
        if values.shape not in ((), (len(x),)):
            raise ValueError(
                f"function must return one weight for each of {len(x)} pairs, got shape "
                f"{values.shape}."
            )
        return np.broadcast_to(values, len(x))

    remedy = "return (f(x, y) + f(y, x)) / 2"
    if not isinstance(domain, Grid):
        points = as_finite(domain, "domain").reshape(len(domain), -1)
        rows, entries = [], 0
        for x in points:
            rows.append(sp.csr_array(weights(np.broadcast_to(x, points.shape), points)[None]))
            entries += rows[-1].nnz
            if len(rows) % _ROWS_SAMPLED == 0:
                check_entries(entries * len(points) / len(rows), len(points), "function")
        return weighted_graph(
            Grid({"vertex": len(points)}), symmetric(sp.vstack(rows, "csr"), "function", remedy)
        )
    domain.warn_if_uneven()
    offsets = window_offsets(domain.window_radii(size))
    padding = Padding(domain.shape, offsets, domain.wraps)
    padding.check(8 * (len(offsets) + 3 * len(domain.shape) + 3), "function with its weights")
    x = (np.indices(padding.shape).reshape(len(domain.shape), -1).T - padding.radii) * np.array(
        domain.spacing
    )
    theta, inside = (
        np.zeros((len(offsets), padding.size)),
        padding.pad(np.ones(domain.shape, bool)).ravel(),
    )
    reached = padding.wrapped(inside)
    for values, shift in zip(theta, padding.shifts, strict=True):
        cells = np.flatnonzero(reached[:-shift] | reached[shift:])
        values[cells] = weights(x[cells], x[cells + shift])
        if not np.allclose(values[cells], weights(x[cells + shift], x[cells]), rtol=1e-6, atol=0):
            raise ValueError(f"function must be symmetric in its two arguments; {remedy}.")
    return stencil(
        domain,
        offsets,
        np.ones(len(offsets)),
        theta,
        weights(x[inside], x[inside]).reshape(domain.shape),
    )
