"""Draw front.png, the picture of the README. The photo is scikit-image's ``coffee``, by Rachel
Michetti (CC0).
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from skimage import data, transform

import gpde_ops as gp

clean = transform.rescale(data.coffee()[:, 60:540], 0.5, channel_axis=-1, anti_aliasing=True)
noise = np.random.default_rng(0).normal(0, 0.12, clean.shape)
photo = xr.DataArray(clean + noise, dims=("y", "x", "channel"))

kernel = gp.uniform_kernel(gp.Grid.like(photo), size=5)
D, G, Theta = gp.Divergence(kernel), gp.Gradient(kernel), gp.Weighting(kernel)


def perona_malik(f):
    steepness = np.mean((G @ f) ** 2, axis=-1)
    return 0.5 * D @ gp.Weighting(kernel, 1 / (1 + steepness / 0.008**2)) @ Theta @ G


model = gp.Model(perona_malik, kernel=kernel, boundary=gp.Neumann())
smooth = gp.evolve(model, photo, 12, method="euler", step=1)[0]
before, after = (gp.label(data=photo, prototypes=5, strength=s) for s in (0, 1))

figure, axes = plt.subplots(1, 4, figsize=(11, 2.65), layout="constrained")
axes[0].imshow(photo.clip(0, 1))
axes[1].imshow(smooth.clip(0, 1))
axes[2].imshow(before.prototypes[before.labels].clip(0, 1))
axes[3].imshow(after.prototypes[after.labels].clip(0, 1))
titles = (
    "A noisy photo",
    "After a composed diffusion",
    "The nearest of five colours",
    "Those labels, cleaned",
)
for ax, title in zip(axes, titles, strict=True):
    ax.set_title(title)
    ax.axis("off")
figure.savefig(Path(__file__).parents[1] / "_static" / "front.png", dpi=90)
