"""Linear diffusion, local and nonlocal: the paper's sections 4.2 and 4.3."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._helpers.checks import positive
from .._helpers.memory import check_memory
from ..equations import Model
from ..fields import Grid
from ..kernels import Kernel, stencil_kernel
from ..kernels.internal import Boundary
from ..operators import Diffusion, Operator
from .assignment._flows import graph_pde


def laplacian_kernel(grid: Grid, diagonal_share: float = 0.0) -> Kernel:
    r"""Return the kernel whose diffusion is the ordinary discrete Laplacian.

    .. math::

       \tfrac12 D\Theta G = \Delta, \qquad \Omega = \Delta + I.

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    diagonal_share : float
        How much the diagonal neighbours count, from 0 to 1. 0 gives the five-point stencil, or its
        like in any dimension. The rest give the nine-point stencil, on square cells in two
        dimensions.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.models.local_pde : Label with it.
    gpde_ops.stencil_kernel : Any other stencil.

    Notes
    -----
    Section 4.2 of the paper, with the correction in :doc:`/beyond`. :doc:`/notation` lists the
    symbols.

    Examples
    --------
    >>> gp.Averaging(gp.models.laplacian_kernel(gp.Grid((3, 3)), 0.5)).todense()[4].reshape(3, 3)
    array([[ 0.25,  0.5 ,  0.25],
           [ 0.5 , -2.  ,  0.5 ],
           [ 0.25,  0.5 ,  0.25]])
    """
    ndim, share = len(grid.shape), positive(diagonal_share, "diagonal_share", zero=True)
    if share > 1 or (
        share and (ndim != 2 or not np.allclose(grid.spacing, grid.spacing[0], atol=0))
    ):
        raise ValueError(
            f"diagonal_share must be in [0, 1], and 0 unless the grid is 2-D with equal spacing; "
            f"got {share}."
        )
    check_memory(9 * ndim * 3**ndim, f"a stencil with {ndim} axes", "use a graph_kernel")
    grid.warn_if_uneven()
    steps = np.indices((3,) * ndim) != 1
    axial = sum(step / h**2 for step, h in zip(steps, grid.spacing, strict=True))
    weights = axial * np.select(
        [steps.sum(axis=0) == 1, steps.sum(axis=0) == 2], [1 - share, share / 4]
    )
    weights[(1,) * ndim] = 1 - weights.sum()
    return stencil_kernel(grid, weights)


def local_pde(grid: Grid, diagonal_share: float = 0.0, *, boundary: Boundary = None) -> Model:
    r"""Return the labeling equation with the ordinary Laplacian.

    .. math::

       \partial_t S = R_S(\Delta S + S).

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    diagonal_share : float
        How much the diagonal neighbours count, from 0 to 1. 0 gives the five-point stencil, or its
        like in any dimension. The rest give the nine-point stencil, on square cells in two
        dimensions.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.laplacian_kernel : Its kernel.
    gpde_ops.models.graph_pde : The nonlocal equation.

    Notes
    -----
    Section 4.2 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> gp.models.local_pde(gp.Grid({"x": 1})).rate([[0.75, 0.25]]).values
    array([[-0.09375,  0.09375]])
    """
    return graph_pde(laplacian_kernel(grid, diagonal_share), boundary=boundary)


def linear_diffusion(kernel: Kernel, *, boundary: Boundary = None, source: Any = None) -> Model:
    r"""Return the nonlocal heat equation.

    With the weights :math:`\omega = \Theta\alpha^2`,

    .. math::

       \partial_t f(x) = \tfrac12 D(\Theta G \bar f)(x) = \sum_y \omega(x,y)\,\big(\bar f(y) -
       f(x)\big).

    On scattered points with volumes, the rate is divided by the volume at :math:`x`.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.
    source : float, array_like, DataArray or callable, optional
        What is added to the rate, in the forms that `Model` takes.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.Diffusion : Its operator.
    gpde_ops.models.gilboa_osher : Nonlinear diffusion that keeps edges.

    Notes
    -----
    Section 4.3 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> gp.models.linear_diffusion(gp.uniform_kernel(gp.Grid({"x": 3}))).rate([0, 3, 0]).values
    array([ 1., -2.,  1.])
    """
    return Model(0.5 * Diffusion(kernel), boundary=boundary, source=source, capacity=kernel.volumes)


def combinatorial_laplacian(kernel: Kernel) -> Operator:
    r"""Return the graph Laplacian.

    With the weights :math:`\omega = \Theta\alpha^2`,

    .. math::

       L f(x) = \sum_y \omega(x,y)\,\big(f(x) - f(y)\big) = -\tfrac12 D(\Theta G f)(x).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.

    Returns
    -------
    gpde_ops.operators.Operator
        The Laplacian, on the domain and the interaction domain.

    See Also
    --------
    gpde_ops.Diffusion : Minus twice this.

    Notes
    -----
    Section 2.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 3], [3, 0]], normalize=False)
    >>> gp.models.combinatorial_laplacian(kernel).todense()
    array([[ 3., -3.],
           [-3.,  3.]])
    """
    return Diffusion(kernel).dot(-0.5)
