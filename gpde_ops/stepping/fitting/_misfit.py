"""What a fit minimises."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._helpers.checks import Array, as_finite
from ...symbolic.internal import NUMBER, ONE, Program, columns_of, cotangents, of_rank
from .._errors import checked
from ._sensitivity import Run

_NOISE = 1e-14  # The square of a relative error that a run at the default tolerance may have.


class Misfit:
    """The sum of squares and the penalty, as a function of a run's vector."""

    def __init__(self, run: Run, observed: Array, weights: Array, penalty: Any) -> None:
        self.run, self.is_seen = run, ~np.isnan(observed) & (weights != 0)
        self.observed, weights = (
            as_finite(observed[self.is_seen], "observed"),
            weights[self.is_seen],
        )
        if not (self.observed.size and (weights >= 0).all()):
            raise ValueError(
                "observed needs a value that is not NaN, with a positive weight, and no weight "
                "may be negative."
            )
        self.roots, self._penalty = (
            np.sqrt(weights),
            None if penalty is None else self._bound(penalty),
        )

    def _bound(self, penalty: Any) -> tuple[Program, list[str]]:
        run, penalty = self.run, of_rank(penalty, NUMBER, "penalty")
        words = {name.word for name in penalty.names}
        binding = next((b for b in run.bindings if words <= {*b.given, *b.fields}), None)
        if binding is None or penalty.kind == "vector":
            raise ValueError(
                "penalty must be one number, from the parameters and fields of a formula, got "
                f"{penalty}."
            )
        value, names = (
            binding.bound(penalty),
            [n for n in run.places if n in binding.parameters or n not in run.parameters],
        )
        inputs = [
            binding.parameters[n].nodes if n in run.parameters else binding.state[run.columns[n]]
            for n in names
        ]
        slopes = cotangents([(value, ONE, (None, NUMBER))], [e for own in inputs for e in own])
        self._counts = [*map(len, inputs)]
        return Program([value, *slopes], binding.inputs, "numba"), names

    @property
    def noise(self) -> float:
        """A misfit that the errors of an integration could cause."""
        return _NOISE * float(np.sum((self.roots * self.observed) ** 2))

    def residuals(self, vector: Array) -> Array:
        """Return the weighted errors of the observations."""
        return self.roots * (self.run.forward(vector)[self.is_seen] - self.observed)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        run, weights, residuals = self.run, np.zeros(self.is_seen.shape), self.residuals(vector)
        weights[self.is_seen] = self.roots * residuals
        value, gradient = float(np.sum(residuals**2)) / 2, run.backward(weights)
        if self._penalty:
            own, *slopes = self._penalty[0](0.0, columns_of(run.system.start))
            for name, count in zip(self._penalty[1], self._counts, strict=True):
                for column in gradient[run.places[name]].reshape(-1, count).T:
                    column += slopes.pop(0)
            value += float(own)
        return value, checked(gradient + 0 * value, 0)
