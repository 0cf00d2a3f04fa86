"""The ways into labeling. Each becomes costs, vertex by vertex."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from .._checks import Array, as_finite, as_real, whole, working_dtype
from ..kernels import Grid
from ..kernels._fields import on_grid

PROBABILITY_FLOOR = 1e-6
_SAMPLE = 50_000


@dataclass(frozen=True)
class Evidence:
    """A field, and the rule that turns its values at a vertex into one cost for each label."""

    name: str
    field: xr.DataArray
    axis: str  # The field's dimension that runs over the values at a vertex.
    count: int
    dtype: np.dtype[Any]
    to_costs: Callable[[Array], Array]  # On rows of shape (vertices, values).
    names: Any = None  # A coordinate for the labels.
    prototypes: Array | None = None


def read_evidence(
    ways: dict[str, Any], prototypes: Any, metric: Any, grid: Grid | None
) -> Evidence:
    """Check that exactly one way in is given, and describe it."""
    given = [name for name, value in ways.items() if value is not None]
    if len(given) != 1:
        raise ValueError(
            f"pass exactly one of {', '.join(ways)}; got {' and '.join(given) or 'none'}."
        )
    name = given[0]
    if (name == "data") != (prototypes is not None):
        raise ValueError("data and prototypes go together; pass both, or neither.")
    values = ways[name] if hasattr(ways[name], "shape") else as_real(ways[name], name)
    if not values.size:
        raise ValueError(
            f"{name} is empty, with shape {values.shape}; pass at least one vertex and label."
        )
    if name == "data":
        return _from_data(values, prototypes, metric, grid)
    if not isinstance(values, xr.DataArray) and (
        values.ndim < 2 or (grid and values.shape == grid.shape)
    ):
        raise ValueError(
            f"{name} has shape {values.shape} and lacks a trailing label axis; {_TWO_CLASSES}."
        )
    field = _labelled(values, grid, name, "label")
    if "label" not in field.dims or field.ndim < 2:
        raise ValueError(
            f"{name} needs a 'label' dimension beside its grid, got {field.dims}; use "
            f".rename({{...: 'label'}}), or {_TWO_CLASSES}."
        )
    rule = _checked_costs if name == "costs" else _negative_log
    return Evidence(name, field, "label", field.sizes["label"], working_dtype(field.dtype), rule)


_TWO_CLASSES = "for one score p of two classes, pass np.stack([1 - p, p], axis=-1)"


def _labelled(values: Any, grid: Grid | None, name: str, axis: str) -> xr.DataArray:
    """Name the axes of a plain array, whose last axis runs over the values at a vertex."""
    if isinstance(values, xr.DataArray):
        return values
    return on_grid(values, grid or Grid(values.shape[:-1]), name, axis)


def _checked_costs(rows: Array) -> Array:
    return rows


def _negative_log(rows: Array) -> Array:
    sums = rows.sum(axis=1)
    known = ~np.isnan(rows.min(axis=1))
    low, worst = (
        rows.min(where=known[:, None], initial=0),
        np.abs(sums - 1).max(where=known, initial=0),
    )
    if low < -1e-6 or not worst <= 0.02:
        remedy = (
            _TWO_CLASSES
            if rows.shape[1] == 1
            else "for logits, pass costs=-logits; otherwise divide by the sum over labels"
        )
        raise ValueError(
            f"probabilities must be non-negative and sum to 1 over the labels, got values from "
            f"{np.nanmin(rows):g} and sums that are off by up to {worst:g}; {remedy}."
        )
    return -np.log(np.maximum(rows, PROBABILITY_FLOOR))


def _from_data(data: Any, prototypes: Any, metric: Any, grid: Grid | None) -> Evidence:
    names = None
    if isinstance(prototypes, xr.DataArray) and "label" in prototypes.dims:
        prototypes, names = prototypes.transpose("label", ...), prototypes.coords.get("label")
    table = as_finite(prototypes, "prototypes") if np.ndim(prototypes) else None
    if not isinstance(data, xr.DataArray) and grid is None:
        scalar = data.ndim == 1 or (table.ndim == 1 if table is not None else data.ndim == 2)
        if table is None and not scalar:
            raise ValueError(
                f"data has shape {data.shape}, and its last axis could be depth or channel; pass a "
                "DataArray, with dims such as ('y', 'x', 'channel') or ('z', 'y', 'x')."
            )
        grid = Grid(data.shape if scalar else data.shape[:-1])
    field = _labelled(data, grid, "data", "channel")
    channels = field.sizes.get("channel", 1)
    if table is None:
        table = find_prototypes(sample_rows(field), whole(prototypes, "prototypes"))
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] != channels or not len(table):
        raise ValueError(
            f"prototypes must have shape (labels, {channels}) to match the 'channel' dimension of "
            f"data, got {table.shape}."
        )
    options = _metric_options(metric, field)
    rule = partial(_distances, prototypes=table, metric=metric, options=options)
    return Evidence(
        "data", field, "channel", len(table), working_dtype(field.dtype), rule, names, table
    )


def _metric_options(metric: Any, field: xr.DataArray) -> dict[str, Array]:
    """Fix what SciPy would estimate anew from each part of the data."""
    if metric in ("seuclidean", "se", "s"):
        return {"V": sample_rows(field).var(axis=0, ddof=1)}
    if metric in ("mahalanobis", "mahal", "mah"):
        return {"VI": np.linalg.pinv(np.atleast_2d(np.cov(sample_rows(field).T)))}
    return {}


def _distances(rows: Array, prototypes: Array, metric: Any, options: dict[str, Array]) -> Array:
    if np.isinf(rows).any():
        raise ValueError("data has infinite values; replace them, or mask them with NaN.")
    known = ~np.isnan(rows).any(axis=1)
    costs = np.full((len(rows), len(prototypes)), np.nan, rows.dtype)
    try:
        costs[known] = cdist(rows[known], prototypes, metric, **options)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"metric must be a name that SciPy's cdist knows, or a function of two vectors: {error}"
        ) from error
    if np.isnan(costs[known]).any():
        raise ValueError(
            f"metric {metric!r} is undefined (NaN) on some of the data; mask it, or choose another."
        )
    return costs


def sample_rows(field: xr.DataArray) -> Array:
    """Return the channels of evenly spread vertices that are not masked."""
    dims = [dim for dim in field.dims if dim != "channel"]
    cells = field.size / field.sizes.get("channel", 1)
    stride = max(int((cells / _SAMPLE) ** (1 / len(dims))), 1)
    sample = field.isel(dict.fromkeys(dims, slice(None, None, stride))).transpose(*dims, ...)
    rows = as_real(sample.values, "data").reshape(-1, field.sizes.get("channel", 1)).astype(float)
    return rows[np.isfinite(rows).all(axis=1)]


def find_prototypes(rows: Array, count: int, seed: int = 0) -> Array:
    """Return the best of three seeded k-means++ runs, sorted by brightness."""
    from scipy.cluster.vq import kmeans2, vq

    distinct = len(np.unique(rows, axis=0))
    if distinct < count:
        raise ValueError(
            f"prototypes asks for {count}, but data has only {distinct} distinct values; ask for "
            f"fewer."
        )
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(
        action="ignore", category=UserWarning
    ):  # An empty cluster keeps its centre.
        runs = [kmeans2(rows, count, iter=20, minit="++", rng=rng)[0] for _ in range(3)]
    best = min(runs, key=lambda centres: np.sum(vq(rows, centres)[1] ** 2))
    return best[np.argsort(best.sum(axis=1))]


def excess_costs(costs: Array, name: str) -> Array:
    """Return, in a new array, each cost above its vertex's least; +inf at a masked vertex."""
    least = costs.min(axis=1, keepdims=True)
    if np.isinf(least).any():
        problem = "-inf" if np.isneginf(least).any() else "+inf on every label"
        raise ValueError(
            f"{name} is {problem} at {np.isinf(least).sum()} vertices; +inf forbids a label, so "
            f"leave "
            "one finite, and use NaN to mask a vertex."
        )
    with np.errstate(over="ignore"):
        excess = costs - least
    excess[np.isnan(least[:, 0])] = np.inf
    return excess
