"""The state of a solver, and the plain NumPy statement of the DC step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._helpers.checks import Array
from ..geometry import Manifold
from ._problem import DCProblem, inner
from ._subproblem import solve_subproblem

_KINK = 0.01  # Two gradients of g that differ by less than this share of that of J are the same.
_PROBES = 1e-3, 1e-6, 1e-9  # Distances, over the point's size, at which a kink is looked for.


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
    shortened: float | None = None  # The length of the step that led here, if less than was asked.

    @abstractmethod
    def measure(self) -> Measures:
        """Return the figures that the history records."""

    @abstractmethod
    def dc_step(self, step: float) -> State:
        """Return the next iterate of the DC algorithm with γ = 1 / step."""

    def moving_part(self) -> State | Searchable:
        """Return the problem restricted to the vertices that one step of any length can move."""
        return self

    def merged(self, part: Any, step: float) -> State:
        """Return the next iterate, given that of `moving_part` and the length of its step."""
        return part


class Searchable(ABC):
    """An iterate from which a line search can follow a curve θ ↦ x(θ d)."""

    potential: float
    products: int

    @property
    @abstractmethod
    def rounding(self) -> float:
        """The change of J that rounding alone may cause."""

    @abstractmethod
    def dc_direction(self, step: float) -> Any:
        """Return the DC step as a direction d, divided by its length."""

    def second_order_term(self, direction: Any) -> Any:
        """Return minus J's Hessian times the velocity of a direction, or None if there is none."""
        return None

    @abstractmethod
    def along(self, direction: Any, length: float, products: int) -> Self:
        """Return the iterate at θ = `length`, with a count of the products before it."""

    @abstractmethod
    def slope(self, direction: Any) -> float:
        """Return the derivative of J along the curve that led here, or that starts here."""

    @abstractmethod
    def rise_from(self, start: Self, direction: Any, length: float) -> float:
        """Return J here less J at the curve's start, by the trapezoidal rule for the slopes.

        That stays accurate where rounding swamps the two values of J.
        """


class Iterate(State, Searchable):
    """A point in flat coordinates, with J and its Euclidean gradient there.

    `products` counts the evaluations of ∇h and the products with its Hessian up to this iterate.
    """

    def __init__(self, problem: DCProblem, coordinates: Array, products: int = 0) -> None:
        assert isinstance(problem.manifold, Manifold)
        self.problem, self.manifold, self.products = problem, problem.manifold, products + 1
        self.at_kink = False  # Whether g has no gradient here, and a subgradient stands in for it.
        # A blow-up is reported by the driver, not by a stream of warnings.
        with np.errstate(over="ignore", invalid="ignore"):
            self.coordinates = self.manifold.stored_coordinates(coordinates)
            self.point = self.manifold.point(self.coordinates)
            value, self.h_gradient = problem.h.value_and_gradient(self.point)
            self.potential, self.gradient = -value, -self.h_gradient
            if problem.g is not None:
                value, gradient = problem.g.value_and_gradient(self.point)
                self.potential, self.gradient = self.potential + value, self.gradient + gradient

    def measure(self) -> Measures:
        with np.errstate(over="ignore", invalid="ignore"):
            figures = self.manifold.measure_iterate(self.coordinates, self.point, self.gradient)
        return Measures(self.potential, *figures, self.products)

    @cached_property
    def vertices(self) -> int:  # type: ignore[override]
        return self.manifold.count_vertices(self.point)

    def dc_step(self, step: float) -> Iterate:
        following = Iterate(self.problem, self._minimiser(step), self.products)
        if self.problem.subproblem is not None:
            following.heed_kinks(self, step)
        return following

    def heed_kinks(self, before: Iterate, step: float) -> None:
        """Where g has a kink, use the subgradient that the exact step from `before` implies.

        The one that ``g.gradient`` returns there need not get small, even at the minimum.
        """
        g = self.problem.g
        assert g is not None
        with np.errstate(invalid="ignore"):
            implied = (
                before.h_gradient - np.nan_to_num(self.coordinates - before.coordinates) / step
            )
        doubt = self.manifold.project(self.gradient + self.h_gradient - implied)
        rounding = 1e4 * np.finfo(doubt.dtype).eps * np.abs(implied).max()
        if (
            np.abs(doubt).max()
            <= rounding + _KINK * np.abs(self.manifold.project(self.gradient)).max()
        ):
            return
        # Were g smooth here, it would fall below the implied tangent plane in this direction.
        value, size = g.value(self.point), np.abs(self.point).max() or 1
        for length in _PROBES:
            move = (
                self.manifold.lift(self.point, -length * size * doubt / np.abs(doubt).max())
                - self.point
            )
            if g.value(self.point + move) - value - inner(implied, move) < inner(doubt, move) / 100:
                return
        self.gradient, self.at_kink = implied - self.h_gradient, True

    @property
    def rounding(self) -> float:
        return float(1e3 * np.finfo(self.point.dtype).eps * abs(self.potential))

    def along(self, direction: Array, length: float, products: int) -> Iterate:
        return Iterate(self.problem, self.coordinates + length * direction, products)

    def slope(self, direction: Array) -> float:
        velocity = self.manifold.inverse_metric(self.point, self.gradient)
        return inner(velocity, self.manifold.centered_gradient(self.point, direction))

    def rise_from(self, start: Iterate, direction: Array, length: float) -> float:
        # Exact for a quadratic: −½⟨S′ − S, Ω(S′ + S)⟩ in labeling.
        gradient = self.manifold.centered_gradient(start.point, start.gradient + self.gradient)
        return inner(self.point - start.point, gradient) / 2

    def dc_direction(self, step: float) -> Array:
        """Return the DC step in flat coordinates, divided by its length."""
        if self.problem.g is None:
            return self.h_gradient
        with np.errstate(invalid="ignore"):  # An entry at zero has the coordinate -inf.
            return np.nan_to_num((self._minimiser(step) - self.coordinates) / step, neginf=-1e3)

    def second_order_term(self, direction: Array) -> Array | None:
        g = self.problem.g
        if self.problem.subproblem and g and not g.hessian:  # It may have kinks.
            return None
        return -self.hessian_product(self.manifold.inverse_metric(self.point, direction))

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
