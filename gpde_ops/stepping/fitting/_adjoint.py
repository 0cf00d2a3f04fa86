"""Takes the derivative of a loss back through one step of each scheme, and through a steady state.

The derivative by a state is its *weight*. Those by the parameters add up on the way.
"""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from functools import lru_cache, partial
from typing import Any, cast

import numpy as np
from scipy import special

from ..._helpers.checks import Array
from ...equations.internal import FormulaTerm, Probe, SecondOrder, System, largest
from ...operators.internal import Map, summed
from ...symbolic import Expression
from ...symbolic.internal import Binding, columns_of
from .._adaptive import Adaptive
from .._errors import SolverError
from .._explicit import Euler, TwoStage
from .._implicit import BackwardEuler
from .._roots import Mild, Residual, Stiff, newton_root
from .._scheme import Plan, Scheme
from .._semi_implicit import GAMMA, ByTransform, SemiImplicit
from ..linear._affine import Affine, is_affine
from ..linear._fourier import phi_functions, phi_three

_SOLVED = 1e-11  # The tolerance of the adjoint's solves.
_GAUSS = special.roots_sh_legendre(2)  # Of order 4, as the error control of the steps is.
_LONG = 1e10  # Times the fastest rate: an implicit step that ends at the steady state.


class Pullback:
    """Applies the adjoint of a system's Jacobian, and sums the derivatives by some parameters.

    `totals` has an entry for each input of each term's binding that is unknown.
    """

    def __init__(self, totals: dict[Binding, dict[Expression, Any]]) -> None:
        self.totals = totals

    def __call__(
        self, system: System, rows: Array, time: float, weight: Array, along: Array | None = None
    ) -> Array:
        """Return Jᵀ weight, or how that changes `along` a direction of the state."""
        if isinstance(system, SecondOrder):
            (field, _), (of_field, of_speed) = np.hsplit(rows, 2), np.hsplit(weight, 2)
            return np.hstack(
                [self(system.first, field, time, of_speed), system.first.held(of_field, time, True)]
            )
        rows, weight = system.held(rows, time), system.held(weight, time, homogeneous=True)
        total, count = np.zeros(rows.shape, order="F"), rows.shape[1]
        seeds = [*columns_of(weight), *(() if along is None else columns_of(along))]
        for term in system.active:
            if not isinstance(term, FormulaTerm):
                total += (
                    term.linearised(rows, time, Probe()).backward(weight) if along is None else 0
                )
                continue
            own = self.totals.get(term.binding, {})
            found = term.rates.pullback((*term.binding.state, *own), along is not None)(
                time, columns_of(rows), seeds
            )
            for column, values in zip(total.T, found, strict=False):
                column += values
            for e, values in zip(own, found[count:], strict=True):
                own[e] += values
        return system.held(total, time, homogeneous=True)

    def of_matrix(self, linear: System, rows: Array, weight: Array) -> None:
        """Add the derivatives of ⟨weight, A rows⟩, where A is a linear system's matrix."""
        if any(self.totals.values()):
            scale = 1 / (np.abs(rows).max() or 1)  # So that rounding beside a source does no harm.
            self(linear, scale * rows, linear.begin, weight / scale)
            self(linear, 0 * rows, linear.begin, -weight / scale)


Pull = Callable[[Array, Array, float, float, Array], Array]  # Before, after, time, step, weight.


def step_adjoint(scheme: Scheme, pull: Pullback) -> Pull:
    """Return what takes a weight back through one step of a scheme."""
    system = scheme.system

    def euler(rows: Array, after: Array, time: float, step: float, weight: Array) -> Array:
        return weight + pull(system, rows, time, step * weight)

    def two_stage(rows: Array, after: Array, time: float, step: float, weight: Array) -> Array:
        turning = step**2 / 2 * weight
        total = weight + pull(system, rows, time, turning, along=system.drive(rows, time))
        turned = system.slope(rows, time).backward(turning)
        if system.autonomous:
            return total + pull(system, rows, time, step * weight + turned)
        return (
            total
            + pull(system, rows, time + step / 2, step * weight)
            + pull(system, rows, time, turned)
        )

    def verlet(rows: Array, after: Array, time: float, step: float, weight: Array) -> Array:
        first, (of_field, of_speed) = cast(SecondOrder, system).first, np.hsplit(weight, 2)
        of_field = of_field + pull(first, np.hsplit(after, 2)[0], time + step, step / 2 * of_speed)
        of_speed = of_speed + step * of_field
        return np.hstack(
            [of_field + pull(first, np.hsplit(rows, 2)[0], time, step / 2 * of_speed), of_speed]
        )

    if isinstance(scheme, SemiImplicit):
        return partial(_semi_implicit, scheme, pull)
    if isinstance(scheme, BackwardEuler):
        return partial(_implicit, system, pull, Affine(system) if is_affine(system) else Stiff())
    return (
        euler
        if isinstance(scheme, Euler)
        else two_stage
        if isinstance(scheme, TwoStage)
        else verlet
    )


