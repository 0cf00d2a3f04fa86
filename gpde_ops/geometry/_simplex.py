"""The assignment manifold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._helpers.checks import Array, as_real, positive
from ._manifold import OPPOSED, UNSETTLED, Manifold


def _array(values: ArrayLike, name: str) -> Array:
    if "label" in (dims := getattr(values, "dims", ()))[:-1]:
        raise ValueError(
            f"{name} must have its labels last, got {dims}; use .transpose(..., 'label')."
        )
    return as_real(values, name)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("...j,...j->...", a, b)[..., None]


def _below_top(coordinates: Array) -> Array:
    top = coordinates.max(axis=-1, keepdims=True)
    with np.errstate(over="ignore"):
        return coordinates - np.where(np.isneginf(top), 0, top)


@dataclass(frozen=True)
class Simplex(Manifold):
    r"""Probability vectors along the last axis, with the Fisher–Rao metric.

    The metric at a point :math:`p`, and the *lifting map* that moves :math:`p` by a vector
    :math:`v`, are

    .. math::

       \langle u, v\rangle_p = \sum_j \frac{u_j v_j}{p_j}, \qquad \exp_p(v) = \frac{p\,e^v}{\langle
       p, e^v\rangle}.

    Its flat coordinates are :math:`\log p`, up to a constant. A label of probability 0 stays at 0.

    Parameters
    ----------
    floor : float
        The least probability, for which the paper uses 1e-10. After each step, a vertex with a
        probability below it moves to :math:`p - \min p + \text{floor}`, normalised. It is off by
        default, since it keeps the boundaries between regions moving slowly for ever.

    See Also
    --------
    gpde_ops.Orthant : Positive numbers with any sum.
    gpde_ops.Replicator : The inverse metric as an operator.

    Notes
    -----
    The assignment manifold of section 2.2 of the paper. The floor is from section 7.1.

    Examples
    --------
    >>> simplex = gp.Simplex()
    >>> simplex.lift([0.2, 0.8], [1e308, -1e308])
    array([1., 0.])
    >>> simplex.exp([0.5, 0.5], simplex.log([0.5, 0.5], [0.1, 0.9]))
    array([0.1, 0.9])
    """

    floor: float = 0.0

    def __post_init__(self) -> None:
        if positive(self.floor, "floor", zero=True) >= 0.5:
            raise ValueError(f"floor must be a small probability such as 1e-10, got {self.floor}.")

    def coordinates(self, point: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(_array(point, "point"))

    def point(self, coordinates: ArrayLike) -> Array:
        weights = np.exp(_below_top(_array(coordinates, "coordinates")))
        # The sum is at least 1, except at a masked vertex, where every label is forbidden.
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1)
        return weights

    def inverse_metric(self, point: ArrayLike, vector: ArrayLike) -> Array:
        r"""Apply the replicator map at a point: :math:`p\,v - \langle p, v\rangle\,p`."""
        point = _array(point, "point")
        # Halved, so that the difference of two finite numbers cannot overflow.
        return 2 * point * self.centered_gradient(point, _array(vector, "vector") / 2)

    def divergence(self, point: ArrayLike, other: ArrayLike) -> float:
        r"""Return the Kullback–Leibler divergence, :math:`\sum p \log(p / q)` with q the other."""
        return float(special.rel_entr(_array(point, "point"), _array(other, "other")).sum())

    def check(self, point: ArrayLike, name: str = "point") -> Array:
        point = super().check(_array(point, name), name)
        if point.min() < 0 or not np.allclose(point.sum(axis=-1), 1, atol=1e-4):
            raise ValueError(
                f"{name} must be non-negative and sum to 1 along its last axis; normalise it."
            )
        return point

    def lift(self, point: ArrayLike, vector: ArrayLike) -> Array:
        logs = self.coordinates(point)
        # Shifted first, so that a huge entry does not swamp log p.
        return self.point(
            logs + _below_top(np.where(np.isneginf(logs), logs, _array(vector, "vector")))
        )

    def project(self, vector: ArrayLike) -> Array:
        """Subtract the mean over the labels, so that the entries at each vertex sum to zero."""
        vector = _array(vector, "vector")
        return vector - (vector / vector.shape[-1]).sum(axis=-1, keepdims=True)

    def inner(self, point: ArrayLike, tangent_vector: ArrayLike, other: ArrayLike) -> float:
        r"""Return the Fisher–Rao product :math:`\sum u v / p` of two tangent vectors at a point."""
        ratio = self._ratio(_array(tangent_vector, "tangent_vector"), _array(point, "point"))
        return float(np.sum(ratio * _array(other, "other")))

    def exp(self, point: ArrayLike, tangent_vector: ArrayLike) -> Array:
        r"""Follow the e-connection's geodesic: :math:`\mathrm{Exp}_p(v) = \exp_p(v / p)`."""
        return self.lift(
            point, self._ratio(_array(tangent_vector, "tangent_vector"), _array(point, "point"))
        )

    def log(self, point: ArrayLike, other: ArrayLike) -> Array:
        r"""Return the tangent vector that `exp` follows from one point to another.

        From :math:`p` to :math:`q` it is :math:`R_p \log(q / p)`. A zero counts as the smallest
        positive number.
        """
        p, q = (
            np.maximum(x, np.finfo(x.dtype).smallest_subnormal)
            for x in (_array(point, "point"), _array(other, "other"))
        )
        return self.inverse_metric(point, np.log(q) - np.log(p))

    def entropy(self, point: ArrayLike) -> Array:
        r"""Return how undecided each vertex is: :math:`-\sum_j p_j \log p_j`, in nats."""
        return special.entr(_array(point, "point")).sum(axis=-1)

    @staticmethod
    def _ratio(vector: Array, point: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.where(point > 0, vector / point, 0))

    def stored_coordinates(self, coordinates: Array) -> Array:
        if self.floor:
            point, allowed = self.point(coordinates), np.isfinite(coordinates)
            least = point.min(axis=-1, keepdims=True, where=allowed, initial=1)
            raised = np.log(np.maximum(point - least, 0) + self.floor)
            coordinates = np.where(allowed & (least < self.floor), raised, coordinates)
        return _below_top(coordinates)

    def count_vertices(self, point: Array) -> int:
        return round(point.sum(dtype=float))  # A masked vertex has no mass.

    def centered_gradient(self, point: Array, gradient: Array) -> Array:
        return gradient - _dot(point, gradient)

    def measure_iterate(
        self, coordinates: Array, point: Array, gradient: Array
    ) -> tuple[float, float, float, float]:
        velocity = point * self.centered_gradient(point, gradient)
        allowed = np.isfinite(coordinates)
        at_top = np.take_along_axis(gradient, coordinates.argmax(axis=-1, keepdims=True), -1)[
            ..., 0
        ]
        best = gradient.min(axis=-1, where=allowed, initial=np.inf)
        vertices = np.count_nonzero(allowed.any(axis=-1))
        return (
            np.sqrt(_dot(velocity, velocity)).sum(dtype=float) / vertices,
            self.entropy(point).sum(dtype=float) / vertices,
            float(np.count_nonzero(at_top - best > UNSETTLED * np.abs(best)) / vertices),
            float(np.count_nonzero(at_top - best > OPPOSED * np.abs(best)) / vertices),
        )
