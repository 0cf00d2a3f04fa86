"""Photos and PNG label maps, through Pillow."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from ..fields.internal import from_pillow, header_of
from ._paths import Refusal, check_header
from ._rasters import has_sidecar, read_raster
from ._stored import palette_of, planar, stored_labels

_LENIENCE = threading.Lock()
_strict_reads = 0  # How many threads are reading with the application's setting suspended.


@contextmanager
def _whole_images_only() -> Iterator[None]:
    """Suspend an application's wish that Pillow fill in truncated images, a global setting."""
    from PIL import ImageFile

    global _strict_reads
    with _LENIENCE:
        if suspends := bool(_strict_reads or ImageFile.LOAD_TRUNCATED_IMAGES):
            _strict_reads += 1
            ImageFile.LOAD_TRUNCATED_IMAGES = False
    try:
        yield
    finally:
        if suspends:
            with _LENIENCE:
                _strict_reads -= 1
                ImageFile.LOAD_TRUNCATED_IMAGES = not _strict_reads


def read_photo(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read what Pillow reads, at full depth and upright. A palette image gives its indices."""
    from PIL import Image, PngImagePlugin

    if has_sidecar(path):
        if path.suffix.lower() == ".png":  # GDAL reads a truncated one without a word.
            with _whole_images_only(), PngImagePlugin.PngImageFile(path) as png:
                png.verify()
        return read_raster(path, chunks)
    # Pillow warns of large images, but the check of the header knows what fits.
    quiet = warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning)
    with quiet, _whole_images_only(), Image.open(path) as image:
        check_header((image.height, image.width, len(image.getbands())), np.uint16)
        frames = getattr(image, "n_frames", 1)
        if frames > 1 and image.format != "MPO":  # That holds previews.
            raise Refusal(f"it has {frames} frames; save them as a TIFF stack.")
        if image.format == "PNG" and ";16" in str(image.tile) and len(image.getbands()) > 1:
            # Pillow would keep 8 bits.
            return from_pillow(image, require("imagecodecs", "tiff").png_decode(path.read_bytes()))
        return from_pillow(image)


def write_png(field: xr.DataArray, path: Path) -> None:
    """Write labels with a palette, masked ones transparent, or an 8-bit or 16-bit image."""
    from PIL import Image, PngImagePlugin

    stored, nodata = stored_labels(planar(field), unsigned=True)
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
    # Classes such as 0 and 255 are meant to be seen as they are.
    is_dark = field.dtype.kind == "i" and array.max(where=array != nodata, initial=0) < 128
    if image.mode == "L" and (is_dark or "palette" in header_of(field)):
        colours = palette_of(field)
        if nodata is not None:
            colours[nodata] = 255  # For viewers that ignore transparency.
        image.putpalette(colours.tobytes())
    notes = PngImagePlugin.PngInfo()
    if nodata is not None:  # Transparency alone may also mark a class, such as the background.
        notes.add_text("nodata", str(nodata))
    image.save(path, "PNG", transparency=nodata, pnginfo=notes)
