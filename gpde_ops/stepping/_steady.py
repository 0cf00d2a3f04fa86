"""Steady states."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array, positive
from ..equations import Model
from ..equations.internal import System
from ._errors import SolverError
from ._linear import Affine, is_affine
from ._newton import newton, rounding_of, variation, velocity

_REFINEMENT = 1e-6  # By which a second linear solve tries to lower what the first one left.
_SETTLED = 0.1  # Times the root of the tolerance: the last step, over the field, that ends a solve.
_PSEUDO_STEPS = 600
_TRACKING = 0.2  # Steps grow only while they change the field by less than this share of its range.
# A field drifts if a step leaves this share of its rate, yet moves it by that share of its size.
_PERSISTS, _DRIFT = 0.1, 1e-3
_UNIFORM = 1e-2  # A rate that changes by less than this share has no turn that steps must follow.
_INNER_TOLERANCE = 1e-3  # Enough for a step, since the next one mends what is left.


def steady_state(model: Any, start: Any, *, tolerance: float = 1e-10) -> xr.DataArray:
    r"""Find a field that a model no longer changes.

    .. math::

       \partial_t f = 0.

    A linear model is solved by a preconditioned Krylov method. Any other follows its flow from
    `start` with ever longer implicit steps. If it has several steady states, that finds one near
    where the flow leads, but not surely the same one.

    Parameters
    ----------
    model : Model or operator
        The equation, which must not depend on time.
    start : DataArray or array_like
        A first guess, whose shape and coordinates the result takes. If the model conserves mass,
        the result has this field's.
    tolerance : float
        How small the rate must become, relative to the largest one on the way. The field must have
        stopped changing too.

    Returns
    -------
    DataArray
        The steady field.

    Raises
    ------
    SolverError
        If the solve does not converge.

    See Also
    --------
    gpde_ops.evolve : Follow the way there.

    Notes
    -----
    Section 4.3 of the paper has such problems.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> model = gp.Model(gp.Diffusion(kernel), boundary=gp.Dirichlet([0, 4]))
    >>> gp.steady_state(model, np.zeros(3)).values
    array([1., 2., 3.])
    """
    system = System(model if isinstance(model, Model) else Model(model), start, "start")
    if not system.autonomous:
        raise ValueError(
            "model depends on time, and so has no steady state; use evolve, or if a function is "
            "one of position, mark it with at_positions."
        )
    rows, tolerance = system.start.astype(float), positive(tolerance, "tolerance")
    if is_affine(system):
        affine = Affine(system)
        rows = rows + affine.change(rows, 0, 0, tolerance)
        # Weak links between whole groups of vertices show only once the strong ones are solved.
        with suppress(SolverError):
            rows = rows + affine.change(rows, 0, 0, _REFINEMENT)
    else:
        rows = system.manifold.point(_follow(system, system.manifold.coordinates(rows), tolerance))
    return system.layout.wrap(rows.astype(system.start.dtype))


def _follow(system: System, coordinates: Array, tolerance: float) -> Array:
    """Take backward Euler steps until neither the rate nor the field changes."""
    manifold = system.manifold
    rate, point = velocity(system, coordinates, 0), manifold.point(coordinates)
    if not np.isfinite(rate).all():
        raise SolverError("the model's rate is not finite at start; choose another start.")
    largest = np.abs(manifold.inverse_metric(point, rate)).max(axis=0)
    size = float(variation(system, coordinates).max() or np.abs(point).max() or 1)
    step, farthest = _TRACKING * size / (np.abs(rate).max() or 1), np.zeros_like(largest)
    drifts = False
    for _ in range(_PSEUDO_STEPS):
        if (np.abs(rate).max(axis=0) <= rounding_of(system, coordinates, 0, rate)).all():
            if drifts:  # The field has only grown until its rounding hides the rate.
                break
            return coordinates
        change = newton(system, coordinates, 0, step, _INNER_TOLERANCE, np.zeros_like(rate))
        after = rate if change is None else velocity(system, coordinates + change, 0)
        # A step against the flow, or a leap that ends at a higher rate, heads for another state.
        if (
            change is None
            or np.vdot(change, rate) < 0
            or (np.abs(change).max() > size and np.abs(after).max() > np.abs(rate).max())
        ):
            step /= 4
            continue
        persists = np.abs(after).max(axis=0) > _PERSISTS * np.abs(rate).max(axis=0)
        is_uniform = np.abs(after - rate).max() <= _UNIFORM * np.abs(rate).max()
        coordinates, rate = coordinates + change, after
        moved = np.abs(manifold.point(coordinates) - point).max(axis=0)
        point, farthest = manifold.point(coordinates), np.maximum(farthest, moved)
        speed = np.abs(manifold.inverse_metric(point, rate)).max(axis=0)
        largest = np.maximum(largest, speed)
        scale = np.minimum(farthest, np.maximum(np.abs(point).max(axis=0), tolerance * farthest))
        if (speed <= tolerance * largest).all() and (
            moved <= _SETTLED * tolerance**0.5 * scale
        ).all():
            return coordinates
        drifts = (persists & (moved > _DRIFT * np.maximum(farthest, size))).any()
        size = max(size, float(variation(system, coordinates).max()))
        if np.abs(change).max() < _TRACKING * size:
            step *= 2
        elif is_uniform:
            step, size = 2 * step, 2 * size
        else:
            size *= 1.2  # A field that must grow far beyond its start still gets there.
    raise SolverError(
        f"no steady state was reached: the rate is still {np.abs(rate).max():.2g}, with values up "
        f"to {np.abs(point).max():.2g}. The model may have none, or may not be smooth enough; "
        "follow it with evolve, or loosen tolerance."
    )
