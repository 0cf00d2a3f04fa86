"""Geodesic distances to each class, for unknown labels, passed on from chunk to chunk."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._compiled.runtime import serial
from ..._helpers.checks import Array
from ...kernels.internal import Padding, Region
from .._unknown import short_hopped, shortened
from ._passes import over_windows, until_settled
from ._store import Index
from ._work import Work

FILES = "roles", "distances"
_MASKED, _UNKNOWN, _KNOWN = range(3)


def find_distances(work: Work, inputs: list[Any]) -> None:
    """Store the ``"distances"``, given the windows of the values, the seeds and the guide."""
    over_windows(partial(_begin, work), inputs)
    strongest = max(over_windows(partial(_strongest, work), [work.windows("roles", 1)]).values())
    until_settled(
        work.store,
        "distances",
        partial(_relax, work, strongest),
        lambda: [work.windows("distances"), work.windows("roles", 1)],
    )


def _begin(work: Work, values: Any, seeds: Any, guide: Any, block_id: Index) -> None:
    index = block_id[:-1]
    with serial():
        costs, kernel = work.start.costs_and_omega(*work.inputs(index, values, seeds, guide))
    work.keep_built(index, kernel)
    costs = costs.reshape(*values.shape[:-1], -1)[work.first_tiling.core(index)]
    blank, cheapest = costs.max(axis=-1, keepdims=True) == 0, costs == 0
    roles = np.where(blank, _UNKNOWN, _KNOWN * cheapest.any(axis=-1, keepdims=True))
    work.store.put("roles", index, roles.astype(np.int8))
    work.store.put("distances", index, np.where(cheapest & ~blank, 0, np.inf))


def _edges(work: Work, roles: Any, index: Index) -> tuple[Region, Array, sp.csr_array]:
    """Return a chunk with its neighbours, which of these are its own, and the weights of paths.

    A path takes the edges that have an unknown end and no masked one.
    """
    core, shape = work.tiling.core(index), roles.shape[:-1]
    radii = Padding(shape, work.offsets).radii
    near = tuple(
        slice(max(part.start - r, 0), min(part.stop + r, n))
        for part, r, n in zip(core, radii, shape, strict=True)
    )
    own, kinds = work.own(index)[near].ravel(), np.asarray(roles)[near].ravel()
    if not (kinds == _UNKNOWN).any():
        return near, own, sp.csr_array((len(own), len(own)))
    kernel = work.kernel(index).part(near, work.grid(near))
    kernel = short_hopped(kernel) if work.start.has_rings else kernel  # type: ignore[assignment]
    weights = kernel.without_interaction().matrix("weight")
    source, target = np.repeat(kinds, np.diff(weights.indptr)), kinds[weights.indices]
    touches = np.repeat(own, np.diff(weights.indptr)) | own[weights.indices]
    weights.data *= touches & (np.minimum(source, target) == _UNKNOWN)
    weights.eliminate_zeros()
    return near, own, weights


def _strongest(work: Work, roles: Any, block_id: Index) -> float:
    return float(_edges(work, roles, block_id[:-1])[2].data.max(initial=0))


def _relax(work: Work, strongest: float, distances: Any, roles: Any, index: Index) -> Array:
    if not np.isfinite(distances := np.asarray(distances)).any():
        return distances[work.tiling.core(index)]
    near, own, weights = _edges(work, roles, index)
    return shortened(distances[near].reshape(len(own), -1), weights, strongest)[own]
