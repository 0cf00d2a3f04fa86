"""The command ``gpde-ops fit``."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from .. import io, plot
from .._helpers.extras import require
from ..io.internal import check_writable, replacing, suffix
from ..labeling import fit
from ._folders import is_folder, paired
from ._inputs import SCORES, Sources, number_or_text, read_inputs

_WAYS = "costs", "probabilities", "logits", "labels"


def run(options: argparse.Namespace) -> int:
    """Run the command."""
    suffix(Path(options.output), [".json"], "write")
    check_writable(options.output)
    if options.plot:
        suffix(Path(options.plot), (".png", ".pdf", ".svg"), "write")
        check_writable(options.plot)
        require("matplotlib", "plot")
    if sum(getattr(options, way) is not None for way in _WAYS) != 1:
        raise ValueError("give one of --costs, --probabilities, --logits and --labels.")
    sources = _sources(options)
    examples = [_example(one) for one in sources]
    arguments: dict[str, Any] = {name: [e.get(name) for e in examples] for name in examples[0]}
    arguments["unknown"] = examples[0].get("unknown")
    try:
        labeler = fit(
            **arguments,
            classes=options.classes and list(map(number_or_text, options.classes)),
            resample=options.resample,
            seed=options.seed,
            progress=True,
        )
    except ValueError as error:  # Name the example by its file.
        message = re.sub(r"truth\[(\d+)\]", lambda m: str(sources[int(m[1])].seeds), str(error))
        message = re.sub(r"^in example (\d+)", lambda m: f"for {sources[int(m[1])].seeds}", message)
        raise ValueError(message) from None
    io.save(labeler, options.output)
    if options.plot:
        figure = require("matplotlib.figure", "plot").Figure((12, 3.8), layout="constrained")
        plot.labeler(labeler, figure=figure)
        with replacing(options.plot) as draft:
            figure.savefig(draft, dpi=130)
    print(labeler)
    print("wrote", " and ".join(filter(None, [options.output, options.plot])))
    return 0


def _sources(options: argparse.Namespace) -> list[Sources]:
    """Return the files of each example. A truth is read as seeds are: a label for some vertices."""
    given = {role: getattr(options, role) for role in (*_WAYS, "guide", "graph", "points")}
    shared = {
        name: getattr(options, name)
        for name in ("unknown", "dims", "symmetrize", "neighbours", "resample")
    }
    count, sources = len(options.truth), []
    for number, truth in enumerate(options.truth):
        own: dict[str, list[str]] = {}
        for role, names in filter(lambda item: item[1], given.items()):
            if count == 1 and role in (*SCORES, "guide"):  # Several guides, or a file for a class.
                own[role] = names
            elif len(names) == count or (len(names) == 1 and role not in _WAYS):
                own[role] = [names[number % len(names)]]
            else:
                raise ValueError(
                    f"--{role} names {len(names)} files and --truth {count}; give one for each "
                    "example."
                )
        names = [truth, *(name for some in own.values() for name in some)]
        if is_folder(truth) != is_folder(names[1]):
            raise ValueError(
                f"one of {truth} and {names[1]} is a folder; name a folder for both, or files."
            )
        pairs = paired(truth, names[1:]) if is_folder(truth) else {"": {n: n for n in names}}
        for files in pairs.values():
            found: dict[str, Any] = {
                role: [files[name] for name in some]
                if role in (*SCORES, "guide")
                else files[some[0]]
                for role, some in own.items()
            }
            chunks = options.chunks and [options.chunks]
            sources.append(Sources(**found, **shared, seeds=files[truth], chunks=chunks))
    return sources


def _example(sources: Sources) -> dict[str, Any]:
    """Return the arguments of `fit` for one example."""
    try:
        inputs = read_inputs(sources)
    except ValueError as error:
        raise ValueError(f"for {sources.seeds}, {error}") from None
    return {"truth": inputs.pop("seeds"), **inputs}
