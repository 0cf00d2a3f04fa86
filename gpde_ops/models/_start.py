"""From costs to the first iterate, on the engine that suits the problem."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..geometry import Simplex
from ..kernels import Grid
from ..kernels._guided import Recipe, guide_planes
from ..kernels._stencil import StencilKernel
from ..solvers import DCProblem
from ..solvers._iterate import Iterate, State
from ._drive import Drive
from ._engine import FastState
from ._task import Engine, Init

_GRAIN = 2.0**-12
_FAR = 1e20  # A tangent from here on is as good as forbidden, and still safe to sum.


def guided(
    recipe: Recipe, grid: Grid, guide: Array, excess: Array, mutual: bool = True
) -> StencilKernel:
    """Weigh the guide, and mask the costs where it is NaN. If `mutual`, also the other way."""
    masked = np.isinf(excess[:, 0]) & mutual
    masked[masked] = np.isinf(excess[masked]).all(axis=1)
    planes = guide_planes(guide, ~masked.reshape(grid.shape))
    excess[np.isnan(planes[0]).ravel()] = np.inf
    return recipe.kernel(grid, planes)


class Start(NamedTuple):
    """How costs become the first V."""

    rho: float
    init: Init
    rounded: bool  # Whether D/ρ keeps just 12 binary places, so that units break no tie.
    dtype: Any


def first_tangent(excess: Array, drive: Drive, start: Start) -> Array:
    """Return −D/ρ or −ΩD/ρ, reusing the memory of the costs D, and note what is forbidden."""
    forbidden = np.isinf(excess)
    drive.forbidden = forbidden if forbidden.any() else None
    with np.errstate(over="ignore"):
        tangent = np.divide(excess, -start.rho * (_GRAIN if start.rounded else 1), out=excess)
    np.maximum(tangent, -_FAR, out=tangent)
    if start.rounded:
        np.rint(tangent, out=tangent)
        tangent *= _GRAIN
    tangent = tangent.astype(start.dtype, copy=False)
    if start.init == "averaged":
        if drive.forbidden is not None:
            # To its neighbours, a forbidden label looks worse by ρ than the worst allowed one.
            # A masked vertex is neutral.
            worst = tangent.min(axis=1, keepdims=True, where=~forbidden, initial=1) - 1
            np.copyto(tangent, worst, where=forbidden)
        tangent = drive.average_exactly(tangent)
    if drive.forbidden is not None:
        tangent[forbidden] = -np.inf
    return tangent


def first_state(drive: Drive, tangent: Array, floor: float, engine: Engine) -> State:
    """Choose the fast engine where Ω is a kernel's and there is no floor."""
    fits = drive.kernel is not None and not floor and drive.compatibility is None
    if engine == "numba" and not fits:
        raise ValueError(
            "engine='numba' needs a Kernel, and no floor, Neumann boundary or compatibility; use "
            "engine='auto'."
        )
    if fits and engine != "numpy":
        return FastState(drive, tangent)
    return Iterate(DCProblem(manifold=Simplex(floor), h=drive), tangent)
