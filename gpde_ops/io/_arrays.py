"""NumPy, MATLAB, netCDF and Zarr. Nothing is unpickled."""

from __future__ import annotations

import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from .._extras import require
from ._paths import Refusal, check_header, choose, chunked


def _check_npy(file: IO[bytes]) -> None:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    check_header(shape, dtype)


def read_npy(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read an array, or map it if it is to be chunked."""
    if chunks is None:
        with path.open("rb") as file:
            _check_npy(file)
        return xr.DataArray(np.load(path, allow_pickle=False))
    mapped = np.load(path, "r", allow_pickle=False)
    return _lazy(_Mapped(path, mapped), chunks)


class _Mapped:
    """A .npy file that is mapped anew for each read, so that no page stays resident."""

    def __init__(self, path: Path, mapped: Any) -> None:
        self.shape, self.dtype, self.ndim = mapped.shape, mapped.dtype, mapped.ndim
        order = "C" if mapped.flags.c_contiguous else "F"
        self.map = partial(
            np.memmap, path.resolve(), self.dtype, "r", mapped.offset, self.shape, order
        )

    def __getitem__(self, region: Any) -> Any:
        return np.array(self.map()[region])


def _lazy(array: Any, chunks: Any) -> xr.DataArray:
    size = chunks if isinstance(chunks, int | str) else "auto"
    return xr.DataArray(require("dask.array", "dask").from_array(array, size, name=False)).rename(
        None
    )


def read_npz(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read one array of an archive."""
    with zipfile.ZipFile(path) as archive:
        name = choose([n.removesuffix(".npy") for n in archive.namelist()], variable)
        with archive.open(f"{name}.npy") as file:
            _check_npy(file)
            file.seek(0)
            return xr.DataArray(np.lib.format.read_array(file, allow_pickle=False), name=name)


def write_npz(field: xr.DataArray, path: Path) -> None:
    """Write an archive of one array."""
    arrays: dict[str, Any] = {str(field.name or "values"): field.values}
    np.savez_compressed(path, **arrays)


def read_mat(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a MATLAB array with the axes that it has in MATLAB."""
    from scipy.io import loadmat, matlab, whosmat

    if matlab.matfile_version(str(path), appendmat=False)[0] < 2:
        shapes = {name: shape for name, shape, _ in whosmat(str(path))}
        check_header(shapes[name := choose(shapes, variable)], float)
        array = loadmat(str(path), variable_names=[name])[name]
        array = array.toarray() if hasattr(array, "toarray") else array
        check_header((), array.dtype)
        return xr.DataArray(array, name=name)
    with require("h5py", "netcdf").File(path, "r") as file:  # Version 7.3 stores axes reversed.
        stored = file[name := choose([key for key in file if not key.startswith("#")], variable)]
        if not hasattr(stored, "shape") or stored.attrs.get("MATLAB_class") == b"char":
            raise Refusal(f"{name} is no dense array of numbers; save one.")
        check_header(stored.shape, stored.dtype)
        return xr.DataArray(stored[()].T, name=name)


def open_dataset(path: Path) -> xr.Dataset:
    """Open netCDF or Zarr without reading its variables."""
    options: dict[str, Any] = {"decode_coords": "all", "cache": False}
    if path.is_dir():
        require("zarr", "zarr")
        return xr.open_dataset(path, engine="zarr", consolidated=False, **options)
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    return xr.open_dataset(path, engine="scipy" if classic else _netcdf_engine(), **options)


def _netcdf_engine() -> Any:
    require("h5py", "netcdf")
    return require("h5netcdf", "netcdf").__name__


def read_dataset(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a variable of a netCDF file or a Zarr store, or a bare Zarr array."""
    if path.is_dir() and hasattr(bare := require("zarr", "zarr").open(path, mode="r"), "shape"):
        check_header(bare.shape if chunks is None else (), bare.dtype)
        field = xr.DataArray(bare[...]) if chunks is None else _lazy(bare, chunks)
        return xr.DataArray(
            field.data, dims=getattr(bare.metadata, "dimension_names", None)
        ).rename(None)
    with open_dataset(path) as dataset:
        names = [str(name) for name, values in dataset.data_vars.items() if values.ndim]
        field = dataset.set_coords([n for n in dataset.data_vars if n not in names])[
            choose(names, variable)
        ]
        check_header(field.shape if chunks is None else (), field.dtype)
        return field.load() if chunks is None else chunked(field, chunks)


def write_dataset(dataset: xr.Dataset, path: Path) -> None:
    """Write netCDF or Zarr, chunk by chunk if the variables are chunked."""
    mappings = {name: v.encoding.get("grid_mapping") for name, v in dataset.data_vars.items()}
    dataset = dataset.drop_encoding()
    for name, mapping in mappings.items():
        if mapping in dataset.coords:
            dataset[name].encoding["grid_mapping"] = mapping
    if path.suffix != ".zarr":
        dataset.to_netcdf(path, engine=_netcdf_engine())
        return
    require("zarr", "zarr")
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
        dataset.to_zarr(path, consolidated=False)
