"""The values of bound formulas in NumPy, which is the plain reference for the compiled loops."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, cast

import numpy as np
from scipy import special

from .._compiled.links import as_csr
from .._helpers.checks import Array
from ..fields import Grid
from ..fields.internal import VOLUME
from ..kernels.internal import OfPosition, StencilKernel
from ..operators.internal import bond_vectors
from ._bound import size_of
from ._expression import FUNCTIONS, Expression, fold, leaves, stated


def _power(base: Any, exponent: Any) -> Any:
    if np.ndim(exponent) or exponent not in (2, 3, 4):
        return np.power(base, exponent)
    square = base * base  # NumPy's own power is many times slower.
    return square if exponent == 2 else square * (base if exponent == 3 else square)


POINTWISE_VALUES: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(np, name, None) or getattr(special, name)
        for name in (*FUNCTIONS, "negative", "divide")
    },
    "add": lambda *terms: reduce(np.add, terms),
    "multiply": lambda *factors: reduce(np.multiply, factors),
    "power": _power,
    "where": lambda condition, a, b: cast(Any, np.where(condition, a, b))[()],
    "less": lambda a, b: (a < b) * 1.0,
    "less_equal": lambda a, b: (a <= b) * 1.0,
    "equal": lambda a, b: (a == b) * 1.0,
    "frozen": lambda a: a,
}


def valuer(e: Expression) -> Callable[..., Any]:
    """Return the function that gives a node's value from those of its parts."""
    kind, data = e.kind, e.data
    if kind in POINTWISE_VALUES:
        return POINTWISE_VALUES[kind]
    if kind == "map":
        size, forward = size_of(data.takes), data.map.forward
        return lambda a: forward(column(a, size)[:, None])[:, 0]
    if kind == "total":
        return lambda a: column(a, data[0]).sum()
    if kind in ("row_sum", "by_offset"):
        kernel = data.kernel
        bins, size = (
            (kernel.edges[0], data.size)
            if kind == "row_sum"
            else (offset_numbers(kernel), 2 * len(kernel.offsets))
        )
        return lambda F: np.bincount(bins, column(F, len(bins)), size)[:size].astype(
            float, copy=False
        )
    if kind in ("x", "y", "turned", "offsets"):
        places = (
            data.edges[kind == "y"]
            if kind in "xy"
            else reversal(*data.edges)
            if kind == "turned"
            else offset_numbers(data)
        )
        return lambda a: a[places]
    if kind == "bond":
        return lambda: column(bond_vectors(data[0])[:, data[1]], data[0].n_pairs)
    if kind == "number":
        return lambda: np.float64(data)
    if isinstance(data, StencilKernel):
        return lambda: data.matrix(cast(Any, kind)).data
    return lambda: data.links(kind, closure=True).values[0]


def column(values: Any, size: int) -> Array:
    """Return a number or an array as a plain array of a size, which may be the same one."""
    if np.ndim(values) and values.flags.carray and values.dtype == float:
        return values
    return np.full(size, values, float)


def offset_numbers(kernel: StencilKernel) -> Array:
    """Return for each pair the place of its offset, in the negated offsets and then the others."""
    count, links = len(kernel.offsets), kernel.links("alpha", closure=True)
    kernel.check_pairs(32, "a list")
    signed = as_csr(links._replace(factors=np.arange(1.0, count + 1)), kernel.edge_starts).data
    return np.where(signed < 0, -signed - 1, count + signed - 1).astype(int)


def reversal(source: Array, target: Array) -> Array:
    """Return for each pair (x, y) of a symmetric list the place of (y, x)."""
    places = np.empty(len(source), int)
    places[np.lexsort((target, source))] = np.lexsort((source, target))
    return places


def of_position(value: Any, grid: Grid) -> Any:
    """Return a formula of position and time alone as a marked function, and else the value."""
    if not isinstance(formula := stated(value), Expression) or formula.names:
        return formula
    kinds = {leaf.kind for part in formula.components for leaf in leaves(part)}
    if not kinds <= {"number", "time", "position"}:
        return formula
    return OfPosition(partial(_at_positions, formula, grid), "time" in kinds)


def _at_positions(formula: Expression, grid: Grid, positions: Array, time: float = 0.0) -> Array:
    def rule(e: Expression, *parts: Any) -> Any:
        if e.kind in ("position", "time"):
            return time if e.kind == "time" else positions[:, axis_number(e.data, grid)]
        return parts[0] if e.kind == "spread" else valuer(e)(*parts)

    columns = [column(fold(part, rule), len(positions)) for part in formula.components]
    return np.column_stack(columns) if formula.kind == "vector" else columns[0]


def axis_number(axis: str | int, grid: Grid, *names: tuple[Any, ...]) -> int:
    """Return the column of `Grid.positions` for an axis, which may also have other `names`."""
    if grid.dims == ("vertex",) and VOLUME not in grid.coords:
        raise ValueError(
            "a formula has a position or a bond, but the vertices of this graph have none; pass "
            "their coordinates as parameters, or build the kernel with integral_kernel."
        )
    for choices in (
        grid.dims,
        *names,
        range(grid.positions(np.zeros((1, len(grid.shape)), int)).shape[1]),
    ):
        if axis in choices:
            return cast(Any, choices).index(axis)
    raise ValueError(
        f"a formula names the axis {axis!r}, which {grid} lacks; use one of its names or numbers."
    )
