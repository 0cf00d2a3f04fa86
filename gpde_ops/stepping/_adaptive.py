"""SciPy's adaptive integrators, with a tolerance that follows the solution."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from .._helpers.memory import check_copies, check_memory
from ..equations.internal import System
from ..geometry import Euclidean
from ..operators import Operator
from ..operators.internal import has_part, sparse_product
from ._errors import SolverError, checked
from ._newton import velocity

_MOST_STEPS = 100_000
_LOOKS = 200  # At a forcing during a run, at least. A shorter pulse needs a step from the user.
_SMALL = 1e-3  # Of the effect of the forcing. It lets steps get across a jump in time.
_TINY = 1e-100  # So that the squares of errors over their tolerances cannot overflow.
_ROUNDING = 2.3e-14  # The least relative tolerance that SciPy takes.
_COPIES = 18  # Of the field, at the measured peak of a Runge–Kutta step.
_FILL = 400  # Bytes that a sparse factorisation takes for an entry of the Jacobian, about.


def adaptive(
    system: System, longest: float, tolerance: float, horizon: float, stiff: bool = False
) -> Callable[[Array, float, float], Array]:
    """Return a function that advances coordinates by Runge–Kutta 5(4), or if `stiff` by BDF.

    `horizon` is the time at which the whole run ends.
    """
    from scipy.integrate import BDF, RK45

    if system.pins_move:
        raise ValueError(
            "boundary pins other vertices as time goes on, which adaptive steps cannot follow; "
            "pass step= with method='implicit', 'euler' or 'verlet'."
        )
    check_copies(_COPIES, system.start.size, "adaptive stepping")
    flat, options = (
        isinstance(system.manifold, Euclidean),
        {"jac_sparsity": _pattern(system)} if stiff else {},
    )

    # A forcing may be zero or tiny for long, so its largest value sets the scale from the start.
    forcing = 0.0
    if not system.autonomous:
        longest, start = (
            min(longest, horizon / _LOOKS),
            system.manifold.coordinates(system.start.astype(float)),
        )
        rates = (velocity(system, start, time) for time in np.linspace(0, horizon, _LOOKS + 1))
        forcing = max(float(np.abs(b - a).max()) for a, b in pairwise(rates)) * horizon

    def advance(first: Array, begin: float, end: float) -> Array:
        # On a manifold the unknown is the displacement, so that forbidden labels can stay at -inf.
        origin = np.zeros_like(first) if flat else first

        def rate(time: float, unknown: Array) -> Array:
            return checked(
                velocity(system, origin + unknown.reshape(first.shape), time), time
            ).ravel()

        def allowed(unknown: Array) -> Array | float:
            """Return the error that a step may make in each entry."""
            if not flat:
                return tolerance
            rows = unknown.reshape(first.shape)
            spread = np.maximum(np.ptp(rows, axis=0), np.abs(rows - first).max(axis=0))
            scale = np.minimum(spread, np.abs(rows).max(axis=0))
            return np.tile(
                tolerance * np.maximum(np.where(scale > 0, scale, least), _SMALL * forcing + _TINY),
                len(rows),
            )

        unknown = first.ravel() if flat else np.zeros(first.size)
        # A field that is constant so far has no scale but that of its first motion.
        least = tolerance * (
            np.abs(rate(begin, unknown)).max() * (end - begin)
            or np.abs(unknown).max()
            or (not forcing)
        )
        relative = _ROUNDING if flat else max(tolerance, _ROUNDING)
        solver = (BDF if stiff else RK45)(
            rate,
            begin,
            unknown,
            end,
            max_step=longest,
            rtol=relative,
            atol=allowed(unknown),
            **options,
        )
        if stiff:  # SciPy derives this from the relative tolerance, which is only a floor here.
            solver.newton_tol = 0.03
        for _ in range(_MOST_STEPS):
            message = solver.step()
            if solver.status == "finished":
                return origin + solver.y.reshape(first.shape)
            if solver.status == "failed":
                raise SolverError(f"the solution blew up near time {solver.t:g}: {message}")
            solver.atol = allowed(solver.y)
        raise SolverError(
            f"{_MOST_STEPS:,} adaptive steps reached only time {solver.t:g}; the model is stiff or "
            "not smooth. Use method='implicit' or 'euler', or loosen tolerance."
        )

    return advance


def _pattern(system: System) -> sp.csr_array:
    """Return where the Jacobian has entries. One that is missed costs time, and no accuracy."""
    n, components = system.start.shape
    pattern = sp.eye_array(n, format="csr")
    for term in system.terms:
        if (
            isinstance(term.operator, Operator | sp.csr_array | np.ndarray)
            and term.operator.shape[0] in term.sizes
            and not has_part(term.operator, "couples_components")
        ):
            links = abs(
                term.operator.tosparse()
                if isinstance(term.operator, Operator)
                else sp.csr_array(term.operator)
            )
        else:  # A coefficient may depend on the neighbours of a neighbour.
            term.kernel.check_pairs(_FILL, "method='implicit' with no step, a factorisation")
            links = abs(term.kernel.matrix("alpha"))
            links = links + sparse_product(links, links)
        pattern = pattern + links[:n, :n]
        if term.neumann.size and links.shape == (term.sizes[1],) * 2:
            pattern = pattern + links[:n, n:] @ links[n:, :n]
    check_memory(
        _FILL * pattern.nnz * components**2, "method='implicit' with no step", "pass step="
    )
    return sp.csr_array(sp.kron(pattern, np.ones((components, components))))
