"""A summand that is a Python function of the field."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..operators import Gradient
from ..operators.internal import Map, is_negligible
from ._differences import Differences, Probe
from ._guessing import InsulatedFunction, UserFunction
from ._summand import FluxForm
from ._term import Term


class FunctionTerm(Term):
    """The drive of a function that returns rates or an operator, or of a flux."""

    def _set_up(self) -> None:
        if bind := getattr(self.operator, "bound_to", None):  # For functions that hold a field.
            self.operator = bind(self.layout)
        self._function = UserFunction(
            self.operator, self.sizes, self.layout, self._values.extend(self.start)
        )
        self.takes_time, self._differences = self._function.takes_time, Differences(self.sparsity)

    def _insulate(self) -> None:
        function = self._function
        self._call = InsulatedFunction(function, self.insulation) if self.has_neumann else function

    def _rates(self, rows: Array, time: float) -> Array:
        value = self._call(field := self._extended(rows), time)
        if isinstance(value, np.ndarray):
            return value[: len(rows)].copy()  # A user's code may reuse its buffer.
        return self._as_map(value, self.insulation).forward(field)[: len(rows)]

    def _slope(self, rows: Array, time: float, probe: Probe) -> Map:
        def rates(rows: Array) -> Array:
            self.values(time)
            return self._rates(rows, time)

        return self._differences.at(rates, rows, probe)

    def only_moves_mass(self, rows: Array) -> bool:
        rates = self._function(field := self._extended(rows), 0.0)
        if not isinstance(rates, np.ndarray):
            rates = self._as_map(rates, None).forward(field)
        return len(rates) == len(field) and is_negligible(rates.sum(axis=0), rates)

    def lagged(self, time: float) -> Callable[[Array], Any] | None:
        if not isinstance(self.operator, FluxForm):
            return None
        self.values(time)
        D, G, law = self.operator.divergence, Gradient(self.kernel), self.operator.flux
        divergence = self.insulation.of(D, on_v=True) if self.insulation else Map.of(D)
        D, G = divergence.matrix(), G.matrix()

        def matrix(rows: Array) -> Any:
            field = self._extended(rows)
            field = field if self.layout.extra else field[:, 0]
            flux = law(field.copy(), time) if self.takes_time else law(field.copy())
            if not isinstance(flux, np.ndarray):
                return sp.csr_array((rows.size,) * 2)
            # A pair's conductance is its flux over its difference.
            flux, gradient = (part.reshape(len(flux), -1) for part in (flux, G @ field))
            squares = np.sum(gradient**2, axis=1)
            conductance = np.sum(flux * gradient, axis=1) / np.where(squares > 0, squares, np.inf)
            conducting = Map.of(D @ sp.diags_array(np.maximum(conductance, 0)) @ G)
            return self._weighted(self._on_domain(conducting)).matrix()

        return matrix
