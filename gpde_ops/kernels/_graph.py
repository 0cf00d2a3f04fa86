"""Kernels from adjacency matrices and point clouds."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy.sparse as sp

from .._helpers.checks import as_finite, one_of, whole
from .._helpers.memory import check_memory
from ..fields import Grid
from ..fields.internal import ROW
from ._kernel import Kernel, MatrixKernel
from ._matrices import as_matrix, symmetric
from ._neighbours import nearest

_BYTES_PER_EDGE = 330  # At the peak, while the graph is made symmetric.
_PLACE = re.compile(r"(.*[ _.-])?([xyz]|lon(gitude)?|lat(itude)?|(east|north)ing)([ _.-].*)?", re.I)


def graph_kernel(
    adjacency: Any,
    *,
    normalize: bool = True,
    symmetrize: Literal["mean", "max", "min"] | None = None,
) -> Kernel:
    r"""Build a kernel from the weighted edges of a graph.

    :math:`\alpha` is ±1 on the edges, positive from a vertex to a later one, and :math:`\Theta`
    holds the weights. Fields on it have the dimension ``"vertex"``. It has no interaction domain.

    Parameters
    ----------
    adjacency : sparse matrix, array_like or networkx.Graph
        The weights A. Duplicate edges add up. NetworkX nodes, or the rows of a pandas table, keep
        their order and become the coordinate.
    normalize : bool
        Give each vertex a loop of its mean edge weight, in place of any it has, and scale to
        :math:`\Omega = d^{-1/2} A d^{-1/2}` with the row sums :math:`d`. This suits labeling. If
        false, :math:`\Omega = A`, and weights may be negative.
    symmetrize : {"mean", "max", "min"}, optional
        How to combine A(x,y) and A(y,x). Without it, a directed graph is refused.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.knn_kernel : Make a graph from points.
    gpde_ops.io.read_graph : Read one from a file.

    Notes
    -----
    Section 2.1 of the paper.

    Examples
    --------
    >>> gp.Averaging(gp.graph_kernel([[0, 3], [3, 0]])).todense()
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    coords = None
    if hasattr(adjacency, "is_multigraph"):
        import networkx as nx

        coords = {"vertex": (nodes := _names(adjacency))}
        adjacency = (
            nx.to_scipy_sparse_array(adjacency, dtype=float) if len(nodes) else np.empty((0, 0))
        )
    elif isinstance(adjacency, pd.DataFrame) and set(adjacency.index) == set(adjacency.columns):
        coords = _vertices(adjacency.index)
        adjacency = adjacency[adjacency.index] if coords else adjacency
    weights = as_matrix(adjacency, "adjacency")
    one_of(symmetrize, "symmetrize", (None, "mean", "max", "min"))
    if symmetrize == "mean":
        weights = (weights + weights.T) / 2
    elif symmetrize:
        weights = weights.maximum(weights.T) if symmetrize == "max" else weights.minimum(weights.T)
    weights = symmetric(
        weights, "adjacency", "for a directed graph, pass symmetrize='mean', 'max' or 'min'"
    )
    if normalize:
        weights = _normalized(weights)
    return weighted_graph(Grid({"vertex": weights.shape[0]}, spacing=1, coords=coords), weights)


def _names(vertices: Iterable[Any]) -> Any:
    names = np.fromiter(vertices, object)
    plain = any(all(isinstance(n, kind) for n in names) for kind in (str, int | np.integer))
    return names.tolist() if plain else names


def _vertices(index: pd.Index | None) -> dict[str, Any] | None:
    """Return the coordinate by which later tables find the rows of this one."""
    if index is None or not index.is_unique:
        return None
    if index.equals(pd.RangeIndex(len(index))):
        return {ROW: ("vertex", index.to_numpy())}
    return {"vertex": index.to_numpy() if index.dtype.kind in "fmM" else _names(index)}


def _check_columns(columns: Iterable[Any]) -> None:
    """Flag a table of places that has other measurements too."""
    places = [name for name in columns if _PLACE.fullmatch(str(name))]
    if len(places) > 1 and (others := [name for name in columns if name not in places]):
        warnings.warn(
            f"points has the column {others[0]!r}, which counts as a coordinate; to leave it out, "
            f"pass points[{places}], or --points FILE:{','.join(places)}.",
            stacklevel=3,
        )


