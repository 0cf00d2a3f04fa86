"""Extreme eigenvalues of symmetric operators."""

from __future__ import annotations

import math
import warnings
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla
from scipy.linalg import lapack

from .._helpers.memory import check_copies, check_memory
from ..kernels.internal import Box

_DENSE_SIZE = 400
_LANCZOS_VECTORS = 40


def smallest_eigenvalue(operator: Any, radius: float, bound: float) -> float:
    """Return λ_min of an operator with spectrum within ±radius, or else a known lower bound."""
    n = operator.shape[0]
    if n <= _DENSE_SIZE or radius == 0:
        return float(np.linalg.eigvalsh(operator.matmat(np.eye(n)))[0]) if radius else 0.0
    check_copies(2 * _LANCZOS_VECTORS + 6, n, "finding an eigenvalue")  # SciPy holds them twice.
    # ARPACK's tolerance is relative, so the eigenvalue is moved away from zero.
    shifted = spla.LinearOperator(
        (n, n), lambda x: operator.matvec(x) / radius - 2 * x, dtype=float
    )
    start = np.random.default_rng(0).standard_normal(n)
    try:
        values = spla.eigsh(
            shifted,
            1,
            which="SA",
            v0=start,
            ncv=_LANCZOS_VECTORS,
            maxiter=300,
            tol=1e-8,
            return_eigenvectors=False,
        )
    except spla.ArpackError:
        warnings.warn(
            f"Lanczos did not converge; returning the lower bound {bound:g}.",
            RuntimeWarning,
            stacklevel=3,
        )
        return bound
    return float((values[0] + 2) * radius)


def dirichlet_eigenvalue(operator: Any) -> float:
    """Return λ_min of a graph Laplacian on V, with Gershgorin's bound as the fallback."""
    matrix = operator.tosparse()
    sums, diagonal = abs(matrix).sum(axis=1), matrix.diagonal()
    return smallest_eigenvalue(
        operator, float(sums.max()), float(np.min(diagonal + abs(diagonal) - sums))
    )


def box_spectrum(box: Box) -> tuple[float, float]:
    """Return the extreme eigenvalues of a box window, a Kronecker product of band matrices."""
    ends = [
        _band_ends(length, min(radius, length - 1))
        for length, radius in zip(box.shape, box.radii, strict=True)
    ]
    corners = [box.weight * math.prod(choice) for choice in product(*ends)]
    return min(corners), max(corners)


@lru_cache(maxsize=256)
def _band_ends(length: int, radius: int) -> tuple[float, float]:
    """Return the extreme eigenvalues of a band matrix of ones.

    Bisection asks a banded Cholesky factorisation whether a shift leaves the matrix definite.
    That takes time linear in the length, where LAPACK's band eigensolvers take quadratic.
    """
    if radius == length - 1:
        return float(length == 1), float(length)
    check_memory(16 * (radius + 1) * length, "the spectrum of this window", "choose a smaller size")

    def smallest(sign: int) -> float:
        low, high = -2.0 * radius - 2, 2.0
        for _ in range(53):
            middle = (low + high) / 2
            band = np.full((radius + 1, length), float(sign), order="F")
            band[0] -= middle
            definite = lapack.dpbtrf(band, lower=1, overwrite_ab=1)[1] == 0
            low, high = (middle, high) if definite else (low, middle)
        return low

    return smallest(1), -smallest(-1)
