"""A summand that is stated by formulas. Nothing about it is guessed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property
from numbers import Real
from typing import Any, cast

import numpy as np

from .._helpers.checks import Array
from ..fields.internal import NamedLayout
from ..kernels import Kernel
from ..kernels.internal import StencilKernel, edgeless, moves
from ..operators.internal import Map, Wall, is_own
from ..symbolic import Expression
from ..symbolic.internal import (
    FIELD,
    ONE,
    ZERO,
    Binding,
    Name,
    Program,
    Rates,
    Unknown,
    as_expression,
    kernels_in,
    made,
    ordered,
    plus,
    stated,
    times,
)
from ._differences import Probe
from ._formulas import ANY_FIELD, needs_kernel, per_field
from ._summand import Summand


class FormulaTerm:
    """Offers what a `Term` does, with an exact Jacobian.

    Attributes
    ----------
    binding : Binding
        It holds the parameters.
    rates : Rates
        The bound formulas, with conditions, capacity, source and factor.
    """

    exact = True

    def __init__(self, summand: Summand, start: Array, layout: NamedLayout, time: float) -> None:
        self.summand, self.operator = summand, summand.operator
        self.kernel = summand.kernel or edgeless(layout.grid)
        columns, layouts = layout.columns, layout.layouts
        if ANY_FIELD in self.operator.rates:
            columns, layouts = {ANY_FIELD: slice(0, start.shape[1])}, {ANY_FIELD: layout.first}
        fields = {
            word: Unknown(
                layouts[word], start[:, own], own.start, per_field(summand.boundary, word)
            )
            for word, own in columns.items()
        }
        self.binding = Binding(self.kernel, fields, self.operator.parameters, time)
        self.walls: list[tuple[Wall, Array]] = []
        self._capacities, outputs = [ONE] * start.shape[1], [ZERO] * start.shape[1]
        for word in self.operator.rates:
            outputs[columns[word]] = self._bound(word, fields[word])
        self._adopt(Rates(outputs, self.binding, self.operator.engine))
        if (capacity := self.capacity) is not None and (
            self._moves(self._capacities) or capacity.min() <= 0
        ):
            raise ValueError("capacity must be positive and constant in time; check its values.")

    def _bound(self, word: str, own: Unknown) -> Iterator[Expression]:
        """Yield the rate of each of a field's components."""
        binding, summand, rate = self.binding, self.summand, self.operator.rates[word]
        kernels = kernels_in([rate])
        is_own = self.kernel in kernels or any(map(needs_kernel, ordered([rate])))
        kernel = next((k for k in [self.kernel] * is_own + kernels if k.n_interaction), self.kernel)

        def option(name: str, default: int) -> list[Expression]:
            value = stated(per_field(getattr(summand, name), word))
            if isinstance(value := default if value is None else value, Expression | Real):
                parts = cast(Expression, as_expression(value)).components
                return [binding.bound(parts[c % len(parts)], word, c) for c in channels]
            parameter = binding.parameter(Name(f"the {name} of {word}", FIELD), value, own.layout)
            return [binding.on(parameter, c, None) for c in channels]

        channels = range(own.start.shape[1])
        factors, sources, capacities = (
            option("factor", 1),
            option("source", 0),
            option("capacity", 1),
        )
        is_free = [f is ZERO or not np.any(binding.inputs.values.get(f, 1)) for f in factors]
        self.walls.append(
            (binding.wall(word, kernel), np.where(is_free, -1, own.first + np.r_[channels]))
        )
        for c, factor, source, capacity in zip(channels, factors, sources, capacities, strict=True):
            drive = plus(
                binding.bound(rate.components[c % len(rate.components)], word, c),
                binding.inflow(word, kernel, c),
            )
            self._capacities[own.first + c] = capacity
            yield times(factor, plus(made("divide", drive, capacity), source))

    def _moves(self, formulas: list[Expression]) -> bool:
        return any(e in self.binding.inputs.moving for e in ordered(formulas))

    def _adopt(self, rates: Rates) -> None:
        self.rates, walls = rates, self.binding.walls.values()
        self.autonomous = not (self._moves(rates.outputs) or any(wall.moves for wall in walls))
        self.linear = all(e is ZERO for e in rates.parts[1].outputs) and not any(
            moves(wall.boundary) for wall in walls
        )

    @property
    def is_nonlinear(self) -> bool:
        """Whether its Jacobian depends on the field."""
        return not set(ordered(self.rates.changes)).isdisjoint(self.binding.state)

    @property
    def capacity(self) -> Array | None:
        """The capacity of each entry, if one was given."""
        if self.summand.capacity is None:
            return None
        return Program(self._capacities, self.binding.inputs, "numpy").rows(
            self.rates.size, self.binding.time
        )

    @cached_property
    def _kernels(self) -> list[Kernel]:
        own = [self.kernel] * any(map(needs_kernel, ordered(self.operator.rates.values())))
        return own + kernels_in(self.operator.rates.values())

    @property
    def is_stencil(self) -> bool:
        """Whether it is linear, stores nothing for each pair, and leaves the components apart."""
        state = self.binding.state
        return (
            all(isinstance(k, StencilKernel) and k.constant for k in self._kernels if k.n_pairs)
            and all(map(is_own, self.operator.args))
            and all(
                set(ordered([e])).isdisjoint(set(state) - {own})
                for e, own in zip(self.rates.outputs, state, strict=True)
            )
        )

    @property
    def degree(self) -> float:
        """To how many others a kernel of it links a vertex at most. It is infinite if unknown."""
        if not all(map(is_own, self.operator.args)):
            return math.inf
        return max(
            (k.links("alpha", closure=True).degree or math.inf for k in self._kernels), default=1
        )

    def part(self, linear: bool) -> list[FormulaTerm]:
        """Return the term of its linear part, or of the rest."""
        if any(moves(wall.boundary) for wall in self.binding.walls.values()):
            return [self] * (not linear)
        rates, part = self.rates.parts[not linear], copy(self)
        part._adopt(rates)  # noqa: SLF001
        return [part] * any(e is not ZERO for e in rates.outputs)

    def drive(self, rows: Array, time: float) -> Array:
        """Return its part of the rate, as a new array."""
        return self.rates(rows, time).astype(rows.dtype, copy=False)

    def linearised(self, rows: Array, time: float, probe: Probe) -> Map:
        """Return the Jacobian of the drive."""
        return self.rates.linearised(rows, time)

    def lagged(self, time: float) -> Callable[[Array], Any] | None:
        """Return what gives its matrix if each pair goes on conducting as it does in a field."""
        rates = self.rates.lagged
        return None if rates is None else lambda rows: rates.linearised(rows, time).matrix()
