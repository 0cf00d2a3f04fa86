"""The command ``gpde-ops fit``."""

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
