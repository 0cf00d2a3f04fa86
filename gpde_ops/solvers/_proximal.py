"""The DC step for a g that is given by its proximal map."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ._iterate import Measures, State
from ._problem import DCProblem, StepFailure, inner
from ._retracted import HALVINGS, SUFFICIENT_FALL


class Proximal(State):
    """A point x in Euclidean space, whose successor is prox(x + step ∇h(x), step).

    Its gradient norm is that of (x − successor) / step, which is zero just at critical points.
    """

    def __init__(
        self, problem: DCProblem, point: Array, step: float = 1.0, products: int = 0
    ) -> None:
        assert problem.g is not None
        self.problem, self.g, self.step, self.products = problem, problem.g, step, products + 1
        if not products and not math.isfinite(self.g.value(point)):  # A start outside g's set.
            point = self._prox(point, step)
        self.point, self.vertices = point, point.size
        with np.errstate(over="ignore", invalid="ignore"):
            g, (h, self.h_gradient) = (
                float(self.g.value(point)),
                problem.h.value_and_gradient(point),
            )
        self.potential = g - h
        self.rounding = 64 * float(np.finfo(point.dtype).eps) * (abs(g) + abs(h))

    def _prox(self, point: Array, step: float) -> Array:
        assert self.g.prox is not None
        found = np.asarray(self.g.prox(point, step), point.dtype)
        if found.shape != point.shape:
            raise ValueError(
                f"prox must return the point's shape {point.shape}, got {found.shape}."
            )
        return found

    def measure(self) -> Measures:
        move = self._prox(self.point + self.step * self.h_gradient, self.step) - self.point
        return Measures(
            self.potential, float(np.abs(move).mean()) / self.step, 0, 0, 0, self.products
        )

    def dc_step(self, step: float) -> Proximal:
        if step == math.inf:
            raise ValueError("step must be finite for a g with a prox; pass a number.")
        length, products = (
            step if self.shortened is None else min(step, 2 * self.shortened),
            self.products,
        )
        contradicted = False
        for halving in range(HALVINGS):
            trial = Proximal(
                self.problem,
                self._prox(self.point + length * self.h_gradient, length),
                length,
                products,
            )
            move, rise, products = (
                trial.point - self.point,
                trial.potential - self.potential,
                trial.products,
            )
            square = inner(move, move) / length
            if halving and not square:  # The step has shrunk below rounding.
                break
            bound = -square - inner(trial.h_gradient - self.h_gradient, move) / 2  # As g is convex.
            if not abs(rise) <= self.rounding:
                contradicted = rise > 0 > bound
            elif contradicted:  # At a longer trial J rose where the gradients predicted a fall.
                break
            else:
                rise = bound
            if rise <= -SUFFICIENT_FALL * square:
                trial.shortened = length if length < step else None
                return trial
            length /= 2
        raise StepFailure(
            "line search failed", "no step lowers J; check prox and the gradient of h with verify"
        )
