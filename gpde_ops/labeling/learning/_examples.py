"""Examples with their truth, and the crops of them that learning runs on."""

from __future__ import annotations

import math
from itertools import islice, pairwise, product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.sparse import csgraph

from ..._helpers.checks import Array
from ...fields import Grid
from ...fields.internal import gather
from ...kernels import Kernel
from ...kernels.internal import Region, StencilKernel, weighted_graph
from ...operators import Averaging
from .._evidence import Evidence


class Example(NamedTuple):
    """Evidence with its truth, which may be on disk: the position of each cell's label.

    That is −1 where it is unknown, and one past the last label for a class that the evidence lacks.
    """

    evidence: Evidence
    truth: xr.DataArray


class Crop(NamedTuple):
    """A part of an example, in memory. `truth` has an entry for each vertex."""

    evidence: Evidence
    truth: Array


def crops(example: Example, size: int, most: int, rng: np.random.Generator) -> list[Crop]:
    """Return up to `most` crops that have some truth, each of at most about `size` vertices."""
    evidence = example.evidence
    if evidence.grid.periodic or not isinstance(evidence.kernel, StencilKernel | None):
        return _subgraphs(example, size, most, rng)
    regions = tiles(evidence.grid.shape, size)
    in_turn = (crop_at(example, regions[number]) for number in rng.permutation(len(regions)))
    return list(islice(filter(None, in_turn), most))


def crop_at(example: Example, region: Region) -> Crop | None:
    """Return a region of an example on a grid, or None if it has no truth."""
    evidence = example.evidence
    truth = np.asarray(example.truth.data[region])
    mask = None if evidence.grid.mask is None else evidence.grid.mask[region]
    if not (truth >= 0).any(where=True if mask is None else mask):
        return None
    part = evidence.crop(region)
    return Crop(part, gather(truth, part.grid))


def tiles(shape: tuple[int, ...], size: int) -> list[Region]:
    """Cut a grid into nearly equal tiles of at most `size` cells, as close to cubes as may be."""
    counts = np.ones(len(shape), int)
    while math.prod((sides := -(-np.array(shape) // counts)).tolist()) > size:
        counts[sides.argmax()] += 1
    edges = [
        np.linspace(0, n, count + 1).astype(int) for n, count in zip(shape, counts, strict=True)
    ]
    return list(product(*([slice(a, b) for a, b in pairwise(e.tolist())] for e in edges)))


def _subgraphs(example: Example, size: int, most: int, rng: np.random.Generator) -> list[Crop]:
    """Cut a graph into runs of vertices, in an order that keeps neighbours close."""
    evidence, kernel = example.evidence, example.evidence.kernel
    assert isinstance(kernel, Kernel)
    omega, grid = Averaging(kernel).tosparse(), evidence.grid
    truth = gather(example.truth.values, grid)
    cells = gather(np.arange(math.prod(grid.shape)).reshape(grid.shape), grid)
    order = csgraph.reverse_cuthill_mckee(omega, symmetric_mode=True)
    parts = [
        np.sort(p) for p in np.array_split(order, -(-grid.size // size)) if (truth[p] >= 0).any()
    ]
    found = []
    for number in rng.permutation(len(parts))[:most]:
        vertices = parts[number]
        part = weighted_graph(Grid({"vertex": len(vertices)}), omega[vertices][:, vertices])
        where = np.unravel_index(cells[vertices], grid.shape)
        found.append(Crop(evidence.part(where, part.grid, part), truth[vertices]))
    return found
