"""Operators that act across labels, at each vertex."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from numpy.typing import DTypeLike

from .._helpers.checks import Array, as_finite, whole
from .._helpers.memory import check_memory
from ._operator import Operator
from ._spaces import Assignments


class _Blockwise(Operator):
    """At each vertex, diag(d) − p pᵀ for vectors d and p over the labels."""

    self_adjoint = True

    def __init__(
        self, space: Assignments, diagonal: Array, vector: Array, dtype: DTypeLike
    ) -> None:
        super().__init__(space, space, dtype)
        self._diagonal, self._vector = (
            array.reshape(-1, space.dims[-1], 1) for array in (diagonal, vector)
        )

    def forward(self, rows: Array) -> Array:
        blocks = rows.reshape(self.shape[0] // self.dims[-1], self.dims[-1], -1)
        out = self._diagonal * blocks - self._vector * (self._vector * blocks).sum(
            axis=1, keepdims=True
        )
        return out.reshape(rows.shape).astype(rows.dtype, copy=False)

    def matrix(self) -> sp.sparray:
        c = self.dims[-1]
        n = self.shape[0] // c
        check_memory(26 * n * c * c, f"the matrix of {self.name}", "apply it as an operator")
        blocks = self._diagonal * np.eye(c) - self._vector * self._vector.transpose(0, 2, 1)
        return sp.bsr_array(
            (np.broadcast_to(blocks, (n, c, c)), np.arange(n), np.arange(n + 1)), self.shape
        )


class Replicator(_Blockwise):
    r"""The replicator map, which turns a Euclidean gradient into one on the simplex.

    At each vertex, with products taken entry by entry,

    .. math::

       R_S v = S v - \langle S, v\rangle\,S.

    It is the inverse of the Fisher–Rao metric.

    Parameters
    ----------
    assignment : DataArray or array_like
        The point S, with a ``"label"`` dimension or with labels last. The operator acts on fields
        of that shape, labels last.

    See Also
    --------
    gpde_ops.Simplex : The manifold.
    gpde_ops.TangentProjection : The Euclidean projection.

    Notes
    -----
    Section 2.2 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> gp.Replicator([[0.5, 0.5]]) @ np.array([[4.0, 0.0]])
    array([[ 1., -1.]])
    """

    symbol, definition = "R_S", "R_S v = S v − ⟨S, v⟩ S"

    def __init__(self, assignment: Any) -> None:
        if "label" in getattr(assignment, "dims", ()):
            assignment = assignment.transpose(..., "label")
        point = as_finite(assignment, "assignment").copy()
        if (
            not point.ndim
            or not point.size
            or point.min() < 0
            or not np.allclose(point.sum(axis=-1), 1, atol=1e-4)
        ):
            raise ValueError(
                "assignment must be non-negative and sum to 1 over its labels; apply a softmax."
            )
        super().__init__(Assignments(assignment), point, point, point.dtype)


class TangentProjection(_Blockwise):
    r"""The projection that makes the entries at each vertex sum to zero.

    .. math::

       \Pi_0 v = v - \mathrm{mean}(v).

    Parameters
    ----------
    shape : tuple of int, or DataArray
        The shape of the fields, labels last, or one such field.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Replicator : Its counterpart for the Fisher–Rao metric.

    Notes
    -----
    Section 2.2 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> gp.TangentProjection((1, 4)) @ np.array([[4.0, 0.0, 0.0, 0.0]])
    array([[ 3., -1., -1., -1.]])
    """

    symbol, definition = "Π₀", "Π₀ v = v − mean(v)"

    def __init__(self, shape: tuple[int, ...] | xr.DataArray, *, dtype: DTypeLike = float) -> None:
        if isinstance(shape, xr.DataArray):
            space = Assignments(shape.transpose(..., "label") if "label" in shape.dims else shape)
        else:
            space = Assignments(np.broadcast_to(0, [whole(n, "shape") for n in shape]))
        c = space.dims[-1]
        super().__init__(space, np.ones(c), np.full(c, c**-0.5), dtype)
