"""Scene generators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from .._checks import whole
from ..kernels import Grid


def voronoi_scene(
    shape: Sequence[int] = (256, 256),
    labels: int = 31,
    *,
    noise: float = 0.6,
    cells: int | None = None,
    seed: int = 0,
    dtype: Any = np.float32,
) -> xr.Dataset:
    """Generate random Voronoi cells, and redraw a share of the vertices at random.

    Parameters
    ----------
    shape : sequence of int
    labels : int
    noise : float
        The share of vertices that get a random label.
    cells : int, optional
        The number of cells, by default twice the number of labels.
    seed : int
    dtype : dtype
        That of the costs.

    Returns
    -------
    Dataset
        ``truth``, ``noisy``, and ``costs`` = 1 − one-hot(noisy).

    Examples
    --------
    >>> gp.datasets.voronoi_scene((32, 48), labels=4).costs.shape
    (32, 48, 4)
    """
    grid, rng = Grid(tuple(shape)), np.random.default_rng(seed)
    cells = 2 * whole(labels, "labels") if cells is None else whole(cells, "cells")
    points = np.indices(grid.shape, np.float32).reshape(len(shape), math.prod(shape)).T
    nearest = KDTree(rng.random((cells, len(shape))) * shape).query(points, workers=-1)[1]
    truth = (nearest % labels).reshape(shape).astype(np.int32)
    noisy = np.where(
        rng.random(shape) < noise, rng.integers(labels, size=shape, dtype=np.int32), truth
    )
    costs = (1 - np.eye(labels, dtype=dtype))[noisy]
    return xr.Dataset(
        {
            "truth": (grid.dims, truth),
            "noisy": (grid.dims, noisy),
            "costs": ((*grid.dims, "label"), costs),
        }
    )
