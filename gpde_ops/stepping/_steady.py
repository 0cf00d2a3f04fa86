"""Steady states."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from .._helpers.checks import Array, positive
from .._helpers.memory import within_memory
from ..equations import Model
from ..equations.internal import System, first_resolved, largest
from ._errors import SolverError
from ._newton import Newton
from .linear._affine import Affine, is_affine

_REFINEMENT = 1e-6  # By which a second linear solve tries to lower what the first one left.
_SETTLED = 0.1  # Times the root of the tolerance: the last step, over the field, that ends a solve.
_PSEUDO_STEPS = 600
_TRACKING = 0.2  # Steps grow only while they change the field by less than this share of its range.
# A field drifts if a step leaves this share of its rate, yet moves it by that share of its size.
_PERSISTS, _DRIFT = 0.1, 1e-3
_UNIFORM = 1e-2  # A rate that changes by less than this share has no turn that steps must follow.
_INNER_TOLERANCE = 1e-3  # Enough for a step, since the next one mends what is left.


@within_memory("steady_state")
def steady_state(model: Any, start: Any, *, tolerance: float = 1e-10) -> Any:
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
    start : DataArray, Dataset or array_like
        A first guess, whose shape and coordinates the result takes. If the model conserves mass,
        the result has this field's.
    tolerance : float
        How small the rate must become, relative to the largest one on the way. The field must have
        stopped changing too.

    Returns
    -------
    DataArray or Dataset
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
    return system.layout.wrap(at_rest(system, tolerance).astype(system.start.dtype))


def at_rest(system: System, tolerance: float) -> Array:
    """Return the steady state as rows."""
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
    return rows


def _follow(system: System, coordinates: Array, tolerance: float) -> Array:
    """Take backward Euler steps until neither the rate nor the field changes."""
    manifold, newton = system.manifold, Newton(system)
    rate, point = system.velocity(coordinates, 0), manifold.point(coordinates)
    if not np.isfinite(rate).all():
        raise SolverError("the model's rate is not finite at start; choose another start.")
    fastest = largest(manifold.inverse_metric(point, rate))
    # Each component has its own unit. One that is zero borrows the largest.
    size = first_resolved(coordinates, system.variation(coordinates), largest(point))
    size = np.where(size > 0, size, size.max() or 1)

    def relative(rows: Array) -> float:
        return float((np.abs(rows).max(axis=0) / size).max())

    step, farthest, drifts = _TRACKING / (relative(rate) or 1), np.zeros_like(fastest), False
    for _ in range(_PSEUDO_STEPS):
        if (largest(rate) <= system.rounding(coordinates, 0)).all():
            if drifts:  # The field has only grown until its rounding hides the rate.
                break
            return coordinates
        change = newton.attempt(coordinates, 0, step, _INNER_TOLERANCE, np.zeros_like(rate))
        after = rate if change is None else system.velocity(coordinates + change, 0)
        # A step against the flow, or a leap that ends at a higher rate, heads for another state.
        if (
            change is None
            or np.vdot(change / size, rate / size) < 0
            or (relative(change) > 1 and relative(after) > relative(rate))
        ):
            step /= 4
            continue
        persists = largest(after) > _PERSISTS * largest(rate)
        is_uniform = relative(after - rate) <= _UNIFORM * relative(rate)
        coordinates, rate = coordinates + change, after
        moved = largest(manifold.point(coordinates) - point)
        point, farthest = manifold.point(coordinates), np.maximum(farthest, moved)
        speed = largest(manifold.inverse_metric(point, rate))
        fastest = np.maximum(fastest, speed)
        scale = np.minimum(farthest, np.maximum(largest(point), tolerance * farthest))
        if (speed <= tolerance * fastest).all() and (
            moved <= _SETTLED * tolerance**0.5 * scale
        ).all():
            return coordinates
        drifts = bool((persists & (moved > _DRIFT * np.maximum(farthest, size))).any())
        size = np.maximum(size, system.variation(coordinates))
        if not (leaps := largest(change) >= _TRACKING * size).any():
            step *= 2
        elif is_uniform:
            step, size = 2 * step, size * (1 + leaps)
        else:
            size = size * (1 + 0.2 * leaps)  # A field that must grow far still gets there.
    raise newton.trials.failure(
        f"no steady state was reached: the rate is still {np.abs(rate).max():.2g}, with values up "
        f"to {np.abs(point).max():.2g}. The model may have none, or may not be smooth enough; "
        "follow it with evolve, or loosen tolerance."
    )
