"""The accelerated DC algorithm."""

from __future__ import annotations

from dataclasses import dataclass

from .._helpers.checks import positive, whole
from ._driver import History, Solver
from ._iterate import Iterate, Searchable, State
from ._search import Conditions, line, search

_TRIALS = 50  # Of a search. Bisection has used up the digits of a length by then.


@dataclass(frozen=True)
class AcceleratedDC(Solver):
    r"""The accelerated geometric DC algorithm, which searches for the length of each step.

    For labeling, a step is

    .. math::

       S \leftarrow \exp_S(\theta_k d), \qquad d = \Omega S + \tfrac{h_k}{2}\,\Omega R_S \Omega S,
       \qquad h_k = \tau\,\frac{\|R_S\Omega S\|_S^2}{|\langle R_S\Omega S, \Omega R_S\Omega
       S\rangle|}.

    In general, :math:`\Omega S` is the DC step's direction and :math:`\Omega` is minus the Hessian
    of :math:`J`. The length :math:`\theta_k` comes from a strong Wolfe search that starts at twice
    the last one. On a manifold with no flat coordinates, the search follows the retraction, and
    :math:`h_k` is 0. For a g with a proximal map, :math:`\theta_k` is the length of the proximal
    step.

    The history records :math:`\theta_k` as ``step`` and :math:`h_k` as ``second_order``.
    ``curvature_miss`` marks the steps that met only the first Wolfe condition.

    Parameters
    ----------
    initial_step : float
        The length that the first search starts from.
    max_step : float
        The limit on :math:`\theta_k` and on :math:`h_k`. In labeling, most steps equal the
        default limit, so it sets the pace. A larger one shortens long runs, but ends at other
        labels, which can be better or worse.
    tau : float
        The strength :math:`\tau` of the second-order term, from 0 to below 1. With 0 this is the
        boosted DC algorithm, and needs no Hessian. That saves a product with :math:`\Omega` in each
        step, and in labeling it usually takes less work in all.
    armijo : float
        The share :math:`c_1` of the decrease that the slope promises, which a step must deliver. A
        larger one gives shorter steps.
    curvature : float
        The share :math:`c_2` of its first value that the slope must fall to, between `armijo` and
        1. A smaller one searches more exactly.
    decay_after : int
        From this iteration on, :math:`h_k \le 2 c_1 \theta_{\min} \|\mathrm{grad}\,J\|_S^2 / (n
        \|\Omega\|^2)` for :math:`n` vertices, as the convergence theorem asks. Off the labeling
        problem, :math:`\|\Omega\|` is taken as 1.

    See Also
    --------
    gpde_ops.GeometricDC : Steps of one length.

    Notes
    -----
    Algorithms 2 to 4, in section 5.2 of the paper. The defaults are the paper's, and not the
    fastest. :doc:`/solver` measures what `max_step` and `tau` do to the work and to the labels.

    Examples
    --------
    >>> costs = gp.datasets.voronoi_scene((32, 32), labels=3).costs
    >>> plain = gp.label(costs, solver=gp.GeometricDC(step=0.5))
    >>> fast = gp.label(costs, solver=gp.AcceleratedDC(initial_step=0.5))
    >>> 3 * fast.iterations < plain.iterations
    True
    """

    initial_step: float = 0.5
    max_step: float = 10.0
    tau: float = 0.1
    armijo: float = 0.4
    curvature: float = 0.95
    decay_after: int = 20
    columns = ("step", "second_order", "curvature_miss")

    def __post_init__(self) -> None:
        if positive(self.initial_step, "initial_step") > positive(self.max_step, "max_step"):
            raise ValueError(
                f"initial_step {self.initial_step} exceeds max_step {self.max_step}; raise "
                f"max_step."
            )
        if positive(self.tau, "tau", zero=True) >= 1:
            raise ValueError(f"tau must be below 1 for the direction to descend, got {self.tau}.")
        if not 0 < self.armijo < self.curvature < 1:
            raise ValueError(
                f"need 0 < armijo < curvature < 1, got {self.armijo} and {self.curvature}."
            )
        whole(self.decay_after, "decay_after", least=0)

    def advance(self, state: State, history: History) -> tuple[State, tuple[float, ...]]:
        here, steps = state.moving_part(), history["step"][1:]
        first = float(min(2 * steps[-1], self.max_step) if steps else self.initial_step)
        if not isinstance(here, Searchable):  # With a proximal map, the step itself is the search.
            following = state.dc_step(first)
            return following, (following.shortened or first, 0.0, 0.0)
        if isinstance(here, Iterate) and here.problem.subproblem is not None:
            plain = here.dc_step(float(self.initial_step))
            if plain.at_kink:  # A longer or shorter step would leave the kink again.
                return plain, (float(self.initial_step), 0.0, 0.0)
        direction, weight = here.dc_direction(float(self.initial_step)), 0.0
        if self.tau and (correction := here.second_order_term(direction)) is not None:
            descent, bend = abs(here.slope(direction)), abs(here.slope(correction))
            weight = min(self.tau * descent / bend, self.max_step) if bend else 0.0
            if len(steps) >= self.decay_after:
                shortest = min(steps, default=self.initial_step)
                constant = 2 * self.armijo * shortest / (state.problem.h.hessian_bound or 1) ** 2
                weight = min(weight, constant * descent / state.vertices)
            direction = direction + weight / 2 * correction
        wolfe = Conditions(float(self.max_step), self.armijo, self.curvature, _TRIALS)
        there, theta, miss = search(line(here, direction), first, wolfe)
        return state.merged(there, theta), (theta, weight, float(miss))
