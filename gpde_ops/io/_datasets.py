"""netCDF and Zarr, through xarray."""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Collection
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import xarray as xr

from .._helpers.extras import require
from ..fields.internal import conventional, grid_mapping, with_header
from ._ome import as_ome, from_ome
from ._paths import check_header, choose, chunked, seen_by_workers

_IN_MEMORY = 2**28  # Bytes up to which a netCDF file is put together in memory first.


def open_dataset(path: Path, unmasked: Collection[str] = ()) -> xr.Dataset:
    """Open netCDF or Zarr without reading its variables."""
    options: dict[str, Any] = {"decode_coords": "all", "cache": False}
    if path.is_dir():
        require("zarr", "zarr")
        if unmasked:
            options["mask_and_scale"] = dict.fromkeys(unmasked, False)
        dataset = xr.open_dataset(path, engine="zarr", consolidated=False, **options)
        for name in unmasked:
            dataset.variables[name].attrs.pop("_FillValue", None)
        return from_ome(dataset)
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    return xr.open_dataset(path, engine="scipy" if classic else _netcdf_engine(), **options)


def _netcdf_engine() -> Any:
    require("h5py", "netcdf")
    return require("h5netcdf", "netcdf").__name__


def read_dataset(
    path: Path, variable: str | None, chunks: Any, unmasked: Collection[str] = ()
) -> xr.DataArray:
    """Read a variable of a netCDF file or a Zarr group. Fill values of `unmasked` ones are data."""
    with open_dataset(path, unmasked) as dataset:
        names = [str(name) for name, values in dataset.data_vars.items() if values.ndim]
        if variable is None and dataset.attrs.get("kind") == "labeling":
            variable = "labels"
        field = dataset.set_coords([n for n in dataset.data_vars if n not in names])[
            choose(names, variable)
        ]
        check_header(field.shape if chunks is None else (), field.dtype)
        nodata = field.encoding.get("_FillValue")
        field = conventional(field.load() if chunks is None else chunked(field, chunks))
        return (
            field
            if nodata is None or nodata != nodata
            else with_header(field, nodata=float(nodata))
        )


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write netCDF or Zarr, chunk by chunk if the variables are chunked."""
    dataset = dataset.assign(
        {k: seen_by_workers(v, path.parent) for k, v in dataset.items()}
    ).drop_encoding()
    if (mapping := grid_mapping(dataset)) is not None:
        dataset = _for_gdal(dataset, mapping)
    for name, field in dataset.items():
        if name == "labels" and field.dtype.kind == "i" and field.min() == -1:
            field.encoding["_FillValue"] = -1
    if path.suffix != ".zarr":
        _write_netcdf(dataset, path)
        return
    require("zarr", "zarr")
    dataset = as_ome(dataset, path.name)
    if sizes := dataset.unify_chunks().chunksizes if dataset.chunks else None:
        uneven = {d: c[0] for d, c in sizes.items() if len(set(c[:-1])) > 1 or c[-1] > c[0]}
        dataset = dataset.assign(
            {
                k: v.chunk({d: n for d, n in uneven.items() if d in v.dims})
                for k, v in dataset.items()
                if v.chunks
            }
        )
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # On text coordinates.
        dataset.to_zarr(path, consolidated=False, zarr_format=3 if "ome" in dataset.attrs else None)


def _for_gdal(dataset: xr.Dataset, mapping: Any) -> xr.Dataset:
    """Add the attributes by which other programs find a raster's place."""
    if {"x", "y"} <= set(dataset.indexes) and "axis" not in dataset["x"].attrs:
        with suppress(ImportError):
            require("rioxarray", "geo")
            dataset = dataset.rio.write_grid_mapping(mapping).rio.write_coordinate_system()
    for field in dataset.values():
        if field.ndim > 1:
            field.attrs.pop("grid_mapping", None)
            field.encoding["grid_mapping"] = mapping
    return dataset


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """HDF5 crashes the process when a write fails. So let it write only where there is room."""
    if not dataset.chunks and dataset.nbytes <= _IN_MEMORY:
        dataset.to_netcdf(buffer := BytesIO(), engine=_netcdf_engine())
        path.write_bytes(buffer.getbuffer())
        return
    if hasattr(os, "posix_fallocate"):
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            os.posix_fallocate(probe.fileno(), 0, int(1.01 * dataset.nbytes) + 2**17)
    dataset.to_netcdf(path, engine=_netcdf_engine())
