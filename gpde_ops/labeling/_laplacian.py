"""Linear systems with a graph Laplacian, at a cost that grows about like the graph."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._checks import Array

_AGGREGATE = 4  # Vertices for each one of the next level. It was the fastest of 3, 4 and 8.
_DAMPING = 0.8  # Of the Jacobi steps. Below 1, so that the cycle is positive definite.
_OVERCORRECTION = 1.5  # Constant aggregates correct too little. This took fewer steps than 1.2.
_TOLERANCE, _MOST_STEPS = 1e-8, 2000


def solve_laplacian(laplacian: sp.csr_array, sources: Array) -> Array | None:
    """Solve for each column by conjugate gradients, or return None if these do not converge."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    order = reverse_cuthill_mckee(laplacian, symmetric_mode=True)  # Neighbours then share a cache.
    laplacian, sources = laplacian[order][:, order], sources[order]

    def on_columns(apply: Callable[[Array], Array]) -> spla.LinearOperator:
        return spla.LinearOperator(
            (sources.size,) * 2, lambda x: apply(x.reshape(sources.shape)).ravel(), dtype=float
        )

    found, failed = spla.cg(
        on_columns(laplacian.dot),
        sources.ravel(),
        rtol=_TOLERANCE,
        maxiter=_MOST_STEPS,
        M=on_columns(_multilevel(laplacian)),
    )
    return None if failed else found.reshape(sources.shape)[np.argsort(order)]


def _multilevel(laplacian: sp.csr_array) -> Callable[[Array], Array]:
    """Return a preconditioner: a multigrid V-cycle on ever larger aggregates of vertices.

    The diagonal alone passes information on by one edge a step.
    """
    from scipy.sparse.csgraph import dijkstra

    n, degrees = laplacian.shape[0], laplacian.diagonal()
    # A part of the graph that is cut off and has become one aggregate has no degree but rounding.
    scale = np.divide(_DAMPING, degrees, out=np.zeros(n), where=degrees > 0)[:, None]
    if n < 2 * _AGGREGATE:
        return lambda residual: scale * residual
    roots = np.random.default_rng(0).choice(n, n // _AGGREGATE, replace=False)
    lengths = sp.csr_matrix(abs(laplacian))
    lengths.data = 1 / np.sqrt(np.maximum(lengths.data, np.finfo(float).tiny))
    nearest = dijkstra(lengths, indices=roots, min_only=True, return_predecessors=True)[2]
    reached = np.flatnonzero(nearest >= 0)
    aggregates = np.unique(nearest[reached], return_inverse=True)[1]
    spread = sp.csr_array((np.ones(len(reached)), (reached, aggregates)), (n, len(roots)))
    collect = sp.csr_array(spread.T)
    coarser = _multilevel(collect @ laplacian @ spread)

    def cycle(residual: Array) -> Array:
        guess = scale * residual
        guess += _OVERCORRECTION * (spread @ coarser(collect @ (residual - laplacian @ guess)))
        return guess + scale * (residual - laplacian @ guess)

    return cycle
