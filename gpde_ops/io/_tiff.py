"""TIFF images and stacks, with the spacing of ImageJ and OME, through tifffile."""

from __future__ import annotations

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from ..fields import Grid
from ..fields.internal import (
    ORIENTATION,
    grid_mapping,
    header_of,
    masked,
    upright,
    with_header,
    without_nodata,
)
from ._paths import check_header, choose
from ._rasters import has_sidecar, is_placed, read_raster, write_raster
from ._stored import palette_of, planar, stored_labels
from ._tiff_checks import check_extent, pixels_of

_NODATA, _GDAL_METADATA, _RPC, _TIEPOINTS, _TRANSFORM = 42113, 42112, 50844, 33922, 34264  # Tags.
_NAMES = {"T": "time", "Z": "z", "Y": "y", "X": "x", "C": "channel", "S": "channel"}
_MICROMETRES = {"nm": 1e-3, "µm": 1.0, "um": 1.0, "micron": 1.0, "mm": 1e3, "cm": 1e4, "m": 1e6}


class _Complaints(logging.Handler):
    """Collects what tifffile logs, to pass it on as warnings that name the file."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if "GDAL_NODATA" not in record.getMessage():  # That tag is read here, or by GDAL.
            self.messages.append(record.getMessage())


def read_tiff(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read a TIFF with the axes that it names, and a GeoTIFF with its georeference."""
    log, complaints = logging.getLogger("tifffile"), _Complaints()
    log.addHandler(complaints)
    try:
        with require("tifffile", "tiff").TiffFile(path) as file:
            check_extent(file)
            field = _read(file, path, variable, chunks)
    finally:
        log.removeHandler(complaints)
    for message in dict.fromkeys(complaints.messages):
        warnings.warn(f"{path.name}: {message}", stacklevel=2)
    return field


