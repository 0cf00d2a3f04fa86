"""The command ``gpde-ops demo``."""

from __future__ import annotations

import argparse
import time

import numpy as np

from .. import io
from ..datasets import voronoi_scene
from ..io.internal import check_output
from ..labeling import label
from ._progress import progress_bar


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    check_output(options.output)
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
    gap = np.full((256, 8), -1)
    io.write(np.hstack([scene.noisy, gap, result.labels, gap, scene.truth]), options.output)
    print(f"wrote {options.output} (noisy, labelled, truth)")
    return 0
