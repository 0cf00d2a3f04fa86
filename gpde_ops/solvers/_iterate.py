"""The state of a solver, and the plain NumPy statement of the DC step."""

from __future__ import annotations

from abc import ABC, abstractmethod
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

    @abstractmethod
    def measure(self) -> Measures:
        """Return the figures that the history records."""

    @abstractmethod
    def dc_step(self, step: float) -> State:
        """Return the next iterate of the DC algorithm with γ = 1 / step."""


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

    def dc_step(self, step: float) -> Iterate:
        # The minimiser of γψ(x) − ⟨∇h + γ∇ψ(point), x⟩ has the flat coordinates below.
        return Iterate(self.problem, self.coordinates + step * self.slope, self.products)
