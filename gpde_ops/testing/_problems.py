"""Checks of a DC problem near a point."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._checks import Array
from ..geometry import Manifold
from ..solvers import DCProblem, Function, GeometricDC, MaxIterations
from ..solvers.internal import Iterate, run_solver
from ._report import Check

_EPS = float(np.finfo(float).eps)


def problem_checks(problem: DCProblem, point: Array, step: float, seed: int) -> Iterator[Check]:
    """Yield the checks of the derivatives, of the split at γ = 1 / step, and of descent."""
    manifold, rng = problem.manifold, np.random.default_rng(seed)
    for name, function in ("g", problem.g), ("h", problem.h):
        if function is not None:
            yield from _derivatives(
                name, function, manifold, point, rng.standard_normal(point.shape)
            )
            yield _convexity(name, function, manifold, point, step, rng)
    start = Iterate(problem, manifold.coordinates(point))
    _, verdict, history = run_solver(start, GeometricDC(step), MaxIterations(20), None)
    rise = np.diff(history["potential"]).max(initial=0) if verdict.status == "budget" else math.inf
    size = abs(problem.h.value(point)) + np.abs(history["potential"]).max()
    yield Check("descent", float(rise), 1e3 * _EPS * float(size))


def _derivatives(
    name: str, f: Function, manifold: Manifold, point: Array, direction: Array
) -> Iterator[Check]:
    value, gradient = f.value(point), np.asarray(f.gradient(point))

    def moved(length: float) -> Array:
        return manifold.lift(point, length * direction)

    yield _taylor(
        f"gradient of {name}",
        lambda t: f.value(moved(t)) - value - np.vdot(gradient, moved(t) - point),
        abs(value) + np.abs(gradient * point).sum(),
    )
    if (hessian := f.hessian) is not None:
        yield _taylor(
            f"Hessian of {name}",
            lambda t: np.linalg.norm(
                f.gradient(moved(t)) - gradient - hessian(point, moved(t) - point)
            ),
            np.linalg.norm(gradient) + np.linalg.norm(hessian(point, np.abs(point) * direction)),
        )


def _taylor(name: str, remainder: Callable[[float], Any], size: Any) -> Check:
    """Check that a remainder falls like t², at the shortest t where it is above rounding."""
    lengths = 2.0 ** -np.arange(2, 40)
    remainders = np.abs([remainder(t) for t in lengths])
    clear = np.flatnonzero(remainders > 1e3 * _EPS * size)[-8:]
    slope = (
        np.median(np.diff(np.log(remainders[clear])) / np.diff(np.log(lengths[clear])))
        if len(clear) > 1
        else 2
    )
    shortfall = math.nan if np.isnan(remainders[-8:]).any() else max(2 - float(slope), 0)
    return Check(f"{name} (2 - Taylor slope)", shortfall, 0.3)


def _convexity(
    name: str, f: Function, manifold: Manifold, point: Array, step: float, rng: np.random.Generator
) -> Check:
    """Look for a chord along which f + ψ/step is concave, near the point and farther off."""
    worst = 0.0
    for spread in 0, 0.3, 1, 1, 3:
        x = manifold.lift(point, spread * rng.standard_normal(point.shape))
        gradient, direction = np.asarray(f.gradient(x)), rng.standard_normal(point.shape)
        largest = 0.0
        for _ in range(40):  # A shifted power iteration turns towards the lowest curvature.
            direction = manifold.project(direction)
            direction = direction / (np.abs(direction).max() or 1)
            y = manifold.lift(x, 1e-3 * direction)
            bend = manifold.project(np.asarray(f.gradient(y)) - gradient) / 1e-3
            metric = float(np.vdot(direction, y - x))
            if metric > 0:
                worst = max(worst, -float(np.vdot(bend, y - x)) / metric - 1 / step)
            largest = max(largest, float(np.abs(bend).max()))
            direction = largest * direction - bend
    return Check(f"convexity of {name} + psi / step", worst, 1e-6 * largest)
