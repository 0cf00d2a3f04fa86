"""The one loop that runs every solver on every engine."""

from __future__ import annotations

import math
import warnings
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from .._helpers.checks import Array, positive
from .._helpers.display import Described, Rows, counted
from .._helpers.memory import check_memory
from ..geometry import Manifold, Simplex
from ..geometry.internal import as_point, check_embedded
from ._iterate import Iterate, Measures, State
from ._problem import DCProblem, StepFailure
from ._proximal import Proximal
from ._retracted import Retracted
from ._stopping import GradientNorm, MaxIterations, Progress, StoppingRule, Verdict, check_rule

Callback = Callable[[Progress], object]
History = dict[str, list[float]]
_COPIES = 14  # Of the point, at the measured peak of a plain step.
_LAST_RESORT = MaxIterations(100_000)


class ConvergenceWarning(UserWarning):
    """A run ended without converging. Its result is returned, with ``converged`` false.

    See Also
    --------
    gpde_ops.MaxIterations : The usual cause.
    gpde_ops.SolverError : What a failed time step raises.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=gp.ConvergenceWarning):
    ...     gp.label(np.eye(2)[[0, 0, 1, 1]], stop=gp.MaxIterations(1)).status
    'budget'
    """


class Solver(ABC):
    """Immutable settings of a method. Whatever it remembers is in the history."""

    columns: tuple[str, ...] = ("step",)  # What it adds to the history.

    @abstractmethod
    def advance(self, state: State, history: History) -> tuple[State, tuple[float, ...]]:
        """Internal: return the next state, and this step's entry for each of `columns`."""


@dataclass(frozen=True)
class GeometricDC(Solver):
    r"""The geometric DC algorithm, which takes steps of one length.

    With :math:`\gamma = 1 / \text{step}` and the manifold's convex function :math:`\psi`, a step
    from :math:`x_k` leads to

    .. math::

       \arg\min_x\; g(x) + \gamma\psi(x) - \langle\nabla h(x_k) + \gamma\nabla\psi(x_k), x\rangle.

    For labeling this is the geometric Euler step
    :math:`S \leftarrow \exp_S(\text{step}\;\Omega S)`.

    Parameters
    ----------
    step : float
        A longer step needs fewer iterations, but J may rise if it is too long. In labeling, J falls
        up to ``Averaging(kernel).step_bound()``. With a g, infinity gives the classical DC
        algorithm.

    See Also
    --------
    gpde_ops.AcceleratedDC : Search for the length of each step.

    Notes
    -----
    Algorithm 1, in section 5.1 of the paper.

    Examples
    --------
    >>> result = gp.label(np.eye(2)[[0, 0, 0, 1, 1, 1]], solver=gp.GeometricDC(step=4.0))
    >>> result.labels.values
    array([1, 1, 1, 0, 0, 0], dtype=int32)
    """

    step: float = 1.0

    def __post_init__(self) -> None:
        positive(self.step, "step", infinite=True)

    def advance(self, state: State, history: History) -> tuple[State, tuple[float, ...]]:
        if self.step == math.inf and state.problem.g is None:
            raise ValueError(
                "step can be infinite only for a problem with a g; pass a finite step."
            )
        following = state.dc_step(float(self.step))
        return following, (following.shortened or float(self.step),)


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Described):
    """The result of `minimize`: the last point, and how the run went.

    Attributes
    ----------
    point : ndarray or DataArray
        The last iterate, with the coordinates of the start if that had any.
    status : str
        ``"converged"``, or why not: ``"budget"``, ``"stalled"``, ``"diverged"``, ``"stopped"``
        by the callback, ``"line search failed"`` or ``"subproblem failed"``.
    message : str
    history : dict of ndarray
        The figures of `Progress` for each iterate, the start included.

    See Also
    --------
    gpde_ops.minimize : Makes it.
    gpde_ops.plot.history : Draw its history.

    Notes
    -----
    The point is the last iterate of section 5 of the paper.

    Examples
    --------
    >>> problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(np.eye(2)))
    >>> solution = gp.minimize(problem, [0.6, 0.4])
    >>> solution.converged, solution.history["potential"][[0, -1]].round(2)
    (True, array([-0.26, -0.5 ]))
    """

    point: Any
    status: str
    message: str
    history: dict[str, Array]

    @property
    def converged(self) -> bool:
        """Whether a convergence rule ended the run."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return len(self.history["potential"]) - 1

    def description(self) -> tuple[str, Rows]:
        """Internal: describe the run."""
        first, last = self.history["potential"][[0, -1]]
        return f"Solution: {self.status} after {counted(self.iterations, 'iteration')}", [
            ("why", self.message),
            ("J", f"{last:.6g}, from {first:.6g} at the start"),
            ("gradient norm", f"{self.history['gradient_norm'][-1]:.2g}"),
        ]


def minimize(
    problem: DCProblem,
    start: Any,
    *,
    solver: Solver | None = None,
    stop: StoppingRule | None = None,
    callback: Callback | None = None,
) -> Solution:
    r"""Minimise a difference of convex functions on a manifold.

    .. math::

       \min_x\; J(x) = g(x) - h(x).

    It finds a critical point near the start, which need not be the global minimum.

    Parameters
    ----------
    problem : DCProblem
        The manifold, and the two functions.
    start : array_like or DataArray
        A point on the manifold. g and h get plain arrays, on `Simplex` with ``"label"`` last.
    solver : GeometricDC or AcceleratedDC, optional
        How steps are taken. By default ``GeometricDC()``, whose steps have the length 1.
    stop : StoppingRule, optional
        When the run ends. By default ``GradientNorm(1e-7)``. A rule with no budget gets one of
        100,000 steps.
    callback : callable, optional
        Called with the `Progress` of each iterate. It may raise `StopIteration` to end the run.

    Returns
    -------
    Solution
        The last point, whether the run converged, and its history.

    Warns
    -----
    ConvergenceWarning
        If the run ends without converging.

    See Also
    --------
    gpde_ops.DCProblem : State a problem.
    gpde_ops.label : This solver applied to labeling.
    gpde_ops.verify : Test a problem's gradients.

    Notes
    -----
    Section 5 of the paper, for other functions and manifolds too.

    Examples
    --------
    >>> problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(np.diag([1, 3])))
    >>> gp.minimize(problem, [0.5, 0.5], solver=gp.GeometricDC(step=2.0)).point.round(5)
    array([0., 1.])
    """
    order = getattr(start, "dims", None)  # A DataArray, which this layer does not import.
    if order and "label" in order and isinstance(problem.manifold, Simplex):
        start = start.transpose(..., "label")
    state = first_state(problem, start if order is None else start.values)
    solver, stop = (
        GeometricDC() if solver is None else solver,
        GradientNorm() if stop is None else stop,
    )
    last, verdict, history = run_solver(state, solver, stop, callback)
    warn_unless_converged(verdict)
    point = last.point if order is None else start.copy(data=last.point).transpose(*order)
    return Solution(point, *verdict, history)


def first_state(problem: DCProblem, start: Any) -> State:
    """Return the iterate at a start, in the form that suits the problem's manifold and g."""
    manifold = problem.manifold
    if not isinstance(manifold, Manifold):
        point = as_point(manifold, start, "start")
        if problem.g is None or not problem.g.prox:
            return Retracted(problem, point)
        check_embedded(manifold, point)
        return Proximal.first(problem, point)
    point = manifold.check(start, "start")
    check_memory(_COPIES * point.nbytes, "minimize", "use a smaller start, or float32")
    if problem.g is not None and problem.g.prox and problem.subproblem is None:
        return Proximal.first(problem, point)
    return Iterate(problem, manifold.coordinates(point))


