"""Integration in time, in a manifold's flat coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_finite, one_of, positive
from .._helpers.memory import check_memory, within_memory
from ..equations import Model
from ..equations.internal import SecondOrder, System
from ..geometry import Euclidean
from ._adaptive import Adaptive
from ._errors import checked
from ._explicit import Euler, TwoStage, Verlet
from ._exponential import Exponential
from ._implicit import BackwardEuler
from ._scheme import Plan, Scheme
from ._semi_implicit import SemiImplicit

_FRAME_BYTES = 2000  # What xarray adds to each frame until they are joined, about.
Method = Literal[
    "adaptive", "euler", "two-stage", "implicit", "semi-implicit", "exponential", "verlet"
]
METHODS: dict[str, Callable[[System, Plan], Scheme]] = {
    "adaptive": Adaptive,
    "implicit": lambda system, plan: (
        Adaptive(system, plan, stiff=True)
        if plan.longest == math.inf
        else BackwardEuler(system, plan)
    ),
    "semi-implicit": SemiImplicit,
    "exponential": Exponential,
    "verlet": Verlet,
    "euler": Euler,
    "two-stage": TwoStage,
}


@within_memory("evolve")
def evolve(
    model: Any,
    start: Any,
    times: Any,
    *,
    method: Method = "adaptive",
    step: float | None = None,
    tolerance: float = 1e-8,
    velocity: Any = None,
) -> Any:
    r"""Follow a model in time from a start.

    The state moves in the manifold's flat coordinates :math:`u`, so it never leaves the manifold:

    .. math::

       \frac{du}{dt} = A\bar f + \text{source}.

    Parameters
    ----------
    model : Model or operator
        The equation. An operator stands for ``Model(operator)``.
    start : DataArray, Dataset or array_like
        The field on V at time 0, or a Dataset or a dict with each named field.
        A plain array may also have a row for each vertex, and a
        function marked by `at_positions` stands for its values.
    times : float or array_like
        The times at which you want the field: increasing, from 0 on.
    method : str
        The scheme. ``"adaptive"`` is SciPy's Runge–Kutta 5(4). ``"euler"`` is the geometric Euler
        scheme, of order 1, and ``"two-stage"`` the paper's scheme of order 2. For stiff models,
        ``"implicit"`` with a `step` is the backward Euler scheme, and with
        none it is SciPy's adaptive BDF method. ``"semi-implicit"``, of order 2, takes the
        terms that are operators implicitly or exactly, and those that are functions explicitly.
        ``"exponential"`` is exact in time, for linear
        models. ``"verlet"``, for a model with a `velocity`, is of order 2 and symplectic, so its
        energy does not drift.
    step : float, optional
        The longest step. Methods with a fixed step need it, and shorten it to land on `times`. Give
        one too if a source or a boundary value has a pulse shorter than 1 % of the run.
    tolerance : float
        A smaller one is more exact and slower. For the adaptive methods it is relative to how much
        the field varies at each time, and for the solves of backward Euler to the rate. So neither
        a unit nor an offset of the field matters.
    velocity : float, array_like, DataArray or callable, optional
        The field's time derivative at time 0. With it, the model gives the second derivative
        :math:`\partial_t^2 f`, as for a wave.

    Returns
    -------
    DataArray or Dataset
        The field at each of the times, along a first dimension ``"time"``. With a `velocity`, its
        coordinate ``"velocity"`` holds the time derivative, which is 0 at pinned vertices. In a
        Dataset, that of the field ``"u"`` is ``"u_velocity"``.

    Raises
    ------
    SolverError
        If a step is unstable, the solution blows up, or a solve does not converge.

    See Also
    --------
    gpde_ops.steady_state : Go straight to the end.
    gpde_ops.Model : State an equation.

    Notes
    -----
    The Euler scheme is from section 3.4 of the paper, and the two-stage scheme from section 5.2.

    Examples
    --------
    >>> heat = gp.Diffusion(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> gp.evolve(heat, [1.0, 0.0], times=[0, np.log(2) / 4]).values.round(6)
    array([[1.  , 0.  ],
           [0.75, 0.25]])
    """
    system = System(model if isinstance(model, Model) else Model(model), start, "start")
    times = checked_times(times, system)
    system = with_velocity(system, velocity, method)
    scheme = scheme_for(system, times, method, step, tolerance)
    # In float32, a change that is small beside the field's offset would be lost.
    coordinates, now, frames = system.manifold.coordinates(system.start.astype(float)), 0.0, []
    with np.errstate(over="ignore", invalid="ignore"):
        for time in times.tolist():
            for now, coordinates in scheme.steps(coordinates, now, time) if time > now else ():  # noqa: B007, B020
                pass
            point = system.held(system.manifold.point(coordinates), time)
            frames.append(checked(point.astype(system.start.dtype), time))
    if velocity is None:
        return system.layout.wrap_along("time", times, np.array(frames))
    field, speed = (
        system.layout.wrap_along("time", times, part) for part in np.split(np.array(frames), 2, 2)
    )
    if isinstance(field, xr.DataArray):
        return field.assign_coords(velocity=speed.variable)
    return field.assign_coords(
        {f"{word}_velocity": speed[word].variable for word in system.layout.layouts}
    )


def checked_times(times: Any, system: System) -> Array:
    """Return the times of a run's frames."""
    times = np.atleast_1d(as_finite(times, "times")).astype(float)
    if times.ndim != 1 or not times.size or times[0] < system.begin or (np.diff(times) <= 0).any():
        least = f"before t0 = {system.begin:g}" if system.begin else "negative"
        raise ValueError(f"times must be increasing and not {least}, got {times}.")
    if "time" in system.layout.order:
        raise ValueError("start already has a 'time' dimension; select one time, or rename it.")
    check_memory(
        2 * len(times) * system.start.nbytes + _FRAME_BYTES * len(times),
        f"the field at {len(times):,} times",
        "ask for fewer times",
    )
    return times


def scheme_for(
    system: System, times: Array, method: str, step: float | None, tolerance: float
) -> Scheme:
    """Return the scheme that a user's options name."""
    one_of(method, "method", METHODS)
    if step is None and method in ("euler", "two-stage", "verlet", "semi-implicit"):
        raise ValueError(f"method {method!r} needs a step; pass step=, or use method='adaptive'.")
    longest = math.inf if step is None else positive(step, "step")
    return METHODS[method](
        system, Plan(longest, positive(tolerance, "tolerance"), system.begin, float(times[-1]))
    )


def with_velocity(system: System, velocity: Any, method: str) -> System:
    """Return the system of second order, if there is a velocity."""
    if velocity is None and method != "verlet":
        return system
    if velocity is None:
        raise ValueError(
            "method='verlet' is for a model of second order; pass velocity=, such as 0."
        )
    if method in ("euler", "two-stage", "semi-implicit"):
        raise ValueError(
            f"method={method!r} can amplify a wave at any step; with velocity, use method='verlet'."
        )
    if not isinstance(system.manifold, Euclidean):
        raise ValueError(f"velocity needs a model with no manifold, got {system.manifold}.")
    if isinstance(velocity, xr.DataArray):
        velocity = velocity.drop_vars("velocity", errors="ignore")
    return SecondOrder(system, system.rows_like(velocity, "velocity"))
