"""One summand of a model: its operator, boundary conditions and source, on plain rows."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import Array, as_finite, as_real
from ..kernels import Kernel
from ..kernels.internal import (
    Boundary,
    BoundaryValues,
    Layout,
    as_matrix,
    depends_on_time,
    edgeless,
    resolve_boundary,
)
from ..operators import Operator
from ..operators.internal import Vertices
from ..solvers.internal import multiply
from ._flux import LinearFlux, is_negligible, needs_return


class Summand(NamedTuple):
    """`factor` (A f̄ + source), where f̄ takes this summand's own boundary values."""

    factor: float
    operator: Any
    kernel: Kernel | None
    boundary: Boundary
    source: Any


def is_linear(operator: Any) -> bool:
    """Tell a matrix or an operator from a function of the field."""
    return hasattr(operator, "shape")


def as_operator(operator: Any) -> Any:
    """Return a matrix in any form as a SciPy one, and leave operators and functions as they are."""
    if hasattr(operator, "matvec") or (callable(operator) and not is_linear(operator)):
        return operator
    if sp.issparse(operator) and operator.shape[0] != operator.shape[-1]:
        return sp.csr_array(operator)
    if isinstance(operator, np.ndarray) and operator.ndim == 2:  # Dense products are faster.
        return as_finite(operator, "operator")
    return as_matrix(operator, "operator")


def check_spaces(operator: Any, kernel: Kernel) -> None:
    """Refuse an operator whose parts act on other vertices than the kernel's."""
    if not isinstance(operator, Operator):
        for part in getattr(operator, "args", ()):  # PyLops composes whatever has the right size.
            check_spaces(part, kernel)
        return
    own = Vertices(kernel, "interior"), Vertices(kernel, "closure")
    for space in operator.domain, operator.codomain:
        if (
            isinstance(space, Vertices)
            and space.part != "interaction"
            and not any(map(space.matches, own))
        ):
            raise ValueError(
                f"operator acts on {space}, which are other vertices than those of the model's "
                "kernel; build all of it from one kernel, or add one Model for each."
            )


