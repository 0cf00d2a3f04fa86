"""One summand of a model: its operator, boundary conditions and source, on plain rows."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, as_finite, as_real
from ..fields.internal import Layout, gather
from ..kernels import Kernel
from ..kernels.internal import (
    Boundary,
    BoundaryValues,
    OfPosition,
    as_matrix,
    depends_on_time,
    edgeless,
    has_neumann,
    moves,
    on_domain,
    required_arguments,
    resolve_boundary,
    takes_time,
)
from ..operators import Divergence, Operator
from ..operators.internal import Vertices, applying, has_part, product_with
from ._insulation import Insulation, Map, is_negligible


class Summand(NamedTuple):
    """`factor` (A f̄ / capacity + source), where f̄ takes this summand's own boundary values."""

    factor: Any
    operator: Any
    kernel: Kernel | None
    boundary: Boundary
    source: Any
    capacity: Any = None


class FluxForm:
    """The function f̄ ↦ D F, for a flux F on pairs that is a function of f̄ and perhaps the time."""

    symbol = "the divergence of a flux"

    def __init__(self, flux: Callable[..., Any], kernel: Kernel) -> None:
        self.flux, self.divergence = flux, Divergence(kernel)

    def __call__(self, field: Array, time: float = 0.0) -> Array:
        flux = self.flux(field, time) if takes_time(self.flux) else self.flux(field)
        pairs = self.divergence.domain
        if isinstance(flux, xr.DataArray) and {"source", "target"} <= set(flux.dims):
            flux = flux.transpose("source", "target", ...).data
        if not hasattr(flux, "asformat") and np.shape(flux)[:1] != (pairs.size,):
            raise ValueError(
                f"flux must return a value or a row for each of the {pairs.size} pairs in "
                f"kernel.edges, as G @ f does, or a sparse two-point field, got {np.shape(flux)}."
            )
        return self.divergence @ flux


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
    """One summand, with its boundary conditions and its source resolved.

    With `balances_mass`, a prescribed flux is mass for each time. Otherwise it is the paper's
    N(ΘG f), which a linear operator sees through the values on V_I.
    """

    def __init__(self, summand: Summand, start: Array, layout: Layout, balances_mass: bool) -> None:
        self.summand, self.start, self.layout = summand, start, layout
        self.kernel = kernel = summand.kernel or edgeless(layout.grid)
        self.sizes = kernel.n_interior, kernel.n_interior + kernel.n_interaction
        bind = getattr(summand.operator, "bound_to", None)  # For functions that hold a field.
        self.operator = operator = bind(layout) if bind else summand.operator
        self.linear, self.balances_mass = is_linear(operator), balances_mass
        self.takes_time = not self.linear and takes_time(getattr(operator, "flux", operator))
        self.moving_boundary = depends_on_time(summand.boundary)
        self.is_fixed_linear = self.linear and not moves(summand.boundary)  # One matrix throughout.
        factor = summand.factor
        self.factor = on_domain(factor, kernel, layout, "factor") if np.ndim(factor) else factor
        self._source = self._constant_source(summand.source)
        self.autonomous = not (self.moving_boundary or self.takes_time or self._source is None)
        self.capacity = None if summand.capacity is None else self._capacity(summand.capacity)
        self._time, self._values = 0.0, resolve_boundary(kernel, summand.boundary, start, layout)
        self._has_neumann, self.square_is_matrix = has_neumann(summand.boundary), False
        self._insulate()
        self._prepare_values()
        if not self.linear and start.shape[1] in self.sizes and layout.extra:
            self.square_is_matrix = self._returns_matrices()

    def values(self, time: float) -> BoundaryValues:
        """Return what the boundary conditions prescribe at a time."""
        if self.moving_boundary and time != self._time:
            earlier, self._time = self._values, time
            self._values = resolve_boundary(
                self.kernel, self.summand.boundary, self.start, self.layout, time, earlier=earlier
            )
            if self._values.mixing is not earlier.mixing:
                self._insulate()
            self._prepare_values()
        return self._values

    def drive(self, rows: Array, time: float, homogeneous: bool) -> Array:
        """Return its part of the rate, or if `homogeneous` only what is linear in the field."""
        values, n = self.values(time), len(rows)
        if self._leading:
            rates = self._leading.leading(
                np.ascontiguousarray(self._extended(rows, homogeneous)), n
            )
        elif self._map:
            rates = self._map.forward(self._extended(rows, homogeneous))[:n]
        else:
            rates = self._nonlinear(rows, values, time)[:n]
        if self._inflow is not None and not homogeneous:
            rates = rates + self._inflow
        if self.capacity is not None:
            rates = rates / self.capacity
        if not homogeneous and self.summand.source is not None:
            rates = rates + (self._source_at(time) if self._source is None else self._source)
        if isinstance(self.factor, np.ndarray) or self.factor != 1:
            rates = self.factor * rates
        elif not self._leading:  # A user's code may return its input, or a buffer that it reuses.
            rates = rates.copy()
        return rates.astype(rows.dtype, copy=False)

    def adjoint(self, rows: Array) -> Array:
        """Apply the adjoint of a linear term's homogeneous drive."""
        assert self._map is not None
        n, rows = len(rows), self.factor * rows / (1 if self.capacity is None else self.capacity)
        if self.operator.shape[0] == self.sizes[1]:
            rows = np.pad(rows, [(0, self.sizes[1] - n), (0, 0)])
        return self._map.backward(rows)[:n]

    def only_moves_mass(self, rows: Array) -> bool:
        """Return whether the rates on V̄ add up to zero, as those of a diffusion do."""
        extended = self._values.extend(rows)
        rates = self.operator if self.linear else self._evaluated(extended, 0.0)
        if self.linear or not isinstance(rates, np.ndarray):
            rates = self._as_map(rates, None).forward(extended)
        return len(rates) == len(extended) and is_negligible(rates.sum(axis=0), rates)

    def _insulate(self) -> None:
        values = self._values
        self.neumann = self.sizes[0] + np.flatnonzero(values.neumann)
        self._insulation = Insulation(self.kernel, values) if self.neumann.size else None
        self._map = self._as_map(self.operator, self._insulation) if self.linear else None
        # If the means on V_I stop an operator's flux, it needs only its rows on V and no `Map`.
        operator, insulation = self.operator, self._insulation
        is_plain = isinstance(operator, Operator) and operator.shape[1] == self.sizes[1]
        is_plain = is_plain and (insulation is None or insulation.means_suffice(operator))
        self._leading = operator if is_plain else None
        self._insulated: dict[int, tuple[Operator, Map | None]] = {}

    def _prepare_values(self) -> None:
        """Work out once what the boundary's values add to every rate."""
        values, n, self._inflow = self._values, self.sizes[0], None
        self._fixed = ~values.neumann[:, None] * values.offset
        self._has_fixed = bool(self._fixed.any())
        if values.flux.any() and self.linear and not self.balances_mass:
            lifted = np.pad(values.offset - self._fixed, [(n, 0), (0, 0)])
            self._inflow = product_with(self.operator, lifted)[:n]
        elif values.flux.any():
            self._inflow = values.mixing.T @ values.flux

    def _extended(self, rows: Array, homogeneous: bool) -> Array:
        """Return f̄ with no flux. A `Map` finds the Neumann values by itself, so it gets zeros."""
        n, size = self.sizes
        if n == size:
            return rows
        field = np.empty((size, rows.shape[1]), rows.dtype)
        field[:n] = rows
        field[n:] = self._values.mixing @ rows if self._leading and self._insulation else 0
        if self._has_fixed and not homogeneous:
            field[n:] += self._fixed
        return field

    def _as_map(self, operator: Any, insulation: Insulation | None) -> Map:
        """Return how an operator acts on f̄: on each component, or else on all of them at once."""
        self._check_shape(operator)
        self._check_boundary(operator)
        if operator.shape[1] == self.sizes[1]:
            return (insulation and insulation.of_operator(operator, on_v=True)) or Map.of(operator)
        n, plain = self.sizes[0], Map.of(operator)
        if operator.shape[1] == n:
            return Map(lambda rows: plain.forward(rows[:n]), plain.backward)
        return Map(*(partial(_on_whole, part, n) for part in plain))

    def _check_boundary(self, operator: Any) -> None:
        if self.summand.boundary is None:
            return
        if operator.shape[1] != self.sizes[1] and not self._values.pinned.size:
            raise ValueError(
                "boundary has no effect on an operator that acts on V alone; write the model on "
                "V̄, as in 0.5 * Diffusion(kernel) + Fidelity(kernel)."
            )
        self._check_reach(operator)

    def _check_reach(self, operator: Any) -> None:
        if self._has_neumann and has_part(operator, "reaches_beyond"):
            raise ValueError(
                "boundary has a Neumann condition, but operator moves mass to cells that no kernel "
                "lists; pass boundary= to fractional_laplacian itself."
            )

    def _nonlinear(self, rows: Array, values: BoundaryValues, time: float) -> Array:
        """Return the rates of a function, within which the library's operators are insulated."""
        insulation, function = self._insulation, self.operator
        extended = plain = values.extend(rows)
        if insulation and self._inflow is not None:
            plain = insulation.means.forward(extended)
        takes_means = isinstance(function, FluxForm) or getattr(function, "takes_means", False)
        earlier, self._insulated = self._insulated, {}
        token = applying.set(partial(self._apply, earlier) if self._has_neumann else None)
        try:
            rates = self._evaluated(plain if takes_means else extended, time)
        finally:
            applying.reset(token)
        if not isinstance(rates, np.ndarray):
            return self._as_map(rates, insulation).forward(extended)
        if not insulation or takes_means or any(found for _, found in self._insulated.values()):
            return rates
        evaluate = partial(self._evaluated, time=time)
        return insulation.of_rates(evaluate, plain, rates if plain is extended else evaluate(plain))

    def _apply(
        self, earlier: dict[int, tuple[Operator, Map | None]], operator: Operator, rows: Array
    ) -> Array:
        """Apply an operator for the user's function. Those of the last call need no new set-up."""
        if not (known := earlier.get(id(operator)) or self._insulated.get(id(operator))):
            self._check_reach(operator)
            known = operator, self._insulation.of_operator(operator) if self._insulation else None
        self._insulated[id(operator)] = known
        return (known[1] or operator).forward(rows)

    def _constant_source(self, source: Any) -> Array | float | None:
        if isinstance(source, OfPosition) or not callable(source):
            return None if takes_time(source) else self._source_at(0.0)
        if required_arguments(source) > 1:
            raise ValueError(
                "source must be a function of the time alone; for one of position and time, pass "
                "at_positions(lambda x, t: ...)."
            )
        return None

    def _source_at(self, time: float) -> Array | float:
        source = self.summand.source
        if callable(source) and not isinstance(source, OfPosition):
            source = source(time)
        return (
            0.0 if source is None else on_domain(source, self.kernel, self.layout, "source", time)
        )

    def _capacity(self, capacity: Any) -> Array:
        if (
            takes_time(capacity)
            or not ((rows := on_domain(capacity, self.kernel, self.layout, "capacity")) > 0).all()
        ):
            raise ValueError("capacity must be positive and constant in time; check its values.")
        return rows

    def _check_shape(self, operator: Any) -> None:
        if not (set(operator.shape) <= set(self.sizes) or set(operator.shape) == {self.start.size}):
            raise ValueError(
                f"operator has shape {operator.shape}, but must act on the {self.sizes[1]} "
                f"vertices of V̄ or the {self.sizes[0]} of V; check the formula, or pass kernel=."
            )
        check_spaces(operator, self.kernel)

    def _returns_matrices(self) -> bool:
        """Tell a square matrix from a square field, by whether it grows with one more component."""
        extended = self._values.extend(self.start)
        try:
            shape = np.shape(self._called(np.column_stack([extended, extended[:, 0]]), 0.0))
        except (ValueError, IndexError):  # So it needs just these components.
            return False
        return len(shape) == 2 and shape[1] == self.start.shape[1]

    def _called(self, field: Array, time: float) -> Any:
        return self.operator(field, time) if self.takes_time else self.operator(field)

    def _evaluated(self, extended: Array, time: float) -> Any:
        """Call the model's function, and return an operator, or rows on V̄ or V."""
        value = self._called(field := extended if self.layout.extra else extended[:, 0], time)
        if type(value) is np.ndarray and value.shape == field.shape and not self.square_is_matrix:
            return as_real(value, "the result of operator").reshape(extended.shape)
        if isinstance(value, xr.DataArray) and "target" not in value.dims:
            return self._labelled_rows(value)
        shape, components = np.shape(value), self.start.shape[1]
        dense = (
            len(shape) == 2
            and set(shape) <= set(self.sizes)
            and (shape[1] != components or self.square_is_matrix)
        )
        if dense and isinstance(value, np.ndarray):
            return sp.csr_array(as_real(value, "operator"))
        if hasattr(value, "matvec") or hasattr(value, "asformat") or dense:
            return as_operator(value)
        rows = as_real(value, "the result of operator")
        if shape == self.layout.grid.shape + tuple(self.layout.extra.values()):
            return gather(rows, self.layout.grid).reshape(-1, components)
        if not any(shape in ((n, components), (n * components,)) for n in self.sizes):
            raise ValueError(
                f"operator must return an operator or a field on V̄ or V, got shape {shape}."
            )
        return rows.reshape(-1, components)

    def _labelled_rows(self, value: xr.DataArray) -> Array:
        """Return a labelled result on the grid, or with one dimension over V̄ or V, as rows."""
        name, layout = "the result of operator", self.layout
        value = value.copy(data=value.data.todense()) if hasattr(value.data, "asformat") else value
        dim = next((d for d in ("source", "vertex") if value.sizes.get(d) in self.sizes), None)
        axes = [dim] if dim else [d for d in value.dims if d in (*layout.axes, *layout.grid.dims)]
        others = [d for d in value.dims if d not in axes]
        if dim and set(others) & set(layout.axes):
            raise ValueError(
                f"{name} has the dimensions {value.dims}, so it mixes a field on the grid with one "
                f"over {dim!r}; bring both to one form, as row_sum(..., on='closure') does."
            )
        if len(others) == len(layout.extra) == 1:  # The function's input had no name for it.
            value = value.rename({others[0]: next(iter(layout.extra))})
        if dim is None:
            return gather(layout.cells_like(value, name), layout.grid)
        rows = layout.spread(value.rename({dim: "vertex"}), name).values
        return as_real(rows, name).reshape(len(rows), -1)


def _on_whole(product: Callable[[Array], Array], n: int, rows: Array) -> Array:
    return product(rows[:n].reshape(-1, 1)).reshape(n, -1)
