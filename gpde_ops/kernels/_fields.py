"""Fields on a grid as rows, one for each vertex, and back."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array, as_real
from ._grid import Grid


def on_grid(field: Any, grid: Grid, name: str, extra: str = "label") -> xr.DataArray:
    """Check that a field lies on the grid, and label it if it is a plain array.

    A plain array has the grid's shape, or that and one trailing axis, which is named `extra`.
    """
    if not isinstance(field, xr.DataArray):
        shape = np.shape(field)
        if grid.shape not in (shape, shape[:-1]):
            raise ValueError(
                f"{name} must have the grid's shape {grid.shape}, with or without a trailing "
                f"{extra} axis, got {shape}; move that axis last, or pass a DataArray."
            )
        data = as_real(field, name) if np.ma.is_masked(field) else field
        return xr.DataArray(data, grid.coords, (*grid.dims, extra)[: len(shape)])
    dims = grid_dims(field, grid)
    if tuple(field.sizes.get(dim) for dim in dims) != grid.shape:
        raise ValueError(
            f"{name} has sizes {dict(field.sizes)} but must lie on {grid}; "
            "rename its dimensions or resample it."
        )
    for dim in dims:
        if (
            dim in field.coords
            and dim in grid.coords
            and not _same(field[dim].values, grid.coords[dim].values)
        ):
            raise ValueError(
                f"{name} has other coordinates along {dim!r} than the grid it is used with; "
                "align them first, for example with reindex_like or interp_like."
            )
    return field


def grid_dims(field: xr.DataArray, grid: Grid) -> tuple[Hashable, ...]:
    """Return the field's dimensions that are the grid's axes, in the grid's order."""
    if grid.named or set(grid.dims) <= set(field.dims):
        return grid.dims
    return tuple(dim for dim in field.dims if dim not in ("label", "channel"))[: len(grid.dims)]


def _same(a: Array, b: Array) -> bool:
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf" and a.size > 1:
        a, b = a.astype(float), b.astype(float)
        return bool(np.abs(a - b).max() <= 0.01 * np.abs(np.diff(a)).min())
    return np.array_equal(a, b)


def gather(array: Array, grid: Grid) -> Array:
    """Turn the leading grid axes of an array into one axis over V."""
    return (
        array.reshape(math.prod(grid.shape), *array.shape[len(grid.shape) :])
        if grid.mask is None
        else array[grid.mask]
    )


def scatter(rows: Array, grid: Grid, fill: Any = np.nan) -> Array:
    """Invert `gather`, with `fill` outside the mask."""
    if grid.mask is None:
        return rows.reshape(grid.shape + rows.shape[1:])
    array = np.full(grid.shape + rows.shape[1:], fill, rows.dtype)
    array[grid.mask] = rows
    return array


@dataclass(frozen=True)
class Layout:
    """What it takes to turn rows back into a field like the one they came from."""

    grid: Grid
    axes: tuple[Hashable, ...]  # The field's names for the grid's axes.
    extra: dict[Hashable, int]  # Its other dimensions, which a row runs over.
    order: tuple[Hashable, ...]
    coords: dict[Hashable, xr.Variable]
    grid_mapping: str | None = None  # The coordinate that holds the CRS.

    @classmethod
    def of(cls, field: xr.DataArray, grid: Grid) -> Layout:
        axes = grid_dims(field, grid)
        extra = {dim: size for dim, size in field.sizes.items() if dim not in axes}
        coords = {name: c.variable for name, c in field.coords.items()}
        mapping = field.encoding.get("grid_mapping", field.attrs.get("grid_mapping"))
        return cls(grid, axes, extra, field.dims, coords, mapping)

    def wrap(self, rows: Array, fill: Any = np.nan, name: Hashable = None) -> xr.DataArray:
        """Wrap rows, or one number for each vertex, with the field's coordinates."""
        extra = self.extra.values() if rows.ndim > 1 else ()
        return self.labelled(scatter(rows.reshape(len(rows), *extra), self.grid, fill), name)

    def labelled(self, array: Any, name: Hashable = None) -> xr.DataArray:
        """Wrap an array that has the grid's axes first, with or without the others."""
        dims = (*self.axes, *self.extra)[: array.ndim]
        coords = {k: c for k, c in self.coords.items() if set(c.dims) <= set(dims)}
        field = xr.DataArray(array, coords, dims, name)
        if self.grid_mapping in coords:
            field.encoding["grid_mapping"] = self.grid_mapping
        return field.transpose(*(dim for dim in self.order if dim in dims))


def unwrap(field: Any, grid: Grid, name: str, extra: str = "label") -> tuple[Array, Layout]:
    """Return a field as real rows of shape (vertices, components), and its layout."""
    field = on_grid(field, grid, name, extra)
    layout = Layout.of(field, grid)
    array = as_real(field.transpose(*layout.axes, *layout.extra).values, name)
    return np.ascontiguousarray(gather(array, grid).reshape(grid.size, -1)), layout