def _read(file: Any, path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    page = file.pages.first
    series = [s for s in file.series if not (s.keyframe.is_mask or s.keyframe.is_reduced)]
    is_single = len(series) == 1 and series[0].size == page.size
    for_gdal = file.is_geotiff or {_GDAL_METADATA, _RPC, _TIEPOINTS, _TRANSFORM} & set(
        page.tags.keys()
    )
    if is_single and (
        for_gdal or has_sidecar(path) or any(s.keyframe.is_mask for s in file.series)
    ):
        return read_raster(path, chunks)
    stack = (
        variable is None
        and len(series) > 1
        and not file.is_ome
        and len({(s.shape, s.dtype) for s in series}) == 1
    )
    number = 0 if stack else int(choose([str(i) for i in range(len(series))], variable))
    first, count = series[number], len(series) if stack else 1
    check_header((count, *first.shape), first.dtype)
    field, page = (
        xr.DataArray(
            np.stack([pixels_of(file, s) for s in series]) if stack else pixels_of(file, first)
        ),
        first.keyframe,
    )
    dims = [_NAMES.get(axis) for axis in "Q" * stack + first.axes]
    if None not in dims and len(set(dims)) == len(dims):
        field = xr.DataArray(field.data, dims=dims).transpose(..., "channel", missing_dims="ignore")
        field = _with_spacing(upright(field, page.tags.valueof(ORIENTATION, 1)), file, number)
        if (
            page.photometric.name == "RGB"
            and page.extrasamples[:1] in ((1,), (2,))
            and not field[..., -1].all()
        ):
            field = masked(field, field.isel(channel=-1) == 0)  # Alpha.
        field.encoding["stored_dims"] = tuple(dims)
    if (nodata := page.tags.valueof(_NODATA)) is not None:
        field = without_nodata(field, float(nodata))
    if page.colormap is not None:
        field = with_header(
            field, palette=(page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).ravel()
        )
    return field


def _with_spacing(field: xr.DataArray, file: Any, series: int) -> xr.DataArray:
    """Give a field the distances between its cells and its frames as coordinates."""
    page, steps, about = file.pages.first, {}, {}
    if file.is_ome:
        images = require("tifffile", "tiff").xml2dict(file.ome_metadata)["OME"]["Image"]
        pixels = (images[series] if isinstance(images, list) else images)["Pixels"]
        about = {"tiff_kind": "ome", "unit": pixels.get("PhysicalSizeXUnit", "µm")}
        for dim in "zyx":
            if size := pixels.get(key := f"PhysicalSize{dim.upper()}"):
                units = (
                    _MICROMETRES.get(unit, 1)
                    for unit in (pixels.get(f"{key}Unit", "µm"), about["unit"])
                )
                steps[dim] = size * next(units) / next(units)
        steps["time"] = pixels.get("TimeIncrement")
    elif "XResolution" in page.tags and all(page.resolution):
        steps = {"x": 1 / page.resolution[0], "y": 1 / page.resolution[1]}
        notes = file.imagej_metadata or {}
        steps |= {"z": notes.get("spacing"), "time": notes.get("finterval")}
        about = (
            {"tiff_kind": "imagej", "unit": notes.get("unit", "")}
            if file.is_imagej
            else {"resolution_unit": int(page.resolutionunit)}
        )
        if steps["x"] == steps["y"] and not (notes.get("unit") or steps["z"] or steps["time"]):
            # Square pixels of a print size say nothing, and would clash with another file's.
            return (
                with_header(field, resolution=page.resolution[0], **about)
                if steps["x"] != 1
                else field
            )
    if not any(steps.values()):
        return field
    if "z" in field.dims and not steps.get("z"):
        steps["z"] = 1.0 if file.is_imagej else steps.get("x")  # ImageJ leaves out a spacing of 1.
    coords = {
        dim: np.arange(field.sizes[dim]) * step
        for dim, step in steps.items()
        if step and dim in field.dims
    }
    return with_header(field.assign_coords(coords), **about)


def write_tiff(field: xr.DataArray, path: Path) -> None:
    """Write a GeoTIFF if the field has a georeference, and else a TIFF with its spacing."""
    if is_placed(field):
        return write_raster(field, path)
    if grid_mapping(field) is not None:
        raise ValueError(
            f"a GeoTIFF holds one raster, but the field has the sizes {dict(field.sizes)}; write "
            ".nc or .zarr, which keep its georeference."
        )
    header = header_of(field)
    stored, nodata = stored_labels(planar(field.astype(np.uint8) if field.dtype == bool else field))
    bands = [dim for dim in stored.dims if dim in ("channel", "label")]
    space = [dim for dim in stored.dims if dim not in bands]
    letters = "TYX" if space[:1] == ["time"] and len(space) == 3 else "TZYX"[-len(space) :]
    spacing = dict(zip(space, Grid.like(stored).spacing, strict=True))
    steps = {
        a: spacing[dim] for a, dim in zip(letters, space, strict=False) if dim in stored.coords
    }
    options: dict[str, Any] = {"photometric": "minisblack", "compression": "zlib"}
    is_colour = stored.sizes.get("channel") == 3 and len(bands) == 1 and stored.dtype.kind == "u"
    if stored.dtype == np.uint8 and not bands and "palette" in header:
        options |= {
            "photometric": "palette",
            "colormap": 257 * palette_of(field).T.astype(np.uint16),
        }
    elif bands:
        options |= {"photometric": "rgb" if is_colour else "minisblack", "planarconfig": "contig"}
    axes = letters + "S" * len(bands)
    metadata: dict[str, Any] = {"axes": axes} if len(axes) == stored.ndim > 1 else {}
    if metadata and any(step != 1 for step in steps.values()):
        stored, metadata = _spacing_options(stored, axes, steps, is_colour, options)
    elif "resolution" in header:
        options |= {
            "resolution": (header["resolution"],) * 2,
            "resolutionunit": header.get("resolution_unit"),
        }
    if nodata is not None:
        options["extratags"] = [(_NODATA, "s", 0, str(nodata), True)]
    require("tifffile", "tiff").imwrite(
        path, stored.values, metadata=metadata, **{"ome": False} | options
    )


def _spacing_options(
    stored: xr.DataArray,
    axes: str,
    steps: dict[str, float],
    is_colour: bool,
    options: dict[str, Any],
) -> tuple[xr.DataArray, dict[str, Any]]:
    """Add to tifffile's options what keeps the spacing. Return the array and its metadata."""
    header = header_of(stored)
    options["resolution"] = 1 / steps.get("X", 1), 1 / steps.get("Y", 1)
    if "resolution_unit" in header:
        options["resolutionunit"] = header["resolution_unit"]
        return stored, {"axes": axes}
    if axes.endswith("S") and not is_colour:  # Both forms hold channels as pages.
        stored, axes = stored.transpose(*stored.dims[:-3], stored.dims[-1], ...), axes[:-3] + "CYX"
        del options["planarconfig"]
    if header.get("tiff_kind") != "ome" and stored.dtype.char in ("B" if is_colour else "BHhf"):
        options["imagej"] = True
        entries = {
            "spacing": steps.get("Z"),
            "finterval": steps.get("T"),
            "unit": header.get("unit"),
        }
    else:
        options["ome"], unit = (
            True,
            header.get("unit") if header.get("tiff_kind") == "ome" else None,
        )
        entries = {"TimeIncrement": steps.get("T")}
        for axis in "ZYX":
            entries |= {f"PhysicalSize{axis}": steps.get(axis), f"PhysicalSize{axis}Unit": unit}
    return stored, {"axes": axes} | {key: value for key, value in entries.items() if value}