def _implicit(
    system: System,
    pull: Pullback,
    solver: Affine | Stiff,
    rows: Array,
    after: Array,
    time: float,
    step: float,
    weight: Array,
) -> Array:
    if isinstance(solver, Affine):
        weight = solver.solve_adjoint(weight / step, 1 / step, _SOLVED)
    elif weight.any():  # Newton's method serves a linear equation too, and keeps its last matrix.
        shape, slope = weight.shape, summed([(-step, system.slope(after, time + step).T)])
        flat = slope._replace(forward=lambda v: slope.forward(v.reshape(shape)).ravel())
        sizes = largest(weight) + np.minimum(largest(slope.forward(weight)), largest(weight).max())
        goal = np.tile(100 * _SOLVED * np.where(sizes > 0, sizes, sizes.max()), len(weight))
        residual = Residual(
            lambda x: (x, x + flat.forward(x) - weight.ravel()), lambda x: flat, goal
        )
        found = None if solver.has_matrix else newton_root(residual, weight.ravel(), Mild())
        found = newton_root(residual, 0 * goal, solver) if found is None else found
        weight = (
            Affine(system, system.slope(after, time + step)).solve_adjoint(
                weight / step, 1 / step, _SOLVED
            )
            if found is None
            else found.reshape(shape)
        )
    pull(system, after, time + step, step * weight)
    return weight


def _semi_implicit(
    scheme: SemiImplicit,
    pull: Pullback,
    rows: Array,
    after: Array,
    time: float,
    step: float,
    weight: Array,
) -> Array:
    linear, others, parts, later = scheme.linear, scheme.others, scheme.parts, time + step

    def through_phi(order: int, argument: Array, weight: Array) -> Array:
        """Take a weight back through h φ(hA) of an argument."""
        if isinstance(parts, ByTransform):
            diagonal = parts.diagonal
            phis = [*phi_functions(z := step * diagonal.eigenvalues.conj()), phi_three(z)]
            spectrum, phi = diagonal.forward(weight), phis[order - 1]
            pull.of_matrix(
                linear, argument, diagonal.inverse(step**2 * (phi - order * phis[order]) * spectrum)
            )
            return diagonal.inverse(step * phi * spectrum)
        if (affine := parts.affine) is None:
            return step / order * weight
        shift = 1 / (GAMMA * step)
        share = (1 / order / GAMMA - 1) * shift
        once = affine.solve_adjoint(weight, shift, _SOLVED)
        twice = share * affine.solve_adjoint(once, shift, _SOLVED)
        if any(pull.totals.values()):
            inner = affine.solve(argument, shift, _SOLVED)
            pull.of_matrix(linear, affine.solve(argument + share * inner, shift, _SOLVED), once)
            pull.of_matrix(linear, inner, twice)
        return once + twice

    explicit = others.drive(rows, time)
    ahead = rows + parts.move(rows, explicit, time, step)
    change = others.drive(ahead, later) - explicit
    if not linear.autonomous:
        change += linear.drive(rows, later) - linear.drive(rows, time)
    of_change = through_phi(2, change, weight)
    weight = weight + pull(others, ahead, later, of_change)
    of_rate = through_phi(1, linear.drive(rows, time) + explicit, weight)
    weight = weight + pull(others, rows, time, of_rate - of_change)
    if linear.autonomous:
        return weight + pull(linear, rows, time, of_rate)
    return (
        weight
        + pull(linear, rows, time, of_rate - of_change)
        + pull(linear, rows, later, of_change)
    )


def adaptive_adjoint(
    scheme: Adaptive, pull: Pullback, rows: Array, begin: float, end: float, weight: Array
) -> Array:
    """Integrate the adjoint equation from `end` back to `begin`, with its own error control."""
    system, plan = scheme.system, scheme.plan
    ends, pieces = zip(
        *((time, scheme.interpolant()) for time, _ in scheme.steps(rows, begin, end)), strict=True
    )

    @lru_cache(1)
    def slope(back: float) -> Map:
        return system.slope(state(end - back), end - back).T

    def state(time: float) -> Array:
        return pieces[min(bisect_left(ends, time), len(ends) - 1)](time)

    backwards: Any = copy(system)
    backwards.autonomous, backwards.velocity = True, lambda rows, back: slope(back).forward(rows)
    backwards.linearised = lambda rows, back, probe: slope(back)
    longest = 2 * np.diff([begin, *ends]).max()
    adjoint, before = (
        Adaptive(backwards, Plan(longest, plan.tolerance, 0, end - begin), scheme.stiff),
        0.0,
    )
    adjoint.first_step = longest / 2
    for back, weight in adjoint.steps(weight, 0, end - begin):  # noqa: B007, B020
        within, length = adjoint.interpolant(), back - before
        for at, share in (
            zip(before + length * _GAUSS[0], length * _GAUSS[1], strict=True)
            if any(pull.totals.values())
            else ()
        ):
            pull(system, state(end - at), end - at, share * within(at))
        before = back
    return weight


def steady_adjoint(system: System, pull: Pullback, rows: Array, weight: Array) -> Array:
    """Take a weight back from a steady state to the start, whose conserved masses it keeps."""
    affine = Affine(system, system.slope(rows))
    weight = system.held(weight, 0, homogeneous=True)
    with suppress(SolverError):
        pull(system, rows, 0, affine.solve_adjoint(weight, 0, _SOLVED))
        return 0 * weight
    probe = np.random.default_rng(0).standard_normal(rows.shape)
    shift = np.linalg.norm(affine.slope.forward(probe)) / np.linalg.norm(probe) / _LONG or 1.0
    weight = affine.solve_adjoint(weight, shift, _SOLVED)
    pull(system, rows + shift * affine.solve(system.start - rows, shift, _SOLVED), 0, weight)
    return shift * weight
