"""Stopping rules, and what they see of a run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

from .._checks import Array, positive, whole
from ._iterate import State


@dataclass(frozen=True)
class Progress:
    """The current iterate, as callbacks and stopping rules see it.

    Attributes
    ----------
    iteration : int
        The number of steps taken.
    potential : float
        J.
    gradient_norm : float
        The mean over vertices of the Euclidean norm of the Riemannian gradient. With a retraction,
        its Riemannian norm. With a proximal map, the mean move of the next step over its length.
    entropy : float
        The mean entropy in nats, or 0 off the simplex.
    unsettled : float
        The share of vertices whose drive prefers another label than their own.
    opposed : float
        The share of vertices where another label has over three times the drive of their own.
    products : int
        The evaluations of ∇h and products with its Hessian so far. In labeling, products with Ω.
    step : float
        The length of the last step, or 0 at the start.

    Examples
    --------
    >>> problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(np.eye(2)))
    >>> seen = []
    >>> _ = gp.minimize(problem, [0.6, 0.4], callback=lambda now: seen.append(now.point[0]))
    >>> np.round(seen[:3], 2)
    array([0.6 , 0.65, 0.71])
    """

    iteration: int
    potential: float
    gradient_norm: float
    entropy: float
    unsettled: float
    opposed: float
    products: int
    step: float
    _state: State = field(repr=False)

    @property
    def state(self) -> State:
        """Internal: the iterate as its engine holds it."""
        return self._state

    @property
    def settled(self) -> bool:
        """Whether at most 5 % of the vertices are unsettled, and under 1 in 10,000 is opposed.

        Curved boundaries creep ever more slowly, so some of their vertices stay unsettled in any
        run of practical length, and a few are opposed while they wait to flip.
        """
        return self.opposed < 1e-4 and self.unsettled <= 0.05

    @property
    def point(self) -> Array:
        """A copy of the point. Read it before the callback returns."""
        return deepcopy(self.state.point)


class Verdict(NamedTuple):
    """Why a run ends: a short status, which is ``"converged"`` on success, and a sentence.

    Examples
    --------
    >>> gp.solvers.Verdict("converged", "the potential is low enough").converged
    True
    """

    status: str
    message: str

    @property
    def converged(self) -> bool:
        return self.status == "converged"


class StoppingRule(ABC):
    """A test of each iterate. ``a | b`` ends a run when either does, ``a & b`` when both do.

    A subclass implements ``__call__``, and returns a `Verdict` to end the run, or else None.

    Examples
    --------
    >>> gp.GradientNorm(1e-7) | gp.MaxIterations(5000)
    (GradientNorm(tolerance=1e-07) | MaxIterations(count=5000))
    """

    has_budget = False  # Whether the rule is sure to end a run.

    @abstractmethod
    def __call__(self, progress: Progress) -> Verdict | None:
        """Return why the run ends here, or None."""

    def __or__(self, other: StoppingRule) -> StoppingRule:
        return _Combined(self, other, both=False)

    def __and__(self, other: StoppingRule) -> StoppingRule:
        return _Combined(self, other, both=True)

    def __bool__(self) -> bool:
        raise TypeError("combine stopping rules with | and &, not with 'or' and 'and'.")

    def simple_rules(self) -> list[StoppingRule]:
        """Internal: return the rules that | and & have combined into this one."""
        return [self]


def check_rule(stop: object) -> StoppingRule:
    """Refuse what is not a stopping rule."""
    if not isinstance(stop, StoppingRule):
        raise ValueError(
            f"stop must be a rule such as GradientNorm(1e-7) | MaxIterations(1000), got {stop!r}."
        )
    return stop


class _Combined(StoppingRule):
    def __init__(self, left: StoppingRule, right: StoppingRule, both: bool) -> None:
        self.left, self.right, self.both = left, check_rule(right), both
        self.has_budget = (all if both else any)((left.has_budget, right.has_budget))

    def __call__(self, progress: Progress) -> Verdict | None:
        verdicts = [v for v in (self.left(progress), self.right(progress)) if v is not None]
        if len(verdicts) < (2 if self.both else 1):
            return None
        # With &, "stalled" outranks "converged", which outranks "budget". With |, "converged" wins.
        order = ("stalled", "converged") if self.both else ("converged",)
        return min(verdicts, key=lambda v: order.index(v.status) if v.status in order else 2)

    def simple_rules(self) -> list[StoppingRule]:
        return self.left.simple_rules() + self.right.simple_rules()

    def __repr__(self) -> str:
        return f"({self.left!r} {'&' if self.both else '|'} {self.right!r})"


@dataclass(frozen=True)
class GradientNorm(StoppingRule):
    """Converge when (1/n) Σ_x ‖grad J(x)‖ ≤ tolerance and the iterate is `Progress.settled`.

    The gradient alone is also small at any one-hot point, however wrong.

    Examples
    --------
    >>> gp.label(np.eye(2)[[0, 0, 0, 1, 1, 1]], stop=gp.GradientNorm(1e-7)).converged
    True
    """

    tolerance: float = 1e-7

    def __post_init__(self) -> None:
        positive(self.tolerance, "tolerance", zero=True)

    def __call__(self, progress: Progress) -> Verdict | None:
        if progress.gradient_norm <= self.tolerance and progress.settled:
            return Verdict("converged", f"the mean gradient norm is at most {self.tolerance:g}")
        return None


@dataclass(frozen=True)
class MeanEntropy(StoppingRule):
    """Converge when the mean entropy in nats is ≤ tolerance and the iterate is settled.

    Ties keep their entropy for ever. Once only they are left, the run ends as ``"stalled"``.

    Examples
    --------
    >>> gp.label(np.eye(2)[[0, 0, 0, 1, 1, 1]], stop=gp.MeanEntropy(1e-3)).converged
    True
    """

    tolerance: float = 1e-3

    def __post_init__(self) -> None:
        positive(self.tolerance, "tolerance", zero=True)

    def __call__(self, progress: Progress) -> Verdict | None:
        if progress.entropy <= self.tolerance and progress.settled:
            return Verdict("converged", f"the mean entropy is at most {self.tolerance:g}")
        motion = (
            progress.gradient_norm * progress.step
            if progress.iteration
            else progress.gradient_norm * 1e6
        )
        if motion <= 1e-6 * progress.entropy and progress.settled:
            return Verdict(
                "stalled",
                f"the mean entropy rests at {progress.entropy:.3g}, since labels are tied",
            )
        return None


@dataclass(frozen=True)
class MaxIterations(StoppingRule):
    """Stop after a number of steps. This is a budget, and never counts as convergence.

    Examples
    --------
    >>> gp.MeanEntropy() | gp.MaxIterations(50)
    (MeanEntropy(tolerance=0.001) | MaxIterations(count=50))
    """

    count: int
    has_budget = True

    def __post_init__(self) -> None:
        whole(self.count, "count", least=0)

    def __call__(self, progress: Progress) -> Verdict | None:
        if progress.iteration < self.count:
            return None
        return Verdict(
            "budget",
            f"{progress.iteration} iterations left a mean gradient norm of "
            f"{progress.gradient_norm:.3g}; raise MaxIterations to go on",
        )
