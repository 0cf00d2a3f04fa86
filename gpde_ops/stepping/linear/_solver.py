"""The one solver of linear systems: Krylov's methods, preconditioned to suit the operator."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from ..._helpers.checks import Array
from ..._helpers.memory import check_copies
from ...equations.internal import power_of_two
from ...solvers.internal import asymmetry
from .._errors import SolverError
from ._preconditioners import Product, bandwidth, factorised, jacobi, multigrid

_EPS = float(np.finfo(float).eps)
KRYLOV_COPIES = 45  # Of the field: the 30 vectors of SciPy's LGMRES, and those around them.
_CYCLE = 30  # Products between two restarts of LGMRES.
_PLAIN_STEPS, _STEPS = 20_000, 300  # Of a Krylov method, with no preconditioner and with one.
_JACOBI_STEPS = 120  # So many cost about as much as multigrid with its set-up.
_CHEAP = 3e8  # Unknowns × bandwidth², up to which LU is as fast as multigrid: 128² cells.
_SMALL = 20_000  # Unknowns above which it does not pay to find the bandwidth for one solve.
_REUSED, _PLANAR = 10, 600  # After so many solves, LU pays up to this bandwidth.
_WIDEST = 5000  # The bandwidth up to which LU is the last resort. It then takes about a minute.
_UNMET = 1e-3  # A singular system leaves this share near 1, and a regular one near rounding.
_SLACK = 1e3  # By which one row may miss a tolerance that holds for the mean square of all.
# What is added to a diagonal that may be singular, if the null space is known and if it is not.
_KNOWN, _UNKNOWN = 1e-13, 1e-8
_POWERS, _STEADY = 50, 1e-7  # The second is above the rounding over `_UNKNOWN`.


class Structure(NamedTuple):
    """What is known of an operator K beyond its product. Each field may be missing.

    Attributes
    ----------
    matrix : csr_array or None
        K or an approximation.
    parts : ndarray or None
        For each unknown, the number of its connected component if that keeps its mass, or else -1.
        None if K may have a null space that these do not account for.
    inverse : callable or None
        Builds an approximate inverse for a shift, where there is no matrix.
    """

    matrix: sp.csr_array | None = None
    parts: Array | None = None
    inverse: Callable[[float], Product] | None = None

    @classmethod
    def of(cls, matrix: sp.csr_array) -> Structure:
        """Find the components whose columns sum to zero."""
        from scipy.sparse.csgraph import connected_components

        matrix.eliminate_zeros()
        count, labels = connected_components(matrix, directed=False)
        ones, diagonal, sizes = np.ones(len(labels)), matrix.diagonal(), abs(matrix)

        def everywhere(holds: Array) -> Array:
            return np.bincount(labels, ~holds, count) == 0

        total = ones @ sizes
        keeps_mass = everywhere(np.abs(ones @ matrix) <= 32 * _EPS * total)
        keeps_constants = everywhere(np.abs(matrix @ ones) <= 32 * _EPS * (sizes @ ones))
        # With no negative weight, a connected component has a single null vector.
        closed = keeps_mass & everywhere(total <= 2 * (1 + 64 * _EPS) * np.abs(diagonal))
        if ((keeps_mass | keeps_constants) & ~closed).any():
            return cls(matrix)
        return cls(matrix, np.where(closed, np.cumsum(closed) - 1, -1)[labels])


class LinearSolver:
    """Solves (shift · masses + K) x = b for many b, and keeps what it has prepared.

    It starts with the preconditioner that should be the fastest, and goes on to the next for good
    if that fails. If the system is singular, x has no mass in any component that keeps its mass.
    """

    def __init__(
        self, product: Product, masses: Array, structure: Structure, shift: float = 0.0
    ) -> None:
        self.masses, self.structure, self.shift = masses, structure, shift
        added = shift * masses
        self.operator = _as_operator(
            (lambda x: added * x + product(x)) if shift else product, masses
        )
        self.symmetric = not asymmetry(self.operator)
        # About the norm of each row: what turns its residual into an error of x.
        if structure.matrix is None:
            probes = map(np.random.default_rng(0).standard_normal, [len(masses)] * 4)
            self.row_sizes = reduce(np.maximum, (np.abs(product(probe)) for probe in probes))
        else:
            self.row_sizes = abs(structure.matrix) @ np.ones(len(masses))
        self._sizes = np.abs(added) + self.row_sizes
        parts = np.full(len(masses), -1) if structure.parts is None else structure.parts
        closed = np.flatnonzero(parts >= 0)
        self._members = sp.csr_array(
            (np.ones(len(closed)), (parts[closed], closed)), (parts.max() + 1, len(masses))
        )
        self._totals, self._solves = self._members @ masses, 0
        self._regularised = 0.0  # The multiple of the masses that the preconditioner adds to K.
        self._ladder: Iterator[tuple[Product | None, int]] | None = None
        self._rung: tuple[Product | None, int] | None = None

    @classmethod
    def of(cls, matrix: sp.csr_array) -> LinearSolver:
        """Return the solver for a sparse matrix."""
        return cls(matrix.dot, np.ones(matrix.shape[0]), Structure.of(matrix))

    def solve(self, b: Array, tolerance: float, noise: Array | float = 0.0) -> Array:
        """Return x, to a tolerance relative to b. `noise` is the rounding that b comes with."""
        unit = power_of_two(np.abs(b).max())  # So that no norm overflows or vanishes.
        return unit * self._solve(b / unit, tolerance, noise / unit)

    @cached_property
    def direct(self) -> Product | None:
        """The inverse by elimination, whose rounding is local, if that is affordable."""
        if self.structure.matrix is None or self._width > _PLANAR:
            return None
        return factorised(
            self.structure.matrix + sp.diags_array(self.shift * self.masses), self._width
        )

    def _solve(self, b: Array, tolerance: float, noise: Array | float) -> Array:
        rounding = 8 * _EPS * np.abs(b) + noise
        x, mean = np.zeros_like(b), self._mean(b)
        if self.shift:
            x += mean / self.shift
        elif _norm(self.masses * mean) > 10 * tolerance * _norm(b) + 8 * _norm(rounding):
            raise SolverError(
                "the linear solve did not converge: the system is singular, with a source or flux "
                "and no Dirichlet vertex to absorb it."
            )
        start = x, (b - self.operator.matvec(x) if x.any() else b)
        if not start[1].any():
            return x
        for inverse, budget in self._preconditioners(tolerance):
            x, residual = start  # One that failed may have strayed along a null vector.
            for method in [spla.cg] * self.symmetric + [spla.lgmres]:
                # A weakly linked vertex hides in the residual's norm, and shows only in its row.
                for share in tolerance, 0:
                    goal = max(share * _norm(b), _norm(rounding) / 8)
                    with np.errstate(all="ignore"):
                        trial = x + self._krylov(method, residual, goal, inverse, budget)
                        left = b - self.operator.matvec(trial)
                        if self._is_solved(b, trial, left, tolerance, 8 * rounding):
                            return self._in_range(trial, inverse)
                        if not _norm(left) <= _norm(residual):
                            break
                    x, residual = trial, left
                    if _norm(left) > _SLACK * goal and inverse:
                        break
        raise SolverError(
            "the linear solve did not converge. The system is singular (a source or flux with no "
            "Dirichlet vertex to absorb it) or too ill-conditioned for this tolerance."
        )

    def _in_range(self, x: Array, inverse: Product | None) -> Array:
        """Remove from x any null vector that `parts` does not know of.

        A preconditioner that is nearly singular amplifies rounding along such a vector, which
        would change what the model conserves. Its powers leave just that part of x.
        """
        if not (self._regularised and inverse):
            return x
        for _ in range(2):  # The second pass removes the rounding of the first.
            null = x
            for _ in range(_POWERS):
                before, null = null, inverse(self._regularised * self.masses * null)
                if _norm(null) <= _EPS * _norm(x):
                    return x
                if _norm(null - before) <= _STEADY * _norm(null):
                    null = inverse(self._regularised * self.masses * null)
                    break
            # A slow mode of a regular operator outlasts the powers too, but is no null vector.
            if _norm(self.operator.matvec(null)) > 64 * _EPS * _norm(self._sizes * null):
                return x
            x = x - null
        return x

    def _mean(self, amounts: Array) -> Array | float:
        """Return the amount for each unit of mass in each closed component, and 0 elsewhere."""
        if not self._totals.size:
            return 0.0
        return ((self._members @ amounts) / self._totals) @ self._members

    def _krylov(
        self,
        method: Callable[..., tuple[Array, int]],
        residual: Array,
        goal: float,
        inverse: Product | None,
        budget: int,
    ) -> Array:
        """Return a correction that changes the mass of no closed component."""

        def massless(r: Array) -> Array:
            x = inverse(r - self.masses * self._mean(r)) if inverse else r / self.masses
            return x - self._mean(self.masses * x)

        budget = min(budget, 10 * len(residual))
        if method is spla.lgmres:
            check_copies(KRYLOV_COPIES, len(residual), "solving a linear model")
            budget = max(budget // _CYCLE, 3)
        residual, M = (
            residual - self.masses * self._mean(residual),
            _as_operator(massless, residual),
        )
        try:
            return method(self.operator, residual, rtol=0, atol=goal, maxiter=budget, M=M)[0]
        except RuntimeError:  # LGMRES finds that the preconditioner leaves nothing.
            return np.zeros_like(residual)

    def _is_solved(
        self, b: Array, x: Array, residual: Array, tolerance: float, rounding: Array
    ) -> bool:
        """Return whether a residual is within the tolerance, or is the rounding of a large x."""
        allowed = max(_SLACK * tolerance, 64 * _EPS) * np.abs(x).max() * self._sizes + rounding
        if not (np.abs(residual) <= allowed).all():
            return False
        left, goal = _norm(residual), 10 * tolerance * _norm(b)
        if left <= goal + _norm(rounding):
            return True
        # A singular system also gives a huge x, but along that x the right side is left unmet.
        is_met = abs(x @ residual) <= _UNMET * abs(x @ b)
        return bool(is_met and left <= goal + _norm(rounding + 64 * _EPS * self._sizes * np.abs(x)))

    def _preconditioners(self, tolerance: float) -> Iterator[tuple[Product | None, int]]:
        """Yield the preconditioner that worked last and then the others, each with its steps."""
        self._solves += 1
        is_due = self._solves == _REUSED and self.structure.matrix is not None
        if self._ladder is None or self._rung is None or (is_due and self._width <= _PLANAR):
            self._ladder = self._built(tolerance)
            self._rung = next(self._ladder)
        while self._rung:
            yield self._rung
            self._rung = next(self._ladder, None)

    def _built(self, tolerance: float) -> Iterator[tuple[Product | None, int]]:
        for build, budget in self._choices(tolerance):
            try:
                with np.errstate(all="ignore"):
                    inverse = build()
            except RuntimeError:  # SuperLU met an exact zero.
                continue
            yield inverse, budget
        yield None, _PLAIN_STEPS  # This keeps whatever the operator conserves.

    def _choices(self, tolerance: float) -> Iterator[tuple[Callable[[], Product], int]]:
        """Yield the builders of preconditioners, from the fastest to the surest."""
        given, parts, inverse = self.structure
        if inverse:
            yield partial(inverse, self.shift), 10 * _STEPS
        if given is None:
            return
        n, diagonal = given.shape[0], given.diagonal() + self.shift * self.masses
        columns = np.ones(n) @ abs(given)
        is_dominant = any(
            (sums <= 2 * (1 + 64 * _EPS) * np.abs(given.diagonal())).all()
            for sums in (self.row_sizes, columns)
        )
        added = self.shift * self.masses + (self._sizes == 0)
        if parts is not None:
            added = added + _KNOWN * diagonal * (parts >= 0)
        if not self.shift and (parts is None or not is_dominant):
            # A multiple of the masses keeps the solution in the range of K, as a time step does.
            self._regularised = _UNKNOWN * float(np.median(self._sizes / self.masses))
            added = added + self._regularised * self.masses
        matrix = sp.csr_array(given + sp.diags_array(added))
        is_reused = self._solves >= _REUSED
        lu = (lambda: factorised(matrix, self._width)), _STEPS
        is_cheap = (n <= _SMALL and n * self._width**2 <= _CHEAP) or (
            is_reused and self._width <= _PLANAR
        )
        if is_cheap:
            yield lu
            return
        if (self.shift or parts is not None) and (matrix.diagonal() * matrix[0, 0] > 0).all():
            sums = np.abs(matrix @ np.ones(n))
            condition = np.max(self._sizes / np.maximum(sums, _EPS * self._sizes + 1e-300))
            if math.sqrt(condition) * math.log(2 / tolerance) / 2 <= _JACOBI_STEPS:
                yield partial(jacobi, matrix), 2 * _JACOBI_STEPS
            yield partial(multigrid, matrix, self.symmetric), _STEPS
        if self._width <= _WIDEST:
            yield lu

    @cached_property
    def _width(self) -> int:
        return bandwidth(self.structure.matrix)


def _as_operator(product: Product, like: Array) -> spla.LinearOperator:
    return spla.LinearOperator((len(like),) * 2, product, dtype=float)


def _norm(values: Array) -> float:
    return float(np.linalg.norm(values))
