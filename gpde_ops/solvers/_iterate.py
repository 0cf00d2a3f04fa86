"""The state of a solver, and the plain NumPy statement of the DC step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._problem import DCProblem
from ._subproblem import solve_subproblem


class Measures(NamedTuple):
    """What is recorded of every iterate. See `Progress`."""

    potential: float
    gradient_norm: float
    entropy: float
    unsettled: float
    opposed: float
    products: int


class State(ABC):
    """An iterate, as an engine holds it. A step may reuse the memory of the state it leaves."""

    problem: DCProblem
    point: Array
    vertices: int  # How many the measures are averaged over.

    @abstractmethod
    def measure(self) -> Measures:
        """Return the figures that the history records."""

    @abstractmethod
    def dc_step(self, step: float) -> State:
        """Return the next iterate of the DC algorithm with γ = 1 / step."""

    def moving_part(self) -> Iterate:
        """Return the problem restricted to the vertices that one step of any length can move."""
        raise NotImplementedError

    def merged(self, part: Iterate, step: float) -> State:
        """Return the next iterate, given that of `moving_part` and the length of its step."""
        raise NotImplementedError


class Iterate(State):
    """A point in flat coordinates, with J and its Euclidean gradient there.

    `products` counts the evaluations of ∇h and the products with its Hessian up to this iterate.
    """

    def __init__(self, problem: DCProblem, coordinates: Array, products: int = 0) -> None:
        self.problem, self.products = problem, products + 1
        # A blow-up is reported by the driver, not by a stream of warnings.
        with np.errstate(over="ignore", invalid="ignore"):
            self.coordinates = problem.manifold.stored_coordinates(coordinates)
            self.point = problem.manifold.point(self.coordinates)
            value, self.h_gradient = problem.h.value_and_gradient(self.point)
            self.potential, self.gradient = -value, -self.h_gradient
            if problem.g is not None:
                value, gradient = problem.g.value_and_gradient(self.point)
                self.potential, self.gradient = self.potential + value, self.gradient + gradient

    def measure(self) -> Measures:
        with np.errstate(over="ignore", invalid="ignore"):
            figures = self.problem.manifold.measure_iterate(
                self.coordinates, self.point, self.gradient
            )
        return Measures(self.potential, *figures, self.products)

    @cached_property
    def vertices(self) -> int:  # type: ignore[override]
        return self.problem.manifold.count_vertices(self.point)

    def dc_step(self, step: float) -> Iterate:
        return Iterate(self.problem, self._minimiser(step), self.products)

    def dc_direction(self, step: float) -> Array:
        """Return the DC step in flat coordinates, divided by its length."""
        if self.problem.g is None:
            return self.h_gradient
        with np.errstate(invalid="ignore"):  # An entry at zero has the coordinate -inf.
            return np.nan_to_num((self._minimiser(step) - self.coordinates) / step, neginf=-1e3)

    def _minimiser(self, step: float) -> Array:
        if self.problem.g is not None:
            return solve_subproblem(
                self.problem, self.coordinates, self.point, self.h_gradient, step
            )
        # The minimiser of γψ(x) − ⟨∇h + γ∇ψ(point), x⟩ has ∇ψ(x) = ∇ψ(point) + ∇h / γ.
        with np.errstate(over="ignore"):
            return self.coordinates + step * self.h_gradient

    def hessian_product(self, vector: Array) -> Array:
        """Return the product of J's Euclidean Hessian with a vector."""
        self.products += 1
        product = np.zeros_like(self.point)
        for name, sign, function in ("g", 1, self.problem.g), ("h", -1, self.problem.h):
            if function is not None:
                if function.hessian is None:
                    raise ValueError(
                        f"{name} has no hessian, which AcceleratedDC needs; pass one to Function, "
                        f"or set tau=0."
                    )
                product += sign * function.hessian(self.point, vector)
        return product

    def moving_part(self) -> Iterate:
        return self

    def merged(self, part: Iterate, step: float) -> Iterate:
        return part
