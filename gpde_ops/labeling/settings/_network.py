"""The small neural network that chooses the parameters of the rings from an input's statistics."""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from ..._helpers.checks import Array
from ._parameters import ABSENT, EARLIER_PARAMETERS, PARAMETERS, for_guide, ring_rows, widened
from ._statistics import FEATURES, Statistics
from ._strength import strengthened

_RINGS_IN_VOLUMES = 4  # Volumes have more neighbours on a ring, and smaller structures.
_HUGE = 80  # No fit gets there, and the exponential of more would overflow float32.


@dataclass(frozen=True, eq=False)
class Network:
    """outputs = intercept + z @ slopes + tanh(z @ gates + thresholds) @ switches.

    The inputs z are the statistics, clipped to the range from `low` to `high` that the network was
    trained on, less their `mean`, over their `deviation`. Its one hidden layer of a few tanh units
    tells kinds of input apart, such as a noisy label map from a clean one.

    Each output rates one of the `candidates`, which are vectors of parameters, and the highest
    wins. The `rungs` are such vectors for the strengths 2, 4 and 8. A labeler of format 1 has
    neither, and its outputs are the parameters.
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
    candidates: Array | None = None
    rungs: Array | None = None

    def inputs(self, statistics: Statistics) -> Array:
        """Return z."""
        values = np.clip(statistics[: len(FEATURES)], self.low, self.high)
        return (values - self.mean) / self.deviation

    def __call__(self, inputs: Array) -> Array:
        hidden = np.tanh(inputs @ self.gates + self.thresholds)
        return self.intercept + inputs @ self.slopes + hidden @ self.switches

    def parameters(self, statistics: Statistics, strength: float = 1) -> Array:
        """Return the parameters for an input."""
        outputs = self(self.inputs(statistics))
        if self.candidates is None:
            chosen = widened(outputs, ABSENT)
        else:
            chosen = for_guide(self.candidates[outputs.argmax()], statistics)
        if statistics.volume:
            ring_rows(chosen)[_RINGS_IN_VOLUMES:] = ABSENT
        rungs = default_network().rungs if self.rungs is None else self.rungs
        assert rungs is not None
        return strengthened(chosen, np.array([for_guide(r, statistics) for r in rungs]), strength)

    def as_json(self) -> dict[str, Any]:
        """Return the network with the names of the statistics that its rows belong to."""
        arrays = {k: v.tolist() for k, v in vars(self).items() if v is not None}
        return {"statistics": list(FEATURES)} | arrays

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Network:
        """Invert `as_json`, and raise a `ValueError` if the numbers are no such network."""
        n, units = len(FEATURES), np.size(entries["thresholds"])
        outputs = len(entries["candidates"]) if "candidates" in entries else EARLIER_PARAMETERS
        shapes = dict.fromkeys(("low", "high", "mean", "deviation"), (n,)) | {
            "slopes": (n, outputs),
            "gates": (n, units),
            "thresholds": (units,),
            "switches": (units, outputs),
            "intercept": (outputs,),
        }
        if "candidates" in entries:
            shapes |= {"candidates": (outputs, PARAMETERS), "rungs": (3, PARAMETERS)}
        network = cls(**{name: read_array(entries, name, shape) for name, shape in shapes.items()})
        if entries["statistics"] != list(FEATURES):
            raise ValueError("its rule is for other statistics")
        if (network.deviation <= 0).any() or (network.low > network.high).any():
            raise ValueError("its rule has a range or a deviation that is not positive")
        return network


def read_array(entries: dict[str, Any], name: str, shape: tuple[int, ...]) -> Array:
    """Return an entry of a stored labeler, which must be moderate numbers of a shape."""
    array = np.array(entries[name])
    if array.dtype.kind not in "if" or array.shape != shape or not (abs(array) < _HUGE).all():
        raise ValueError(f"its {name} must have the shape {shape}, and numbers below {_HUGE}")
    return array.astype(float)


@cache
def default_network() -> Network:
    """Return the network in `defaults.json`, which ``make defaults`` writes."""
    text = files(__package__).joinpath("defaults.json").read_text("utf-8")
    return Network.from_json(json.loads(text)["rule"])
