"""Diffusions that lower a penalty on differences: the paper's section 4.4, with ω = Θα²."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from .. import symbolic as s
from .._helpers.checks import Array, positive
from .._helpers.memory import check_copies
from ..equations import Model
from ..equations.internal import ANY_FIELD, System
from ..kernels import Kernel
from ..kernels.internal import Boundary, check_kernel
from ..operators import Gradient, Weighting
from ..symbolic.internal import FIELD, of_rank, over_channels
from ._diffusions import linear_diffusion


class Penalty(NamedTuple):
    """A function φ that says how much a squared difference costs.

    Parameters
    ----------
    value : callable
        Takes an array of squared differences, and returns φ of each.
    derivative : callable
        The same for the derivative of φ.

    See Also
    --------
    gpde_ops.models.total_variation : A ready-made one.
    gpde_ops.models.gilboa_osher : Takes it.

    Notes
    -----
    Section 4.4 of the paper.

    Examples
    --------
    >>> gp.models.Penalty(np.log1p, lambda t: 1 / (1 + t)).derivative(3.0)
    0.25
    """

    value: Callable[[Array], Any]
    derivative: Callable[[Array], Any]


def total_variation(smoothing: float = 1e-2) -> Penalty:
    r"""Return the penalty of the total variation, which keeps sharp edges.

    .. math::

       \phi(t) = \sqrt{t + \varepsilon^2} - \varepsilon.

    Parameters
    ----------
    smoothing : float
        The difference ε below which the penalty is quadratic. A smaller one gives flatter regions,
        and a stiffer equation.

    Returns
    -------
    Penalty
        The function and its derivative.

    See Also
    --------
    gpde_ops.models.gilboa_osher : Takes it.

    Notes
    -----
    Section 4.4 of the paper.

    Examples
    --------
    >>> float(gp.models.total_variation(3.0).value(16.0))
    2.0
    """
    eps = positive(smoothing, "smoothing")
    return Penalty(partial(_root, eps), partial(_slope_of_root, eps))


def _root(eps: float, t: Array) -> Array:
    return np.sqrt(t + eps**2) - eps


def _slope_of_root(eps: float, t: Array) -> Array:
    return 0.5 / np.sqrt(t + eps**2)


def _squares(kernel: Kernel, gradient: Array, flux: Array, isotropic: bool) -> Array:
    """Return ω ‖f(y) − f(x)‖² for each pair, or if `isotropic` its sum for each source."""
    squares = gradient * flux if gradient.ndim == 1 else np.sum(gradient * flux, axis=1)
    return (
        np.bincount(kernel.edges[0], squares, len(kernel.edge_starts) - 1) if isotropic else squares
    )


def gilboa_osher(
    kernel: Kernel, penalty: Penalty, *, isotropic: bool = True, boundary: Boundary = None
) -> Model:
    r"""Return the nonlinear diffusion that lowers `gilboa_osher_energy` most steeply.

    .. math::

       \partial_t f = D(2\phi'\,\Theta G \bar f).

    The slope :math:`\phi'` of the penalty is small across large differences, so edges survive.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    penalty : Penalty
        The function φ, such as `total_variation`.
    isotropic : bool
        Whether φ applies to all the differences at a vertex together, or to each alone. The second
        favours edges along the links.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.gilboa_osher_energy : What it lowers.
    gpde_ops.models.total_variation : A penalty for it.

    Notes
    -----
    Section 4.4 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 1], [1, 0]], normalize=False)
    >>> gp.models.gilboa_osher(kernel, gp.models.total_variation(3.0)).rate([0, 4]).values
    array([ 1.6, -1.6])
    """
    gradient = s.G @ s.field(ANY_FIELD)
    squares: Any = over_channels(s.theta * gradient**2)
    try:
        slope = penalty.derivative(cast(Any, s.row_sum(squares)) if isotropic else squares)
        rate = s.D @ (
            2 * (of_rank(slope, FIELD, "φ").x if isotropic else slope) * s.theta * gradient
        )
    except (TypeError, ValueError, AttributeError):  # The penalty takes only arrays.
        flux = partial(_flux, Weighting(kernel), Gradient(kernel), penalty, isotropic)
        return Model(flux=flux, kernel=kernel, boundary=boundary)
    return Model(
        {ANY_FIELD: rate}, kernel=kernel, boundary=boundary, capacity=check_kernel(kernel).volumes
    )


def _flux(Theta: Weighting, G: Gradient, penalty: Penalty, isotropic: bool, field: Array) -> Array:
    check_copies(4, G.shape[0] * (field.size // len(field)), "nonlinear diffusion")
    gradient = G @ field
    flux = Theta @ gradient
    squares = _squares(G.kernel, gradient, flux, isotropic)
    slopes = np.broadcast_to(penalty.derivative(squares), squares.shape)
    return (2 * (slopes[G.kernel.edges[0]] if isotropic else slopes) * flux.T).T


def gilboa_osher_energy(
    kernel: Kernel,
    field: Any,
    penalty: Penalty,
    *,
    isotropic: bool = True,
    boundary: Boundary = None,
) -> float:
    r"""Return how rough a field is, as a penalty on its differences.

    With the weights :math:`\omega = \Theta\alpha^2`, the isotropic and the anisotropic energy are

    .. math::

       \sum_x \phi\Big(\sum_y \omega\,\|\bar f(y) - \bar f(x)\|^2\Big), \qquad \sum_{x,y}
       \phi\big(\omega\,\|\bar f(y) - \bar f(x)\|^2\big).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    field : DataArray or array_like
        The field :math:`f` on the domain.
    penalty : Penalty
        The function φ, such as `total_variation`.
    isotropic : bool
        Whether φ applies to all the differences at a vertex together, or to each alone. The second
        favours edges along the links.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    float
        The energy.

    See Also
    --------
    gpde_ops.models.gilboa_osher : The flow that lowers it.

    Notes
    -----
    Section 4.4 of the paper, with the correction in :doc:`/beyond`. :doc:`/notation` lists the
    symbols.

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 1], [1, 0]], normalize=False)
    >>> gp.models.gilboa_osher_energy(kernel, [0, 4], gp.models.total_variation(3.0))
    4.0
    """
    system = System(linear_diffusion(kernel, boundary=boundary), field, "field")
    gradient = Gradient(kernel).matmat(system.terms[0].values(0).extend(system.start))
    return float(
        np.sum(penalty.value(_squares(kernel, gradient, Weighting(kernel) @ gradient, isotropic)))
    )
