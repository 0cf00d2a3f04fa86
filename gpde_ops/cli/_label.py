"""The command ``gpde-ops label``."""

from __future__ import annotations

import argparse
import shutil
import time
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .. import io, plot
from .._helpers.checks import Array
from .._helpers.display import counted, listed
from .._helpers.extras import require
from ..fields import Grid
from ..fields.internal import with_header
from ..io.internal import (
    SAVED,
    check_output,
    check_writable,
    replacing,
    suffix,
    write_table,
)
from ..kernels import uniform_kernel
from ..labeling import Labeler, Labeling, label
from ..labeling.internal import Budget, has_steps, keeps_spacing, only_run, time_dims, with_steps
from ._arguments import SETTINGS
from ._folders import is_folder
from ._inputs import Sources, read_inputs, read_source, way_of
from ._many import label_folders, sources_of
from ._outputs import checkpoint_of
from ._progress import progress_bar


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    if options.prototypes and not options.data and len(options.guide or ()) > 1:
        options.data = options.guide.pop()  # The image came right after the guide.
    way_of(options)
    if sum(option is not None for option in (options.size, options.graph, options.points)) > 1:
        raise ValueError("give at most one of --size, --graph and --points.")
    if options.chunks is not None:
        require("dask", "dask")
    elif options.scheduler or options.checkpoint:
        raise ValueError("--scheduler and --checkpoint are for chunked runs; add --chunks.")
    labeler = options.labeler and io.load(options.labeler)
    if not isinstance(labeler, Labeler | None):
        raise ValueError(f"--labeler must be a file from gpde-ops fit, got {options.labeler!r}.")
    if any(map(is_folder, sources_of(options))):
        with _client(options.scheduler):
            return label_folders(options, partial(_label_file, labeler=labeler))
    if options.format and not options.output.lower().endswith(options.format.lower()):
        raise ValueError("--format is for folders; for one file, the suffix of --output decides.")
    if options.skip_existing and Path(options.output).expanduser().exists():
        print("skipped, since", options.output, "exists")
        return 0
    with only_run() if options.chunks is None else _client(options.scheduler):
        print(*_label_file(options, labeler)[0], sep="\n")
    return 0


def _label_file(options: argparse.Namespace, labeler: Labeler | None) -> tuple[list[str], int]:
    """Check the outputs, and label. Return the lines of the report, and the number of labels."""
    kind = check_output(options.output)
    figures = [name for name in (options.plot, options.compare) if name]
    for name in figures:
        suffix(Path(name), (".png", ".pdf", ".svg"), "write")
        require("matplotlib", "plot")
        check_writable(name)
    if options.chunks is None:
        return _label(options, labeler, kind, None)[:2]
    checkpoint = checkpoint_of(options)
    is_new = not (checkpoint.is_dir() and any(checkpoint.iterdir()))
    try:
        report, count, slices = _label(options, labeler, kind, checkpoint)
    except ValueError:
        if is_new and not has_steps(checkpoint):  # A refusal leaves nothing behind.
            for entry in checkpoint.glob("*"):
                shutil.rmtree(entry) if entry.is_dir() else entry.unlink()
        raise
    # Each of these was empty or this run's own, or it would have been refused.
    for folder in [checkpoint / str(index) for index in range(slices)] or [checkpoint]:
        shutil.rmtree(folder)
    with suppress(OSError):
        checkpoint.rmdir()
    return report, count


def _client(address: str | None) -> Any:
    return (
        nullcontext()
        if address is None
        else require("distributed", "dask").Client(address, timeout=10)
    )


