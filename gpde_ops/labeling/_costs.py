"""The ways into labeling: costs, probabilities, label maps and data. Each becomes costs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_real, warn
from .._helpers.memory import check_memory
from .._helpers.rows import row_minima
from ..fields import Grid
from ..fields.internal import header_of, on_grid
from ._axes import check_sign, label_axis
from ._plausible import NO_FREE_VERTEX, check_costs, check_logits, sample_of, slack, total_of
from ._prototypes import distance_rule, read_prototypes

PROBABILITY_FLOOR = 1e-6
_SURE = 100  # A sigmoid of more than this is 1 to the last bit.
_TWO_CLASSES = (
    "for one score p of two classes, pass 1 - p and p, as in np.stack([1 - p, p], axis=-1)"
)


@dataclass(frozen=True, eq=False)
class CostRule:
    """The rule that turns a field's values at a vertex into one cost for each label."""

    name: str  # Of the argument that the field came in as.
    axis: str  # The field's dimension that runs over the values at a vertex.
    count: int  # Of labels.
    to_costs: Callable[[Array], Array] = np.asarray  # On rows of shape (vertices, values).
    unknown: float | None = None  # The value of a free vertex in the seeds.
    classes: Array | None = None  # The values in a label map.
    prototypes: xr.DataArray | None = None
    total: int = 1  # That probabilities sum to.
    names: list[Any] | None = None  # Of the classes, if they came as text or colours.

    def relative_costs(self, values: Array, seeds: Array | None = None) -> Array:
        """Return each vertex's costs minus their minimum, as new rows. Masked vertices get +inf.

        This is the one place where the values of the input are converted and checked.
        """
        costs = self.to_costs(as_real(values, self.name).reshape(-1, values.shape[-1]))
        least = row_minima(costs)[:, None]
        if np.isinf(least).any():
            problem = "-inf" if np.isneginf(least).any() else "+inf on every label"
            raise ValueError(
                f"{self.name} is {problem} at {np.isinf(least).sum()} vertices; +inf forbids a "
                "label, so leave one finite, and use NaN to mask a vertex."
            )
        with np.errstate(over="ignore"):
            costs = np.subtract(costs, least, order="C")
        if seeds is not None:
            self._fix(costs, as_real(seeds, "seeds").ravel())
        costs[np.isnan(least[:, 0])] = np.inf
        return costs

    def _fix(self, costs: Array, seeds: Array) -> None:
        """Forbid every label but its own at a seed."""
        seeded = np.flatnonzero(
            ~np.isnan(seeds) & (seeds != (-1 if self.unknown is None else self.unknown))
        )
        own = seeds[seeded, None] == (
            np.arange(self.count) if self.classes is None else self.classes
        )
        if (stray := seeds[seeded][~own.any(axis=1)]).size:
            raise ValueError(
                f"seeds must hold positions from 0 to {self.count - 1} along 'label', got "
                f"{stray[0]:g}; mark a free vertex with -1, or name its value with unknown=."
            )
        costs[seeded] = np.where(own, 0, np.inf)


def as_field(values: Any, grid: Grid | None, name: str, axis: str | None) -> xr.DataArray:
    """Name the axes of a plain array. Its last is `axis`, if there is one."""
    values = values if hasattr(values, "shape") else as_real(values, name)
    if not math.prod(values.shape) or not values.ndim:
        raise ValueError(
            f"{name} is empty, with shape {values.shape}; pass at least one vertex and label."
        )
    if hasattr(values, "asformat"):
        raise ValueError(f"{name} must be dense, got a sparse array; a graph goes in kernel=.")
    if isinstance(values, xr.DataArray):
        return values
    return on_grid(
        values, grid or Grid(values.shape[: -1 if axis else None]), name, axis or "label"
    )


