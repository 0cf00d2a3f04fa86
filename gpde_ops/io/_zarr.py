"""Find an array in a Zarr store, and read it by the conventions of whatever wrote it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

from .._helpers.extras import require
from ._datasets import read_dataset
from ._ome import axes_of, own_dims, placed, pyramids
from ._paths import Refusal, check_header, choose, is_zarr

_LISTED = 20  # Names that a refusal shows. A plate has thousands.
# Attributes of an array that only a writer with a notion of nodata sets: CF's, and GDAL's CRS.
_CF = {"_CRS", "grid_mapping", "coordinates", "scale_factor", "add_offset"}


def read_zarr(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a level of an OME-Zarr image, a variable of an xarray dataset, or a plain array."""
    require("zarr", "zarr")
    if not is_zarr(path) and not (path.is_dir() and any(_contents(path))):
        raise Refusal("it is no Zarr store; name the folder that holds zarr.json or .zgroup.")
    if variable and not _is_array(path):
        if ".." in Path(variable).parts or not (path / variable.strip("/")).is_dir():
            return _read_default(path, variable, chunks)
        path /= variable.strip("/")
    return _read_array(path, chunks) if _is_array(path) else _read_default(path, None, chunks)


def _read_default(group: Path, unknown: str | None, chunks: Any) -> xr.DataArray:
    """Read the one thing that a group stands for. Or list what it holds, as for an unknown name."""
    if (images := _images(group)) and not unknown:
        return read_zarr(group, images[0]["datasets"][0]["path"], chunks)
    if not images and _is_dataset(group):
        return _read_variable(group, unknown, chunks)
    names = [item.relative_to(group).as_posix() for item in _contents(group)]
    if len(names) > _LISTED:
        raise Refusal(
            f"it holds {len(names)} images or arrays, such as {', '.join(names[:_LISTED])}; name "
            "one, with variable= or as FILE:NAME."
        )
    return read_zarr(group, choose(names, unknown), chunks)


def _metadata(folder: Path) -> dict[str, Any]:
    """Return the metadata of an array or a group, laid out as in Zarr 3."""

    def entries(name: str) -> Any:
        return json.loads((folder / name).read_bytes()) if (folder / name).is_file() else {}

    about = entries("zarr.json") or entries(".zarray") | {"attributes": entries(".zattrs")}
    attrs = about.get("attributes") or {}
    names = about.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS")
    names = names or about.get("_NCZARR_ARRAY", {}).get("dimrefs") or ()
    return {**about, "attributes": attrs, "dimension_names": names if all(names) else ()}


def _is_array(folder: Path) -> bool:
    return "shape" in _metadata(folder)


def _images(group: Path) -> list[dict[str, Any]]:
    """Return a group's OME-Zarr images. Ours are datasets too, and say more as such."""
    attrs = _metadata(group)["attributes"]
    return [] if own_dims(attrs) else pyramids(attrs)


def _contents(group: Path) -> Iterator[Path]:
    """Yield the images and the other arrays below a group."""
    for folder in sorted(filter(Path.is_dir, group.iterdir())):
        if _metadata(folder).get("shape") or _images(folder):
            yield folder
        elif not _is_array(folder):
            yield from _contents(folder)


def _arrays(group: Path) -> dict[str, dict[str, Any]]:
    return {item.name: about for item in group.iterdir() if "shape" in (about := _metadata(item))}


def _is_dataset(group: Path) -> bool:
    """Return whether xarray can open a group: all axes have names, and each name has one size."""
    sizes: dict[str, int] = {}
    for about in _arrays(group).values() if is_zarr(group) else ():
        dims, shape = about["dimension_names"], about["shape"]
        if len(dims) != len(shape) or any(
            sizes.setdefault(dim, size) != size for dim, size in zip(dims, shape, strict=True)
        ):
            return False
    return bool(sizes)


def _read_variable(group: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read through xarray, which in Zarr 2 takes every fill value for nodata.

    But 0 is Zarr's default. It is nodata only if the store shows that its writer meant it so.
    """
    arrays = {name: about for name, about in _arrays(group).items() if about["zarr_format"] == 2}
    zeros = [name for name, about in arrays.items() if about["fill_value"] == 0]
    if any(
        _CF & set(about["attributes"])
        or about["attributes"].get("_FillValue") == 0
        # xarray gives a coordinate no fill value, or NaN.
        or (about["dimension_names"] == [name] and about["fill_value"] in (None, "NaN"))
        for name, about in arrays.items()
    ):
        return read_dataset(group, variable, chunks)
    if not (group / ".zmetadata").exists():
        return read_dataset(group, variable, chunks, zeros)
    # xarray writes that file by default, but others may too. A coordinate has no gaps either way.
    axes = [name for name in zeros if arrays[name]["dimension_names"] == [name]]
    field = read_dataset(group, variable, chunks, zeros if axes else ())
    if field.name in zeros and not axes:
        warnings.warn(
            f"{group.name}: the zeros of {field.name} are masked, as its fill value is 0 and "
            "xarray seems to have written it; if they are data, use fillna(0).",
            stacklevel=2,
        )
    return field


def _read_array(folder: Path, chunks: Any) -> xr.DataArray:
    about = _metadata(folder)
    names, shape = about["dimension_names"], about["shape"]
    for group in folder.parents[:2]:  # A level is an array of its image, or of a subgroup.
        for image in _images(group):
            for level in image["datasets"]:
                if group / level["path"] == folder:
                    axes = axes_of(image, names, len(shape))
                    transforms = level.get("coordinateTransformations") or _shrunk(
                        _metadata(group / image["datasets"][0]["path"]).get("shape", shape), shape
                    )
                    transforms = [*transforms, *(image.get("coordinateTransformations") or ())]
                    field = _values(folder, list(axes), chunks)
                    return placed(field, axes, transforms, _metadata(group)["attributes"])
    if not is_zarr(folder.parent):
        return _values(folder, names, chunks)
    if not _images(folder.parent) and _is_dataset(folder.parent):
        return _read_variable(folder.parent, folder.name, chunks)
    return _values(folder, names, chunks).rename(folder.name)


def _shrunk(finest: list[int], shape: list[int]) -> list[dict[str, Any]]:
    """Return a level's scale from its shape, since version 0.3 stores none."""
    scale = [round(whole / max(size, 1)) for whole, size in zip(finest, shape, strict=True)]
    return [{"type": "scale", "scale": scale}]


def _values(folder: Path, dims: Any, chunks: Any) -> xr.DataArray:
    """Read an array with nothing masked, or wrap it with its labels and channels in one chunk."""
    array = require("zarr", "zarr").open_array(folder, mode="r")
    check_header(array.shape if chunks is None else (), array.dtype)
    dims = dims or [f"dim_{axis}" for axis in range(array.ndim)]
    if chunks is None:
        values = array[...]
    else:
        sizes = chunks if isinstance(chunks, dict) else dict.fromkeys(dims, chunks)
        wanted = tuple(-1 if d in ("label", "channel") else sizes.get(d, "auto") for d in dims)
        values = require("dask.array", "dask").from_array(array, wanted, name=False)
    if not values.dtype.isnative:  # Bio-Formats writes big-endian numbers.
        values = values.astype(values.dtype.newbyteorder("="))
    return xr.DataArray(values, dims=dims).rename(None)
