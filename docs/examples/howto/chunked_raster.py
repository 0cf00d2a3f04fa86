"""
Label a raster in chunks
========================

A Dask-backed field is labelled chunk by chunk, and its result stays on disk until it is used. This
micrograph is small enough to check that no seam appears. :doc:`/labeling/chunks`
covers clusters and sizes.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr
from skimage import data

import gpde_ops as gp

image = xr.DataArray(data.immunohistochemistry(), dims=("y", "x", "channel"))

with tempfile.TemporaryDirectory() as folder:
    gp.io.write(image, Path(folder, "raster.zarr"))
    raster = gp.io.read(Path(folder, "raster.zarr"), chunks=192)
    result = gp.label(data=raster, prototypes=3)
    gp.io.save(result, Path(folder, "result.zarr"))
    labels = gp.io.load(Path(folder, "result.zarr")).labels

assert labels.equals(gp.label(data=image, prototypes=3).labels)

_, (left, right) = plt.subplots(1, 2, figsize=(8, 4), layout="constrained")
left.imshow(image)
left.set(title="chunks", xticks=[192, 384], yticks=[192, 384])
left.grid(color="k")
gp.plot.labels(labels, ax=right).set_title("labels")
plt.show()
