"""The terms with a coefficient: Θ, λ and the convection ν."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from numpy.typing import DTypeLike

from .._helpers.checks import Array, as_finite
from ..fields.internal import in_order_of
from ..kernels import Kernel
from ..kernels.internal import check_kernel
from ._operator import MatrixOperator, Operator
from ._spaces import PAIR, Pairs, Space, Vertices

_SPACE_AXES = 3  # A larger square of V's size is a matrix that lacks V_I, and no tensor.


class _Diagonal(Operator):
    self_adjoint = is_pointwise = True

    def __init__(self, space: Space, values: Array | None, dtype: DTypeLike) -> None:
        super().__init__(space, space, dtype)
        self._given = values

    @cached_property
    def _values(self) -> Array:
        """The given factors, or else Θ, which is listed only once a product needs it."""
        return self.kernel.matrix("theta").data if self._given is None else self._given

    def forward(self, rows: Array) -> Array:
        return self._values.astype(rows.dtype, copy=False)[:, None] * rows

    def matrix(self) -> sp.sparray:
        return sp.diags_array(self._values)


def scalar_field(space: Vertices | Pairs, values: Any, name: str) -> Array:
    """Return one finite number for each element of a space, from any form of a scalar field."""
    rows: Array | None
    if isinstance(values, xr.DataArray) and values.ndim:
        rows = space.unwrap(in_order_of(values, space.kernel.grid.coords, name))[0]
    elif isinstance(space, Pairs) and len(np.shape(values)) == 2:
        rows = space.read(values if hasattr(values, "shape") else np.asarray(values), name)
    elif np.shape(values) in ((), (space.size,)):
        rows = np.broadcast_to(values, space.size)
    else:
        rows = space.rows(np.asarray(values))
    if rows is None or rows.size != space.size:
        raise ValueError(
            f"{name} must be a number or a scalar field of size {space.size}, got shape "
            f"{np.shape(values)}."
        )
    return as_finite(rows, name).flatten()


def _tensors(pairs: Pairs, values: Any) -> Array | None:
    """Return tensors with the shape (pairs or 1, c, c), or None for what must be scalars."""
    shape, n = np.shape(values), pairs.vertices
    if isinstance(values, xr.DataArray) and set(PAIR) & set(values.dims):
        if len(shape) < 4 or values.size == n * n:
            return None
        values = pairs.read(pairs.checked(values, "values").data, "values")
    elif len(shape) == 4:
        values = pairs.read(values if hasattr(values, "shape") else np.asarray(values), "values")
    elif (
        len(shape) < 2
        or hasattr(values, "asformat")
        or shape in ((n, n), (pairs.size, 1))
        or (len(shape) == 2 and shape[0] == shape[1] == pairs.kernel.n_interior > _SPACE_AXES)
    ):
        return None
    tensors = as_finite(values, "values")
    if (
        tensors.shape[:-2] not in ((), (pairs.size,))
        or not 0 < tensors.shape[-1] == tensors.shape[-2]
    ):
        raise ValueError(
            f"values must be a two-point field with leading shape {(n, n)}, one square tensor "
            f"(c, c), or one for each pair, ({pairs.size}, c, c), got shape {shape}."
        )
    return tensors.reshape(-1, *tensors.shape[-2:]).copy()


class Weighting(_Diagonal):
    r"""Multiplication of a field on pairs by Θ: the middle of ``D @ Theta @ G``.

    .. math::

       (\Theta F)(x,y) = \Theta(x,y)\,F(x,y).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    values : float, array_like or sparse array, optional
        Other factors than the kernel's Θ: one for each pair in ``kernel.edges``, or a matrix over
        all vertices. Factors that depend on the field make a nonlinear diffusion.

        For a field with c components, a factor may be a c × c tensor, whose last axis meets the
        components. Give one tensor for all pairs, an array of shape (pairs, c, c), or a two-point
        field with two more dimensions. A square array of the size of V̄ is always a matrix over
        the vertices. With tensors, the operator has no `tosparse`.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Diffusion : The whole product, in one faster operator.

    Notes
    -----
    Section 2.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 3], [3, 0]], normalize=False)
    >>> (gp.Divergence(kernel) @ gp.Weighting(kernel) @ gp.Gradient(kernel)).todense()
    array([[-6.,  6.],
           [ 6., -6.]])
    >>> gp.Weighting(kernel, [[[0, 1], [1, 0]], [[2, 0], [0, 3]]]) @ np.array([[1, 2], [1, 2]])
    array([[2., 1.],
           [2., 6.]])
    """

    symbol, definition = "Θ", "Θ F(x,y) = Θ(x,y) F(x,y)"

    def __init__(self, kernel: Kernel, values: Any = None, *, dtype: DTypeLike = float) -> None:
        pairs = Pairs(check_kernel(kernel))
        if values is None:
            factors = None
        elif (tensors := _tensors(pairs, values)) is None:
            factors = scalar_field(pairs, values, "values")
        else:
            factors, self.couples_components = tensors, True
            self.self_adjoint = np.array_equal(tensors, tensors.swapaxes(1, 2))
        super().__init__(pairs, factors, dtype)
        self.from_kernel = values is None

    def forward(self, rows: Array) -> Array:
        return self._product("pij,pj->pi", rows)

    def backward(self, rows: Array) -> Array:
        return self._product("pji,pj->pi", rows)

    def matrix(self) -> sp.sparray:
        if self.couples_components:
            raise ValueError(
                "values has tensors, which couple a field's components, so the operator is no "
                "matrix over the pairs; apply it to a field with a trailing component axis."
            )
        return super().matrix()

    def _product(self, subscripts: str, rows: Array) -> Array:
        if not self.couples_components:
            return super().forward(rows)
        if (c := self._values.shape[1]) != rows.shape[1]:
            raise ValueError(
                f"field must have {c} components on its last axis, since values has {c} × {c} "
                f"tensors, got {rows.shape[1]}."
            )
        return np.einsum(subscripts, self._values.astype(rows.dtype, copy=False), rows, order="C")


class Fidelity(_Diagonal):
    r"""Multiplication of a field by λ, the sum of all weights around each vertex.

    .. math::

       \lambda(x) = \Theta(x,x) + \sum_y \Theta(x,y)\,\alpha(x,y)^2.

    The sum includes the interaction domain, where the operator itself is zero.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    values : float, array_like or DataArray, optional
        Other factors on V than ``kernel.fidelity``.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Averaging : This plus half the diffusion.

    Notes
    -----
    Lemma 3.1, in section 3.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> gp.Fidelity(gp.uniform_kernel(gp.Grid({"x": 2}), size=3)).todense().diagonal()
    array([1., 1., 0., 0.])
    """

    symbol, definition = "Λ", "Λ f(x) = λ(x) f(x)"

    def __init__(self, kernel: Kernel, values: Any = None, *, dtype: DTypeLike = float) -> None:
        interior = Vertices(check_kernel(kernel), "interior")
        factors = kernel.fidelity if values is None else scalar_field(interior, values, "values")
        super().__init__(
            Vertices(kernel, "closure"), np.pad(factors, (0, kernel.n_interaction)), dtype
        )
        self.from_kernel = values is None


class Convection(MatrixOperator):
    r"""The convection term, which carries a field along the edges.

    .. math::

       f \mapsto D(\nu f), \qquad (\nu f)(x,y) = \nu(x,y)\,f(x).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    velocity : float, array_like or sparse array
        The velocity ν: one for each pair in ``kernel.edges``, or a matrix over all vertices. A
        symmetric ν carries mass towards positive α.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.models.convection_diffusion : An equation with it.

    Notes
    -----
    Section 4.1 of the paper, with the correction in :doc:`/beyond`.

    Examples
    --------
    >>> gp.Convection(gp.graph_kernel([[0, 1], [1, 0]]), 2.0) @ np.array([1.0, 0.0])
    array([ 2., -2.])
    """

    symbol, definition = "(D ν)", "D(νf), with (νf)(x,y) = ν(x,y) f(x)"
    moves_mass = True

    def __init__(self, kernel: Kernel, velocity: Any, *, dtype: DTypeLike = float) -> None:
        check_kernel(kernel).check_pairs(48, "the convection as a matrix")  # Three copies.
        closure, alpha = Vertices(kernel, "closure"), kernel.matrix("alpha")
        alpha.data *= scalar_field(Pairs(kernel), velocity, "velocity")
        super().__init__(sp.diags_array(alpha.sum(axis=1)) - alpha.T, closure, closure, dtype)
