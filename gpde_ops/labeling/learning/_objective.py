"""The errors that a tuning makes on a crop, and a gradient that lowers them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._compiled.links import Links
from ..._helpers.checks import Array
from ...fields.internal import gather
from ...kernels import Kernel
from ...kernels.internal import RingWeights, channels_first, ring_recipe
from ...models.internal import Adjoints, UnrolledFlow
from .._solve import solve_in_memory
from .._start import make_start, replace_forbidden
from ..settings import (
    PARAMETERS,
    SHARE_PER_SHIFT,
    Defaults,
    Options,
    Settings,
    Statistics,
    Tuning,
    decode,
    grid_defaults,
    kernel_tuning,
    range_slopes,
    safe_step,
    settle,
    weakened,
)
from ._examples import Crop

_HOPS_PER_STEP = 4  # A user's kernel may be one hop wide, and is unrolled this many times as long.
_FEWEST_CLOSE_CALLS = 20  # Vertices that the gradient rests on, at least.
# The reward for deciding quickly. Of 0, 0.02 and 0.1, this did best on cases left out of the fit.
_HASTE = 0.02
_HOPELESS = -1e4  # In place of the V of a forbidden label.


class Slope(NamedTuple):
    """The errors after the unrolled steps, and the derivatives of their smoothed count."""

    errors: int
    parameters: Array
    bias: Array
    compatibility: Array


class Sample:
    """A crop, with what the settings take from the whole example.

    That is its `Statistics` for the automatic kernel, and its `Defaults` for a user's.
    """

    def __init__(self, crop: Crop, whole: Statistics | Defaults) -> None:
        self.evidence, self.truth, self.whole = crop.evidence, crop.truth, whole

    @cached_property
    def _arrays(self) -> tuple[Array, Array]:
        """The costs in gaps, and the guide. Each is masked where the other is."""
        evidence, grid = self.evidence, self.evidence.grid
        costs = evidence.rule.relative_costs(gather(evidence.values.values, grid)) / self.whole.gap
        if evidence.kernel is not None:
            return costs.astype(np.float32), np.empty(0)
        guide = (
            np.zeros((*grid.shape, 1), np.float32)
            if evidence.guide is None
            else evidence.guide.values
        )
        channels = channels_first(guide, np.reshape(np.isfinite(costs).any(axis=1), grid.shape))
        costs[np.isnan(channels[0]).ravel()] = np.inf
        return costs.astype(np.float32), channels

    @cached_property
    def known(self) -> Array:
        """Where a vertex has a truth, and is not masked."""
        return (self.truth >= 0) & np.isfinite(self._arrays[0]).any(axis=1)

    def wrong(self, tuning: Tuning) -> Array:
        """Return where a whole run, as `label` does it, misses the truth."""
        evidence, settings = self.evidence, self._settings(tuning.matched_to(self.evidence))
        outcome = solve_in_memory(evidence, settings, make_start(evidence, settings))
        return gather(outcome.assignment.values, evidence.grid).argmax(axis=1) != self.truth

    def _settings(self, tuning: Tuning) -> Settings:
        defaults, options = self.whole, Options(tuning=tuning)
        if isinstance(defaults, Statistics):
            defaults = grid_defaults(defaults, self.evidence.guide is not None, options)
        return settle(self.evidence, options, defaults)

    def slope(self, tuning: Tuning, scored: Array, steps: int) -> Slope:
        """Differentiate the errors at the `scored` vertices after some steps of the flow."""
        if isinstance(self.whole, Statistics):
            return self._ring_slope(self.whole, tuning, scored, steps)
        settings, scale = self._settings(tuning), self.whole.scale
        assert isinstance(settings.omega, Kernel)
        links = settings.omega.links("weight", closure=False, dtype=np.float32).divided(scale)
        rho, step, steps = (
            settings.rho / scale,
            settings.default_step * scale,
            _HOPS_PER_STEP * steps,
        )
        by, by_log_rho, slope = self._unroll(
            links, tuning, scored, rho, settings.own_share, step, steps
        )
        # Ω changes with the inertia as (I − Ω) / (1 − inertia). A matrix lists a pair twice.
        listings = 2 if links.starts.size else 1
        along_omega = np.sum(by.weights * links.values * links.factors[:, None]) / listings
        along_omega += np.sum(by.diagonal * links.diagonal)
        by_inertia = (by.diagonal.sum() - along_omega) / (1 - kernel_tuning(tuning.shift)[0])
        slope.parameters[-3:-1] = SHARE_PER_SHIFT * by_inertia, SHARE_PER_SHIFT * by.own_share
        slope.parameters[-1] = by_log_rho
        return slope

    def _ring_slope(
        self, statistics: Statistics, tuning: Tuning, scored: Array, steps: int
    ) -> Slope:
        assert tuning.network is not None
        parameters = tuning.network.parameters(statistics, tuning.strength) + tuning.shift
        (rings, own_share, rho), grid = decode(parameters, statistics), self.evidence.grid
        inertia, own_share, rho = weakened(rings.inertia, own_share, rho, tuning.strength)
        rings = rings._replace(inertia=inertia)
        recipe = ring_recipe(grid, rings)
        weights = RingWeights(recipe, grid, self._arrays[1])
        links = weights.kernel.links("weight", closure=False, dtype=np.float32)
        step, longer = (
            safe_step(rings.inertia + nudge, tuning.compatibility) for nudge in (0, 1e-6)
        )
        by, by_log_rho, slope = self._unroll(links, tuning, scored, rho, own_share, step, steps)
        by_table, by_inertia = weights.pull_back(by.weights, by.diagonal)
        by_inertia += by.step * (longer - step) / 1e-6
        np.add.at(slope.parameters[:-3].reshape(-1, 4), recipe.owners, by_table)
        slope.parameters[-3:] = range_slopes(parameters) * [by_inertia, by.own_share, by_log_rho]
        return slope

    def _unroll(
        self,
        links: Links,
        tuning: Tuning,
        scored: Array,
        rho: float,
        own_share: float,
        step: float,
        steps: int,
    ) -> tuple[Adjoints, float, Slope]:
        """Return the flow's adjoints, the derivative by log ρ, and all of a slope but Ω's part."""
        costs, per_gap = self._arrays[0], np.float32(-self.whole.gap / rho)
        scores = (
            costs if tuning.bias is None else costs + tuning.bias.astype(np.float32)
        ) * per_gap
        forbidden = np.isinf(scores)
        if restricted := forbidden.any():
            replace_forbidden(scores, forbidden)
        table = None if tuning.compatibility is None else tuning.compatibility.astype(np.float32)
        flow = UnrolledFlow(
            links, scores, own_share, step, steps, table, forbidden if restricted else None
        )
        errors, by_tangent = error_slope(flow.tangent, self.truth, np.flatnonzero(scored))
        by = flow.pull_back(by_tangent)
        by_bias = per_gap * by.scores.sum(axis=0, dtype=float)
        slope = Slope(
            errors, np.zeros(PARAMETERS), by_bias, (by.compatibility + by.compatibility.T) / 2
        )
        return by, -float(np.einsum("xj,xj->", by.scores, scores)), slope


def error_slope(tangent: Array, truth: Array, scored: Array) -> tuple[int, Array]:
    """Return the number of errors, and the derivative by V of a smoothed count of them.

    A vertex's *margin* is the V of its true label less that of the best other one. The count is
    Σ sigmoid(−2 margin / width), where half as many vertices as are wrong lie within the width.
    The plain expected error, Σ 1 − S(x, truth), would mainly reward deciding early, right or wrong.
    """
    scored = scored[truth[scored] < tangent.shape[1]]  # No setting can win the others.
    out, rows, truth = np.zeros_like(tangent), np.arange(len(scored)), truth[scored]
    if not len(scored) or tangent.shape[1] < 2:
        return 0, out
    others = np.maximum(tangent[scored], _HOPELESS)
    own, others[rows, truth] = others[rows, truth], -np.inf
    rival = others.argmax(axis=1)
    margin = (own - others[rows, rival]).astype(float)
    errors = int(np.count_nonzero(margin <= 0))
    close = min(max(errors // 2, _FEWEST_CLOSE_CALLS), len(scored) - 1)
    width = max(np.partition(np.abs(margin), close)[close], 1e-3)
    bell = expit(2 * margin / width) * expit(-2 * margin / width)
    # Stretching all margins alike changes no label, so it earns no reward. Shrinking them does
    # where most close calls are wrong, since that is the way to turning them.
    stretch = (1 - _HASTE) * margin * max(bell @ margin, 0) / (bell @ margin**2 + 1e-9)
    slope = -2 / width * bell * (1 - stretch)
    out[scored, truth], out[scored, rival] = slope, -slope
    return errors, out
