"""One reader and one writer for fields, which go by the file's suffix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from .._helpers.memory import check_memory
from . import _arrays, _datasets, _nifti, _photos, _tables, _tiff, _zarr
from ._paths import (
    PathLike,
    check_writable,
    chunked,
    is_zarr,
    reading,
    replacing,
    seen_by_workers,
    suffix,
)

_READERS: dict[str, Callable[[Path, str | None, Any], xr.DataArray]] = {
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"), _photos.read_photo),
    **dict.fromkeys((".tif", ".tiff"), _tiff.read_tiff),
    **dict.fromkeys((".nii", ".nii.gz"), _nifti.read_nifti),
    **dict.fromkeys((".nc", ".nc4"), _datasets.read_dataset),
    ".zarr": _zarr.read_zarr,
    **dict.fromkeys(_tables.TABLES, _tables.read_table),
    **dict.fromkeys((".h5", ".hdf5", ".hdf"), _arrays.read_hdf5),
    ".npy": _arrays.read_npy,
    ".npz": _arrays.read_npz,
    ".mat": _arrays.read_mat,
}
READABLE = tuple(_READERS)


def _named(field: xr.DataArray) -> xr.Dataset:
    return field.to_dataset(name=field.name or "values")


# For each suffix: the writer, and the module and extra that it needs.
_WRITERS: dict[str, tuple[Callable[[xr.DataArray, Path], object], str, str]] = {
    ".png": (_photos.write_png, "PIL", "all"),
    **dict.fromkeys((".tif", ".tiff"), (_tiff.write_tiff, "tifffile", "tiff")),
    **dict.fromkeys((".nii", ".nii.gz"), (_nifti.write_nifti, "nibabel", "nifti")),
    ".nc": (lambda field, path: _datasets.write_dataset(_named(field), path), "h5netcdf", "netcdf"),
    ".zarr": (lambda field, path: _datasets.write_dataset(_named(field), path), "zarr", "zarr"),
    **dict.fromkeys(
        (".csv", ".tsv"),
        (lambda field, path: _tables.write_table(_named(field), path), "csv", "all"),
    ),
    ".npy": (lambda field, path: np.save(path, field.values), "numpy", "all"),
    ".npz": (_arrays.write_npz, "numpy", "all"),
}


def _format_of(path: Path) -> str:
    """Return a file's suffix. A folder of a Zarr store needs none."""
    is_inside = any(folder.suffix.lower() == ".zarr" for folder in path.parents)
    if is_zarr(path) or (is_inside and not path.is_file()):
        return ".zarr"
    return suffix(path, _READERS, "read")


def read(
    path: PathLike,
    variable: str | None = None,
    *,
    dims: Sequence[str] | None = None,
    chunks: Any = None,
) -> xr.DataArray:
    """Read a field from an image, a raster, a volume, an array file or a table.

    The formats are PNG, JPEG and other images, TIFF, GeoTIFF, NIfTI, NumPy, MATLAB, HDF5, netCDF,
    Zarr, OME-Zarr and CSV. Axes have the names that the format gives them, and else xarray's
    ``dim_0``, ``dim_1`` and so on.

    Nodata becomes NaN. A georeference, affine or palette travels in scalar coordinates, so that
    `write` puts it on whatever is computed from the field. :doc:`/files` describes each format.

    Parameters
    ----------
    path : str or Path
        The file, whose suffix gives the format.
    variable : str, optional
        Which one to read, from a file with several. In Zarr, this is a path within the store,
        such as the level ``"1"`` or ``"labels/cells"``. In a table, it is the titles of the
        columns to read, such as ``"x,y"``.
    dims : sequence of str, optional
        New names for the axes, in the order that they are returned in or stored in.
    chunks : int, "auto" or dict, optional
        Return a Dask-backed field. GeoTIFF, netCDF, Zarr and ``.npy`` are then not read yet.

    See Also
    --------
    gpde_ops.io.load : Read a saved result, kernel or labeler.

    Examples
    --------
    >>> np.save("costs.npy", np.zeros((3, 4, 5)))
    >>> gp.io.read("costs.npy", dims=("label", "y", "x")).sizes["label"]
    3
    """
    reader = _READERS[_format_of(Path(path).expanduser())]
    with reading(path) as file:
        field = reader(file, variable, chunks)
    if dims is not None:
        if len(set(dims)) != len(dims) or len(dims) != field.ndim:
            raise ValueError(
                f"dims must give one name to each axis of {path}, which has the sizes "
                f"{dict(field.sizes)}, got {tuple(dims)}."
            )
        order, stored = field.dims, field.encoding.get("stored_dims", field.dims)
        if "channel" in stored and dims[stored.index("channel")] in ("channel", "label"):
            order = stored
        elif "channel" in order and dims[-1] in order[:-1] and {"channel", "label"} & set(dims):
            raise ValueError(
                f"dims is {tuple(dims)}, but {path} says that its axes are {order}; name them in "
                "that order."
            )
        field = field.rename(dict(zip(order, dims, strict=True)))
    if chunks is not None and (isinstance(chunks, dict) or not field.chunks):
        field = chunked(field, chunks)
    return seen_by_workers(field, file)


def write(field: Any, path: PathLike) -> None:
    """Write a field as PNG, TIFF, GeoTIFF, NIfTI, NumPy, netCDF, Zarr or CSV, by the suffix.

    The file appears whole or not at all. In signed integers, −1 marks nodata. The header of the
    file that the field came from is kept, and moves along with a crop. :doc:`/files`
    describes each format.

    Parameters
    ----------
    field : DataArray or array_like
        What to write, such as ``result.labels``.
    path : str or Path
        The file, whose suffix gives the format.

    See Also
    --------
    gpde_ops.io.save : Keep a whole result.

    Examples
    --------
    >>> gp.io.write(np.array([[0, 5], [5, 15]]), "labels.png")
    >>> gp.io.read("labels.png").values.tolist()
    [[0, 5], [5, 15]]
    """
    kind = check_output(path)
    field = field if isinstance(field, xr.DataArray) else xr.DataArray(field)
    if field.chunks and kind not in (".nc", ".zarr", ".tif", ".tiff"):
        check_memory(2 * field.nbytes, f"writing {path}", "write Zarr, netCDF or GeoTIFF")
        field = field.compute()
    with replacing(path) as draft:
        _WRITERS[kind][0](field, draft)
        if kind in (".npy", ".npz"):  # NumPy can miss a failure in its last buffer.
            _arrays.check_whole(draft)


def check_output(path: PathLike) -> str:
    """Refuse an output whose format, library or folder is missing. Return its suffix."""
    kind = suffix(Path(path), _WRITERS, "write")
    require(*_WRITERS[kind][1:])
    check_writable(path)
    return kind
