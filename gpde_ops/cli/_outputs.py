"""The files of a run: no output may harm an input, and a refusal leaves all as it was."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

_INPUTS = (
    *("data", "costs", "probabilities", "logits", "labels", "seeds", "truth"),
    *("guide", "graph", "points", "prototypes", "labeler"),
)
_OUTPUTS = "output", "folder", "plot", "compare", "checkpoint"
Identity = tuple[int, int]  # A device and a file on it, which no spelling or link changes.


def split_source(source: str) -> tuple[str, str | None]:
    """Return the file and the variable of FILE or FILE:VARIABLE."""
    path, _, variable = source.rpartition(":")
    has_variable = path and not _exists(source) and _exists(path)
    return (path, variable) if has_variable else (source, None)


def checkpoint_of(options: argparse.Namespace) -> Path:
    """Return the folder in which a chunked run is kept."""
    return Path(options.checkpoint or f"{Path(options.output)}.checkpoint").expanduser()


def outputs_of(options: argparse.Namespace) -> dict[str, Path]:
    """Return what a command may write, by its flag."""
    given = {f"--{flag}": getattr(options, flag, None) for flag in _OUTPUTS}
    if options.command == "label" and options.chunks is not None:
        given["--checkpoint"] = checkpoint_of(options)
    return {flag: Path(name).expanduser() for flag, name in given.items() if name}


class Inputs:
    """All that a run reads: its files, the entries of its folders, and the folders around them."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._own: dict[Identity, Path] = {}
        self._around: dict[Identity, Path] = {}
        for flag in _INPUTS:
            given = getattr(options, flag, None) or []
            for source in [given] if isinstance(given, str) else given:
                if not (flag == "prototypes" and source.isdigit()):
                    self._add(Path(split_source(source)[0]).expanduser())

    def _add(self, path: Path) -> None:
        entries = []
        with suppress(OSError):  # They may be links that lead out of the folder.
            entries = list(path.iterdir())
        for entry in filter(_exists, [path, *entries]):
            self._own |= dict.fromkeys(_identities([entry]), entry)
            if entry is path or entry.is_symlink():
                self._around |= dict.fromkeys(_identities(_folders_around(entry)), entry)

    def check(self, outputs: dict[str, Path]) -> None:
        """Refuse an output that is, holds or lies inside an input, or is another output."""
        for flag, path in outputs.items():
            for relation, places, inputs in (
                ("is", [path], self._own),
                ("holds", [path], self._around),
                ("lies inside", _real(path).parents, self._own),
            ):
                if found := [inputs[key] for key in _identities(places) if key in inputs]:
                    raise ValueError(
                        f"{flag} {path} {relation} the input {found[0]}, which writing could "
                        "destroy; name another place."
                    )
        for (flag, path), (other_flag, other) in combinations(outputs.items(), 2):
            if _real(path) == _real(other):
                raise ValueError(f"{flag} and {other_flag} name one file; give each its own.")
            if other_flag == "--checkpoint" and _real(path).is_relative_to(_real(other)):
                raise ValueError(
                    f"--checkpoint is deleted at the end, so it cannot hold {flag}; name another."
                )


class Snapshot:
    """How the outputs were before a command ran."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._states = {path: _state(path) for path in paths}
        places = {place for path in self._states for place in (_real(path), *_real(path).parents)}
        self._missing = sorted((place for place in places if not _exists(place)), reverse=True)

    def touched(self) -> list[Path]:
        """Remove the folders that were made and left empty, and return the outputs that changed."""
        for folder in self._missing:
            with suppress(OSError):
                folder.rmdir()
        return [path for path, state in self._states.items() if _state(path) != state]


def _exists(path: str | Path) -> bool:
    return os.path.exists(os.path.expanduser(path))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _folders_around(path: Path) -> list[Path]:
    """Return the folders that hold a path, and if it is a link also those that hold its target."""
    folder = _real(path.absolute().parent)
    return [*_real(path).parents, *([folder, *folder.parents] if path.is_symlink() else [])]


def _identities(paths: Iterable[Path]) -> list[Identity]:
    found = (os.stat(_real(path)) for path in paths if _exists(_real(path)))
    return [(status.st_dev, status.st_ino) for status in found]


def _state(path: Path, depth: int = 2) -> Any:
    """Return what changes when a file is written, or a file of a folder or of its subfolders."""
    with suppress(OSError):
        if not path.is_dir():
            status = path.stat()
            return status.st_ino, status.st_size, status.st_mtime_ns
        entries = path.iterdir() if depth else ()
        return path.stat().st_ino, {entry.name: _state(entry, depth - 1) for entry in entries}
    return None
