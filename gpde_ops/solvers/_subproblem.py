"""The convex subproblem of a DC step, where g is not zero."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np

from .._helpers.checks import Array
from ..geometry import Manifold
from ._problem import DCProblem, Function, StepFailure


def solve_subproblem(
    problem: DCProblem, coordinates: Array, point: Array, slope: Array, step: float
) -> Array:
    """Return the flat coordinates of argmin g(x) − ⟨slope, x⟩ + divergence(x, point) / step."""
    manifold = problem.manifold
    assert isinstance(manifold, Manifold)
    if problem.subproblem is None:
        return _newton(manifold, problem.g, coordinates, point, slope, step)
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
        return manifold.coordinates(manifold.check(solution.reshape(point.shape), "its answer"))
    except ValueError as error:
        raise StepFailure("subproblem failed", str(error).rstrip(".")) from error


def _newton(
    manifold: Manifold,
    g: Function | None,
    coordinates: Array,
    point: Array,
    slope: Array,
    step: float,
) -> Array:
    """Solve the optimality condition in flat coordinates, with SciPy's matrix-free root finders."""
    from scipy import optimize

    assert g is not None

    def residual(move: Array, unit: float = 1.0) -> Array:
        pull = manifold.project(g.gradient(manifold.point(coordinates + move)) - slope)
        return (move / step + pull) / unit

    zero = np.zeros(point.shape)
    rounding = 1e-13 * np.abs(slope).max()
    first = float(np.abs(residual(zero)).max())
    goal = max(1e-7 * first, rounding, math.ulp(0))

    def floor() -> float:
        """Return the residual that rounding alone causes, which the goal may lie below."""
        jitter = (
            4 * np.finfo(point.dtype).eps * np.random.default_rng(0).standard_normal(zero.shape)
        )
        moved = jitter * np.abs(coordinates).max(where=np.isfinite(coordinates), initial=0)
        return 100 * float(np.abs(residual(moved) - residual(zero)).max())

    # The spectral method copes where Newton's meets a nearly singular Jacobian.
    methods = ("krylov", {"maxiter": 50}), ("df-sane", {"ftol": 0, "maxfev": 5000})
    # Both depend on the residual's unit, so a second round counts it in its own first size.
    for unit, (method, options) in product((1.0, first or 1.0), methods):
        with np.errstate(all="ignore"), suppress(ValueError, ArithmeticError):
            answer = optimize.root(
                partial(residual, unit=unit),
                zero,
                method=method,
                options={"fatol": goal / unit, **options},
            )
            if answer.success or np.abs(residual(answer.x.reshape(point.shape))).max() <= floor():
                return (coordinates + answer.x.reshape(point.shape)).astype(point.dtype)
    raise StepFailure(
        "subproblem failed",
        "the inner solver found no minimiser; check that g is convex, shorten the step, or pass "
        "subproblem=",
    )
