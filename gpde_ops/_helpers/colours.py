"""One colour for each label, the same in files and in plots."""

from __future__ import annotations

import colorsys

import numpy as np

from .checks import Array

# The palette of Okabe and Ito, which the colour-blind can tell apart. Its black is grey here.
_FIRST = "0072b2 e69f00 009e73 f0e442 56b4e9 d55e00 cc79a7 333333"


def label_colours(count: int) -> Array:
    """Return uint8 RGB rows. After the first eight, hues are a golden angle apart."""
    first = np.reshape(list(bytes.fromhex(_FIRST)), (-1, 3))
    others = [
        colorsys.hsv_to_rgb((0.58 + j * 0.618) % 1, 0.7 - 0.17 * (j % 3), 0.75 + 0.22 * (j % 2))
        for j in range(len(first), count)
    ]
    return np.vstack([first, np.rint(255 * np.reshape(others, (-1, 3)))])[:count].astype(np.uint8)
