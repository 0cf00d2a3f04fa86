"""Labels that no further step can change."""

from __future__ import annotations

import numpy as np

from ..._helpers.checks import Array
from ._agreement import Agreement


def check_certifiable(agreement: Agreement) -> None:
    """Refuse an Ω that has, or may have, negative entries."""
    if agreement.kernel:
        nonnegative = agreement.kernel.nonnegative
    else:
        entries = agreement.entries()
        nonnegative = entries is not None and entries.min() >= -1e-14 * entries.max()
    if not nonnegative:
        raise ValueError(
            "the certificate needs an Ω that is known to have no negative entry; pass kernel as a "
            "Kernel or a sparse matrix with non-negative weights."
        )


def certify_rows(
    agreement: Agreement, point: Array, certain: Array | None = None, own: Array | bool = True
) -> Array:
    """Return the vertices whose top label keeps the largest drive in the worst case.

    That case gives all probability that is not on a certified label to a rival. Vertices that fail
    are dropped until none does. Within the set that is left, top probabilities can only grow, so
    the bounds hold at every later step.

    A chunk starts from the vertices that are still `certain`, and drops only those in `own`.
    """
    labels, top = point.argmax(axis=1), point.max(axis=1)
    vertices, present = np.arange(len(point)), top > 0
    rounding = 64 * np.finfo(point.dtype).eps * agreement.norm
    certain = present.copy() if certain is None else present & certain
    # The most by which a neighbour of unknown label can favour label j over label l.
    table = agreement.compatibility
    worst = 1 if table is None else (table[:, None] - table[:, :, None]).max(axis=0)[labels]
    while True:
        known = np.zeros_like(point)
        known[vertices, labels] = top * certain
        support = agreement.gradient(known)
        uncertain_mass = agreement.average((present - top * certain)[:, None])
        backing = support[vertices, labels]
        support += uncertain_mass * worst
        support[vertices, labels] = -np.inf
        if agreement.forbidden is not None:
            support[agreement.forbidden] = -np.inf
        failing = certain & own & ~(backing - support.max(axis=1) > rounding)
        if not failing.any():
            return certain
        certain &= ~failing
