"""Files: fields and graphs in their own formats, and whole results and kernels."""

from ._fields import read, write
from ._graphs import read_graph
from ._saved import load, save

__all__ = ["load", "read", "read_graph", "save", "write"]
