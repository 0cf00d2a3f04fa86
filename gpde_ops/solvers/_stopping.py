"""Stopping rules, and what they see of a run."""

from __future__ import annotations

from abc import ABC, abstractmethod
from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple

from .._helpers.checks import Array, positive, whole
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
        its Riemannian norm. With a proximal map, the next move over its step: the mean size of the
        entries on `Euclidean`, and the norm elsewhere.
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

    See Also
    --------
    gpde_ops.solvers.StoppingRule : Is called with it.
    gpde_ops.minimize : Passes it to a callback.

    Notes
    -----
    Section 7 of the paper plots these figures.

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
    """Why a run ends.

    Parameters
    ----------
    status : str
        A word or two, which is ``"converged"`` on success.
    message : str
        A sentence for the user.

    See Also
    --------
    gpde_ops.solvers.StoppingRule : Returns it.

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
    """The base of the rules that end a run.

    ``a | b`` ends a run when either rule does, and ``a & b`` when both do. A subclass implements
    ``__call__``, which gets the `Progress`, and returns a `Verdict` to end the run, or else None.

    See Also
    --------
    gpde_ops.GradientNorm : One such rule.
    gpde_ops.MaxIterations : Another.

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
    r"""A stopping rule that waits until the gradient is small.

    .. math::

       \frac1n \sum_x \|\mathrm{grad}\,J(x)\| \le \text{tolerance},

    over the :math:`n` vertices. On the simplex, the gradient is also small wherever each vertex is
    sure of a label, however wrong. So the iterate must also be `~solvers.Progress.settled`.

    Parameters
    ----------
    tolerance : float
        A smaller one gives a more exact point, after more steps. Scale it with your problem.

    See Also
    --------
    gpde_ops.MeanEntropy : Ends a labeling sooner.
    gpde_ops.MaxIterations : A budget.

    Notes
    -----
    The rule of section 7.1 of the paper.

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
    r"""A stopping rule that waits until the vertices are sure of their labels.

    .. math::

       -\frac1n \sum_x \sum_j S_j(x) \log S_j(x) \le \text{tolerance},

    over the :math:`n` vertices. The iterate must also be `~solvers.Progress.settled`. Ties keep
    their entropy for ever. Once only they are left, the run ends as ``"stalled"``.

    Parameters
    ----------
    tolerance : float
        The mean entropy in nats. A smaller one waits for more of the vertices on boundaries.

    See Also
    --------
    gpde_ops.GradientNorm : For any problem.
    gpde_ops.Certified : Wait for a proof.

    Notes
    -----
    The rule of section 3.4 of the paper.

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
    """A stopping rule that ends a run after a number of steps.

    This is a budget, and never counts as convergence.

    Parameters
    ----------
    count : int
        The number of steps.

    See Also
    --------
    gpde_ops.GradientNorm : A rule to combine it with.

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
