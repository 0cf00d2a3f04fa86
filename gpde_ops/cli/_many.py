"""The command ``gpde-ops label`` on folders."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._helpers.display import counted
from ..io.internal import TABLES, check_output
from ._folders import is_folder, paired, stem_and_suffix
from ._inputs import SCORES, WAYS, way_of
from ._outputs import Inputs, outputs_of, split_source

_ROLES = *WAYS, "seeds", "guide", "graph", "points"
# For the suffix of an input, that of an output which keeps what it says of its grid.
_FORMATS = {
    **dict.fromkeys((".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp"), "png"),
    **dict.fromkeys((".tif", ".tiff", ".ome.tif", ".ome.tiff"), "tif"),
    **dict.fromkeys((*TABLES, ".mtx"), "csv"),
    **{ending: ending[1:] for ending in (".nii", ".nii.gz", ".nc", ".zarr", ".ome.zarr")},
}


def sources_of(options: argparse.Namespace) -> list[str]:
    """Return all that is to be read for each labeling, the evidence first."""
    given = [value for role in _ROLES if (value := getattr(options, role))]
    return [source for value in given for source in ([value] if isinstance(value, str) else value)]


def label_folders(
    options: argparse.Namespace, label_one: Callable[[Any], tuple[list[str], int]]
) -> int:
    """Label each file, and return the exit code. `label_one` gives a report and a label count."""
    jobs, failures, skipped, last = _jobs(options), {}, 0, ""
    counts: dict[str, int] = {}
    for number, (stem, job) in enumerate(jobs.items(), 1):
        start = f"[{number}/{len(jobs)}] {stem}:"
        if options.skip_existing and Path(job.output).exists():
            print(start, "skipped, since", job.output, "exists", flush=True)
            skipped += 1
            continue
        with warnings.catch_warnings(record=True) as seen:
            try:
                (outcome, *_, reading, _), counts[stem] = label_one(job)
            except Exception as error:  # Whatever one file does, the others are worth their run.
                failures[stem] = " ".join((str(error) or type(error).__name__).split())
                outcome, reading = "failed", last
        if reading != last:
            print(last := reading)
        print(start, outcome, flush=True)
        for warning in seen:
            warnings.warn(f"{stem}: {warning.message}", warning.category, stacklevel=1)
    if len(set(counts.values())) > 1 and way_of(options) in SCORES:
        few, many = (choose(counts, key=counts.__getitem__) for choose in (min, max))
        warnings.warn(
            f"{few} was read with {counts[few]} labels and {many} with {counts[many]}; if they "
            "come from one model, name the axes, as in --dims label,y,x.",
            stacklevel=1,
        )
    done = counted(len(jobs) - len(failures) - skipped, "file")
    print(f"wrote {done} to {options.output}, skipped {skipped}, and {len(failures)} failed")
    for stem, reason in failures.items():
        print(f"gpde-ops: error: {stem}: {reason}", file=sys.stderr)
    return int(bool(failures))


def _jobs(options: argparse.Namespace) -> dict[str, argparse.Namespace]:
    """Return the options for each stem, once all that can be checked beforehand is."""
    sources, folder = sources_of(options), Path(options.output).expanduser()
    if options.plot or options.compare:
        raise ValueError(
            "--plot and --compare draw one result; use them on one file of the folder."
        )
    if not is_folder(sources[0]):
        raise ValueError(
            f"{next(filter(is_folder, sources))} is a folder, but {sources[0]} is not; name a "
            "folder for both, or a file for both."
        )
    if folder.is_file() or (not folder.exists() and stem_and_suffix(folder.name)[1]):
        raise ValueError(
            f"--output must be a folder, since {sources[0]} is one, got {folder}; choose the kind "
            "of file with --format."
        )
    pairs, jobs = paired(sources[0], sources[1:]), {}
    inputs = Inputs(options)
    for stem, files in pairs.items():
        endings = [stem_and_suffix(split_source(file)[0])[1] for file in files.values()]
        kind = options.format or next((_FORMATS[e] for e in endings if e in _FORMATS), "npy")
        own: dict[str, Any] = {
            role: files[value] if isinstance(value, str) else [files[one] for one in value]
            for role in _ROLES
            if (value := getattr(options, role))
        }
        own["output"] = str(folder / f"{stem}.{kind.lstrip('.')}")
        own["checkpoint"] = options.checkpoint and str(Path(options.checkpoint, stem))
        jobs[stem] = argparse.Namespace(**vars(options) | own)
        inputs.check(outputs_of(jobs[stem]))  # A file in the folder may be a link.
    folder.mkdir(parents=True, exist_ok=True)
    check_output(next(iter(jobs.values())).output)
    return jobs