def from_scores(
    values: Any, grid: Grid | None, name: str, guide: tuple[int, ...]
) -> tuple[xr.DataArray, CostRule]:
    """Read costs, logits or probabilities. `guide` is the shape of the guide, if there is one."""
    if not isinstance(values, xr.DataArray):
        values = labels_last(values, grid, name, guide)
    if name == "logits" and isinstance(values, xr.DataArray) and "label" not in values.dims:
        values = values.expand_dims("label", -1)
    field = as_field(values, grid, name, "label")
    if "label" not in field.dims or field.ndim < 2:
        raise ValueError(
            f"{name} needs a 'label' dimension beside its grid, got {field.dims}; use "
            f".rename({{...: 'label'}}), or {_TWO_CLASSES}."
        )
    rule: Any = np.asarray
    total = None
    if name == "logits" and field.sizes["label"] == 1:  # A sigmoid is the softmax of 0 and z.
        logit = field.drop_vars("label", errors="ignore").clip(-_SURE, _SURE)
        field = xr.concat([xr.zeros_like(logit), logit], "label")
    if name == "probabilities":
        may_be_scaled = field.dtype.kind in "iu" or not field.chunks or header_of(field)
        total = total_of(sample_of(field.data, field.get_axis_num("label"))) if may_be_scaled else 1
        is_plane = sum(size > 1 for size in field.shape) <= 2 and "vertex" not in field.dims
        rule = partial(_negative_log, total or 1, is_plane)
    elif name == "logits":
        rule = np.negative
    if name != "probabilities" and not field.chunks:
        rows = sample_of(field.data, field.get_axis_num("label"))
        if name == "logits":
            check_logits(rows)
        elif not check_costs(rows):
            check_sign(field.transpose(..., "label").data, rows)
    return field, CostRule(name, "label", field.sizes["label"], rule, total=total or 1)


def labels_last(values: Any, grid: Grid | None, name: str, guide: tuple[int, ...]) -> Any:
    """Move the labels of a plain array last, and name the axis of a batch that came before them."""
    values = values if hasattr(values, "shape") else as_real(values, name)
    if not math.prod(values.shape) or hasattr(values, "asformat"):
        return values
    axis: int | None = values.ndim - 1
    if values.ndim < 2 or (grid and values.shape == grid.shape):
        axis = None
    elif grid is None:
        axis = label_axis(values, name, guide)
    if axis is None and name != "logits":
        raise ValueError(
            f"{name} has shape {values.shape} and lacks a trailing label axis; {_TWO_CLASSES}."
        )
    is_batch = axis == 1 and values.ndim > 3 and len(values) > 1
    values = values[..., None] if axis is None else np.moveaxis(values, axis, -1)
    if is_batch:
        values = as_real(values, name) if np.ma.isMaskedArray(values) else values
        return xr.DataArray(values, dims=("batch", *Grid(values.shape[1:-1]).dims, "label"))
    while (
        grid is None
        and guide
        and values.ndim > 3
        and len(values) == 1
        and values.shape[:-1] not in (guide, guide[:-1])
    ):
        values = values[0]  # A network's batch of one, beside the image that it was given.
    return values


def _negative_log(total: int, is_plane: bool, rows: Array) -> Array:
    """Return −log p, and NaN where all are zero. `is_plane` says if the input is one plane."""
    rows = rows / total if total > 1 else rows
    sums = rows.sum(axis=1)
    if not sums.all():
        empty = np.count_nonzero(rows, axis=1) == 0
        rows, sums = np.where(empty[:, None], np.nan, rows), np.where(empty, np.nan, sums)
    known = ~np.isnan(sums)
    low = np.fmin.reduce(rows, axis=None, initial=0)
    worst = np.abs(sums - 1).max(where=known, initial=0)
    if low < -1e-6 or worst > slack(total, rows.shape[1]):
        remedy = (
            "for logits, pass logits= or costs=-logits; otherwise divide by the sum over labels"
        )
        if worst <= slack(total, rows.shape[1]):
            remedy = "if resampling made them overshoot, clip them at 0 and divide by their sum"
        elif low >= 0 and np.nanmax(rows) <= 1:
            remedy = (
                _TWO_CLASSES
                if is_plane or rows.shape[1] == 1
                else "divide by the sum over the labels, or if another axis holds them, name it "
                "with dims; if the classes can overlap, as with sigmoids, label each by itself"
            )
        raise ValueError(
            "probabilities must be non-negative and sum to 1 over the labels, got values from "
            f"{np.nanmin(rows):g} and sums that are off by up to {worst:g}; "
            f"{remedy}."
        )
    return -np.log(np.maximum(rows, PROBABILITY_FLOOR))


