"""What the first stage hands on: the input, checked and in one order of axes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import Array
from ..fields import Grid
from ..fields.internal import Layout
from ..kernels import Kernel
from ..kernels.internal import ChunkedKernel, Region, StencilKernel
from ..models.internal import Omega
from ._costs import CostRule


@dataclass(frozen=True, eq=False)
class Evidence:
    """One field to label. Its arrays have the grid's axes first, and one more last."""

    rule: CostRule  # Turns `values` and `seeds` into costs.
    values: xr.DataArray
    seeds: xr.DataArray | None
    guide: xr.DataArray | None
    kernel: Omega | None  # The user's own.
    compatibility: Array | None
    layout: Layout  # Of the assignment.

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def labels(self) -> list[Any]:
        """The name of each label: its coordinate, its class in a label map, or its position."""
        names = self.layout.coords.get("label")
        return list(range(self.rule.count)) if names is None else names.values.tolist()

    @property
    def chunked(self) -> bool:
        """Whether any part is backed by Dask."""
        return isinstance(self.kernel, ChunkedKernel) or any(
            field is not None and field.chunks for field in (self.values, self.seeds, self.guide)
        )

    def crop(self, region: Region) -> Evidence:
        """Load the evidence on a region. The kernel must be automatic or a stencil."""
        mask = None if self.grid.mask is None else self.grid.mask[region]
        grid = Grid(self.values[region].shape[:-1], spacing=self.grid.spacing, mask=mask)
        kernel = self.kernel.part(region, grid) if isinstance(self.kernel, StencilKernel) else None
        return self.part(region, grid, kernel)

    def part(self, where: Any, grid: Grid, kernel: Kernel | None) -> Evidence:
        """Load the evidence on a region or at some vertices, which have this grid and kernel."""

        def cut(field: xr.DataArray) -> xr.DataArray:
            data = field.data if isinstance(where[0], slice) else field.values
            return xr.DataArray(np.array(data[where]), dims=(*grid.dims, field.dims[-1]))

        names = {key: c for key, c in self.layout.coords.items() if c.dims == ("label",)}
        layout = Layout(grid, grid.dims, {"label": self.rule.count}, (*grid.dims, "label"), names)
        seeds, guide = (None if f is None else cut(f) for f in (self.seeds, self.guide))
        return Evidence(
            self.rule, cut(self.values), seeds, guide, kernel, self.compatibility, layout
        )


class Batch(NamedTuple):
    """The slices of `field` along `dim`. With no `dim`, the whole field is the one slice."""

    slices: list[Evidence]
    dim: str | None
    field: xr.DataArray
    rows: pd.Index | None  # What the vertices of a graph are called.
