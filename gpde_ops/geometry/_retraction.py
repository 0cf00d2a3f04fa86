"""Manifolds that are given by a retraction, as Pymanopt's are."""

from __future__ import annotations

from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._helpers.checks import Array, as_finite

_ON_MANIFOLD = 1e-5  # Above the rounding of float32.
Point = Any  # An array, or for a product of manifolds a sequence of arrays.
Tangent = Any  # Whatever adds, and multiplies by a number.


@runtime_checkable
class RetractionManifold(Protocol):
    """What the solvers need of a manifold with no flat coordinates. The names are Pymanopt's.

    ``transport(point, other, tangent_vector)`` is used too, if there is one.
    """

    def retraction(self, point: Point, tangent_vector: Tangent) -> Point: ...

    def inner_product(self, point: Point, a: Tangent, b: Tangent, /) -> float: ...

    def euclidean_to_riemannian_gradient(self, point: Point, gradient: Point, /) -> Tangent: ...


def transport(manifold: RetractionManifold, point: Point, other: Point, vector: Tangent) -> Tangent:
    """Carry a tangent vector to another point, or if the manifold cannot, leave it as it is."""
    try:
        return manifold.transport(point, other, vector)  # type: ignore[attr-defined]
    except (AttributeError, NotImplementedError):
        return vector


def parts_of(point: Point) -> list[Array]:
    """Return the arrays that a point consists of."""
    return (
        [a for part in point for a in parts_of(part)]
        if isinstance(point, list | tuple)
        else [point]
    )


def as_point(manifold: RetractionManifold, point: Any, name: str, checked: bool = True) -> Point:
    """Convert a user's point. If `checked`, refuse one that a step of length zero moves."""
    several = isinstance(point, list | tuple) and all(
        isinstance(p, np.ndarray | tuple) for p in point
    )
    if getattr(manifold, "point_layout", 1 + several) == 1:
        point = np.array(point) if np.iscomplexobj(point) else as_finite(point, name).copy()
        try:
            with np.errstate(all="ignore"):
                zero = manifold.euclidean_to_riemannian_gradient(point, np.zeros_like(point))
                distance = np.abs(manifold.retraction(point, zero) - point).max()
        except ValueError:  # Among them NumPy's LinAlgError.
            distance = np.inf
        if checked and not distance <= _ON_MANIFOLD * np.abs(point).max():
            raise ValueError(
                f"{name} is not on the manifold, since a step of length zero moves it by "
                f"{distance:.2g}; normalise it, or take manifold.random_point()."
            )
    return point