def weighted_graph(grid: Grid, weights: sp.csr_array) -> Kernel:
    """Return the kernel with α = ±1 whose Ω is a symmetric matrix."""
    upper = sp.triu(weights != 0, 1).astype(float)
    return MatrixKernel(
        grid, sp.csr_array(upper - upper.T), weights, np.empty((0, len(grid.shape)), int)
    )


def edgeless(grid: Grid) -> Kernel:
    """Return the kernel that links nothing, as the domain of a model made of other operators."""
    return weighted_graph(grid, sp.csr_array((grid.size, grid.size)))


def _normalized(weights: sp.csr_array) -> sp.csr_array:
    if weights.nnz and weights.data.min() < 0:
        raise ValueError(
            f"adjacency has negative weights, down to {weights.data.min():g}; labeling needs "
            "non-negative ones, and a signed model needs normalize=False."
        )
    weights = weights - sp.diags_array(weights.diagonal())
    sums, counts = weights.sum(axis=1), np.diff(weights.indptr)
    loops = np.where(counts > 0, sums / np.maximum(counts, 1), 1)
    scale = 1 / np.sqrt(sums + loops)
    entries = (weights + sp.diags_array(loops)).tocoo()
    return sp.csr_array(
        (entries.data * (scale[entries.row] * scale[entries.col]), entries.coords), entries.shape
    )


def knn_kernel(points: Any, k: int = 10, *, normalize: bool = True) -> Kernel:
    r"""Join each point to its k nearest neighbours, and them to it.

    .. math::

       A(x,y) = e^{-\|x - y\|^2 / r(x)^2},

    where :math:`r(x)` is the distance to the k-th neighbour. The larger of :math:`A(x,y)` and
    :math:`A(y,x)` serves both. Duplicate points are neighbours of each other.

    Parameters
    ----------
    points : array_like
        Shape (vertices, features). A DataArray may have its ``"vertex"`` dimension anywhere. The
        index of a pandas table names the vertices.
    k : int
        The number of neighbours. More smooth more, and may join clusters that should stay apart.
    normalize : bool
        Whether to scale the weights for labeling, as `graph_kernel` does.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.graph_kernel : For a graph that you already have.

    Examples
    --------
    >>> gp.knn_kernel([[0.0], [1.0], [5.0], [6.0]], k=1).edges
    (array([0, 1, 2, 3]), array([1, 0, 3, 2]))
    """
    coords = None
    if "vertex" in getattr(points, "dims", ()):
        points = points.transpose("vertex", ...)
        coords = _vertices(points.indexes.get("vertex"))
        _check_columns(points.indexes.get(points.dims[-1], ()))
    elif isinstance(points, pd.Series | pd.DataFrame):
        coords = _vertices(points.index)
        _check_columns(getattr(points, "columns", ()))
    points = as_finite(points, "points")
    if points.ndim not in (1, 2) or not points.size:
        raise ValueError(f"points must have shape (vertices, features), got {points.shape}.")
    n = len(points)
    if whole(k, "k") >= n:
        raise ValueError(f"k must be less than the number of points, {n}, got {k}.")
    check_memory(
        _BYTES_PER_EDGE * n * k,
        f"a graph with {k:,} neighbours for each of {n:,} points",
        "choose a smaller k, or --neighbours",
    )
    points = points.reshape(n, -1)
    distance, index = nearest(points, k + 1)
    others = np.argsort(index == np.arange(n)[:, None], axis=1, kind="stable")[:, :k]
    distance, index = (np.take_along_axis(array, others, 1) for array in (distance, index))
    weights = np.exp(-((distance / np.maximum(distance[:, -1:], np.finfo(float).tiny)) ** 2))
    adjacency = sp.csr_array((weights.ravel(), index.ravel(), np.arange(n + 1) * k), (n, n))
    grid, weights = Grid({"vertex": n}, spacing=1, coords=coords), adjacency.maximum(adjacency.T)
    kernel = weighted_graph(grid, _normalized(weights) if normalize else weights)
    return kernel.called("nearest-neighbour")