def _label(
    options: argparse.Namespace, labeler: Labeler | None, kind: str, checkpoint: Path | None
) -> tuple[list[str], int, int]:
    """Read, label and write. Return the report, and the numbers of labels and of slices, if any."""
    inputs = read_inputs(Sources(*(getattr(options, name) for name in Sources._fields)))
    main = inputs[way := way_of(options)]
    if (
        kind == ".png"
        and sum(dim != "batch" or main.sizes[dim] > 1 for dim in Grid.like(main).dims) != 2
    ):
        raise ValueError(
            f"--output is a PNG, but the input has the sizes {dict(main.sizes)}; write .tif, "
            ".npy, .csv or .nc."
        )
    if options.size is not None:
        one = main.isel({options.batch or "batch": 0}, drop=True, missing_dims="ignore")
        grid, times = Grid.like(one), dict.fromkeys(time_dims(one), 1.0)
        is_spaced = times and not keeps_spacing(checkpoint)
        inputs["kernel"] = uniform_kernel(
            with_steps(grid, times) if is_spaced else grid, options.size
        )
    passed = {
        name: getattr(options, name)
        for name in (*SETTINGS, "metric", "kmeans_seed", "batch", "resample")
    }
    started = time.perf_counter()
    with progress_bar(log=checkpoint is not None) as show:
        result = (label if labeler is None else labeler.label)(
            **inputs,
            **passed,
            strength=options.strength,
            stop=Budget(options.max_iterations),
            callback=show,
            checkpoint=checkpoint,
        )
    elapsed = time.perf_counter() - started
    names = result.assignment["label"].values
    are_classes = way in ("labels", "seeds") and names.dtype.kind in "iu"
    _write(result, options.output, kind, main, None if are_classes else names)
    if options.plot:
        _draw(result, inputs, options)
    if options.compare:
        figure = require("matplotlib.figure", "plot").Figure((12, 7.5), layout="constrained")
        places = _positions(options) if result.labels.ndim == 1 else None
        plot.strengths(**inputs, **passed, labeler=labeler, positions=places, figure=figure)
        with replacing(options.compare) as draft:
            figure.savefig(draft, dpi=130)
    shape, count = " x ".join(map(str, result.labels.shape)), result.assignment.sizes["label"]
    report = [
        f"{shape} vertices, {count} labels: {result.status} after {result.iterations} iterations, "
        f"in {elapsed:.2f} s",
        result.message,
    ]
    if chosen := [
        f"{n} {result.settings[n]:.3g}"
        for n in SETTINGS
        if isinstance(result.settings.get(n), float)
    ]:
        report += ["settings: " + ", ".join(chosen)]
    written = " and ".join(filter(None, [options.output, options.plot, options.compare]))
    report += [_reading(options, inputs, result), f"wrote {written}"]
    return report, count, result.history.sizes.get(options.batch or "batch", 0)


def _reading(options: argparse.Namespace, inputs: dict[str, Any], result: Labeling) -> str:
    """Say how the input was read: its axes, its labels and its spacing."""
    way, grid, names = way_of(options), Grid.like(result.labels), result.assignment["label"].values
    main, batch, times = inputs[way], options.batch or "batch", time_dims(result.labels)
    axes = ", ".join(f"{dim} {size}" for dim, size in main.sizes.items())
    sigmoid = " of a sigmoid" if way == "logits" and main.sizes["label"] == 1 else ""
    parts = [f"read {way}{sigmoid} with the axes {axes}"]
    parts += [f"{counted(len(names), 'label')}: {listed(names.tolist())}"]
    if options.resample:
        parts += ["resampled to " + " x ".join(map(str, grid.shape))]
    if options.points:
        points = read_source(options.points)
        columns = listed(points[points.dims[-1]].values.tolist()) if points.ndim > 1 else "0"
        parts += [f"points with the columns {columns}"]
    elif not options.graph:
        kinds = {batch: "in separate slices"} | dict.fromkeys(
            set(times) - {batch}, "is no distance"
        )
        steps = zip(grid.dims, grid.spacing, strict=True)
        parts += ["spacing " + ", ".join(f"{d} {kinds.get(d, f'{h:.4g}')}" for d, h in steps)]
    if channels := sum(guide.sizes.get("channel", 1) for guide in inputs.get("guide", ())):
        parts += [f"guide with {counted(channels, 'channel')}"]
    return "; ".join(parts)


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


def _positions(options: argparse.Namespace) -> xr.DataArray | None:
    if not options.points:
        return None
    return read_source(options.points).transpose("vertex", ..., missing_dims="ignore")


def _draw(result: Labeling, inputs: dict[str, Any], options: argparse.Namespace) -> None:
    figure = require("matplotlib.figure", "plot").Figure((11, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    image = inputs.get("guide", [inputs.get("data")])[0]
    if (options.graph or options.points) and result.labels.ndim == 1:
        plot.labels(result, kernel=inputs["kernel"], positions=_positions(options), ax=left)
    else:
        fits = image is not None and set(result.labels.dims) <= set(image.dims)
        plot.labels(result, image if fits else None, ax=left)
    plot.history(result, ax=right)
    with replacing(options.plot) as draft:
        figure.savefig(draft, dpi=130)
