"""The assignment flow in each of the paper's forms."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._checks import Array, positive
from ..geometry import Simplex
from ..kernels import Kernel
from ..kernels.internal import Boundary, Layout, coupling, unwrap
from ..operators import Averaging, Divergence, Extension, Fidelity, Gradient, Interaction, Weighting
from ..operators.internal import MatrixOperator, Vertices, check_kernel
from ._model import Model
from ._system import System
from ._theory import read_assignment

_SIMPLEX = Simplex()


def s_flow(kernel: Kernel, *, boundary: Boundary = None) -> Model:
    """Return the S-flow Ṡ = R_S(ΩS + Bb), the Riemannian gradient flow of J.

    B is Θα² on V × V_I, and b holds the boundary values.

    Examples
    --------
    >>> flow = gp.models.s_flow(gp.graph_kernel([[0, 1], [1, 0]]))
    >>> gp.evolve(flow, [[0.9, 0.1], [0.4, 0.6]], times=20).values.round(3)
    array([[[1., 0.],
            [1., 0.]]])
    """
    n = check_kernel(kernel).n_interior
    weights = sp.hstack([sp.csr_array((n, n)), coupling(kernel)])
    outside = MatrixOperator(weights, Vertices(kernel, "closure"), Vertices(kernel, "interior"))
    return Model(
        Averaging(kernel) @ Extension(kernel).H + outside, boundary=boundary, manifold=_SIMPLEX
    )


def graph_pde(kernel: Kernel, *, boundary: Boundary = None) -> Model:
    """Return the G-PDE ∂S/∂t = R_S(½ D(Θ G S̄) + λS), which equals the S-flow.

    Examples
    --------
    >>> model = gp.models.graph_pde(gp.graph_kernel([[0, 1], [1, 0]]))
    >>> model.rate([[1, 0], [0.5, 0.5]])[1].values
    array([ 0.125, -0.125])
    """
    D, G, Theta, Lambda = Divergence(kernel), Gradient(kernel), Weighting(kernel), Fidelity(kernel)
    return Model(0.5 * D @ Theta @ G + Lambda, boundary=boundary, manifold=_SIMPLEX)


def tangent_pde(kernel: Kernel, assignment: Any, *, boundary: Boundary = None) -> Model:
    """Return the G-PDE in tangent space: ∂V/∂t = Π₀(½ D(Θ G S̄) + λS) with S = exp_{S⁰}(V).

    `assignment` is S⁰. Start the model from V = 0.

    Examples
    --------
    >>> model = gp.models.tangent_pde(gp.graph_kernel([[0, 1], [1, 0]]), [[1, 0], [0.5, 0.5]])
    >>> model.rate(np.zeros((2, 2))).values[0]
    array([ 0.25, -0.25])
    """
    flow = graph_pde(kernel, boundary=boundary)

    def bind(layout: Layout) -> Callable[[Array], Array]:
        system = System(flow, layout.wrap(layout.rows_like(assignment, "assignment")), "assignment")
        if not system.autonomous:
            raise ValueError("boundary cannot depend on time in tangent_pde; use graph_pde.")
        n = kernel.n_interior
        return lambda V: _SIMPLEX.project(system.drive(_SIMPLEX.lift(system.start, V[:n])))

    return Model(_Matched(bind, unwrap(assignment, kernel.grid, "assignment")[1]), kernel=kernel)


def _scaled_costs(layout: Layout, costs: Any, rho: float) -> Array:
    return layout.rows_like(costs, "costs") / positive(rho, "rho")


class _Matched:
    """A function of f̄ that holds a field, which is matched by name to the one that it acts on."""

    def __init__(self, bind: Callable[[Layout], Callable[[Array], Array]], layout: Layout) -> None:
        self.bound_to, self._own = bind, bind(layout)

    def __call__(self, extended: Array) -> Array:
        return self._own(extended)


def likelihood(kernel: Kernel, assignment: Any, costs: Any, rho: float = 1.0) -> xr.DataArray:
    """Return the likelihood map L(W) = exp_W(−D/ρ).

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
    """Return the similarity map S(W)(x) = Exp_W(x)(Σ_y Ω(x,y) Exp_W(x)⁻¹ L(W)(y)).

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
    """Return the original assignment flow Ẇ = R_W S(W). Start it from the barycenter.

    If the rows of Ω sum to 1, S(W(t)) is the S-flow from softmax(−ΩD/ρ).

    Examples
    --------
    >>> flow = gp.models.assignment_flow(gp.graph_kernel([[0, 1], [1, 0]]), [[0, 3], [1, 0]])
    >>> gp.evolve(flow, np.full((2, 2), 0.5), times=20).values[0, 1].round(3)
    array([1., 0.])
    """
    omega = Averaging(kernel)

    def bind(layout: Layout) -> Callable[[Array], Array]:
        scaled = _scaled_costs(layout, costs, rho)
        return lambda point: _similarity(omega, point[: len(scaled)], scaled)

    drive = _Matched(bind, unwrap(costs, kernel.grid, "costs")[1])
    return Model(drive, kernel=kernel, manifold=_SIMPLEX)


def _check_trajectory(trajectory: Any) -> None:
    if not isinstance(trajectory, xr.DataArray) or not {"time", "label"} <= set(trajectory.dims):
        raise ValueError(
            "trajectory must be a DataArray with 'time' and 'label' dimensions, as evolve returns."
        )


def recover_assignment(trajectory: xr.DataArray) -> xr.DataArray:
    """Return W(t) = softmax(∫₀ᵗ S), from a trajectory of S that starts at time 0.

    The integral is Simpson's rule over the trajectory's own times, so sample it finely.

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
    """Return the four terms of the balance law over ``"time"`` and ``"label"``. They sum to zero.

    ==============  ==============================================
    ``mass_rate``   d/dt ⟨S_j, 1⟩ under the S-flow
    ``diffusion``   ½⟨G S_j, Θ G S_j⟩
    ``exchange``    ⟨S_j, φ − λS_j⟩ on V, with φ = ⟨S, ΩS + Bb⟩
    ``boundary``    −½⟨S_j, N Θ G S_j⟩ on V_I
    ==============  ==============================================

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
