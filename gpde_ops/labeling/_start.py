"""The third stage: from costs to the first iterate, on the whole grid or on any part of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._checks import Array
from ..geometry import Simplex
from ..kernels import Grid
from ..kernels.internal import Boundary, Recipe, channels_first, gather
from ..models.internal import Agreement, Omega
from ._costs import CostRule
from ._evidence import Evidence
from ._options import Init
from ._settings import Settings
from ._unknown import fill_unknown

_GRAIN = 2.0**-12  # Far above the rounding of float32, and far below what changes a label.
_FAR = 1e20  # V is clipped at minus this: the probability is 0, yet sums of V cannot overflow.


@dataclass(frozen=True, eq=False)
class Start:
    """How values become the function h = −J and the first *tangent* V, where S = softmax(V).

    It holds no field, so that it is cheap to send to the workers of a chunked run.
    """

    rule: CostRule
    costs_mask_guide: bool  # Whether weights from a guide leave out vertices with masked costs.
    norm: float
    compatibility: Array | None
    boundary: Boundary
    rho: float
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
    ) -> tuple[Agreement, Array]:
        """Return h and V for the values, seeds and guide on a grid."""
        costs = self.rule.relative_costs(
            gather(values, grid), None if seeds is None else gather(seeds, grid)
        )
        if isinstance(omega, Recipe):
            assert guide is not None
            omega = self._guided(omega, grid, guide, costs)
        if self.rule.classes is not None:
            fill_unknown(costs, omega)
        agreement = self.agreement(omega)
        tangent = self._first_tangent(costs, agreement)
        if self.boundary is not None:
            agreement.impose(self.boundary, Simplex().point(tangent))
        return agreement, tangent

    def agreement(self, omega: Omega) -> Agreement:
        """Return h for an Ω, with no label forbidden and no boundary values."""
        return Agreement(omega, self.dtype, self.norm, self.compatibility)

    def _guided(self, recipe: Recipe, grid: Grid, guide: Array, costs: Array) -> Omega:
        """Build the weights, and mask the costs where the guide is NaN."""
        masked = np.isinf(costs[:, 0]) & self.costs_mask_guide
        masked[masked] = np.isinf(costs[masked]).all(axis=1)
        channels = channels_first(guide, ~masked.reshape(grid.shape))
        costs[np.isnan(channels[0]).ravel()] = np.inf
        return recipe.kernel(grid, channels)

    def _first_tangent(self, costs: Array, agreement: Agreement) -> Array:
        """Return −D/ρ or −ΩD/ρ, reusing the memory of the costs D, and note what is forbidden."""
        forbidden = np.isinf(costs)
        agreement.forbidden = forbidden if forbidden.any() else None
        with np.errstate(over="ignore"):
            tangent = np.divide(costs, -self.rho * (_GRAIN if self.rounded else 1), out=costs)
        np.maximum(tangent, -_FAR, out=tangent)
        if self.rounded:
            np.rint(tangent, out=tangent)
            tangent *= _GRAIN
        tangent = tangent.astype(self.dtype, copy=False)
        if self.init == "averaged":
            if agreement.forbidden is not None:
                # To its neighbours, a forbidden label looks worse by ρ than the worst allowed one.
                # A masked vertex is neutral.
                worst = tangent.min(axis=1, keepdims=True, where=~forbidden, initial=1) - 1
                np.copyto(tangent, worst, where=forbidden)
            tangent = agreement.average_exactly(tangent)
        if agreement.forbidden is not None:
            tangent[forbidden] = -np.inf
        return tangent


def make_start(evidence: Evidence, settings: Settings) -> Start:
    """Collect what the start depends on."""
    return Start(
        rule=replace(evidence.rule, prototypes=None),
        costs_mask_guide=evidence.kernel is None,
        norm=settings.norm,
        compatibility=evidence.compatibility,
        boundary=settings.options.boundary,
        rho=settings.rho,
        init=settings.options.init,
        rounded=settings.automatic,
        dtype=settings.dtype,
    )
