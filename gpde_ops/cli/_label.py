"""Clean up class scores or labels on an image, a volume or a graph.

examples:
  gpde-ops label photo.jpg --prototypes 6 -o labels.png
  gpde-ops label --costs costs.npy --guide photo.png -o labels.npy --plot labels.pdf
  gpde-ops label --probabilities scores.nc:softmax -o result.nc
  gpde-ops label --labels noisy.tif --unknown 255 -o clean.tif
  gpde-ops label --seeds scribbles.png --unknown 0 --guide photo.jpg -o labels.png
  gpde-ops label --graph edges.csv --seeds known.csv -o classes.csv
  gpde-ops label --costs in.zarr -o out.zarr --chunks 1024

Name a variable of a file as FILE:NAME. An output in .nc or .zarr holds the whole result.
A chunked run that was interrupted goes on when the same command is given again.
"""

from __future__ import annotations

import argparse
import shutil
import time
from contextlib import nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import io, plot
from .._checks import Array, whole
from .._conventions import with_header
from .._extras import require
from ..io.internal import (
    SAVED,
    check_output,
    check_writable,
    replacing,
    suffix,
    write_table,
)
from ..kernels import Grid, uniform_kernel
from ..labeling import Labeler, Labeling, label
from ..labeling.internal import Budget
from ._inputs import Sources, read_inputs, unknown_value
from ._progress import progress_bar

_SETTINGS = {
    "reach": "the window's deviation, in cells",
    "contrast": "the guide's scale of differences",
    "blur": "the deviation that smooths the guide",
    "inertia": "the share of weight that a vertex keeps",
    "rho": "the scale of the costs",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument_group("evidence").add_argument
    add("data", nargs="?", metavar="IMAGE", help="values to compare with --prototypes")
    add("--prototypes", metavar="N|FILE", help="how many to find, or a table with a row for each")
    add("--metric", default="euclidean", help="a name from SciPy's cdist (default: euclidean)")
    add("--kmeans-seed", type=int, default=0, metavar="N", help="seed for finding prototypes")
    add("--costs", metavar="FILE", help="a cost for each vertex and label; lower is better")
    add("--probabilities", metavar="FILE", help="a probability for each vertex and label")
    add("--labels", metavar="FILE", help="a noisy label map")
    add("--seeds", metavar="FILE", help="labels that stay fixed")
    add("--unknown", metavar="VALUE", help="what marks unlabelled vertices in --labels or --seeds")
    add(
        "--dims",
        type=lambda text: text.split(","),
        metavar="A,B,C",
        help="names for the axes, as in label,y,x",
    )
    add("--batch", metavar="DIM", help="a dimension to label slice by slice")
    add = parser.add_argument_group("neighbours").add_argument
    add("--guide", metavar="FILE", help="an image whose edges the labels should follow")
    add("--size", type=int, metavar="N", help="average uniformly over a window of this odd width")
    add("--graph", metavar="FILE", help="an edge list (CSV) or a matrix (.mtx, .npz)")
    add("--symmetrize", choices=("mean", "max", "min"), help="how to read a directed graph")
    add("--points", metavar="FILE", help="a row of features for each vertex, joined to its nearest")
    add("--neighbours", type=int, default=10, metavar="K", help="how many nearest (default: 10)")
    add = parser.add_argument_group("settings, by default chosen from the input").add_argument
    add("--labeler", metavar="FILE", help="settings that gpde-ops fit has learned (.json)")
    for name, meaning in _SETTINGS.items():
        add(f"--{name}", type=float, metavar="X", help=meaning)
    add("--max-iterations", type=int, default=1000, metavar="N", help="(default: 1000)")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help=".png .tif .nii .npy .npz .csv .nc .zarr",
    )
    add("--plot", metavar="FILE", help="also draw the labels and the convergence (.png .pdf .svg)")
    add = parser.add_argument_group("input larger than memory").add_argument
    add("--chunks", type=_chunks, metavar="SIZE", help="cells along each axis: N, y=N,x=M or auto")
    add("--scheduler", metavar="ADDRESS", help="that of a Dask cluster (default: threads)")
    add("--checkpoint", metavar="FOLDER", help="where the run is kept (default: OUTPUT.checkpoint)")


