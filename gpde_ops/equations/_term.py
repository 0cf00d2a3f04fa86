"""One summand on plain rows: its boundary conditions, source, capacity and factor."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..fields.internal import Layout
from ..kernels import Kernel
from ..kernels.internal import (
    BoundaryValues,
    OfPosition,
    edgeless,
    has_neumann,
    on_domain,
    required_arguments,
    takes_time,
)
from ..operators.internal import (
    IDENTITY,
    Insulation,
    Map,
    Wall,
    check_reach,
    is_own,
    sparse_product,
    summed,
)
from ._differences import Probe
from ._sparsity import Sparsity
from ._summand import Summand, check_spaces


class Term(ABC):
    """One summand, bound to the field that a run starts from.

    With `balances_mass`, a prescribed flux is mass for each time. Otherwise it is the paper's
    N(ΘG f), which a linear operator sees through the values on V_I.

    Attributes
    ----------
    linear : bool
        Whether the drive is affine in the field, with one matrix at all times.
    exact : bool
        Whether `linearised` takes no differences.
    walls : list
        Each `Wall`, with the column that each of its components pins, or -1 for none.
    is_stencil : bool
        Whether it is linear, and stores nothing for each pair.
    """

    linear = exact = is_stencil = takes_time = False

    def __init__(
        self,
        summand: Summand,
        start: Array,
        layout: Layout,
        balances_mass: bool,
        kernels: list[Kernel],
        time: float,
    ) -> None:
        self.summand, self.start, self.layout = summand, start, layout
        self.kernel = kernel = summand.kernel or edgeless(layout.grid)
        self.sizes = kernel.n_interior, kernel.n_interior + kernel.n_interaction
        self.operator, self.balances_mass = summand.operator, balances_mass
        self.sparsity = Sparsity(start.shape, kernel, kernels)
        self.has_neumann, factor = has_neumann(summand.boundary), summand.factor
        self.factor = on_domain(factor, kernel, layout, "factor") if np.ndim(factor) else factor
        # A list of factors with a zero leaves that component to the other terms, pins and all.
        is_used = self.factor.any(axis=0) if np.ndim(factor) else True
        columns = np.where(is_used, np.arange(start.shape[1]), -1)
        self._source = self._constant_source(summand.source)
        self.capacity = None if summand.capacity is None else self._capacity(summand.capacity)
        self.wall = Wall(kernel, summand.boundary, start, layout, time)
        self.walls, self._values = [(self.wall, columns)], self.wall.values
        self._set_up()
        self._adopt(None)

    @property
    def autonomous(self) -> bool:
        """Whether it does not depend on time."""
        return not (self.wall.moves or self.takes_time or self._source is None)

    @property
    def is_nonlinear(self) -> bool:
        """Whether its Jacobian may depend on the field."""
        return not self.exact

    @property
    def degree(self) -> float:
        """To how many others it links a vertex at most. It is infinite if unknown."""
        is_known = is_own(self.operator)
        return (is_known and self.kernel.links("alpha", closure=False).degree) or math.inf

    def part(self, linear: bool) -> list[Any]:
        """Return the terms of its linear part, or of the rest."""
        return [self] * (self.linear == linear)

    def _set_up(self) -> None:  # noqa: B027
        """Prepare what no boundary condition changes."""

    @abstractmethod
    def _insulate(self) -> None:
        """Prepare for `insulation`, which is new."""

    @abstractmethod
    def _rates(self, rows: Array, time: float) -> Array:
        """Return A f̄ on V, as a new array, where no flux is prescribed."""

    @abstractmethod
    def _slope(self, rows: Array, time: float, probe: Probe) -> Map:
        """Return the Jacobian of `_rates`."""

    @abstractmethod
    def only_moves_mass(self, rows: Array) -> bool:
        """Return whether the rates on V̄ add up to zero, as those of a diffusion do."""

    def lagged(self, time: float) -> Callable[[Array], Any] | None:
        """Return what gives its matrix if each pair goes on conducting as it does in a field."""
        return None

    def values(self, time: float) -> BoundaryValues:
        """Return what the boundary conditions prescribe at a time."""
        if self.wall.at(time).values is not self._values:
            earlier, self._values = self._values, self.wall.values
            self._adopt(earlier)
        return self._values

    def drive(self, rows: Array, time: float) -> Array:
        """Return its part of the rate, as a new array."""
        self.values(time)
        rates = self._rates(rows, time).astype(rows.dtype, copy=False)
        if self._inflow is not None:
            rates += self._inflow
        if self.capacity is not None:
            rates /= self.capacity
        if self.summand.source is not None:
            rates += self._source_at(time) if self._source is None else self._source
        if isinstance(self.factor, np.ndarray) or self.factor != 1:
            rates *= self.factor
        return rates

    def linearised(self, rows: Array, time: float, probe: Probe) -> Map:
        """Return the Jacobian of the drive. Its matrix has a row for each entry of the field."""
        self.values(time)
        return self._weighted(self._slope(rows, time, probe))

    def _weighted(self, slope: Map) -> Map:
        if not np.ndim(weight := self.factor / (1 if self.capacity is None else self.capacity)):
            return summed([(float(weight), slope)])
        return Map.scaling(np.broadcast_to(weight, self.start.shape)) @ slope

    def _adopt(self, earlier: BoundaryValues | None) -> None:
        """Work out once what the boundary's values add to every rate."""
        values = self._values
        if earlier is None or values.mixing is not earlier.mixing:
            self.insulation = self.wall.insulation
            self._insulate()
        fixed = self.wall.fixed
        self._fixed = fixed if fixed.any() else None
        self._inflow = self._flux_in(values.offset - fixed) if values.flux.any() else None

    def _flux_in(self, lifted: Array) -> Array:
        """Return what the prescribed flux adds. It would raise the values on V_I by `lifted`."""
        return self._values.mixing.T @ self._values.flux

    def _extended(self, rows: Array, homogeneous: bool = False) -> Array:
        """Return f̄, with the means at the Neumann vertices. It may be the input itself."""
        n, size = self.sizes
        if n == size:
            return rows
        field = self.wall.extended(rows)
        if self._fixed is not None and not homogeneous:
            field[n:] += self._fixed
        return field

    def _on_domain(self, on_closure: Map, leading: Callable[[Array], Array] | None = None) -> Map:
        """Return a map from V̄ to V̄ or V as one of fields on V, with no boundary values."""
        (n, size), components, insulation = self.sizes, self.start.shape[1], self.insulation
        means = insulation.means if insulation else IDENTITY
        forward = leading or (lambda field: on_closure.forward(field)[:n])
        count = cache(lambda: len(on_closure.forward(np.zeros((size, components)))))

        def backward(rows: Array) -> Array:
            return means.backward(on_closure.backward(np.pad(rows, [(0, count() - n), (0, 0)])))[:n]

        def matrix() -> Any:
            if (found := on_closure.matrix()) is None:
                return None
            found = (
                sparse_product(found[:n], means.matrix()[:, :n]) if insulation else found[:n, :n]
            )
            return sp.kron(found, sp.eye_array(components), "csr") if components > 1 else found

        return Map(lambda rows: forward(self._extended(rows, True)), backward, matrix)

    def _as_map(self, operator: Any, insulation: Insulation | None) -> Map:
        """Return how an operator acts on f̄: on each component, or else on all of them at once."""
        self._check(operator)
        n, plain = self.sizes[0], Map.of(operator)
        if operator.shape[1] == self.sizes[1]:
            return insulation.of(operator, on_v=True) if insulation else plain
        if operator.shape[1] == n:
            return plain @ Map.of(sp.eye_array(*self.sizes, format="csr", dtype=np.float32))
        forward, backward = (
            partial(_on_whole, part, n) for part in (plain.forward, plain.backward)
        )
        return Map(forward, backward, plain.matrix)

    def _check(self, operator: Any) -> None:
        if not (set(operator.shape) <= set(self.sizes) or set(operator.shape) == {self.start.size}):
            raise ValueError(
                f"operator has shape {operator.shape}, but must act on the {self.sizes[1]} "
                f"vertices of V̄ or the {self.sizes[0]} of V; check the formula, or pass kernel=."
            )
        check_spaces(operator, self.kernel)
        if self.summand.boundary is None:
            return
        if operator.shape[1] != self.sizes[1] and not self._values.pinned.size:
            raise ValueError(
                "boundary has no effect on an operator that acts on V alone; write the model on "
                "V̄, as in 0.5 * Diffusion(kernel) + Fidelity(kernel)."
            )
        if self.has_neumann:
            check_reach(operator)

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


def _on_whole(product: Callable[[Array], Array], n: int, rows: Array) -> Array:
    return product(rows[:n].reshape(-1, 1)).reshape(n, -1)
