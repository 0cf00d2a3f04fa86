"""Compiles the loops that are generated from formulas."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from .halo import filled
from .runtime import loop

_KEPT = 1500  # Files of generated loops on disk. The oldest ones beyond these are deleted.
# All that generated source may name, apart from its own variables.
_NAMES = {"__name__": __name__, "math": math, "np": np, "U": np.uint64, "fill": filled}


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
