"""How loops are compiled, cached and spread over threads.

Loops release the GIL and run on a plain thread pool. Numba's own ``parallel=True`` aborts, on
some of its threading layers, when it is entered from two threads or after a fork.
"""

from __future__ import annotations

import os
import pickle
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher

T = TypeVar("T")

# Without the runtime (_nrt) a loop cannot allocate, and pays for no reference counts.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
# Below this many element operations, waking a thread costs more than it saves.
_WORTH_A_THREAD = 200_000
_WORTH_A_PART, _PARTS_PER_THREAD = 1_000_000, 4  # The same for handing out one more part.
_serial = ContextVar("serial", default=False)


class _Cache(FunctionCache):
    """Numba's disk cache, less the 0.4 s that it spends on readying the compiler before a load.

    Code that does without Numba's runtime needs none of that.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except AttributeError:  # Another Numba.
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):  # A damaged cache.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        # A full disk costs the next run its time, and this one nothing.
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches only the loop's own file, but loops inline helpers from the others.
        sources = sorted(Path(__file__).parent.glob("*.py"))
        return super()._index_key(sig, codegen), zlib.crc32(b"".join(map(Path.read_bytes, sources)))


class _Loop(CPUDispatcher):
    """What `numba.njit` returns, with the cache above."""

    def enable_caching(self) -> None:
        self._cache = _Cache(self.py_func)


def loop(function: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls, and cache it on disk."""
    compiled = _Loop(function, locals={}, targetoptions=dict(_OPTIONS))
    with suppress(RuntimeError):  # Neither the package nor the user's cache folder is writable.
        compiled.enable_caching()
    return compiled


class _Helper(CPUDispatcher):
    """A function that is compiled once for all signed integers, not for each type and literal."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        widened = [numba.int64 if getattr(a, "signed", False) is True else a for a in args]
        return super().get_call_template(tuple(widened), kws)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper that loops call. Python must not call it."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return _Helper(function, locals={}, targetoptions=options)


def thread_count() -> int:
    """Return the number of threads to use, which ``NUMBA_NUM_THREADS`` sets."""
    return 1 if _serial.get() else int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


@contextmanager
def serial() -> Iterator[None]:
    """Keep loops on the calling thread, for callers that already run in parallel."""
    token = _serial.set(True)
    try:
        yield
    finally:
        _serial.reset(token)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Return the pool of a process: a forked child inherits no threads."""
    return ThreadPoolExecutor(thread_name_prefix=f"gpde-ops-{process}")


def in_threads(task: Callable[[int, int], T], items: int, work: float) -> list[T]:
    """Call ``task(start, stop)`` on parts that make up ``range(items)``.

    Each thread takes the next part when it is free, since cores and parts are seldom equally fast.
    """
    threads = min(thread_count(), items, int(work // _WORTH_A_THREAD) + 1)
    if threads <= 1:
        return [task(0, items)]
    count = min(max(int(work // _WORTH_A_PART), threads), _PARTS_PER_THREAD * threads, items)
    ends = [items * part // count for part in range(count + 1)]
    # A cancelled call stays in the pool's queue for a while. It holds no arrays by then, since an
    # iterator lets go of its list at the end.
    waiting = iter([(task, *part) for part in pairwise(ends)])
    results: dict[int, T] = {}
    futures = [_pool(os.getpid()).submit(_take_parts, waiting, results) for _ in range(threads - 1)]
    _take_parts(waiting, results)
    for future in futures:
        if not future.cancel():  # A thread that has yet to start would find nothing to do.
            future.result()
    return [results.pop(start) for start in ends[:-1]]


def _take_parts(waiting: Iterator[tuple[Any, int, int]], results: dict[int, Any]) -> None:
    for task, start, stop in waiting:
        results[start] = task(start, stop)
