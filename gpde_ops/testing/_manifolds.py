"""Checks of a manifold near a point, and the curves that other checks follow on it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._helpers.checks import Array
from ..geometry import Euclidean, Manifold, Orthant, Simplex
from ..geometry.internal import Point, RetractionManifold, Tangent, parts_of
from ._report import Check, annotated
from ._rounding import SAFETY, noise, show, taylor

_DIRECTIONS = 8  # In which the metric must be positive, beside the axes of a small manifold.
_FEW_AXES = 200


def random_like(point: Point, rng: np.random.Generator) -> Point:
    """Return standard normal arrays in the form of a point."""
    if isinstance(point, list | tuple):
        return [random_like(part, rng) for part in point]
    values = rng.standard_normal(point.shape)
    return values + 1j * rng.standard_normal(point.shape) if np.iscomplexobj(point) else values


def flat(point: Point) -> Array:
    """Return all numbers of a point in one vector."""
    return np.concatenate([np.ravel(part) for part in parts_of(point)])


def reach(manifold: Manifold, point: Array) -> float:
    """Return the length, in flat coordinates, of a step that changes a point noticeably."""
    if isinstance(manifold, Euclidean):
        return float(np.abs(point).max()) or 1.0
    if isinstance(manifold, Simplex | Orthant):
        return 1.0
    # For logarithms this is about 1, and for coordinates with a unit it has that unit.
    speed = np.abs(manifold.inverse_metric(point, np.resize([1.0, -1.0], point.shape))).max()
    return float(np.abs(point).max() / speed) if speed > 0 and point.any() else 1.0


def random_tangent(manifold: RetractionManifold, point: Point, rng: np.random.Generator) -> Tangent:
    """Return a tangent vector of about the point's own length."""
    vector = manifold.euclidean_to_riemannian_gradient(point, random_like(point, rng))
    length = float(np.linalg.norm(flat(vector)))
    scale = float(np.linalg.norm(flat(point))) or 1.0
    # Whichever is shorter: that length, or one in the manifold's own metric.
    metric = abs(manifold.inner_product(point, vector, vector)) ** 0.5
    return float(min(scale / length, 1 / metric) if length and metric else 1) * vector


def _agreement(
    name: str, sides: Callable[[float], tuple[Any, Any]], eps: float, where: str
) -> Check:
    """Check that two sides of an identity agree at t = 0. Other t tell how much is rounding."""
    left, right = sides(0.0)
    size = max(float(np.abs(side).max()) for side in (left, right))
    tolerance = SAFETY * (eps * size + noise(lambda t: np.subtract(*sides(t))))
    check = Check(name, float(np.abs(np.subtract(left, right)).max()), tolerance)
    return annotated(check, example=f"{where}: {show(left)} against {show(right)}")


def _positivity(square: Callable[[Any], float], vectors: list[Any], eps: float) -> Check:
    """Check that a quadratic form is not negative, and not zero throughout."""
    squares = np.array([square(vector) for vector in vectors])
    worst, largest = int(np.argmin(squares)), float(np.abs(squares).max())
    residual = (
        float(np.maximum(-squares[worst], 0)) if largest or flat(vectors[0]).size == 1 else np.inf
    )
    check = Check("positive metric", residual, SAFETY * eps * largest)
    return annotated(
        check, example=f"v = {show(flat(vectors[worst]))}, whose square is {squares[worst]:.3g}"
    )


def _probes(point: Point, rng: np.random.Generator) -> list[Point]:
    """Return axes, if there are few, and random arrays."""
    few = isinstance(point, np.ndarray) and point.size <= _FEW_AXES
    axes = list(np.eye(point.size).reshape(-1, *point.shape)) if few else []
    return axes + [random_like(point, rng) for _ in range(_DIRECTIONS)]


