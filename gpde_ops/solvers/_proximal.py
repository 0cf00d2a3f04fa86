"""The DC step for a g that is given by its proximal map."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from .._helpers.checks import Array
from ..geometry import Manifold
from ._iterate import Measures, State
from ._problem import DCProblem, inner
from ._search import Conditions, Curve, search
from ._tangent_prox import land, tangent_prox


class _Image(NamedTuple):
    """A result of the prox, and its input. Their difference, over the step, is a subgradient."""

    point: Array
    source: Array


class Proximal(State):
    """A point x, whose successor is prox(x + step (∇h(x) + Λ), step), retracted.

    The multiplier Λ is normal to the manifold, and makes the move tangent. In Euclidean space it is
    zero. The gradient norm is that of the move over the step, and is zero just at critical points.
    """

    def __init__(
        self, problem: DCProblem, point: Array, source: Array, step: float, products: int
    ) -> None:
        assert problem.g is not None
        self.problem, self.g, self.step, self.products = problem, problem.g, step, products + 1
        self.curved = None if isinstance(problem.manifold, Manifold) else problem.manifold
        self.point, self.source = point, source
        self.vertices = point.size if self.curved is None else 1
        self.promise = 0.0  # The change of J for each unit of the step that led here.
        with np.errstate(over="ignore", invalid="ignore"):
            g = self.g.value_within_rounding(point, source - point)
            h, self.h_gradient = problem.h.value_and_gradient(point)
            size = abs(g) + abs(h) + inner(np.abs(self.h_gradient), np.abs(point))
        self.potential = g - h
        self.rounding = 64 * float(np.finfo(point.dtype).eps) * size

    @classmethod
    def first(cls, problem: DCProblem, start: Array) -> Proximal:
        """Return the iterate at a start, which the prox moves to where g is finite if need be."""
        assert problem.g is not None
        if isinstance(manifold := problem.manifold, Manifold):
            if math.isfinite(problem.g.value_within_rounding(start, 0 * start)):
                return cls(problem, start, start, 1.0, 0)
            return cls(problem, problem.g.checked_prox(start, 1.0), start, 1.0, 0)
        start = start.astype(np.result_type(start, float))  # The multiplier needs the digits.
        point = source = manifold.retraction(start, 0 * start)
        if not math.isfinite(problem.g.value_within_rounding(point, point - start)):
            prox = partial(problem.g.checked_prox, step=1.0)
            point, source = land(manifold, point, prox, *tangent_prox(manifold, point, prox, point))
        return cls(problem, point, source, 1.0, 0)

    def _tangent(self, vector: Array) -> Array:
        if self.curved is None:
            return vector
        return self.curved.euclidean_to_riemannian_gradient(self.point, vector)

    def _image(self, step: float) -> _Image:
        """Return the minimiser of g(y) − ⟨∇h, y⟩ + ‖y − x‖² / (2 step) on the tangent plane."""
        prox = partial(self.g.checked_prox, step=step)
        if self.curved is None:
            source = self.point + step * self.h_gradient
            return _Image(prox(source), source)
        # The last subgradient's normal part is the first guess at that of ∇h + Λ.
        subgradient = (self.source - self.point) / self.step
        source = self.point + step * (subgradient + self._tangent(self.h_gradient - subgradient))
        return _Image(*tangent_prox(self.curved, self.point, prox, source))

    @cached_property
    def _next_image(self) -> _Image:
        return self._image(self.step)

    def measure(self) -> Measures:
        norm = math.nan
        if math.isfinite(self.potential):
            move = self._next_image.point - self.point
            norm = float(np.abs(move).mean() if self.curved is None else np.linalg.norm(move))
        return Measures(self.potential, norm / self.step, 0, 0, 0, self.products)

    def dc_step(self, step: float) -> Proximal:
        if step == math.inf:
            raise ValueError("step must be finite for a g with a prox; pass a number.")
        first = step if self.shortened is None else min(step, 2 * self.shortened)

        def at(length: float, products: int) -> Proximal:
            point, source = self._next_image if length == self.step else self._image(length)
            move = point - self.point
            if self.curved is not None:
                prox = partial(self.g.checked_prox, step=length)
                point, source = land(self.curved, self.point, prox, point, source)
            trial = Proximal(self.problem, point, source, length, products)
            trial.promise = -inner(move, move) / length**2
            if length < first and not move.any():  # The step has shrunk below rounding.
                trial.potential = math.inf
            return trial

        curve = Curve(self, at, lambda trial: trial.promise, self._rise_to)
        following, length, _ = search(curve, first, Conditions())
        following.shortened = length if length < step else None
        return following

    def _rise_to(self, trial: Proximal, length: float) -> float:
        """Bound the rise of J, by the convexity of g and the trapezoidal rule for the rest."""
        move = trial.point - self.point
        gradient = -move / length - (trial.h_gradient - self.h_gradient) / 2
        if self.curved is not None:
            gradient += (trial.source - self.point) / length - self.h_gradient  # The multiplier.
        return inner(self._tangent(gradient) + trial._tangent(gradient), move) / 2
