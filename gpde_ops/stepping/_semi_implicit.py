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
from ..equations.internal import System
from ._fourier import Diagonal, diagonalised
from ._linear import Affine

# With this γ, (1 + (1 − 2γ) z) / (1 − γz)² is eᶻ to order 2, and tends to 0 for stiff modes.
_GAMMA = 1 - math.sqrt(0.5)
_SERIES = 1e-2  # Below this, five terms of φ₂'s series are more exact than its formula.


def phi_functions(z: Array) -> tuple[Array, Array]:
    """Return φ₁(z) and φ₂(z)."""
    small = np.abs(z) < _SERIES
    safe = np.where(small, 1, z)
    series = np.polyval([1 / math.factorial(k) for k in range(6, 1, -1)], z * small)
    first = np.where(small, 1 + z * series, np.expm1(safe) / safe)
    return first, np.where(small, series, (first - 1) / safe)


class BySolves:
    """The two parts of a step, from the rational function in place of eᶻ. Each takes two solves."""

    def __init__(self, linear: System, tolerance: float) -> None:
        self.linear, self.tolerance = linear, tolerance
        self.affine = Affine(linear) if linear.active else None

    def move(self, rows: Array, explicit: Array, time: float, step: float) -> Array:
        """Return h φ₁(hA) (A f + N), given the part of N that the nonlinear terms make."""
        return self._phi(1, self.linear.drive(rows, time) + explicit, step)

    def correction(self, change: Array, step: float) -> Array:
        """Return h φ₂(hA) of a change of N."""
        return self._phi(1 / 2, change, step)

    def _phi(self, at_zero: float, rows: Array, step: float) -> Array:
        """Return h (γ R + (φ(0) − γ) R²) rows, with R = (1 − γhA)⁻¹."""
        if self.affine is None:
            return step * at_zero * rows
        shift = 1 / (_GAMMA * step)
        once = shift * self.affine.solve(rows, shift, self.tolerance)
        return self.affine.solve(rows + (at_zero / _GAMMA - 1) * once, shift, self.tolerance)


class ByTransform:
    """The same with the exact φ, where the Fourier transform diagonalises A."""

    def __init__(self, linear: System, diagonal: Diagonal) -> None:
        self.linear, self.diagonal = linear, diagonal
        self._factors = lru_cache(1)(self._factors_for)
        self._zero = np.zeros(linear.start.shape)
        self._source = linear.drive(self._zero) if linear.autonomous else None

    def _factors_for(self, step: float) -> tuple[Array, Array, Array]:
        first, second = phi_functions(z := step * self.diagonal.eigenvalues)
        return z * first, step * first, step * second

    def move(self, rows: Array, explicit: Array, time: float, step: float) -> Array:
        (growth, first, _), forward = self._factors(_rounded(step)), self.diagonal.forward
        source = self.linear.drive(self._zero, time) if self._source is None else self._source
        return self.diagonal.inverse(growth * forward(rows) + first * forward(explicit + source))

    def correction(self, change: Array, step: float) -> Array:
        second = self._factors(_rounded(step))[2]
        return self.diagonal.inverse(second * self.diagonal.forward(change))


def _rounded(step: float) -> float:
    """Make the steps between evenly spaced times equal."""
    return float(f"{step:.14g}")


def linear_parts(linear: System, tolerance: float) -> BySolves | ByTransform:
    """Prepare the parts of a step for the linear terms of a model."""
    diagonal = diagonalised(linear) if linear.active else None
    return BySolves(linear, tolerance) if diagonal is None else ByTransform(linear, diagonal)
