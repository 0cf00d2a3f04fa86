"""Numba's disk cache, made safe to trust.

Numba watches only a loop's own file, writes its index before its data, and checks neither when it
reads them. So a loop's files get a name that depends on all of this folder's source, and a *seal*:
their checksum, written once they are complete. Files that do not match their seal are deleted.
"""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba


def _edition() -> str:
    """Return a checksum of what the machine code is made from."""
    sources = [file for file in files(__package__).iterdir() if file.name.endswith(".py")]
    parts = sorted(file.read_bytes() for file in sources)
    parts.append(f"{numba.__version__} {llvmlite.__version__}".encode())
    return f"{zlib.crc32(b''.join(parts)):08x}"


_EDITION = _edition()  # Taken now, since an upgrade may replace the files while the process runs.


class CachedLoop:
    """A compiled function that uses the disk cache as far as that works."""

    def __init__(
        self,
        function: Callable[..., Any],
        jit: Callable[..., Any],
        tidy: Callable[[Path], None] | None = None,
    ) -> None:
        self._uncached = self._compiled = jit(function)
        self._seal: Path | None = None
        self._sealed = 0  # The number of signatures when the seal was last brought up to date.
        stem = f"{function.__name__}_{sys.implementation.cache_tag}_"
        self._pattern = f"{Path(function.__code__.co_filename).stem}.{stem}*"
        # Numba names the files after the function.
        renamed = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
        renamed.__qualname__ = stem + _EDITION
        with suppress(RuntimeError, OSError):  # No folder is writable, or old files cannot go.
            cached = jit(renamed, cache=True)
            seal = Path(cached.stats.cache_path, self._pattern.replace("*", f"{_EDITION}.seal"))
            if not self._matches(seal):
                for file in self._files(seal.parent, ""):
                    file.unlink(missing_ok=True)
                if tidy:
                    tidy(seal.parent)
            self._compiled, self._seal = cached, seal

    def __call__(self, *args: Any) -> Any:
        compiled = self._compiled
        known = len(compiled.overloads)
        try:
            result = compiled(*args)
        except OSError:  # It comes from the cache, before the loop has begun.
            if compiled is self._uncached:
                raise
            self._seal = None
            if len(compiled.overloads) == known:  # After a failed write, Numba has the code.
                self._compiled = self._uncached
            return self(*args)
        if (seal := self._seal) and self._sealed != (count := len(compiled.overloads)):
            self._sealed = count
            if compiled.stats.cache_misses:
                with suppress(OSError):  # Then the next run compiles again.
                    seal.write_bytes(self._checksum(seal.parent))
        return result

    def _matches(self, seal: Path) -> bool:
        try:
            return seal.read_bytes() == self._checksum(seal.parent)
        except OSError:
            return False

    def _checksum(self, folder: Path) -> bytes:
        contents = map(Path.read_bytes, self._files(folder, ".nb[ic]"))
        return zlib.crc32(b"".join(contents)).to_bytes(4)

    def _files(self, folder: Path, ending: str) -> list[Path]:
        """Return this loop's files, of any edition."""
        return sorted(folder.glob(self._pattern + ending))
