"""Refusal of work that cannot fit in memory, before anything is allocated."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ALWAYS_FITS = 2**24


def available_memory() -> float:
    """Return the bytes that the machine, the container and the process's own cap leave."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in "memory.max", "memory/memory.limit_in_bytes":
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    with suppress(ImportError, OSError):
        import resource

        # The fields of statm that count against each cap: all mapped pages, and data pages.
        for kind, field in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                pages = int(Path("/proc/self/statm").read_text().split()[field])
                limits.append(max(cap - pages * resource.getpagesize(), 0))
    return min(limits)


def check_memory(need: float, what: str, remedy: str) -> None:
    """Refuse a need, in bytes, that is above what is available."""
    if need > _ALWAYS_FITS and need > (available := available_memory()):
        size = f"{need / 1e9:,.1f}" if need < 1e18 else f"{need / 1e9:.1e}"
        raise ValueError(
            f"{what} needs about {size} GB of memory, and {available / 1e9:,.1f} GB "
            f"are available; {remedy}."
        )


def check_copies(copies: float, size: int, what: str) -> None:
    """Refuse work that holds so many float64 copies of a field with `size` entries at its peak."""
    check_memory(8 * copies * size, f"{what} on {size:,} values", "use a smaller field")


@contextmanager
def within_memory(what: str, remedy: str = "use a smaller field") -> Iterator[None]:
    """Explain a lack of memory that no estimate foresaw."""
    try:
        yield
    except MemoryError as error:
        raise ValueError(f"{what} needs more memory than is available; {remedy}.") from error
