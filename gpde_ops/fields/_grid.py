"""The domain V: named axes with spacing, coordinates and a mask."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._helpers.checks import Array, positive, whole

Window = int | Sequence[int] | Mapping[Any, int]
# The coordinates that hold the points of a graph, numbered by axis, and their volumes.
POSITION, VOLUME = "position_{}", "cell_volume"
ROW = "table_row"  # The coordinate of vertices that came from a table with no names for its rows.
_EVEN = 0.01  # Of a cell. Coordinates may miss an even spacing by this, as rounded ones do.


class Grid:
    """A regular grid of any dimension, whose unmasked cells are the vertices of V.

    Vertices are numbered in C order. A graph's domain is a grid with the one axis ``"vertex"``.

    Parameters
    ----------
    sizes : mapping or sequence of int
        The length of each axis. Without names, axes are matched by position.
    spacing : float, sequence or mapping, optional
        The distance between cells along each axis. By default that of `coords`, or 1.
    mask : array_like of bool, optional
        True on the cells that belong to V.
    coords : mapping, optional
        Coordinates, as for `xarray.DataArray`. Results on this grid carry them.
    periodic : bool, str or sequence of str
        True if every axis wraps around, or the names of those that do. Along them, the last cell
        lies beside the first, and kernels have no halo.

    Attributes
    ----------
    dims : tuple
        The name of each axis.
    shape : tuple
        The length of each axis.
    spacing : tuple
        The distance between cells along each axis.
    periodic : tuple
        The names of the axes that wrap around.

    See Also
    --------
    gpde_ops.uniform_kernel : The simplest kernel on a grid.
    gpde_ops.graph_kernel : A domain that is no grid.

    Notes
    -----
    It is the vertex set :math:`V` of section 2.1 of the paper.

    Examples
    --------
    >>> grid = gp.Grid({"y": 2, "x": 3}, spacing={"y": 2.0}, mask=[[1, 1, 0], [1, 1, 1]])
    >>> grid.shape, grid.spacing, grid.size
    ((2, 3), (2.0, 1.0), 5)
    """

    def __init__(
        self,
        sizes: Mapping[Any, int] | Sequence[int],
        *,
        spacing: float | Sequence[float] | Mapping[Any, float] | None = None,
        mask: ArrayLike | None = None,
        coords: Mapping[Any, Any] | None = None,
        periodic: bool | Hashable | Sequence[Hashable] = False,
    ) -> None:
        self.named = isinstance(sizes, Mapping)  # If not, fields are matched by position.
        if not isinstance(sizes, Mapping | Sequence) or not sizes:
            raise ValueError(f"sizes must give at least one axis, like {{'x': 8}}, got {sizes!r}.")
        if not isinstance(sizes, Mapping):
            names = (
                "zyx"[-len(sizes) :]
                if len(sizes) <= 3
                else [f"axis_{i}" for i in range(len(sizes))]
            )
            sizes = dict(zip(names, sizes, strict=True))
        self.dims: tuple[Hashable, ...] = tuple(sizes)
        self.shape = tuple(whole(size, f"the size of axis {dim!r}") for dim, size in sizes.items())
        self.coords = xr.DataArray(np.broadcast_to(0, self.shape), coords, self.dims).coords
        steps = self._per_axis({} if spacing is None else spacing, "spacing")
        self.spacing = tuple(
            self._coordinate_step(dim) if step is None else positive(step, "spacing")
            for dim, step in zip(self.dims, steps, strict=True)
        )
        self.periodic = self._periodic_dims(periodic)
        self.mask: Array | None = None
        self.mask = self._narrowed_mask(mask)

    @classmethod
    def like(
        cls,
        field: xr.DataArray,
        *,
        mask: ArrayLike | None = None,
        periodic: bool | Hashable | Sequence[Hashable] = False,
    ) -> Grid:
        """Return the grid of a field: all its dimensions but ``"label"`` and ``"channel"``.

        Parameters
        ----------
        field : DataArray
            The grid takes its dimensions, coordinates and spacing.
        mask : array_like of bool, optional
            True on the cells that belong to the domain.
        periodic : bool, str or sequence of str
            The axes that wrap around.

        Returns
        -------
        Grid
            The grid that the field lives on.
        """
        sizes = {dim: n for dim, n in field.sizes.items() if dim not in ("label", "channel")}
        coords = {name: c.variable for name, c in field.coords.items() if set(c.dims) <= set(sizes)}
        return cls(sizes, coords=coords, mask=mask, periodic=periodic)

    @property
    def size(self) -> int:
        """The number of vertices in V."""
        return math.prod(self.shape) if self.mask is None else int(np.count_nonzero(self.mask))

    def __repr__(self) -> str:
        masked = "" if self.mask is None else f", {self.size} cells in the mask"
        periodic = f", periodic={self.periodic}" if self.periodic else ""
        spacing = ", ".join(f"{step:g}" for step in self.spacing)
        spacing = "" if set(self.spacing) == {1} else f", spacing=[{spacing}]"
        return f"Grid({dict(zip(self.dims, self.shape, strict=True))}{spacing}{periodic}{masked})"

    @property
    def wraps(self) -> tuple[bool, ...]:
        """Internal: for each axis, whether it is periodic."""
        return tuple(dim in self.periodic for dim in self.dims)

    def cells(self) -> Array:
        """Internal: return the index of each vertex, with shape (vertices, axes)."""
        return np.argwhere(np.ones(self.shape, bool) if self.mask is None else self.mask)

    def positions(self, cells: Array) -> Array:
        """Internal: return where cells lie, with the coordinates continued beyond the grid."""
        if points := [self.coords[n].values for n in self._point_coordinates() if n != VOLUME]:
            return np.column_stack(points)[cells[:, 0]]
        columns = []
        for dim, index, step in zip(self.dims, cells.T, self.spacing, strict=True):
            if (line := self._numeric_coordinate(dim)) is None or dim == "vertex":
                columns.append(step * index)
                continue
            first, last = np.diff(line)[[0, -1]] if len(line) > 1 else (step, step)
            within = index.clip(0, len(line) - 1)
            columns.append(line[within] + (index - within) * np.where(index < 0, first, last))
        return np.column_stack(columns).astype(float)

    def _point_coordinates(self) -> list[str]:
        names = [*map(POSITION.format, range(len(self.coords))), VOLUME]
        return [name for name in names if name in self.coords]

    def uneven_dims(self) -> list[Hashable]:
        """Internal: return the axes whose coordinates are not evenly spaced."""
        found = []
        for dim in self.dims:
            line = self._numeric_coordinate(dim)
            if dim != "vertex" and line is not None and len(line) > 2:
                steps = np.diff(line)
                rounding = 2 * float(np.spacing(np.abs(self.coords[dim].values).max()))
                if np.ptp(steps) > 2 * _EVEN * np.abs(steps).max() + rounding:
                    found.append(dim)
        return found

    def warn_if_uneven(self) -> None:
        """Internal: warn where weights are made from a spacing that the coordinates lack."""
        for dim in self.uneven_dims():
            warnings.warn(
                f"the coordinate {dim!r} is uneven, but the weights take all cells as "
                f"{self.spacing[self.dims.index(dim)]:g} apart; interpolate to an even grid, or "
                "pass the points and their volumes to integral_kernel.",
                stacklevel=3,
            )

    def has_vertices_of(self, other: Grid) -> bool:
        """Internal: return whether both have the same vertices, in the same order."""
        by_position = not (self.named and other.named) and set(self.dims) != set(other.dims)
        return self is other or (
            self.shape == other.shape
            and (self.dims == other.dims or by_position)
            and self.wraps == other.wraps
            and np.array_equal(np.asarray(self.mask), np.asarray(other.mask))
            and all(
                same_coordinates(self.coords[dim].values, other.coords[dim].values)
                for dim in self.dims
                if dim in self.coords and dim in other.coords
            )
            and all(
                np.array_equal(self.coords[name], other.coords[name])
                for name in self._point_coordinates()
                if name in other.coords
            )
        )

    def _periodic_dims(self, periodic: Any) -> tuple[Hashable, ...]:
        if isinstance(periodic, bool | np.bool_):
            return self.dims if periodic else ()
        names = list(periodic) if isinstance(periodic, list | tuple | set) else [periodic]
        if not set(names) <= set(self.dims):
            raise ValueError(
                f"periodic must be True, False or names among {self.dims}, got {periodic!r}."
            )
        return tuple(dim for dim in self.dims if dim in names)

    def restricted(self, mask: ArrayLike | None) -> Grid:
        """Internal: return this grid with only the vertices in `mask`."""
        grid = copy(self)
        grid.mask = self._narrowed_mask(mask)
        return grid

    def unmasked(self) -> Grid:
        """Internal: return this grid with every cell as a vertex."""
        grid = copy(self)
        grid.mask = None
        return grid

    def _narrowed_mask(self, mask: ArrayLike | None) -> Array | None:
        """Return the cells in both `mask` and the grid's own mask, or None if that is all."""
        if mask is None:
            return self.mask
        if isinstance(mask, xr.DataArray) and set(mask.dims) == set(self.dims):
            mask = in_order_of(mask, self.coords, "mask").transpose(*self.dims)
        mask = np.asarray(mask)
        if mask.shape != self.shape or not np.isin(mask, (0, 1)).all():
            raise ValueError(
                f"mask must be boolean with the grid's shape {self.shape}, "
                f"got {mask.dtype} with shape {mask.shape}."
            )
        mask = mask.astype(bool) & (True if self.mask is None else self.mask)
        if not mask.any():
            raise ValueError("mask leaves no vertex; it must be true on the cells to keep.")
        return None if mask.all() else mask

    def _per_axis(self, value: Any, name: str) -> list[Any]:
        """Spread a scalar, sequence or mapping over the axes, with None where it is silent."""
        if isinstance(value, Mapping):
            if set(value) <= set(self.dims):
                return [value.get(dim) for dim in self.dims]
        elif np.ndim(value) == 0:
            return [value] * len(self.dims)
        elif len(value) == len(self.dims):
            return list(value)
        raise ValueError(
            f"{name} must be one value, or one for each of {self.dims}, got {value!r}."
        )

    def _numeric_coordinate(self, dim: Hashable) -> Array | None:
        numeric = dim in self.coords and self.coords[dim].dtype.kind in "iuf"
        return self.coords[dim].values.astype(float) if numeric else None

    def _coordinate_step(self, dim: Hashable) -> float:
        if (line := self._numeric_coordinate(dim)) is None:
            return 1.0
        steps = np.abs(np.diff(line))
        return float(np.median(steps)) if steps.size and (steps > 0).all() else 1.0

    def relative_spacing(self) -> Array:
        """Internal: return the spacing in units of the finest axis that has more than one cell."""
        spacing, extended = np.array(self.spacing), np.array(self.shape) > 1
        if not extended.any():
            return np.ones(len(spacing))
        # Rounded, so that a change of units cannot change the weights.
        return np.where(extended, np.round(spacing / spacing[extended].min(), 4), 1.0)

    def window_radii(self, size: Window) -> tuple[int, ...]:
        """Internal: return a window's radius along each axis. One size follows the spacing."""
        sizes = [1 if s is None else whole(s, "size") for s in self._per_axis(size, "size")]
        if any(s % 2 == 0 for s in sizes):
            raise ValueError(f"size must be odd so that the window has a centre, got {size!r}.")
        stretch = 1 if isinstance(size, Mapping) or np.ndim(size) else self.relative_spacing()
        return tuple(int(r) for r in np.floor(np.array(sizes, float) // 2 / stretch + 0.5))


def same_coordinates(a: Array, b: Array) -> bool:
    """Return whether two coordinates are equal, or as numbers within a hundredth of a cell."""
    if a.dtype.kind in "iuf" and b.dtype.kind in "iuf" and a.size == b.size > 1:
        a, b = a.astype(float), b.astype(float)
        return bool(np.abs(a - b).max() <= 0.01 * np.abs(np.diff(a)).min())
    return np.array_equal(a, b)


def in_order_of(field: xr.DataArray, coords: Mapping[Any, Any], name: str) -> xr.DataArray:
    """Reorder a field along each dimension whose coordinate is also among `coords`."""
    for dim in field.dims:
        if dim not in field.coords or dim not in coords:
            continue
        own, wanted = field[dim].values, np.asarray(coords[dim])
        if not same_coordinates(own, wanted):
            places = {value: place for place, value in enumerate(own.tolist())}
            if len(places) != len(wanted) or set(places) != set(wanted.tolist()):
                raise ValueError(
                    f"{name} has other coordinates along {dim!r} than what it is used with; align "
                    "them first, for example with reindex_like or interp_like."
                )
            field = field.isel({dim: [places[value] for value in wanted.tolist()]})
    return field
