"""Folders in place of files: their files are paired by their stems."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

from .._helpers.display import listed
from ..io.internal import READABLE, TABLES, is_zarr
from ._outputs import split_source

_SUFFIXES = sorted({*READABLE, ".ome.zarr", ".ome.tif", ".ome.tiff", ".mtx"}, key=len, reverse=True)


def is_folder(source: str) -> bool:
    """Return whether a source is a folder of files, and no Zarr store."""
    path = Path(split_source(source)[0]).expanduser()
    return path.is_dir() and not is_zarr(path) and path.suffix.lower() != ".zarr"


def stem_and_suffix(name: str) -> tuple[str, str]:
    """Split a file's name. The suffix is empty if no reader knows it."""
    ending = next((ending for ending in _SUFFIXES if name.lower().endswith(ending)), "")
    return name[: len(name) - len(ending)], ending


def _files(source: str) -> dict[str, str]:
    """Return the files of a folder by their stems, each with the variable that the source names."""
    folder, variable = split_source(source)
    paths = [
        path
        for path in sorted(Path(folder).expanduser().iterdir())
        if not path.name.startswith(".")
    ]
    paths = [path for path in paths if stem_and_suffix(path.name)[1]]
    # Beside images, a table is a note on them.
    paths = [path for path in paths if not path.name.lower().endswith(TABLES)] or paths
    if not paths:
        raise ValueError(
            f"the folder {folder} has no file that can be read; name the one that holds the files "
            "themselves, since folders within it are not searched."
        )
    files: dict[str, Path] = {}
    for path in paths:
        if (other := files.setdefault(stem_and_suffix(path.name)[0], path)) != path:
            raise ValueError(f"{other} and {path.name} have the same stem; move one of them away.")
    return {stem: f"{path}:{variable}" if variable else str(path) for stem, path in files.items()}


def paired(leader: str, others: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each stem in the leading folder, return the file that stands for each source.

    A source that is no folder serves every stem.
    """
    folders = {source: _files(source) for source in (leader, *others) if is_folder(source)}
    stems = folders[leader]
    for source, files in folders.items():
        if missing := [stem for stem in stems if stem not in files]:
            raise ValueError(
                f"{source} has no partner for {len(missing)} of the {len(stems)} files in "
                f"{leader}: {listed(missing)}; add files of those names, with any suffix."
            )
        if unused := [stem for stem in files if stem not in stems]:
            warnings.warn(
                f"{leader} has no partner for {len(unused)} of the files in {source}, which are "
                f"left out: {listed(unused)}.",
                stacklevel=1,
            )
    return {
        stem: {s: folders[s][stem] if s in folders else s for s in (leader, *others)}
        for stem in stems
    }
