"""Fields as users' tools hold them, turned into ours. Files and `label` both come through here."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import as_array
from .._helpers.extras import require

# A scalar coordinate, so that what an output must keep of a file travels with the field.
HEADER = "file_header"
ORIENTATION = 274  # The TIFF and EXIF tag.
_PACKING = "_FillValue", "missing_value", "scale_factor", "add_offset", "scales", "offsets"


def header_of(field: Any) -> dict[str, Any]:
    """Return what a field remembers of its file."""
    return dict(field[HEADER].attrs) if HEADER in getattr(field, "coords", ()) else {}


def with_header(field: xr.DataArray, **entries: Any) -> xr.DataArray:
    """Let a field remember more of its file."""
    return field.assign_coords({HEADER: xr.Variable((), 0, header_of(field) | entries)})


def grid_mapping(field: xr.DataArray | xr.Dataset) -> Any:
    """Return the name of the coordinate that says where on earth a field lies, or None."""
    marks = {"crs_wkt", "spatial_ref", "GeoTransform", "grid_mapping_name"}
    return next((name for name, c in field.coords.items() if marks & set(c.attrs)), None)


def conventional(values: Any) -> Any:
    """Convert a Pillow image, a raster or a foreign array. What is lazy or masked stays so."""
    if isinstance(values, xr.DataArray):
        return _from_raster(values)
    if hasattr(values, "getbands"):
        return from_pillow(values)
    if hasattr(values, "get_fdata"):
        raise ValueError("a nibabel image is no array; read its file with gp.io.read.")
    if hasattr(values, "detach"):  # PyTorch. NumPy has no bfloat16.
        values = values.detach().cpu()
        return np.asarray(values.float() if "bfloat16" in str(values.dtype) else values)
    if not hasattr(values, "__array__") or hasattr(values, "asformat"):
        return values
    ours = hasattr(values, "__dask_graph__") or np.ma.isMaskedArray(values)
    return values if ours or isinstance(values, np.memmap) else as_array(values)


def upright(field: xr.DataArray, orientation: int) -> xr.DataArray:
    """Turn an image as its orientation tag says."""
    if orientation in (5, 6, 7, 8):
        field = field.rename(y="x", x="y").transpose(*field.dims)
    for dim, codes in ("x", (2, 3, 6, 7)), ("y", (3, 4, 7, 8)):
        field = field.isel({dim: slice(None, None, -1)}) if orientation in codes else field
    return field


def from_pillow(image: Any, array: Any = None) -> xr.DataArray:
    """Return an image, or its pixels `array`, upright. A palette image gives its indices."""
    if array is None:
        array = np.array(image.convert("RGB") if image.mode == "CMYK" else image)
    field = xr.DataArray(array, dims=("y", "x", "channel")[: array.ndim])
    field = upright(field, image.getexif().get(ORIENTATION, 1))
    if image.mode in ("LA", "RGBA") and not field[..., -1].all():
        field = masked(field, field.isel(channel=-1) == 0)
    if (nodata := image.info.get("nodata")) is not None:
        field = without_nodata(field, float(nodata))
    return with_header(field, palette=np.array(image.getpalette())) if image.mode == "P" else field


def masked(field: xr.DataArray, missing: xr.DataArray) -> xr.DataArray:
    """Return a field with NaN where it is missing, in a dtype that keeps all other values."""
    return field.astype(np.result_type(field.dtype, np.float32)).where(~missing)


def without_nodata(field: xr.DataArray, nodata: float) -> xr.DataArray:
    """Mask a file's nodata, and remember its value."""
    with np.errstate(over="ignore"):
        missing = field == (field.dtype.type(nodata) if field.dtype.kind == "f" else nodata)
    if nodata == 0 and "channel" in field.dims:  # Zero is also an ordinary value of one band.
        missing = missing.all("channel")
    return with_header(masked(field, missing), nodata=float(nodata))


def _from_raster(field: xr.DataArray) -> xr.DataArray:
    """Make bands channels, and apply the nodata, scales and offsets that attributes still hold."""
    attrs, encoding = dict(field.attrs), field.encoding
    if has_bands := "band" in field.dims and "channel" not in field.dims:
        numbered = "band" in field.coords and field["band"].dtype.kind in "iu"
        field = (field.drop_vars("band") if numbered else field).rename(band="channel")
    nodata = attrs.get("_FillValue", attrs.get("missing_value"))
    if nodata is not None and field.dtype.kind in "iuf":
        field = without_nodata(field, float(nodata))
    elif "rasterio_dtype" in encoding and encoding.get("_FillValue") is not None:  # Masked already.
        field = with_header(field, nodata=float(encoding["_FillValue"]))
    for names, neutral, apply in (
        (("scales", "scale_factor"), 1, operator.mul),
        (("offsets", "add_offset"), 0, operator.add),
    ):
        number = np.asarray(attrs.get(names[0], attrs.get(names[1], neutral)))
        if number.dtype.kind in "iuf" and (number != neutral).any():
            number = number.astype(np.result_type(field.dtype, np.float32))
            field = apply(
                field, xr.DataArray(number, dims="channel") if number.size > 1 else number.flat[0]
            )
    if has_bands:
        field = (
            field.squeeze("channel", drop=True)
            if field.sizes["channel"] == 1
            else field.transpose(..., "channel")
        )
    field = _with_spacing(field.copy(deep=False))
    field.attrs = {name: value for name, value in attrs.items() if name not in _PACKING}
    field.encoding = {name: value for name, value in encoding.items() if name == "grid_mapping"}
    return field


