"""A strong Wolfe search along the curve θ ↦ exp_x(θ d)."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ._iterate import Iterate
from ._problem import StepFailure, inner

_TRIALS = 50


def slope(iterate: Iterate, direction: Array) -> float:
    """Return the derivative of J along the direction, ⟨grad J, d⟩."""
    manifold, point = iterate.problem.manifold, iterate.point
    return inner(
        manifold.inverse_metric(point, iterate.gradient),
        manifold.centered_gradient(point, direction),
    )


def trapezoid(before: Iterate, after: Iterate) -> float:
    """Return J(after) − J(before) from the gradients: −½⟨S′ − S, Ω(S′ + S)⟩ for labeling.

    This is exact for a quadratic, and stays accurate where rounding swamps the two values of J.
    """
    gradient = before.problem.manifold.centered_gradient(
        before.point, before.gradient + after.gradient
    )
    return inner(after.point - before.point, gradient) / 2


@np.errstate(over="ignore", invalid="ignore")  # A trial that overflows is simply too long.
def wolfe_search(
    start: Iterate, direction: Array, first: float, longest: float, armijo: float, curvature: float
) -> tuple[Iterate, float, bool]:
    """Return the accepted iterate, its θ, and whether it misses the curvature condition.

    This is the bracketing search of Nocedal and Wright, section 3.5, with bisection. Where no θ
    up to `longest` meets the curvature condition, the best Armijo step is taken.
    """
    initial = slope(start, direction)
    rounding = 1e3 * np.finfo(start.point.dtype).eps * abs(start.potential)
    best, low, lowest, contradicted = start, 0.0, 0.0, False
    high, theta, products = math.inf, first, start.products
    for _ in range(_TRIALS):
        trial = Iterate(start.problem, start.coordinates + theta * direction, products)
        products, fall = trial.products, trial.potential - start.potential
        if not abs(fall) <= rounding:
            contradicted = fall > 0 > trapezoid(start, trial)
        elif contradicted:  # At a longer trial J rose where the gradients predicted a fall.
            break
        else:
            fall = trapezoid(start, trial)
        if not fall <= min(armijo * theta * initial, lowest):
            high = theta
        else:
            derivative = slope(trial, direction)
            if abs(derivative) <= curvature * abs(initial):
                return trial, theta, False
            if derivative * (high - low) > 0:
                high = low
            best, low, lowest = trial, theta, fall
        if (low == longest and high == math.inf) or abs(high - low) < 1e-3 * low:
            break
        theta = min(2 * theta, longest) if high == math.inf else (low + high) / 2
    if best is start:
        raise StepFailure(
            "line search failed",
            f"no step down to {theta:.1e} lowers J; check the gradient, or loosen the tolerance if "
            f"J is at its rounding level",
        )
    best.products = products
    return best, low, True
