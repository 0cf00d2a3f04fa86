"""A convolution that reaches over a whole grid, and so has no kernel."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from .._helpers.memory import check_memory
from ..fields import Grid
from ..kernels.internal import Convolution, Transform, edgeless
from ._operator import Operator
from ._spaces import Vertices


class TableOperator(Operator):
    """The symmetric operator on V with a table of weights for each offset, as in `Transform`.

    If `closed`, its diagonal makes each row sum to zero, so that no mass leaves V.
    """

    self_adjoint = True
    symbol, definition = "K", "K f(x) = Σ_y k(x − y) f(y)"

    def __init__(self, grid: Grid, table: Array, closed: bool = False) -> None:
        space, transform = Vertices(edgeless(grid), "interior"), Transform(grid, table.shape)
        super().__init__(space, space)
        self._table, self.reaches_beyond = table, not closed
        row_sums = 0.0 if closed else transform.sums(table)[0]
        self._convolution = Convolution(transform, table, table, row_sums)

    def forward(self, rows: Array) -> Array:
        return self._convolution.product(rows)

    def matrix(self) -> sp.sparray:
        cells = self.kernel.grid.cells()
        check_memory(
            40 * math.prod(self.shape),
            "the matrix of the fractional Laplacian",
            "apply it as an operator, and pass step= to evolve",
        )
        dense = self._table[tuple(np.subtract.outer(axis, axis) for axis in cells.T)]
        if not self.reaches_beyond:
            dense[np.diag_indices(len(cells))] -= dense.sum(axis=1)
        return sp.csr_array(dense)
