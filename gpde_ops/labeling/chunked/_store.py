"""The folder that holds a run between rounds: one file for each array of each chunk."""

from __future__ import annotations

import json
import os
import re
import shutil
import tempfile
import uuid
import weakref
import zlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from multiprocessing.reduction import ForkingPickler
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..._helpers.checks import Array
from .._checkpoint import (
    FORMAT_VERSION,
    KEEPS_SPACING,
    MANIFEST,
    damaged,
    keeps_spacing,
    read_manifest,
    sealed,
)

Index = tuple[int, ...]
# Bytes of JSON before an array. NumPy parses a .npy header with ast, which in Python 3.11 can fail
# when two threads use it at once.
_HEADER = 256
_PIECE = 2**22  # Bytes.


def unique(name: str) -> str:
    """Return a name for Dask tasks that read or write files, which no cached result can have."""
    return f"{name}-{uuid.uuid4().hex}"


def _pieces(array: Array) -> Iterator[memoryview]:
    """Yield the bytes of an array in order. A large view is copied piece by piece, in the cache."""
    if array.flags.c_contiguous or array.nbytes <= _PIECE or array.ndim == 1:
        yield np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
    elif rows := _PIECE // array[0].nbytes:
        for first in range(0, len(array), rows):
            yield from _pieces(array[first : first + rows])
    else:
        for row in array:
            yield from _pieces(row)


def _checksums(file: Path, array: Array, shape: Iterable[int]) -> tuple[int, int]:
    """Return the checksum of a file's name, data and header, and that of format 2, without it."""
    checksum = zlib.crc32(file.name.encode())
    for piece in _pieces(array):
        checksum = zlib.crc32(piece, checksum)
    return zlib.crc32(json.dumps([array.dtype.str, list(shape)]).encode(), checksum), checksum


def _temporary(within: Any) -> Path:
    return Path(tempfile.mkdtemp(prefix="gpde-ops-", dir=within)).resolve()


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # A forked child inherits the finalizer, but not the folder.
        shutil.rmtree(folder, ignore_errors=True)


