"""Diffusing the costs along a kernel, which stands in for far neighbours where it has none."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ive

from .._helpers.checks import Array
from ..models.internal import Agreement

_LEAST_TERM = 1e-4  # Below the grain to which the start is rounded.


def heat_series(time: float) -> Array:
    """Return the Chebyshev coefficients of exp(t (x − 1)). About √(18 t) of them count."""
    terms = ive(np.arange(round(5 * math.sqrt(time)) + 8), time)
    terms[1:] *= 2
    return terms[terms > _LEAST_TERM]


def diffuse(rows: Array, agreement: Agreement, time: float) -> Array:
    """Return exp(t (P − I)) @ rows, where P is Ω with its rows scaled to sum to 1."""
    sums = agreement.average(np.ones((len(rows), 1), rows.dtype))
    alone = sums <= 0
    sums[alone] = 1

    def hop(values: Array) -> Array:
        return np.where(alone, values, agreement.average(values) / sums)

    first, *others = heat_series(time).tolist()
    total, before, term = first * rows, None, rows
    for coefficient in others:
        before, term = term, hop(term) if before is None else 2 * hop(term) - before
        total += coefficient * term
    return total
