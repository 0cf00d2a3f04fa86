"""What `strength` does to the settings. At 1 it does nothing."""

from __future__ import annotations

import math

import numpy as np

from ..._helpers.checks import Array
from ._parameters import ABSENT, ring_rows

STRENGTHS = 0, 0.5, 1, 2, 4, 8  # Those that are drawn side by side.
STRONGEST = 8  # The last rung.
_PULL = 0.85  # The share of the way to a rung. The rest keeps what suits the input's noise.
_MOST_INERTIA = 0.99
_SUREST = 1e-14  # The factor on ρ at strength 0.


def strengthened(parameters: Array, rungs: Array, strength: float) -> Array:
    """Move the parameters towards the *rungs*, which are bold settings for 2, 4 and 8."""
    for number, rung in enumerate(rungs):
        if strength > 2**number:
            parameters = _towards(parameters, rung, _PULL * min(math.log2(strength) - number, 1))
    return parameters


def _towards(parameters: Array, rung: Array, share: float) -> Array:
    """Mix two settings' weights. Whatever is already bolder than the rung stays as it is."""
    rows = np.array([ring_rows(parameters), ring_rows(rung)])
    weights, shares = np.exp(rows[..., :2]), np.array([1 - share, share])
    totals = weights.sum(axis=(1, 2))
    parts = weights / totals[:, None, None]
    reached = np.flatnonzero(rows[1, :, 0] > ABSENT / 2).max() + 1
    parts[0, :reached] *= 1 - share
    parts[1] *= share
    mixed = np.log(parts.sum(axis=0)) + shares @ np.log(totals)
    factors = np.sum(parts[..., :1] * rows[..., 2:], axis=0) / parts[..., :1].sum(axis=0)
    bolder = np.r_[np.minimum(parameters, rung)[-3:-1], max(parameters[-1], rung[-1])]
    return np.r_[np.hstack([mixed, factors]).ravel(), shares @ [parameters[-3:], bolder]]


def weakened(inertia: float, own_share: float, rho: float, strength: float) -> tuple[float, ...]:
    """Below 1, let a vertex count more on itself, in the flow and at the start, and be surer."""
    if strength >= 1:
        return inertia, own_share, rho
    caution = (1 - strength) ** 2
    return (
        inertia + caution * (_MOST_INERTIA - inertia),
        own_share + caution * (1 - own_share),
        rho * max(strength, _SUREST),
    )


def diffusion_time(strength: float) -> float:
    """Return for how many hops the costs diffuse first, where Ω has no rings to widen.

    At 8 that erases a disc of 50 cells across on a grid of four neighbours. The power keeps it to
    four hops at 2, since on a network a few hops already reach most vertices.
    """
    return max(strength**4 - 1, 0) / 4
