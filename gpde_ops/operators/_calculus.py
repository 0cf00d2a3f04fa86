"""Gradient, divergence, interaction and diffusion."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._compiled import products
from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import check_kernel
from ._operator import Operator
from ._pointwise import Weighting
from ._spaces import Pairs, Vertices
from ._spectrum import dirichlet_eigenvalue


def _gradient(kernel: Kernel, rows: Array) -> Array:
    return products.gradient(
        kernel.links("alpha", closure=True, dtype=rows.dtype), kernel.edge_starts, rows
    )


def _divergence(kernel: Kernel, rows: Array) -> Array:
    return products.divergence(kernel.links("alpha", closure=True, dtype=rows.dtype), rows)


def _gradient_matrix(kernel: Kernel) -> sp.csr_array:
    kernel.check_pairs(96, "the gradient as a matrix")  # α, the list of pairs, and two copies.
    alpha = kernel.matrix("alpha")
    data, columns = np.stack([-alpha.data, alpha.data], 1), np.stack(kernel.edges, 1)
    return sp.csr_array(
        (data.ravel(), columns.ravel(), 2 * np.arange(alpha.nnz + 1)), (alpha.nnz, alpha.shape[0])
    )


class Gradient(Operator):
    r"""The nonlocal gradient: the differences of a field between linked vertices.

    .. math::

       G f(x,y) = \big(f(y) - f(x)\big)\,\alpha(x,y).

    It takes a field on all vertices to one value for each ordered pair in ``kernel.edges``.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Divergence : Minus its adjoint.
    gpde_ops.Diffusion : Both together.

    Notes
    -----
    Section 2.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)))
    >>> gp.Gradient(kernel) @ np.array([1, 4])
    array([6., 6.])
    """

    symbol, definition = "G", "G f(x,y) = (f(y) − f(x)) α(x,y)"
    from_kernel = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        super().__init__(Vertices(check_kernel(kernel), "closure"), Pairs(kernel), dtype)

    def forward(self, rows: Array) -> Array:
        return _gradient(self.kernel, rows)

    def backward(self, rows: Array) -> Array:
        return -_divergence(self.kernel, rows)

    def matrix(self) -> sp.sparray:
        return _gradient_matrix(self.kernel)

    def absorb(self, before: list[Any]) -> tuple[float, list[Any]]:
        if len(before) > 1 and isinstance(before[-1], Weighting) and before[-1].from_kernel:
            *rest, first, theta = before
            is_adjoint = isinstance(first, Operator) and isinstance(first.H, Gradient)  # Gᵀ = −D.
            if (is_adjoint or isinstance(first, Divergence)) and (
                first.kernel is theta.kernel is self.kernel
            ):
                dtype = np.result_type(first.dtype, theta.dtype, self.dtype)
                return -1 if is_adjoint else 1, [*rest, Diffusion(self.kernel, dtype=dtype)]
        return super().absorb(before)


class Divergence(Operator):
    r"""The nonlocal divergence: the net flow at each vertex of a field on pairs.

    .. math::

       D F(x) = \sum_y F(x,y)\,\alpha(x,y) - F(y,x)\,\alpha(y,x).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Gradient : Minus its adjoint.
    gpde_ops.Interaction : Its part outside the domain.

    Notes
    -----
    Section 2.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)))
    >>> gp.Divergence(kernel) @ np.array([1, 4])
    array([ 10., -10.])
    """

    symbol, definition = "D", "D F(x) = Σ_y F(x,y) α(x,y) − F(y,x) α(y,x)"
    from_kernel = moves_mass = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        super().__init__(Pairs(check_kernel(kernel)), Vertices(kernel, "closure"), dtype)

    def forward(self, rows: Array) -> Array:
        return _divergence(self.kernel, rows)

    def backward(self, rows: Array) -> Array:
        return _gradient(self.kernel, -rows)

    def matrix(self) -> sp.sparray:
        return -_gradient_matrix(self.kernel).T


class Interaction(Operator):
    r"""The flux through the interaction domain, which plays the part of a normal derivative.

    .. math::

       N F = -D F \quad \text{on } V_I.

    With it, Gauss's theorem reads :math:`\sum_V D F = \sum_{V_I} N F`.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Divergence : Defines it.
    gpde_ops.Neumann : Prescribes it.

    Notes
    -----
    Section 2.1 of the paper.

    Examples
    --------
    >>> kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)), n_interior=1)
    >>> gp.Interaction(kernel) @ np.array([1, 4])
    array([10.])
    """

    symbol, definition = "N", "N F = −D F on V_I"
    from_kernel = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        super().__init__(Pairs(check_kernel(kernel)), Vertices(kernel, "interaction"), dtype)

    def forward(self, rows: Array) -> Array:
        return -_divergence(self.kernel, rows)[self.kernel.n_interior :]

    def backward(self, rows: Array) -> Array:
        return _gradient(self.kernel, np.pad(rows, [(self.kernel.n_interior, 0), (0, 0)]))

    def matrix(self) -> sp.sparray:
        return _gradient_matrix(self.kernel)[:, self.kernel.n_interior :].T


class Diffusion(Operator):
    r"""Linear nonlocal diffusion, which moves each value towards those of its neighbours.

    .. math::

       D(\Theta G f)(x) = 2 \sum_y \Theta(x,y)\,\alpha(x,y)^2\,\big(f(y) - f(x)\big).

    It is symmetric, and negative semidefinite if :math:`\Theta \ge 0`.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Averaging : The same weights as an average.
    gpde_ops.models.linear_diffusion : The equation that it drives.

    Notes
    -----
    Section 2.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)))
    >>> gp.Diffusion(kernel) @ np.array([1, 4])
    array([ 24., -24.])
    """

    symbol, definition = "(D Θ G)", "D Θ G f(x) = 2 Σ_y Θα² (f(y) − f(x))"
    self_adjoint = from_kernel = moves_mass = True
    weight_factor = 2

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        closure = Vertices(check_kernel(kernel), "closure")
        super().__init__(closure, closure, dtype)

    def dirichlet_eigenvalue(self) -> float:
        r"""Return how fast the slowest pattern decays when the outside is held at zero.

        Returns
        -------
        float
            The least :math:`-\tfrac12\langle f, D(\Theta G f)\rangle / \langle f, f\rangle` over
            the :math:`f` that vanish on the interaction domain.
        """
        extension = Extension(self.kernel)
        return dirichlet_eigenvalue(-0.5 * extension.H @ self @ extension)

    @property
    def transforms(self) -> bool:
        """Internal: whether it goes by the Fourier transform."""
        return self.kernel.transforms

    def forward(self, rows: Array) -> Array:
        return self.leading(rows, len(rows))

    def leading(self, rows: Array, count: int) -> Array:
        kernel = self.kernel
        if kernel.transforms and (out := kernel.diffusion(rows, count)) is not None:
            return out
        links = kernel.links("weight", closure=True, dtype=rows.dtype)
        return products.diffuse(links, kernel.run_starts, rows)[:count]

    def matrix(self) -> sp.sparray:
        self.kernel.check_pairs(48, "the diffusion as a matrix")  # Three copies.
        weights = self.kernel.matrix("weight")
        return 2 * (weights - sp.diags_array(weights.sum(axis=1)))


class Extension(Operator):
    r"""The extension of a field by zeros, from the domain to the interaction domain.

    .. math::

       \bar f(x) = \begin{cases} f(x) & x \in V, \\ 0 & x \in V_I. \end{cases}

    Its adjoint restricts a field to the domain.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Dirichlet : Other values than zero.

    Notes
    -----
    Section 2.1 of the paper.

    Examples
    --------
    >>> gp.Extension(gp.uniform_kernel(gp.Grid({"x": 2}), size=3)) @ np.array([5, 7])
    array([5., 7., 0., 0.])
    """

    symbol, definition = "E", "E f = f on V, and 0 on V_I"
    from_kernel = is_embedding = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        super().__init__(
            Vertices(check_kernel(kernel), "interior"), Vertices(kernel, "closure"), dtype
        )

    def forward(self, rows: Array) -> Array:
        return np.pad(rows, [(0, self.shape[0] - len(rows)), (0, 0)])

    def backward(self, rows: Array) -> Array:
        return rows[: self.shape[1]].copy()

    def matrix(self) -> sp.sparray:
        return sp.eye_array(*self.shape)
