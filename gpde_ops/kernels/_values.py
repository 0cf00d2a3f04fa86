"""Values that users give for some vertices: as numbers, fields, or functions of place and time."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_finite, as_real
from ..fields.internal import Layout, in_order_of
from ._kernel import Kernel


def required_arguments(function: Any) -> int:
    """Return how many positional parameters of a function have no default, or 0 if unknown."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return 0
    return sum(p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD for p in parameters)


@dataclass(frozen=True)
class OfPosition:
    """A function of positions, and perhaps of the time."""

    function: Callable[..., Any]
    takes_time: bool

    def __call__(self, positions: Array, time: float = 0.0) -> Any:
        return self.function(positions, time) if self.takes_time else self.function(positions)


def at_positions(function: Callable[..., Any]) -> OfPosition:
    """Mark a function as one of position, and not of indices.

    The result serves as boundary values, a flux, ``where=``, a source, a capacity or a start.

    Parameters
    ----------
    function : callable
        ``function(x)`` or ``function(x, t)``. It gets rows of `Kernel.positions` as `x`, with shape
        (vertices, axes), and the time as `t`. It returns a value or a row for each vertex.

    Returns
    -------
    callable
        The marked function.

    Examples
    --------
    >>> kernel = gp.models.laplacian_kernel(gp.Grid({"x": 3}, coords={"x": [0.25, 0.5, 0.75]}))
    >>> outside = gp.Dirichlet(gp.at_positions(lambda x: 4 * x[:, 0]))
    >>> gp.steady_state(gp.models.linear_diffusion(kernel, boundary=outside), np.zeros(3)).values
    array([1., 2., 3.])
    """
    if not callable(function) or required_arguments(function) > 2:
        raise ValueError(
            f"function must take (x) or (x, t), got {function!r}; all axes come in the one array "
            "x, so write x[:, 0] and x[:, 1]."
        )
    return OfPosition(function, takes_time(function))


def takes_time(function: Any) -> bool:
    """Return whether something is a function that needs the time as its second argument."""
    if isinstance(function, OfPosition):
        return function.takes_time
    return callable(function) and required_arguments(function) == 2


def on_domain(values: Any, kernel: Kernel, layout: Layout, name: str, time: float = 0.0) -> Array:
    """Return what `Layout.rows_like` takes, rows for V or V̄, or a function of position, on V."""
    n, shape = kernel.n_interior, kernel.grid.shape
    if isinstance(values, OfPosition):
        return values_at(kernel.grid.cells(), np.ones(n, bool), values, layout, time, name)
    own = np.shape(values := layout.by_names(values, name))
    if (
        not isinstance(values, xr.DataArray)
        and own[1:] in ((), (1,), (layout.components,))
        and own[:1] in ((n,), (n + kernel.n_interaction,))
        and own != (layout.components,)
        and own[: len(shape)] != shape
    ):
        rows = as_finite(as_real(values, name)[:n], name).reshape(n, -1)
        return np.broadcast_to(rows, (n, layout.components))
    return layout.rows_like(values, name)


def values_at(
    cells: Array, part: Array, values: Any, layout: Layout, time: float, name: str
) -> Array:
    """Return values, in any form that `Dirichlet` takes, as finite rows for ``cells[part]``."""
    m, components, grid, by_vertex = len(cells), layout.components, layout.grid, callable(values)
    if isinstance(values, OfPosition):  # It need not be defined on the other cells.
        found = as_real(values(grid.positions(cells[part]), time), name)
        count = int(part.sum())
        if found.shape not in ((), (count,), (count, 1), (count, components)):
            raise ValueError(
                f"{name} must return a value or a row of {components} for each of its {count} "
                f"positions, got shape {found.shape}; the first coordinate is x[:, 0]."
            )
        found = found[:, None] if found.ndim == 1 else found
        return as_finite(np.broadcast_to(found, (count, components)), name)
    if by_vertex:
        own = cells.copy()  # The function may work in place.
        values = layout.by_names(values(own, time) if takes_time(values) else values(own), name)
    shape = np.shape(values)
    if isinstance(values, xr.DataArray):
        named = "vertex" in values.coords and "vertex" in grid.coords
        if values.sizes.get("vertex") == m and not (named and (m,) == grid.shape):
            if named:
                values = in_order_of(
                    values, {"vertex": grid.coords["vertex"].values[cells[:, 0]]}, name
                )
            return as_finite(layout.spread(values, name).values.reshape(m, components)[part], name)
    elif (
        shape == (components,) != (1,)
        and shape in ((m,), grid.shape)
        and not by_vertex
        and np.ptp(values)
    ):
        raise ValueError(
            f"{name} has {components} entries, which could be one for each vertex or for each "
            f"label; pass the shape {(components, 1)} for vertices, or {(1, components)} for "
            "labels."
        )
    elif shape in ((m,), (m, 1), (m, components), (1,), (1, 1), (1, components)):
        values = as_real(values, name)
        return as_finite(
            np.broadcast_to(values[:, None] if values.ndim == 1 else values, (m, components))[part],
            name,
        )
    nearest = np.clip(cells[part], 0, np.array(grid.shape) - 1)
    return as_finite(layout.cells_like(values, name)[*nearest.T], name)
