"""The exact solution of df/dt = A f + b: after a time τ it is f + τ φ₁(τA) (A f + b).

The way to it depends on the *stiffness* ρτ, where ρ is the largest size of an eigenvalue of A.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import scipy.linalg as sla

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..equations.internal import System, first_resolved, largest
from ._errors import SolverError, checked
from ._scheme import Plan, Scheme
from .linear._affine import Affine, is_affine
from .linear._fourier import Diagonal, phi_functions

_EPS = float(np.finfo(float).eps)
_MILD, _HOPELESS = 100, 2e5  # Stiffness up to which Taylor's series is the fastest, and bearable.
_SUBSTEP, _TERMS = 6, 60  # Stiffness of one series, whose cancellation then costs two digits.
_POWERS = 10  # Products before, and then while, ρ is measured.
_POLE, _DIMENSION = 10, 60  # Of the rational Krylov space, after van den Eshof and Hochbruck.
_EXACT = 1e-11  # The change from one dimension to the next at which that space is large enough.
_DENSE = 1500  # Unknowns. A dense exponential of these takes a few seconds.
_DECAY, _PIECES = 1e-3, 16  # A field that decays further goes in pieces, to keep its digits.


class Exponential(Scheme):
    """Goes from one time to the next in a single step."""

    can_amplify = False

    def __init__(self, system: System, plan: Plan) -> None:
        if not (is_affine(system) and system.autonomous):
            raise ValueError(
                "method='exponential' needs a linear model, with a fixed operator, no manifold, "
                "and nothing that depends on time; use method='adaptive' or 'implicit'."
            )
        super().__init__(system, plan._replace(longest=math.inf))
        self.affine = Affine(system)
        self._last: tuple[Array, ...] = ()

    def step(self, rows: Array, time: float, step: float) -> Array:
        if self.affine.diagonal:
            return self._by_transform(self.affine.diagonal, rows, step)
        stiffness = self.radius * step
        if stiffness > _MILD:
            if (after := self._by_solves(rows, step)) is not None:
                return after
            if rows.size <= _DENSE and (stiffness > _HOPELESS or stiffness * 1e4 > rows.size**2):
                return self._densely(rows, step)
        if stiffness > _HOPELESS:
            raise SolverError(
                f"method='exponential' would need about {5 * stiffness:.0e} products for a time of "
                f"{step:g}, since the model oscillates or drifts so fast; ask for less time, or "
                "use method='implicit' with a step, which damps what is too fast for it."
            )
        return self._by_series(rows, step, max(math.ceil(stiffness / _SUBSTEP), 1))

    def _by_transform(self, diagonal: Diagonal, rows: Array, step: float) -> Array:
        is_known = self._last and self._last[0] is rows
        z = step * diagonal.eigenvalues
        spectrum = np.exp(z) * (self._last[1] if is_known else diagonal.forward(rows))
        if self._forcing is not None:
            spectrum = spectrum + step * phi_functions(z)[0] * self._forcing
        self._last = diagonal.inverse(spectrum), spectrum
        return self._last[0]

    @cached_property
    def _forcing(self) -> Array | None:
        source = self.system.drive(np.zeros(self.system.start.shape))
        return (
            self.affine.diagonal.forward(source) if self.affine.diagonal and source.any() else None
        )

    @cached_property
    def radius(self) -> float:
        """ρ, from the growth of powers. Unlike a norm, it depends on no component's unit."""
        rows, growths = np.random.default_rng(0).standard_normal(self.system.start.shape), []
        for _ in range(2 * _POWERS):
            growths.append(size := np.abs(rows := self.affine.slope.forward(rows)).max())
            if not size:
                return 0.0
            rows = rows / size
        return float(np.exp(np.log(growths[_POWERS:]).mean()))

    def _by_series(self, rows: Array, time: float, count: int) -> Array:
        step = time / count
        for _ in range(count):
            total = term = checked(step * self.system.drive(rows), time)
            small = 0
            for order in range(2, _TERMS):
                total = total + (term := step / order * self.affine.slope.forward(term))
                small = small + 1 if (largest(term) <= _EPS * largest(total)).all() else 0
                if small == 2:
                    break
            # Powers of a matrix that is far from normal grow faster than ρ says.
            rows = rows + total if small == 2 else self._by_series(rows, step, 2)
        return rows

    def _by_solves(self, rows: Array, time: float) -> Array | None:
        try:
            change = self._rational_change(rows, time)
            if change is None or (largest(rows + change) >= _DECAY * largest(rows)).all():
                return None if change is None else rows + change
            for _ in range(_PIECES):
                if (change := self._rational_change(rows, time / _PIECES)) is None:
                    return None
                rows = rows + change
        except (SolverError, np.linalg.LinAlgError):
            return None
        return rows

    def _rational_change(self, rows: Array, time: float) -> Array | None:
        """Use Arnoldi's process for S = (1 − τA / pole)⁻¹, whose cost does not grow with ρ."""
        shift, tolerance = _POLE / time, _EXACT / 100
        first = self.affine.change(rows, 0, shift, tolerance)
        if not first.any():
            return first
        check_copies(_DIMENSION, rows.size, "method='exponential'")
        unit = first_resolved(first, largest(first), largest(first).max())
        size = np.linalg.norm(first / unit)
        basis, H = np.empty((_DIMENSION + 1, rows.size)), np.zeros((_DIMENSION + 1, _DIMENSION))
        basis[0], weights, small = (first / unit).ravel() / size, np.zeros(0), 0
        for m in range(1, _DIMENSION + 1):
            solved = self.affine.solve(basis[m - 1].reshape(rows.shape) * unit, shift, tolerance)
            new = shift * (solved / unit).ravel()
            for _ in range(2):
                H[:m, m - 1] += (overlaps := basis[:m] @ new)
                new -= overlaps @ basis[:m]
            H[m, m - 1], before = np.linalg.norm(new), np.append(weights, 0)
            weights, is_damped = _weights(H[:m, :m])
            small = (
                small + 1
                if np.linalg.norm(weights - before) <= _EXACT * np.linalg.norm(weights) < np.inf
                else 0
            )
            if small == 2 or H[m, m - 1] <= _EXACT * np.linalg.norm(H[:m, m - 1]):
                return (
                    size * unit * (weights @ basis[:m]).reshape(rows.shape) if is_damped else None
                )
            basis[m] = new / H[m, m - 1]
        return None

    def _densely(self, rows: Array, time: float) -> Array:
        n, forward = rows.size, self.affine.slope.forward
        A = np.column_stack([forward(column.reshape(rows.shape)).ravel() for column in np.eye(n)])
        A, (scales, _) = sla.matrix_balance(time * A, permute=False, separate=True)
        rate = time * self.system.drive(rows).ravel() / scales
        size, augmented = np.abs(rate).max() or 1, np.pad(A, (0, 1))
        augmented[:n, n] = rate / size
        return rows + (size * scales * sla.expm(augmented)[:n, n]).reshape(rows.shape)


@np.errstate(all="ignore")
def _weights(H: Array) -> tuple[Array, bool]:
    """Return the change in the basis, if S is H there, and whether each fast mode decays.

    The process would damp a fast wave, too, and so it is trusted only if there is none.
    """
    values, vectors = np.linalg.eig(H)
    is_stiff = np.abs(values) < _EXACT  # Rounding decides the sign of these.
    z = _POLE * (1 - 1 / np.where(is_stiff, _EXACT, values))
    is_damped = bool((np.abs(z.imag) <= _POLE - 3 * np.minimum(z.real, 0)).all())
    if np.linalg.cond(vectors) < 1e4 or is_stiff.any():
        factors = (_POLE - z) * phi_functions(z)[0]
        return (vectors @ (factors * np.linalg.solve(vectors, np.eye(len(H))[0]))).real, is_damped
    inverse = np.linalg.inv(H)
    augmented = np.pad(_POLE * (np.eye(len(H)) - inverse), (0, 1))
    augmented[:-1, -1] = _POLE * inverse[:, 0]
    return sla.expm(augmented)[:-1, -1], is_damped
