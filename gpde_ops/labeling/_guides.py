"""One guide for a field, from the images that were given, and the field on that guide's grid."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..fields import Grid
from ..fields.internal import on_grid, placed_like, resampled
from ..kernels.internal import default_contrast
from ._axes import named_like, time_dims
from ._costs import CostRule
from ._plausible import as_image

_RESAMPLE = "to bring the input to the guide's grid, pass resample=True or --resample"


def listed_guides(guide: Any, shape: tuple[int, ...]) -> list[Any]:
    """Return the images of a list or a dataset. `shape` is that of the input."""
    images = list(guide.values()) if isinstance(guide, Mapping) else [guide]
    if isinstance(guide, list | tuple) and all(map(is_image, guide)):
        stacks = {(len(guide), *np.shape(image)) for image in guide}
        are_slices = len(stacks) == 1 and {*stacks, *(s[:-1] for s in stacks)} & {shape, shape[:-1]}
        images = [np.stack(guide)] if are_slices else list(guide)
    images = [as_image(image) for image in images if image is not None]
    return [image if hasattr(image, "shape") else np.asarray(image) for image in images]


def is_image(value: Any) -> bool:
    """Tell an array from a number or a list."""
    return bool(getattr(value, "shape", ())) or hasattr(value, "getbands")


def _sizes(field: xr.DataArray) -> dict[Hashable, int]:
    return {dim: n for dim, n in field.sizes.items() if dim not in ("label", "channel")}


def _series(field: xr.DataArray, batch: str | None) -> list[Hashable]:
    """Return the axes that a guide may lack."""
    times = time_dims(field) if len(_sizes(field)) > 1 else []
    return [dim for dim in field.dims if dim == batch or dim in times]


def named_guide(image: Any, field: xr.DataArray, batch: str | None, exact: bool) -> xr.DataArray:
    """Name the axes of a plain guide after a field's. Unless `exact`, its sizes may be others."""
    if not isinstance(image, xr.DataArray):
        image = named_like(image, _sizes(field), _series(field, batch), exact)
    if not isinstance(image, xr.DataArray):
        remedy = _RESAMPLE if exact else "name the axes of both, in DataArrays"
        raise ValueError(
            f"guide must have the grid's shape {tuple(_sizes(field).values())}, with or without an "
            f"axis of channels, got {image.shape}; {remedy}."
        )
    return image


def like_guide(field: xr.DataArray, guide: Any) -> xr.DataArray:
    """Give the axes of what came as a plain array the names of a guide's, by position."""
    own = [dim for dim in _sizes(field) if dim != "batch"]
    dims = [dim for dim in _sizes(guide) if dim != "batch"] if hasattr(guide, "dims") else []
    if len(own) != len(dims):
        return field
    field = field.rename(dict(zip(own, dims, strict=True)))
    fits = all(field.sizes[dim] == guide.sizes[dim] for dim in dims)
    return (
        field.assign_coords(Grid.like(guide).coords)
        if fits and "batch" not in guide.dims
        else field
    )


def on_guide(field: xr.DataArray, rule: CostRule, guide: Any, batch: str | None) -> xr.DataArray:
    """Resample the input to the grid of a guide."""
    target = named_guide(guide, field, batch, exact=False)
    dims = [dim for dim in _sizes(target) if dim not in _series(field, batch)]
    if not set(dims) <= set(field.dims):
        raise ValueError(
            f"guide has the axes {target.dims} and {rule.name} has {field.dims}; to resample, name "
            "them alike, and any channels 'channel'."
        )
    if rule.name == "probabilities":  # All zero is a mask, and must not be mixed in.
        field = field.astype(np.result_type(field.dtype, np.float32)).where(field.any("label"))
    return resampled(field, target, dims, rule.name, nearest=rule.classes is not None)


def guide_for(field: xr.DataArray, images: list[Any], batch: str | None, resample: bool) -> Any:
    """Return the images on the grid of a field, as the channels of one. If none, return None."""
    sizes, series = _sizes(field), _series(field, batch)
    parts: list[xr.DataArray] = []
    for image in images:
        image = named_guide(image, field, batch, exact=not resample)
        dims = [dim for dim in sizes if dim in image.dims and dim not in series]
        if resample and parts:
            image = resampled(image, field, dims, "guide", nearest=False)
        image = placed_like(image, field, "guide")
        if any(image.sizes[dim] != sizes[dim] for dim in dims):
            raise ValueError(
                f"guide has sizes {dict(image.sizes)} but must lie on the input's grid, {sizes}; "
                f"{_RESAMPLE}."
            )
        lacking = [d for d in series if d not in image.dims and (d != batch or len(images) > 1)]
        parts.append(image.expand_dims({dim: sizes[dim] for dim in lacking}))
    if len(parts) < 2:
        return next(iter(parts), None)
    # Each counts in the unit of the differences between its own adjacent cells.
    grid, channels = Grid.like(field), []
    for image in parts:
        image = on_grid(image, grid, "guide")
        image = image if "channel" in image.dims else image.expand_dims("channel")
        image = image.transpose(*grid.dims, ..., "channel")
        first = image.isel({dim: [0] for dim in series})
        channels.append(image.variable / default_contrast(first, grid))
    return xr.DataArray(xr.Variable.concat(channels, "channel"))