class Term:
    """One summand, with its boundary conditions and its source resolved."""

    def __init__(self, summand: Summand, start: Array, layout: Layout) -> None:
        self.summand, self.start, self.layout = summand, start, layout
        self.kernel = kernel = summand.kernel or edgeless(layout.grid)
        self.sizes = kernel.n_interior, kernel.n_interior + kernel.n_interaction
        bind = getattr(summand.operator, "bound_to", None)  # For functions that hold a field.
        self.operator = bind(layout) if bind else summand.operator
        self.linear, self.moving_boundary = (
            is_linear(self.operator),
            depends_on_time(summand.boundary),
        )
        self.autonomous = not (self.moving_boundary or callable(summand.source))
        self._time, self._values = 0.0, resolve_boundary(kernel, summand.boundary, start, layout)
        self._source = None if callable(summand.source) else self._source_rows(summand.source)
        self.neumann = self.sizes[0] + np.flatnonzero(self._values.neumann)
        self.flux: LinearFlux | None = None
        self.square_is_matrix = self.hands_back = self.conducts_as_kernel = False
        if self.linear:
            self._check_shape(self.operator)
        elif start.shape[1] in self.sizes and layout.extra:
            self.square_is_matrix = self._returns_matrices()
        if summand.boundary is not None:
            self._prepare_boundary()

    def values(self, time: float) -> BoundaryValues:
        """Return what the boundary conditions prescribe at a time."""
        if self.moving_boundary and time != self._time:
            boundary, self._time = self.summand.boundary, time
            self._values = resolve_boundary(self.kernel, boundary, self.start, self.layout, time)
        return self._values

    def drive(self, rows: Array, time: float, homogeneous: bool) -> Array:
        values, n = self.values(time), len(rows)
        extended = values.extend(rows, homogeneous)
        flux = values.flux[values.neumann] * (not homogeneous)
        if self.hands_back:
            # What flows into a Neumann vertex goes back to the neighbours whose mean it is.
            extended[self.neumann] = (values.mixing @ rows)[values.neumann]
            rates = self._evaluated(extended)
            rates = rates[:n] + values.mixing.T @ (rates[n:] + values.flux)
        elif (
            isinstance(
                rates := self.operator if self.linear else self._evaluated(extended), np.ndarray
            )
            and not self.linear
        ):
            rates = rates[:n]
        else:
            if self._needs_own_flux(rates, flux):
                extended = (self.flux or LinearFlux(rates, self.neumann)).closed(extended, flux)
            rates = self._applied(rates, extended)[:n]
        if not homogeneous:
            source = self._source
            rates = rates + (
                self._source_rows(self.summand.source(time)) if source is None else source
            )
        return (self.summand.factor * rates).astype(rows.dtype, copy=False)

    def adjoint(self, rows: Array) -> Array:
        n, operator = len(rows), self.operator
        if operator.shape[0] not in self.sizes:
            return self.summand.factor * self._applied(operator.T, rows)
        padded = np.pad(rows, [(0, operator.shape[0] - n), (0, 0)])
        value = np.asarray(multiply(operator.T, padded))
        if self.flux and not self.conducts_as_kernel:
            value = self.flux.closed_adjoint(value)
        return self.summand.factor * (
            value if len(value) == n else value[:n] + self._values.mixing.T @ value[n:]
        )

    def only_moves_mass(self, rows: Array) -> bool:
        """Return whether the rates on V̄ add up to zero, as those of a diffusion do."""
        extended = self._values.extend(rows)
        rates = self.operator if self.linear else self._evaluated(extended)
        if self.linear or not isinstance(rates, np.ndarray):
            rates = self._applied(rates, extended)
        return len(rates) == len(extended) and is_negligible(rates.sum(axis=0), rates)

    def _source_rows(self, source: Any) -> Array | float:
        return 0.0 if source is None else self.layout.rows_like(source, "source")

    def _check_shape(self, operator: Any) -> None:
        if not (set(operator.shape) <= set(self.sizes) or set(operator.shape) == {self.start.size}):
            raise ValueError(
                f"operator has shape {operator.shape}, but must act on the {self.sizes[1]} "
                f"vertices of V̄ or the {self.sizes[0]} of V; check the formula, or pass kernel=."
            )
        check_spaces(operator, self.kernel)

    def _applied(self, operator: Any, extended: Array) -> Array:
        """Apply an operator to each component, or else to the whole field on V."""
        if operator.shape[1] in self.sizes:
            return as_real(
                multiply(operator, extended[: operator.shape[1]]), "the result of operator"
            )
        whole = extended[: self.sizes[0]].reshape(-1, 1)
        return as_real(multiply(operator, whole), "the result of operator").reshape(
            self.start.shape
        )

    def _returns_matrices(self) -> bool:
        """Tell a square matrix from a square field, by whether it grows with one more component."""
        extended = self._values.extend(self.start)
        try:
            shape = np.shape(self.operator(np.column_stack([extended, extended[:, 0]])))
        except (ValueError, IndexError):  # So it needs just these components.
            return False
        return len(shape) == 2 and shape[1] == self.start.shape[1]

    def _evaluated(self, extended: Array) -> Any:
        """Call the model's function, and return an operator, or rows on V̄ or V."""
        value = self.operator(extended if self.layout.extra else extended[:, 0])
        shape, components = np.shape(value), self.start.shape[1]
        dense = (
            len(shape) == 2
            and set(shape) <= set(self.sizes)
            and (shape[1] != components or self.square_is_matrix)
        )
        if hasattr(value, "matvec") or hasattr(value, "asformat") or dense:
            value = (
                sp.csr_array(as_real(value, "operator"))
                if isinstance(value, np.ndarray)
                else as_operator(value)
            )
            self._check_shape(value)
            return value
        rows = as_real(value, "the result of operator")
        fits = {(n, components) for n in self.sizes} | {(n * components,) for n in self.sizes}
        if shape not in fits | {self.layout.grid.shape + tuple(self.layout.extra.values())}:
            raise ValueError(
                f"operator must return an operator or a field on V̄ or V, got shape {shape}."
            )
        return rows.reshape(-1, components)

    def _needs_own_flux(self, operator: Any, flux: Array) -> bool:
        """Return whether the kernel's Neumann values would give this operator another flux."""
        if not self.neumann.size or operator.shape != (self.sizes[1],) * 2:
            return False
        return not self.conducts_as_kernel or (isinstance(operator, Operator) and bool(flux.any()))

    def _prepare_boundary(self) -> None:
        values = self._values
        if self.linear and self.operator.shape[1] != self.sizes[1] and not values.pinned.size:
            raise ValueError(
                "boundary has no effect on an operator that acts on V alone; write the model on "
                "V̄, as in 0.5 * Diffusion(kernel) + Fidelity(kernel)."
            )
        if not self.neumann.size:
            return
        # A field among the start's own values, where a function is sure to be defined.
        rng, (low, high) = (
            np.random.default_rng(0),
            (self.start.min(axis=0), self.start.max(axis=0)),
        )
        probe = low + rng.random(self.start.shape) * np.where(
            high > low, high - low, np.abs(low) / 10 + (low == 0)
        )
        extended = values.extend(probe)
        extended[self.neumann] = (values.mixing @ probe)[values.neumann]
        operator = self.operator if self.linear else self._evaluated(extended)
        if isinstance(operator, np.ndarray) and not self.linear:
            self.hands_back = needs_return(self._evaluated, extended, self.neumann)
        elif operator.shape == (self.sizes[1],) * 2:
            flux = LinearFlux(operator, self.neumann)
            self.conducts_as_kernel = is_negligible(
                flux.inflow(extended), multiply(operator, extended)
            )
            self.flux = flux if self.linear else None
