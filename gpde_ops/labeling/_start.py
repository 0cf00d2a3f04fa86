"""The third stage: from costs to the first iterate, on the whole grid or on any part of it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._helpers.checks import Array
from ..fields import Grid
from ..fields.internal import Layout, gather
from ..geometry import Simplex
from ..kernels import Kernel
from ..kernels.internal import Boundary, Recipe, channels_first
from ..models.internal import Agreement, Omega
from ..operators import Averaging
from ._costs import CostRule
from ._diffusion import diffuse
from ._evidence import Evidence
from ._unknown import as_costs, fill_unknown
from .settings import Init, Settings

_GRAIN = 2.0**-12  # Far above the rounding of float32, and far below what changes a label.
_CEILING = 100  # In gaps. A larger cost is a hard constraint, which far rings must not spread.
_FAR = 1e20  # V is clipped at minus this: the probability is 0, yet sums of V cannot overflow.


@dataclass(frozen=True, eq=False)
class Start:
    """How values become the function h = −J and the first *tangent* V, where S = softmax(V).

    It holds no field, so that it is cheap to send to the workers of a chunked run.
    """

    rule: CostRule
    costs_mask_guide: bool  # Whether weights from a guide leave out vertices with masked costs.
    has_rings: bool  # Whether Ω is the automatic kernel with several scales.
    ceiling: float  # Neighbours see no cost above this.
    norm: float  # A bound on the row sums of Ω on the whole grid, or 0 if Ω is a bare operator.
    scale: float  # About the largest eigenvalue of Ω.
    compatibility: Array | None
    boundary: tuple[Boundary, Layout] | None  # With the layout that its values are matched to.
    bias: Array | None  # Added to the costs of each label.
    rho: float
    own_share: float  # Of a vertex's own costs, beside their average over its neighbours.
    diffusion_time: float  # For which the costs diffuse along Ω, in hops.
    init: Init
    rounded: bool  # Whether D/ρ is rounded to `_GRAIN`, so that a change of units breaks no tie.
    dtype: np.dtype[Any]

    def on(
        self,
        grid: Grid,
        omega: Omega | Recipe,
        values: Array,
        seeds: Array | None,
        guide: Array | None,
        distances: Array | None = None,
    ) -> tuple[Agreement, Array]:
        """Return h and V for the values, seeds and guide on a grid.

        On a part of the grid, `distances` to each class stand in for the known labels beyond it.
        """
        costs, omega = self.costs_and_omega(grid, omega, values, seeds, guide)
        if distances is not None:
            blank = costs.max(axis=1) == 0
            costs[blank] = as_costs(1 / gather(distances, grid)[blank])
        elif self.rule.classes is not None:
            fill_unknown(costs, omega, short_hops=self.has_rings)
        if self.bias is not None:
            costs += self.bias.astype(costs.dtype)
        agreement = self.agreement(omega)
        tangent = self._first_tangent(costs, agreement)
        if self.boundary is not None:
            agreement = agreement.with_boundary(*self.boundary, Simplex().point(tangent))
        return agreement, tangent

    def costs_and_omega(
        self,
        grid: Grid,
        omega: Omega | Recipe,
        values: Array,
        seeds: Array | None,
        guide: Array | None,
    ) -> tuple[Array, Omega]:
        """Return the costs, which are all 0 at an unknown vertex, and the weights."""
        costs = self.rule.relative_costs(
            gather(values, grid), None if seeds is None else gather(seeds, grid)
        )
        if isinstance(omega, Recipe):
            assert guide is not None
            omega = self._guided(omega, grid, guide, costs)
        return costs, omega

    def agreement(self, omega: Omega) -> Agreement:
        """Return h for an Ω, with no label forbidden and no boundary values."""
        return Agreement(omega, self.dtype, self.norm or None, self.compatibility, self.scale)

    def _guided(self, recipe: Recipe, grid: Grid, guide: Array, costs: Array) -> Omega:
        """Build the weights, and mask the costs where the guide is NaN."""
        masked = np.isinf(costs[:, 0]) & self.costs_mask_guide
        masked[masked] = np.isinf(costs[masked]).all(axis=1)
        channels = channels_first(guide, ~masked.reshape(grid.shape))
        costs[np.isnan(channels[0]).ravel()] = np.inf
        return recipe.kernel(grid, channels)

    def _first_tangent(self, costs: Array, agreement: Agreement) -> Array:
        """Return −D/ρ or its average, reusing the memory of D, and note what is forbidden."""
        forbidden = np.isinf(costs)
        agreement.forbidden = forbidden if forbidden.any() else None
        # Ω D/ρ is formed as (Ω/scale) (scale D/ρ), so that no step here depends on the scale.
        rho = self.rho / self.scale if self.init == "averaged" else self.rho
        with np.errstate(over="ignore"):
            tangent = np.divide(costs, -rho * (_GRAIN if self.rounded else 1), out=costs)
        np.maximum(tangent, -_FAR, out=tangent)
        if self.rounded:
            np.rint(tangent, out=tangent)
            tangent *= _GRAIN
        tangent = tangent.astype(self.dtype, copy=False)
        if agreement.forbidden is not None:
            replace_forbidden(tangent, forbidden)
        if self.diffusion_time:
            tangent = diffuse(tangent.clip(min=-self.ceiling / rho), agreement, self.diffusion_time)
        if self.init == "averaged":
            own, lowest = tangent, -self.ceiling / rho
            highest = 0 if self.bias is None else -self.bias.min() / rho
            capped = own.clip(min=lowest) if own.min() < lowest else own
            tangent = agreement.average_exactly(capped, max(-lowest, highest))
            del capped
            if self.own_share:
                tangent *= 1 - self.own_share
                tangent += np.multiply(own, self.own_share, out=own)
        if agreement.forbidden is not None:
            tangent[forbidden] = -np.inf
        return tangent


def replace_forbidden(scores: Array, forbidden: Array) -> None:
    """Make −D/ρ finite, in place, so that it can be averaged.

    To its neighbours, a forbidden label looks worse by ρ than the worst allowed one. A masked
    vertex is neutral.
    """
    worst = scores.min(axis=1, keepdims=True, where=~forbidden, initial=np.inf) - 1
    np.copyto(scores, np.where(np.isinf(worst), 0, worst), where=forbidden)


def make_start(evidence: Evidence, settings: Settings) -> Start:
    """Collect what the start depends on."""
    omega, defaults, norm = settings.omega, settings.defaults, 0.0
    if isinstance(omega, Kernel | Recipe):
        norm = omega.row_bound if isinstance(omega, Recipe) else Averaging(omega).row_bound()
    return Start(
        rule=replace(evidence.rule, prototypes=None),
        costs_mask_guide=evidence.kernel is None,
        norm=norm,
        scale=defaults.scale,
        compatibility=settings.compatibility,
        boundary=None
        if settings.options.boundary is None
        else (settings.options.boundary, evidence.layout),
        bias=settings.bias,
        rho=settings.rho,
        own_share=settings.own_share,
        diffusion_time=settings.diffusion_time,
        has_rings=settings.has_rings,
        ceiling=_CEILING * defaults.gap
        if settings.has_rings or settings.diffusion_time
        else math.inf,
        init=settings.options.init,
        rounded=(evidence.kernel is None or settings.options.rho is None)
        and settings.options.strength > 0,
        dtype=settings.dtype,
    )
