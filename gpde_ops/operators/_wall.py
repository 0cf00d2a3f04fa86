"""The boundary conditions of one field on one kernel, as they stand at the time of a run."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..fields.internal import Layout
from ..kernels import Kernel
from ..kernels.internal import Boundary, BoundaryValues, depends_on_time, resolve_boundary
from ._insulation import Insulation


class Wall:
    """Resolves conditions for fields like `start`, and again whenever they depend on the time.

    Attributes
    ----------
    values : BoundaryValues
        What they prescribe.
    insulation : Insulation or None
        The closure of the Neumann vertices, if there are any.
    fixed : ndarray
        The values on V_I, with zeros at the Neumann vertices.
    """

    def __init__(
        self, kernel: Kernel, boundary: Boundary, start: Array, layout: Layout, time: float = 0.0
    ) -> None:
        self.kernel, self.boundary, self.start, self.layout = kernel, boundary, start, layout
        self.moves, self._time = depends_on_time(boundary), time
        self._adopt(resolve_boundary(kernel, boundary, start, layout, time), None)

    def at(self, time: float) -> Wall:
        """Bring it to a time."""
        if self.moves and time != self._time:
            given = self.kernel, self.boundary, self.start, self.layout, time
            self._adopt(resolve_boundary(*given, earlier=self.values), self.values)
            self._time = time
        return self

    def _adopt(self, values: BoundaryValues, earlier: BoundaryValues | None) -> None:
        self.values, self.fixed = values, ~values.neumann[:, None] * values.offset
        if earlier is None or values.mixing is not earlier.mixing:
            parts = self.kernel, values.neumann, values.mixing, values.degrees
            self.insulation = Insulation(*parts) if values.neumann.any() else None

    def extended(self, rows: Array) -> Array:
        """Return a field on V̄, with the means at the Neumann vertices and 0 at the others."""
        n, outside = len(rows), len(self.fixed)
        field = np.empty((n + outside, rows.shape[1]), rows.dtype)
        field[:n], field[n:] = rows, self.values.mixing @ rows if self.insulation else 0
        return field

    def handed_back(self, rows: Array) -> Array:
        """Apply the adjoint of `extended`."""
        n = self.kernel.n_interior
        if not self.insulation:
            return rows[:n]
        shared = self.insulation.sharing @ rows[n:]
        return np.add(shared, rows[:n], out=shared)

    def matrix(self) -> sp.csr_array:
        """Return the matrix of `extended`."""
        n = self.kernel.n_interior
        return sp.vstack([sp.eye_array(n), self.values.mixing.tocsr()], "csr")
