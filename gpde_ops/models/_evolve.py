"""Integration in time, in a manifold's flat coordinates."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._checks import Array, as_finite, one_of, positive
from ..geometry import Euclidean
from ._linear import Affine
from ._model import Model, SolverError, System

Method = Literal["adaptive", "euler", "two-stage", "implicit", "exponential"]


def evolve(
    model: Any,
    start: Any,
    times: Any,
    *,
    method: Method = "adaptive",
    step: float | None = None,
    tolerance: float = 1e-8,
) -> xr.DataArray:
    """Integrate a model from time 0, and return its trajectory with a ``"time"`` dimension.

    The state moves in the manifold's flat coordinates u, where du/dt = A f̄ + source, so it never
    leaves the manifold.

    Parameters
    ----------
    model : Model or operator
    start : DataArray or array_like
        The field on V at time 0.
    times : float or array_like
        Increasing times, from 0 on.
    method : str
        ``"adaptive"`` is SciPy's Runge–Kutta 5(4). ``"euler"`` is the geometric Euler scheme, of
        order 1, and ``"two-stage"`` the paper's scheme of order 2. For stiff linear models,
        ``"implicit"`` is the backward Euler scheme, and ``"exponential"`` is exact in time.
    step : float, optional
        The longest step. Methods with a fixed step need it, and shorten it to land on `times`.
    tolerance : float
        The relative tolerance of ``"adaptive"``, and of the linear solves of ``"implicit"``.

    Raises
    ------
    SolverError
        If a step is unstable, the solution blows up, or a linear solve does not converge.

    Examples
    --------
    >>> heat = gp.Diffusion(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> gp.evolve(heat, [1.0, 0.0], times=[0, np.log(2) / 4]).values.round(6)
    array([[1.  , 0.  ],
           [0.75, 0.25]])
    """
    one_of(method, "method", _METHODS)
    system = System(model if isinstance(model, Model) else Model(model), start, "start")
    times = np.atleast_1d(as_finite(times, "times")).astype(float)
    if times.ndim != 1 or not times.size or times[0] < 0 or (np.diff(times) <= 0).any():
        raise ValueError(f"times must be increasing and not negative, got {times}.")
    if "time" in system.layout.order:
        raise ValueError("start already has a 'time' dimension; select one time, or rename it.")
    if step is None and method in ("euler", "two-stage", "implicit"):
        raise ValueError(f"method {method!r} needs a step; pass step=, or use method='adaptive'.")
    longest = math.inf if step is None else positive(step, "step")
    advance = _METHODS[method](system, longest, positive(tolerance, "tolerance"))
    coordinates, now, frames = system.manifold.coordinates(system.start), 0.0, []
    with np.errstate(over="ignore", invalid="ignore"):
        for time in times.tolist():
            coordinates = advance(coordinates, now, time) if time > now else coordinates
            point, now = _checked(system.manifold.point(coordinates), time), time
            frames.append(
                system.layout.wrap(point.astype(system.start.dtype)).drop_vars(
                    "time", errors="ignore"
                )
            )
    return xr.concat(frames, "time").assign_coords(time=times)


Advance = Callable[[Array, float, float], Array]


def _checked(values: Array, time: float) -> Array:
    if not np.isfinite(values).all():
        raise SolverError(
            f"the solution blew up by time {time:g}; either the model grows without bound (check "
            "its signs), or the step is too long."
        )
    return values


def _steps(begin: float, end: float, longest: float) -> Iterator[tuple[float, float]]:
    count = max(math.ceil((end - begin) / longest - 1e-9), 1)
    return ((begin + (end - begin) * k / count, (end - begin) / count) for k in range(count))


def _explicit(system: System, longest: float, second_order: bool) -> Advance:
    manifold, largest = system.manifold, 0.0

    def drive(coordinates: Array, time: float) -> Array:
        return _checked(system.drive(manifold.point(coordinates)), time)

    def acceleration(coordinates: Array, velocity: Array, time: float, step: float) -> Array:
        if system.linear:
            return system.drive(
                manifold.inverse_metric(manifold.point(coordinates), velocity), homogeneous=True
            )
        ahead, behind = (drive(coordinates + side * step / 16 * velocity, time) for side in (1, -1))
        return (ahead - behind) * (8 / step)

    def advance(coordinates: Array, begin: float, end: float) -> Array:
        nonlocal largest
        velocity = drive(coordinates, begin)
        for time, step in _steps(begin, end, longest):
            turn = step * acceleration(coordinates, velocity, time, step) if second_order else 0
            coordinates = manifold.stored_coordinates(coordinates + step * (velocity + turn / 2))
            following = drive(coordinates, time + step)
            # A Rayleigh quotient below -2 proves a mode that decays but that the step amplifies.
            size = float(np.vdot(velocity, velocity))
            largest = max(largest, size)
            damping = -float(np.vdot(velocity, turn if second_order else following - velocity))
            if isinstance(manifold, Euclidean) and size > 1e-8 * largest and damping > 2.001 * size:
                raise SolverError(
                    f"step {step:g} is unstable at time {time:g}: the model needs a step below "
                    f"{2 * step * size / damping:.3g}, or method='adaptive' or 'implicit'."
                )
            velocity = following
        return coordinates

    return advance


def _adaptive(system: System, longest: float, tolerance: float) -> Advance:
    from scipy.integrate import RK45

    def advance(origin: Array, begin: float, end: float) -> Array:
        # The unknown is the displacement V, so that forbidden labels can stay at -inf.
        def rate(time: float, displacement: Array) -> Array:
            point = system.manifold.point(origin + displacement.reshape(origin.shape))
            return _checked(system.manifold.project(system.drive(point)), time).ravel()

        zero, scale = np.zeros(origin.size), 1.0
        if isinstance(system.manifold, Euclidean):
            scale = (
                np.abs(origin).max() or min(end - begin, 1) * np.abs(rate(begin, zero)).max() or 1.0
            )
        solver = RK45(
            rate,
            begin,
            zero,
            end,
            max_step=longest,
            rtol=max(tolerance, 1e-13),
            atol=tolerance * scale,
        )
        for _ in range(100_000):
            message = solver.step()
            if solver.status == "finished":
                return origin + solver.y.reshape(origin.shape)
            if solver.status == "failed":
                raise SolverError(f"the solution blew up near time {solver.t:g}: {message}")
        raise SolverError(
            f"100,000 adaptive steps reached only time {solver.t:g}; the model is stiff or not "
            "smooth. Use method='implicit' or 'euler', or loosen tolerance."
        )

    return advance


def _implicit(system: System, longest: float, tolerance: float) -> Advance:
    affine = Affine(system, "method='implicit'")

    def advance(rows: Array, begin: float, end: float) -> Array:
        field = rows.ravel().astype(float)
        for _, step in _steps(begin, end, longest):
            field = affine.solve(1 / step, field / step + affine.constant, field, tolerance)
        return field.reshape(rows.shape)

    return advance


def _exponential(system: System, longest: float, tolerance: float) -> Advance:
    affine = Affine(system, "method='exponential'")
    return lambda rows, begin, end: affine.exponential(rows.ravel(), end - begin).reshape(
        rows.shape
    )


_METHODS: dict[str, Callable[[System, float, float], Advance]] = {
    "adaptive": _adaptive,
    "implicit": _implicit,
    "exponential": _exponential,
    "euler": lambda system, step, _: _explicit(system, step, second_order=False),
    "two-stage": lambda system, step, _: _explicit(system, step, second_order=True),
}
