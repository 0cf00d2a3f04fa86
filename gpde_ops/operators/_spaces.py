"""The spaces that operators map between, and how fields in each are read and written."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, as_real
from ..fields import Grid
from ..fields.internal import Layout, gather, in_order_of, on_grid, scatter, unwrap
from ..kernels import Kernel
from ..kernels.internal import as_coo

PAIR = ("source", "target")
# The scalar coordinate of a field that was given as rows over V̄. It survives arithmetic, so that
# what is computed from such a field comes back as rows too, and the two can be added.
ON_CLOSURE = {"vertices": "closure"}


class Space(ABC):
    """Fields whose plain arrays have the shape `dims`."""

    def __init__(self, dims: tuple[int, ...]) -> None:
        self.dims, self.size = dims, math.prod(dims)

    @property
    def brief(self) -> str:
        """What the space is, without its grid."""
        return f"arrays of shape {self.dims}"

    def rows(self, array: Array) -> Array | None:
        """Return a field in its own shape as (size,) or (size, labels), and else None."""
        if self.dims in (array.shape, array.shape[:-1]):
            return array.reshape(self.size, *array.shape[len(self.dims) :])
        return None

    def labelled(self, field: Any) -> xr.DataArray:
        """Return a field in any form as a DataArray."""
        if not isinstance(field, xr.DataArray):
            raise ValueError(
                f"field must be a DataArray, got {type(field).__name__}; for arrays use op @ field."
            )
        return field

    @abstractmethod
    def matches(self, other: Space) -> bool:
        """Return whether entry i of a field means the same in both spaces."""

    @abstractmethod
    def unwrap(self, field: xr.DataArray) -> tuple[Array, Layout]:
        """Return a labelled field as rows of shape (size, components)."""

    def wrap(self, rows: Array, layout: Layout) -> xr.DataArray:
        """Label rows, like the field that `layout` describes as far as this space allows."""
        return layout.wrap(rows)


class Assignments(Space):
    """Arrays with labels last, whose DataArrays are matched by the names of a template."""

    def __init__(self, template: Any) -> None:
        super().__init__(np.shape(template))
        self.grid = Grid(self.dims)
        if isinstance(template, xr.DataArray):
            self.grid = Grid(
                dict(template.sizes), coords={d: template[d].variable for d in template.indexes}
            )

    def __str__(self) -> str:
        return f"assignments on {self.grid}"

    def matches(self, other: Space) -> bool:
        if isinstance(other, Assignments):
            return self.grid.has_vertices_of(other.grid)
        return isinstance(other, Vertices) and other.dims == self.dims

    def unwrap(self, field: xr.DataArray) -> tuple[Array, Layout]:
        if "label" in field.dims and not self.grid.named:
            return unwrap(
                field,
                Grid(dict(zip(field.transpose(..., "label").dims, self.dims, strict=False))),
                "field",
            )
        return unwrap(in_order_of(field, self.grid.coords, "field"), self.grid, "field")


class Vertices(Space):
    """Fields on V, on V̄ or on V_I. A field on V stands for its extension to V̄ by zero."""

    def __init__(self, kernel: Kernel, part: Literal["interior", "closure", "interaction"]) -> None:
        self.kernel, self.part, grid = kernel, part, kernel.grid
        outside = 0 if part == "interior" else kernel.n_interaction
        size = outside + (0 if part == "interaction" else grid.size)
        self.is_interior = part != "interaction" and not outside
        super().__init__(grid.shape if self.is_interior and grid.mask is None else (size,))

    @property
    def _name(self) -> str:
        return "V" if self.is_interior else "V_I" if self.part == "interaction" else "V̄"

    @property
    def brief(self) -> str:
        return f"{self._name} ({self.size:,} vertices)"

    def __str__(self) -> str:
        outside = "" if self.is_interior else f" with {self.kernel.n_interaction} vertices in V_I"
        return f"{self._name} of {self.kernel.grid}{outside}"

    def matches(self, other: Space) -> bool:
        if not isinstance(other, Vertices):
            return isinstance(other, Assignments) and other.matches(self)
        mine, theirs = self.kernel, other.kernel
        if self.size != other.size or self.is_interior != other.is_interior:
            return False
        if self.is_interior:  # A graph with unnamed vertices may lie on those of any grid.
            nameless = (
                k.grid.dims == ("vertex",) and not k.grid.coords and k.grid.mask is None
                for k in (mine, theirs)
            )
            return any(nameless) or mine.grid.has_vertices_of(theirs.grid)
        return self.part == other.part and (
            mine is theirs
            or (
                mine.grid.has_vertices_of(theirs.grid)
                and np.array_equal(mine.interaction_indices, theirs.interaction_indices)
            )
        )

    def rows(self, array: Array) -> Array | None:
        grid, rows = self.kernel.grid, super().rows(array)
        if rows is None and self.part != "interaction" and _fits(array, grid):
            return self.extended(gather(array, grid))
        return rows

    def labelled(self, field: Any) -> xr.DataArray:
        grid = self.kernel.grid
        if isinstance(field, xr.DataArray):
            if "source" not in field.dims or "source" in grid.dims or "target" in field.dims:
                return _dense(field)
            # It is what xarray's own sum over "target" leaves.
            return _dense(field).rename(source="vertex").assign_coords(ON_CLOSURE)
        array = as_real(field.todense() if hasattr(field, "asformat") else field, "field")
        rows = len(array) if array.ndim in (1, 2) else None
        dims = ("vertex", "label")[: array.ndim]
        if self.part == "interaction":
            if rows == self.size:
                return xr.DataArray(array, dims=dims)
        elif rows == self.size == grid.size + self.kernel.n_interaction and (
            len(grid.shape) == 1 or not _fits(array, grid)
        ):
            return xr.DataArray(array, ON_CLOSURE, dims)
        elif _fits(array, grid) or rows == grid.size:
            return on_grid(array if _fits(array, grid) else scatter(array, grid), grid, "field")
        raise ValueError(
            f"field must have a row for each vertex of {self.brief}, or the grid's shape "
            f"{grid.shape}, with or without a trailing label axis, got {array.shape}."
        )

    def unwrap(self, field: xr.DataArray) -> tuple[Array, Layout]:
        is_graph = self.is_interior and "vertex" in self.kernel.grid.dims and not _on_closure(field)
        if self.part == "interaction" or (field.sizes.get("vertex") == self.size and not is_graph):
            return unwrap(field, Grid({"vertex": self.size}), "field")
        rows, layout = unwrap(field, self.kernel.grid, "field")
        return self.extended(rows), layout

    def wrap(self, rows: Array, layout: Layout) -> xr.DataArray:
        grid = self.kernel.grid
        if layout.grid is grid and self.part != "interaction":
            return layout.wrap(rows[: grid.size])
        if (
            self.part != "interaction"
            and layout.axes == ("vertex",)
            and layout.grid.size == self.size
        ):
            return layout.wrap(rows)
        if self.part == "interaction":
            return xr.DataArray(
                rows.reshape(self.size, *layout.extra.values()),
                _coords(layout),
                ("vertex", *layout.extra),
            )
        coords = {name: c.variable for name, c in grid.coords.items()} | _coords(layout)
        order = (*grid.dims, *layout.extra)
        return replace(layout, grid=grid, axes=grid.dims, order=order, coords=coords).wrap(
            rows[: grid.size]
        )

    def extended(self, rows: Array) -> Array:
        """Return rows on V with zeros for the other vertices of this space."""
        missing = self.size - len(rows)
        return np.pad(rows, [(0, missing)] + [(0, 0)] * (rows.ndim - 1)) if missing else rows


class Pairs(Space):
    """Two-point fields: one value for each ordered pair in ``kernel.edges``.

    With `loops`, the pairs are (x, x) instead, for each x in V̄.
    """

    def __init__(self, kernel: Kernel, loops: bool = False) -> None:
        self.kernel, self.vertices, self.loops = kernel, Vertices(kernel, "closure").size, loops
        super().__init__((self.vertices if loops else kernel.n_pairs,))

    @property
    def brief(self) -> str:
        return f"{self.size:,} pairs"

    def __str__(self) -> str:
        return f"{self.size} pairs on {self.kernel.grid}"

    def matches(self, other: Space) -> bool:
        return isinstance(other, Pairs) and (
            self.kernel is other.kernel
            or (
                Vertices(self.kernel, "closure").matches(Vertices(other.kernel, "closure"))
                and np.array_equal(self.kernel.edges, other.kernel.edges)
            )
        )

    def read(self, field: Any, name: str) -> Array:
        """Return the values on the edges of a sparse or dense array on V̄ × V̄."""
        n = self.vertices
        if tuple(field.shape[:2]) != (n, n):
            raise ValueError(
                f"{name} must be a two-point field with leading shape {(n, n)}, got {field.shape}."
            )
        source, target = (np.arange(n),) * 2 if self.loops else self.kernel.edges
        if isinstance(field, np.ndarray):
            return as_real(field[source, target], name)
        entries = sp.coo_array(field, copy=True) if sp.issparse(field) else field.asformat("coo")
        if sp.issparse(entries):
            entries.sum_duplicates()
        data = as_real(entries.data, name)
        values = np.full((self.size, *field.shape[2:]), getattr(field, "fill_value", 0), data.dtype)
        if data.size and self.size:
            numbers = sp.csr_array((np.arange(1, self.size + 1), (source, target)), (n, n))
            edge = numbers[entries.coords[0], entries.coords[1]] - 1
            values[edge[edge >= 0], *(axis[edge >= 0] for axis in entries.coords[2:])] = data[
                edge >= 0
            ]
        return values

    def write(self, values: Array) -> Any:
        """Return values on the edges as a ``sparse.COO`` on V̄ × V̄."""
        import sparse

        source, target = self.kernel.edges
        order = np.lexsort((target, source))
        edge, *rest = index = np.nonzero(values[order])
        coords = np.array([source[order][edge], target[order][edge], *rest])
        shape = (self.vertices, self.vertices, *values.shape[1:])
        return sparse.COO(coords, values[order][index], shape, has_duplicates=False, sorted=True)

    def labelled(self, field: Any) -> xr.DataArray:
        if isinstance(field, xr.DataArray):
            return field
        coords = {}
        if sp.issparse(field):
            field = as_coo(field)
        elif not hasattr(field, "asformat"):
            array = as_real(field, "field")
            if (values := self.rows(array)) is None:
                values = self.read(array, "field")
            field, coords = self.write(values), ON_CLOSURE
        if field.ndim not in (2, 3):
            raise ValueError(
                f"field must have two axes of vertices and at most one more, got {field.shape}; "
                "pass a DataArray to name further ones."
            )
        return xr.DataArray(field, coords, (*PAIR, "label")[: field.ndim])

    def checked(self, field: xr.DataArray, name: str = "field") -> xr.DataArray:
        """Refuse what is no two-point field, and put the source and the target first."""
        if not set(PAIR) <= set(field.dims):
            raise ValueError(
                f"{name} must have the dimensions 'source' and 'target', got {field.dims}."
            )
        if stray := {*self.kernel.grid.dims, "vertex"} & set(field.dims) - set(PAIR):
            raise ValueError(
                f"{name} is a two-point field that also has the dimensions {stray} of a field on "
                "vertices; lift that factor first, with PairFields(kernel).x or .y."
            )
        return field.transpose(*PAIR, ...)

    def unwrap(self, field: xr.DataArray) -> tuple[Array, Layout]:
        field = self.checked(field)
        extra = {dim: field.sizes[dim] for dim in field.dims[2:]}
        coords = {name: c.variable for name, c in field.coords.items()}
        # On a graph, V̄ has a natural dimension, so a divergence keeps its values on V_I.
        on_graph = self.kernel.grid.dims == ("vertex",) and self.kernel.grid.mask is None
        axes = ("vertex",) if _on_closure(field) or (on_graph and self.kernel.n_interaction) else ()
        layout = Layout(Grid({"vertex": self.vertices}), axes, extra, (*axes, *extra), coords)
        return self.read(field.data, "field").reshape(self.size, math.prod(extra.values())), layout

    def wrap(self, rows: Array, layout: Layout) -> xr.DataArray:
        values = self.write(rows.reshape(self.size, *layout.extra.values()))
        return xr.DataArray(values, _coords(layout), (*PAIR, *layout.extra))


def _fits(array: Array, grid: Grid) -> bool:
    return grid.shape in (array.shape, array.shape[:-1])


def _on_closure(field: xr.DataArray | Layout) -> bool:
    return ON_CLOSURE.keys() <= field.coords.keys()


def _dense(field: xr.DataArray) -> xr.DataArray:
    is_sparse = hasattr(field.data, "asformat") and "target" not in field.dims
    return field.copy(data=field.data.todense()) if is_sparse else field


def _coords(layout: Layout) -> dict[Hashable, xr.Variable]:
    """Return the coordinates that do not depend on the vertex."""
    return {name: c for name, c in layout.coords.items() if set(c.dims) <= set(layout.extra)}
