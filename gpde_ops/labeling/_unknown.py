"""First costs for vertices with no label, from the labelled vertices around them."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._checks import Array
from ..kernels import Kernel
from ..kernels.internal import StencilKernel, scatter
from ..models.internal import Omega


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
    if short_hops and isinstance(kernel, StencilKernel):
        alphas = kernel.alphas / np.sum(
            (kernel.offsets * kernel.grid.relative_spacing()) ** 2, axis=1
        )
        kernel = StencilKernel(
            kernel.grid, kernel.offsets, alphas, kernel.thetas, kernel.self_weight
        )
    # The unknown vertices are V, and the others in their reach are V_I.
    gaps = kernel.without_interaction().restrict(scatter(blank, kernel.grid, False))
    around = scatter(costs, kernel.grid)[*gaps.interaction_indices.T] == 0
    present = sp.diags_array(np.r_[np.ones(gaps.n_interior), around.any(axis=1)])
    weights = sp.csr_array(present @ gaps.matrix("weight") @ present)
    weights.eliminate_zeros()
    # Random walks suit graphs. On grids their linear system is too slow, so take shortest paths.
    scores = _walks(weights, around) if kernel.grid.dims == ("vertex",) else None
    scores = _paths(weights, around) if scores is None else scores
    best = scores.max(axis=1, keepdims=True)
    costs[blank] = (best - scores) / np.where(best > 0, best, 1)


def _walks(weights: sp.csr_array, around: Array) -> Array | None:
    """Return the chance that a random walk meets each class first, or None if CG is too slow."""
    n = weights.shape[0] - len(around)
    degrees = weights[:n].sum(axis=1)
    laplacian = sp.diags_array(degrees) - weights[:n, :n]
    scaling = sp.diags_array(1 / np.where(degrees > 0, degrees, 1))
    chances = []
    for sources in (weights[:n, n:] @ around).T:
        chance, failed = spla.cg(laplacian, sources, rtol=1e-8, maxiter=2000, M=scaling)
        if failed:
            return None
        chances.append(np.maximum(chance, 0))
    return np.column_stack(chances)


def _paths(weights: sp.csr_array, around: Array) -> Array:
    """Return 1 / the geodesic distance to each class. An edge is long if its weight is small."""
    from scipy.sparse.csgraph import dijkstra

    n, lengths = weights.shape[0] - len(around), weights.copy()
    lengths.data = np.log(weights.data.max(initial=0) / weights.data) ** 2 + 0.01
    starts = (n + np.flatnonzero(sources) for sources in around.T)
    return 1 / np.column_stack([dijkstra(lengths, indices=s, min_only=True)[:n] for s in starts])
