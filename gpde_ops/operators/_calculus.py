"""Gradient, divergence, interaction and diffusion."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._checks import Array
from .._compiled import products
from ..kernels import Kernel
from ._operator import Operator, check_kernel
from ._spaces import Pairs, Vertices
from ._spectrum import dirichlet_eigenvalue


def _gradient(kernel: Kernel, rows: Array) -> Array:
    return products.gradient(
        kernel.links("alpha", closure=True, dtype=rows.dtype), kernel.edge_starts, rows
    )


def _divergence(kernel: Kernel, rows: Array) -> Array:
    return products.divergence(kernel.links("alpha", closure=True, dtype=rows.dtype), rows)


def _gradient_matrix(kernel: Kernel) -> sp.csr_array:
    alpha = kernel.matrix("alpha")
    data, columns = np.stack([-alpha.data, alpha.data], 1), np.stack(kernel.edges, 1)
    return sp.csr_array(
        (data.ravel(), columns.ravel(), 2 * np.arange(alpha.nnz + 1)), (alpha.nnz, alpha.shape[0])
    )


class Gradient(Operator):
    """The nonlocal gradient G f(x,y) = (f(y) − f(x)) α(x,y), from V̄ to ``kernel.edges``.

    Parameters
    ----------
    kernel : Kernel
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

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


class Divergence(Operator):
    """The nonlocal divergence D F(x) = Σ_y F(x,y) α(x,y) − F(y,x) α(y,x) on V̄, so D* = −G.

    Parameters are those of `Gradient`.

    Examples
    --------
    >>> kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)))
    >>> gp.Divergence(kernel) @ np.array([1, 4])
    array([ 10., -10.])
    """

    symbol, definition = "D", "D F(x) = Σ_y F(x,y) α(x,y) − F(y,x) α(y,x)"
    from_kernel = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        super().__init__(Pairs(check_kernel(kernel)), Vertices(kernel, "closure"), dtype)

    def forward(self, rows: Array) -> Array:
        return _divergence(self.kernel, rows)

    def backward(self, rows: Array) -> Array:
        return _gradient(self.kernel, -rows)

    def matrix(self) -> sp.sparray:
        return -_gradient_matrix(self.kernel).T


class Interaction(Operator):
    """The flux N F = −D F into the interaction domain V_I.

    Gauss's theorem reads Σ_V D F = Σ_{V_I} N F. Parameters are those of `Gradient`.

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
    """Linear nonlocal diffusion D(Θ G f)(x) = 2 Σ_y Θ α² (f(y) − f(x)) on V̄.

    It is symmetric, and negative semidefinite if Θ ≥ 0. Parameters are those of `Gradient`.

    Examples
    --------
    >>> kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)))
    >>> gp.Diffusion(kernel) @ np.array([1, 4])
    array([ 24., -24.])
    """

    symbol, definition = "(D Θ G)", "D Θ G f(x) = 2 Σ_y Θα² (f(y) − f(x))"
    self_adjoint = from_kernel = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        closure = Vertices(check_kernel(kernel), "closure")
        super().__init__(closure, closure, dtype)

    def dirichlet_eigenvalue(self) -> float:
        """Return λ₁ᴰ = min −½⟨f, D(Θ G f)⟩ / ⟨f, f⟩ over the f that vanish on V_I."""
        extension = Extension(self.kernel)
        return dirichlet_eigenvalue(-0.5 * extension.H @ self @ extension)

    def forward(self, rows: Array) -> Array:
        return products.diffuse(self.kernel.links("weight", closure=True, dtype=rows.dtype), rows)

    def matrix(self) -> sp.sparray:
        weights = self.kernel.matrix("weight")
        return 2 * (weights - sp.diags_array(weights.sum(axis=1)))


class Extension(Operator):
    """The extension f̄ of a field from V to V̄ by zero. Its adjoint restricts to V.

    Parameters are those of `Gradient`.

    Examples
    --------
    >>> gp.Extension(gp.uniform_kernel(gp.Grid({"x": 2}), size=3)) @ np.array([5, 7])
    array([5., 7., 0., 0.])
    """

    symbol, definition = "E", "E f = f on V, and 0 on V_I"
    from_kernel = True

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
