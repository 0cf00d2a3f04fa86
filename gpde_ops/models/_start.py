"""From costs to the first iterate, on the engine that suits the problem."""

from __future__ import annotations

from typing import Literal

import numpy as np

from .._checks import Array
from ..geometry import Simplex
from ..solvers import DCProblem
from ..solvers._iterate import Iterate, State
from ._drive import Drive
from ._engine import FastState

Engine = Literal["auto", "numpy", "numba"]
Init = Literal["averaged", "likelihood"]


def first_tangent(excess: Array, drive: Drive, rho: float, init: Init) -> Array:
    """Return −D/ρ or −ΩD/ρ, reusing the memory of the costs D, and note what is forbidden."""
    forbidden = np.isinf(excess)
    drive.forbidden = forbidden if forbidden.any() else None
    if init == "averaged":
        if drive.forbidden is not None:
            # To its neighbours, a forbidden label looks as bad as the worst finite one, and by a
            # margin of ρ worse. A masked vertex is neutral.
            np.copyto(
                excess,
                excess.max(axis=1, keepdims=True, where=~forbidden, initial=0) + rho,
                where=forbidden,
            )
            excess[forbidden.all(axis=1)] = 0
        excess = drive.average(excess)
    with np.errstate(over="ignore"):
        excess /= -rho
    np.maximum(excess, np.finfo(excess.dtype).min, out=excess)  # Only forbidden labels are -inf.
    if drive.forbidden is not None:
        excess[forbidden] = -np.inf
    return excess


def first_state(drive: Drive, tangent: Array, floor: float, engine: Engine) -> State:
    """Choose the fast engine where Ω is a kernel's and there is no floor."""
    fits = drive.kernel is not None and drive.kernel._nonnegative and not floor
    fits = fits and drive.compatibility is None
    if engine == "numba" and not fits:
        raise ValueError(
            "engine='numba' needs a Kernel with no negative weight, and no floor, Neumann "
            "boundary or "
            "compatibility; use engine='auto'."
        )
    if fits and engine != "numpy":
        return FastState(drive, tangent)
    return Iterate(DCProblem(manifold=Simplex(floor), h=drive), tangent)
