"""What each axis of the input is, by one test: are neighbours along it more alike than by chance?

They are along an axis of space. They are not along the labels, or along a batch of images.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_real, warn
from ._plausible import FEW, sample_of, total_of

_MANY_LABELS = 12  # A shorter last axis is hardly one of a grid.
# Shares of the best axis's likeness. Below the first an axis is none of space, and up to the second
# that is in doubt. The real cases of the defaults have up to 0.47 along unordered labels.
_UNLIKE, _DOUBTFUL = 0.5, 0.7
_THICK, _MANY_SLICES = 0.35, 8  # Thick slices have as little as 0.44, and that many labels 0.29.
_AS_SMOOTH = 0.02  # The share of all variation by which an axis may miss the smoothest one.
_ROUGHER = 1.5  # If the last axis is no more like space than an earlier one, this factor decides.
_SAMPLE = 250_000  # Scores.
_SIGNIFICANT = 6  # Deviations of the likeness of random scores.
_MOST_COLOURS = 4  # Channels of a photo. An axis of a grid seldom has so few cells.
_TIME_NAMES = {"t", "time", "times", "date", "day", "week", "month", "year", "frame", "timepoint"}


def time_dims(field: xr.DataArray) -> list[Hashable]:
    """Return the dimensions whose name, or coordinate, says that they count time."""

    def is_time(line: xr.DataArray) -> bool:
        return (
            str(line.name).lower() in _TIME_NAMES
            or line.dtype.kind in "mM"
            or "time" in str(line.name).lower().split("_")
            or line.attrs.get("axis") == "T"
            or " since " in str(line.attrs.get("units"))
        )

    return [dim for dim in field.dims if is_time(field[dim])]


def _sample(array: Any) -> tuple[Array, list[Array]]:
    """Return evenly spread pairs of adjacent slices along every axis, and their indices."""
    room, picks = float(_SAMPLE), {}
    for done, axis in enumerate(np.argsort(array.shape, kind="stable")):
        count, size = math.ceil(room ** (1 / (array.ndim - done)) / 2), array.shape[axis]
        starts = np.linspace(0, size - 2, count).astype(int)
        picks[axis] = np.unique(starts[:, None] + [0, 1]).clip(0) if size > 1 else np.zeros(1, int)
        room /= len(picks[axis])
    part = xr.DataArray(array).isel({f"dim_{axis}": cells for axis, cells in picks.items()}).values
    part = np.nan_to_num(as_real(part, "the scores").astype(float), posinf=0, neginf=0)
    return part / (np.abs(part).max() or 1), [picks[axis] for axis in range(array.ndim)]


def _likeness(part: Array, picks: list[Array]) -> tuple[Array, Array]:
    """Return the likeness and the roughness along each axis.

    The *roughness* is the mean squared difference of adjacent cells. The *likeness* is 1 less that
    over the same for any two cells of a line, or 0 where it could be chance.
    """
    rough, near, far = np.full((3, part.ndim), np.nan)
    for axis in np.flatnonzero(np.array(part.shape) > 1):
        lines = np.moveaxis(part, axis, 0).reshape(part.shape[axis], -1)
        steps = np.diff(lines, axis=0)[np.diff(picks[axis]) == 1]
        rough[axis] = np.mean(steps**2)
        near[axis] = steps.var(
            axis=1
        ).mean()  # Less each slice's mean: a label's bias is no likeness.
        far[axis] = 2 * (lines - lines.mean(axis=1, keepdims=True)).var(axis=0, ddof=1).mean()
    chance, least = _SIGNIFICANT / math.sqrt(part.size), np.nanmin(rough)
    most = np.nanmax([rough, far]) or 1
    found = np.nan_to_num(1 - near / (far + np.finfo(float).eps))
    # Along layers or a plain background only noise varies, so "any two" lie along another axis.
    smoothest = rough <= least * (1 + chance) + _AS_SMOOTH * (most - least)
    found[smoothest] = np.maximum(1 - rough[smoothest] / most, found[smoothest])
    return np.where(found > chance, found, 0), rough


def check_sign(costs: Any, rows: Array) -> None:
    """Flag costs, with their labels last, whose highest looks like the one that was meant to win.

    `rows` is a sample of their vertices.
    """
    if len(rows) <= FEW or rows.shape[1] < 3 or rows.min() >= 0:
        return
    ranked = np.sort(rows[:: len(rows) // 1000 + 1], axis=1)
    # The right label usually stands out. The real costs of the defaults reach a share of 0.63.
    share = np.mean(ranked[:, -1] - ranked[:, -2] > ranked[:, 1] - ranked[:, 0])
    if 0.5 < share <= 0.75 and costs.ndim > 2:
        part, picks = _sample(costs)
        low, high = (
            _likeness(1.0 * (part == best(part, -1, keepdims=True)), picks)[0][:-1].mean()
            for best in (np.min, np.max)
        )
        share += high > 1.5 * low
    if share > 0.75:
        warn(
            "in costs, the highest stands out at most vertices, but the lowest wins; if higher is "
            "better, pass them as logits=."
        )


def label_axis(array: Any, name: str, guide: tuple[int, ...]) -> int | None:
    """Return the axis of a plain array that runs over labels, or None for a sigmoid's logits.

    That is the last, unless the input shows that they come first, as in PyTorch, or second, after
    the axis of a batch. `guide` is the guide's shape.
    """
    shape, last = array.shape, array.ndim - 1
    if name == "logits" and shape[-1] > 1:
        if array.ndim > 2 and shape[axis := int(array.ndim > 3)] == 1:
            return axis
        if array.ndim < 2 or (array.ndim == 2 and not shape[1] < _MANY_LABELS <= shape[0]):
            return None
    if name != "probabilities" and array.ndim == 2 and 1 < shape[0] <= shape[1] / _MANY_LABELS**2:
        warn(
            f"{name} has the shape {shape}, and is labelled as {shape[0]} vertices with {shape[1]} "
            "labels; if the labels come first, as in DenseCRF, pass costs.T.reshape(height, "
            "width, -1)."
        )
    early = [axis for axis, n in enumerate(shape[:-2]) if n > 1][:2]
    if not early or not math.prod(shape) or shape[-1] == 1:
        return last
    if name == "probabilities":
        return next((a for a in (last, *early[::-1]) if total_of(sample_of(array, a))), last)
    rank = last - early[0]
    fits = shape[-rank:] in (guide[:rank], guide[-rank:])
    if name == "logits" and shape == guide[:-1]:
        return None
    if fits and shape[:-1] not in (guide, guide[:-1], guide[1:]):
        return early[0]
    if shape[-1] < min(_MANY_LABELS, shape[-2]) or (not fits and shape[:-1] in (guide, guide[:-1])):
        return last
    if name == "logits" and shape[early[-1]] <= _MOST_COLOURS:
        return early[-1]
    return _unlike_axis(array, name, early, guide)


def _unlike_axis(array: Any, name: str, early: list[int], guide: tuple[int, ...]) -> int | None:
    """Return the last axis that is none of space. One before it would be that of a batch."""
    shape, last, (likeness, rough) = array.shape, array.ndim - 1, _likeness(*_sample(array))
    shares, first = likeness / (likeness.max() or 1), early[-1]
    axis = next((a for a in (last, *early[::-1]) if shares[a] < _UNLIKE), None)
    if axis == last and shares[first] < _UNLIKE:  # Then the rougher wins, or else the likelier.
        likelier = name == "logits" and shape[first] < shape[last]
        axis = first if rough[first] > rough[last] * _ROUGHER ** (1 - 2 * likelier) else last
    if axis == first and shape[axis] >= _MANY_SLICES and shares[axis] > _THICK:
        axis = early[0] if shares[early[0]] < shares[axis] else axis
    if name == "costs":
        axis = last if axis is None else axis
        doubtful = axis != last or (likeness[last] and 2 * shape[early[0]] <= min(shape[-2:]))
    elif shape == guide and min(shares[first], shares[last]) > _THICK and len(early) == 1:
        return None
    elif axis is None:  # One channel, unless an axis is clearly the odd one.
        odd = min(first, last, key=shares.__getitem__)
        axis, doubtful = odd if shares[odd] < _DOUBTFUL else None, True
    else:
        doubtful = (
            axis != last and shares[first] > _THICK and (axis == first or shares[first] < _UNLIKE)
        )
    if doubtful:
        taken = "as one channel" if axis is None else f"to have its labels along axis {axis}"
        warn(
            f"{name} has the shape {shape}, and is taken {taken}, by how alike neighbours are "
            "along each axis; to say so yourself, move the labels last with np.moveaxis, or name "
            "that axis 'label', in a DataArray or with --dims."
        )
    return axis


def named_like(image: Any, sizes: dict[Any, int], series: list[Any], exact: bool) -> Any:
    """Name the axes of a plain guide after a grid's, with its channels first or last.

    It may lack the `series`: the axes of a batch or of time. Unless it must be `exact`, it may have
    other sizes, and the reading that stretches all axes most alike wins. If none fits, it is
    returned as it is.
    """
    while np.ndim(image) > len(sizes) + 1 and len(image) == 1:  # A batch of one.
        image = image[0]
    whole, rest = list(sizes), [dim for dim in sizes if dim not in series]
    readings = [whole, [*whole, "channel"], [*series, "channel", *rest]]
    readings += [rest, [*rest, "channel"], ["channel", *rest], ["channel", *whole]]
    misfits = {}
    for dims in readings:
        if len(dims) == np.ndim(image) and rest and np.size(image):
            ratios = {d: n / sizes[d] for d, n in zip(dims, image.shape, strict=True) if d in sizes}
            colours = [d for d in rest if ratios[d] < 1 and ratios[d] * sizes[d] <= _MOST_COLOURS]
            if not colours and all(r == 1 for d, r in ratios.items() if exact or d in series):
                misfits[tuple(dims)] = np.ptp(np.log([ratios[dim] for dim in rest]))
    if not misfits:
        return image
    values = as_real(image, "guide") if np.ma.isMaskedArray(image) else image
    return xr.DataArray(values, dims=min(misfits, key=misfits.__getitem__)).rename(None)
