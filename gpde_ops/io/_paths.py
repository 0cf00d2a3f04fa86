"""What all readers and writers share: clear errors, size checks and atomic replacement."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._extras import require
from .._memory import check_memory

PathLike = str | os.PathLike[str]
# A scalar coordinate, so that what an output must keep of a file travels with the field.
HEADER = "file_header"


def suffix(path: Path, known: Collection[str], verb: str) -> str:
    """Return the format's suffix in lower case, or refuse it."""
    for ending in known:
        if path.name.lower().endswith(ending):
            return ending
    raise ValueError(f"cannot {verb} {path}: its name must end in one of {' '.join(known)}.")


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Turn whatever a format's library raises into a ValueError that names the file."""
    path = Path(path).expanduser()
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        problem = "is empty" if path.exists() else "does not exist"
        raise ValueError(f"cannot read {path}: it {problem}; check the path.")
    try:
        yield path
    except ImportError:
        raise
    except Exception as error:
        if isinstance(error, Refusal):
            raise ValueError(f"cannot read {path}: {error}") from None
        raise ValueError(
            f"cannot read {path}: {str(error).rstrip('.') or type(error).__name__}; check that "
            "the file is whole and in the format that its name says."
        ) from error


class Refusal(ValueError):
    """A reader's own complaint, which already names the remedy."""


def check_header(shape: Sequence[int], dtype: Any) -> None:
    """Refuse an array that is not numbers or cannot fit, before it is read."""
    if np.dtype(dtype).kind not in "biuf":
        raise Refusal(f"it holds {np.dtype(dtype)} values; store plain real numbers.")
    try:
        check_memory(
            math.prod(map(int, shape)) * np.dtype(dtype).itemsize,
            f"its array of shape {tuple(map(int, shape))}",
            "read Zarr, netCDF, GeoTIFF or .npy in chunks, with chunks= or --chunks",
        )
    except ValueError as error:
        raise Refusal(error) from None


def choose(names: Collection[str], variable: str | None) -> str:
    """Return the variable that is named, or the only one."""
    if variable is None and len(names) == 1:
        return next(iter(names))
    if variable is None or variable not in names:
        raise Refusal(
            f"it holds the variables {', '.join(sorted(names)) or '(none)'}; name one, with "
            "variable= or as FILE:NAME."
        )
    return variable


def chunked(field: xr.DataArray, chunks: Any) -> xr.DataArray:
    """Chunk a field that has not been read yet. One size leaves labels and channels whole."""
    require("dask", "dask")
    if not isinstance(chunks, dict):
        chunks = {dim: -1 if dim in ("label", "channel") else chunks for dim in field.dims}
    return field.chunk({dim: size for dim, size in chunks.items() if dim in field.dims})


def header_of(field: xr.DataArray) -> dict[str, Any]:
    """Return what a field remembers of its file."""
    return dict(field[HEADER].attrs) if HEADER in field.coords else {}


def with_header(field: xr.DataArray, **entries: Any) -> xr.DataArray:
    """Let a field remember more of its file."""
    return field.assign_coords({HEADER: xr.Variable((), 0, header_of(field) | entries)})


def check_writable(path: PathLike) -> Path:
    """Refuse a place that cannot be written, and return it with links resolved."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        store = any((target / name).exists() for name in ("zarr.json", ".zgroup", ".zarray"))
        if target.suffix.lower() != ".zarr" or not (store or not any(target.iterdir())):
            raise ValueError(f"cannot write {path}: it is a folder of other files; name another.")
    elif target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise ValueError(f"cannot write {path}: it is read-only or no plain file; name another.")
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise ValueError(
            f"cannot write {path}: {error.strerror}; name a folder that exists and is writable."
        ) from error
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to. It takes the place of `path` only if the block succeeds."""
    target = check_writable(path)
    with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=target.parent) as folder:
        draft, old = Path(folder, Path(path).name.lower()), Path(folder, "old")
        yield draft
        if draft.is_dir() and target.exists():  # A rename cannot replace a folder.
            target.rename(old)
        try:
            draft.replace(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
