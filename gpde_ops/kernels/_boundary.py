"""Nonlocal boundary conditions: the values that a field takes on V_I."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._checks import Array, as_finite
from ._fields import unwrap
from ._kernel import Kernel


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Fix the values on the interaction domain V_I, or on a part of it.

    Parameters
    ----------
    values : float, array_like, DataArray, callable or "nearest"
        A number; one for each label; a row for each vertex of V_I; a field on the whole grid,
        which the halo continues with its edge values; or a function of
        ``kernel.interaction_indices``. ``"nearest"`` copies the start from the nearest vertex of
        V (on a graph, the most strongly linked one).
    where : array_like of bool or callable, optional
        The part of V_I, in any form that `values` takes. Of several conditions in a list, the
        first that covers a vertex holds. Vertices that none covers are zero.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> left = gp.Dirichlet(6.0, where=lambda index: index[:, 0] < 0)
    >>> gp.Model(gp.Diffusion(kernel), boundary=left).rate(np.zeros(3)).values
    array([4., 0., 0.])
    """

    values: Any = 0.0
    where: Any = None


@dataclass(frozen=True, eq=False)
class Neumann:
    """Prescribe the flux N(Θ G f) on the interaction domain V_I, or on a part of it.

    A vertex y takes the value (Σ_x Θα² f(x) + flux / 2) / Σ_x Θα². This keeps Ω symmetric, and
    the mass Σ_V f of a diffusion grows at the rate Σ flux.

    Parameters
    ----------
    flux, where
        In the forms that `Dirichlet` takes.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> gp.Model(gp.Diffusion(kernel), boundary=gp.Neumann(1.0)).rate(np.zeros(3)).values
    array([1., 0., 1.])
    """

    flux: Any = 0.0
    where: Any = None


Boundary = Dirichlet | Neumann | Sequence[Dirichlet | Neumann] | None


class BoundaryValues(NamedTuple):
    """The values on V_I as an affine function of those on V: ``mixing @ f + offset``."""

    mixing: sp.csr_array
    offset: Array

    def extend(self, rows: Array, homogeneous: bool = False) -> Array:
        """Return a field on V̄."""
        outside = self.mixing @ rows + (0 if homogeneous else self.offset)
        return np.concatenate([rows, outside], dtype=rows.dtype)


def coupling(kernel: Kernel) -> sp.csr_array:
    """Return B = Θα² on V × V_I."""
    n = kernel.n_interior
    return sp.csr_array(kernel.matrix("weight", first=n)[:, :n].T)


def resolve_boundary(kernel: Kernel, boundary: Boundary, start: Array) -> BoundaryValues:
    """Resolve boundary conditions for fields like `start`, of shape (vertices, components)."""
    m, (n, components) = kernel.n_interaction, start.shape
    conditions = (
        [] if boundary is None else boundary if isinstance(boundary, list | tuple) else [boundary]
    )
    mixing, offset, free = sp.csr_array((m, n)), np.zeros((m, components)), np.ones(m, bool)
    for condition in conditions:
        if not isinstance(condition, Dirichlet | Neumann):
            raise ValueError(
                f"boundary must be Dirichlet(...), Neumann(...) or a list of them, got "
                f"{condition!r}."
            )
        part = free & (
            True
            if condition.where is None
            else _outside(kernel, condition.where, 1, "where")[:, 0] != 0
        )
        free = free & ~part
        if isinstance(condition, Neumann):
            weights, flux = (
                coupling(kernel).T,
                _outside(kernel, condition.flux, components, "flux", part),
            )
            degree = weights.sum(axis=1)
            if flux[part & (degree == 0)].any():
                raise ValueError(
                    "flux is not zero at a vertex of V_I that has no weight to V; leave it out "
                    "with where=."
                )
            share = np.divide(part, degree, out=np.zeros(m), where=degree != 0)
            mixing, offset = (
                mixing + sp.diags_array(share) @ weights,
                offset + share[:, None] * flux / 2,
            )
        elif isinstance(condition.values, str) and condition.values == "nearest":
            offset[part] = start[kernel.nearest_in_domain()[part]]
        else:
            offset += _outside(kernel, condition.values, components, "values", part)
    return BoundaryValues(sp.csr_array(mixing), offset)


def _outside(kernel: Kernel, values: Any, components: int, name: str, part: Any = True) -> Array:
    """Return values as finite rows over V_I, and zero outside `part`."""
    indices, grid = kernel.interaction_indices, kernel.grid
    values = values(indices) if callable(values) else values
    shape, m = np.shape(values), len(indices)
    labelled = isinstance(values, xr.DataArray) and bool(set(values.dims) - {"label", "channel"})
    if labelled and values.sizes.get("vertex") == m:
        values = values.transpose("vertex", ...).values
    elif labelled or (grid.shape in (shape, shape[:-1]) and shape not in ((m,), (m, components))):
        rows = unwrap(values, grid.unmasked(), name)[0]
        values = rows[np.ravel_multi_index(tuple(indices.T), grid.shape, mode="clip")]
    values = np.asarray(values)
    if values.shape == (m,):
        values = values[:, None]
    if (
        values.ndim > 2
        or values.shape[:-1] not in ((), (1,), (m,))
        or values.shape[-1:] not in ((), (1,), (components,))
    ):
        raise ValueError(
            f"{name} must be a number, a field on the grid, or broadcast to the shape "
            f"{(m, components)} of the field on V_I, got shape {shape}."
        )
    rows = np.broadcast_to(values, (m, components)).copy()
    rows[~np.broadcast_to(part, m)] = 0
    return as_finite(rows, name)
