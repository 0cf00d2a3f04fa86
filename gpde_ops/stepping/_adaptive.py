"""SciPy's adaptive integrators, with a tolerance that follows the solution."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from .._helpers.memory import check_copies, check_memory
from ..equations.internal import Probe, System, largest
from ._errors import SolverError, checked
from ._scheme import Plan, Scheme
from ._trials import Trials

_MOST_STEPS, _STRETCH = 100_000, 2000  # After each stretch, a hopeless pace ends the run.
_LOOKS = 200  # At a forcing during a run, at least. A shorter pulse needs a step from the user.
_SMALL = 1e-3  # Of the effect of the forcing. It lets steps get across a jump in time.
_TINY = 1e-100  # Of the start, so that the squares of errors over tolerances cannot overflow.
_SLACK = 1000  # Allowed errors by which a trial may be moved into the model's domain.
_ROUNDING = 2.3e-14  # The least relative tolerance that SciPy takes.
_COPIES = 18  # Of the field, at the measured peak of a Runge–Kutta step.
_FILL = 400  # Bytes that a sparse factorisation takes for an entry of the Jacobian, about.


class Adaptive(Scheme):
    """Runge–Kutta 5(4), or if `stiff` the BDF method."""

    can_amplify = False
    first_step: float | None = None  # By default SciPy chooses a cautious one.

    def __init__(self, system: System, plan: Plan, stiff: bool = False) -> None:
        if system.pins_move:
            raise ValueError(
                "boundary pins other vertices as time goes on, which adaptive steps cannot follow; "
                "pass step= with method='implicit', 'euler' or 'verlet'."
            )
        check_copies(_COPIES, system.start.size, "adaptive stepping")
        self.stiff, self._forcing, span = (
            stiff,
            np.zeros(system.start.shape[1]),
            plan.end - plan.begin,
        )
        self._jacobian = sp.csc_array((system.start.size,) * 2)
        if not system.autonomous and span:
            # A forcing may be zero or tiny for long, so its largest value sets the scale at once.
            plan = plan._replace(longest=min(plan.longest, span / _LOOKS))
            start = system.manifold.coordinates(system.start.astype(float))
            times = np.linspace(plan.begin, plan.end, round(span / plan.longest) + 1)
            rates = (system.velocity(start, time) for time in times)
            self._forcing = span * reduce(np.maximum, (largest(b - a) for a, b in pairwise(rates)))
        super().__init__(system, plan)

    def step(self, rows: Array, time: float, step: float) -> Array:
        return deque(self.steps(rows, time, time + step), maxlen=1)[0][1]

    def steps(self, rows: Array, begin: float, end: float) -> Iterator[tuple[float, Array]]:
        from scipy.integrate import BDF, RK45

        system, tolerance, first, trials = (
            self.system,
            self.plan.tolerance,
            rows,
            Trials(self.system),
        )
        # A field that is constant so far has no scale but that of its first motion.
        least = largest(checked(system.velocity(first, begin), begin)) * (end - begin)
        least = tolerance * np.where(least > 0, least, largest(first))
        known = np.maximum(least, self._forcing)
        least = np.where(
            known > 0, least, known.min(where=known > 0, initial=np.inf) if known.any() else 1
        )
        floor = _SMALL * self._forcing + np.maximum(
            _TINY * np.maximum(largest(first), least), 1e-305
        )

        def allowed(rows: Array) -> Array:
            """Return the error that a step may make in each component."""
            if not system.flat:
                return np.full(rows.shape[1], tolerance)
            spread = np.maximum(np.ptp(rows, axis=0), np.abs(rows - first).max(axis=0))
            scale = np.minimum(spread, np.abs(rows).max(axis=0))
            return tolerance * np.maximum(np.where(scale > 0, scale, least), floor)

        def field(unknown: Array) -> Array:
            # On a manifold the unknown is the displacement, so that forbidden labels stay at -inf.
            return (
                unknown.reshape(first.shape)
                if system.flat
                else first + unknown.reshape(first.shape)
            )

        def tried(time: float, unknown: Array) -> tuple[Array, Array]:
            return trials.velocity(field(unknown), time, first, _SLACK * errors)

        errors = allowed(first)
        options = (
            {"jac": lambda time, y: self._matrix(tried(time, y)[0], time)} if self.stiff else {}
        )
        solver = (BDF if self.stiff else RK45)(
            lambda time, y: tried(time, y)[1].ravel(),  # SciPy shortens a step that meets NaN.
            begin,
            first.ravel() if system.flat else np.zeros(first.size),
            end,
            max_step=self.plan.longest,
            first_step=self.first_step and min(self.first_step, end - begin),
            rtol=_ROUNDING if system.flat else max(tolerance, _ROUNDING),
            atol=np.tile(errors, len(first)),
            **options,
        )
        if (
            self.stiff
        ):  # SciPy derives this from the relative tolerance, which is only a floor here.
            solver.newton_tol = 0.03
        if not solver.h_abs > 0:  # Its first trial was not finite.
            solver.h_abs = tolerance * (end - begin)
        marked = begin
        for taken in range(1, _MOST_STEPS + int((end - begin) / self.plan.longest)):
            trials.error, message = None, solver.step()
            if solver.status == "failed":
                raise trials.error or SolverError(
                    f"the solution blew up near time {solver.t:g}, or the model's rate jumps "
                    f"there, which method='euler' can follow: {message}"
                )
            may_be_outside = trials.has_clipped or (self.stiff and solver.status == "finished")
            rows = tried(solver.t, solver.y)[0] if may_be_outside else field(solver.y)
            if trials.has_clipped and (largest(rows - field(solver.y)) > _SLACK * errors).any():
                raise trials.error or SolverError(
                    f"the solution blew up near time {solver.t:g}: it changes its sign, and there "
                    "the model's rate is not finite."
                )
            self._dense = solver.dense_output, field
            yield solver.t, rows
            if solver.status == "finished":
                return
            solver.atol = np.tile(errors := allowed(rows), len(rows))
            if not taken % _STRETCH:
                pace, marked, earlier = solver.t - marked, solver.t, marked - begin
                is_stuck = pace <= earlier and pace < _STRETCH * self.plan.longest / 2
                if is_stuck and (end - marked) * _STRETCH > 10 * _MOST_STEPS * pace:
                    break
        raise trials.failure(
            f"{taken:,} adaptive steps reached only time {solver.t:g}; the model is stiff or "
            "not smooth. Use method='implicit' or 'euler', or loosen tolerance."
        )

    def interpolant(self) -> Callable[[float], Array]:
        """Return the coordinates within the last step, as a function of the time."""
        dense, field = self._dense[0](), self._dense[1]
        return lambda time: field(dense(time))

    def _matrix(self, rows: Array, time: float) -> sp.csc_array:
        """Return the Jacobian. An entry that it misses costs time, and no accuracy."""
        if np.isfinite(rows).all() or not self.system.flat:
            matrix = self.system.linearised(rows, time, Probe(rough=True)).matrix()
            if matrix is not None and np.isfinite(matrix.data).all():
                check_memory(_FILL * matrix.nnz, "method='implicit' with no step", "pass step=")
                self._jacobian = sp.csc_array(matrix, dtype=float)
        return self._jacobian
