"""Runs SciPy's L-BFGS-B on a misfit, whatever the units of the unknowns and wherever it fails."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._helpers.checks import Array
from ..._helpers.display import counted
from .._errors import SolverError
from ._misfit import Misfit
from ._sensitivity import Run

FEW = 30  # Unknowns up to which L-BFGS, with as many pairs in memory, is nearly Newton's method.
FAILURES = SolverError, ValueError, ArithmeticError
_FIRST_STEP = 0.1  # Of an unknown's size: L-BFGS begins with a step of 1 in such units.
_WINDOW, _STALLED, _STALLED_FIELD = 8, 1e-9, 1e-4  # Iterations, and the share that they must gain.
_RESCUED, _GROWTH = 1e-6, 30  # The least share that a probe must gain, and the ratio of its steps.
_EXACT, _LEVEL = 1e-5, 0.05  # What is as good as zero: of a run's noise, and of the misfit.


def sizes_of(run: Run, vector: Array) -> Array:
    """Return the typical size of each unknown."""
    sizes = np.empty(len(vector))
    for own in run.places.values():
        sizes[own] = np.sqrt(np.mean(vector[own] ** 2)) or 1
    return sizes


class Descent:
    """Keeps the `best` vector, its misfit `least` and gradient `slope`, and the `history`."""

    def __init__(self, misfit: Misfit, limits: Array) -> None:
        self.misfit, self.limits, self.best = misfit, limits, misfit.run.guess
        self.least, self.slope = misfit(self.best)  # A failure here is the user's to see.
        self.history, self._failure, self._since = [self.least], "", 0
        self._stalled = _STALLED if len(self.best) <= FEW else _STALLED_FIELD

    def _tried(self, vector: Array) -> tuple[float, Array] | None:
        try:
            value, gradient = self.misfit(vector)
        except FAILURES as error:
            self._failure = str(error)
            return None
        if value < self.least:
            self.best, self.least, self.slope = vector, value, gradient
        return value, gradient

    def _objective(self, unit: Array, scale: float, x: Array) -> tuple[float, Array]:
        vector = np.clip(unit * x, *self.limits)
        found = (
            (self.least, self.slope) if np.array_equal(x, self.best / unit) else self._tried(vector)
        )
        if (
            found is None
        ):  # A parabola through the best point, with its bottom a quarter of the way.
            way = (vector - self.best) / unit
            fall = abs(self.slope @ (vector - self.best))
            found = self.least + fall, self.slope + 4 * fall * way / unit / (way @ way or 1)
        return found[0] / scale, unit * found[1] / scale

    @property
    def _is_exact(self) -> bool:
        return abs(self.least) <= _EXACT * self.misfit.noise

    @property
    def _free_slope(self) -> Array:
        return self.slope * np.where(
            self.slope > 0, self.best > self.limits[0], self.best < self.limits[1]
        )

    def _record(self, intermediate_result: Any) -> None:
        self.history.append(self.least)
        recent = self.history[self._since :]
        gain = recent[-1 - _WINDOW] - self.least if len(recent) > _WINDOW else np.inf
        if self._is_exact or gain <= self._stalled * abs(self.least):
            raise StopIteration

    def _probed(self) -> Array:
        """Move each unknown alone by steps that know no unit, and return the sizes of the moves.

        L-BFGS stalls where an unknown's size says nothing about how far it has to go.
        """
        moves, needed = np.zeros(len(self.best)), max(_RESCUED, 10 * self._stalled)
        sizes = _FIRST_STEP * sizes_of(self.misfit.run, self.best)
        for own in self.misfit.run.places.values():
            way, start, before = np.zeros(len(moves)), self.best, self.least
            way[own] = -self._free_slope[own]
            if not (steep := np.linalg.norm(way)) or before <= self.misfit.noise:
                continue
            length = min(sizes[own][0], _GROWTH * needed * before / steep)
            while length * steep <= _GROWTH * before:
                least, found = (
                    self.least,
                    self._tried(np.clip(start + length / steep * way, *self.limits)),
                )
                if found is None or found[0] > least + self._stalled * before:
                    break
                moves[own], length = length * (self.least < before * (1 - needed)), length * _GROWTH
        return moves

    @np.errstate(all="ignore")
    def run(self, iterations: int) -> str:
        """Descend, and return the verdict."""
        from scipy.optimize import Bounds, minimize

        history, run, moves = self.history, self.misfit.run, np.zeros(len(self.best))
        while len(history) <= iterations and not self._is_exact and self._free_slope.any():
            before, self._since = self.least, len(history) - 1
            unit = np.maximum(_FIRST_STEP * sizes_of(run, self.best), moves)
            objective = partial(self._objective, unit, float(np.linalg.norm(unit * self.slope)))
            options = {
                "maxiter": iterations + 1 - len(history),
                "maxcor": FEW,
                "ftol": 0,
                "gtol": 0,
            }
            bounds = Bounds(*self.limits / unit)
            minimize(
                objective,
                self.best / unit,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                callback=self._record,
                options=options,
            )
            if (
                len(history) <= iterations
                and before - self.least <= 10 * self._stalled * abs(self.least)
                and not (moves := self._probed()).any()
            ):
                break
            if self.least < history[-1]:
                history.append(self.least)
        history[-1], taken = self.least, counted(len(history) - 1, "iteration")
        if len(history) > iterations and not self._is_exact:
            return f"stopped after {taken}, while the misfit still fell; raise iterations="
        steepness = np.abs(self._free_slope * sizes_of(run, self.best)).max()
        if self._failure and self.least > self.misfit.noise and steepness > _LEVEL * self.least:
            return f"stopped after {taken}, where the model fails: {self._failure.rstrip('.')}"
        return f"converged after {taken}"
