"""
Label a volume
==============

Name the axes, so that depth is not taken for channels, and give coordinates, so that windows follow
physical distance. The volume is the part of a brain scan that ships with NiBabel. We add noise,
and ask for three tissues.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

from importlib.resources import files

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

path = files("nibabel") / "tests" / "data" / "anatomical.nii"
scan = gp.io.read(path)  # Axes x, y and z, with coordinates in mm.
noisy = scan + np.random.default_rng(0).normal(0, 1500, scan.shape)
tissues = [3500, 7500, 10500]

result = gp.label(data=noisy, prototypes=tissues)
print(dict(result.labels.sizes), result.message)

# %%
# ``gp.io.write(result.labels, "tissues.nii.gz")`` would keep the scan's affine.
maps = {
    "nearest tissue, with noise": np.abs(noisy.values[..., None] - tissues).argmin(axis=-1),
    "labelled": result.labels.values,
    "nearest tissue, without noise": np.abs(scan.values[..., None] - tissues).argmin(axis=-1),
}
_, axes = plt.subplots(1, 3, figsize=(8, 3.4), layout="constrained")
for ax, (title, labels) in zip(axes, maps.items(), strict=True):
    gp.plot.labels(labels[:, :, 12].T, ax=ax).set_title(title)
plt.show()
