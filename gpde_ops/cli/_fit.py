"""Learn settings from examples with their truth, for gpde-ops label --labeler.

examples:
  gpde-ops fit --probabilities a.tif b.tif --guide a.jpg b.jpg --truth a.png b.png -o street.json
  gpde-ops fit --costs scores.csv --graph edges.csv --truth known.csv -o citations.json
  gpde-ops label --probabilities c.tif --guide c.jpg --labeler street.json -o c.png

Give one file for each example to each flag, in the same order. One guide or graph may serve all.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from .. import io, plot
from .._extras import require
from ..io.internal import check_writable, replacing, suffix
from ..labeling import fit
from ._inputs import Sources, read_inputs, unknown_value

_WAYS = "costs", "probabilities", "labels"


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add, files = parser.add_argument, dict[str, Any](nargs="+", metavar="FILE")
    add("--costs", **files, help="a cost for each vertex and label; lower is better")
    add("--probabilities", **files, help="a probability for each vertex and label")
    add("--labels", **files, help="noisy label maps")
    add("--truth", **files, required=True, help="the true labels, of all vertices or of some")
    add("--unknown", metavar="VALUE", help="what marks vertices with no truth (default: -1)")
    add(
        "--dims",
        type=lambda text: text.split(","),
        metavar="A,B,C",
        help="names for the axes, as in label,y,x",
    )
    add("--guide", **files, help="images whose edges the labels should follow")
    add("--graph", **files, help="edge lists (CSV) or matrices (.mtx, .npz)")
    add("--symmetrize", choices=("mean", "max", "min"), help="how to read a directed graph")
    add("--points", **files, help="a row of features for each vertex, joined to its nearest")
    add("--neighbours", type=int, default=10, metavar="K", help="how many nearest (default: 10)")
    add(
        "--chunks",
        type=int,
        metavar="SIZE",
        help="leave large files on disk, in chunks of this side",
    )
    add("--seed", type=int, default=0, metavar="N", help="seed of the crops and the split")
    add("-o", "--output", required=True, metavar="FILE", help="the labeler (.json)")
    add("--plot", metavar="FILE", help="also draw what was learned (.png .pdf .svg)")


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    suffix(Path(options.output), [".json"], "write")
    check_writable(options.output)
    if options.plot:
        suffix(Path(options.plot), (".png", ".pdf", ".svg"), "write")
        check_writable(options.plot)
        require("matplotlib", "plot")
    if sum(getattr(options, way) is not None for way in _WAYS) != 1:
        raise ValueError("give one of --costs, --probabilities and --labels.")
    examples = [_example(options, number) for number in range(len(options.truth))]
    arguments = {name: [example[name] for example in examples] for name in examples[0]}
    labeler = fit(**arguments, seed=options.seed, progress=True)
    io.save(labeler, options.output)
    if options.plot:
        figure = require("matplotlib.figure", "plot").Figure((12, 3.8), layout="constrained")
        plot.labeler(labeler, figure=figure)
        with replacing(options.plot) as draft:
            figure.savefig(draft, dpi=130)
    print(labeler)
    print("wrote", " and ".join(filter(None, [options.output, options.plot])))
    return 0


def _example(options: argparse.Namespace, number: int) -> dict[str, Any]:
    """Return the arguments of `fit` for one example."""
    files: dict[str, Any] = {}
    for role in *_WAYS, "guide", "graph", "points":
        if (given := getattr(options, role)) is None:
            continue
        if len(given) != len(options.truth) and (len(given) != 1 or role in _WAYS):
            raise ValueError(
                f"--{role} names {len(given)} files and --truth {len(options.truth)}; give one "
                "for each example."
            )
        files[role] = given[number % len(given)]
    shared = {
        name: getattr(options, name) for name in ("unknown", "dims", "symmetrize", "neighbours")
    }
    # A truth is read as seeds are: a label for some vertices.
    sources = Sources(
        **files, **shared, seeds=options.truth[number], chunks=options.chunks and [options.chunks]
    )
    inputs = read_inputs(sources)[0]
    truth, unknown = inputs.pop("seeds"), inputs.pop("unknown", options.unknown)
    return inputs | {
        "truth": truth if unknown is None else truth.where(truth != unknown_value(str(unknown)))
    }
