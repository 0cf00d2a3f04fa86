"""Placing the vertices of a graph in the plane, and drawing its edges."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.spatial.distance import cdist

from .._helpers.checks import Array
from .._helpers.extras import require

_PIVOTS = 30  # Vertices whose distances to all others give the first places.
_REFINED, _REFINEMENTS = 600, 100  # Refining takes time like the square of the vertices.
_MOST_EDGES = 20_000  # More only blacken the picture.


def layout(weights: sp.csr_array) -> Array:
    """Return places whose distances are about the numbers of hops between the vertices.

    This is multidimensional scaling on a few pivots, followed by stress majorisation.
    """
    n, rng = weights.shape[0], np.random.default_rng(0)
    pivots = np.arange(n) if n <= _REFINED else rng.choice(n, _PIVOTS, replace=False)
    hops = csgraph.shortest_path(sp.csr_matrix(abs(weights)), unweighted=True, indices=pivots)
    hops[np.isinf(hops)] = hops.max(where=np.isfinite(hops), initial=0) + 1
    squares = hops.T**2
    places = principal_plane(squares - squares.mean(axis=1, keepdims=True))
    places *= hops.max() / (np.ptp(places) or 1)
    places += rng.normal(0, 0.1, places.shape)  # It separates vertices with the same neighbours.
    if 1 < n <= _REFINED:
        stiffness = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
        inverse = np.linalg.pinv(csgraph.laplacian(stiffness), hermitian=True)
        for _ in range(_REFINEMENTS):
            pull = stiffness * hops / np.maximum(cdist(places, places), 1e-9)
            places = inverse @ (csgraph.laplacian(pull) @ places)
    return places


def principal_plane(points: Array) -> Array:
    """Return points with two coordinates as they are, and any others by their main directions."""
    if points.shape[1] <= 2:
        return np.pad(points, [(0, 0), (0, 2 - points.shape[1])])
    centred = points - points.mean(axis=0)
    return centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]


def draw_edges(ax: Any, weights: sp.csr_array, places: Array) -> None:
    """Draw the edges, or an even sample of very many, behind everything else."""
    pairs = np.transpose(sp.triu(weights, 1).coords)
    lines = require("matplotlib.collections", "plot").LineCollection(
        places[pairs[:: len(pairs) // _MOST_EDGES + 1]], colors="0.8", linewidths=0.6, zorder=0
    )
    ax.add_collection(lines)
