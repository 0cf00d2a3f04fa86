"""NIfTI volumes, through nibabel."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from .._helpers.extras import require
from ..fields import Grid
from ..fields.internal import HEADER, header_of, voxel_map, with_header, without_nodata
from ._paths import Refusal, check_header
from ._stored import stored_labels

_UNITS = {"µm": "micron", "um": "micron", "micron": "micron", "mm": "mm", "m": "meter"}
_MASKED = b"nodata=-1"  # NIfTI has no field for this, so it goes into the description.


def read_nifti(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a volume as x, y, z and channel, with its spacing as coordinates."""
    image = require("nibabel", "nifti").load(path, mmap=False)
    header, slope = image.header, abs(image.dataobj.slope)
    check_header(image.shape, image.get_data_dtype())
    array = np.asarray(image.dataobj)
    # nibabel packs whole numbers like any others, so that 1 comes back as 1.00002.
    if slope < 0.01 and np.abs(array - np.rint(array)).max() <= slope:
        array = np.rint(array) if np.ptp(array) > 0.5 else array
    array = array.reshape(*array.shape[:3], *(n for n in array.shape[3:] if n > 1), order="F")
    if array.ndim > 4:
        raise Refusal(f"it has the shape {image.shape}; store at most one axis beyond space.")
    zooms = np.array([float(zoom) or 1 for zoom in header.get_zooms()[:3]])
    coords = {
        dim: np.arange(size) * zoom
        for dim, size, zoom in zip("xyz", array.shape, zooms, strict=False)
    }
    field = xr.DataArray(array, coords, ("x", "y", "z", "channel")[: array.ndim])
    if _MASKED in header["descrip"].item():
        field = without_nodata(field, -1)
    return with_header(
        field, affine=image.affine.ravel(), zooms=zooms, nifti=header.binaryblock.hex()
    )


def write_nifti(field: xr.DataArray, path: Path) -> None:
    """Write a volume with the header of the file that it came from, moved along with any crop."""
    nibabel, about = require("nibabel", "nifti"), header_of(field)
    field = field.squeeze("batch", drop=True) if field.sizes.get("batch") == 1 else field
    placed = "affine" in about
    moved = voxel_map(field) if placed else np.eye(4)
    if placed:
        field = field.expand_dims(
            [dim for dim in "xyz" if dim in field.coords and dim not in field.dims]
        )
    is_stack = "tiff_kind" in about  # Its axes are named by the file, and NIfTI has x first.
    field = field.transpose(
        *("xyz" if placed or is_stack else ""),
        ...,
        "time",
        "channel",
        "label",
        missing_dims="ignore",
    )
    space = [dim for dim in field.dims if dim not in ("time", "channel", "label")]
    spacing = dict(zip(Grid.like(field).dims, Grid.like(field).spacing, strict=True))
    stored, nodata = stored_labels(field.drop_vars(HEADER, errors="ignore"))
    array = stored.values.astype(np.uint8) if stored.dtype == bool else stored.values
    if array.ndim > len(space):
        array = np.expand_dims(array, tuple(range(len(space), 3)))
    if "nifti" in about:
        block = bytes.fromhex(about["nifti"])
        kind = (
            nibabel.Nifti1Image
            if len(block) == nibabel.Nifti1Header.sizeof_hdr
            else nibabel.Nifti2Image
        )
        image = kind(array, None, kind.header_class(block), dtype=array.dtype)
        _move(image.header, moved)
    else:
        affine = np.diag([*[*(spacing[dim] for dim in space), 1, 1][:3], 1])
        image = nibabel.Nifti1Image(
            array, np.reshape(about.get("affine", affine), (4, 4)) @ moved, dtype=array.dtype
        )
        if unit := _UNITS.get(about.get("unit", "")):
            image.header.set_xyzt_units(unit)
        if "form_codes" in about:  # A result that was saved before whole headers were kept.
            image.set_qform(image.affine, int(about["form_codes"][0]))
            image.set_sform(image.affine, int(about["form_codes"][1]) or 2)
            image.header.set_xyzt_units(about["length_unit"])
    if "time" in field.dims and "time" in field.coords:
        image.header["pixdim"][4] = spacing["time"]
    # The range to display was that of other values.
    image.header["cal_min"] = image.header["cal_max"] = 0
    if nodata is not None or _MASKED in image.header["descrip"].item():
        image.header["descrip"] = b"" if nodata is None else _MASKED
    nibabel.save(image, path)


def _move(header: Any, moved: Array) -> None:
    """Adapt a header's qform and sform to a field that is cropped, strided or flipped."""
    if np.array_equal(moved, np.eye(4)):
        return
    sform = header.get_best_affine() @ moved
    header.set_qform(header.get_qform() @ moved, int(header["qform_code"]))
    header.set_sform(sform, int(header["sform_code"]) or 2)
