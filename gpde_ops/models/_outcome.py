"""From the last iterate to labels, confidence and a verdict."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..solvers import Verdict
from ._drive import Drive


class Outcome(NamedTuple):
    """A row or an entry for each vertex."""

    labels: Array
    assignment: Array
    confidence: Array
    vague: Array  # No label has a clear majority.
    undecided: Array  # All labels are tied, here and at every neighbour.


def read_off(point: Array, pull: Array, drive: Drive, classes: Array | None, dtype: Any) -> Outcome:
    """Take over `point`. `pull` is its drive, in any unit."""
    best = point.argmax(axis=1)[:, None]
    top, own = (np.take_along_axis(rows, best, 1)[:, 0] for rows in (point, pull))
    total = np.einsum("xj->x", pull)
    confidence = np.divide(own, total, out=np.zeros(len(own), dtype), where=total > 0).clip(0, 1)
    masked, vague = top == 0, (top > 0) & (top < 0.501)
    undecided = vague & (point.argmin(axis=1) == best[:, 0]) if vague.any() else vague
    if undecided.any():
        undecided &= drive.average((~undecided & ~masked)[:, None].astype(point.dtype))[:, 0] == 0
    labels = best[:, 0].astype(np.int32) if classes is None else classes[best[:, 0]]
    labels[masked | undecided] = -1
    point[masked], confidence[masked], confidence[undecided] = np.nan, np.nan, 0
    if point.dtype != dtype:
        point = point.astype(dtype)
        point /= np.einsum("xj->x", point)[:, None]
    return Outcome(labels, point, confidence, vague, undecided)


def judge(verdict: Verdict, vertices: int, vague: int, undecided: int) -> Verdict:
    """Amend a rule's verdict by what the labels show."""
    if not vertices:
        return Verdict("empty", "every vertex is masked")
    if verdict.converged and vague > vertices / 2:
        message = "most vertices are tied between labels; lower rho, or check that the costs differ"
        verdict = Verdict("stalled", message)
    if undecided:
        note = f"no evidence reaches {undecided:,} vertices, which are undecided and labelled -1"
        verdict = Verdict(verdict.status, f"{verdict.message}; {note}")
    return verdict
