"""Grids, the meaning of axes and indices, and the one way from a field to plain rows and back."""

from ._grid import Grid

__all__ = ["Grid"]
