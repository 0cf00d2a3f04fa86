"""One colour for each label, the same in files and in plots."""

from __future__ import annotations

import colorsys

import numpy as np

from ._checks import Array


def label_colours(count: int) -> Array:
    """Return uint8 RGB rows, with hues a golden angle apart."""
    colours = [
        colorsys.hsv_to_rgb((0.58 + j * 0.618) % 1, 0.7 - 0.17 * (j % 3), 0.75 + 0.22 * (j % 2))
        for j in range(count)
    ]
    return np.rint(255 * np.reshape(colours, (-1, 3))).astype(np.uint8)
