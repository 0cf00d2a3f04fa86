"""GeoTIFF, and whatever else GDAL places on the earth, through rioxarray and rasterio."""

from __future__ import annotations

import json
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from ..fields.internal import (
    conventional,
    geotransform,
    grid_mapping,
    header_of,
    stride_of,
    with_header,
)
from ._paths import check_header, chunked
from ._stored import planar, stored_labels

_SAMPLE = 256  # Cells along each side of what is read to tell a mask from data.
_WINDOW = 2048  # Cells along each side of what is written at once.


def has_sidecar(path: Path) -> bool:
    """Return whether a file beside this one places it, as a world file does."""
    ending = path.suffix.lower()
    names = [
        path.with_suffix(e) for e in (f"{ending[:2]}{ending[-1]}w", f"{ending}w", ".wld", ".rpb")
    ]
    names += [path.with_name(path.name + e) for e in (".aux.xml", ".msk")]
    return any(name.exists() or name.with_suffix(name.suffix.upper()).exists() for name in names)


@contextmanager
def _unplaced_is_fine() -> Iterator[None]:
    """Silence the warnings that a raster has no transform, or a rotated one. Both are handled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", require("rasterio.errors", "geo").NotGeoreferencedWarning)
        warnings.filterwarnings("ignore", "Transform that is non-rectilinear")
        yield


def read_raster(path: Path, chunks: Any) -> xr.DataArray:
    """Read a raster with its masks, scales, georeference and colour table."""
    rioxarray, rasterio = require("rioxarray", "geo"), require("rasterio", "geo")
    with _unplaced_is_fine(), rasterio.open(path) as file:
        kinds = [kind.name for kind in file.colorinterp]
        header: dict[str, Any] = {}
        has_mask = _has_mask(file, path)
        if kinds == ["palette"]:
            header["palette"] = np.array(
                [colour[:3] for colour in file.colormap(1).values()]
            ).ravel()
        if file.rpcs:
            header["rpcs"] = json.dumps(file.rpcs.to_dict())
        with rioxarray.open_rasterio(
            path, mask_and_scale=has_mask, lock=False, cache=False
        ) as raster:
            if chunks is None:
                check_header(raster.shape, np.result_type(raster.dtype, np.float32))
            raster = raster.isel(
                band=[i for i, kind in enumerate(kinds) if kind != "alpha" or not has_mask]
            )
            raster = (
                raster.rio.write_coordinate_system()
                if file.crs and "x" in raster.coords
                else raster
            )
            field = raster.load() if chunks is None else chunked(raster, chunks).chunk(band=-1)
    field = conventional(field.drop_vars(["xc", "yc"], errors="ignore"))
    field.attrs = {}
    return with_header(field, **header) if header else field


def _has_mask(file: Any, path: Path) -> bool:
    """Return whether one mask holds for all bands. GDAL calls any fourth band of bytes alpha."""
    flags = {flag.name for band in file.mask_flag_enums for flag in band}
    if "alpha" in flags:
        shape = file.count, min(file.height, _SAMPLE), min(file.width, _SAMPLE)
        bands = file.read(out_shape=shape).astype(int)
        alpha, opaque = bands[-1], np.iinfo(file.dtypes[-1]).max
        is_graded = np.sum((alpha > 0) & (alpha < opaque)) > np.sum(alpha == opaque)
        if is_graded or (bands[:-1].any() and (bands.sum(axis=0) == opaque).all()):
            warnings.warn(
                f"{path.name} marks its last band as alpha, but that holds no mask, so it is read "
                "as data; write the file with photometric='minisblack' to say so.",
                stacklevel=2,
            )
            return False
    return "per_dataset" in flags


def is_placed(field: xr.DataArray) -> bool:
    """Return whether a field is a single raster with a georeference."""
    space = [dim for dim in planar(field).dims if dim not in ("channel", "label")]
    return len(space) == 2 and (grid_mapping(field) is not None or "rpcs" in header_of(field))


def _transform(field: xr.DataArray, x: str, y: str) -> tuple[Any, tuple[float, ...]]:
    """Return a field's transform, and the map from its cells to those of its file."""
    affine = require("rasterio", "geo").Affine
    if (numbers := geotransform(field)) is None:
        return field.rio.set_spatial_dims(x, y).rio.transform(recalc=True), (0, 1, 0, 1)
    own = affine.from_gdal(*numbers)
    origins, steps = (own.c, own.f), (own.a, own.e)
    if own.b or own.d:
        origins, steps = (0, 0), (np.hypot(own.a, own.d), np.hypot(own.b, own.e))
    (left, across), (top, down) = (
        stride_of(field, dim, origin + step / 2, step)
        for dim, origin, step in zip((x, y), origins, steps, strict=True)
    )
    corner = left + (1 - across) / 2, top + (1 - down) / 2
    # For the whole raster these products are exact, so its transform keeps every bit.
    matrix = np.reshape(own, (3, 3)) @ [[across, 0, corner[0]], [0, down, corner[1]], [0, 0, 1]]
    return affine(*matrix[:2].ravel().tolist()), (left, across, top, down)


