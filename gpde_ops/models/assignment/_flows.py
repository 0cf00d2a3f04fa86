"""The assignment flow in each of the paper's forms."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ..._helpers.checks import Array, positive
from ..._helpers.memory import check_copies
from ...equations import Model
from ...equations.internal import System
from ...fields.internal import Layout, unwrap
from ...geometry import Simplex
from ...kernels import Kernel
from ...kernels.internal import Boundary, check_kernel, coupling
from ...operators import (
    Averaging,
    Diffusion,
    Divergence,
    Extension,
    Fidelity,
    Gradient,
    Interaction,
    Weighting,
)
from ...operators.internal import MatrixOperator, Vertices
from ._theory import read_assignment

_SIMPLEX = Simplex()


def s_flow(kernel: Kernel, *, boundary: Boundary = None) -> Model:
    r"""Return the S-flow, in which each vertex moves towards its neighbours' labels.

    .. math::

       \dot S = R_S(\Omega S + Bb).

    :math:`B` holds the weights to the interaction domain, and :math:`b` the boundary values. It is
    the Riemannian gradient flow of the `potential`.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.graph_pde : The same flow as a diffusion.
    gpde_ops.label : Runs it until the labels are decided.

    Notes
    -----
    Section 2.2 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> flow = gp.models.s_flow(gp.graph_kernel([[0, 1], [1, 0]]))
    >>> gp.evolve(flow, [[0.9, 0.1], [0.4, 0.6]], times=20).values.round(3)
    array([[[1., 0.],
            [1., 0.]]])
    """
    n = check_kernel(kernel).n_interior
    if kernel.transforms:  # The same operator by Lemma 3.1, with no list of the weights in B.
        drive = Extension(kernel).H @ (0.5 * Diffusion(kernel) + Fidelity(kernel))
        return Model(drive, boundary=boundary, manifold=_SIMPLEX)
    weights = sp.hstack([sp.csr_array((n, n)), coupling(kernel)])
    outside = MatrixOperator(weights, Vertices(kernel, "closure"), Vertices(kernel, "interior"))
    outside.symbol = "B"
    return Model(
        Averaging(kernel) @ Extension(kernel).H + outside, boundary=boundary, manifold=_SIMPLEX
    )


def graph_pde(kernel: Kernel, *, boundary: Boundary = None) -> Model:
    r"""Return the graph-PDE, which writes the S-flow as diffusion plus self-support.

    .. math::

       \partial_t S = R_S\big(\tfrac12 D(\Theta G \bar S) + \lambda S\big).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.s_flow : The same flow as an average.
    gpde_ops.models.tangent_pde : The same in flat coordinates.

    Notes
    -----
    Section 3.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> model = gp.models.graph_pde(gp.graph_kernel([[0, 1], [1, 0]]))
    >>> model.rate([[1, 0], [0.5, 0.5]])[1].values
    array([ 0.125, -0.125])
    """
    D, G, Theta, Lambda = Divergence(kernel), Gradient(kernel), Weighting(kernel), Fidelity(kernel)
    return Model(0.5 * D @ Theta @ G + Lambda, boundary=boundary, manifold=_SIMPLEX)


def tangent_pde(kernel: Kernel, assignment: Any, *, boundary: Boundary = None) -> Model:
    r"""Return the graph-PDE in the tangent space, where no constraint is left.

    .. math::

       \partial_t V = \Pi_0\big(\tfrac12 D(\Theta G \bar S) + \lambda S\big), \qquad S =
       \exp_{S^0}(V).

    Start the model from :math:`V = 0`.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The first probabilities :math:`S^0`.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.graph_pde : The same flow on the simplex.

    Notes
    -----
    Section 3.2 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> model = gp.models.tangent_pde(gp.graph_kernel([[0, 1], [1, 0]]), [[1, 0], [0.5, 0.5]])
    >>> model.rate(np.zeros((2, 2))).values[0]
    array([ 0.25, -0.25])
    """
    flow = graph_pde(kernel, boundary=boundary)

    drive = _Matched(partial(_tangent_drive, flow), kernel, assignment, "assignment")
    return Model(drive, kernel=kernel, capacity=1)


def _tangent_drive(flow: Model, assignment: Any, layout: Layout) -> Callable[[Array], Array]:
    system = System(flow, layout.wrap(layout.rows_like(assignment, "assignment")), "assignment")
    if not system.autonomous:
        raise ValueError("boundary cannot depend on time in tangent_pde; use graph_pde.")
    n = len(system.start)
    return lambda V: _SIMPLEX.project(system.drive(_SIMPLEX.lift(system.start, V[:n])))


def _scaled_costs(layout: Layout, costs: Any, rho: float) -> Array:
    return layout.rows_like(costs, "costs") / positive(rho, "rho")


class _Matched:
    """A function of f̄ that holds a field, which is matched by name to the one that it acts on."""

    def __init__(self, bind: Callable[..., Any], kernel: Kernel, field: Any, name: str) -> None:
        self._layout = unwrap(field, kernel.grid, name)[1]
        self.bound_to = partial(bind, field)
        self.bound_to(self._layout)  # So that bad input is refused at once.

    def __call__(self, extended: Array) -> Array:
        return self.bound_to(self._layout)(extended)


def likelihood(kernel: Kernel, assignment: Any, costs: Any, rho: float = 1.0) -> xr.DataArray:
    r"""Combine probabilities with the evidence in the costs.

    .. math::

       L(W) = \exp_W(-D/\rho).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.
    costs : DataArray or array_like
        The cost :math:`D` of each label at each vertex. Lower is better.
    rho : float
        Softness of the evidence, in the units of the costs. A larger value lets neighbours count
        more.

    Returns
    -------
    DataArray
        The probabilities :math:`L(W)`.

    See Also
    --------
    gpde_ops.models.similarity : Averages it over the neighbours.

    Notes
    -----
    Section 2.2 of the paper.

    Examples
    --------
    >>> gp.models.likelihood(gp.graph_kernel([[0]]), [[0.5, 0.5]], [[0, np.log(3)]]).values
    array([[0.75, 0.25]])
    """
    point, layout = read_assignment(kernel, assignment)
    return layout.wrap(_SIMPLEX.lift(point, -_scaled_costs(layout, costs, rho)), name="likelihood")


def _similarity(omega: Averaging, point: Array, costs: Array) -> Array:
    # Exp_W(Σ Ω Exp_W⁻¹ L) in closed form: exp_W(Σ_y Ω (log L(y) − log W(x))).
    logs = np.log(np.maximum(point, np.finfo(point.dtype).tiny))
    return _SIMPLEX.point(
        omega.matmat(logs - costs) + (1 - omega.matmat(np.ones((len(point), 1)))) * logs
    )


def similarity(kernel: Kernel, assignment: Any, costs: Any, rho: float = 1.0) -> xr.DataArray:
    r"""Average the likelihoods of each vertex's neighbours, geometrically.

    .. math::

       S(W)(x) = \mathrm{Exp}_{W(x)}\Big(\sum_y \Omega(x,y)\,\mathrm{Exp}_{W(x)}^{-1} L(W)(y)\Big).

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.
    costs : DataArray or array_like
        The cost :math:`D` of each label at each vertex. Lower is better.
    rho : float
        Softness of the evidence, in the units of the costs. A larger value lets neighbours count
        more.

    Returns
    -------
    DataArray
        The probabilities :math:`S(W)`.

    See Also
    --------
    gpde_ops.models.likelihood : What it averages.
    gpde_ops.models.assignment_flow : What it drives.

    Notes
    -----
    Section 2.2 of the paper.

    Examples
    --------
    >>> kernel, costs = gp.graph_kernel([[0, 1], [1, 0]]), [[0, np.log(9)], [0, 0]]
    >>> gp.models.similarity(kernel, np.full((2, 2), 0.5), costs).values[1]
    array([0.75, 0.25])
    """
    point, layout = read_assignment(kernel, assignment)
    return layout.wrap(
        _similarity(Averaging(kernel), point, _scaled_costs(layout, costs, rho)), name="similarity"
    )


def assignment_flow(kernel: Kernel, costs: Any, rho: float = 1.0) -> Model:
    r"""Return the original assignment flow, which keeps looking at the costs.

    .. math::

       \dot W = R_W\,S(W),

    with the `similarity` map :math:`S`. Start it from equal probabilities. If the rows of
    :math:`\Omega` sum to 1, :math:`S(W(t))` is the S-flow from
    :math:`\mathrm{softmax}(-\Omega D/\rho)`.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    costs : DataArray or array_like
        The cost :math:`D` of each label at each vertex. Lower is better.
    rho : float
        Softness of the evidence, in the units of the costs. A larger value lets neighbours count
        more.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.models.s_flow : The simpler flow that it leads to.
    gpde_ops.models.recover_assignment : Go back from that.

    Notes
    -----
    Section 2.2 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> flow = gp.models.assignment_flow(gp.graph_kernel([[0, 1], [1, 0]]), [[0, 3], [1, 0]])
    >>> gp.evolve(flow, np.full((2, 2), 0.5), times=20).values[0, 1].round(3)
    array([1., 0.])
    """
    drive = _Matched(partial(_similarity_drive, Averaging(kernel), rho), kernel, costs, "costs")
    return Model(drive, kernel=kernel, manifold=_SIMPLEX)


def _similarity_drive(
    omega: Averaging, rho: float, costs: Any, layout: Layout
) -> Callable[[Array], Array]:
    scaled = _scaled_costs(layout, costs, rho)
    return lambda point: _similarity(omega, point[: len(scaled)], scaled)


def _check_trajectory(trajectory: Any) -> None:
    if not isinstance(trajectory, xr.DataArray) or not {"time", "label"} <= set(trajectory.dims):
        raise ValueError(
            "trajectory must be a DataArray with 'time' and 'label' dimensions, as evolve returns."
        )


def recover_assignment(trajectory: xr.DataArray) -> xr.DataArray:
    r"""Recover the original assignment flow from a trajectory of the S-flow.

    .. math::

       W(t) = \mathrm{softmax}\Big(\int_0^t S\Big).

    Parameters
    ----------
    trajectory : DataArray
        The S-flow from time 0 on, as `evolve` returns it. The integral is Simpson's rule over its
        times, so sample it finely.

    Returns
    -------
    DataArray
        The probabilities :math:`W` at the same times.

    See Also
    --------
    gpde_ops.models.assignment_flow : The flow that this equals.

    Notes
    -----
    Section 2.2 of the paper.

    Examples
    --------
    >>> S = xr.DataArray([[1, 0], [1, 0]], {"time": [0, np.log(3)]}, ("time", "label"))
    >>> gp.models.recover_assignment(S).values[-1]
    array([0.75, 0.25])
    """
    from scipy.integrate import cumulative_simpson

    _check_trajectory(trajectory)
    if trajectory.time[0] != 0:
        raise ValueError(
            f"trajectory must start at time 0, got {float(trajectory.time[0]):g}; add 0 to times."
        )
    ordered = trajectory.transpose("time", ..., "label")
    integral = cumulative_simpson(ordered.values, x=ordered.time.values, axis=0, initial=0)
    return ordered.copy(data=_SIMPLEX.point(integral)).transpose(*trajectory.dims)


def balance_law(
    kernel: Kernel, trajectory: xr.DataArray, *, boundary: Boundary = None
) -> xr.Dataset:
    r"""Account for the mass of each label along the S-flow, in four terms that sum to zero.

    For the probabilities :math:`S_j` of label :math:`j`, and the mean drive :math:`\varphi(x) =
    \langle S(x), (\Omega S + Bb)(x)\rangle`,

    .. math::

       \frac{d}{dt}\langle S_j, 1\rangle + \tfrac12\langle G S_j, \Theta G S_j\rangle + \langle S_j,
       \varphi - \lambda S_j\rangle_V - \tfrac12\langle S_j, N\Theta G S_j\rangle_{V_I} = 0.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    trajectory : DataArray
        Probabilities over ``"time"``, as `evolve` returns them.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Dataset
        The terms ``mass_rate``, ``diffusion``, ``exchange`` and ``boundary``, in the order of the
        formula, over ``"time"`` and ``"label"``.

    See Also
    --------
    gpde_ops.plot.balance : Draw the terms.

    Notes
    -----
    Section 3.3 of the paper, with the correction in :doc:`/beyond`. :doc:`/notation` lists the
    symbols.

    Examples
    --------
    >>> kernel, start = gp.uniform_kernel(gp.Grid({"x": 2})), [[0.9, 0.1], [0.4, 0.6]]
    >>> terms = gp.models.balance_law(kernel, gp.evolve(gp.models.s_flow(kernel), start, [0, 1]))
    >>> bool(abs(terms.to_dataarray().sum("variable")).max() < 1e-14)
    True
    """
    _check_trajectory(trajectory)
    system = System(s_flow(kernel, boundary=boundary), trajectory.isel(time=0), "trajectory")
    G, Theta, N, fidelity = (
        Gradient(kernel),
        Weighting(kernel),
        Interaction(kernel),
        kernel.fidelity[:, None],
    )
    check_copies(4, G.shape[0] * system.start.shape[1], "the balance law")
    terms = []
    for frame in trajectory.transpose("time", ...):
        point, time = (
            read_assignment(kernel, frame, "trajectory")[0],
            float(frame.coords.get("time", 0)),
        )
        extended, drive = system.terms[0].values(time).extend(point), system.drive(point, time)
        gradient = G.matmat(extended)
        flux = Theta.matmat(gradient)
        densities = (
            _SIMPLEX.inverse_metric(point, drive),
            gradient * flux / 2,
            point * (np.sum(point * drive, axis=1, keepdims=True) - fidelity * point),
            -extended[len(point) :] * N.matmat(flux) / 2,
        )
        terms.append([density.sum(axis=0, dtype=float) for density in densities])
    names = ["mass_rate", "diffusion", "exchange", "boundary"]
    coords = {dim: trajectory[dim] for dim in ("time", "label") if dim in trajectory.coords}
    return xr.DataArray(terms, coords | {"term": names}, ("time", "term", "label")).to_dataset(
        "term"
    )
