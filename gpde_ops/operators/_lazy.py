"""Operators on Dask-backed fields."""

from __future__ import annotations

from functools import partial
from typing import Any, Protocol

import numpy as np
import xarray as xr

from .._compiled.runtime import serial
from .._helpers.checks import Array, as_real, working_dtype
from .._helpers.extras import require
from ..fields import Grid
from ..fields.internal import Layout, gather, on_grid, scatter
from ..kernels import Kernel
from ..kernels.internal import ChunkedKernel, Recipe, StencilKernel, Tiling, channels_first
from ._spaces import Space, Vertices


class Applicable(Protocol):
    """What this module needs of an `Operator`."""

    kernel: Kernel | None
    domain: Space
    codomain: Space
    from_kernel: bool

    def apply(self, field: xr.DataArray) -> xr.DataArray: ...


def apply_lazily(operator: Applicable, field: xr.DataArray) -> xr.DataArray:
    """Work chunk by chunk where the operator follows from a stencil alone, and else in one task."""
    kernel, leaves = operator.kernel, _leaves(operator)
    spaces = operator.domain, operator.codomain
    if (
        not isinstance(kernel, StencilKernel)
        or kernel.grid.periodic
        or "vertex" in field.dims
        or not all(leaf.from_kernel and leaf.kernel is kernel for leaf in leaves)
        or not all(isinstance(space, Vertices) and space.part != "interaction" for space in spaces)
    ):
        return _in_one_task(operator, field)
    layout = Layout.of(on_grid(field, kernel.grid, "field"), kernel.grid)
    values, rank = field.transpose(*layout.axes, *layout.extra).data, len(layout.axes)
    depth, guides = len(leaves) * np.array(kernel.padding.radii), []
    source: StencilKernel | Recipe = kernel
    if isinstance(kernel, ChunkedKernel):
        source, depth, guides = kernel.recipe, depth + kernel.recipe.margin, [kernel.guide.data]
    tiling = Tiling(values.chunks[:rank], depth)
    flat = values.rechunk(dict.fromkeys(range(rank, values.ndim), -1)).reshape(
        *values.shape[:rank], -1
    )
    dtype = working_dtype(field.dtype)
    result = require("dask.array", "dask").map_blocks(
        partial(_on_window, _formula(operator), source, tiling),
        *map(tiling.windows, [flat, *guides]),
        chunks=(*tiling.chunks, flat.shape[-1:]),
        meta=np.empty((0,) * flat.ndim, dtype),
    )
    return layout.labelled(result.reshape(values.shape))


def _leaves(operator: Any) -> list[Applicable]:
    """Return the operators that a sum, product, multiple or adjoint is composed of."""
    if not hasattr(operator, "args"):
        return [operator]
    return [leaf for part in operator.args if not np.isscalar(part) for leaf in _leaves(part)]


def _formula(operator: Any) -> Any:
    """Return how an operator is made from its kernel, as nested (class, *arguments)."""
    if np.isscalar(operator):
        return operator
    return (type(operator), *map(_formula, getattr(operator, "args", ())))


def _built(formula: Any, kernel: StencilKernel) -> Any:
    if np.isscalar(formula):
        return formula
    kind, *parts = formula
    return kind(*[_built(part, kernel) for part in parts] or [kernel])


def _on_window(
    formula: Any, source: Any, tiling: Tiling, block: Array, guide: Any = None, block_id: Any = None
) -> Array:
    block, region = as_real(block, "field"), tiling.with_halo(block_id)
    with serial():
        if guide is None:
            mask = None if source.grid.mask is None else source.grid.mask[region]
        else:
            channels = channels_first(guide)
            mask = ~np.isnan(channels[0])
        if mask is not None and not mask.any():
            return np.full_like(block[tiling.core(block_id)], np.nan)
        grid = Grid(block.shape[:-1], mask=mask)
        kernel = source.part(region, grid) if guide is None else source.kernel(grid, channels)
        operator = _built(formula, kernel)
        rows = operator.forward(np.ascontiguousarray(operator.domain.extended(gather(block, grid))))
    return scatter(rows[: grid.size], grid)[tiling.core(block_id)]


def _in_one_task(operator: Applicable, field: xr.DataArray) -> xr.DataArray:
    """Apply an operator to the whole field in one Dask task.

    A trial on zeros tells the shape of the result. That costs little more memory, since such an
    operator already holds arrays as large as the field.
    """
    blank = require("dask.array.utils", "dask").meta_from_array(field.data)
    zeros = (
        type(blank)([], shape=field.shape).astype(field.dtype)
        if hasattr(blank, "asformat")
        else np.zeros(field.shape, field.dtype)
    )
    like = operator.apply(field.copy(data=zeros))
    task = require("dask", "dask").delayed(partial(_data_of, operator))(field)
    return like.copy(
        data=require("dask.array", "dask").from_delayed(task, like.shape, like.dtype, like.data)
    )


def _data_of(operator: Applicable, field: xr.DataArray) -> Any:
    return operator.apply(field).data
