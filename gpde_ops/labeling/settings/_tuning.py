"""What has been learned from examples, in the form that the stages of `label` use."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._helpers.checks import Array
from ...kernels import Kernel
from .._evidence import Evidence
from ._network import Network


@dataclass(frozen=True, eq=False)
class Tuning:
    """Departures from the defaults. With a zero shift and nothing optional, there are none.

    Attributes
    ----------
    network : Network or None
        The defaults that it departs from, or None if the user gives the kernel.
    shift : ndarray
        Added to the network's output. With a user's kernel, only its last three entries count:
        see `kernel_tuning`.
    labels : tuple
        The name of each label: its coordinate, its class in a label map, or its position.
    bias : ndarray or None
        Added to the costs of each label, in gaps.
    compatibility : ndarray or None
    strength : float
        The strength at which the shift starts.
    """

    network: Network | None
    shift: Array
    labels: tuple[Any, ...]
    bias: Array | None = None
    compatibility: Array | None = None
    strength: float = 1.0

    def matched_to(self, evidence: Evidence) -> Tuning:
        """Return it for the labels of some evidence. A label map may lack some of them."""
        if self.network is None and not isinstance(evidence.kernel, Kernel):
            raise ValueError("the labeler was fitted with kernel=, so it needs one; pass a Kernel.")
        if self.network is not None and evidence.kernel is not None:
            raise ValueError(
                "the labeler has a kernel of its own; leave out kernel=, or fit with it."
            )
        labels, rule = evidence.labels, evidence.rule
        positions = list(range(len(self.labels)))
        unnamed = positions in (labels, list(self.labels)) and len(labels) == len(positions)
        if evidence.grid.dims == ("vertex",) and rule.classes is None and unnamed:
            labels = list(self.labels)  # A table's columns, beside a plain array's.
        if not set(labels) <= set(self.labels) or (
            rule.classes is None and len(labels) != len(self.labels)
        ):
            raise ValueError(
                f"{rule.name} has the labels {labels}, but the labeler is for {list(self.labels)}; "
                "name them alike along 'label', or fit a labeler for these."
            )
        order = [self.labels.index(label) for label in labels]
        return replace(
            self,
            labels=tuple(labels),
            bias=None if self.bias is None else self.bias[order],
            compatibility=None
            if self.compatibility is None
            else self.compatibility[np.ix_(order, order)],
        )


SHARE_PER_SHIFT = 0.2  # So that a unit of shift matters about as much as it does in a logit.


def kernel_tuning(shift: Array) -> tuple[float, float, float]:
    """Return the inertia, the own share and the factor on ρ, for a user's kernel."""
    inertia, own_share = np.clip(SHARE_PER_SHIFT * shift[-3:-1], 0, 0.9).tolist()
    return inertia, own_share, float(np.exp(shift[-1]))
