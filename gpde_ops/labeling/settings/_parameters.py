"""The vector of parameters that stands for rings, an own share and ρ, free of units.

For each ring it holds the logarithms of its weight, of its base weight, and of the two factors on
the guide's squared differences. Its last three entries are the logits of where the inertia, the own
share and log ρ lie in their ranges.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from ..._helpers.checks import Array
from ...kernels.internal import Rings
from ._statistics import BLUR, Statistics

# Such that a turned ring falls on cells. The last two remove blobs of 50 cells across.
RADII = np.array([1, 2.2, 4.5, 9, 18, 25, 36])
PARAMETERS = 4 * len(RADII) + 3
EARLIER_PARAMETERS = 23  # Of a labeler of format 1, which has five rings.
NEAR_RINGS = 3
ABSENT = -40.0  # The entries of a ring that is not there.
# With less inertia, boundaries creep for hundreds of steps. With more, no label can change.
_INERTIA_RANGE = 0.1, 0.6
# In gaps. Beyond these, ρ hardly changes the cases that it is fitted on, and harms others.
_LOG_RHO_RANGE = math.log(0.1), math.log(2.5)
_RANGES = np.array([_INERTIA_RANGE, (0, 1), _LOG_RHO_RANGE])
# A gentle setting leaves a nearly clean input alone, specks and all. With less inertia than a
# quarter, a lone vertex is outvoted three to one, so the run goes on until it gives way.
_SPECK_INERTIA = 0.2
# For that, the ring weights must also sum to this, beside the 1 of the centre. It is enforced up to
# this share of adjacent labels that differ.
_SPECK_WEIGHT, _NEARLY_CLEAN = 5.0, 0.01
# The logits of an inertia of ½, from which no step changes a label, and of an own share of 0.7.
# With less of it, the start of such a setting alone would blur lines of one cell.
_STILL_INERTIA, _STILL_OWN_SHARE = 1.4, 0.85


def ring_rows(parameters: Array) -> Array:
    """Return a view with a row for each ring."""
    return parameters[:-3].reshape(-1, 4)


def widened(parameters: Array, fill: float) -> Array:
    """Return a copy with entries for all rings."""
    return np.insert(parameters, -3, np.full(PARAMETERS - len(parameters), fill))


def for_guide(stored: Array, statistics: Statistics) -> Array:
    """Convert a stored setting, whose far rings count differences in the guide's deviation."""
    parameters = stored.copy()
    rows = ring_rows(parameters)
    rows[NEAR_RINGS:, 2:] += statistics.guide_detail
    if statistics.specked and statistics.disagreement < math.log(_NEARLY_CLEAN):
        rows[:, :2] += max(math.log(_SPECK_WEIGHT / np.exp(rows[:, :2]).sum()), 0)
    if parameters[-3] > _STILL_INERTIA:
        parameters[-2] = max(parameters[-2], _STILL_OWN_SHARE)
    return parameters


def decode(parameters: Array, statistics: Statistics) -> tuple[Rings, float, float]:
    """Return the rings, the own share and ρ."""
    rows = ring_rows(parameters)
    count = np.flatnonzero(rows[:, 0] > ABSENT / 2).max(initial=0) + 1
    weights, base, smooth, sharp = np.exp(rows[:count].T)
    places = np.ptp(_RANGES, axis=1) * expit(parameters[-3:])
    inertia, own_share, log_rho = (_RANGES[:, 0] + places).tolist()
    rings = Rings(
        RADII[:count],
        weights,
        base,
        statistics.smooth_difference / np.sqrt(smooth),
        statistics.sharp_difference / np.sqrt(sharp),
        BLUR,
        min(inertia, _SPECK_INERTIA) if statistics.specked else inertia,
    )
    return rings, own_share, statistics.gap * math.exp(log_rho)


def range_slopes(parameters: Array) -> Array:
    """Return the derivatives of the inertia, the own share and log ρ by their logits."""
    return np.ptp(_RANGES, axis=1) * expit(parameters[-3:]) * expit(-parameters[-3:])
