"""What all readers and writers share: clear errors, size checks and atomic replacement."""

from __future__ import annotations

import math
import os
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from .._helpers.memory import check_memory

PathLike = str | os.PathLike[str]


def suffix(path: Path, known: Collection[str], verb: str) -> str:
    """Return the format's suffix in lower case, or refuse it."""
    for ending in known:
        if path.name.lower().endswith(ending):
            return ending
    raise ValueError(f"cannot {verb} {path}: its name must end in one of {' '.join(known)}.")


def is_zarr(path: Path) -> bool:
    """Return whether a path is a Zarr group or array."""
    return any(os.path.exists(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Turn whatever a format's library raises into a ValueError that names the file."""
    path = Path(path).expanduser()
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        problem = "is empty" if path.exists() else "does not exist"
        raise ValueError(f"cannot read {path}: it {problem}; check the path.")
    try:
        yield path.resolve()  # A worker may have another working folder.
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


def check_writable(path: PathLike) -> Path:
    """Refuse a place that cannot be written, and return it with links resolved."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        if target.suffix.lower() != ".zarr" or not (is_zarr(target) or not any(target.iterdir())):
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
        try:
            yield draft
            _sync(draft)
        except OSError as error:
            raise OSError(
                f"cannot write {path}: {error.strerror or error}; check that the disk has room. "
                "Any file of that name is unchanged."
            ) from error
        if draft.is_dir() and target.exists():  # A rename cannot replace a folder.
            target.rename(old)
        try:
            draft.replace(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)
    with suppress(OSError):  # Not every system can sync a folder.
        _sync_file(target.parent)


def _sync(path: Path) -> None:
    """Wait until a file or a store is on the disk. Some file systems report a full one only now."""
    for file in filter(Path.is_file, [path, *path.rglob("*")] if path.is_dir() else [path]):
        _sync_file(file)


def _sync_file(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def seen_by_workers(field: xr.DataArray, path: Path) -> xr.DataArray:
    """Make each task of a chunked field fail where it cannot see a path, and not read zeros."""
    if not field.chunks:
        return field
    return field.copy(
        data=field.data.map_blocks(
            partial(_if_seen, path), meta=np.empty((0,) * field.ndim, field.dtype)
        )
    )


def _if_seen(path: Path, block: Any) -> Any:
    if not path.exists():
        raise ValueError(
            f"a worker cannot see {path}; put it on a file system that all share, under one path."
        )
    return block