def geotransform(field: xr.DataArray) -> list[float] | None:
    """Return GDAL's six numbers for a raster's file, if the field has them."""
    text = (name := grid_mapping(field)) and field[name].attrs.get("GeoTransform")
    return [float(number) for number in text.split()] if text else None


def _with_spacing(field: xr.DataArray) -> xr.DataArray:
    """Give a rotated raster, which has no x and y, the distances along its own axes."""
    numbers = geotransform(field)
    if (
        not numbers
        or not (numbers[2] or numbers[4])
        or not {"x", "y"} <= set(field.dims) - set(field.coords)
    ):
        return field
    steps = {"x": np.hypot(numbers[1], numbers[4]), "y": np.hypot(numbers[2], numbers[5])}
    return field.assign_coords(
        {dim: (np.arange(field.sizes[dim]) + 0.5) * step for dim, step in steps.items()}
    )


def stride_of(field: xr.DataArray, dim: str, first: float, step: float) -> tuple[float, float]:
    """Return where a field starts along an axis of its file, and its stride, both in cells.

    The file's first cell has the coordinate `first`, and the next one lies `step` further.
    """
    if dim not in field.coords:
        return 0.0, 1.0
    cells = (np.atleast_1d(field[dim].values).astype(float) - first) / step
    cells = np.rint(cells) if np.allclose(cells, np.rint(cells), rtol=0, atol=1e-3) else cells
    stride = float(cells[-1] - cells[0]) / (len(cells) - 1) if len(cells) > 1 else 1.0
    if not np.allclose(np.diff(cells), stride, rtol=0.01):
        raise ValueError(
            f"the field is not evenly spaced along {dim!r}, so no header can place it; resample it."
        )
    return float(cells[0]), stride


def voxel_map(field: xr.DataArray) -> Any:
    """Return the 4 × 4 map from a field's x, y and z indices to those of its NIfTI file."""
    header, matrix = header_of(field), np.eye(4)
    zooms = header.get(
        "zooms", np.linalg.norm(np.reshape(header["affine"], (4, 4))[:3, :3], axis=0)
    )
    for axis, (dim, zoom) in enumerate(zip("xyz", zooms, strict=False)):
        matrix[axis, 3], matrix[axis, axis] = stride_of(field, dim, 0, zoom)
    return matrix


def affine_of(field: xr.DataArray) -> Any:
    """Return the 4 × 4 map from the x, y and z indices of a NIfTI field to where they lie."""
    return np.reshape(header_of(field)["affine"], (4, 4)) @ voxel_map(field)


def check_same_crs(field: xr.DataArray, reference: xr.DataArray, name: str) -> None:
    """Refuse a raster whose coordinates mean other places than those of the reference."""
    pair = field, reference
    systems = [f[m].attrs.get("crs_wkt") if (m := grid_mapping(f)) else None for f in pair]
    if all(systems) and systems[0] != systems[1]:
        crs = require("rasterio.crs", "geo").CRS
        own, other = map(crs.from_wkt, systems)
        if own != other and not (own.to_epsg() and own.to_epsg() == other.to_epsg()):
            raise ValueError(
                f"{name} is in another coordinate reference system than the input; reproject it, "
                "for example with rio.reproject_match."
            )


def placed_like(field: Any, reference: xr.DataArray, name: str) -> Any:
    """Return a field in the orientation of the reference, or refuse one that lies elsewhere."""
    if not isinstance(field, xr.DataArray):
        return field
    if "affine" in header_of(field) and "affine" in header_of(reference):
        return _reoriented(field, reference, name)
    check_same_crs(field, reference, name)
    a, b = geotransform(field), geotransform(reference)
    # Coordinates tell where an upright raster lies, but not a rotated one.
    if (
        a
        and b
        and any(n[2] or n[4] for n in (a, b))
        and not np.allclose(a, b, rtol=0, atol=1e-3 * np.hypot(a[1], a[4]))
    ):
        raise ValueError(
            f"{name} is rotated or placed otherwise than the input; reproject it, with "
            "rio.reproject_match, or for a guide with resample=True or --resample."
        )
    return field


def _reoriented(field: xr.DataArray, reference: xr.DataArray, name: str) -> xr.DataArray:
    """Flip and swap the axes of a volume so that its voxels are those of the reference."""
    matrix = np.linalg.solve(affine_of(reference), affine_of(field))
    axes = [dim for dim in "xyz" if dim in field.dims]
    turn, rank = np.rint(matrix[:3, :3]), len(axes)
    names = {dim: "xyz"[np.abs(turn[:, "xyz".index(dim)]).argmax()] for dim in axes}
    lengths = np.array([field.sizes.get(dim, 1) for dim in "xyz"])
    corner = np.maximum(-turn, 0) @ (lengths - 1)
    drift = np.abs(matrix[:3, :3] - turn) @ lengths + np.abs(matrix[:3, 3] - corner)
    if (
        drift.max() > 0.1
        or not np.array_equal(turn @ turn.T, np.eye(3))
        or len(set(names.values()) & set(reference.dims)) < rank
    ):
        raise ValueError(
            f"{name} has another affine than the input, so their voxels lie in different places; "
            "resample it, as resample=True or --resample does for a guide."
        )
    flips = {dim: slice(None, None, -1) for dim in axes if turn[:, "xyz".index(dim)].sum() < 0}
    return field.isel(flips).drop_vars([*axes, HEADER], errors="ignore").rename(names)