def _chunks(text: str) -> Any:
    try:
        if text == "auto":
            return text
        if "=" not in text:
            return [whole(int(size), "a size") for size in text.split(",")]
        return {dim: whole(int(n), "a size") for dim, n in (p.split("=") for p in text.split(","))}
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected N, N,M, y=N,x=M or auto, got {text!r}"
        ) from None


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    kind = check_output(options.output)
    if options.plot:
        suffix(Path(options.plot), (".png", ".pdf", ".svg"), "write")
        require("matplotlib", "plot")
        if check_writable(options.plot) == check_writable(options.output):
            raise ValueError("--plot and --output name one file; give each its own.")
    if sum(option is not None for option in (options.size, options.graph, options.points)) > 1:
        raise ValueError("give at most one of --size, --graph and --points.")
    if options.chunks is None:
        if options.scheduler or options.checkpoint:
            raise ValueError("--scheduler and --checkpoint are for chunked runs; add --chunks.")
        _label(options, kind, None)
        return 0
    checkpoint = Path(options.checkpoint or f"{Path(options.output)}.checkpoint")
    if Path(options.output).resolve().is_relative_to(checkpoint.resolve()):
        raise ValueError(
            "--checkpoint is deleted at the end, so it cannot hold --output; name another."
        )
    require("dask", "dask")
    with _client(options.scheduler):
        slices = _label(options, kind, checkpoint)
    # Each of these was empty or this run's own, or it would have been refused.
    for folder in [checkpoint / str(index) for index in range(slices)] or [checkpoint]:
        shutil.rmtree(folder)
    with suppress(OSError):
        checkpoint.rmdir()
    return 0


def _client(address: str | None) -> Any:
    return (
        nullcontext()
        if address is None
        else require("distributed", "dask").Client(address, timeout=10)
    )


def _label(options: argparse.Namespace, kind: str, checkpoint: Path | None) -> int:
    """Read, label, write and report. Return the number of slices of a batch, or else 0."""
    labeler = options.labeler and io.load(options.labeler)
    if not isinstance(labeler, Labeler | None):
        raise ValueError(f"--labeler must be a file from gpde-ops fit, got {options.labeler!r}.")
    inputs, names = read_inputs(Sources(*(getattr(options, name) for name in Sources._fields)))
    main = next(
        inputs[way]
        for way in ("data", "costs", "probabilities", "labels", "seeds")
        if way in inputs
    )
    if (
        kind == ".png"
        and sum(dim != "batch" or main.sizes[dim] > 1 for dim in Grid.like(main).dims) != 2
    ):
        raise ValueError(
            f"--output is a PNG, but the input has the sizes {dict(main.sizes)}; write .tif, "
            ".npy, .csv or .nc."
        )
    if options.size is not None:
        batch = {options.batch or "batch": 0}
        inputs["kernel"] = uniform_kernel(
            Grid.like(main.isel(batch, drop=True, missing_dims="ignore")), options.size
        )
    if "unknown" not in inputs and options.unknown is not None:
        inputs["unknown"] = unknown_value(options.unknown)
    passed = {
        name: getattr(options, name) for name in (*_SETTINGS, "metric", "kmeans_seed", "batch")
    }
    started = time.perf_counter()
    with progress_bar(log=checkpoint is not None) as show:
        result = (label if labeler is None else labeler.label)(
            **inputs,
            **passed,
            stop=Budget(options.max_iterations),
            callback=show,
            checkpoint=checkpoint,
        )
    elapsed = time.perf_counter() - started
    if "labels" not in inputs and main is not inputs.get("seeds"):
        names = result.assignment["label"].values
    elif names is not None:
        result = replace(result, assignment=result.assignment.assign_coords(label=names))
    _write(result, options.output, kind, main, names)
    if options.plot:
        _draw(result, inputs.get("guide", inputs.get("data")), options.plot)
    shape, count = " x ".join(map(str, result.labels.shape)), result.assignment.sizes["label"]
    print(
        f"{shape} vertices, {count} labels: {result.status} after {result.iterations} iterations, "
        f"in {elapsed:.2f} s"
    )
    print(result.message)
    if chosen := [
        f"{n} {result.settings[n]:.3g}"
        for n in _SETTINGS
        if isinstance(result.settings.get(n), float)
    ]:
        print("settings:", ", ".join(chosen))
    print("wrote", " and ".join(filter(None, [options.output, options.plot])))
    return result.history.sizes.get(options.batch or "batch", 0)


def _write(result: Labeling, path: str, kind: str, main: xr.DataArray, names: Array | None) -> None:
    labels = result.labels
    if kind in SAVED:
        io.save(result, path)
    elif kind in (".csv", ".tsv"):
        if names is not None:  # The last entry is for the label −1.
            labels = labels.copy(
                data=np.append(names, -1 if names.dtype.kind in "iuf" else "")[labels.values]
            )
        with replacing(path) as draft:
            write_table(xr.Dataset({"label": labels, "confidence": result.confidence}), draft)
    else:
        table = result.prototypes
        if table is not None and table.shape[1] == 3 and main.dtype == np.uint8:
            labels = with_header(labels, palette=np.rint(table.values.clip(0, 255)).ravel())
        io.write(labels, path)


def _draw(result: Labeling, image: Any, path: str) -> None:
    figure = require("matplotlib.figure", "plot").Figure((11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    fits = image is not None and set(result.labels.dims) <= set(image.dims)
    plot.labels(result, image if fits else None, ax=left)
    plot.history(result, ax=right)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)
