"""The automatic kernel on a grid, and how the user's arguments change it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..kernels import Grid
from ..kernels.internal import Rings, ring_offsets
from ._evidence import Evidence
from ._rule import decode, default_rule
from ._statistics import Description

# A single Gaussian window serves scribbles, and a reach of the user's own. The rule is fitted to
# neither. These values were the best of a few, on generated scenes.
_SCRIBBLE_REACH = 0.7
_WINDOW_BLUR = 0.6
_WINDOW_CONTRAST, _SCRIBBLE_CONTRAST = 1.2, 0.5  # In differences between nearby cells.
_WINDOW_RHO = 0.4  # In gaps.
_WINDOW_INERTIA = 0.15  # Over the reach, since a narrow window has the most negative eigenvalue.
# A ring with a smaller share of the weight is left out. That adds 0.2 % to the errors.
_NEGLIGIBLE = 0.03
_SAME = 0.005  # A setting this close to the automatic one is that one, printed with three digits.


class Choice(NamedTuple):
    """What is chosen from the input, before the user's arguments. A checkpoint stores it."""

    gap: float
    window: dict[str, float]  # Arguments of `gaussian_kernel`.
    window_rho: float
    rings: Rings | None = None  # None for scribbles.
    rho: float = 0.0
    own_share: float = 0.0

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"rings": self.rings and rings_as_json(self.rings)}

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Choice:
        rings = entries["rings"]
        lists = {k: np.array(v) for k, v in (rings or {}).items() if isinstance(v, list)}
        return cls(**entries)._replace(rings=rings and Rings(**rings | lists))


def rings_as_json(rings: Rings) -> dict[str, Any]:
    """Return the keyword arguments of `multiscale_kernel`, as plain numbers."""
    return {name: np.asarray(value).tolist() for name, value in rings._asdict().items()}


def choose(evidence: Evidence, description: Description) -> Choice:
    """Apply the default rule, or a labeler's, to the description of the input."""
    tuning, gap = evidence.tuning, description.gap
    window = {"reach": _SCRIBBLE_REACH}
    if evidence.guide is not None:
        difference = math.sqrt(description.smooth_difference * description.sharp_difference)
        factor = _SCRIBBLE_CONTRAST if description.blank else _WINDOW_CONTRAST
        window |= {"contrast": factor * difference, "blur": _WINDOW_BLUR}
    choice = Choice(gap, window, _WINDOW_RHO * gap)
    if description.blank:
        return choice
    rule = tuning.rule if tuning and tuning.rule else default_rule()
    parameters = rule.parameters(description.statistics) + (tuning.shift if tuning else 0)
    rings, own_share, rho = decode(parameters, description)
    used = rings.weights + rings.base_weights > _NEGLIGIBLE * np.sum(
        rings.weights + rings.base_weights
    )
    rings = rings._replace(weights=used * rings.weights, base_weights=used * rings.base_weights)
    return choice._replace(rings=rings, rho=rho, own_share=own_share)


def window_arguments(choice: Choice, given: dict[str, float]) -> dict[str, float]:
    """Return the arguments of `gaussian_kernel`, with the user's in place of the chosen ones."""
    inertia = round(_WINDOW_INERTIA / max(given.get("reach", 0), _SCRIBBLE_REACH), 2)
    return {"inertia": inertia} | choice.window | given


def adjusted_rings(
    choice: Choice, evidence: Evidence, given: dict[str, float]
) -> tuple[Rings, dict[str, float]] | None:
    """Return the rings with the user's arguments, and their summary. None asks for a window."""
    if (rings := choice.rings) is None:
        return None
    summary = {"reach": _reach(rings, evidence.grid), "inertia": rings.inertia}
    if evidence.guide is not None:
        summary |= {"contrast": _contrast(rings), "blur": rings.blur}
    changed = {
        k: v for k, v in given.items() if not math.isclose(v, summary.get(k, 0), rel_tol=_SAME)
    }
    if "reach" in changed:
        return None
    factor = changed["contrast"] / summary["contrast"] if "contrast" in changed else 1
    rings = rings._replace(
        contrast=factor * rings.contrast,
        sharp_contrast=factor * rings.sharp_contrast,
        blur=changed.get("blur", rings.blur),
        inertia=changed.get("inertia", rings.inertia),
    )
    return rings, summary | given


def _reach(rings: Rings, grid: Grid) -> float:
    """Return the deviation of the weights along one axis, where the guide is constant."""
    flat: Array = rings.weights + rings.base_weights
    offsets, owners = ring_offsets(grid, rings.radii, flat > 0)
    squares = np.sum((offsets * grid.relative_spacing()) ** 2, axis=1)
    variance = 2 * flat[owners] @ squares / (1 + 2 * flat[owners].sum())
    return math.sqrt(variance / max(sum(n > 1 for n in grid.shape), 1)) or _SCRIBBLE_REACH


def _contrast(rings: Rings) -> float:
    """Return the step in the guide that divides a weight by e, as a mean over the rings."""
    steps = 1 / np.hypot(1 / rings.contrast, 1 / rings.sharp_contrast)
    return math.exp(np.average(np.log(steps), weights=rings.weights))
