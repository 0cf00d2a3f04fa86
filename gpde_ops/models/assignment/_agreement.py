"""The function that labeling maximises: how well each vertex agrees with its neighbours."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from ..._compiled import products
from ..._helpers.checks import Array
from ...fields.internal import Layout, in_order_of
from ...kernels import Kernel
from ...kernels.internal import (
    Boundary,
    MatrixKernel,
    as_matrix,
    coupling,
    depends_on_time,
    for_halo,
    plain_products,
    resolve_boundary,
    symmetric,
    weighted_graph,
)
from ...operators import Averaging, Operator
from ...operators.internal import MatrixOperator, Vertices
from ...solvers import Quadratic
from ...solvers.internal import LinearMap, as_symmetric

Omega = Kernel | LinearMap
_UNIT = 2.0**-44  # Sums of its multiples are exact in float64 up to 512.
_COARSE_UNIT = 2.0**-18  # Sums of its multiples fit in int32 up to 8192.
_DENSE_LIMIT = 5000  # Vertices up to which an operator is turned into a dense matrix.
_LISTED_WEIGHTS = 30_000_000  # Listing this many takes about 2 GB at the peak.
_POWER_STEPS = 20  # Enough for the two digits of ‖Ω‖ that a step length needs.


class Agreement(Quadratic):
    """h(S) = ½⟨S, ΩSC⟩ + ⟨S, BbC⟩, so that the potential is J = −h.

    Its gradient (ΩS + Bb) C is called the *drive*: at each vertex, the support that each label
    gets from the neighbours. Bb is the part that comes from boundary values.

    Parameters
    ----------
    omega : Kernel or operator
    dtype : dtype
        That of S.
    norm : float, optional
        A bound on the row sums of Ω, if one is known already.
    compatibility : ndarray, optional
        The symmetric matrix C: label i supports label j by C(i,j). By default the identity.
    scale : float
        About the largest eigenvalue of Ω, which sizes and tolerances are in proportion to.

    Attributes
    ----------
    kernel : Kernel or None
        Set if Ω is a kernel's own, as the fast engine needs. Ω never changes, so `norm` holds.
    forbidden : ndarray or None
        For each vertex and label, whether its probability stays at zero.
    least_bound : float
        `drive_bound` is no lower. With it, all parts of a grid count the drive in one unit.
    """

    def __init__(
        self,
        omega: Omega,
        dtype: DTypeLike = float,
        norm: float | None = None,
        compatibility: Array | None = None,
        scale: float = 1.0,
    ) -> None:
        self.kernel = omega if isinstance(omega, Kernel) else None
        self.forbidden: Array | None = None
        self.least_bound = 0.0
        self.compatibility = None if compatibility is None else compatibility.astype(dtype)
        self.dtype, self._known_norm, self.scale = dtype, norm, scale
        super().__init__(Averaging(self.kernel) if self.kernel else as_symmetric(omega, "kernel"))

    def _product(self, point: Array, vector: Array) -> Array:
        return self.coupled(self.average(vector))

    def coupled(self, rows: Array) -> Array:
        """Apply C alone."""
        return rows if self.compatibility is None else rows @ self.compatibility

    def with_boundary(
        self, boundary: Boundary, layout: Layout, start: Array, corner: Array | None = None
    ) -> Agreement:
        """Return h with what boundary values contribute: a constant, and for Neumann a part of Ω.

        `corner` is where the kernel's grid lies in that of `layout`, if it is only a part.
        """
        if self.kernel is None:
            raise ValueError(
                "boundary needs a Kernel with an interaction domain, not a bare operator; pass "
                "the kernel."
            )
        boundary = boundary if self.kernel.grid.dims == ("vertex",) else for_halo(boundary)
        with plain_products():  # So that the means are a matrix.
            closure = resolve_boundary(self.kernel, boundary, start, layout, corner=corner)
        weights = coupling(self.kernel)
        if closure.pinned.size or depends_on_time(boundary):
            raise ValueError(
                "boundary cannot pin vertices or depend on time in label; to fix labels, pass "
                "seeds=."
            )
        omega: Omega = self.kernel
        norm = self._known_norm
        if closure.mixing.nnz:
            omega, norm = _reflected(self.kernel, weights @ closure.mixing), None
        bounded = Agreement(omega, self.dtype, norm, self.compatibility, self.scale)
        bounded.forbidden = self.forbidden
        if closure.offset.any():
            bounded.linear = self.coupled((weights @ closure.offset).astype(start.dtype))
        return bounded

    def average(self, rows: Array) -> Array:
        """Apply Ω alone. Where no neighbour has a value, the result is exactly zero."""
        with plain_products():
            return super()._product(rows, rows)

    def average_exactly(self, rows: Array, bound: float = math.inf) -> Array:
        """Apply Ω / scale. For a kernel, the order of a sum changes no bit: ties stay ties.

        A `bound` on the size of the entries allows coarser sums in float32, which are faster.
        """
        if self.kernel is None:
            return self.average(rows) / self.scale
        largest = (bound + 1) * self.norm / self.scale
        coarse = rows.dtype == np.float32 and largest < 2**31 * _COARSE_UNIT
        unit, whole = (_COARSE_UNIT, np.int32) if coarse else (_UNIT, rows.dtype)
        out, box = np.empty(rows.shape, whole), self.kernel.box
        if box:
            products.box(
                box.shape, box.radii, box.weight / self.scale / unit, rows, out, exact=True
            )
        else:
            links = self.kernel.links("weight", closure=False, dtype=rows.dtype)
            products.average(links.divided(self.scale * unit), rows, out, exact=True)
        return np.multiply(out, unit, out=out.view(rows.dtype), dtype=rows.dtype)

    def entries(self) -> sp.csr_array | None:
        """Return Ω as a matrix, if that is cheap."""
        if isinstance(self.operator, Operator):
            return self.operator.tosparse()
        if hasattr(self.operator, "A"):
            return sp.csr_array(self.operator.A)
        n = self.operator.shape[0]
        return sp.csr_array(self.operator.matmat(np.eye(n))) if n <= _DENSE_LIMIT else None

    @cached_property
    def norm(self) -> float:
        """‖Ω‖: a bound on the row sums for a kernel, and an estimate for another operator."""
        if self._known_norm is not None:
            return self._known_norm
        if self.kernel is None:
            return self._power_iteration()
        return Averaging(self.kernel).row_bound(self.dtype)

    @property
    def drive_bound(self) -> float:
        """A bound on the entries of the drive, for any S on the simplex."""
        own = self.norm * (1 if self.compatibility is None else np.abs(self.compatibility).max())
        linear = 0 if self.linear is None else np.abs(self.linear).max()
        return max(float(own + linear), self.least_bound)

    @property
    def hessian_bound(self) -> float:
        table = self.compatibility
        return self.norm * (1 if table is None else float(np.linalg.norm(table, 2)))

    def spectral_radius(self) -> float:
        """Return about ‖Ω‖₂. On a grid that is `norm`, but a graph's hubs have larger row sums."""
        if isinstance(self.kernel, MatrixKernel):
            return self._power_iteration()
        return (self.kernel and self.kernel.spectral_bound) or self.norm

    def _power_iteration(self) -> float:
        vector, norm = np.random.default_rng(0).random((self.operator.shape[0], 1)), 1.0
        for _ in range(_POWER_STEPS):
            vector = self.average(vector / (norm or 1))
            norm = float(np.linalg.norm(vector))
        return norm


