"""What has been learned from examples, in the form that the stages of `label` use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array


@dataclass(frozen=True, eq=False)
class Rule:
    """parameters = intercept + z @ slopes + tanh(z @ gates + thresholds) @ switches.

    The features z are the statistics, clipped to the range from `low` to `high` that the rule was
    fitted on, less their `mean`, over their `deviation`. The few tanh terms tell kinds of input
    apart, such as a noisy label map from a clean one.
    """

    low: Array
    high: Array
    mean: Array
    deviation: Array
    slopes: Array
    gates: Array
    thresholds: Array
    switches: Array
    intercept: Array

    def features(self, statistics: Sequence[float]) -> Array:
        return (np.clip(statistics, self.low, self.high) - self.mean) / self.deviation

    def gated(self, features: Array) -> Array:
        return np.tanh(features @ self.gates + self.thresholds)

    def at(self, features: Array) -> Array:
        return self.intercept + features @ self.slopes + self.gated(features) @ self.switches

    def parameters(self, statistics: Sequence[float]) -> Array:
        return self.at(self.features(statistics))

    def as_json(self, statistics: Sequence[str]) -> dict[str, Any]:
        """Return the rule with the names of the statistics that its rows belong to."""
        return {"statistics": list(statistics)} | {k: v.tolist() for k, v in vars(self).items()}

    @classmethod
    def from_json(cls, entries: dict[str, Any], statistics: Sequence[str]) -> Rule:
        """Invert `as_json`."""
        if entries["statistics"] != list(statistics):
            raise ValueError("its rule is for other statistics")
        return cls(**{k: np.array(v, float) for k, v in entries.items() if k != "statistics"})


@dataclass(frozen=True, eq=False)
class Tuning:
    """Departures from the defaults. With a zero shift and no bias or compatibility, there are none.

    Attributes
    ----------
    rule : Rule or None
        The defaults that it departs from, or None if the user gives the kernel.
    shift : ndarray
        Added to the rule's parameters. With a user's kernel, only its last three entries count:
        see `kernel_tuning`.
    labels : tuple
        The name of each label: its coordinate, its class in a label map, or its position.
    bias : ndarray or None
        Added to the costs of each label, in gaps.
    compatibility : ndarray or None
    """

    rule: Rule | None
    shift: Array
    labels: tuple[Any, ...]
    bias: Array | None = None
    compatibility: Array | None = None

    def for_labels(self, labels: list[Any], name: str, subset: bool) -> Tuning:
        """Return it for labels in another order, or if `subset` is allowed for only some."""
        if not set(labels) <= set(self.labels) or (not subset and len(labels) != len(self.labels)):
            raise ValueError(
                f"{name} has the labels {labels}, but the labeler is for {list(self.labels)}; name "
                "them alike along 'label', or fit a labeler for these."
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


class Tuned(NamedTuple):
    """What a labeler passes to `label` as the kernel: its tuning, and the user's kernel or None."""

    tuning: Tuning
    kernel: Any


SHARE_PER_SHIFT = 0.2  # So that a unit of shift matters about as much as it does in a logit.


def kernel_tuning(shift: Array) -> tuple[float, float, float]:
    """Return the inertia, the own share and the factor on ρ, for a user's kernel."""
    inertia, own_share = np.clip(SHARE_PER_SHIFT * shift[-3:-1], 0, 0.9).tolist()
    return inertia, own_share, float(np.exp(shift[-1]))
