"""
Denoise and inpaint
===================

The same operators restore images. ``denoise`` estimates the noise and averages alike patches.
``inpaint`` fills in whatever is NaN.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from skimage import data

import gpde_ops as gp

rng = np.random.default_rng(0)
clean = data.camera()[70:230, 170:330] / 255
noisy = clean + rng.normal(0, 0.08, clean.shape)
holes = np.where(rng.random(clean.shape) < 0.6, np.nan, clean)

images = {
    "noisy": noisy,
    "denoised": gp.denoise(noisy),
    "60 % missing": holes,
    "inpainted": gp.inpaint(holes),
}
_, axes = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for ax, (title, image) in zip(axes, images.items(), strict=True):
    error = np.mean((np.asarray(image) - clean) ** 2)
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title if np.isnan(error) else f"{title}: {-10 * np.log10(error):.1f} dB")
    ax.axis("off")
plt.show()