class Store:
    """A checkpoint, or without a path a temporary folder that goes when nothing refers to it."""

    def __init__(self, path: Any = None) -> None:
        self.lasts = path is not None  # Only then can a crash damage what a later run reads.
        if path is None:
            self.path = _temporary(dask.config.get("temporary_directory", None))
            weakref.finalize(self, _remove, self.path, os.getpid())
            return
        self.path = Path(path).expanduser().resolve()
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ValueError(
                f"checkpoint {path} cannot be made: {error.strerror}; name a writable folder."
            ) from error

    def open(self, run: dict[str, Any], earlier: str) -> dict[str, Any] | None:
        """Claim the folder for a run, and return its last commit.

        `earlier` is the pattern of the run's ``"fingerprint"`` in formats 1 and 2.
        """
        self.run, saved = run, read_manifest(self.path)
        if saved is None:
            if any(not path.name.endswith(".part") for path in self.path.iterdir()):
                raise ValueError(f"checkpoint {self.path} holds other files; name an empty folder.")
            self.commit(None)
            return None
        pattern = earlier if saved["format"] < 3 else re.escape(run["fingerprint"])
        if saved["state"] is not None and not re.fullmatch(pattern, saved["fingerprint"]):
            raise ValueError(
                f"checkpoint {self.path} is of a run with other input, chunks or settings; delete "
                "it, or name another."
            )
        if keeps_spacing(self.path):
            self.run = run | {KEEPS_SPACING: True}
        return saved["state"]

    def commit(self, state: dict[str, Any] | None) -> None:
        """Record, in one rename, that every file that `state` speaks of is whole."""
        text = sealed({"format": FORMAT_VERSION, **self.run, "state": state})
        self._write(self.path / MANIFEST, [text.encode()])

    def file(self, name: str, index: Index) -> Path:
        """Return where an array of a chunk is."""
        return self.path / f"{name}.{'.'.join(map(str, index))}.raw"

    def put(
        self,
        name: str,
        index: Index,
        array: Array,
        shape: Index | None = None,
        as_draft: bool = False,
    ) -> None:
        """Write an array, to be read in its own shape or another. A rerun task writes the same."""
        self._check_seen()
        array, target = np.asarray(array), self.file(name, index)
        shape = shape or array.shape
        checksum = _checksums(target, array, shape)[0] if self.lasts else None
        about = json.dumps([array.dtype.str, shape, checksum])
        target = target.with_suffix(".part") if as_draft else target
        self._write(target, chain([about.encode().ljust(_HEADER)], _pieces(array)))

    def publish(self, name: str, index: Index) -> None:
        """Put the draft of an array in its place."""
        self.file(name, index).with_suffix(".part").replace(self.file(name, index))

    def get(self, name: str, index: Index, checked: bool = False) -> Array:
        """Map an array, whose changes stay in memory. If `checked`, compare its checksum too."""
        self._check_seen()
        file = self.file(name, index)
        try:
            raw = np.asarray(np.memmap(file, mode="c"))
            dtype, shape, *checksum = json.loads(raw[:_HEADER].tobytes())  # Format 1 has none.
            array = raw[_HEADER:].view(dtype).reshape(shape)
        except (FileNotFoundError, ValueError, TypeError):
            raise damaged(self.path, file.name) from None
        if checked and self.lasts:
            valid = [[], *([number] for number in _checksums(file, array, shape))]
            if checksum not in valid or not array.dtype.isnative:
                raise damaged(self.path, file.name)
        return array

    def _check_seen(self) -> None:
        if not self.path.is_dir():
            raise ValueError(
                f"the files of a chunked run, in {self.path}, are gone or out of this process's "
                "sight; pass as checkpoint a folder that lasts, and that all workers share."
            )

    def lazy(self, name: str, chunks: Any, stored_steps: Array | None = None) -> Any:
        """Return the files of a name as a Dask array of `OnDisk` blocks, each of its own age."""
        meta = np.empty((0,) * len(chunks))
        return da.map_blocks(
            partial(self._block, name, stored_steps), name=unique(name), chunks=chunks, meta=meta
        )

    def _block(self, name: str, stored_steps: Array | None, block_id: Index) -> OnDisk:
        index = block_id[:-1]
        return OnDisk(
            self, name if stored_steps is None else f"{name}-{stored_steps[index]}", index
        )

    def _write(self, target: Path, parts: Iterable[Any]) -> None:
        draft = self.path / f"{uuid.uuid4().hex}.part"
        try:
            with draft.open("wb") as file:
                file.writelines(parts)
        except OSError as error:
            draft.unlink(missing_ok=True)
            raise OSError(
                f"cannot write to {self.path}: {error.strerror}; make room there, or name another "
                "checkpoint."
            ) from error
        draft.replace(target)


def _hand_over(store: Store) -> tuple[Any, ...]:
    """Pickle a store for `multiprocessing`, whose sender may delete a temporary one at once.

    The receiver gets a folder of its own, with links to the same files. Dask pickles otherwise,
    so that its workers share the one folder.
    """
    if store.lasts:
        return Store, (store.path,)
    folder = _temporary(store.path.parent)
    for file in store.path.iterdir():
        try:
            os.link(file, folder / file.name)
        except OSError:  # A file system with no links.
            shutil.copy(file, folder)
    return _take_over, (folder,)


def _take_over(folder: Path) -> Store:
    store = Store(folder)
    store.lasts = False
    weakref.finalize(store, _remove, folder, os.getpid())
    return store


ForkingPickler.register(Store, _hand_over)


class OnDisk:
    """A block that is read only where it is used.

    Dask's overlap holds each block until its neighbours are done: whole rows of them, in memory.
    """

    def __init__(self, store: Store, name: str, index: Index) -> None:
        self.where, array = (store, name, index), store.get(name, index)
        self.shape, self.dtype, self.ndim = array.shape, array.dtype, array.ndim

    def __getitem__(self, region: Any) -> Array:
        return np.asarray(self)[region].copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return Store.get(*self.where)
