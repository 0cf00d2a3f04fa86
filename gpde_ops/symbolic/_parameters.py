"""The values that users give for the names in a formula that do not evolve."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, cast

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
            if self._window or (self.size == 1 and not (self.moves and name.rank == FIELD))
            else name.rank
        )
        size = self.size = kernel.n_interior if self.size == 1 and rank == FIELD else self.size

        def moving(column: int, time: float) -> Any:
            values = read(time)[:, min(column, self.values.shape[1] - 1)]
            return np.broadcast_to(values, size) if rank or self._window else values[0]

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

    def exported(self, values: Array, background: Any = 0.0) -> Any:
        """Return values in a form that a user could have given. A window has a `background`."""
        components, kernel = self.name.components, self.kernel
        if self._window:
            window = np.zeros(
                (*(2 * np.array(cast(Any, kernel).padding.radii) + 1), values.shape[1])
            )
            window += np.reshape(background, window.shape) if np.ndim(background) else background
            window[self._window] = values
            values = window
        elif self.rank == FIELD and self.size == kernel.n_interior:
            extra = {self._dim(self.given): components} if components else {}
            coords = {
                k: c
                for k, c in self._layout.coords.items()
                if c.dims and set(c.dims) <= set(self._layout.axes)
            }
            return replace(
                self._layout,
                extra=extra,
                order=(*self._layout.order, *extra)
                if set(extra).isdisjoint(self._layout.order)
                else self._layout.order,
                coords=coords,
            ).wrap(values)
        elif not self.rank:
            return values[0].copy() if components else float(values[0, 0])
        return (values if components else values[..., 0]).copy()

    def _dim(self, given: Any) -> Any:
        axes = (*self._layout.axes, *self.kernel.grid.dims)
        return next((dim for dim in getattr(given, "dims", ()) if dim not in axes), "component")

    def _column(self, c: int) -> Any:
        return self.values[:, c] if self.rank or self._window else self.values[0, c]

    def _read(self, time: float) -> Array:
        (word, rank, components), given, kernel = self.name, self.given, self.kernel
        count = components or self._layout.components
        if isinstance(given, OfPosition) and rank == FIELD:
            given = given(kernel.positions.copy(), time)
        elif (
            isinstance(given, OfPosition)
            and rank == NUMBER
            and not np.ptp(at := given(kernel.positions[:2].copy(), time), axis=0).any()
        ):
            given = at[0]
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
        layout = (
            replace(self._layout, extra={self._dim(given): components})
            if components
            else self._layout
        )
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
