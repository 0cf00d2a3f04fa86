"""From an input's statistics to its kernel and ρ, by a small rule that was fitted to data."""

from __future__ import annotations

import json
import math
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit

from .._checks import Array
from ..kernels.internal import Rings
from ._statistics import BLUR, Description, Statistics
from ._tuning import Rule

# Each about twice the last, and such that a turned ring falls on cells. Volumes have more
# neighbours on a ring and smaller structures, and use only the first few. A further ring at 36
# cells removed 0.3 % of the errors, and would double the halo of a chunk.
RADII = np.array([1, 2.2, 4.5, 9, 18])
_RINGS_IN_VOLUMES = 4
# Steps of the flow, after which the rule was fitted to be right. Later ones change little.
FITTED_STEPS = 6
PARAMETERS = 4 * len(RADII) + 3
# With less inertia, boundaries creep for hundreds of steps. With more, no label can change.
_INERTIA_RANGE = 0.1, 0.6
# In gaps. Beyond these, ρ hardly changes the cases that it is fitted on, and harms others.
_LOG_RHO_RANGE = math.log(0.1), math.log(2.5)
_RANGES = np.array([_INERTIA_RANGE, (0, 1), _LOG_RHO_RANGE])
_LONGEST_STEP = 16.0  # Longer steps change the labels, although they may still descend.
# The fitted rule leaves a nearly clean input alone, specks and all. With less inertia than a
# quarter, a lone vertex is outvoted three to one, so no stopping rule ends the run before it gives
# way.
_SPECK_INERTIA = 0.2


class Decoded(NamedTuple):
    """What a vector of parameters means for one input."""

    rings: Rings
    own_share: float  # The start is softmax(−((1 − own_share) Ω + own_share I) D / ρ).
    rho: float


def decode(parameters: Array, description: Description) -> Decoded:
    """Give parameters their units.

    The vector holds for each ring the logarithms of its weight, of its base weight, and of the two
    factors on the guide's squared differences. Its last three entries are the logits of where the
    inertia, the own share and log ρ lie in their ranges.
    """
    count = _RINGS_IN_VOLUMES if description.statistics.volume else len(RADII)
    weights, base, smooth, sharp = np.exp(parameters[:-3].reshape(-1, 4)[:count].T)
    inertia, own_share, log_rho = (
        _RANGES[:, 0] + np.ptp(_RANGES, axis=1) * expit(parameters[-3:])
    ).tolist()
    if description.specked:
        inertia = min(inertia, _SPECK_INERTIA)
    rings = Rings(
        RADII[:count],
        weights,
        base,
        description.smooth_difference / np.sqrt(smooth),
        description.sharp_difference / np.sqrt(sharp),
        BLUR,
        inertia,
    )
    return Decoded(rings, own_share, description.gap * math.exp(log_rho))


def range_slopes(parameters: Array) -> Array:
    """Return the derivatives of the inertia, the own share and log ρ by their logits."""
    return np.ptp(_RANGES, axis=1) * expit(parameters[-3:]) * expit(-parameters[-3:])


def safe_step(inertia: float, compatibility: Array | None = None) -> float:
    """Return a step that lowers J for any Ω with eigenvalues from 2 inertia − 1 to 1.

    J falls for steps up to 4 / |λ|, where λ is the least eigenvalue of S ↦ ΩSC on tangent vectors.
    """
    least, largest = 1.0, 1.0
    if compatibility is not None and len(compatibility) > 1:
        tangents = null_space(np.ones((1, len(compatibility))))
        least, largest = np.linalg.eigvalsh(tangents.T @ compatibility @ tangents)[[0, -1]]
    size = max(-least, largest) or 1.0
    return float(4 / max((1 - 2 * inertia) * largest, -least, size * 4 / _LONGEST_STEP))


@cache
def default_rule() -> Rule:
    """Return the rule in `defaults.json`, which ``make defaults`` writes."""
    return Rule.from_json(
        json.loads(files(__package__).joinpath("defaults.json").read_text("utf-8"))["rule"],
        Statistics._fields,
    )
