"""The arguments of `label` that say how to label, as opposed to what."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

from ..._helpers.checks import one_of, positive
from ...kernels.internal import Boundary
from ...solvers import GeometricDC, StoppingRule
from ...solvers.internal import Callback, Solver
from ._strength import STRONGEST
from ._tuning import Tuning

Engine = Literal["auto", "numpy", "numba"]
Init = Literal["averaged", "likelihood"]


@dataclass(frozen=True, eq=False)
class Options:
    """Checked arguments of `label`, with None where the choice is left to it."""

    # Those of reach, contrast, blur and inertia that are given.
    shaping: dict[str, float] = field(default_factory=dict)
    strength: float = 1.0
    rho: float | None = None
    init: Init = "averaged"
    boundary: Boundary = None
    floor: float = 0.0
    solver: Solver | None = None
    stop: StoppingRule | None = None
    engine: Engine = "auto"
    callback: Callback | None = None
    tuning: Tuning | None = None  # A labeler's.

    def __post_init__(self) -> None:
        one_of(self.init, "init", ("averaged", "likelihood"))
        one_of(self.engine, "engine", ("auto", "numpy", "numba"))
        for name, value in self.shaping.items():
            self.shaping[name] = positive(value, name, zero=name in ("blur", "inertia"))
        if isinstance(self.solver, GeometricDC):
            positive(self.solver.step, "step")
        if self.rho is not None:
            positive(self.rho, "rho")
        if not isinstance(self.strength, Real) or not 0 <= self.strength <= STRONGEST:
            raise ValueError(
                f"strength must be a number from 0 to {STRONGEST}, got {self.strength!r}; for "
                "errors too large for that, label a coarser copy of the input."
            )

    @property
    def total_strength(self) -> float:
        """The user's strength times the one that a labeler has learned."""
        return min(float(self.strength) * (self.tuning.strength if self.tuning else 1), STRONGEST)
