"""Scene generators."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from .._helpers.checks import positive, whole
from .._helpers.memory import check_memory
from ..fields import Grid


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
        The number of cells along each axis.
    labels : int
        The number of labels.
    noise : float
        The share of vertices that get a random label.
    cells : int, optional
        The number of cells, by default twice the number of labels.
    seed : int
        It fixes the random scene.
    dtype : dtype
        The precision of the costs.

    Returns
    -------
    Dataset
        The labels ``truth``, their copy ``noisy``, and ``costs``, which are 0 for the noisy label
        and 1 for the others.

    See Also
    --------
    gpde_ops.datasets.layered_scene : A scene with a colour image.

    Notes
    -----
    It imitates the test image of section 3.4 of the paper, which is not public.

    Examples
    --------
    >>> gp.datasets.voronoi_scene((32, 48), labels=4).costs.shape
    (32, 48, 4)
    """
    grid, rng = Grid(tuple(shape)), np.random.default_rng(seed)
    cells = 2 * whole(labels, "labels") if cells is None else whole(cells, "cells")
    each = 4 * len(shape) + 20 + whole(labels, "labels") * np.dtype(dtype).itemsize
    check_memory(
        grid.size * each + 24 * cells * len(shape),
        "the scene",
        "choose fewer vertices, labels or cells",
    )
    points = np.indices(grid.shape, np.float32).reshape(len(shape), math.prod(shape)).T
    nearest = KDTree(rng.random((cells, len(shape))) * shape).query(points, workers=-1)[1]
    truth = (nearest % labels).reshape(shape).astype(np.int32)
    noisy = np.where(
        rng.random(shape) < noise, rng.integers(labels, size=shape, dtype=np.int32), truth
    )
    costs = np.ones((*shape, labels), dtype)
    np.put_along_axis(costs, noisy[..., None], 0, -1)
    return xr.Dataset(
        {
            "truth": (grid.dims, truth),
            "noisy": (grid.dims, noisy),
            "costs": ((*grid.dims, "label"), costs),
        }
    )


def layered_scene(
    shape: Sequence[int] = (128, 128),
    labels: int = 4,
    *,
    thickness: float = 3.0,
    noise: float = 0.4,
    seed: int = 0,
    dtype: Any = np.float32,
) -> xr.Dataset:
    """Generate thin wavy layers across the first axis, in random colours with Gaussian noise.

    Parameters
    ----------
    shape : sequence of int
        The number of cells along each axis.
    labels : int
        The layers repeat these labels in turn.
    thickness : float
        The mean thickness of a layer, in cells.
    noise : float
        The noise's deviation, relative to the mean distance between the colours.
    seed : int
        It fixes the random scene.
    dtype : dtype
        The precision of the image and the costs.

    Returns
    -------
    Dataset
        The labels ``truth``, the noisy ``image``, and ``costs``: the distances from it to the
        colours.

    See Also
    --------
    gpde_ops.datasets.voronoi_scene : A scene with large regions.

    Notes
    -----
    It imitates the thin layers of the retina scans in the paper.

    Examples
    --------
    >>> gp.datasets.layered_scene((32, 48)).image.shape
    (32, 48, 3)
    """
    grid, rng = Grid(tuple(shape)), np.random.default_rng(seed)
    layers = int(2 * (shape[0] + 12 * len(shape)) / positive(thickness, "thickness")) + 1
    each = 56 + whole(labels, "labels", 2) * (8 + np.dtype(dtype).itemsize)
    check_memory(
        grid.size * each + 16 * layers + 4 * labels**2,
        "the scene",
        "choose fewer vertices or labels, or thicker layers",
    )
    depth, *across = np.indices(grid.shape, sparse=True)
    depth = depth + sum(6 * np.sin(axis / 14 + rng.uniform(0, 6)) for axis in across)
    edges = np.cumsum(thickness * rng.uniform(0.5, 1.5, layers))
    truth = (np.searchsorted(edges, depth + 6 * len(across)) % labels).astype(np.int32)
    colours = rng.random((labels, 3))
    image = colours[truth] + noise * pdist(colours).mean() * rng.standard_normal((*shape, 3))
    costs = cdist(image.reshape(-1, 3), colours).reshape(*shape, labels)
    return xr.Dataset(
        {
            "truth": (grid.dims, truth),
            "image": ((*grid.dims, "channel"), image.astype(dtype)),
            "costs": ((*grid.dims, "label"), costs.astype(dtype)),
        }
    )