def run_solver(
    state: State, solver: Solver, stop: StoppingRule, callback: Callback | None
) -> tuple[State, Verdict, dict[str, Array]]:
    """Step until a rule, the callback or a failure ends the run."""
    if not isinstance(solver, Solver):
        raise ValueError(f"solver must be GeometricDC(...) or AcceleratedDC(...), got {solver!r}.")
    stop = stop if check_rule(stop).has_budget else stop | _LAST_RESORT
    history: History = defaultdict(list)
    measures, notes = state.measure(), (0.0,) * len(solver.columns)
    if not all(map(math.isfinite, measures)):
        raise ValueError(
            "the potential or its gradient is not finite at the start; check g, h and start."
        )
    for iteration in count():
        for name, value in zip(Measures._fields + solver.columns, measures + notes, strict=True):
            history[name].append(value)
        progress = Progress(iteration, *measures, notes[0], state)
        try:
            if callback is not None:
                callback(progress)
            if (verdict := stop(progress)) is not None:
                break
            following, notes = solver.advance(state, history)
            measures = following.measure()
            if not all(map(math.isfinite, measures)):
                raise StepFailure(
                    "diverged",
                    f"step {iteration + 1} blew up; shorten it, and check that J is bounded below",
                )
            state = following
        except StopIteration:
            verdict = Verdict("stopped", "the callback ended the run")
            break
        except StepFailure as failure:
            verdict = Verdict(*failure.args)
            break
    assert verdict is not None
    potential = history["potential"][-3:]
    if verdict.status == "budget" and np.diff(potential).max(initial=0) > 1e-6 * abs(potential[0]):
        verdict = Verdict(
            "budget", f"after {iteration} iterations the potential still rises; shorten the step"
        )
    return state, verdict, {name: np.array(values) for name, values in history.items()}


def warn_unless_converged(verdict: Verdict, stacklevel: int = 3) -> None:
    """Tell the caller of a public function that its result is not converged."""
    if not verdict.converged:
        warnings.warn(
            f"Not converged ({verdict.status}): {verdict.message}.", ConvergenceWarning, stacklevel
        )
