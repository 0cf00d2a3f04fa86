"""Several named fields on one grid as the columns of one array, and back."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from ._grid import Grid
from ._layout import Layout


@dataclass(frozen=True)
class NamedLayout:
    """What it takes to turn rows back into a Dataset, or into the one array that was given."""

    layouts: dict[str, Layout]
    like: xr.Dataset | xr.DataArray  # It has the attributes, and any variables that do not evolve.

    @property
    def first(self) -> Layout:
        """The layout of the first field."""
        return next(iter(self.layouts.values()))

    @property
    def grid(self) -> Grid:
        """The grid of all fields."""
        return self.first.grid

    @property
    def order(self) -> tuple[Hashable, ...]:
        """All dimensions."""
        return tuple(self.like.dims)

    @property
    def columns(self) -> dict[str, slice]:
        """Where each field lies in a row."""
        ends = np.cumsum([0, *(layout.components for layout in self.layouts.values())]).tolist()
        return {name: slice(*span) for name, span in zip(self.layouts, pairwise(ends), strict=True)}

    def wrap(self, rows: Array) -> Any:
        """Label rows."""
        return self._joined(
            {name: self.layouts[name].wrap(rows[:, own]) for name, own in self.columns.items()}
        )

    def wrap_along(self, dim: str, steps: Array, frames: Array) -> Any:
        """Label the rows of several frames, along a new first dimension."""
        return self._joined(
            {
                name: self.layouts[name].wrap_along(dim, steps, frames[..., own])
                for name, own in self.columns.items()
            }
        )

    def _joined(self, fields: dict[str, xr.DataArray]) -> Any:
        if isinstance(like := self.like, xr.DataArray):
            (field,) = fields.values()
            return field.assign_attrs(like.attrs).rename(like.name)
        for name, field in fields.items():
            field.attrs = dict(like[name].attrs)
        stale = [
            c for field in fields.values() for c in (*field.coords, *field.dims) if c in like.coords
        ]
        stale += [f"{name}_velocity" for name in fields]
        return like.drop_vars(stale, errors="ignore").assign(fields)
