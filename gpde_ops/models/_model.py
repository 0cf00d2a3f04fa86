"""Evolution equations, written as formulas in the operators."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array, as_finite, as_real
from ..geometry import Euclidean, Manifold
from ..kernels import Grid, Kernel
from ..kernels.internal import Boundary, edgeless, resolve_boundary, unwrap
from ..operators.internal import check_kernel
from ..solvers.internal import multiply


class SolverError(RuntimeError):
    """An integration or a linear solve failed. The message gives the cause.

    Examples
    --------
    >>> heat = gp.Diffusion(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> gp.evolve(heat, [1.0, 0.0], times=10, method="euler", step=1)
    Traceback (most recent call last):
    gpde_ops.models._model.SolverError: step 1 is unstable at time 0: ... below 0.5, ...
    """


@dataclass(frozen=True, eq=False)
class Model:
    """The equation ∂f/∂t = R_f(A f̄ + source) on V, where f̄ takes the boundary values on V_I.

    Parameters
    ----------
    operator : operator or callable
        A, on V̄ or on V, such as ``0.5 * D @ Theta @ G + Lambda``. For a model that depends on
        the state, a function of f̄ that returns A, or A f̄ itself. f̄ has one row for each vertex
        of V̄, and no second axis if the field is scalar.
    kernel : Kernel, optional
        The kernel whose vertices A acts on. By default that of the operators in A.
    boundary : Dirichlet, Neumann or a list of them, optional
        By default f̄ is zero on V_I.
    source : float, array_like or DataArray, optional
    manifold : Manifold
        R_f is its inverse metric: the identity on `Euclidean`, the replicator map on `Simplex`.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> D, G = gp.Divergence(kernel), gp.Gradient(kernel)
    >>> Theta, Lambda = gp.Weighting(kernel), gp.Fidelity(kernel)
    >>> gp.Model(0.5 * D @ Theta @ G + Lambda).rate([3.0, 0.0, 6.0]).values
    array([1., 3., 2.])
    """

    operator: Any
    _: KW_ONLY
    kernel: Kernel | None = None
    boundary: Boundary = None
    source: Any = None
    manifold: Manifold = field(default_factory=Euclidean)

    def __post_init__(self) -> None:
        if not (hasattr(self.operator, "shape") or callable(self.operator)):
            raise ValueError(
                f"operator must be an operator or a function of the field, got "
                f"{type(self.operator).__name__}."
            )
        if not isinstance(self.manifold, Manifold):
            raise ValueError(
                f"manifold must be an instance such as Simplex(), got {self.manifold!r}."
            )
        kernel = _kernel_of(self.operator) if self.kernel is None else check_kernel(self.kernel)
        object.__setattr__(self, "kernel", kernel)

    def rate(self, field: Any) -> xr.DataArray:
        """Return ∂f/∂t at a field on V."""
        system = System(self, field, "field")
        return system.layout.wrap(
            self.manifold.inverse_metric(system.start, system.drive(system.start))
        )


def _kernel_of(operator: Any) -> Kernel | None:
    """Find a kernel within a composition, which stock PyLops operators may be part of."""
    if isinstance(getattr(operator, "kernel", None), Kernel):
        return operator.kernel
    return next(filter(None, map(_kernel_of, getattr(operator, "args", ()))), None)


class System:
    """A model on plain rows of shape (vertices, components), bound to the field it starts from."""

    def __init__(self, model: Model, start: Any, name: str) -> None:
        self.operator, self.manifold = model.operator, model.manifold
        self.linear = hasattr(self.operator, "shape")
        kernel = model.kernel or edgeless(
            Grid.like(start) if isinstance(start, xr.DataArray) else Grid(np.shape(start))
        )
        rows, self.layout = unwrap(start, kernel.grid, name)
        self.start = self.manifold.check(rows, name)
        self.boundary_values = resolve_boundary(kernel, model.boundary, self.start)
        self.sizes = kernel.n_interior, kernel.n_interior + kernel.n_interaction
        if model.boundary is not None and (
            not model.kernel or (self.linear and self.operator.shape[1] != self.sizes[1])
        ):
            raise ValueError(
                "boundary has no effect on an operator that acts on V alone; write the model on "
                "V̄, as in 0.5 * Diffusion(kernel) + Fidelity(kernel)."
            )
        self.source: Any = 0 if model.source is None else model.source
        if np.ndim(self.source):
            self.source = unwrap(self.source, kernel.grid, "source")[0]
        self.source = as_finite(self.source, "source").astype(rows.dtype)

    def drive(self, rows: Array, homogeneous: bool = False) -> Array:
        """Return A f̄ + source on V, or if `homogeneous` only its part that is linear in f."""
        extended = self.boundary_values.extend(rows, homogeneous)
        value = (
            self.operator
            if self.linear
            else self.operator(extended if self.layout.extra else extended[:, 0])
        )
        if self.linear or hasattr(value, "matvec") or hasattr(value, "tocsr"):
            if not set(value.shape) <= set(self.sizes):
                raise ValueError(
                    f"operator has shape {value.shape}, but must act on the {self.sizes[1]} "
                    f"vertices of V̄ or the {self.sizes[0]} of V; check the formula, or pass "
                    "kernel=."
                )
            value = multiply(value, extended[: value.shape[1]])
        value = as_real(value, "the result of operator")
        if value.size not in (rows.size, extended.size):
            raise ValueError(
                f"operator must return an operator or a field on V̄ or V, got shape {value.shape}."
            )
        value = value.reshape(-1, rows.shape[1])[: len(rows)].astype(rows.dtype, copy=False)
        return value if homogeneous else value + self.source

    def adjoint(self, rows: Array) -> Array:
        """Apply the adjoint of a linear model's homogeneous drive."""
        padded = np.pad(rows, [(0, self.operator.shape[0] - len(rows)), (0, 0)])
        value = np.asarray(multiply(self.operator.T, padded))
        return (
            value
            if len(value) == len(rows)
            else value[: len(rows)] + self.boundary_values.mixing.T @ value[len(rows) :]
        )
