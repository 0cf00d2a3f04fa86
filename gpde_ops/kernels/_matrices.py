"""Users' matrices to SciPy's CSR form, and back to PyData sparse."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import as_finite
from .._helpers.memory import check_memory

if TYPE_CHECKING:
    import sparse

_ENTRY_BYTES = 130  # At the measured peak of `graph_kernel`.


def check_entries(entries: float, rows: int, name: str) -> None:
    """Refuse a user's matrix that is too large to convert and to test for symmetry."""
    check_memory(
        _ENTRY_BYTES * (entries + rows / 4),
        f"{name} with {rows:,} rows and {entries:,.0f} entries",
        "use fewer vertices, or set small weights to zero",
    )


def as_matrix(matrix: Any, name: str) -> sp.csr_array:
    """Copy a square dense, SciPy or PyData matrix to finite float64 CSR, summing duplicates."""
    if isinstance(matrix, xr.DataArray):
        named = set(matrix.dims) == {"source", "target"}
        matrix = (matrix.transpose("source", "target") if named else matrix).data
    shape = matrix.shape if hasattr(matrix, "shape") else np.shape(matrix)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"{name} must be a square, non-empty matrix, got shape {shape}.")
    if hasattr(matrix, "asformat") and not sp.issparse(matrix):
        if matrix.fill_value != 0:
            raise ValueError(
                f"{name} must have fill value 0, got {matrix.fill_value}; rebuild it from its data."
            )
        matrix = matrix.asformat("coo")
        matrix = sp.coo_array((matrix.data, tuple(matrix.coords)), shape)
    entries = matrix.nnz if sp.issparse(matrix) else int(np.count_nonzero(matrix))
    check_entries(entries, shape[0], name)
    matrix = sp.coo_array(matrix if sp.issparse(matrix) else as_finite(matrix, name))
    matrix = sp.csr_array((as_finite(matrix.data, name).astype(float), matrix.coords), shape)
    matrix.eliminate_zeros()
    return matrix


def symmetric(matrix: sp.csr_array, name: str, remedy: str, sign: int = 1) -> sp.csr_array:
    """Refuse a matrix that is not (anti)symmetric up to rounding, and remove that rounding."""
    mirrored = sign * matrix.T
    defect = abs(matrix - mirrored)
    # Entry by entry, so that a large weight elsewhere hides nothing; float32 input passes.
    excess = (defect - 5e-7 * (abs(matrix) + abs(mirrored))).tocoo()
    if excess.nnz and excess.data.max() > 1e-15 * abs(matrix).max():
        x, y = (int(index[excess.data.argmax()]) for index in excess.coords)
        raise ValueError(
            f"{name} must be {'symmetric' if sign > 0 else 'antisymmetric'}, but {name}[{x}, {y}] "
            f"= {matrix[x, y]:g} and {name}[{y}, {x}] = {matrix[y, x]:g}; {remedy}."
        )
    return sp.csr_array(matrix / 2 + mirrored / 2)


def as_coo(matrix: Any) -> sparse.COO:
    """Convert from SciPy, without the compilation that PyData sparse's own conversion starts."""
    import sparse

    matrix = sp.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    entries = matrix.tocoo()
    coords = np.array(entries.coords, np.intp)
    return sparse.COO(coords, entries.data, entries.shape, has_duplicates=False, sorted=True)


def as_pair_array(matrix: Any) -> sparse.COO:
    """Convert from SciPy to an array that also combines with labelled two-point fields."""
    from ._coo import PairArray

    return PairArray.of(as_coo(matrix))
