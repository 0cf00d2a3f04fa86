"""Compiles the loops that are generated from formulas, and lays fields out for them."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .links import Array
from .runtime import loop

_KEPT = 1500  # Files of generated loops on disk. The oldest ones beyond these are deleted.
# All that generated source may name, apart from its own variables.
_NAMES = {"__name__": __name__, "math": math, "np": np, "U": np.uint64}


@lru_cache(256)
def compiled(source: str) -> Callable[..., None]:
    """Return the function `sweep` that a source defines, as a loop that is cached on disk."""
    names = dict(_NAMES)
    # Numba keeps a function's cache beside its file, so this file stands in.
    exec(compile(source, __file__, "exec"), names)
    function: Any = names["sweep"]
    function.__name__ = f"sweep{hashlib.sha256(source.encode()).hexdigest()[:32]}"
    return loop(function, partial(_forget_old, "formulas.sweep*"))


def _forget_old(pattern: str, folder: Path) -> None:
    if len(files := list(folder.glob(pattern))) > _KEPT:
        for file in sorted(files, key=lambda file: file.stat().st_mtime)[: -_KEPT // 2]:
            file.unlink(missing_ok=True)


def runs_of(numbers: Array, longest: int, cut: int = 0) -> Array:
    """Return the first number, the place and the length of each run that counts up by one.

    Negative numbers are left out. A run also ends before the place `cut`.
    """
    is_first = np.r_[True, np.diff(numbers) != 1, True]
    is_first[cut] = True
    is_first[1:-1] |= numbers[:-1] < 0
    ends = np.flatnonzero(is_first)
    long = np.flatnonzero(np.diff(ends) > longest)
    ends = np.unique(
        np.concatenate([ends, *(np.arange(ends[k], ends[k + 1], longest) for k in long)])
    )
    runs = np.column_stack([numbers[ends[:-1]], ends[:-1], np.diff(ends)])
    return runs[runs[:, 0] >= 0]


@loop
def spread(runs: Array, values: Array, cells: Array) -> None:
    """Copy the values of vertices into the cells of a padded grid."""
    for run in range(len(runs)):
        vertex, cell = np.uint64(runs[run, 0]), np.uint64(runs[run, 1])
        for i in range(np.uint64(runs[run, 2])):
            cells[cell + i] = values[vertex + i]
