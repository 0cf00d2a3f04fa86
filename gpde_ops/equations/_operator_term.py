"""A summand that is an operator or a matrix."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..kernels.internal import StencilKernel, moves
from ..operators.internal import Map, has_part, is_negligible, is_own, product_with
from ._differences import Probe
from ._term import Term

_ROUNDING = 1e-12  # Of a product, relative to its size.


class OperatorTerm(Term):
    """The drive A f̄, whose Jacobian is A itself."""

    exact = True

    def _set_up(self) -> None:
        operator, kernel = self.operator, self.kernel
        self.linear = not moves(self.summand.boundary)
        if sp.issparse(operator) or isinstance(operator, np.ndarray):
            self.is_stencil = bool(operator.size <= self.sizes[1])
        elif isinstance(kernel, StencilKernel):
            self.is_stencil = kernel.constant
        else:
            self.is_stencil = not kernel.edge_starts[-1]

    def _insulate(self) -> None:
        operator, insulation, (n, size) = self.operator, self.insulation, self.sizes
        is_plain = is_own(operator) and operator.shape[1] == size
        if is_plain and (insulation is None or insulation.means_suffice(operator)):
            # Only its rows on V are needed, and its convolutions can go together.
            whole = self._as_map(operator, None)
            self._leading = lambda field: operator.leading(np.ascontiguousarray(field), n)
        else:
            whole = self._as_map(operator, insulation)
            self._leading = lambda field: whole.forward(field)[:n]
        exact = self._on_domain(whole, self._leading) if operator.shape[1] in self.sizes else whole
        self._jacobian = exact._replace(matrix=partial(self._matrix, exact))

    def _matrix(self, exact: Map) -> Any:
        if has_part(self.operator, "couples_components") or (matrix := exact.matrix()) is None:
            return self.sparsity.matrix(exact.forward, _ROUNDING)
        return matrix

    def _rates(self, rows: Array, time: float) -> Array:
        return self._leading(self._extended(rows))

    def _slope(self, rows: Array, time: float, probe: Probe) -> Map:
        return self._jacobian

    def _flux_in(self, lifted: Array) -> Array:
        if self.balances_mass:
            return super()._flux_in(lifted)
        n = self.sizes[0]
        return product_with(self.operator, np.pad(lifted, [(n, 0), (0, 0)]))[:n]

    def only_moves_mass(self, rows: Array) -> bool:
        rates = self._as_map(self.operator, None).forward(self._extended(rows))
        return len(rates) == self.sizes[1] and is_negligible(rates.sum(axis=0), rates)
