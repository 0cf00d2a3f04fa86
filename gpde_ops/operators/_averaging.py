"""The averaging matrix Ω."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._checks import Array
from .._compiled import products
from ..kernels import Kernel
from ._calculus import Extension
from ._operator import Operator, check_kernel
from ._pointwise import Fidelity
from ._spaces import Vertices
from ._spectrum import box_spectrum, dirichlet_eigenvalue, smallest_eigenvalue


class Averaging(Operator):
    """Ω on V × V, with Ω(x,y) = Θ(x,y) α(x,y)² for x ≠ y and Ω(x,x) = Θ(x,x).

    It equals ½ D(Θ G f̄) + λ f, where f̄ extends f by zero. On a grid it is matrix-free, and its
    ``dims`` are the grid's shape; with a mask they are the number of vertices.

    Parameters
    ----------
    kernel : Kernel
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    Examples
    --------
    >>> omega = gp.Averaging(gp.uniform_kernel(gp.Grid({"y": 150, "x": 150}), size=3))
    >>> omega.dims, round(omega.smallest_eigenvalue(), 6)
    ((150, 150), -0.333141)
    """

    symbol, definition = "Ω", "Ω f(x) = Θ(x,x) f(x) + Σ_y Θα² f(y)"
    self_adjoint = from_kernel = True

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        interior = Vertices(check_kernel(kernel), "interior")
        super().__init__(interior, interior, dtype)

    def smallest_eigenvalue(self) -> float:
        """Return λ_min(Ω): exact for a box window, and otherwise by Lanczos iteration.

        If that does not converge, warn and return the lower bound −‖Ω‖_∞, which keeps step sizes
        safe.
        """
        if self.kernel.box:
            return box_spectrum(self.kernel.box)[0]
        norm = self.row_bound()
        return smallest_eigenvalue(self, norm, -norm)

    def step_bound(self, sharp: bool = True) -> float:
        """Return the step up to which each Euler step lowers J, or infinity if λ_min ≥ 0.

        That is 4 / abs(λ_min) by Pinsker's inequality. Without `sharp`, return the paper's
        1 / abs(λ_min).
        """
        smallest = self.smallest_eigenvalue()
        return (4 if sharp else 1) / -smallest if smallest < 0 else np.inf

    def dirichlet_eigenvalue(self) -> float:
        """Return λ₁ᴰ as the smallest eigenvalue of Λ − Ω. See also `Diffusion`."""
        if (box := self.kernel.box) and self.kernel.n_interaction:
            return box.weight * math.prod(2 * r + 1 for r in box.radii) - box_spectrum(box)[1]
        extension = Extension(self.kernel)
        return dirichlet_eigenvalue(extension.H @ Fidelity(self.kernel) @ extension - self)

    def row_bound(self, dtype: DTypeLike = float) -> float:
        """Internal: return a bound on the absolute row sums, and so on the spectrum."""
        if box := self.kernel.box:
            return abs(box.weight) * float(
                np.prod(np.minimum(2 * np.array(box.radii) + 1, box.shape))
            )
        if self.kernel.row_bound is not None:
            return self.kernel.row_bound
        if self.kernel.nonnegative:
            return float(self.forward(np.ones((self.shape[0], 1), dtype)).max())
        return float(abs(self.matrix()).sum(axis=1).max())

    def forward(self, rows: Array) -> Array:
        out = np.empty_like(rows)
        box = self.kernel.box
        if box and products.box(box.shape, box.radii, box.weight, rows, out):
            return out
        return products.average(
            self.kernel.links("weight", closure=False, dtype=rows.dtype), rows, out
        )

    def matrix(self) -> sp.sparray:
        n = self.shape[0]
        return self.kernel.matrix("weight")[:n, :n] + sp.diags_array(self.kernel.diagonal())
