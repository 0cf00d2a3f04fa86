"""Running a function on chunks with their halos, once or until nothing changes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import numpy as np
from scipy import ndimage

from ..._helpers.checks import Array
from ._store import Index, Store, unique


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


def until_settled(
    store: Store, name: str, update: Callable[..., Array], windows: Callable[[], Sequence[Any]]
) -> None:
    """Replace each chunk's array of a name by ``update(*blocks, index)``, until none changes.

    Files are replaced only between the passes, since Windows refuses that while one is mapped.
    """
    chosen = np.ones(windows()[0].numblocks[:-1], bool)
    while chosen.any():
        stale, task = np.zeros_like(chosen), partial(_draft, store, name, update)
        for index, changed in over_windows(task, windows(), chosen).items():
            if changed:
                store.publish(name, index)
                around, was = tuple(slice(max(i - 1, 0), i + 2) for i in index), stale[index]
                stale[around], stale[index] = True, was
        chosen = stale


def _draft(
    store: Store, name: str, update: Callable[..., Array], *blocks: Any, block_id: Index
) -> bool:
    before = store.get(name, index := block_id[:-1])
    after = update(*blocks, index).reshape(before.shape)
    if changed := not np.array_equal(after, before):
        store.put(name, index, after, as_draft=True)
    return changed


def over_chunks(function: Any, array: Any) -> Array:
    """Compute one number for each block."""
    shape = {"chunks": (1,) * array.ndim, "meta": np.empty((0,) * array.ndim)}
    return array.map_blocks(function, name=unique("start"), **shape).compute()
