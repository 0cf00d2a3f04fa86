"""Rows, columns and classes that have names are matched by them."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import Array, warn
from .._helpers.display import listed
from ..fields.internal import conventional, header_of, with_header

_MOST_COLOURS = 256
_DARKEST = 32  # Of 255. Nobody paints a mask in colours that are all below this.


class Classes(NamedTuple):
    """A map of numbers. If it came as text or colours, the number i stands for ``names[i]``."""

    field: Any
    names: list[Any] | None = None

    def among(self, labels: list[Any], name: str, unknown: Any) -> Any:
        """Return the map as positions among named labels, with −1 for the unknown class."""
        assert self.names is not None
        if stray := [own for own in self.names if own not in labels and own != unknown]:
            raise ValueError(
                f"{name} has the class {stray[0]!r}, but the labels are {listed(labels)}; name "
                "them alike, as the columns of a table or along 'label', or pass their positions."
            )
        places = [-1 if own == unknown else labels.index(own) for own in self.names]
        return looked_up(self.field, np.arange(len(places)), np.array(places, np.float32), np.nan)


def looked_up(field: Any, keys: Array, values: Array, default: float) -> Any:
    """Replace each of the sorted keys in a map by its value. The map may be on disk."""
    keys, values = np.append(keys, np.nan), np.append(values, values.dtype.type(default))

    def replaced(block: Array) -> Array:
        places = np.searchsorted(keys, block)
        return values[np.where(keys[places] == block, places, -1)]

    return xr.apply_ufunc(replaced, field, dask="parallelized", output_dtypes=[values.dtype])


def as_classes(values: Any, name: str, unknown: Any) -> Classes:
    """Return a label map or seeds. Nodata is masked, unless it is named as the unknown value."""
    field = conventional(np.array(values, object) if _lists_text(values) else values)
    if getattr(field, "dtype", np.dtype(int)).kind in "OSUT":
        return _from_text(field, getattr(getattr(values, "dtype", None), "categories", None))
    if not isinstance(field, xr.DataArray):
        shape = getattr(field, "dtype", None) == np.uint8 and field.shape
        if shape and len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) > 8:
            warn(
                f"{name} has the shape {shape}, and is labelled as a thin volume; if it is a "
                "colour mask, pass a Pillow image, or a DataArray with dims ('y', 'x', 'channel')."
            )
        return Classes(field)
    if field.sizes.get("channel") in (2, 3, 4):
        colours = field.transpose(..., "channel")[..., : 3 if field.sizes["channel"] > 2 else 1]
        field = colours.isel(channel=0, drop=True)
        if not ((colours == field) | field.isnull()).all():
            return _from_colours(colours, name)
    if unknown is not None and header_of(field).get("nodata") == unknown:
        return Classes(field.fillna(unknown))
    if field.name == "labels" and field.dtype.kind == "i" and unknown != -1 and name == "labels":
        return Classes(field.where(field != -1))  # A result of `label`.
    return Classes(field)


def _lists_text(values: Any) -> bool:
    return isinstance(values, list | tuple) and any(isinstance(v, str) for v in values)


def _from_text(field: Any, categories: pd.Index | None) -> Classes:
    cells = pd.Series(np.ravel(field), dtype=object)
    names = None
    if all(
        isinstance(cell, int | float | np.number | np.bool_) for cell in cells.dropna().unique()
    ):
        numbers = cells.astype("Float64").to_numpy(float, na_value=np.nan)
    else:
        found = pd.Categorical(cells, categories).remove_unused_categories()
        numbers = np.where(found.codes < 0, np.nan, found.codes).astype(np.float32)
        names = found.categories.tolist()
    numbers = numbers.reshape(field.shape)
    return Classes(field.copy(data=numbers) if isinstance(field, xr.DataArray) else numbers, names)


def _from_colours(field: xr.DataArray, name: str) -> Classes:
    """Turn a mask of a few flat colours into their numbers, with names such as ``#ff0000``."""
    first = field.isel(channel=0, drop=True)
    known = first.notnull().values
    rows = field.values[known]
    whole = (rows == np.rint(rows)).all() and rows.min() >= 0 and rows.max() <= 255
    colours, numbers = np.unique(rows @ [2**16, 2**8, 1], return_inverse=True)
    if not whole or len(colours) > _MOST_COLOURS:
        raise ValueError(
            f"{name} must hold one class for each vertex, got {len(colours):,} different colours; "
            "save a mask as PNG with no smoothing, and pass scores as probabilities=, or a photo "
            "as data=."
        )
    if rows.max() < _DARKEST:
        warn(
            f"{name} is taken as a colour mask, but its colours are nearly black; if its channels "
            "are slices, name the axes, as with dims=('z', 'y', 'x') or --dims z,y,x."
        )
    classes = np.full(known.shape, np.nan, np.float32)
    classes[known] = numbers
    names = [f"#{colour:06x}" for colour in colours.astype(int)]
    return Classes(with_palette(first.copy(data=classes), names), names)


def with_palette(field: xr.DataArray, colours: list[str]) -> xr.DataArray:
    """Let a map remember the colour of each of its numbers."""
    return with_header(
        field, palette=np.array(list(bytes.fromhex("".join(c[1:] for c in colours))))
    )
