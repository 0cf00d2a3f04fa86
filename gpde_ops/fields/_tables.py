"""pandas objects, whose rows and columns are matched by their names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import as_array, warn
from .._helpers.display import listed
from ._grid import ROW, Grid
from ._raster_metadata import conventional


def _index(table: Any) -> pd.Index | None:
    if isinstance(table, xr.DataArray):
        return table.indexes.get("vertex")
    return table.index if isinstance(table, pd.Series | pd.DataFrame) else None


def row_names(grid: Grid, main: Any) -> pd.Index | None:
    """Return what a graph's vertices are called: by its kernel, or else by the main table."""
    for name in "vertex", ROW:
        if name in grid.coords:
            return pd.Index(grid.coords[name].values)
    index = _index(main)
    return index if index is not None and index.is_unique and len(index) == grid.shape[0] else None


def by_index(table: Any, rows: pd.Index | None, name: str, partial: bool = False) -> Any:
    """Put a table's rows in the order of the vertices. If `partial`, those it lacks become NaN.

    An index that only counts the rows is left alone, unless the vertices are those same numbers.
    """
    if isinstance(table, Mapping) and partial and rows is not None:
        if stray := [vertex for vertex in table if vertex not in rows]:
            raise ValueError(
                f"{name} must map vertices of the graph, which has no vertex {stray[0]!r}; use its "
                f"names: {listed(rows.tolist())}."
            )
        return pd.Series([table.get(vertex, np.nan) for vertex in rows], rows)
    if (index := _index(table)) is None or rows is None or index.equals(rows):
        return table
    found = rows.isin(index)
    if index.equals(pd.RangeIndex(len(rows))) and not found.all():
        return table
    if index.is_unique and (found.all() or found.sum() == len(index)):
        if not (partial or found.all()):
            raise ValueError(f"{name} has no row for the vertex {rows[~found][0]!r}; add one.")
        return table.reindex({"vertex": rows} if isinstance(table, xr.DataArray) else rows)
    if not isinstance(table, xr.DataArray):  # Which is checked with its other coordinates.
        warn(
            f"the index of {name} does not name the graph's vertices, so its rows are taken in "
            "their order; set the index to the vertices, or pass .to_numpy()."
        )
    return table


def by_columns(table: Any, dims: tuple[str, str], coords: Mapping[Any, Any]) -> Any:
    """Turn a DataFrame into a field, in which its columns' names are a coordinate."""
    if not isinstance(table, pd.DataFrame):
        return table
    return xr.DataArray(
        conventional(table), {**coords, **names_along(dims[1], table.columns)}, dims
    )


def names_along(dim: str, names: pd.Index | None) -> dict[str, Any]:
    """Return an index as a coordinate, unless it only counts or repeats itself."""
    if names is None or not names.is_unique or names.equals(pd.RangeIndex(len(names))):
        return {}
    return {dim: names.tolist()} if names.inferred_type in ("string", "integer") else {}


def as_field(table: Any, rows: pd.Index | None, dims: tuple[Any, Any], name: str) -> Any:
    """Turn a Series or a DataFrame into a field over the vertices `rows`, or over some of them."""
    index = table.index
    if rows is None:
        return table
    if index.is_unique and index.isin(rows).all() and len(index) < len(rows):
        if index.equals(pd.RangeIndex(len(index))):  # It only counts, as rows for V_I may.
            return table
        coords = {dims[0]: pd.Index(index.tolist(), tupleize_cols=False)}
    elif len(table := by_index(table, rows, name)) == len(rows):
        coords = names_along(dims[0], rows)
    else:
        return table
    if table.ndim == 2:
        return by_columns(table, dims, coords)
    return xr.DataArray(as_array(table), coords, dims[:1])
