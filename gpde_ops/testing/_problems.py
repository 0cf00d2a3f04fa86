"""Checks of a DC problem near a point."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from .._helpers.checks import Array
from ..geometry import Manifold
from ..geometry.internal import Point
from ..solvers import DCProblem, Function, GeometricDC, GradientNorm, MaxIterations
from ..solvers.internal import first_state, run_solver
from ._manifolds import flat, random_tangent, reach
from ._report import Check, annotated
from ._rounding import SAFETY, noise, show, taylor

_STEPS = 20  # Of the solver, to watch J fall.
_SPREADS = 0, 0.3, 1, 1, 3  # Distances from the point at which convexity is tested.
_TURNS = 40  # Of the search for the most concave direction.
_CHORD = 1e-3


def problem_checks(
    problem: DCProblem, point: Point, step: float, eps: float, seed: int
) -> Iterator[Check]:
    """Yield the checks of the derivatives, of the split at γ = 1 / step, and of descent."""
    manifold, rng = problem.manifold, np.random.default_rng(seed)
    curve: Callable[[float], Point]
    if isinstance(manifold, Manifold):
        direction = reach(manifold, point) * rng.standard_normal(point.shape)
        curve = lambda t: manifold.lift(point, t * direction)  # noqa: E731
    else:
        direction = random_tangent(manifold, point, rng)
        curve = lambda t: manifold.retraction(point, t * direction)  # noqa: E731
    has_prox_fault = False
    for name, f in ("g", problem.g), ("h", problem.h):
        if f is None:
            continue
        if name == "g" and f.prox:
            yield (check := _proximal_map(f, point, eps, rng))
            has_prox_fault = not check.passed
        elif isinstance(manifold, Manifold):
            yield from _derivatives(name, f, curve, eps)
            yield _convexity(name, f, manifold, point, step, eps, rng)
        else:  # No convexity is needed, since steps are shortened until they descend.
            gradient = manifold.euclidean_to_riemannian_gradient(point, f.gradient(point))
            slope = float(np.real(manifold.inner_product(point, gradient, direction)))
            yield _along(f"gradient of {name}", f.value, curve, slope.__mul__, eps)
    if has_prox_fault:  # The solver may be unable to start.
        yield annotated(Check("descent", 0, 0), "inconclusive")
    else:
        yield _descent(problem, curve, step, eps)


def _along(
    name: str,
    f: Callable[[Point], object],
    curve: Callable[[float], Point],
    linear: Callable[[float], object],
    eps: float,
) -> Check:
    return taylor(name, lambda t: f(curve(t)), linear, eps, f"x = {show(flat(curve(0.0)))}")


def _derivatives(
    name: str, f: Function, curve: Callable[[float], Array], eps: float
) -> Iterator[Check]:
    point = curve(0.0)
    gradient, hessian = np.asarray(f.gradient(point)), f.hessian
    yield _along(
        f"gradient of {name}", f.value, curve, lambda t: np.vdot(gradient, curve(t) - point), eps
    )
    if hessian is not None:
        yield _along(
            f"Hessian of {name}", f.gradient, curve, lambda t: hessian(point, curve(t) - point), eps
        )


@np.errstate(invalid="ignore")  # A prox that misses its set gives NaN, which fails.
def _proximal_map(g: Function, point: Array, eps: float, rng: np.random.Generator) -> Check:
    """Check that (x − prox(x, t)) / t is a subgradient at prox(x, t), against other such points."""
    assert g.prox is not None
    size, checks = float(np.abs(point).max()) or 1.0, []
    for t in size * 10.0 ** np.arange(-6, 7):
        x = point + size * rng.standard_normal(point.shape)
        best = g.prox(x, t)

        def cost(y: Array, x: Array = x, t: float = t) -> float:
            return g.value_within_rounding(y, x - y) + float(np.sum(np.abs(y - x) ** 2) / (2 * t))

        rivals = [g.prox(x, t * factor) for factor in (0.5, 0.9, 1.1, 2)]
        rivals += [g.prox(x + size * 0.1 * rng.standard_normal(x.shape), t), x]
        rivals += [best + share * (x - best) for share in (1e-4, 1e-2)]  # If it overshoots.
        value = g.value_within_rounding(best, x - best)
        terms = abs(value) + np.sum(np.abs((best - x) * x)) / t + cost(best) - value
        gain = cost(best) - min(map(cost, rivals))
        check = Check(
            "prox of g", max(gain, 0.0), SAFETY * eps * float(np.nan_to_num(terms, posinf=0))
        )
        checks.append(
            annotated(
                check, example=f"x = {show(x)} and step {t:.1e}, where another point is better"
            )
        )
    return next((check for check in checks if not check.passed), checks[len(checks) // 2])


@np.errstate(all="ignore")
def _convexity(
    name: str,
    f: Function,
    manifold: Manifold,
    point: Array,
    step: float,
    eps: float,
    rng: np.random.Generator,
) -> Check:
    """Look for a chord along which f + ψ/step is concave, near the point and farther off."""
    unit, checks = reach(manifold, point), []
    chord = _CHORD * unit
    for spread in _SPREADS:
        x = manifold.lift(point, spread * unit * rng.standard_normal(point.shape))
        gradient, direction = np.asarray(f.gradient(x)), rng.standard_normal(point.shape)
        largest, worst, witness = 0.0, 0.0, direction
        for _ in range(_TURNS):  # A shifted power iteration turns towards the lowest curvature.
            direction = manifold.project(direction)
            direction = direction / (np.abs(direction).max() or 1)
            y = manifold.lift(x, chord * direction)
            bend = manifold.project(np.asarray(f.gradient(y)) - gradient) / chord
            metric = float(np.vdot(direction, y - x))
            if metric > 0 and (excess := -float(np.vdot(bend, y - x)) / metric - 1 / step) > worst:
                worst, witness = excess, direction
            largest = max(largest, float(np.abs(bend).max()))
            direction = largest * direction - bend
        rounding = eps * float(np.abs(gradient).max())
        if worst:
            rounding += noise(lambda t, x=x, d=witness: f.gradient(manifold.lift(x, t * unit * d)))  # type: ignore[misc]
        check = Check(
            f"convexity of {name} + psi / step",
            worst,
            float(np.nan_to_num(1e-6 * largest + SAFETY * rounding / chord)),
        )
        checks.append(
            annotated(check, example=f"x = {show(x)} in the direction {show(witness.round(2))}")
        )
    return max(checks, key=lambda check: (not check.passed, check.residual))


def _descent(problem: DCProblem, curve: Callable[[float], Point], step: float, eps: float) -> Check:
    """Check that J falls in the solver's first steps."""
    start, points = first_state(problem, curve(0.0)), []
    stop = GradientNorm(eps**0.5 * start.measure().gradient_norm) | MaxIterations(_STEPS)
    _, verdict, history = run_solver(
        start, GeometricDC(step), stop, lambda now: points.append(now.point)
    )
    rises, parts = np.diff(history["potential"]), [f for f in (problem.g, problem.h) if f]
    worst = int(rises.argmax()) if rises.size else 0
    rounding = eps * max(sum(abs(f.value(point)) for f in parts) for point in points[: worst + 2])
    rounding += sum(noise(lambda t, f=f: f.value(curve(t))) for f in parts)  # type: ignore[misc]
    check = Check("descent", float(rises.max(initial=0)), SAFETY * float(rounding))
    if verdict.status == "line search failed":
        return annotated(
            check._replace(residual=np.inf),
            example=f"x = {show(flat(points[-1]))}, from where no step lowers J",
        )
    unfinished = check.passed and verdict.status == "subproblem failed"
    return annotated(
        check,
        "inconclusive" if unfinished else None,
        f"the step from x = {show(flat(points[worst]))}",
    )
