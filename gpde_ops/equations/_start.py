"""Puts the field that a model starts from on its grid."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import Array, as_real
from ..fields import Grid
from ..fields.internal import Layout, NamedLayout, names_along, on_grid, scatter, unwrap
from ..geometry import Euclidean, Manifold, Simplex
from ..kernels import Kernel
from ..kernels.internal import OfPosition, edgeless
from ..symbolic import Expression
from ..symbolic.internal import TWO_PARTS, of_position, stated
from ._formulas import components_of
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


def read_named(start: Any, summands: list[Summand], name: str) -> tuple[Array, NamedLayout]:
    """Return the fields of formulas as rows, with their layout."""
    counts = components_of(summand.operator for summand in summands)
    is_named = isinstance(start, Mapping) or (
        isinstance(start, pd.DataFrame) and set(counts) <= set(start)
    )
    if missing := [word for word in counts if (word not in start if is_named else len(counts) > 1)]:
        raise ValueError(
            f"{name} has no field {missing[0]!r}; pass a Dataset or a dict with {list(counts)}."
        )
    given = {word: start[word] if is_named else start for word in counts}
    for word, value in given.items():
        if not isinstance(stated(value), Expression) and np.iscomplexobj(value):
            raise ValueError(f"{name} has a complex field {word!r}; {TWO_PARTS}")
    kernel = next((s.kernel for s in summands if s.kernel), None)
    grid = kernel.grid if kernel else _grid_of_named(given, counts, summands, name)
    if (
        is_named
        and not grid.named
        and len(grid.dims) == 1
        and grid.dims[0] in counts
        and not kernel
    ):
        grid = Grid({"vertex": grid.size})
    if is_named and (clash := set(counts) & {"time", *grid.dims}):
        raise ValueError(f"the field {clash.pop()!r} has the name of a dimension; rename it.")
    fields, found = {}, {}
    for word, count in counts.items():
        dim = "component" if len({*counts.values()} - {0}) < 2 else f"{word}_component"
        title = f"the field {word!r} of {name}" if is_named else name
        fields[word] = field = _spread(given[word], kernel or edgeless(grid), count, dim, title)
        found[word] = rows, _ = unwrap(field, grid, title)
        if count and rows.shape[1] != count:
            raise ValueError(
                f"{title} has {rows.shape[1]} components, but its formula has {count}."
            )
    like = (
        start if isinstance(start, xr.Dataset) else xr.Dataset(fields) if is_named else fields[word]
    )
    layout = NamedLayout({word: layout for word, (_, layout) in found.items()}, like)
    return (np.hstack([rows for rows, _ in found.values()]) if is_named else rows), layout


def _spread(value: Any, kernel: Kernel, count: int, dim: str, name: str) -> xr.DataArray:
    """Label a field. A number, or a DataArray that lacks some axes, is the same along them."""
    grid = kernel.grid
    if isinstance(value := of_position(value, grid), Expression):
        raise ValueError(f"{name} may be a formula only of position, got {value}.")
    if isinstance(value, xr.DataArray) and (grid.named or not value.ndim):
        missing = {d: n for d, n in zip(grid.dims, grid.shape, strict=True) if d not in value.dims}
        if value.ndim + len(missing) == len(grid.dims) + bool(count):
            value = value.expand_dims(missing)
    elif (
        not callable(value) and np.shape(value) in ((), (count,)) and np.shape(value) != grid.shape
    ):
        value = np.broadcast_to(value, grid.shape + (count,) * bool(count))
    return on_grid(_as_field(value, kernel, name), grid, name, dim if count else "label")


def _grid_of_named(
    given: dict[str, Any], counts: dict[str, int], summands: list[Summand], name: str
) -> Grid:
    word = max(given, key=lambda word: np.ndim(given[word]) - bool(counts[word]))
    value = (
        given[word] if np.ndim(given[word]) > bool(counts[word]) else np.expand_dims(given[word], 0)
    )
    if counts[word] and isinstance(value, xr.DataArray):
        dim = next((d for d in value.dims if d in _COMPONENTS), value.dims[-1])
        return Grid.like(value.isel({dim: 0}, drop=True))
    return Grid(np.shape(value)[:-1]) if counts[word] else _grid_of(value, summands, Euclidean())
