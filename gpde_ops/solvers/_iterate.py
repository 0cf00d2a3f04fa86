"""The state of a solver, and the plain NumPy statement of the DC step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ._problem import DCProblem


class StepFailure(Exception):
    """A step could not be taken. The arguments are the status and its explanation."""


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
    vertices: int

    @abstractmethod
    def measure(self) -> Measures:
        """Return the figures that the history records."""

    @abstractmethod
    def dc_step(self, step: float) -> State:
        """Return the next iterate of the DC algorithm with γ = 1 / step."""

    @abstractmethod
    def moving_part(self) -> Iterate:
        """Return the problem restricted to the vertices that one step of any length can move."""

    @abstractmethod
    def merged(self, part: Iterate, step: float) -> State:
        """Return the next iterate, given that of `moving_part` and the length of its step."""


class Iterate(State):
    """A point in flat coordinates, with J and its Euclidean gradient there."""

    def __init__(self, problem: DCProblem, coordinates: Array, products: int = 0) -> None:
        self.problem, self.products = problem, products + 1
        # A blow-up is reported by the driver, not by a stream of warnings.
        with np.errstate(over="ignore", invalid="ignore"):
            self.coordinates = problem.manifold._settle(coordinates)
            self.point = problem.manifold.point(self.coordinates)
            value, self.slope = problem.h._evaluate(self.point)
        self.potential, self.gradient = -value, -self.slope

    def measure(self) -> Measures:
        with np.errstate(over="ignore", invalid="ignore"):
            figures = self.problem.manifold._measure(self.coordinates, self.point, self.gradient)
        return Measures(self.potential, *figures, self.products)

    @cached_property
    def vertices(self) -> int:  # type: ignore[override]
        return self.problem.manifold._vertices(self.point)

    def dc_direction(self, step: float) -> Array:
        """Return the DC step in flat coordinates, divided by its length."""
        # The minimiser of γψ(x) − ⟨∇h + γ∇ψ(point), x⟩ has ∇ψ(x) = ∇ψ(point) + ∇h / γ.
        return self.slope

    def dc_step(self, step: float) -> Iterate:
        return Iterate(
            self.problem, self.coordinates + step * self.dc_direction(step), self.products
        )

    def hessian_product(self, vector: Array) -> Array:
        """Return the product of J's Euclidean Hessian with a vector."""
        if self.problem.h.hessian is None:
            raise ValueError(
                "h has no hessian, which AcceleratedDC needs; pass one to Function, or set tau=0."
            )
        self.products += 1
        return -np.asarray(self.problem.h.hessian(self.point, vector), self.point.dtype)

    def moving_part(self) -> Iterate:
        return self

    def merged(self, part: Iterate, step: float) -> Iterate:
        return part
