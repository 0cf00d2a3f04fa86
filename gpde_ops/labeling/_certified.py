"""The stopping rule that waits until labels are certain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._helpers.checks import positive, whole
from ..models.internal import Agreement, certify_rows, check_certifiable
from ..solvers import GradientNorm, Progress, StoppingRule, Verdict


@dataclass(frozen=True)
class Certified(StoppingRule):
    """A stopping rule that waits until a share of the labels can no longer change.

    A label is certain in the sense of `Labeling.certified`. Vertices that are tied, or lie on a
    boundary that keeps moving slowly, never are. If the gradient vanishes first, the run ends as
    ``"stalled"``. This rule is for `label` only.

    Parameters
    ----------
    share : float
        The share of the vertices that must be certain, above 0 and at most 1. A larger one takes
        more steps.
    every : int
        The number of steps between tests, each of which takes several products with Ω.

    See Also
    --------
    gpde_ops.MeanEntropy : A cheaper rule, which proves nothing.
    gpde_ops.models.certify : The certificate itself.

    Notes
    -----
    Section 6.2 of the paper certifies all vertices or none. :doc:`/beyond` has the
    proof.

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
        state = progress.state
        agreement = state.problem.h
        if not isinstance(agreement, Agreement):
            raise ValueError("stop=Certified() works only in label(); use GradientNorm here.")
        resting = GradientNorm(GradientNorm.tolerance * agreement.scale)(progress)
        if not progress.iteration:
            check_certifiable(agreement)
        if progress.iteration % self.every and not resting:
            return None
        share = np.count_nonzero(certify_rows(agreement, state.point)) / state.vertices
        if share >= self.share:
            return Verdict("converged", f"{share:.1%} of the labels are certain")
        return (
            Verdict("stalled", f"the gradient vanished with {share:.2%} of the labels certain")
            if resting
            else None
        )
