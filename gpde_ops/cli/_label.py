"""Label a photo by its nearest prototypes.

example:
  gpde-ops label photo.jpg --prototypes 6 -o labels.png
"""

from __future__ import annotations

import argparse

import numpy as np
import xarray as xr

from ..models import label
from ._progress import progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("image")
    parser.add_argument("--prototypes", type=int, required=True)
    parser.add_argument("-o", "--output", required=True)


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from PIL import Image

    photo = xr.DataArray(
        np.asarray(Image.open(options.image).convert("RGB")), dims=("y", "x", "channel")
    )
    with progress_bar() as show:
        result = label(data=photo, prototypes=options.prototypes, callback=show)
    picture = Image.fromarray(result.labels.values.astype(np.uint8))
    means = [photo.values[result.labels.values == j].mean(axis=0) for j in np.unique(result.labels)]
    picture.putpalette(np.array(means, np.uint8).tobytes())
    picture.save(options.output)
    print(f"{result.status} after {result.iterations} iterations; wrote {options.output}")
    return 0
