"""The averaging matrix Ω."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from numpy.typing import DTypeLike

from .._compiled import products
from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import check_kernel
from ._calculus import Extension
from ._operator import Operator
from ._pointwise import Fidelity
from ._spaces import Vertices
from ._spectrum import box_spectrum, dirichlet_eigenvalue, smallest_eigenvalue


class Averaging(Operator):
    r"""The weighted average Ω over each vertex and its neighbours in the domain.

    .. math::

       \Omega f(x) = \Theta(x,x) f(x) + \sum_{y \in V} \Theta(x,y)\,\alpha(x,y)^2 f(y).

    It equals :math:`\tfrac12 D(\Theta G \bar f) + \lambda f`, where :math:`\bar f` extends
    :math:`f` by zero. On a grid it builds no matrix, and its ``dims`` are the grid's shape; with a
    mask they are the number of vertices.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    dtype : dtype, optional
        The dtype that the operator declares to SciPy and PyLops.

    See Also
    --------
    gpde_ops.Diffusion : The first term of that sum.
    gpde_ops.Fidelity : The second.

    Notes
    -----
    Lemma 3.1, in section 3.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> omega = gp.Averaging(gp.uniform_kernel(gp.Grid({"y": 150, "x": 150}), size=3))
    >>> omega.dims, round(omega.smallest_eigenvalue(), 6)
    ((150, 150), -0.333141)
    """

    symbol, definition = "Ω", "Ω f(x) = Θ(x,x) f(x) + Σ_y Θα² f(y)"
    self_adjoint = from_kernel = True
    weight_factor = 1

    def __init__(self, kernel: Kernel, *, dtype: DTypeLike = float) -> None:
        interior = Vertices(check_kernel(kernel), "interior")
        super().__init__(interior, interior, dtype)

    def smallest_eigenvalue(self) -> float:
        """Return the smallest eigenvalue of Ω, which limits the length of a step.

        It is exact for a box window, and otherwise found by Lanczos iteration.

        Returns
        -------
        float
            The eigenvalue. If the iteration does not converge, a lower bound, with a warning.
        """
        if self.kernel.box:
            return box_spectrum(self.kernel.box)[0]
        norm = self.row_bound()
        return smallest_eigenvalue(self, norm, -norm)

    def step_bound(self, sharp: bool = True) -> float:
        r"""Return the longest step for which each Euler step surely lowers J.

        Parameters
        ----------
        sharp : bool
            Whether to return :math:`4 / |\lambda_{\min}|`, which :doc:`/beyond` proves, in place of
            the paper's :math:`1 / |\lambda_{\min}|`.

        Returns
        -------
        float
            The bound, or infinity if Ω has no negative eigenvalue.
        """
        smallest = self.smallest_eigenvalue()
        return (4 if sharp else 1) / -smallest if smallest < 0 else np.inf

    def dirichlet_eigenvalue(self) -> float:
        r"""Return how fast the slowest pattern decays when the outside is held at zero.

        Returns
        -------
        float
            The smallest eigenvalue of :math:`\Lambda - \Omega`, where :math:`\Lambda` is the
            `Fidelity`.
        """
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

    @property
    def transforms(self) -> bool:
        """Internal: whether it goes by the Fourier transform. A box's running sums are faster."""
        return self.kernel.transforms and not self.kernel.box

    def forward(self, rows: Array) -> Array:
        if self.transforms and (out := self.kernel.averaging(rows)) is not None:
            return out
        out = np.empty_like(rows)
        box = self.kernel.box
        if box and products.box(box.shape, box.radii, box.weight, rows, out):
            return out
        return products.average(
            self.kernel.links("weight", closure=False, dtype=rows.dtype), rows, out
        )

    def matrix(self) -> sp.sparray:
        self.kernel.check_pairs(34, "Ω as a matrix")  # Two copies at a time.
        n = self.shape[0]
        return self.kernel.matrix("weight")[:n, :n] + sp.diags_array(self.kernel.diagonal())
