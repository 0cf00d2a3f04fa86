"""From the last iterate to labels, confidence and a verdict."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from .._helpers.checks import Array
from .._helpers.rows import row_entries
from ..models.internal import Agreement
from ..solvers import Verdict

_MAJORITY = 0.501  # Just above the probability that two tied labels have.


class Outcome(NamedTuple):
    """What a solve hands on, in memory or in chunks. The fields are those of `Labeling`."""

    labels: xr.DataArray
    assignment: xr.DataArray
    confidence: xr.DataArray
    verdict: Verdict
    history: dict[str, Array]
    certify: Callable[[], xr.DataArray]
    is_temporary: bool = False  # Whether the fields read from a temporary folder.


class Decisions(NamedTuple):
    """What is read off the last iterate, with a row or an entry for each vertex."""

    labels: Array
    assignment: Array
    confidence: Array
    no_majority: Array  # No label has a clear majority.
    undecided: Array  # All labels are tied, here and at every neighbour.


def decide_labels(
    point: Array, drive: Array, agreement: Agreement, classes: Array | None, dtype: DTypeLike
) -> Decisions:
    """Decide each vertex from S and its drive ΩS, in any unit. `point` is overwritten."""
    best, table = point.argmax(axis=1), agreement.compatibility
    if table is not None and table.min() < 0:  # A shift changes no step, and a share needs it.
        drive = np.einsum("xi,ij->xj", agreement.average_exactly(point), table - table.min())
    top, own = row_entries(point, best), row_entries(drive, best)
    total = np.einsum("xj->x", drive)
    confidence = np.divide(own, total, out=np.zeros(len(own), dtype), where=total > 0).clip(0, 1)
    masked, no_majority = top == 0, (top > 0) & (top < _MAJORITY)
    undecided = no_majority.copy()
    undecided[no_majority] = point[no_majority].argmin(axis=1) == best[no_majority]
    if undecided.any():
        undecided &= (
            agreement.average((~undecided & ~masked)[:, None].astype(point.dtype))[:, 0] == 0
        )
    labels = best.astype(np.int32) if classes is None else classes[best]
    labels[masked | undecided] = -1
    point[masked], confidence[masked], confidence[undecided] = np.nan, np.nan, 0
    if point.dtype != dtype:
        point = point.astype(dtype)
        point /= np.einsum("xj->x", point)[:, None]
    return Decisions(labels, point, confidence, no_majority, undecided)


def amend_verdict(verdict: Verdict, vertices: int, no_majority: int, undecided: int) -> Verdict:
    """Amend a stopping rule's verdict by what the vertices show. The numbers are counts."""
    if not vertices:
        return Verdict("empty", "every vertex is masked")
    if verdict.converged and no_majority > vertices / 2:
        message = "most vertices are tied between labels; lower rho, or check that the costs differ"
        if vertices > undecided > vertices / 2:
            message = "most vertices have no evidence; add seeds or costs there"
        verdict = Verdict("stalled", message)
    if undecided:
        note = f"no evidence reaches {undecided:,} vertices, which are undecided and labelled -1"
        verdict = Verdict(verdict.status, f"{verdict.message}; {note}")
    return verdict
