"""Puts the field that a model starts from on its grid."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import Array, as_real
from ..fields import Grid
from ..fields.internal import Layout, names_along, scatter, unwrap
from ..geometry import Manifold, Simplex
from ..kernels import Kernel
from ..kernels.internal import OfPosition
from ._summand import Summand, is_linear

_COMPONENTS = "label", "channel", "species", "component"


def read_start(
    start: Any, summands: list[Summand], manifold: Manifold, name: str
) -> tuple[Array, Layout]:
    """Return a field in any form as rows, with its layout."""
    kernel = next((s.kernel for s in summands if s.kernel), None)
    start = _as_field(start, kernel, name)
    return unwrap(start, kernel.grid if kernel else _grid_of(start, summands, manifold), name)


def _as_field(start: Any, kernel: Kernel | None, name: str) -> Any:
    """Put a function of position, or rows for the vertices of V or V̄, on the kernel's grid."""
    if isinstance(start, OfPosition):
        if kernel is None:
            raise ValueError(f"{name} is a function of position, so the model needs a kernel.")
        start = start(kernel.positions[: kernel.n_interior].copy())
        shape = np.shape(start)
        start = np.reshape(start, -1) if shape[1:] == (1,) else start
        start = start if shape else np.full(kernel.n_interior, start)
    elif (
        kernel is None
        or isinstance(start, xr.DataArray)
        or (isinstance(start, pd.Series | pd.DataFrame) and len(kernel.grid.shape) == 1)
        or kernel.grid.shape in (np.shape(start), np.shape(start)[:-1])
    ):
        return start
    n = kernel.n_interior
    if np.ndim(start) in (1, 2) and len(start) in (n, n + kernel.n_interaction):
        return scatter(as_real(start, name)[:n], kernel.grid)
    return start


def _grid_of(start: Any, summands: list[Summand], manifold: Manifold) -> Grid:
    """Return the grid of a field whose model has no kernel to tell it."""
    shape = np.shape(start)
    sizes = {summand.operator.shape[1] for summand in summands if is_linear(summand.operator)}
    if isinstance(start, xr.DataArray):
        # Names stand for components, unless a matrix counts them among its vertices.
        named = [
            dim
            for dim in start.dims
            if dim in _COMPONENTS or (dim != "vertex" and start[dim].dtype.kind in "OSUT")
        ]
        grid = Grid.like(start)
        if len(named) == start.ndim or sizes & {grid.size}:
            return grid
        return Grid.like(start.isel(dict.fromkeys(named, 0), drop=True))
    if isinstance(start, pd.Series | pd.DataFrame) and not sizes - {len(start)}:
        return Grid({"vertex": len(start)}, coords=names_along("vertex", start.index))
    has_components = sizes == {math.prod(shape[:-1])} != {math.prod(shape)} or isinstance(
        manifold, Simplex
    )
    return Grid(shape[:-1] if has_components and len(shape) > 1 else shape)
