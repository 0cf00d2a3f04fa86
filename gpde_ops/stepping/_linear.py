"""Linear models as operators: steady states, implicit and exponential steps."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.sparse.linalg as spla

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..equations.internal import System
from ..geometry import Euclidean
from ._fourier import Diagonal, diagonalised
from ._solver import LinearSolver, Structure
from ._structure import masses_of, structure_of

_EPS = float(np.finfo(float).eps)
_COPIES = 16  # Of the field, at the measured peak of conjugate gradients.
_SAME_SHIFT = 1e-12  # Steps between evenly spaced times differ by less than this share.
_KEPT = 3  # Solvers, each for one shift.


def is_affine(system: System) -> bool:
    """Return whether the rate itself, and not only the drive, is affine in f."""
    return system.linear and isinstance(system.manifold, Euclidean)


class Affine:
    """A linear model as df/dt = A f + b(t), on flat float64 vectors."""

    def __init__(self, system: System) -> None:
        self.system, shape, size = system, system.start.shape, system.start.size
        check_copies(_COPIES, size, "solving a linear model")
        self.operator = spla.LinearOperator(
            (size, size),
            lambda f: system.drive(np.asarray(f, float).reshape(shape), homogeneous=True).ravel(),
            lambda f: system.adjoint(np.asarray(f, float).reshape(shape)).ravel(),
            dtype=float,
        )
        self._solvers: list[LinearSolver] = []

    def solve(self, rows: Array, shift: float, tolerance: float) -> Array:
        """Solve (shift − A) x = rows, and keep what was prepared for that shift."""
        return self._solve(rows, shift, tolerance, 0.0)

    def change(self, rows: Array, time: float, shift: float, tolerance: float) -> Array:
        """Solve (shift − A) change = A f + b(time).

        The tolerance is relative to that rate, so no offset of f matters. The change keeps
        whatever the model conserves.
        """
        # The rate is no more exact than the field's rounding allows.
        rounding = 8 * _EPS * np.abs(rows).max(axis=0)
        return self._solve(self.system.drive(rows, time), shift, tolerance, rounding)

    def _solve(self, rows: Array, shift: float, tolerance: float, rounding: Array | float) -> Array:
        rows = np.asarray(rows, float)
        if (
            self._diagonal
            and (exact := _divided(self._diagonal, rows, shift, tolerance, rounding)) is not None
        ):
            return exact
        solver = self._solver(shift)
        noise = (solver.row_sizes.reshape(rows.shape) * rounding).ravel()
        return solver.solve(solver.masses * rows.ravel(), tolerance, noise).reshape(rows.shape)

    def _solver(self, shift: float) -> LinearSolver:
        """Return the solver of the equation times the masses, which makes a diffusion symmetric."""
        for solver in self._solvers:
            if math.isclose(solver.shift, shift, rel_tol=_SAME_SHIFT):
                return solver
        masses, operator = self._masses, self.operator
        solver = LinearSolver(
            lambda f: -masses * operator.matvec(f), masses, self._structure, shift
        )
        self._solvers = [solver, *self._solvers[: _KEPT - 1]]
        return solver

    @cached_property
    def _diagonal(self) -> Diagonal | None:
        return diagonalised(self.system)

    @cached_property
    def _masses(self) -> Array:
        return masses_of(self.system)

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(self.system, self.operator, self._masses)

    def exponential(self, rows: Array, time: float) -> Array:
        """Return the solution after a time, with b as one more column of the generator."""
        field, constant = rows.ravel(), self.system.drive(np.zeros(rows.shape)).ravel()
        scale = time * np.abs(constant).sum()
        column = constant / (scale or 1)
        generator = spla.LinearOperator(
            (len(field) + 1,) * 2,
            lambda f: time * np.append(self.operator @ f.ravel()[:-1] + column * f.ravel()[-1], 0),
            lambda f: (
                time * np.append(self.operator.rmatvec(f.ravel()[:-1]), column @ f.ravel()[:-1])
            ),
            dtype=float,
        )
        # The trace only centres the spectrum, so one probe estimates it well enough.
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(field))
        trace = time * probe @ (self.operator @ probe)
        return spla.expm_multiply(generator, np.append(field, scale), traceA=trace)[:-1].reshape(
            rows.shape
        )


def _divided(
    diagonal: Diagonal, rows: Array, shift: float, tolerance: float, rounding: Array | float
) -> Array | None:
    """Solve by the Fourier transform. Return None if rows has a wave that nothing can balance."""
    spectrum, divisors = diagonal.forward(rows), shift - diagonal.eigenvalues
    singular = np.abs(divisors) <= 64 * _EPS * abs(shift)
    if singular.any():
        allowed = (tolerance + 8 * _EPS) * np.abs(rows).max(axis=0)
        allowed = allowed + rounding * np.abs(divisors).reshape(len(divisors), -1).max(axis=1)
        if (np.abs(diagonal.inverse(spectrum * singular)) > allowed).any():
            return None
        divisors = np.where(singular, np.inf, divisors)
    return diagonal.inverse(spectrum / divisors)
