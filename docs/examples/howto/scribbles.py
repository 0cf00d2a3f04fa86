"""
Segment from scribbles
======================

Seeds stay fixed, and spread as far as the guide lets them. ``unknown`` names the value of the
pixels that nobody marked.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import gpde_ops as gp

photo = data.coins()[155:235, :250]
seeds = np.zeros(photo.shape, int)
seeds[2:4], seeds[-12:-10] = 1, 1
for coin, column in enumerate([44, 102, 154, 212], start=2):
    seeds[39:42, column - 12 : column + 12] = coin

result = gp.label(seeds=seeds, unknown=0, guide=photo)

_, (top, bottom) = plt.subplots(2, figsize=(7, 4.6), layout="constrained")
gp.plot.labels(np.where(seeds > 0, seeds, -1), photo, opacity=1, ax=top)
gp.plot.labels(result, photo, ax=bottom)
plt.show()