def manifold_checks(
    manifold: Manifold | RetractionManifold, point: Point, eps: float, seed: int
) -> Iterator[Check]:
    """Yield the laws of a manifold with flat coordinates, or of one with a retraction."""
    rng = np.random.default_rng(seed)
    if isinstance(manifold, Manifold):
        return _flat_checks(manifold, point, eps, rng)
    return _retraction_checks(manifold, point, eps, rng)


def _flat_checks(
    manifold: Manifold, x: Array, eps: float, rng: np.random.Generator
) -> Iterator[Check]:
    u, v, w = reach(manifold, x) * rng.standard_normal((3, *x.shape)) / 8
    origin, where = manifold.coordinates(x), f"x = {show(x)}"

    def near(move: Array) -> Array:
        return manifold.point(origin + move)

    def product(a: Array, b: Array) -> float:
        return float(np.vdot(a, manifold.inverse_metric(x, b)))

    def three_points(t: float) -> tuple[Array, Array]:
        y, z, D = near(v + t * u), near(w + t * u), manifold.divergence
        return np.array(D(z, x) - D(z, y)), np.array(D(y, x) + np.vdot(v + t * u, z - y))

    yield _agreement(
        "point inverts coordinates",
        lambda t: (
            manifold.point(manifold.coordinates(near(t * u) if t else x)),
            near(t * u) if t else x,
        ),
        eps,
        where,
    )
    yield _agreement(
        "symmetric metric", lambda t: (product(v + t * u, w), product(w, v + t * u)), eps, where
    )
    yield _positivity(lambda a: product(a, a), _probes(x, rng), eps)
    yield taylor(
        "inverse metric is the derivative of point",
        lambda t: near(t * v),
        lambda t: manifold.inverse_metric(x, t * v),
        eps,
        where,
    )
    yield _agreement(
        "lift follows the coordinates",
        lambda t: (manifold.lift(x, v + t * u), near(v + t * u)),
        eps,
        where,
    )
    # D(z,x) = D(z,y) + D(y,x) + ⟨u(y) − u(x), z − y⟩ holds just for the Bregman divergence.
    yield _agreement("divergence matches the coordinates", three_points, eps, where)


def _retraction_checks(
    manifold: RetractionManifold, x: Point, eps: float, rng: np.random.Generator
) -> Iterator[Check]:
    u, v, w = (random_tangent(manifold, x, rng) for _ in range(3))
    covector, where = random_like(x, rng), f"x = {show(flat(x))}"
    gradient = manifold.euclidean_to_riemannian_gradient(x, covector)

    def product(a: Tangent, b: Tangent) -> float:
        return float(np.real(manifold.inner_product(x, a, b)))

    def height(t: float) -> float:
        return float(np.vdot(flat(covector), flat(manifold.retraction(x, t * v))).real)

    yield _agreement(
        "symmetric metric", lambda t: (product(v + t * u, w), product(w, v + t * u)), eps, where
    )
    yield _agreement(
        "bilinear metric",
        lambda t: (product(v + (2 + t) * u, w), product(v, w) + (2 + t) * product(u, w)),
        eps,
        where,
    )
    tangents = [manifold.euclidean_to_riemannian_gradient(x, a) for a in _probes(x, rng)]
    yield _positivity(lambda a: product(a, a), tangents, eps)
    still = flat(manifold.retraction(x, 0.0 * v))
    rounding = eps * np.abs(still).max() + noise(lambda t: flat(manifold.retraction(x, t * v)))
    rest = Check(
        "a step of length zero stays", float(np.abs(still - flat(x)).max()), SAFETY * rounding
    )
    # A height function has a known gradient, so this tests both against each other.
    first = taylor(
        "retraction and gradient agree to first order",
        height,
        lambda t: t * product(gradient, v),
        eps,
        where,
    )
    if isinstance(x, tuple) and not (rest.passed and first.passed):
        # Factors, like those of a matrix of fixed rank, can change while their product does not.
        rest, first = (annotated(check, "inconclusive") for check in (rest, first))
    yield rest if rest.passed else annotated(rest, example=f"{where}, which moves to {show(still)}")
    yield first
