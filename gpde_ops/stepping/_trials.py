"""Rates at the fields that a solver only tries, which may lie outside a model's domain."""

from __future__ import annotations

import numpy as np

from .._helpers.checks import Array
from ..equations.internal import System
from ._errors import SolverError


class Trials:
    """Gives the velocity at a trial, or NaN where the model has none.

    Attributes
    ----------
    error : Exception or None
        The last one that the model raised. It is the likely cause if the solver fails.
    has_clipped : bool
        Whether a trial had to be moved into the domain.
    """

    def __init__(self, system: System) -> None:
        self.system, self.has_clipped = system, False
        self.error: Exception | None = None

    def velocity(
        self, trial: Array, time: float, known: Array, slack: Array | float = np.inf
    ) -> tuple[Array, Array]:
        """Return a trial and its velocity.

        One outside the domain is first moved to the sign of a `known` field, or else by at most
        `slack` into its range. That serves a root, or a power, of a field that touches zero.
        """
        if (rate := self._finite(trial, time)) is not None:
            return trial, rate
        low, high = known.min(axis=0), known.max(axis=0)
        signs = np.where(low >= 0, 0, -np.inf), np.where((high <= 0) & (low < 0), 0, np.inf)
        for bounds, most in ((signs, np.inf), ((low, high), slack)) if self.system.flat else ():
            moves = np.abs((inside := np.clip(trial, *bounds)) - trial)
            if (
                moves.any()
                and (moves <= most).all()
                and (rate := self._finite(inside, time)) is not None
            ):
                self.has_clipped = True
                return inside, rate
        return trial, np.full(trial.shape, np.nan)

    def _finite(self, trial: Array, time: float) -> Array | None:
        try:
            rate = self.system.velocity(trial, time)
        except (ValueError, ArithmeticError) as error:
            self.error = error if np.isfinite(trial).all() or not self.system.flat else self.error
            return None
        return rate if np.isfinite(rate).all() else None

    def failure(self, message: str) -> SolverError:
        """Return the error of a solver, together with that of the model."""
        if self.error is None:
            return SolverError(message)
        failure = SolverError(
            f"{message} The model raised {type(self.error).__name__}: {self.error}"
        )
        failure.__cause__ = self.error
        return failure
