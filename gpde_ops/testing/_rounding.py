"""Telling a fault from rounding: measured noise, the Taylor test, and small counterexamples."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._helpers.checks import Array
from ._report import Check, annotated

SAFETY = 64  # A tolerance over the expected rounding. Errors of long sums reach about 10.
GROSS = 0.1  # If a fault of this share of the terms could hide in rounding, nothing is shown.
_NUDGES = 1e-4, 1e-7, 1e-10
_LENGTHS = 2.0 ** -np.arange(2, 56)
_SHOWN = 6  # Entries of a field in a counterexample.


def precision(*dtypes: Any) -> float:
    """Return the rounding unit of the coarsest dtype."""
    single = any(np.dtype(dtype) in (np.float32, np.complex64) for dtype in dtypes)
    return float(np.finfo(np.float32 if single else float).eps)


@np.errstate(invalid="ignore")
def noise(function: Callable[[float], Any]) -> float:
    """Measure the rounding in a function of t near 0, whatever cancels inside it.

    High differences on a fine grid remove the smooth part (Moré and Wild, 2011). What is left is
    noise once two orders agree.
    """
    level = 0.0
    for nudge in _NUDGES:
        values = np.array([np.ravel(function(nudge * (k + 0.37))) for k in range(12)])
        # A median over the grid, so that one kink does not count. A maximum over the entries.
        fourth, level = (
            float(np.median(np.abs(np.diff(values, k, axis=0)).max(axis=1, initial=0)))
            / math.sqrt(math.comb(2 * k, k))
            for k in (4, 6)
        )
        if fourth <= 4 * level:
            break
    return level if math.isfinite(level) else 0.0


@np.errstate(all="ignore")
def taylor(
    name: str, value: Callable[[float], Any], linear: Callable[[float], Any], eps: float, where: str
) -> Check:
    """Check that value(t) − value(0) − linear(t) falls like t², as far down as rounding allows."""
    start, floor = np.asarray(value(0.0)), noise(value)

    def measure(t: float) -> tuple[float, float, float]:
        change, promised = value(t) - start, np.asarray(linear(t))
        sizes = [float(np.abs(part).max()) for part in (change - promised, change, promised, start)]
        return (
            sizes[0],
            max(sizes[1:3]),
            SAFETY * (floor + eps * sum(sizes[1:3]) + precision() * sizes[3]),
        )

    remainders, changes, roundings = np.array([measure(t) for t in _LENGTHS]).T
    clear = np.flatnonzero(remainders > roundings)[-8:]
    slopes = np.diff(np.log(remainders[clear])) / np.diff(np.log(_LENGTHS[clear]))
    shortfall = max(2 - float(np.median(slopes)), 0) if len(clear) > 2 else 0.0
    check = Check(
        f"{name} (2 - Taylor slope)",
        math.nan if np.isnan(remainders[-8:]).any() else shortfall,
        0.5,
    )
    if check.passed:
        seen = (roundings < GROSS * changes).any() or not changes.any()
        return annotated(check, None if seen else "inconclusive")
    if not clear.size:
        return annotated(check, example=f"{where}, where it is NaN")
    t = _LENGTHS[clear[0]]
    # At a kink, a true subgradient leaves a remainder of the same sign on both sides.
    if (
        not start.ndim
        and min(value(side * t) - start - linear(side * t) for side in (1, -1))
        > remainders[clear[0]] / 10
    ):
        return annotated(check, "inconclusive")
    found, promised = (show(np.ravel(part)) for part in (value(t) - start, linear(t)))
    return annotated(
        check, example=f"{where}: a step of {t:.1e} changes it by {found}, not {promised}"
    )


def show(field: Any) -> str:
    """Return a field in a few characters: whole if it is short, or else where it is not zero."""
    flat = np.ravel(field)
    if flat.size <= _SHOWN:
        text = ", ".join(f"{value:.4g}" for value in flat)
        return text if flat.size == 1 else f"[{text}]"
    places = np.flatnonzero(flat)
    text = ", ".join(f"{flat[i]:.4g} at {i}" for i in places[:_SHOWN]) or "0"
    return f"{{{text}{', …' * (len(places) > _SHOWN)}}}"


def shrunk(fails: Callable[[list[Array]], bool], fields: list[Array]) -> list[Array]:
    """Zero halves of each field in turn, and round what is left, as long as a law still fails."""
    for i in range(len(fields)):
        while True:
            places = np.flatnonzero(fields[i])
            halves = np.array_split(places, 2) if len(places) > 1 else []
            trials = [
                np.where(np.isin(np.arange(fields[i].size), half), 0, fields[i].ravel())
                for half in [places, *halves]
                if len(half)
            ]
            trials += [1.0 * (fields[i] != 0)] * bool((fields[i].ravel()[places] != 1).any())
            options = (
                [*fields[:i], trial.reshape(fields[i].shape), *fields[i + 1 :]] for trial in trials
            )
            if (smaller := next(filter(fails, options), None)) is None:
                break
            fields = smaller
    return fields
