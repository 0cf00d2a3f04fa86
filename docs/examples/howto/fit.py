"""
Learn from a few known labels
=============================

If you know the truth at some vertices, `gpde_ops.fit` tunes the labeling to your input. Here the
scores are stereo matching costs for 16 ranges of depth, and 1 % of the true depths are known. The
images are the Middlebury motorcycle pair (Scharstein et al.), as shipped in scikit-image.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import gpde_ops as gp

left, right, disparity = (array[::2, ::2].astype(float) for array in data.stereo_motorcycle())
mismatch = [np.abs(left - np.roll(right, d, axis=1)).mean(axis=2).clip(max=20) for d in range(32)]
costs = np.stack(mismatch, axis=-1).reshape(*disparity.shape, 16, 2).min(axis=-1)
truth = np.where(np.isfinite(disparity), np.floor(disparity / 4 + 0.25), -1)
given = np.random.default_rng(0).random(truth.shape) < 0.01

labeler = gp.fit(costs, np.where(given, truth, -1), guide=left)
print(labeler)

# %%
# The labeler takes what `gpde_ops.label` takes. We score both on the vertices that the fit never
# saw.
maps = {
    "cheapest label": costs.argmin(axis=-1),
    "defaults": gp.label(costs, guide=left).labels.values,
    "fitted": labeler.label(costs, guide=left).labels.values,
}
_, axes = plt.subplots(1, 3, figsize=(10, 2.7), layout="constrained")
for ax, (name, labels) in zip(axes, maps.items(), strict=True):
    ax.imshow(labels, vmin=0, vmax=15)
    error = np.mean((labels != truth)[(truth >= 0) & ~given])
    ax.set(title=f"{name}: {error:.1%} wrong", xticks=[], yticks=[])
plt.show()

# %%
# On the left are the weights of the rings, before and after. In the middle, a positive bias makes a
# depth less likely. On the right, red pairs of depths support each other as neighbours.
# ``gp.io.save(labeler, "stereo.json")`` would keep all this for other images.
gp.plot.labeler(labeler)
plt.show()
