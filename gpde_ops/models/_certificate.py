"""Labels that no further step can change."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import Array, positive, whole
from ..solvers import GradientNorm, Progress, StoppingRule, Verdict
from ._drive import Drive


def check_certifiable(drive: Drive) -> None:
    """Refuse an Ω that has, or may have, negative entries."""
    if drive.kernel:
        nonnegative = drive.kernel._nonnegative
    else:
        entries = drive.entries()
        nonnegative = entries is not None and entries.min() >= -1e-14 * entries.max()
    if not nonnegative:
        raise ValueError(
            "the certificate needs an Ω that is known to have no negative entry; pass kernel as a "
            "Kernel or a sparse matrix with non-negative weights."
        )


def certify_rows(drive: Drive, point: Array) -> Array:
    """Return the largest set of vertices whose top labels win against every worst case.

    Within the set, top probabilities can only grow. So the bounds hold at every later step.
    """
    labels, top = point.argmax(axis=1), point.max(axis=1)
    vertices, present = np.arange(len(point)), top > 0
    rounding = 64 * np.finfo(point.dtype).eps * drive._norm
    certain = present.copy()
    # The most by which a neighbour of unknown label can favour label j over label l.
    table = drive.compatibility
    worst = 1 if table is None else (table[:, None] - table[:, :, None]).max(axis=0)[labels]
    while True:
        known = np.zeros_like(point)
        known[vertices, labels] = top * certain
        support = drive.gradient(known)
        unknown = drive.average((present - top * certain)[:, None])
        own = support[vertices, labels]
        support += unknown * worst
        support[vertices, labels] = -np.inf
        if drive.forbidden is not None:
            support[drive.forbidden] = -np.inf
        failing = certain & ~(own - support.max(axis=1) > rounding)
        if not failing.any():
            return certain
        certain &= ~failing


@dataclass(frozen=True)
class Certified(StoppingRule):
    """Converge once a share of the labels is certain, in the sense of `Labeling.certified`.

    Tied and creeping vertices are never certain. If the gradient vanishes first, the run ends as
    ``"stalled"``. This rule is for `label` only.

    Parameters
    ----------
    share : float
        In (0, 1].
    every : int
        The number of steps between tests, each of which takes several products with Ω.

    Examples
    --------
    >>> result = gp.label(1 - np.eye(2)[[0, 0, 0, 0, 1, 1, 1, 1]], stop=gp.Certified())
    >>> result.converged, bool(result.certified.all())
    (True, True)
    """

    share: float = 1.0
    every: int = 10

    def __post_init__(self) -> None:
        whole(self.every, "every")
        if positive(self.share, "share") > 1:
            raise ValueError(f"share must be at most 1, got {self.share}.")

    def __call__(self, progress: Progress) -> Verdict | None:
        state, resting = progress._state, GradientNorm()(progress)
        drive = state.problem.h
        if not isinstance(drive, Drive):
            raise ValueError("stop=Certified() works only in label(); use GradientNorm here.")
        if not progress.iteration:
            check_certifiable(drive)
        if progress.iteration % self.every and not resting:
            return None
        share = np.count_nonzero(certify_rows(drive, state.point)) / state.vertices
        if share >= self.share:
            return Verdict("converged", f"{share:.1%} of the labels are certain")
        return (
            Verdict("stalled", f"the gradient vanished with {share:.2%} of the labels certain")
            if resting
            else None
        )
