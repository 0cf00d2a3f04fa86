"""Input in the forms that other tools give it: read where the data decide, and else flagged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_real, warn
from ..fields import Grid
from ..fields.internal import conventional, header_of, placed_like

NO_FREE_VERTEX = (
    "seeds leaves no vertex free, so the result is the seeds; if a value such as 0 means "
    "unlabelled, pass unknown=0, or --unknown 0."
)
_SAMPLE = 20_000  # Vertices that a guess is made from.
_SAMPLED_SCORES = 2_000_000  # With very many labels, fewer vertices.
FEW = 100  # Vertices, too few to tell anything by.
_TOTALS = 1, 100, 255, 1000, 10_000, 65535  # That stored probabilities sum to.


def as_image(values: Any) -> Any:
    """Return data or a guide, with a palette image in its colours."""
    field = conventional(values)
    if "palette" not in (header := header_of(field)) or "channel" in field.dims:
        return field
    palette = np.reshape(header["palette"], (-1, 3)).astype(np.uint8)
    colours = xr.DataArray(
        palette.take(field.fillna(0).values.astype(int), axis=0, mode="clip"),
        field.coords,
        (*field.dims, "channel"),
    )
    return colours.where(field.notnull()) if field.dtype.kind == "f" else colours


def as_scores(values: Any, name: str) -> Any:
    """Return scores, with a raster's channels or a dataset's variables as the labels."""
    if isinstance(values, Mapping):
        parts = [_labelled(conventional(part)) for part in values.values()]
        if not parts or any({"label", "channel"} & set(part.dims) for part in parts):
            raise ValueError(f"{name} must map each class to one score for each vertex.")
        parts = [placed_like(part, parts[0], name) for part in parts]
        try:
            joined = xr.concat(parts, "label", coords="minimal", compat="override", join="exact")
            if joined.shape[1:] != parts[0].shape:
                raise ValueError("their axes have other names")
        except ValueError as error:
            raise ValueError(f"all classes of {name} must lie on one grid: {error}") from None
        if header_of(joined).get("nodata") == 0:  # It is also an ordinary score of one class.
            joined = joined.fillna(0).where(joined.notnull().any("label"))
        return joined.assign_coords(label=list(values)).transpose(..., "label")
    field = conventional(values)
    if isinstance(field, xr.DataArray) and "label" not in field.dims:
        return field.rename({dim: "label" for dim in ("channel", "class") if dim in field.dims})
    return field


def _labelled(values: Any) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values
    return xr.DataArray(as_real(values, "the scores"), dims=Grid(np.shape(values)).dims)


def sample_of(array: Any, axis: int) -> Array:
    """Return evenly spread rows along one axis of an array that may be on disk."""
    others = [n for a, n in enumerate(array.shape) if a != axis % array.ndim and n > 1]
    count = min(_SAMPLE, max(_SAMPLED_SCORES // max(array.shape[axis], 1), 1))
    stride = math.ceil((math.prod(others) / count) ** (1 / max(len(others), 1)))
    rows = np.moveaxis(array, axis, -1)[(slice(None, None, max(stride, 1)),) * (array.ndim - 1)]
    rows = as_real(rows if np.ma.isMaskedArray(rows) else np.asarray(rows), "the scores").reshape(
        -1, array.shape[axis]
    )
    return rows[np.isfinite(rows).all(axis=1)]


def total_of(rows: Array) -> int | None:
    """Return the number that all rows of probabilities sum to, but for those that are zero."""
    sums = rows.sum(axis=1)
    sums = sums[sums != 0]
    for total in _TOTALS if (rows == np.rint(rows)).all() else _TOTALS[:1]:
        if (
            sums.size
            and rows.min() >= -1e-6
            and np.abs(sums - total).max() <= slack(total, rows.shape[1]) * total
        ):
            return total
    return None


def slack(total: int, labels: int) -> float:
    """Return by what share probabilities may miss their sum. Integers lose more to rounding."""
    return 0.02 + (total > 1) * min(labels / total, 0.2)


def check_logits(rows: Array) -> None:
    """Flag logits that look like something else."""
    if len(rows) <= FEW:
        return
    if rows.shape[1] == 2 and not rows[:, 0].any() and 0 <= rows.min() < rows.max() <= 255:
        warn(
            "logits has one channel and is nowhere negative, so every vertex gets label 1; for a "
            "probability p, pass probabilities=np.stack([1 - p, p], axis=-1)."
        )
    elif _are_logarithms(-rows):
        warn("logits are negative log-probabilities, and the highest wins; pass them as costs=.")


def _are_logarithms(rows: Array) -> bool:
    return bool(rows.max() <= 1e-3 and np.ptp(rows) and total_of(np.exp(rows)) == 1)


def check_costs(rows: Array) -> bool:
    """Flag costs that look like something else. Return whether they do."""
    if len(rows) > FEW and rows.shape[1] > 1 and _are_logarithms(rows):
        warn("costs are log-probabilities, and the lowest wins; pass them as logits=.")
    elif rows.shape[1] == 1 and rows.size and np.ptp(rows):
        warn(
            "costs has one label, which every vertex gets; for one logit z of two classes, pass "
            "logits=z[..., None], or np.stack([0 * z, -z], axis=-1)."
        )
    elif (
        len(rows) > FEW
        and (rows.shape[1] > 2 or not np.isin(rows, (0, 1)).all())  # A map of two labels does too.
        and total_of(rows) == 1
        and len(np.unique(rows.argmax(axis=1))) > 1
    ):
        warn(
            "costs sum to 1 at every vertex, and the lowest wins; if they are probabilities, pass "
            "probabilities=."
        )
    else:
        return False
    return True
