"""Mass that jumps at rates that need not be symmetric: the paper's section 4.1."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp

from ..equations import Model
from ..geometry import Simplex
from ..kernels import Kernel
from ..kernels.internal import Boundary, as_matrix
from ..operators import Convection, Diffusion, Fidelity, Operator


def _split(jumps: Any, n_interior: int | None) -> tuple[Kernel, Operator]:
    """Return the kernel with Θ = (k + kᵀ)/4, and L_k = D Θ G − D ν with ν = α (k − kᵀ)/2."""
    k = as_matrix(jumps, "jumps")
    upper = sp.triu((abs(k) + abs(k.T)) > 0, 1).astype(float)
    alpha = upper - upper.T
    kernel = Kernel.from_matrices(alpha, (k + k.T) / 4, n_interior)
    return kernel, Diffusion(kernel) - Convection(kernel, alpha * (k - k.T) / 2)


def convection_diffusion(
    jumps: Any, n_interior: int | None = None, *, boundary: Boundary = None
) -> Model:
    r"""Return the equation of mass that jumps between vertices at given rates.

    .. math::

       \partial_t f(x) = \sum_y f(y)\,k(y,x) - f(x)\,k(x,y).

    It is built as :math:`D(\Theta G f) - D(\nu f)`: the symmetric part of :math:`k` diffuses, and
    the rest carries mass along.

    Parameters
    ----------
    jumps : array_like or sparse matrix
        The rate :math:`k(x,y)` of jumps from :math:`x` to :math:`y`, which need not be symmetric.
    n_interior : int, optional
        The number of leading vertices that form the domain. By default all.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.Convection : The second term.
    gpde_ops.models.general_pde : The same for labeling.

    Notes
    -----
    Section 4.1 of the paper, with the correction in :doc:`/beyond`. :doc:`/notation` lists the
    symbols.

    Examples
    --------
    >>> gp.models.convection_diffusion([[0, 3], [0, 0]]).rate([1.0, 0.0]).values
    array([-3.,  3.])
    """
    return Model(_split(jumps, n_interior)[1], boundary=boundary)


def general_pde(
    jumps: Any, n_interior: int | None = None, *, fidelity: Any = None, boundary: Boundary = None
) -> Model:
    r"""Return the graph-PDE for weights that need not be symmetric.

    .. math::

       \partial_t S = R_S\big(D(\Theta G S) - D(\nu S) + \lambda S\big).

    Parameters
    ----------
    jumps : array_like or sparse matrix
        The rate :math:`k(x,y)` of jumps from :math:`x` to :math:`y`, which need not be symmetric.
    n_interior : int, optional
        The number of leading vertices that form the domain. By default all.
    fidelity : float or array_like, optional
        The self-support λ, in place of the sum of the weights. A larger one decides sooner, and
        smooths less.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.convection_diffusion : Its linear part.
    gpde_ops.models.graph_pde : The symmetric case.

    Notes
    -----
    Section 4.1 of the paper, with the correction in :doc:`/beyond`. :doc:`/notation` lists the
    symbols.

    Examples
    --------
    >>> gp.models.general_pde([[0, 4], [0, 0]]).rate([[1, 0], [0.5, 0.5]])[1].values
    array([ 1., -1.])
    """
    kernel, generator = _split(jumps, n_interior)
    return Model(generator + Fidelity(kernel, fidelity), boundary=boundary, manifold=Simplex())
