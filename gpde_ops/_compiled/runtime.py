"""How loops are compiled and spread over threads.

Loops release the GIL and run on a plain thread pool. Numba's own ``parallel=True`` aborts, on
some of its threading layers, when it is entered from two threads or after a fork.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial, wraps
from itertools import pairwise
from typing import Any, TypeVar

import numba

from .cache import CachedLoop

T = TypeVar("T")

# Without the runtime (_nrt) a loop cannot allocate, and pays for no reference counts.
_jit: Any = partial(numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)
_loops: dict[Callable[..., Any], CachedLoop] = {}
# Below this many element operations, waking a thread costs more than it saves.
_WORTH_A_THREAD = 200_000
_WORTH_A_PART, _PARTS_PER_THREAD = 1_000_000, 4  # The same for handing out one more part.
_serial = ContextVar("serial", default=False)


def loop(function: Callable[..., Any], tidy: Callable[[Any], None] | None = None) -> Any:
    """Compile a loop when Python first calls it, and cache it in a folder that it may `tidy`."""

    @wraps(function)
    def call(*args: Any) -> Any:
        if function not in _loops:
            if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
                raise ValueError("gpde-ops' loops run only when compiled; unset NUMBA_DISABLE_JIT.")
            # Threads that arrive together must share one, or each would compile.
            _loops.setdefault(function, CachedLoop(function, _jit, tidy))
        return _loops[function](*args)

    return call


def inline(function: Callable[..., Any]) -> Any:
    """Compile a helper that loops call. Python must not call it."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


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


def threads_for(work: float) -> int:
    """Return how many threads so many element operations are worth."""
    return min(thread_count(), int(work // _WORTH_A_THREAD) + 1)


def in_threads(task: Callable[[int, int], T], items: int, work: float) -> list[T]:
    """Call ``task(start, stop)`` on parts that make up ``range(items)``.

    Each thread takes the next part when it is free, since cores and parts are seldom equally fast.
    """
    threads = min(threads_for(work), items)
    if threads <= 1:
        return [task(0, items)]
    count = min(max(int(work // _WORTH_A_PART), threads), _PARTS_PER_THREAD * threads, items)
    ends = [items * part // count for part in range(count + 1)]
    # A cancelled call stays in the pool's queue for a while. It holds no arrays by then, since an
    # iterator lets go of its list at the end.
    waiting = iter([(task, *part) for part in pairwise(ends)])
    results: dict[int, T] = {}
    helpers = []
    # Once the main thread has ended, Python refuses work for a pool. This thread goes alone.
    with suppress(RuntimeError):
        for _ in range(threads - 1):
            helpers.append(_pool(os.getpid()).submit(_take_parts, waiting, results))
    _take_parts(waiting, results)
    for future in helpers:
        if not future.cancel():  # A thread that has yet to start would find nothing to do.
            future.result()
    return [results.pop(start) for start in ends[:-1]]


def _take_parts(waiting: Iterator[tuple[Any, int, int]], results: dict[int, Any]) -> None:
    for task, start, stop in waiting:
        results[start] = task(start, stop)
