"""Whether a TIFF is whole. tifffile only logs that it is not, and returns what it finds."""

from __future__ import annotations

import struct
from typing import Any

from .._helpers.extras import require

_SUBIFDS = 330  # The tag that lists further directories, as of a pyramid's levels.
_SEGMENTS = {273: 279, 324: 325}  # The tags of the offsets and the lengths of strips, and of tiles.
_PLACES = {_SUBIFDS, *_SEGMENTS, *_SEGMENTS.values()}


def check_extent(file: Any) -> None:
    """Refuse a file unless each page's directory, tags and pixels lie within it."""
    layout, waiting, seen = file.tiff, [file.pages.first.offset], {0}
    formats = require("tifffile", "tiff").TIFF.DATA_FORMATS

    def reach(end: int) -> None:
        if end > file.filehandle.size:
            raise ValueError(f"it is cut short, at {file.filehandle.size} of at least {end} bytes")

    def unpack(form: str, offset: int) -> tuple[Any, ...]:
        reach(offset + (size := struct.calcsize(form)))
        file.filehandle.seek(offset)
        return struct.unpack(form, file.filehandle.read(size))

    while waiting:
        if (directory := waiting.pop()) in seen:
            continue
        seen.add(directory)
        size, start = unpack(layout.tagnoformat, directory)[0] * layout.tagsize, layout.tagnosize
        waiting += unpack(layout.offsetformat, directory + start + size)
        places = {}
        for tag in range(directory + start, directory + start + size, layout.tagsize):
            code, kind, count, offset = unpack(layout.tagformat1 + 2 * layout.offsetformat[1], tag)
            form = formats.get(kind, "0B")  # Readers skip a tag of an unknown type.
            if (length := count * struct.calcsize(layout.byteorder + form)) <= layout.offsetsize:
                offset = tag + layout.tagsize - layout.offsetsize  # The value is in the tag itself.
            reach(offset + length)
            if code in _PLACES:
                places[code] = unpack(f"{layout.byteorder}{count}{form[1]}", offset)
        waiting += places.get(_SUBIFDS, ())
        for offsets, lengths in _SEGMENTS.items():
            segments = zip(places.get(offsets, ()), places.get(lengths, ()), strict=False)
            reach(max(map(sum, segments), default=0))


def pixels_of(file: Any, series: Any) -> Any:
    """Read a series, and refuse it if it has fewer images than the file's description promises."""
    array = series.asarray()
    if (
        array.size < series.size
        or (file.is_imagej and series.kind == "generic")
        or (series.kind in ("ome", "mmstack") and any(page is None for page in series))
    ):
        raise ValueError("some of the images that its description lists are missing")
    return array
