"""The least entries of each row of a matrix that is seen tile by tile."""

from __future__ import annotations

import numpy as np

from .links import Array
from .packs import LANES
from .runtime import loop
from .simd import load, some


@loop
def keep_least(tile: Array, levels: Array, first: int, least: Array, index: Array) -> None:
    """Merge ``levels[first + j] − tile[i, j]`` into the sorted rows `least`, with its column."""
    width, last = tile.shape[1], least.shape[1] - 1
    for i in range(len(tile)):
        for j in range(0, width, LANES):
            level = load(levels, first + j, width - j, np.inf)
            if not some(load(tile, i * width + j, width - j, 0) - level > -least[i, last]):
                continue
            for column in range(j, min(j + LANES, width)):
                value, at = levels[first + column] - tile[i, column], last
                if value < least[i, last]:
                    while at and least[i, at - 1] > value:
                        least[i, at], index[i, at] = least[i, at - 1], index[i, at - 1]
                        at -= 1
                    least[i, at], index[i, at] = value, first + column
