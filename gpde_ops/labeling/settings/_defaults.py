"""The settings that suit one input, before the user's arguments change them."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ...fields.internal import gather
from ...kernels.internal import Rings, StencilKernel
from ...models.internal import Agreement
from .._checkpoint import Folder, read_manifest
from .._evidence import Evidence
from .._survey import Survey
from ._network import default_network
from ._options import Options
from ._parameters import decode, widened
from ._statistics import Statistics, measure
from ._version1 import choose_window

# A ring with a smaller share of the weight is left out. That adds 0.2 % to the errors.
_NEGLIGIBLE = 0.03
# A single Gaussian window serves scribbles, and a reach of the user's own. The network is trained
# on neither. These values were the best of a few, on generated scenes.
SCRIBBLE_REACH, _WINDOW_BLUR = 0.7, 0.6
_WINDOW_CONTRAST, _SCRIBBLE_CONTRAST = 1.2, 0.5  # In differences between nearby cells.
_WINDOW_RHO = 0.4  # In gaps. It serves a user's kernel too.
_WINDOW_STEP = 10.0  # J falls up to 4 / |λ_min|, and a Gaussian's λ_min is seldom below −0.4.
# On a graph, ρ grows by exp(_DEPTH_GAIN / (1 − μ) − _DEPTH_START), up to _DEEPEST. The three were
# set on the Cora citations and on nearest-neighbour graphs.
_DEPTH_GAIN, _DEPTH_START, _DEEPEST = 0.25, 0.75, 60
_HOPS = 7  # After which the rate μ has settled.
# By these shares, the scale of a normalised Ω may miss 1: as a stencil's row sum in float32, and
# as the estimate for any other Ω.
_STENCIL_ERROR, _ESTIMATE_ERROR = 1e-5, 0.02


class Defaults(NamedTuple):
    """What is chosen from the input alone. A checkpoint stores it, under these names."""

    gap: float  # The typical difference between a vertex's two lowest costs.
    window: dict[str, float]  # Arguments of `gaussian_kernel`, if the user gives no kernel.
    window_rho: float  # For that window, or for the user's kernel.
    rings: Rings | None = None  # None for scribbles, and for a user's kernel.
    rho: float = 0.0  # For the rings.
    own_share: float = 0.0  # With rings, the start averages by (1 − own_share) Ω + own_share I.
    window_step: float = _WINDOW_STEP
    scale: float = 1.0  # About the largest eigenvalue of Ω.

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"rings": self.rings and rings_as_json(self.rings)}


def rings_as_json(rings: Rings) -> dict[str, Any]:
    """Return the keyword arguments of `multiscale_kernel`, as plain numbers."""
    return {name: np.asarray(value).tolist() for name, value in rings._asdict().items()}


def find_defaults(evidence: Evidence, options: Options, checkpoint: Folder | None) -> Defaults:
    """Choose them, or recall what was chosen when a checkpoint's run began."""
    manifest = None if checkpoint is None else read_manifest(checkpoint)
    begun = manifest if manifest and manifest["state"] is not None else {}
    if stored := begun.get("choice"):
        rings = stored["rings"]
        lists = {k: np.array(v) for k, v in (rings or {}).items() if isinstance(v, list)}
        return Defaults(**stored)._replace(rings=rings and Rings(**rings | lists))
    if evidence.kernel is not None:
        return kernel_defaults(evidence, options, two_digits=begun.get("format") in (1, 2))
    if begun.get("format") == 1:
        survey = Survey(evidence)
        window, rho_in_gaps = choose_window(survey, evidence.grid, options.shaping)
        return Defaults(survey.gap, window, rho_in_gaps * survey.gap)
    return grid_defaults(measure(evidence), evidence.guide is not None, options)


def grid_defaults(statistics: Statistics, guided: bool, options: Options) -> Defaults:
    """Return the rings that the default network or a labeler's gives, and a window beside them."""
    window = {"reach": SCRIBBLE_REACH}
    if guided:
        difference = math.sqrt(statistics.smooth_difference * statistics.sharp_difference)
        factor = _SCRIBBLE_CONTRAST if statistics.blank else _WINDOW_CONTRAST
        window |= {"contrast": factor * difference, "blur": _WINDOW_BLUR}
    defaults = Defaults(statistics.gap, window, _WINDOW_RHO * statistics.gap)
    if statistics.blank:
        return defaults
    tuning = options.tuning
    network = (tuning and tuning.network) or default_network()
    parameters = network.parameters(statistics, options.total_strength)
    parameters += widened(tuning.shift, 0) if tuning else 0
    rings, own_share, rho = decode(parameters, statistics)
    flat = rings.weights + rings.base_weights
    used = flat > _NEGLIGIBLE * flat.sum()
    rings = rings._replace(weights=used * rings.weights, base_weights=used * rings.base_weights)
    return defaults._replace(rings=rings, rho=rho, own_share=own_share)


def kernel_defaults(evidence: Evidence, options: Options, two_digits: bool = False) -> Defaults:
    """Return ρ and a step for a user's kernel, both in proportion to its scale.

    Checkpoints up to format 2 were begun with the scale rounded to `two_digits`.
    """
    assert evidence.kernel is not None
    agreement = Agreement(evidence.kernel)
    scale = agreement.spectral_radius() or 1.0
    rounded = float(f"{scale:.2g}") if two_digits else 10.0 ** round(math.log10(scale))
    error = _STENCIL_ERROR if isinstance(evidence.kernel, StencilKernel) else _ESTIMATE_ERROR
    if two_digits or math.isclose(scale, rounded, rel_tol=error):
        scale = rounded
    # J falls for every step up to 4 / ‖Ω‖.
    rho, step, gap = _WINDOW_RHO * (scale if options.init == "averaged" else 1), 4 / scale, 1.0
    if options.rho is None or options.tuning or options.strength != 1:
        survey = Survey(evidence)
        gap = survey.gap
        if evidence.grid.dims == ("vertex",) and options.rho is None and not survey.blank:
            rho, step = rho * _diffusion_depth(evidence, agreement, scale), step / 2
    return Defaults(gap, {}, rho * gap, window_step=step, scale=scale)


def _diffusion_depth(evidence: Evidence, agreement: Agreement, scale: float) -> float:
    """Return by how much to raise ρ on a graph, where a window is one hop.

    From a softer start the flow diffuses for longer before it decides. That helps as long as
    diffusion keeps the labels' pattern, at a rate μ a hop, and does not drown it in the majority.
    """
    costs = evidence.rule.relative_costs(gather(evidence.values.values, evidence.grid))
    votes = np.column_stack([costs == 0, np.isfinite(costs).any(axis=1)]).astype(float)
    sizes = []
    for _ in range(_HOPS):
        votes = agreement.average(votes) / scale
        level = votes[:, -1:] / (np.linalg.norm(votes[:, -1]) or 1)
        sizes.append(np.linalg.norm(votes - level @ (level.T @ votes)))
    rate = sizes[-1] / sizes[-2] if sizes[-2] > 1e-9 else 0
    return round(min(math.exp(_DEPTH_GAIN / max(1 - rate, 0.01) - _DEPTH_START), _DEEPEST), 1)
