"""NumPy, MATLAB and HDF5. Nothing is unpickled."""

from __future__ import annotations

import json
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from ._paths import Refusal, check_header, choose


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
    return lazy(_Mapped(path, mapped), chunks)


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


def lazy(array: Any, chunks: Any) -> xr.DataArray:
    """Wrap an array on disk as a Dask-backed field."""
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


def check_whole(path: Path) -> None:
    """Raise an `OSError` unless a NumPy file has all the data that its header promises."""
    try:
        if path.suffix == ".npy":
            np.load(path, "r")
        else:
            zipfile.ZipFile(path).close()
    except (ValueError, zipfile.BadZipFile) as error:
        raise OSError("the file came out incomplete") from error


class _Dataset:
    """An HDF5 dataset that is opened anew for each read, so that it can be sent to workers."""

    def __init__(self, path: Path, stored: Any) -> None:
        self.path, self.name = path, stored.name
        self.shape, self.dtype, self.ndim = stored.shape, stored.dtype, stored.ndim

    def __getitem__(self, region: Any) -> Any:
        with require("h5py", "netcdf").File(self.path, "r") as file:
            return file[self.name][region]


def read_hdf5(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a dataset, with the axes and the spacing that ilastik or Fiji have noted on it."""
    with require("h5py", "netcdf").File(path, "r") as file:
        names: list[str] = []
        file.visititems(lambda name, item: names.append(name) if getattr(item, "ndim", 0) else None)
        stored = file[name := choose(names, variable and variable.lstrip("/"))]
        check_header(stored.shape if chunks is None else (), stored.dtype)
        field = xr.DataArray(stored[()]) if chunks is None else lazy(_Dataset(path, stored), chunks)
        tags = json.loads(stored.attrs.get("axistags", '{"axes": []}'))["axes"]
        keys, sizes = (
            [tag["key"] for tag in tags] or [dim.label for dim in stored.dims],
            stored.attrs.get("element_size_um"),
        )
    field = field.rename(name.rpartition("/")[2])
    if len(set(keys) - {""}) != field.ndim:
        return field
    dims = [{"c": "channel", "t": "time"}.get(key, key) for key in keys]
    field = field.rename(dict(zip(field.dims, dims, strict=True)))
    steps = {dim: tag.get("resolution") for dim, tag in zip(dims, tags, strict=False)}
    steps |= {} if sizes is None else dict(zip("xyz", np.ravel(sizes)[::-1], strict=False))
    field = field.assign_coords(
        {
            d: np.arange(field.sizes[d]) * s
            for d, s in steps.items()
            if s and d in field.dims and d != "channel"
        }
    )
    # ilastik writes all five axes, whether they are used or not.
    return field.squeeze(
        [d for d in ("time", "z", "channel") if field.sizes.get(d) == 1], drop=True
    )
