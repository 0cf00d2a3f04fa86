"""The values that users give for the names in a formula that do not evolve."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import Array, as_finite
from ..fields.internal import Layout, on_grid
from ..kernels import Kernel
from ..kernels.internal import OfPosition, StencilKernel, on_domain, required_arguments, takes_time
from ..operators.internal import Pairs, scalar_field
from ._bound import Rows
from ._expression import FIELD, NUMBER, PAIRS, TWO_PARTS, Expression, Name, node
from ._program import Inputs


class Parameter:
    """A number, a field or a two-point field, as an input for each of its components.

    Attributes
    ----------
    values : ndarray
        A column for each component. It has one row, or a row for each vertex of V or of V̄, for each
        pair, or for each offset of a stencil.
    """

    def __init__(
        self,
        name: Name,
        given: Any,
        kernel: Kernel,
        inputs: Inputs,
        layout: Layout | None,
        time: float,
    ) -> None:
        self.name, self.given, self.kernel, self._inputs = name, given, kernel, inputs
        self._layout = layout or Layout.of(
            on_grid(np.broadcast_to(0.0, kernel.grid.shape), kernel.grid, name.word), kernel.grid
        )
        self._window: tuple[Array, ...] | None = None
        self.moves = takes_time(given) if isinstance(given, OfPosition) else callable(given)
        self.values = self._read(time)
        self.size, read = len(self.values), lru_cache(1)(self._read)
        self.rank = rank = (
            NUMBER
            if self._window or (self.size == 1 and not (self.moves and name.rank))
            else name.rank
        )
        size = self.size = kernel.n_interior if self.size == 1 and rank == FIELD else self.size

        def moving(column: int, time: float) -> Any:
            values = read(time)[:, min(column, self.values.shape[1] - 1)]
            return np.broadcast_to(values, size) if rank else values[0]

        self.nodes = [
            inputs.add(
                partial(moving, c) if self.moves else self._column(c),
                rank,
                kernel if rank == PAIRS else None,
            )
            for c in range(self.values.shape[1])
        ]

    def column(self, index: int) -> Expression:
        """Return the bound formula of a component."""
        e = self.nodes[min(index, len(self.nodes) - 1)]
        return node("offsets", e, data=self.kernel, rank=PAIRS) if self._window else e

    def set(self, values: Array) -> None:
        """Change the values."""
        self.values = values
        for c, e in enumerate(self.nodes):
            self._inputs.set(e, self._column(c))

    def _column(self, c: int) -> Any:
        return self.values[:, c] if self.rank or self._window else self.values[0, c]

    def _read(self, time: float) -> Array:
        (word, rank, components), given, kernel = self.name, self.given, self.kernel
        count = components or self._layout.components
        if isinstance(given, OfPosition) and rank == FIELD:
            given = given(kernel.positions.copy(), time)
        elif callable(given):
            if isinstance(given, OfPosition) or required_arguments(given) > 1:
                raise ValueError(
                    f"{word} must be a function of the time alone; for a field that depends on "
                    "position, pass at_positions(lambda x, t: ...)."
                )
            given = given(time)
        if np.iscomplexobj(given):
            raise ValueError(f"{word} is complex, but a formula is real; {TWO_PARTS}")
        is_plain = not isinstance(given, xr.DataArray | pd.Series | pd.DataFrame)
        if not np.ndim(given) or (
            np.shape(given) == (components or -1,) and (is_plain or not rank)
        ):
            return np.broadcast_to(as_finite(given, word), (1, components or 1)).astype(float)
        if rank == NUMBER:
            raise ValueError(
                f"{word} is a constant, but got an array of shape {np.shape(given)}; pass "
                f"{'one number for each component' if components else 'one number'}, or declare "
                "it with field."
            )
        if rank == PAIRS:
            parts = np.moveaxis(given, -1, 0) if components else [given]
            return np.column_stack([self._on_pairs(part) for part in parts])
        if is_plain and np.shape(given) in (
            (size := kernel.n_interior + kernel.n_interaction,),
            (size, count),
        ):
            return np.broadcast_to(as_finite(given, word).reshape(size, -1), (size, count)).astype(
                float
            )
        layout = self._layout
        if components:
            dims = [
                d for d in getattr(given, "dims", ()) if d not in (*layout.axes, *kernel.grid.dims)
            ]
            layout = replace(layout, extra={(*dims, "component")[0]: components})
        return on_domain(given, kernel, layout, word).astype(float)

    def _on_pairs(self, given: Any) -> Array:
        kernel, word = self.kernel, self.name.word
        if isinstance(kernel, StencilKernel) and not isinstance(given, xr.DataArray):
            radii = np.array(kernel.padding.radii)
            if np.shape(given) == tuple(2 * radii + 1):
                self._window = tuple(
                    np.transpose(radii + np.vstack([-kernel.offsets, kernel.offsets]))
                )
                return as_finite(given, word)[self._window].astype(float)
            if np.ndim(given) > 1 and len(given) != Rows.closure(kernel).size:
                raise ValueError(
                    f"{word} must have the shape of the kernel's window, "
                    f"{(2 * radii + 1).tolist()}, or a value for each pair, got {np.shape(given)}."
                )
        return scalar_field(Pairs(kernel), given, word).astype(float)
