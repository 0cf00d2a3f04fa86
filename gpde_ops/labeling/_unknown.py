"""First costs for vertices with no label, from the labelled vertices around them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..fields.internal import scatter
from ..kernels import Kernel
from ..kernels.internal import StencilKernel
from ..models.internal import Omega
from ..stepping import SolverError
from ..stepping.internal import LinearSolver

_SHORTEST_EDGE = 0.01  # So that distance counts within a flat region too.
_TOLERANCE = 1e-8  # Of the chances, which only start the flow.


def fill_unknown(costs: Array, kernel: Omega, short_hops: bool) -> None:
    """Give each unlabelled vertex costs from 0 for the nearest class to 1, in place.

    Such a vertex has equal costs, and keeps them if no labelled vertex can be reached from it.
    With `short_hops`, the long edges of a stencil count for little, so that paths follow the grid.
    """
    blank = costs.max(axis=1) == 0
    if not blank.any() or costs.shape[1] == 1:
        return
    if not isinstance(kernel, Kernel):
        raise ValueError("to fill in unknown labels, kernel must be a Kernel; use graph_kernel.")
    kernel = short_hopped(kernel) if short_hops else kernel
    # The unknown vertices are V, and the others in their reach are V_I.
    gaps = kernel.without_interaction().restrict(scatter(blank, kernel.grid, False))
    around = scatter(costs, kernel.grid)[*gaps.interaction_indices.T] == 0
    present = sp.diags_array(np.r_[np.ones(gaps.n_interior), around.any(axis=1)])
    weights = sp.csr_array(present @ gaps.matrix("weight") @ present)
    weights.eliminate_zeros()
    # Random walks suit graphs. On grids their linear system is too slow, so take shortest paths.
    scores = _walks(weights, around) if kernel.grid.dims == ("vertex",) else None
    if scores is None:
        distances = np.full((weights.shape[0], costs.shape[1]), np.inf)
        distances[gaps.n_interior :][around] = 0
        scores = 1 / shortened(distances, weights, weights.data.max(initial=0))[: gaps.n_interior]
    costs[blank] = as_costs(scores)


def as_costs(scores: Array) -> Array:
    """Turn how near each class is into costs from 0 to 1."""
    best = scores.max(axis=1, keepdims=True)
    return (best - scores) / np.where(best > 0, best, 1)


def short_hopped(kernel: Kernel) -> Kernel:
    """Return a stencil whose long edges count for little."""
    if not isinstance(kernel, StencilKernel):
        return kernel
    squares = np.sum((kernel.offsets * kernel.grid.relative_spacing()) ** 2, axis=1)
    return StencilKernel(
        kernel.grid, kernel.offsets, kernel.alphas / squares, kernel.thetas, kernel.self_weight
    )


def _walks(weights: sp.csr_array, around: Array) -> Array | None:
    """Return the chance that a random walk meets each class first, or None if that fails."""
    n = weights.shape[0] - len(around)
    laplacian = sp.csr_array(sp.diags_array(weights[:n].sum(axis=1)) - weights[:n, :n])
    solver, sources = LinearSolver.of(laplacian), weights[:n, n:] @ around
    try:
        return np.maximum(np.column_stack([solver.solve(b, _TOLERANCE) for b in sources.T]), 0)
    except SolverError:
        return None


def shortened(distances: Array, weights: sp.csr_array, strongest: float) -> Array:
    """Return the geodesic distances to each class, given upper bounds that are 0 at its vertices.

    An edge is long if its weight is small beside the strongest.
    """
    from scipy.sparse.csgraph import dijkstra

    n, columns = len(distances), []
    lengths = np.log(strongest / weights.data) ** 2 + _SHORTEST_EDGE
    for bounds in distances.T:  # A further vertex, n, leads to each one by its bound.
        reached = np.flatnonzero(np.isfinite(bounds)).astype(weights.indices.dtype)
        starts = np.r_[weights.indptr, weights.nnz + len(reached)]
        entries = np.r_[lengths, bounds[reached]], np.r_[weights.indices, reached], starts
        columns.append(dijkstra(sp.csr_matrix(entries, (n + 1, n + 1)), indices=n)[:n])
    return np.column_stack(columns)
