"""Kernels on parts of a grid, for fields that come in chunks."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from .._helpers.extras import require
from ..fields import Grid
from ._kernel import Kernel
from ._recipe import Recipe, guided_kernel
from ._stencil import Padding, StencilKernel

Region = tuple[slice, ...]


class Tiling:
    """Chunks of a grid, and around each a window that reaches `depth` cells further.

    Chunks thinner than the depth are merged, so that a window touches only adjacent chunks.
    """

    def __init__(self, chunks: tuple[tuple[int, ...], ...], depth: Any) -> None:
        thicken = require("dask.array.overlap", "dask").ensure_minimum_chunksize
        self.chunks = tuple(
            tuple(map(int, thicken(min(int(d), sum(sizes)), sizes)))
            for sizes, d in zip(chunks, depth, strict=True)
        )
        self.depth = tuple(
            int(d) * (len(sizes) > 1) for sizes, d in zip(self.chunks, depth, strict=True)
        )
        self.counts = tuple(map(len, self.chunks))
        self._edges = [np.cumsum([0, *sizes]).tolist() for sizes in self.chunks]

    def with_halo(self, index: tuple[int, ...]) -> Region:
        """Return a chunk with its halo."""
        return tuple(
            slice(max(edges[i] - d, 0), min(edges[i + 1] + d, edges[-1]))
            for edges, i, d in zip(self._edges, index, self.depth, strict=False)
        )

    def core(self, index: tuple[int, ...]) -> Region:
        """Return a chunk, as a region of its window."""
        return tuple(
            slice(edges[i] - part.start, edges[i + 1] - part.start)
            for edges, i, part in zip(self._edges, index, self.with_halo(index), strict=False)
        )

    def owners(self, index: tuple[int, ...]) -> tuple[Array, ...]:
        """Return an open mesh of the chunk that holds each cell of a window."""
        parts = zip(self._edges, self.with_halo(index), strict=True)
        return np.ix_(*(np.searchsorted(edges, np.r_[part], "right") - 1 for edges, part in parts))

    def blocks(self, array: Any) -> Any:
        """Return a Dask array whose blocks are the chunks. Further axes are left whole."""
        chunks = self.chunks + (-1,) * (array.ndim - len(self.chunks))
        if hasattr(array, "rechunk"):
            return array.rechunk(chunks)
        return require("dask.array", "dask").from_array(array, chunks, name=False)

    def windows(self, array: Any) -> Any:
        """Return a Dask array whose blocks are the windows."""
        overlap = require("dask.array.overlap", "dask").overlap
        return overlap(self.blocks(array), dict(enumerate(self.depth)), "none", allow_rechunk=False)


class ChunkedKernel(StencilKernel):
    """A guided kernel that keeps its Dask-backed guide, and is weighed chunk by chunk.

    Whatever needs all of its weights at once computes them on first use.
    """

    box, nonnegative, enclosure, may_be_box = None, True, None, False

    def __init__(self, grid: Grid, guide: xr.DataArray, recipe: Recipe) -> None:
        self.grid, self.offsets, self.alphas = grid, recipe.offsets, recipe.alphas
        self.padding, self.recipe = Padding(grid.shape, recipe.offsets), recipe
        self.guide = guide if grid.mask is None else guide.where(grid.mask[..., None])

    @property
    def row_bound(self) -> float:
        return self.recipe.row_bound

    @property
    def spectral_bound(self) -> float:
        return 1.0

    def _fidelity_text(self) -> str:
        return "weighed chunk by chunk"

    @cached_property
    def _whole(self) -> StencilKernel:
        kernel = guided_kernel(self.grid, self.guide, self.recipe)
        assert isinstance(kernel, StencilKernel)
        return kernel

    @property
    def thetas(self) -> Array:  # type: ignore[override]
        return self._whole.thetas

    @property
    def self_weight(self) -> Array:  # type: ignore[override]
        return self._whole.self_weight


def from_guide(grid: Grid, guide: xr.DataArray, recipe: Recipe) -> Kernel:
    """Weigh a guide now if it is in memory, and else when a chunk asks."""
    if guide.chunks and grid.periodic:
        raise ValueError("a periodic grid cannot run chunked; load the guide with .compute().")
    return (ChunkedKernel if guide.chunks else guided_kernel)(grid, guide, recipe)
