"""Fields on a grid as rows, one for each vertex, and back."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import Array, as_array, as_finite, as_real
from ._grid import Grid, in_order_of, same_coordinates
from ._tables import as_field, row_names


def on_grid(field: Any, grid: Grid, name: str, extra: str = "label") -> xr.DataArray:
    """Check that a field lies on the grid, and label it if it is a plain array.

    A plain array has the grid's shape, or that and one trailing axis, which is named `extra`.
    """
    if isinstance(field, pd.Series | pd.DataFrame) and len(grid.shape) == 1:
        axis = grid.dims[0]
        names = pd.Index(grid.coords[axis].values) if axis in grid.coords else None
        names = row_names(grid, field) if axis == "vertex" else names
        field = as_field(field, names, (axis, extra), name)
        if isinstance(field, xr.DataArray):
            field = field.assign_coords(grid.coords) if field.shape[:1] == grid.shape else field
    if not isinstance(field, xr.DataArray):
        shape = np.shape(field)
        if grid.shape not in (shape, shape[:-1]):
            raise ValueError(
                f"{name} must have the grid's shape {grid.shape}, with or without a trailing "
                f"{extra} axis, got {shape}; move that axis last, or if the sizes differ, "
                "resample one to the other, as scipy.ndimage.zoom does."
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
            and not same_coordinates(field[dim].values, grid.coords[dim].values)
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

    def wrap_along(self, dim: str, steps: Array, frames: Array) -> xr.DataArray:
        """Wrap the rows of several frames, along a new first dimension."""
        stale = () if "velocity" in self.order else ("velocity",)  # That of an earlier run.
        coords = {name: c for name, c in self.coords.items() if name not in stale}
        coords[dim], extra = xr.Variable(dim, steps), {dim: len(steps), **self.extra}
        layout = replace(self, extra=extra, order=(dim, *self.order), coords=coords)
        return layout.wrap(np.swapaxes(frames, 0, 1))

    @property
    def components(self) -> int:
        """The length of a row."""
        return math.prod(self.extra.values())

    def by_names(self, values: Any, name: str) -> Any:
        """Label a pandas object by the vertices or the components that it names. Leave others."""
        if not isinstance(values, pd.Series | pd.DataFrame):
            return values
        dim = next(iter(self.extra), "label")
        if (
            values.ndim == 1
            and dim in self.coords
            and set(values.index) == set(self.coords[dim].values)
        ):
            return xr.DataArray(as_array(values), {dim: values.index.tolist()}, (dim,))
        if len(self.axes) != 1:
            return values
        axis = self.axes[0]
        names = pd.Index(self.coords[axis].values) if axis in self.coords else None
        if names is None and axis == "vertex":
            names = row_names(self.grid, None)
            names = pd.RangeIndex(self.grid.shape[0]) if names is None else names
        return as_field(values, names, (axis, dim), name)

    def spread(self, values: xr.DataArray, name: str) -> xr.DataArray:
        """Match values to the field's other dimensions by name, and repeat them along any missing.

        Those dimensions come last, in the field's order.
        """
        renamed = {
            a: b
            for a, b in (("channel", "label"), ("label", "channel"))
            if a in values.dims and a not in self.extra and b in self.extra and b not in values.dims
        }
        values = values.rename(renamed)
        own = {
            dim: n
            for dim, n in values.sizes.items()
            if dim not in (*self.axes, *self.grid.dims, "vertex")
        }
        if any(self.extra.get(dim) != size for dim, size in own.items()):
            raise ValueError(
                f"{name} has the sizes {own} beyond the grid's, but the field has {self.extra}; "
                "give both the same dimensions."
            )
        values = in_order_of(
            values, {dim: self.coords[dim] for dim in own if dim in self.coords}, name
        )
        missing = {dim: size for dim, size in self.extra.items() if dim not in own}
        return (
            values.drop_vars(list(missing), errors="ignore")
            .expand_dims(missing)
            .transpose(..., *self.extra)
        )

    def cells_like(self, values: Any, name: str) -> Array:
        """Return values with the grid's axes and one for the components, also on masked cells.

        A DataArray is matched by name. A plain array is one number, a field on the grid with or
        without the components, or one number for each component.
        """
        values = self.by_names(values, name)
        shape, turned = self.grid.shape, tuple(dim for dim in self.order if dim in self.axes)
        if (
            turned != self.axes
            and not isinstance(values, xr.DataArray)
            and np.ndim(values) >= len(shape)
        ):
            sizes = dict(zip(self.axes, shape, strict=True))
            if tuple(sizes[dim] for dim in turned) == shape == np.shape(values)[: len(shape)]:
                raise ValueError(
                    f"{name} is a plain array, whose axes could be the field's {turned} or the "
                    f"kernel's {self.axes}; pass a DataArray."
                )
        if isinstance(values, xr.DataArray):
            values = self.spread(values, name)
            if not set(values.dims) <= {*self.axes, *self.extra}:
                values = values.rename(
                    {
                        a: b
                        for a, b in zip(self.grid.dims, self.axes, strict=True)
                        if a in values.dims and a != b
                    }
                )
            sizes = dict(zip(self.axes, shape, strict=True))
            if any((sizes | self.extra).get(dim) != size for dim, size in values.sizes.items()):
                raise ValueError(
                    f"{name} has sizes {dict(values.sizes)} but must lie on {self.grid}; rename "
                    "its dimensions or resample it."
                )
            values = in_order_of(values, {**self.grid.coords, **self.coords}, name)
            array = as_real(values.variable.set_dims(sizes | self.extra).values, name)
            return array.reshape(*shape, -1)
        array = as_real(values, name)
        if array.shape == shape:
            array = array[..., None]
        elif array.shape not in ((), (self.components,), (*shape, 1), (*shape, self.components)):
            raise ValueError(
                f"{name} must be a number, one for each of the {self.components} components, or a "
                f"field with the grid's shape {shape}, got shape {array.shape}."
            )
        return np.broadcast_to(array, (*shape, self.components))

    def rows_like(self, values: Any, name: str) -> Array:
        """Return what `cells_like` takes as finite rows like the field's."""
        return as_finite(gather(self.cells_like(values, name), self.grid), name)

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
