"""The semi-implicit scheme: Cox and Matthews' exponential Runge–Kutta method of order 2.

For df/dt = A f + N(f, t), where A is the linear terms, a step of length h is

    move = h φ₁(hA) (A f + N(f, t)),    correction = h φ₂(hA) (N(f + move, t + h) − N(f, t)),

with φ₁(z) = (eᶻ − 1) / z and φ₂(z) = (φ₁(z) − 1) / z. It keeps every steady state.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from .._helpers.checks import Array
from ..equations.internal import System, largest
from ..kernels.internal import NOISE, has_quiet_patch
from ._errors import SolverError, checked
from ._scheme import Plan, Scheme
from ._stability import Overshoot, is_no_wave
from .linear._affine import Affine
from .linear._fourier import Diagonal, diagonalised, phi_functions

# With this γ, (1 + (1 − 2γ) z) / (1 − γz)² is eᶻ to order 2, and tends to 0 for stiff modes.
GAMMA = 1 - math.sqrt(0.5)


class SemiImplicit(Scheme):
    """Takes the linear terms implicitly or exactly, and the others explicitly."""

    def __init__(self, system: System, plan: Plan) -> None:
        if not system.flat or system.pins_move:
            raise ValueError(
                "method='semi-implicit' needs a model with no manifold, whose pins stay in their "
                "places; use method='implicit'."
            )
        super().__init__(system, plan)
        self.linear, self.others = system.part(linear=True), system.part(linear=False)
        diagonal = (
            diagonalised(self.linear, self.linear.slope(system.start))
            if self.linear.active
            else None
        )
        self.parts = (
            ByTransform(self.linear, diagonal)
            if diagonal
            else BySolves(self.linear, plan.tolerance)
        )
        self._overshoot = Overshoot(1.001)

    def step(self, rows: Array, time: float, step: float) -> Array:
        linear, others, parts = self.linear, self.others, self.parts
        parts.is_local = any(has_quiet_patch(column, linear.layout.grid) for column in rows.T)
        explicit = checked(others.drive(rows, time), time)
        ahead = self._signed(rows + (move := parts.move(rows, explicit, time, step)), rows)
        change = others.drive(ahead, time + step) - explicit
        if not linear.autonomous:
            change += linear.drive(rows, time + step) - linear.drive(rows, time)
        correction = parts.correction(checked(change, time), step)

        def confirm(part: Array) -> Array | None:
            if not is_no_wave(others, rows, time, part):
                return None
            slopes = (others.slope(end, time).forward(part) for end in (rows, ahead))
            return parts.correction(min(slopes, key=lambda turn: np.vdot(part, turn)), step)

        # A correction that turns the move around amplifies a mode that should decay.
        if self._overshoot.quotient(rows, move, correction, confirm):
            raise SolverError(
                f"step {step:g} is unstable at time {time:g}, for the terms that are not linear or "
                "are given as functions; shorten it, or give their stiff, linear part as a Model "
                "of an operator."
            )
        return self._signed(ahead + correction, rows)

    def _signed(self, after: Array, before: Array) -> Array:
        """Keep mere rounding from taking a field that is not negative below zero."""
        if self.parts.is_local:
            rounding = NOISE * largest(before) * (before.min(axis=0) >= 0)
            after[(after < 0) & (after > -rounding)] = 0
        return after


class BySolves:
    """The two parts of a step, from the rational function in place of eᶻ. Each takes two solves."""

    is_local = False  # Whether errors must stay near the values that cause them.

    def __init__(self, linear: System, tolerance: float) -> None:
        self.linear, self.tolerance = linear, tolerance
        self.affine = Affine(linear) if linear.active else None

    def move(self, rows: Array, explicit: Array, time: float, step: float) -> Array:
        """Return h φ₁(hA) (A f + N), given the part of N that the nonlinear terms make."""
        return self.phi(1, self.linear.drive(rows, time) + explicit, step)

    def correction(self, change: Array, step: float) -> Array:
        """Return h φ₂(hA) of a change of N."""
        return self.phi(1 / 2, change, step)

    def phi(self, at_zero: float, rows: Array, step: float) -> Array:
        """Return h (γ R + (φ(0) − γ) R²) rows, with R = (1 − γhA)⁻¹."""
        if (affine := self.affine) is None:
            return step * at_zero * rows
        shift = 1 / (GAMMA * step)

        def solve(b: Array) -> Array:
            return (
                affine.solve_locally(b, shift)
                if self.is_local
                else affine.solve(b, shift, self.tolerance)
            )

        return solve(rows + (at_zero / GAMMA - 1) * shift * solve(rows))


class ByTransform:
    """The same with the exact φ, where the Fourier transform diagonalises A."""

    is_local = False

    def __init__(self, linear: System, diagonal: Diagonal) -> None:
        self.linear, self.diagonal = linear, diagonal
        self._factors = lru_cache(1)(self._factors_for)
        self._zero = np.zeros(linear.start.shape)
        self._source = linear.drive(self._zero) if linear.autonomous else None

    def _factors_for(self, step: float) -> tuple[Array, Array, Array]:
        first, second = phi_functions(z := step * self.diagonal.eigenvalues)
        return z * first, step * first, step * second

    def move(self, rows: Array, explicit: Array, time: float, step: float) -> Array:
        (growth, first, _), diagonal = self._factors(_rounded(step)), self.diagonal
        forcing = explicit + (
            self.linear.drive(self._zero, time) if self._source is None else self._source
        )
        if self.is_local:
            return diagonal.locally(first, self.linear.drive(rows, time) + explicit)
        return diagonal.inverse(growth * diagonal.forward(rows) + first * diagonal.forward(forcing))

    def correction(self, change: Array, step: float) -> Array:
        second, diagonal = self._factors(_rounded(step))[2], self.diagonal
        if self.is_local:
            return diagonal.locally(second, change)
        return diagonal.inverse(second * diagonal.forward(change))


def _rounded(step: float) -> float:
    """Make the steps between evenly spaced times equal."""
    return float(f"{step:.14g}")
