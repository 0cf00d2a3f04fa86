"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._grid import POSITION, ROW, VOLUME, Window, in_order_of
from ._layout import Layout, gather, on_grid, scatter, unwrap
from ._named import NamedLayout
from ._raster_metadata import (
    HEADER,
    ORIENTATION,
    conventional,
    from_pillow,
    geotransform,
    grid_mapping,
    header_of,
    masked,
    placed_like,
    stride_of,
    upright,
    voxel_map,
    with_header,
    without_nodata,
)
from ._resampling import resampled
from ._tables import by_columns, by_index, names_along, row_names

__all__ = [
    "HEADER",
    "ORIENTATION",
    "POSITION",
    "ROW",
    "VOLUME",
    "Layout",
    "NamedLayout",
    "Window",
    "by_columns",
    "by_index",
    "conventional",
    "from_pillow",
    "gather",
    "geotransform",
    "grid_mapping",
    "header_of",
    "in_order_of",
    "masked",
    "names_along",
    "on_grid",
    "placed_like",
    "resampled",
    "row_names",
    "scatter",
    "stride_of",
    "unwrap",
    "upright",
    "voxel_map",
    "with_header",
    "without_nodata",
]
