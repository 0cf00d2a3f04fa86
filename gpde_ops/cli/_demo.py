"""Label a noisy 256 x 256 scene with 31 labels, and write a picture.

The picture shows the noisy input, the result and the truth, from left to right.
"""

from __future__ import annotations

import argparse
import colorsys
import time

import numpy as np

from ..datasets import voronoi_scene
from ..models import label
from ._progress import progress_bar


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "-o", "--output", default="demo.png", help="the picture (default: demo.png)"
    )


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    from PIL import Image

    scene = voronoi_scene()
    print("Labeling 256 x 256 pixels with 31 labels. The first run also compiles.", flush=True)
    started = time.perf_counter()
    with progress_bar(log=True) as show:
        result = label(scene.costs, callback=show)
    print(
        f"{result.status} after {result.iterations} iterations, in "
        f"{time.perf_counter() - started:.2f} s"
    )
    print(f"error before: {100 * float((scene.noisy != scene.truth).mean()):.1f} %")
    print(f"error after:  {100 * float((result.labels != scene.truth).mean()):.1f} %")
    colours = [
        colorsys.hsv_to_rgb(j * 0.618 % 1, 0.45 + 0.2 * (j % 3), 0.95 - 0.25 * (j % 2))
        for j in range(31)
    ]
    gap = np.full((256, 8), -1)
    panels = np.hstack([scene.noisy, gap, result.labels, gap, scene.truth])
    Image.fromarray((255 * np.array([*colours, (1, 1, 1)])).astype(np.uint8)[panels]).save(
        options.output
    )
    print(f"wrote {options.output} (noisy, labelled, truth)")
    return 0
