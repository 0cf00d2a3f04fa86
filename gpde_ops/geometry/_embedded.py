"""Whether a manifold has the geometry of the space of arrays around it."""

from __future__ import annotations

import numpy as np

from .._helpers.checks import Array
from ._retraction import Point, RetractionManifold

_DIFFERENCE = 1e-7  # The step of a difference quotient, whose error is of that size too.
_TOLERANCE = 1e-5  # Well above that error.
_AWAY = 0.3  # The distance of a second point. At the identity, many metrics look Euclidean.


def check_embedded(manifold: RetractionManifold, point: Point) -> None:
    """Refuse a manifold on whose tangent planes a Euclidean proximal map has no meaning."""
    if not isinstance(point, np.ndarray):
        flaw: str | None = "its points are not single arrays"
    else:
        rng = np.random.default_rng(0)
        u, v = rng.standard_normal((2, *point.shape))
        if np.iscomplexobj(point):
            u, v = np.array([u, v]) + 1j * rng.standard_normal((2, *point.shape))
        u, v = u / np.linalg.norm(u), v / np.linalg.norm(v)
        point = manifold.retraction(point.astype(u.dtype), 0 * u)
        away = _AWAY * manifold.euclidean_to_riemannian_gradient(point, u + v)
        flaw = _flaw(manifold, manifold.retraction(point, away), u, v)
    if flaw:
        raise ValueError(
            f"g can be given by its prox only on an embedded manifold, such as Sphere, Stiefel or "
            f"Oblique with a real start, but for this manifold {flaw}; use one of those, or pass "
            f"g's gradient and no prox."
        )


def _flaw(manifold: RetractionManifold, point: Array, u: Array, v: Array) -> str | None:
    """Return the first law of an embedded manifold that fails for two unit vectors."""
    project = manifold.euclidean_to_riemannian_gradient
    a, b = project(point, u), project(point, v)
    square = float(np.vdot(a, a).real)
    errors = manifold.inner_product(point, a, a) - square, float(np.vdot(a, u).real) - square
    if not np.abs(errors).max() <= _TOLERANCE * square + np.finfo(float).eps:
        return "the metric is not the Euclidean one"
    step = _DIFFERENCE * max(1.0, float(np.linalg.norm(point)))
    along_a, along_b = (manifold.retraction(point, step * vector) for vector in (a, b))
    if not np.linalg.norm((along_a - point) / step - a) <= _TOLERANCE:
        return "the retraction does not start along its tangent vector"
    # The bracket of two tangent fields is tangent, but on a quotient such as Grassmann's it is not.
    bracket = (project(along_a, b) - b - project(along_b, a) + a) / step
    if not np.linalg.norm(bracket - project(point, bracket)) <= _TOLERANCE:
        return "a point stands for a whole class of arrays"
    return None
