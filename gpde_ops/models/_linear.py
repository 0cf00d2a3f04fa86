"""Linear models through SciPy's Krylov methods: steady states, implicit and exponential steps."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla
import xarray as xr

from .._checks import Array, positive
from ..geometry import Euclidean
from ..solvers.internal import asymmetry
from ._model import Model, SolverError, System


class Affine:
    """A linear model as df/dt = A f + b, on flat float64 vectors."""

    def __init__(self, system: System, what: str) -> None:
        if not system.linear or not isinstance(system.manifold, Euclidean):
            raise ValueError(
                f"{what} needs a linear model, with a fixed operator and no manifold; use evolve "
                f"with method='adaptive'."
            )
        self.shape, size = system.start.shape, system.start.size
        self.constant = system.drive(np.zeros(self.shape)).ravel()
        self.operator = spla.LinearOperator(
            (size, size),
            lambda f: system.drive(
                np.asarray(f, float).reshape(self.shape), homogeneous=True
            ).ravel(),
            lambda f: system.adjoint(np.asarray(f, float).reshape(self.shape)).ravel(),
            dtype=float,
        )
        self.symmetric = not asymmetry(self.operator)

    def solve(self, shift: float, right: Array, guess: Array, tolerance: float) -> Array:
        """Solve (shift − A) f = right."""
        matrix = spla.LinearOperator(
            self.operator.shape, lambda f: shift * f - self.operator @ f, dtype=float
        )
        # Solving for the correction keeps the guess's part in the null space, as the flow does.
        residual = right - matrix @ guess
        goal = tolerance * max(np.linalg.norm(right), np.linalg.norm(residual))
        attempts: list[tuple[Callable[..., Any], int]] = (
            [(spla.cg, 20_000)] if self.symmetric else []
        )
        for method, budget in [*attempts, (spla.lgmres, 500)]:
            with np.errstate(all="ignore"):
                change = method(
                    matrix, residual, rtol=0, atol=goal, maxiter=min(budget, 10 * len(right))
                )[0]
                left = np.linalg.norm(residual - matrix @ change)
            rounding = 1e-13 * np.linalg.norm(
                matrix @ np.where(np.arange(len(right)) % 2, guess, -guess)
            )
            if left <= 10 * goal + rounding:
                return guess + change
        raise SolverError(
            f"the linear solve did not converge: its residual is {left:.2g}, above {goal:.2g}. "
            "The system is singular (a source or flux with no Dirichlet vertex to absorb it) or "
            "too ill-conditioned for this tolerance."
        )

    def exponential(self, field: Array, time: float) -> Array:
        """Return the solution after a time, with b as one more column of the generator."""
        scale = time * np.abs(self.constant).sum() or 1.0
        column = self.constant / scale
        generator = spla.LinearOperator(
            (len(field) + 1,) * 2,
            lambda f: time * np.append(self.operator @ f.ravel()[:-1] + column * f.ravel()[-1], 0),
            lambda f: (
                time * np.append(self.operator.rmatvec(f.ravel()[:-1]), column @ f.ravel()[:-1])
            ),
            dtype=float,
        )
        # The trace only centres the spectrum, so one probe estimates it well enough.
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(field))
        trace = time * probe @ (self.operator @ probe)
        return spla.expm_multiply(generator, np.append(field, scale), traceA=trace)[:-1]


def steady_state(model: Any, start: Any, *, tolerance: float = 1e-10) -> xr.DataArray:
    """Solve A f̄ + source = 0 for a linear model, by conjugate gradients or LGMRES.

    Parameters
    ----------
    model : Model or operator
    start : DataArray or array_like
        A first guess, whose shape and coordinates the result takes. If the model conserves mass,
        the result has this field's.
    tolerance : float
        On the residual, relative to the first one.

    Raises
    ------
    SolverError
        If the solve does not converge.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> model = gp.Model(gp.Diffusion(kernel), boundary=gp.Dirichlet([0, 4]))
    >>> gp.steady_state(model, np.zeros(3)).values
    array([1., 2., 3.])
    """
    system = System(model if isinstance(model, Model) else Model(model), start, "start")
    affine = Affine(system, "steady_state")
    field = affine.solve(
        0, affine.constant, system.start.ravel().astype(float), positive(tolerance, "tolerance")
    )
    return system.layout.wrap(field.reshape(affine.shape).astype(system.start.dtype))
