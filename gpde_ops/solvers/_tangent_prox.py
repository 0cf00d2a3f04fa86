"""A proximal map, held to an embedded manifold or to one of its tangent planes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable

import numpy as np

from .._helpers.checks import Array
from ..geometry.internal import RetractionManifold
from ._problem import inner

Prox = Callable[[Array], Array]  # At a fixed step.
_ROUNDING = 4 * np.finfo(float).eps  # Of a prox and a projection, over their input's norm.
_ITERATIONS, _MEMORY = 200, 30  # Of L-BFGS. The next step goes on from where it ends.
_INEXACT = 0.01  # The normal part may be this share of the squared move, as a retraction's is.
_FLAT = 0.5  # The share of its slope that the dual may keep after a step.
_WIDENINGS = 30  # Each by a factor of 4, which leads from rounding to beyond the point's size.
_LANDINGS = 8  # Each squares the distance from the manifold.


def tangent_prox(
    manifold: RetractionManifold, point: Array, prox: Prox, source: Array
) -> tuple[Array, Array]:
    """Return y = prox(source + Λ) and source + Λ, for the normal Λ that makes y − point tangent.

    The normal part of y − point is the gradient of a convex function of Λ, the dual. SciPy's
    minimisers compare its values, and so would stop at half the digits that exact zeros need.
    """
    from scipy import optimize

    def normal(vector: Array) -> Array:
        return vector - manifold.euclidean_to_riemannian_gradient(point, vector)

    def slope(length: float) -> float:
        return inner(normal(prox(source + length * direction) - point), direction)

    def real(vector: Array) -> Array:
        return vector.ravel().view(float)

    moves: deque[Array] = deque(maxlen=_MEMORY)
    changes: deque[Array] = deque(maxlen=_MEMORY)
    found, size = prox(source), float(np.linalg.norm(point)) or 1.0
    residual = normal(found - point)
    for _ in range(_ITERATIONS):
        move = float(np.linalg.norm(found - point))
        goal = max(_INEXACT * move * min(move / size, 1), _noise(point, source))
        if not np.linalg.norm(residual) > goal:
            break
        direction = -residual
        if moves:
            inverse = optimize.LbfgsInvHessProduct(np.array(moves), np.array(changes))
            direction = normal(
                inverse.matvec(real(direction)).view(point.dtype).reshape(point.shape)
            )
        if not (initial := inner(residual, direction)) < 0:
            break
        low, length = 0.0, 1.0
        for _ in range(_WIDENINGS):
            if not (final := slope(length)) < _FLAT * initial:
                break
            low, length = length, 4 * length
        else:  # The plane misses the set where g is finite.
            break
        if final > -_FLAT * initial:
            length = optimize.brentq(slope, low, length, disp=False)
        source = source + length * direction
        found, before = prox(source), residual
        residual = normal(found - point)
        if inner(direction, residual - before) > 0:
            moves.append(real(length * direction))
            changes.append(real(residual - before))
    return found, source


def land(
    manifold: RetractionManifold, point: Array, prox: Prox, found: Array, source: Array
) -> tuple[Array, Array]:
    """Retract a result of `tangent_prox` and keep its kinks. Return it, and the prox's input.

    A retraction may fill in zeros. So the prox is taken again in the tangent plane at the retracted
    point, until its result lies on the manifold. That changes the step only to second order.
    """
    gap = np.inf
    for _ in range(_LANDINGS):
        move = manifold.euclidean_to_riemannian_gradient(point, found - point)
        point = manifold.retraction(point, move)
        gap, before = float(np.linalg.norm(point - found)), gap
        if gap <= 4 * _noise(point, point):
            return found, source
        if not gap < before / 2:
            break
        found, source = tangent_prox(manifold, point, prox, source)
    # A long step's input is large, and its rounding limits how near the prox can come.
    return (found if np.linalg.norm(point - found) <= 64 * _noise(point, point) else point), source


def _noise(point: Array, source: Array) -> float:
    return float(_ROUNDING * max(np.linalg.norm(point), np.linalg.norm(source)))
