"""A strong Wolfe search along the curve θ ↦ exp_x(θ d), or along a retraction."""

from __future__ import annotations

import math
from typing import Any, TypeVar

import numpy as np

from ._iterate import Searchable
from ._problem import StepFailure

_TRIALS = 50
At = TypeVar("At", bound=Searchable)


@np.errstate(over="ignore", invalid="ignore")  # A trial that overflows is simply too long.
def wolfe_search(
    start: At, direction: Any, first: float, longest: float, armijo: float, curvature: float
) -> tuple[At, float, bool]:
    """Return the accepted iterate, its θ, and whether it misses the curvature condition.

    This is the bracketing search of Nocedal and Wright, section 3.5, with bisection. Where no θ
    up to `longest` meets the curvature condition, the best Armijo step is taken.
    """
    initial, rounding = start.slope(direction), start.rounding
    best, low, lowest, contradicted = start, 0.0, 0.0, False
    high, theta, products = math.inf, first, start.products
    for _ in range(_TRIALS):
        trial = start.along(direction, theta, products)
        products, fall = trial.products, trial.potential - start.potential
        if not abs(fall) <= rounding:
            contradicted = fall > 0 > trial.rise_from(start, direction, theta)
        elif contradicted:  # At a longer trial J rose where the gradients predicted a fall.
            break
        else:
            fall = trial.rise_from(start, direction, theta)
        if not fall <= min(armijo * theta * initial, lowest):
            high = theta
        else:
            derivative = trial.slope(direction)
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
