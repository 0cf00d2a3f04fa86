"""The nearest neighbours of points, found exactly."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from .._compiled.runtime import in_threads
from .._compiled.selection import keep_least
from .._helpers.checks import Array

_TREE_DIMENSIONS = 15  # Above this a k-d tree visits most points, as scikit-learn also found.
_TREE_POINTS = 500  # Up to here, a tree is done before a loop is loaded.
_ROWS, _COLUMNS = 256, 1024  # Of a tile of distances, which stays in the cache.
_TRUSTED = 1e-9  # The share of a squared distance that rounding may amount to.


def nearest(points: Array, count: int) -> tuple[Array, Array]:
    """Return the distances and indices of the `count` points nearest to each, in rising order."""
    n, features = points.shape
    if features <= _TREE_DIMENSIONS or n <= _TREE_POINTS:
        return KDTree(points).query(points, count, workers=-1)
    # A centre that is made of the data's own values keeps whole numbers whole, and ties tied.
    centred = np.subtract(points, np.quantile(points, 0.5, axis=0, method="lower"), dtype=float)
    halves = np.einsum("xf,xf->x", centred, centred) / 2
    least, index = np.full((n, count), np.inf), np.zeros((n, count), np.intp)

    def task(start: int, stop: int) -> None:
        for first in range(start, stop, _ROWS):
            rows = slice(first, min(first + _ROWS, stop))
            for column in range(0, n, _COLUMNS):
                products = centred[rows] @ centred[column : column + _COLUMNS].T
                keep_least(products, halves, column, least[rows], index[rows])
            least[rows] = np.linalg.norm(centred[index[rows]] - centred[rows, None], axis=2)

    in_threads(task, n, n * n)
    order = np.argsort(least, axis=1, kind="stable")
    distance, index = (np.take_along_axis(array, order, 1) for array in (least, index))
    # ‖y‖²/2 − ⟨x, y⟩ cancels for close points far from the centre. The tree settles those.
    rounding = features * np.finfo(float).eps * halves
    if (doubtful := (distance[:, -1] > 0) & ~(rounding <= _TRUSTED * distance[:, -1] ** 2)).any():
        found = KDTree(points).query(points[doubtful], count, workers=-1)
        distance[doubtful], index[doubtful] = found
    return distance, index
