"""Labeling of Dask-backed fields. `label` comes here by itself."""

from ._solve import solve_in_chunks

__all__ = ["solve_in_chunks"]