def from_map(maps: dict[str, xr.DataArray], unknown: float | None) -> tuple[xr.DataArray, CostRule]:
    """Read a label map, or seeds alone. The classes are the values in any of the maps."""
    found = []
    for name, field in maps.items():
        if {"label", "channel"} & set(field.dims):
            raise ValueError(
                f"{name} must hold one class for each vertex, got dimensions {field.dims}; pass "
                "scores as costs= or probabilities=, and colours as data=."
            )
        values = distinct_values(field, name)
        free = -1 if unknown is None and name == "seeds" else unknown
        if name == "seeds" and field.size > 1 and not (np.isnan(values) | (values == free)).any():
            warn(NO_FREE_VERTEX)
        found.append(values := values[~np.isnan(values) & (values != free)])
        if values.max(initial=0) >= 2**31:
            raise ValueError(
                f"{name} has the class {values.max():.0f}, and must stay below 2³¹; renumber the "
                "classes, as with np.unique(..., return_inverse=True)."
            )
        if (stray := values[(values < 0) | (values != np.rint(values))]).size:
            raise ValueError(
                f"{name} must hold whole numbers from 0 up, got {stray[0]:g}; name the value of "
                "unlabelled vertices with unknown=, or mask them with NaN."
            )
    classes, (name, field) = (
        np.unique(np.concatenate(found)).astype(np.int32),
        next(iter(maps.items())),
    )
    if not classes.size:
        raise ValueError(f"{name} has no known class; label at least one vertex.")
    if name == "seeds" and classes.size == 1:
        warn("seeds has only one class, which every vertex gets; add seeds of the others.")
    gaps = name == "seeds" or (unknown is not None and np.isnan(unknown))
    rule = partial(_mismatch, classes, not gaps)
    return field, CostRule(name, "label", len(classes), rule, None, classes)


def distinct_values(field: xr.DataArray, name: str) -> Array:
    """Return the values that occur in a label map, which may be on disk."""
    if not field.chunks:
        check_memory(3 * field.nbytes, name, f"pass {name}.chunk(...)")
    return as_real(np.unique(field.data), name)


def _mismatch(classes: Array, nan_masks: bool, rows: Array) -> Array:
    """Return 1 − one-hot. An unknown vertex has the same cost for every class."""
    return (rows != classes) + (0 * rows if nan_masks else np.zeros_like(rows))


def from_data(
    data: Any, grid: Grid | None, prototypes: Any, metric: Any, seed: int
) -> tuple[xr.DataArray, CostRule]:
    """Read data and prototypes."""
    axes, rank = np.ndim(data), np.ndim(prototypes)
    if not isinstance(data, xr.DataArray) and grid is None and axes > 2 and not rank:
        raise ValueError(
            f"data has shape {np.shape(data)}, and its last axis could be depth or channel; pass "
            "a DataArray, with dims such as ('y', 'x', 'channel') or ('z', 'y', 'x')."
        )
    field = as_field(data, grid, "data", "channel" if grid or (axes > 1 and rank > 1) else None)
    table = read_prototypes(prototypes, field, seed)
    rule = distance_rule(table.values, metric, field)
    return field, CostRule("data", "channel", len(table), rule, prototypes=table)
