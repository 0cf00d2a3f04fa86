"""Photos, TIFF and GeoTIFF, and NIfTI."""

from __future__ import annotations

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array
from .._colours import label_colours
from .._extras import require
from ..kernels import Grid
from ._paths import HEADER, Refusal, check_header, chunked, header_of, with_header

_ORIENTATION, _NODATA = 274, 42113  # TIFF and EXIF tags.


def _upright(field: xr.DataArray, orientation: int) -> xr.DataArray:
    if orientation in (5, 6, 7, 8):
        field = field.rename(y="x", x="y").transpose(*field.dims)
    for dim, codes in ("x", (2, 3, 6, 7)), ("y", (3, 4, 7, 8)):
        field = field.isel({dim: slice(None, None, -1)}) if orientation in codes else field
    return field


def read_photo(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read what Pillow reads, at full depth and upright. A palette image gives its indices."""
    from PIL import Image

    quiet = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    with quiet, Image.open(path) as image:
        check_header((image.height, image.width, len(image.getbands())), np.uint16)
        deep = image.format == "PNG" and ";16" in str(image.tile) and len(image.getbands()) > 1
        if deep:  # Pillow would keep 8 bits.
            array = require("imagecodecs", "tiff").png_decode(path.read_bytes())
        else:
            array = np.array(image.convert("RGB") if image.mode == "CMYK" else image)
        field = xr.DataArray(array, dims=("y", "x", "channel")[: array.ndim])
        field = _upright(field, image.getexif().get(_ORIENTATION, 1))
        if (nodata := image.info.get("nodata")) is not None:
            field = with_header(field.where(field != float(nodata)), nodata=float(nodata))
        return (
            with_header(field, palette=np.array(image.getpalette())) if image.mode == "P" else field
        )


def _stored_labels(field: xr.DataArray, unsigned: bool = False) -> tuple[xr.DataArray, int | None]:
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


def _palette(field: xr.DataArray) -> Array:
    colours, own = label_colours(256), np.reshape(header_of(field).get("palette", []), (-1, 3))
    colours[: len(own)] = own[:256]
    return colours


def _planar(field: xr.DataArray) -> xr.DataArray:
    """Order axes as images do: z, y, x, and then channels or labels."""
    space = "zyx" if {"y", "x"} <= set(field.dims) else ""
    return field.transpose(..., *space, "channel", "label", missing_dims="ignore")


def write_png(field: xr.DataArray, path: Path) -> None:
    """Write labels with a palette, masked ones transparent, or an 8-bit or 16-bit image."""
    from PIL import Image, PngImagePlugin

    stored, nodata = _stored_labels(_planar(field), unsigned=True)
    array = stored.values
    coloured = array.ndim == 3 and stored.dims[2] == "channel" and array.dtype == np.uint8
    if (
        not (coloured or array.ndim == 2)
        or array.dtype.kind == "f"
        or array.min() < 0
        or array.max() > 65535
    ):
        raise ValueError(
            f"PNG holds a 2-D image of whole numbers up to 65535, got {field.dtype} with sizes "
            f"{dict(field.sizes)}; write .tif, .npy or .nc."
        )
    image = Image.fromarray(array.astype(np.uint16) if array.itemsize > 1 else array)
    if image.mode == "L" and (field.dtype.kind == "i" or "palette" in header_of(field)):
        colours = _palette(field)
        if nodata is not None:
            colours[nodata] = 255  # For viewers that ignore transparency.
        image.putpalette(colours.tobytes())
    notes = PngImagePlugin.PngInfo()
    if nodata is not None:  # Transparency alone may also mark a class, such as the background.
        notes.add_text("nodata", str(nodata))
    image.save(path, "PNG", transparency=nodata, pnginfo=notes)


def read_tiff(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a TIFF with the axes that it names, and a GeoTIFF with its georeference."""
    tifffile = require("tifffile", "tiff")
    log = logging.getLogger("tifffile")  # It logs what the error will say, and about GDAL's tags.
    log.addHandler(silent := logging.NullHandler())
    try:
        with tifffile.TiffFile(path) as file:
            page, series = file.pages[0], file.series[0]
            if file.is_geotiff or _NODATA in page.tags:
                return _read_raster(path, chunks)
            check_header(series.shape, series.dtype)
            field, axes = xr.DataArray(series.asarray()), series.axes
            names = {"T": "time", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "channel"}
            dims = [names.get(axis) for axis in axes]
            if None not in dims and len(set(dims)) == len(dims):
                field = xr.DataArray(field.data, dims=dims).transpose(
                    ..., "channel", missing_dims="ignore"
                )
                field = _upright(field, page.tags.valueof(_ORIENTATION, 1))
                if "z" in dims and (depth := (file.imagej_metadata or {}).get("spacing")):
                    steps = {"z": depth, "y": 1 / page.resolution[1], "x": 1 / page.resolution[0]}
                    field = field.assign_coords(
                        {d: np.arange(field.sizes[d]) * s for d, s in steps.items()}
                    )
            if page.colormap is None:
                return field
            return with_header(
                field, palette=(page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).ravel()
            )
    finally:
        log.removeHandler(silent)


def _read_raster(path: Path, chunks: Any) -> xr.DataArray:
    rioxarray = require("rioxarray", "geo")
    with (
        warnings.catch_warnings(action="ignore"),
        rioxarray.open_rasterio(path, lock=False, cache=False) as raster,
    ):
        nodata, field = raster.rio.nodata, raster.drop_vars("band").rename(band="channel")
        if chunks is None:
            check_header(field.shape, np.result_type(field.dtype, np.float32))
        field = field.load() if chunks is None else chunked(field, chunks)
    if nodata is not None:
        missing = field == np.array(nodata).astype(field.dtype)
        # Zero is also an ordinary value of one band.
        field = field.astype(np.result_type(field.dtype, np.float32)).where(
            ~(missing.all("channel") if nodata == 0 else missing)
        )
        field = with_header(field, nodata=float(nodata))
    scale, offset = (
        raster.attrs.get(name, usual) for name, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    field = field if (scale, offset) == (1, 0) else field * scale + offset
    field.attrs, field.encoding = {}, {}
    return (
        field.squeeze("channel") if field.sizes["channel"] == 1 else field.transpose(..., "channel")
    )


def write_tiff(field: xr.DataArray, path: Path) -> None:
    """Write a GeoTIFF if the field has a georeference, and else a plain TIFF."""
    stored, nodata = _stored_labels(
        _planar(field.astype(np.uint8) if field.dtype == bool else field)
    )
    bands = [dim for dim in stored.dims if dim in ("channel", "label")]
    placed = any({"crs_wkt", "GeoTransform"} & set(c.attrs) for c in field.coords.values())
    if placed and stored.ndim - len(bands) == 2:
        require("rioxarray", "geo")
        *_, y, x = (stored := stored.transpose(*bands, ...)).dims
        stored.attrs, stored.encoding = (
            {},
            {k: v for k, v in field.encoding.items() if k == "grid_mapping"},
        )
        stored = stored.rio.write_nodata(np.nan if stored.dtype.kind == "f" else nodata)
        stored.rio.set_spatial_dims(x, y).rio.to_raster(
            path, windowed=True, tiled=True, compress="deflate", BIGTIFF="IF_SAFER"
        )
        return
    options: dict[str, Any] = {"photometric": "minisblack"}
    if stored.dtype == np.uint8 and stored.ndim == 2 and "palette" in header_of(field):
        options = {"photometric": "palette", "colormap": 257 * _palette(field).T.astype(np.uint16)}
    elif bands:
        options["planarconfig"] = "contig"
    axes = "TZYX"[len(bands) - stored.ndim :] + "S" * len(bands)
    metadata = {"axes": axes} if len(axes) == stored.ndim > 1 else {}
    require("tifffile", "tiff").imwrite(
        path, stored.values, metadata=metadata, compression="zlib", **options
    )


def read_nifti(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a volume as x, y, z and channel, with its spacing as coordinates."""
    image = require("nibabel", "nifti").load(path, mmap=False)
    header = image.header
    check_header(image.shape, image.get_data_dtype())
    array = np.asarray(image.dataobj)
    array = array.reshape(*array.shape[:3], *(n for n in array.shape[3:] if n > 1), order="F")
    if array.ndim > 4:
        raise Refusal(f"it has the shape {image.shape}; store at most one axis beyond space.")
    steps = zip("xyz", array.shape, header.get_zooms(), strict=False)
    coords = {dim: np.arange(size) * (float(step) or 1) for dim, size, step in steps}
    return with_header(
        xr.DataArray(array, coords, ("x", "y", "z", "channel")[: array.ndim]),
        affine=image.affine.ravel(),
        form_codes=np.array([header["qform_code"], header["sform_code"]], int),
        length_unit=header.get_xyzt_units()[0],
    )


def write_nifti(field: xr.DataArray, path: Path) -> None:
    """Write a volume with the affine of the file that it came from."""
    nibabel, header = require("nibabel", "nifti"), header_of(field)
    field = field.transpose(
        *("xyz" if "affine" in header else ""), ..., "channel", "label", missing_dims="ignore"
    )
    axes = [dim for dim in field.dims if dim not in ("channel", "label")]
    spacing = [*Grid.like(field).spacing, 1, 1][:3]
    array = _stored_labels(field.drop_vars(HEADER, errors="ignore"))[0].values
    array = array.reshape(
        *array.shape[: len(axes)],
        *[1] * (3 - len(axes)) * (array.ndim > len(axes)),
        *array.shape[len(axes) :],
    )
    affine = np.reshape(header.get("affine", np.diag([*spacing, 1])), (4, 4))
    image = nibabel.Nifti1Image(
        array, affine, dtype=np.uint8 if array.dtype == bool else array.dtype
    )
    if "affine" in header:
        image.set_qform(affine, int(header["form_codes"][0]))
        image.set_sform(affine, int(header["form_codes"][1]) or 2)
        image.header.set_xyzt_units(header["length_unit"])
    nibabel.save(image, path)
