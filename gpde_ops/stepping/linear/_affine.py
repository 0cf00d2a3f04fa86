"""The linear systems of a linear model's steady states and implicit steps."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from ..._helpers.checks import Array
from ..._helpers.memory import check_copies
from ...equations.internal import System, largest
from ...kernels.internal import in_layers
from ...operators.internal import Map
from .._errors import SolverError
from ._fourier import Diagonal, diagonalised
from ._solver import LinearSolver, Structure
from ._structure import structure_of

_EPS = float(np.finfo(float).eps)
_COPIES = 16  # Of the field, at the measured peak of conjugate gradients.
_SAME_SHIFT = 1e-12  # Steps between evenly spaced times differ by less than this share.
_ALIKE = 30  # Components whose sizes differ by less than this factor can share a norm.
_LAYER_TOLERANCE, _LAYER_NOISE = 1e-14, 1e-11  # Of a layer's solve, and the error that it leaves.
_KEPT = 3  # Solvers, each for one shift.


def is_affine(system: System) -> bool:
    """Return whether the rate itself is affine in f, with the same pins at all times."""
    return system.linear and system.flat and not system.pins_move


class Affine:
    """A linear model as df/dt = A f + b(t), where A is the map `slope`."""

    def __init__(self, system: System, slope: Map | None = None) -> None:
        check_copies(_COPIES, system.start.size, "solving a linear model")
        self.system, self.slope = system, slope or system.slope(system.start, system.begin)
        self._solvers: list[LinearSolver] = []

    def change(self, rows: Array, time: float, shift: float, tolerance: float) -> Array:
        """Solve (shift − A) change = A f + b(time).

        The tolerance is relative to that rate, so no offset of f matters. The change keeps
        whatever the model conserves.
        """
        # The rate is no more exact than the field's rounding allows.
        rounding = 8 * _EPS * np.abs(rows).max(axis=0)
        return self.solve(self.system.drive(rows, time), shift, tolerance, rounding)

    def solve(
        self, rows: Array, shift: float, tolerance: float, rounding: Array | float = 0.0
    ) -> Array:
        """Solve (shift − A) x = rows, to a tolerance for each component."""
        rows = np.asarray(rows, float)
        if (
            self.diagonal
            and (exact := _divided(self.diagonal, rows, shift, tolerance, rounding)) is not None
        ):
            return exact
        solver = self._solver(shift)
        b, noise = (
            solver.masses.reshape(rows.shape) * rows,
            solver.row_sizes.reshape(rows.shape) * rounding,
        )
        x, sizes = solver.solve(b.ravel(), tolerance, noise.ravel()), largest(b)
        # A component in a small unit hides in the norm of them all, so it is solved for again.
        hidden = sizes < sizes.max() / _ALIKE
        while hidden.any():
            left = hidden * (b - solver.operator.matvec(x).reshape(b.shape))
            own = np.maximum(sizes, abs(shift) * largest((solver.masses * x).reshape(b.shape)))
            if not (unmet := largest(left) > tolerance * own + largest(noise)).any():
                break
            with suppress(SolverError):
                floor = unmet * (noise + 8 * _EPS * (solver.row_sizes * np.abs(x)).reshape(b.shape))
                x = x + solver.solve((unmet * left).ravel(), tolerance, floor.ravel())
            hidden &= largest(left) < (unmet * largest(left)).max() / _ALIKE
        return x.reshape(rows.shape)

    def solve_adjoint(self, rows: Array, shift: float, tolerance: float) -> Array:
        """Solve (shift − Aᵀ) x = rows."""
        masses = self._masses.reshape(rows.shape)
        return masses * self._adjoint.solve(rows / masses, shift, tolerance)

    @cached_property
    def _adjoint(self) -> Affine:
        """The adjoint for sums that count the masses, in which a diffusion is its own."""
        masses = self.system.masses
        return Affine(self.system, Map.scaling(1 / masses) @ self.slope.T @ Map.scaling(masses))

    def inverse(self, shift: float, tolerance: float) -> Callable[[Array], Array]:
        """Return what solves (shift − A) x = rows, for a use that will be repeated many times."""
        if self.diagonal or not (direct := self._solver(shift).direct):
            return partial(self.solve, shift=shift, tolerance=tolerance)
        return lambda rows: direct(self._masses * rows.ravel()).reshape(rows.shape)

    def solve_locally(self, rows: Array, shift: float) -> Array:
        """Solve (shift − A) x = rows, and keep the error near the values that cause it."""
        solver = self._solver(shift)
        if solver.direct:
            return solver.direct(solver.masses * rows.ravel()).reshape(rows.shape)

        def column(index: int) -> Array:
            unit = np.arange(rows.shape[1]) == index

            def product(layer: Array) -> Array:
                return self.solve(np.outer(layer, unit), shift, _LAYER_TOLERANCE)

            return in_layers(product, rows[:, index], _LAYER_NOISE / shift)

        return sum(map(column, range(rows.shape[1])), np.zeros(rows.shape))

    def _solver(self, shift: float) -> LinearSolver:
        """Return the solver of the equation times the masses, which makes a diffusion symmetric."""
        for solver in self._solvers:
            if math.isclose(solver.shift, shift, rel_tol=_SAME_SHIFT):
                return solver
        masses, forward, shape = self._masses, self.slope.forward, self.system.start.shape
        solver = LinearSolver(
            lambda f: -masses * forward(np.asarray(f, float).reshape(shape)).ravel(),
            masses,
            self._structure,
            shift,
        )
        self._solvers = [solver, *self._solvers[: _KEPT - 1]]
        return solver

    @cached_property
    def diagonal(self) -> Diagonal | None:
        """A as a convolution, if it is one."""
        return diagonalised(self.system, self.slope)

    @cached_property
    def _masses(self) -> Array:
        return self.system.masses.ravel()

    @cached_property
    def _structure(self) -> Structure:
        return structure_of(self.system, self.slope)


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
