"""A field brought to the grid of another, by where the cells of both lie."""

from __future__ import annotations

from collections.abc import Hashable
from functools import reduce
from itertools import product
from operator import add, mul
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from ._raster_metadata import (
    HEADER,
    affine_of,
    check_same_crs,
    geotransform,
    grid_mapping,
    header_of,
    masked,
    with_header,
)

Places = dict[Hashable, xr.Variable]  # For each axis of a field: where to read it, in its cells.
_ROUNDING = 1e-6  # Cells.


def resampled(
    field: xr.DataArray, target: xr.DataArray, dims: list[Hashable], name: str, nearest: bool
) -> xr.DataArray:
    """Interpolate a field along `dims`, at the cells of the target. Beyond its edge it is NaN.

    Both are placed by their affines or coordinates. If either has none, they cover the same area.
    """
    check_same_crs(target, field, "guide")
    places = _by_affine(field, target, dims) or {
        dim: xr.Variable(dim, _along(field, target, dim, name)) for dim in dims
    }
    # A raster ends at its edge. Elsewhere, a coordinate may be that of a coarse cell's corner.
    margin = _ROUNDING + (0.5 if grid_mapping(field) else 1)
    outside = [(at < -margin) | (at > field.sizes[dim] - 1 + margin) for dim, at in places.items()]
    if reduce(add, outside).all():
        raise ValueError(
            f"{name} and guide do not overlap, by their coordinates or affines; check that they "
            "belong together, or drop the coordinates of one if both cover the same area."
        )
    values = field.variable
    if not nearest:
        values = values.astype(np.result_type(values.dtype, np.float32))
    separable = all(at.ndim == 1 for at in places.values())
    for group in [{dim: at} for dim, at in places.items()] if separable else [places]:
        values = _interpolated(values, group, nearest)
    values = values.transpose(*field.dims)
    if field.chunks:  # Chunks of as many cells as before.
        values = values.chunk({dim: max(sizes) for dim, sizes in field.chunksizes.items()})
    coords = {k: c.variable for k, c in field.coords.items() if not set(c.dims) & set(dims)}
    coords |= {k: c.variable for k, c in target.coords.items() if set(c.dims) <= set(dims)}
    if not grid_mapping(target):
        coords.pop(grid_mapping(field), None)
    coords.pop(HEADER, None)
    result = xr.DataArray(values, coords, name=field.name)
    meaning = "palette", "nodata"  # The rest of a header says where a field lies.
    header = {k: v for k, v in header_of(target).items() if k not in meaning}
    header |= {k: v for k, v in header_of(field).items() if k in meaning}
    result = with_header(result, **header) if header else result
    if any(beyond.any() for beyond in outside):
        result = masked(result, xr.DataArray(reduce(add, outside)))
    return result


def _along(field: xr.DataArray, target: xr.DataArray, dim: Hashable, name: str) -> Array:
    size, wanted = field.sizes[dim], target.sizes[dim]
    lines = [f[dim].values for f in (field, target) if dim in f.coords]
    if len(lines) < 2 or size < 2 or any(line.dtype.kind not in "iuf" for line in lines):
        return (np.arange(wanted) + 0.5) * size / wanted - 0.5
    own, other = (line.astype(float) for line in lines)
    own, other = (own, other) if own[-1] > own[0] else (-own, -other)
    if not (np.diff(own) > 0).all():
        raise ValueError(f"{name} is not in order along {dim!r}; sort it, with sortby({dim!r}).")
    left = (np.searchsorted(own, other) - 1).clip(0, size - 2)
    return left + (other - own[left]) / (own[left + 1] - own[left])


def _by_affine(field: xr.DataArray, target: xr.DataArray, dims: list[Hashable]) -> Places | None:
    """Place volumes by their affines, and rotated rasters by their transforms."""
    pair = field, target
    transforms: list[Any] = [geotransform(f) for f in pair]
    if all("affine" in header_of(f) for f in pair):
        own, other = map(affine_of, pair)
    elif all(transforms) and any(t[2] or t[4] for t in transforms):
        own, other = map(_raster_affine, pair, transforms)
    else:
        return None
    matrix, places = np.linalg.solve(own, other), {}
    cells = {d: xr.Variable(d, np.arange(target.sizes[d])) for d in "xyz" if d in dims}
    for dim in cells:
        row = dict(zip("xyz1", matrix["xyz".index(dim)], strict=True))
        terms = [row[d] * cells[d] for d in cells if d == dim or abs(row[d]) > _ROUNDING]
        places[dim] = reduce(add, terms) + row["1"]
    return places  # type: ignore[return-value]


def _raster_affine(field: xr.DataArray, transform: list[float]) -> Array:
    """Return the 4 × 4 map from the indices x and y to the centres of the cells."""
    matrix, numbers = np.eye(4), np.reshape(transform, (2, 3))
    matrix[:2, :2], matrix[:2, 3] = numbers[:, 1:], numbers @ [1, 0.5, 0.5]
    for axis, dim in enumerate("xy"):  # A crop keeps its file's transform.
        if dim in field.coords and field.sizes[dim] > 1:
            first, second = field[dim].values[:2]
            if numbers[0, 2] or numbers[1, 1]:  # Then coordinates run along the raster's own axes.
                step = np.hypot(*matrix[:2, axis])
                matrix[:, 3] += matrix[:, axis] * (first / step - 0.5)
                matrix[:, axis] *= (second - first) / step
            else:
                matrix[axis, axis], matrix[axis, 3] = second - first, first
    return matrix


def _interpolated(values: xr.Variable, places: Places, nearest: bool) -> xr.Variable:
    """Interpolate linearly. Beside a NaN or an infinity, take the nearest value."""
    places = {dim: at.clip(0, values.sizes[dim] - 1) for dim, at in places.items()}
    closest = values.isel({dim: (at + 0.5).astype(int) for dim, at in places.items()})
    if nearest:
        return closest
    sides = []
    for dim, at in places.items():
        low = at.astype(int)
        share, high = (at - low).astype(values.dtype), (low + 1).clip(0, values.sizes[dim] - 1)
        sides.append([(low, 1 - share), (high, share)])
    finite: Any = values.where(np.isfinite(values))
    mixed = reduce(
        add,
        (
            reduce(mul, shares, finite.isel(dict(zip(places, cells, strict=True))))
            for cells, shares in (zip(*corner, strict=True) for corner in product(*sides))
        ),
    )
    # All labels of a cell alike, so that probabilities still sum to 1.
    known = mixed.notnull().all([dim for dim in mixed.dims if dim in ("label", "channel")])
    return mixed.where(known, closest)
