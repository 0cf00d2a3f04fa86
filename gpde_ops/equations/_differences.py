"""The one Jacobian by finite differences."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .._helpers.checks import Array
from ..operators.internal import Map
from ._sparsity import Sparsity

_EPS = float(np.finfo(float).eps)
_NUDGE = 1e-7  # Of a field's variation. It is near the root of the rounding.
_RESOLVED = 1e6 * _EPS  # A variation below this share of the values is taken for their rounding.
MATRIX_ERROR = 1e-3  # Differences across a curved rate are no more exact.


class Probe(NamedTuple):
    """How to linearise what has no exact Jacobian.

    Attributes
    ----------
    unit : ndarray or None
        By how much each component varies. By default this is read from the field.
    secant : float or None
        Take central differences over this multiple of a direction, which smooths over jumps.
    rough : bool
        Whether a matrix that misses entries is better than none.
    side : int
        1 for forward differences, and -1 for backward ones.
    """

    unit: Array | None = None
    secant: float | None = None
    rough: bool = False
    side: int = 1


def largest(rows: Array) -> Array:
    """Return the size of each component's largest finite value."""
    sizes = np.maximum(rows.max(axis=0), -rows.min(axis=0))
    return (
        sizes
        if np.isfinite(sizes).all()
        else np.abs(rows).max(axis=0, where=np.isfinite(rows), initial=0)
    )


def first_resolved(rows: Array, *sizes: Array | float) -> Array:
    """Return for each component the first of some sizes that stands out from its rounding."""
    least, found = _RESOLVED * largest(rows), np.zeros(rows.shape[1])
    for size in sizes:
        found = np.where(found > least, found, size)
    return found


def power_of_two(values: Any) -> Any:
    """Round up to numbers that are added to a field, and multiply it, with no rounding."""
    return np.ldexp(1.0, np.frexp(values)[1])


class Differences:
    """Linearises one function of rows, at one field after another.

    Probes must stay in the function's domain, which is unknown. So none takes a component through
    zero, and once one has failed, all point into the range that the field already has.
    """

    def __init__(self, sparsity: Sparsity) -> None:
        self._sparsity, self._is_bounded = sparsity, False

    def at(self, function: Callable[[Array], Array], rows: Array, probe: Probe) -> Map:
        rows, size = rows.astype(float, copy=False), largest(rows)
        finite = np.where(np.isfinite(rows), rows, 0)
        low, high = finite.min(axis=0), finite.max(axis=0)
        unit = first_resolved(
            rows, high - low if probe.unit is None else probe.unit, size, size.max(), 1
        )
        unit = np.maximum(unit, high - low)
        # Between the rounding of the field, which an offset raises, and the curvature of the rate.
        nudges = unit * np.maximum(_NUDGE, np.sqrt(_EPS * size / unit))
        value = cache(lambda: function(rows))

        def crosses(trial: Array) -> bool:
            return bool(
                (((trial < 0) & (low >= 0)) | ((trial > 0) & (high <= 0) & (low < 0))).any()
            )

        def unless_outside(*trials: Array) -> list[Array] | None:
            if self._is_bounded or any(map(crosses, trials)):
                return None
            with suppress(ValueError, ArithmeticError):  # A true fault returns from within.
                found = [function(trial) for trial in trials]
                if all(np.isfinite(part).all() for part in found):
                    return found
            self._is_bounded = True
            return None

        @np.errstate(all="ignore")
        def forward(v: Array) -> Array:
            if not (reach := (np.abs(v).max(axis=0) / nudges).max()):
                return np.zeros(rows.shape)
            if (h := probe.secant) and (ends := unless_outside(rows + h * v, rows - h * v)):
                return (ends[0] - ends[1]) / (2 * h)
            move = (h := probe.side * power_of_two(1 / reach)) * v
            if ends := unless_outside(rows + move):
                return (ends[0] - value()) / h
            rises = np.where(low == high, low <= 0, 2 * finite < low + high)
            inward = np.where((move > 0) == rises, move, 0)
            return (function(rows + inward) - function(rows + (inward - move))) / h

        matrix = cache(lambda: self._sparsity.matrix(forward, MATRIX_ERROR, unit, probe.rough))
        return Map(forward, partial(_transposed, matrix), matrix)


def _transposed(matrix: Callable[[], Any], rows: Array) -> Array:
    if (found := matrix()) is None:
        raise ValueError(
            "model has a function that links too many vertices for the adjoint of its Jacobian to "
            "be found from differences; state it with operators."
        )
    return (found.T @ rows.ravel()).reshape(rows.shape)
