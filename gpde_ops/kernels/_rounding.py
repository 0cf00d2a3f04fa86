"""Keeps the rounding of a transform or of a solve near the values that cause it.

Such rounding is relative to a field's largest value, and reaches every cell. Ahead of a front it
would bury the true values, and then grow. So a field that is tiny in places is split into *layers*
of values with a like size. Each is multiplied alone, and what is only rounding is set to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._helpers.checks import Array
from ..fields import Grid
from ..fields.internal import gather, scatter

NOISE = 16 * float(np.finfo(float).eps)  # Of a transform, relative to its largest possible result.
_DEPTH = 2.0**-20  # A layer's least value over its largest. That one keeps about ten digits.
_SINGLE_DEPTH = 2.0**-10  # What float32 can bear. Its layers are multiplied in float64.


def has_quiet_patch(values: Array, grid: Grid | None) -> bool:
    """Return whether adjacent cells are tiny beside a field's largest value.

    `values` starts with those on the grid. A mere change of sign makes no patch.
    """
    low, high = values.min(), values.max()
    least = max(high, -low) * (_SINGLE_DEPTH if values.dtype == np.float32 else _DEPTH)
    if low >= least or high <= -least:
        return False
    quiet = np.abs(values[: grid and grid.size]) < least
    if grid is None or grid.dims == ("vertex",) or np.count_nonzero(quiet) < 2:
        return bool(np.count_nonzero(quiet) > 1)
    cells = scatter(quiet, grid, True)
    for axis in range(cells.ndim):
        lines = np.moveaxis(cells, axis, 0)
        before = lines.copy()
        lines[1:] &= before[:-1]
        lines[:-1] &= before[1:]
    return bool((gather(cells, grid) & quiet).any())


def count_layers(values: Array) -> float:
    """Return about how many layers a field has."""
    exponents = np.frexp(values[values != 0])[1]
    return len(np.unique((exponents.max() - exponents) // -int(math.log2(_DEPTH))))


def without_noise(result: Array, noise: Array | float) -> Array:
    """Set to zero, in place, what is no larger than the rounding."""
    np.putmask(result, np.abs(result) <= noise, 0)
    return result


def in_layers(product: Callable[[Array], Array], values: Array, noise: Array | float) -> Array:
    """Apply a linear map layer by layer. `noise` is its rounding for values up to 1."""
    rest, total = values.astype(float), None
    while total is None or rest.any():
        sizes = np.abs(rest)
        top = sizes.max()
        layer = np.where(sizes < _DEPTH * top, 0, rest)
        rest -= layer
        exponent = int(np.frexp(top)[1])  # Near the least float, arithmetic is slow and inexact.
        part = np.ldexp(without_noise(product(np.ldexp(layer, -exponent)), noise), exponent)
        total = part if total is None else total + part
        if not np.isfinite(top):
            break
    return total
