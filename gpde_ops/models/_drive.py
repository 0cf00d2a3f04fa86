"""The drive ΩS + Bb of labeling, as the convex-side part h of a DC problem."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._checks import Array
from .._compiled import products
from ..kernels import Kernel
from ..kernels._boundary import Boundary, close, coupling
from ..kernels._kernel import MatrixKernel
from ..kernels._matrices import as_matrix, symmetric
from ..operators import Averaging, Operator
from ..operators._pointwise import MatrixOperator
from ..solvers import Quadratic
from ..solvers._problem import as_symmetric

_UNIT = 2.0**-44  # Sums of its multiples are exact in float64 up to 512.


class Drive(Quadratic):
    """h(S) = ½⟨S, ΩSC⟩ + ⟨S, BbC⟩, whose gradient drives the flow.

    `kernel` is set while Ω is just a kernel's, and `forbidden` marks labels that stay at zero.
    """

    def __init__(self, omega: Any, dtype: Any = float, norm: float | None = None) -> None:
        omega = omega.kernel if isinstance(omega, Averaging) else omega
        self.kernel = omega if isinstance(omega, Kernel) else None
        self.forbidden: Array | None = None
        self.compatibility: Array | None = None
        self.dtype = dtype
        super().__init__(Averaging(omega) if self.kernel else as_symmetric(omega, "kernel"))
        if norm is not None:
            self._norm = norm

    def couple(self, compatibility: Any, labels: int) -> None:
        """Let label i support label j by C(i,j), so that the drive is (ΩS + Bb) C."""
        matrix = as_matrix(compatibility, "compatibility")
        if matrix.shape[0] != labels:
            raise ValueError(
                f"compatibility must have shape {(labels, labels)}, one row a label, got "
                f"{matrix.shape}."
            )
        self.compatibility = (
            symmetric(matrix, "compatibility", "pass (C + C.T) / 2").toarray().astype(self.dtype)
        )
        self.linear = None if self.linear is None else self.linear @ self.compatibility

    def _product(self, point: Array, vector: Array) -> Array:
        averaged = self.average(vector)
        return averaged if self.compatibility is None else averaged @ self.compatibility

    def impose(self, boundary: Boundary, start: Array) -> None:
        """Add what boundary values contribute: a constant, and for Neumann a part of Ω."""
        if self.kernel is None:
            raise ValueError(
                "boundary needs a Kernel with an interaction domain, not a bare operator; pass "
                "the kernel."
            )
        closure, weights = close(self.kernel, boundary, start), coupling(self.kernel)
        if closure.offset.any():
            self.linear = (weights @ closure.offset).astype(start.dtype)
        if closure.mixing.nnz:
            space = self.operator._domain
            self.operator, self.kernel = (
                self.operator + MatrixOperator(weights @ closure.mixing, space, space),
                None,
            )
            vars(self).pop("_norm", None)

    def average(self, rows: Array) -> Array:
        """Apply Ω alone."""
        return Quadratic._product(self, rows, rows)

    def average_exactly(self, rows: Array) -> Array:
        """Apply Ω so that, for a kernel, the order of a sum changes no bit: ties stay ties."""
        if self.kernel is None:
            return self.average(rows)
        out, box = np.empty_like(rows), self.kernel._box
        if box:
            products.box(box.shape, box.radii, box.weight / _UNIT, rows, out, exact=True)
        else:
            links = self.kernel._links("weight", closure=False, dtype=rows.dtype)
            products.average(links.divided(_UNIT), rows, out, exact=True)
        out *= _UNIT
        return out

    def entries(self) -> sp.csr_array | None:
        """Return Ω as a matrix, if that is cheap."""
        if isinstance(self.operator, Operator):
            return self.operator.tosparse()
        if hasattr(self.operator, "A"):
            return sp.csr_array(self.operator.A)
        n = self.operator.shape[0]
        return sp.csr_array(self.operator.matmat(np.eye(n))) if n <= 5000 else None

    @cached_property
    def _norm(self) -> float:  # type: ignore[override]
        """‖Ω‖: a bound for a kernel, and a power-iteration estimate for another operator."""
        return self.operator._norm(self.dtype) if self.kernel else self._power_iteration()

    def gain(self) -> float:
        """Return about ‖Ω‖₂. The row sums tell it on a grid, but not beside a graph's hubs."""
        return self._power_iteration() if isinstance(self.kernel, MatrixKernel) else self._norm

    def _power_iteration(self) -> float:
        vector, norm = np.random.default_rng(0).random((self.operator.shape[0], 1)), 1.0
        for _ in range(20):
            vector = self.average(vector / (norm or 1))
            norm = float(np.linalg.norm(vector))
        return norm
