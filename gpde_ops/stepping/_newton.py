"""Backward Euler steps of nonlinear models."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..equations.internal import Probe, System, first_resolved, largest, power_of_two
from ..operators.internal import Map
from ._errors import checked
from ._roots import Mild, Residual, Stiff, lagged_root, newton_root
from ._trials import Trials
from .linear._solver import KRYLOV_COPIES

_EPS = float(np.finfo(float).eps)
_ROUGHNESS = 1e-7  # Of a field's variation: enough for each pair to show its conductance.
_LEAST_SHARE = 2.0**-24  # Of a step, that the continuation may add at once.
_ON_THE_WAY = 1e-3  # The tolerance of the shorter steps that it passes.


class Newton:
    """Solves change = step · velocity(u + change, time), for one step after another."""

    def __init__(self, system: System) -> None:
        check_copies(KRYLOV_COPIES, system.start.size, "an implicit step")
        self.system, self.trials = system, Trials(system)
        self._stiff: Stiff | None = None  # Once the system has proved stiff.
        self._step, self._side = 1.0, 1

    def change(self, coordinates: Array, time: float, step: float, tolerance: float) -> Array:
        """Return the change. If it is not found at once, follow the changes of shorter steps."""
        change, reached, share = np.zeros_like(coordinates), 0.0, 1.0
        self.trials.error = None
        while reached < 1:
            goal = min(reached + share, 1)
            found = self.attempt(
                coordinates, time, goal * step, tolerance if goal == 1 else _ON_THE_WAY, change
            )
            if found is not None:
                change, reached, share = found, goal, 4 * share
            elif (share := (goal - reached) / 8) < _LEAST_SHARE or share < reached / 100:
                raise self.trials.failure(
                    f"the implicit step of {step:g} to time {time:g} did not converge; shorten the "
                    "step, or check that the solution does not blow up and that the model is "
                    "smooth."
                )
        return change

    @np.errstate(all="ignore")
    def attempt(
        self, coordinates: Array, time: float, step: float, tolerance: float, guess: Array
    ) -> Array | None:
        """Return the change that is found from a guess, or None."""
        system, shape = self.system, guess.shape
        rate = checked(system.velocity(coordinates, time), time)
        if not (moved := step * np.abs(rate).max(axis=0)).any():
            return np.zeros(shape)
        # Each component is counted in its own variation, so that no unit or offset matters.
        sizes = system.variation(coordinates), np.minimum(moved, largest(coordinates)), moved
        unit = power_of_two(first_resolved(coordinates, *sizes, largest(coordinates), moved.max()))
        noise = system.rounding(coordinates, time)
        goal = np.maximum((moved / unit).max() * max(tolerance, 64 * _EPS), step * noise / unit)
        units = np.tile(unit, len(guess))

        def field(x: Array) -> Array:
            return coordinates + (units * x).reshape(shape)

        def at(x: Array) -> tuple[Array, Array]:
            inside, rate = self.trials.velocity(trial := field(x), time, coordinates)
            x = (
                x
                if inside is trial
                else np.where(
                    inside == trial, x.reshape(shape), (inside - coordinates) / unit
                ).ravel()
            )
            return x, x - step * rate.ravel() / units

        def scaled(matrix: Any) -> Any:
            if matrix is None or (unit == unit[0]).all():
                return None if matrix is None else -step * matrix
            return sp.csr_array(sp.diags_array(-step / units) @ matrix @ sp.diags_array(units))

        def slope(x: Array) -> Map:
            exact = system.linearised(field(x), time, Probe(unit, side=self._side))

            def forward(v: Array) -> Array:
                return -step / units * exact.forward((units * v).reshape(shape)).ravel()

            return exact._replace(forward=forward, matrix=lambda: scaled(exact.matrix()))

        residual, first = Residual(at, slope, np.tile(goal, len(guess))), guess.ravel() / units
        try:
            root = None if self._stiff else newton_root(residual, first, Mild())
            if root is None:
                if matrix_at := _lagged(system, time):
                    rough = _ROUGHNESS * np.random.default_rng(0).random(len(first))
                    rough *= np.tile(
                        np.maximum(1, np.sqrt(largest(coordinates) / unit)), len(guess)
                    )
                    first = lagged_root(
                        residual, first, lambda x: scaled(matrix_at(field(x + rough)))
                    )
                self._stiff = self._stiff or Stiff()
                self._stiff.scale(step / self._step)
                self._step, root = step, newton_root(residual, first, self._stiff)
        except (ValueError, ArithmeticError) as error:  # From the differences of a function.
            self.trials.error = error
            return None
        if root is None:
            self._side *= -1  # The differences may have crossed a jump.
            return None
        change = (units * root).reshape(shape)
        if system.flat and not system.has_pins:
            rates = [rate, system.velocity(field(root), time)]
            change = _conserving(change, system.masses, rates, noise)
        if self.trials.has_clipped:  # The field touches the edge of the domain.
            change = self.trials.velocity(coordinates + change, time, coordinates)[0] - coordinates
        return change


def _lagged(system: System, time: float) -> Callable[[Array], sp.csr_array] | None:
    with suppress(ValueError):  # There is no room for the pairs.
        return system.lagged(time)
    return None


def _conserving(change: Array, masses: Array, rates: list[Array], noise: Array) -> Array:
    """Remove the drift that rounding, times a long step, gives to a mass that the rates keep."""
    flows, weights = masses * np.stack(rates), (masses * np.abs(change)).sum(axis=0)
    allowed = 1e-12 * np.abs(flows).sum(axis=(0, 1)) + noise * np.linalg.norm(masses, axis=0)
    is_kept = (np.abs(flows.sum(axis=1)).max(axis=0) <= allowed) & (weights > 0)
    return change - np.abs(change) * is_kept * (masses * change).sum(axis=0) / np.where(
        is_kept, weights, 1
    )
