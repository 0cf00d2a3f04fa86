"""The DC step on a manifold that has a retraction, and no flat coordinates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..geometry.internal import Point, RetractionManifold, Tangent, transport
from ._iterate import Measures, Searchable, State
from ._problem import DCProblem, Function, real_value
from ._search import HALVINGS, Conditions, line, search

_IMAGINARY = 1e-4  # Above this share of a squared norm, an imaginary part is no rounding.
_INNER_STEPS, _INNER_TOLERANCE = 30, 0.05  # The next step mends what is left of this one.


class Retracted(State, Searchable):
    """A point, with J and the Riemannian gradients there."""

    vertices = 1

    def __init__(self, problem: DCProblem, point: Point, products: int = 0) -> None:
        assert isinstance(problem.manifold, RetractionManifold)
        self.problem, self.manifold, self.point = problem, problem.manifold, point
        self.products, self.origin = products + 1, point  # Where the curve that led here began.
        with np.errstate(all="ignore"):
            h, self.h_gradient = self._evaluate(problem.h, point)
            self.g_value, self.gradient = 0.0, -1.0 * self.h_gradient
            if problem.g is not None:
                self.g_value, gradient = self._evaluate(problem.g, point)
                self.gradient = gradient - self.h_gradient
        self.potential, self._size = self.g_value - h, abs(self.g_value) + abs(h)

    def _evaluate(self, function: Function, point: Point) -> tuple[float, Tangent]:
        gradient = function.gradient(point)
        if isinstance(point, np.ndarray) and np.shape(gradient) != point.shape:
            raise ValueError(
                f"gradient must return the point's shape {point.shape}, got {np.shape(gradient)}."
            )
        value = real_value(function.value(point), point, gradient)
        return value, self.manifold.euclidean_to_riemannian_gradient(point, gradient)

    def _inner(self, a: Tangent, b: Tangent) -> float:
        return float(np.real(self.manifold.inner_product(self.point, a, b)))

    def measure(self) -> Measures:
        square = complex(math.nan)
        if math.isfinite(self.potential):
            square = complex(self.manifold.inner_product(self.point, self.gradient, self.gradient))
        if square.real < 0 or abs(square.imag) > _IMAGINARY * square.real:
            raise ValueError(
                "manifold has an inner_product that is not positive; if it is a real manifold, "
                "pass a real start and real gradients, or else run verify on it."
            )
        return Measures(self.potential, math.sqrt(square.real), 0.0, 0.0, 0.0, self.products)

    @property
    def rounding(self) -> float:
        first = self.point if isinstance(self.point, np.ndarray) else self.point[0]
        return 64 * float(np.finfo(np.result_type(np.asarray(first), np.float32)).eps) * self._size

    def along(self, direction: Tangent, length: float, products: int) -> Retracted:
        try:
            with np.errstate(all="ignore"):
                found = Retracted(
                    self.problem, self.manifold.retraction(self.point, length * direction), products
                )
        except np.linalg.LinAlgError:  # Far too long a step.
            found = Retracted(self.problem, self.point, products)
            found.potential = math.inf
        found.origin = self.point
        return found

    def slope(self, direction: Tangent) -> float:
        if self.origin is not self.point:
            direction = transport(self.manifold, self.origin, self.point, direction)
        return self._inner(self.gradient, direction)

    def rise_from(self, start: Retracted, direction: Tangent, length: float) -> float:
        return length * (start.slope(direction) + self.slope(direction)) / 2

    def dc_step(self, step: float) -> Retracted:
        length = step if self.shortened is None else min(step, 2 * self.shortened)
        following, share, _ = search(line(self, self._minimiser(length)), 1.0, Conditions())
        following.shortened = share * length if share * length < step else None
        return following

    def dc_direction(self, step: float) -> Tangent:
        return (1 / step) * self._minimiser(step)

    def _minimiser(self, step: float) -> Any:
        """Nearly minimise φ(v) = g(R(v)) − ⟨grad h, v⟩ + ‖v‖² / (2 step), by gradient descent."""
        self.origin, g = self.point, self.problem.g  # New curves start here.
        if g is None:
            return step * self.h_gradient
        residual, least = self.gradient, self.g_value
        move, length = 0.0 * residual, min(step, 1.0)
        goal, accepted = _INNER_TOLERANCE**2 * self._inner(residual, residual), 0
        for _ in range(HALVINGS):
            square, trial = self._inner(residual, residual), move - length * residual
            # Long steps would amplify the rounding that is normal to the manifold.
            trial = transport(self.manifold, self.point, self.point, trial)
            if square <= goal or accepted == _INNER_STEPS:
                break
            value, following = self._model(g, trial, step)
            # Where rounding hides the fall of φ, that of its gradient must do.
            level = abs(value - least) <= self.rounding
            if not (
                self._inner(following, following) < square
                if level
                else value <= least - 0.1 * length * square
            ):
                if accepted and length * square <= 1e-3 * abs(self._inner(self.gradient, move)):
                    break
                length /= 2
                continue
            # Barzilai and Borwein's length, from the curvature along this move.
            bend = square - self._inner(residual, following)
            length *= square / bend if bend > 0 else 2
            move, residual, least, accepted = trial, following, value, accepted + 1
        return move if accepted else -length * residual

    def _model(self, g: Function, move: Tangent, step: float) -> tuple[float, Tangent]:
        """Return φ, and its gradient with a transport in place of the retraction's derivative."""
        try:
            with np.errstate(all="ignore"):
                there = self.manifold.retraction(self.point, move)
                value, gradient = self._evaluate(g, there)
                carried = transport(self.manifold, there, self.point, gradient)
                if carried is gradient and isinstance(there, np.ndarray):
                    here = self.manifold.euclidean_to_riemannian_gradient(
                        self.point, g.gradient(there)
                    )
                    # With no transport, only `here` is surely tangent. A transport that is the
                    # identity ignores how the metric changes, and the mean makes up for that.
                    carried = (here + carried) / 2 if hasattr(self.manifold, "transport") else here
        except np.linalg.LinAlgError:
            return math.inf, move
        value += self._inner((0.5 / step) * move - self.h_gradient, move)
        return value, carried - self.h_gradient + (1 / step) * move
