"""Products with plain rows, and of matrices, within the memory that there is."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array, as_real
from .._helpers.memory import check_memory
from ._parts import is_own

_ROWS_SAMPLED = 64  # Of a product of matrices, to forecast its size.


def on_rows(function: Any, rows: Any, results: int, size: int) -> Array:
    rows = rows.toarray() if sp.issparse(rows) else rows
    if len(rows) != size:  # The compiled loops check no bounds.
        raise ValueError(f"field must have {size} rows, got {len(rows)}.")
    if np.iscomplexobj(rows):
        return on_rows(function, rows.real, results, size) + 1j * on_rows(
            function, rows.imag, results, size
        )
    rows = np.ascontiguousarray(as_real(rows, "field"))
    check_memory(
        results * rows[:1].nbytes,
        f"a result with {results:,} rows",
        "use a smaller field or window",
    )
    return function(rows)


def sparse_product(left: sp.sparray, right: sp.sparray) -> sp.sparray:
    """Multiply two matrices, unless a sample of its rows shows that the product cannot fit."""
    left, right = sp.csr_array(left), sp.csr_array(right)
    if (n := left.shape[0]) > _ROWS_SAMPLED:
        sample = left[np.random.default_rng(0).choice(n, _ROWS_SAMPLED)] @ right
        check_memory(
            32 * sample.nnz * n / _ROWS_SAMPLED,  # An index and a value, and one copy of both.
            "the matrix of a product of operators",
            "apply the operator, and pass step= to evolve",
        )
    return left @ right


def product_with(operator: Any, rows: Array) -> Array:
    """Apply an operator or a matrix of any kind to rows of shape (size, components)."""
    if is_own(operator):
        return operator.forward(np.ascontiguousarray(rows))
    if not hasattr(operator, "matmat"):
        return as_real(operator @ rows, "the result of operator")
    # A user's code may work in place, or return a buffer that it reuses.
    return as_real(operator.matmat(rows.copy()), "the result of operator").copy()