def _reflected(kernel: Kernel, returning: sp.csr_array) -> Omega:
    """Add to Ω what returns through V_I. If its weights can be listed, it stays a kernel."""
    space, links = Vertices(kernel, "interior"), kernel.links("weight", closure=False)
    returning = (returning + returning.T) / 2  # To the last bit, as the fast engine needs.
    if isinstance(kernel, MatrixKernel) or links.interior * links.degree <= _LISTED_WEIGHTS:
        return weighted_graph(kernel.grid, Averaging(kernel).tosparse() + returning)
    return Averaging(kernel) + MatrixOperator(returning, space, space)


def read_compatibility(compatibility: ArrayLike, layout: Layout) -> Array:
    """Return a user's compatibility as a dense symmetric matrix."""
    labels, names = layout.components, layout.coords.get("label")
    if isinstance(compatibility, xr.DataArray) and names is not None:
        compatibility = in_order_of(
            compatibility, dict.fromkeys(compatibility.dims, names), "compatibility"
        )
    matrix = as_matrix(compatibility, "compatibility")
    if matrix.shape[0] != labels:
        raise ValueError(
            f"compatibility must have shape {(labels, labels)}, one row a label, got "
            f"{matrix.shape}."
        )
    return symmetric(matrix, "compatibility", "pass (C + C.T) / 2").toarray()