def write_raster(field: xr.DataArray, path: Path) -> None:
    """Write a GeoTIFF window by window, and read it back, since GDAL reports no failed write."""
    rioxarray, rasterio = require("rioxarray", "geo"), require("rasterio", "geo")
    stored, nodata = stored_labels(planar(field.astype(np.uint8) if field.dtype == bool else field))
    stored.encoding = {"grid_mapping": grid_mapping(field)} if grid_mapping(field) else {}
    bands = [dim for dim in stored.dims if dim in ("channel", "label")]
    y, x = (str(dim) for dim in stored.dims if dim not in bands)
    with suppress(rioxarray.exceptions.MissingSpatialDimensionError):
        y, x = stored.rio.y_dim, stored.rio.x_dim
    profile = _profile(stored, x, y) | {"nodata": np.nan if stored.dtype.kind == "f" else nodata}
    stored = stored.transpose(*bands, y, x)
    (height, width), sums = stored.shape[-2:], {}
    with _unplaced_is_fine():
        with rasterio.open(
            path, "w", "GTiff", width, height, stored.size // (width * height), **profile
        ) as file:
            for top, left in np.ndindex(-(-height // _WINDOW), -(-width // _WINDOW)):
                window = tuple(
                    (n * _WINDOW, min((n + 1) * _WINDOW, end))
                    for n, end in ((top, height), (left, width))
                )
                block = np.ascontiguousarray(
                    stored[..., slice(*window[0]), slice(*window[1])].values
                )
                file.write(block.reshape(-1, *block.shape[-2:]), window=window)
                sums[window] = zlib.crc32(block.data)
            if (
                "palette" in header_of(field)
                and file.count == 1
                and stored.dtype in (np.uint8, np.uint16)
            ):
                colours = np.reshape(header_of(field)["palette"], (-1, 3)).astype(int).tolist()
                file.write_colormap(1, {i: (*colour, 255) for i, colour in enumerate(colours)})
        with rasterio.open(path) as file:
            if any(
                zlib.crc32(file.read(window=window).data) != crc for window, crc in sums.items()
            ):
                raise OSError("what was read back differs from what was written")


def _profile(field: xr.DataArray, x: str, y: str) -> dict[str, Any]:
    """Return rasterio's options for a field's place, and for a compressed and tiled file."""
    transform, (left, across, top, down) = _transform(field, x, y)
    profile = {"dtype": field.dtype, "crs": field.rio.crs, "transform": transform}
    if "rpcs" in header_of(field):
        rpcs = json.loads(header_of(field)["rpcs"])
        for axis, start, stride in ("samp", left, across), ("line", top, down):
            rpcs[f"{axis}_off"] = (rpcs[f"{axis}_off"] - start) / stride
            rpcs[f"{axis}_scale"] /= stride
        profile["rpcs"] = require("rasterio.rpc", "geo").RPC(**rpcs)
    if points := field.rio.get_gcps():
        for point in points:
            point.col, point.row = (
                (at - first - 0.5) / stride + 0.5
                for at, first, stride in ((point.col, left, across), (point.row, top, down))
            )
        profile |= {"gcps": points, "transform": None}
    if field.sizes.get("channel") != 3:  # GDAL would take a fourth band of bytes for alpha.
        profile["photometric"] = (
            "palette"
            if "palette" in header_of(field) and field.ndim == 2 and field.dtype.kind == "u"
            else "minisblack"
        )
    return profile | {"tiled": True, "compress": "deflate", "BIGTIFF": "IF_SAFER"}
