"""A progress bar for terminals."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..solvers import MeanEntropy, Progress

_WIDTH = 24


@contextmanager
def progress_bar(log: bool = False) -> Iterator[Callable[[Progress], None]]:
    """Yield a callback that shows how far the entropy has fallen, on a logarithmic scale.

    Off a terminal it is silent, or with `log` prints every tenth iteration.
    """
    terminal, shown, goal = sys.stderr.isatty(), 0.0, MeanEntropy().tolerance

    def show(now: Progress) -> None:
        nonlocal shown
        line = f"iteration {now.iteration:4d}  mean entropy {now.entropy:.2e}"
        if terminal and time.monotonic() - shown > 0.05:
            done = round(_WIDTH * min(max(math.log(max(now.entropy, goal)) / math.log(goal), 0), 1))
            print(f"\r[{'#' * done:<{_WIDTH}}] {line}", end="", file=sys.stderr, flush=True)
            shown = time.monotonic()
        elif log and not terminal and now.iteration % 10 == 0:
            print(line, file=sys.stderr)

    try:
        yield show
    finally:
        if shown:
            print("\r\033[K", end="", file=sys.stderr, flush=True)
