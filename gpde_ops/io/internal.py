"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._fields import READABLE, check_output
from ._graphs import positions
from ._paths import Refusal, check_writable, chunked, is_zarr, reading, replacing, suffix
from ._saved import SAVED
from ._tables import TABLES, as_names, read_classes, write_table

__all__ = [
    "READABLE",
    "SAVED",
    "TABLES",
    "Refusal",
    "as_names",
    "check_output",
    "check_writable",
    "chunked",
    "is_zarr",
    "positions",
    "read_classes",
    "reading",
    "replacing",
    "suffix",
    "write_table",
]
