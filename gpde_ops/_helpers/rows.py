"""Reductions of short rows, for which NumPy's own spend more time between rows than on them."""

from __future__ import annotations

from functools import reduce

import numpy as np

from .checks import Array

_FEW = 8  # Columns. Up to here, it is faster to go through one column after another.


def row_entries(rows: Array, columns: Array) -> Array:
    """Return of each row the entry in its own column."""
    return rows.ravel().take(columns + np.arange(0, rows.size, rows.shape[1]))


def row_minima(rows: Array) -> Array:
    """Return ``rows.min(axis=1)``."""
    if rows.shape[1] <= _FEW:
        return reduce(np.minimum, rows.T, rows[:, 0].copy())
    return row_entries(rows, rows.argmin(axis=1))
