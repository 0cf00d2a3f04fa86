"""The backward Euler scheme."""

from __future__ import annotations

from .._helpers.checks import Array
from ..equations.internal import System
from ._newton import Newton
from ._scheme import Plan, Scheme, settled
from ._stability import check_direction
from .linear._affine import Affine, is_affine


class BackwardEuler(Scheme):
    """Takes one linear solve for a step of a linear model, and else Newton's method."""

    can_amplify = False

    def __init__(self, system: System, plan: Plan) -> None:
        super().__init__(system, plan)
        self._solver = Affine(system) if is_affine(system) else Newton(system)

    def step(self, rows: Array, time: float, step: float) -> Array:
        time, length = time + step, 1 / step if isinstance(self._solver, Affine) else step
        change = self._solver.change(rows, time, length, self.plan.tolerance)
        check_direction(self.system, rows, change, time, step)
        return settled(self.system, rows + change, time)
