"""How labels are stored in images: their dtype, their nodata, their colours and their axes."""

from __future__ import annotations

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from .._helpers.colours import label_colours
from ..fields.internal import header_of


def stored_labels(field: xr.DataArray, unsigned: bool = False) -> tuple[xr.DataArray, int | None]:
    """Return integers in a small dtype, and the value that stands for their −1.

    That is the input's nodata where no label can be mistaken for it.
    """
    nodata = header_of(field).get("nodata")
    if field.dtype.kind != "i":
        return field, None
    low, high = int(field.min()), int(field.max())
    if low < -1 or (low >= 0 and nodata is None):
        nodata = None
    elif (
        nodata is None
        or not -(2**31) <= nodata < 2**31
        or nodata != int(nodata)
        or (unsigned and nodata < 0)
        or (nodata != -1 and (field == nodata).any())
    ):
        nodata = max(255, high + 1) if unsigned else -1
    if nodata is not None:
        nodata = int(nodata)
        field, low, high = (
            field.where(field != -1, np.int32(nodata)),
            min(nodata, 0),
            max(high, nodata),
        )
    kinds = (np.uint8, np.int16, np.uint16, np.int32, np.int64)
    return field.astype(
        next(k for k in kinds if np.iinfo(k).min <= low and high <= np.iinfo(k).max)
    ), nodata


def palette_of(field: xr.DataArray) -> Array:
    """Return 256 colours: those of the field's file, and then our own."""
    colours, own = label_colours(256), np.reshape(header_of(field).get("palette", []), (-1, 3))
    colours[: len(own)] = own[:256]
    return colours


def planar(field: xr.DataArray) -> xr.DataArray:
    """Order axes as images do: z, y, x, and then channels or labels."""
    if field.sizes.get("batch") == 1:
        field = field.squeeze("batch", drop=True)
    space = "zyx" if {"y", "x"} <= set(field.dims) else ""
    return field.transpose(..., *space, "channel", "label", missing_dims="ignore")
