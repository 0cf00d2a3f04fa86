"""Running a function on chunks with their halos, once or until nothing changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import dask
import numpy as np
from scipy import ndimage

from ..._checks import Array
from ._store import Index, unique


def over_windows(
    function: Callable[..., Any], windows: Sequence[Any], chosen: Array | None = None
) -> dict[Index, Any]:
    """Call ``function(*blocks, block_id)`` for the chosen chunks, by default all."""
    first = windows[0]
    chosen = np.ones(first.numblocks[:-1], bool) if chosen is None else chosen
    indices = [tuple(index) for index in np.argwhere(chosen).tolist()]
    shape = {"chunks": (1,) * first.ndim, "meta": np.empty((0,) * first.ndim)}
    tasks = first.map_blocks(function, *windows[1:], name=unique("pass"), **shape).to_delayed()
    return dict(zip(indices, dask.compute(*(tasks[*index, 0] for index in indices)), strict=True))


def with_neighbours(chosen: Array) -> Array:
    """Return the chunks that are chosen, or adjacent to one that is."""
    return ndimage.maximum_filter(chosen, 3, mode="constant")


def until_settled(function: Callable[..., bool], windows: Callable[[], Sequence[Any]]) -> None:
    """Repeat a function that updates a chunk's file and says if it changed, while any does.

    The updates must all go one way. Then it does not matter which of them a neighbour has seen.
    """
    chosen = np.ones(windows()[0].numblocks[:-1], bool)
    while chosen.any():
        stale = np.zeros_like(chosen)
        for index, changed in over_windows(function, windows(), chosen).items():
            if changed:
                around, was = tuple(slice(max(i - 1, 0), i + 2) for i in index), stale[index]
                stale[around], stale[index] = True, was
        chosen = stale
