"""The convex subproblem of a DC step, where g is not zero."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from .._checks import Array
from ._problem import DCProblem, StepFailure


def solve_subproblem(
    problem: DCProblem, coordinates: Array, point: Array, slope: Array, step: float
) -> Array:
    """Return the flat coordinates of argmin g(x) − ⟨slope, x⟩ + divergence(x, point) / step."""
    if problem.subproblem is None:
        return _newton(problem, coordinates, point, slope, step)
    answer = problem.subproblem(slope, point, step)
    if not getattr(answer, "success", True):
        raise StepFailure(
            "subproblem failed",
            f"the inner solver reports: {getattr(answer, 'message', 'no success')}",
        )
    solution = np.asarray(getattr(answer, "x", answer), point.dtype)
    if solution.size != point.size:
        raise ValueError(
            f"subproblem must return a point of shape {point.shape}, got {solution.shape}."
        )
    try:
        return problem.manifold.coordinates(
            problem.manifold.check(solution.reshape(point.shape), "its answer")
        )
    except ValueError as error:
        raise StepFailure("subproblem failed", str(error).rstrip(".")) from error


def _newton(
    problem: DCProblem, coordinates: Array, point: Array, slope: Array, step: float
) -> Array:
    """Solve the optimality condition in flat coordinates, with SciPy's matrix-free root finders."""
    from scipy import optimize

    manifold, g = problem.manifold, problem.g
    assert g is not None

    def residual(move: Array) -> Array:
        return move / step + manifold.project(
            g.gradient(manifold.point(coordinates + move)) - slope
        )

    zero = np.zeros(point.shape)
    rounding = 1e-13 * np.abs(slope).max()
    goal = max(1e-7 * np.abs(residual(zero)).max(), rounding, math.ulp(0))
    # The spectral method copes where Newton's meets a nearly singular Jacobian.
    for method, options in ("krylov", {"maxiter": 50}), ("df-sane", {"ftol": 0, "maxfev": 5000}):
        with np.errstate(all="ignore"), suppress(ValueError, ArithmeticError):
            answer = optimize.root(
                residual, zero, method=method, options={"fatol": goal, **options}
            )
            if answer.success:
                return (coordinates + answer.x.reshape(point.shape)).astype(point.dtype)
    raise StepFailure(
        "subproblem failed",
        "the inner solver found no minimiser; check that g is convex, shorten the step, or pass "
        "subproblem=",
    )
