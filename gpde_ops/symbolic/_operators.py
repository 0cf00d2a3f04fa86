"""The operators of the calculus on formulas: each by its definition, beside the numerical one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from typing import Any

import numpy as np

from .. import operators as numerical
from .._helpers.checks import Array
from . import _terms as terms
from ._expression import (
    FIELD,
    NUMBER,
    PAIRS,
    Expression,
    as_expression,
    atom,
    checked_exponent,
    from_terms,
    of_rank,
    operation,
    reciprocal,
    row_sum,
)
from ._printing import as_latex
from ._terms import DIAGONAL, V_I, Link, Sum, V
from ._values import Values


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """A linear operator on formulas. It composes as the numerical operators do.

    ``A @ u`` applies it. Operators have sums, products, whole powers, multiples and the adjoint
    ``.H``.

    Examples
    --------
    >>> s = gp.symbolic
    >>> (0.5 * s.D @ s.Theta @ s.G + s.Lambda) @ s.field("u")
    1/2 D Θ G u + Λ u
    """

    _text: str
    _apply: Callable[[Any], Expression]
    _adjoint: Callable[[], Operator]

    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to __rmul__.

    @property
    def H(self) -> Operator:
        """The adjoint, for plain sums over V̄ and over the pairs."""
        return self._adjoint()

    T = H

    def __call__(self, expression: Any) -> Expression:
        return self._apply(expression)

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Operator):
            return self(other)
        text = " ".join(_as_factor(A) for A in (self, other))
        return Operator(text, lambda u: self(other(u)), lambda: other.H @ self.H)

    def __mul__(self, other: Any) -> Any:
        is_number = (factor := as_expression(other)) is not None and factor.rank == NUMBER
        return other * self if is_number else self @ other  # As in PyLops, * also applies.

    def __rmul__(self, other: Any) -> Operator:
        if (factor := as_expression(other)) is None:
            return NotImplemented
        text = f"({factor})" if factor.rank or " " in repr(factor) else repr(factor)
        times: Operator = Operator(text, lambda u: factor * u, lambda: times)
        return times @ self

    def __truediv__(self, divisor: Any) -> Operator:
        return self.__rmul__(reciprocal(divisor))

    def __add__(self, other: Operator) -> Operator:
        if not isinstance(other, Operator):
            raise ValueError(f"{self} is an operator, but {other} is not; apply it first, with @.")
        text = f"{self} + {other}".replace("+ −", "− ")
        return Operator(text, lambda u: self(u) + other(u), lambda: self.H + other.H)

    def __radd__(self, other: Any) -> Operator:
        return self if isinstance(other, int) and not other else self + other  # 0 is for `sum`.

    def __neg__(self) -> Operator:
        text = f"−{_as_factor(self)}"
        return Operator(text, lambda u: -self(u), lambda: -self.H)

    def __sub__(self, other: Operator) -> Operator:
        return self + -other

    def __pow__(self, exponent: int) -> Operator:
        identity: Operator = Operator("I", lambda u: u, lambda: identity)
        return reduce(Operator.__matmul__, [self] * checked_exponent(exponent) or [identity])

    def __repr__(self) -> str:
        return self._text

    def _repr_latex_(self) -> str:
        return f"${as_latex(self._text)}$"


def _as_factor(operator: Operator) -> str:
    """Return an operator's formula, in brackets if it has a sign that stands in none."""
    text = repr(operator)
    depths = accumulate((letter == "(") - (letter == ")") for letter in text)
    is_open = any(c in "+−" and not depth for c, depth in zip(text, depths, strict=True))
    return f"({text})" if is_open else text


def _defined(
    symbol: str,
    ranks: tuple[int, int],
    definition: Callable[[Expression], Expression],
    compute: Callable[[Values, Array], Array],
    adjoint: Callable[[], Operator] | None = None,
) -> Operator:
    """Return an operator that expands by its definition, and evaluates by `compute`."""

    def expand(argument: Sum) -> Sum:
        return definition(from_terms(argument, ranks[0], frozenset())).expansion

    def apply(argument: Any) -> Expression:
        argument = of_rank(argument, ranks[0], symbol)
        return operation(ranks[1], argument, f"{symbol} {{}}", expand, compute)

    operator: Operator = Operator(symbol, apply, adjoint or (lambda: operator))
    return operator


def _indicator(part: int, text: str) -> Expression:
    ones = terms.within(terms.everywhere(FIELD), part)
    return atom(FIELD, text, ones, lambda at: 1.0 * at.vertices_of(part))


def _extended(at: Values, inside: Array) -> Array:
    return numerical.Extension(at.kernel).matvec(inside)


alpha = atom(PAIRS, "α", terms.everywhere(PAIRS, link=Link(alpha=1)), lambda at: at.graph.alpha)
theta = atom(PAIRS, "Θ", terms.everywhere(PAIRS, link=Link(theta=1)), lambda at: at.graph.theta)
_inside, _outside = _indicator(V, "[x∈V]"), _indicator(V_I, "[x∈V_I]")
_diagonal = atom(FIELD, "Θ(x,x)", terms.everywhere(FIELD, (DIAGONAL,)), lambda at: at[DIAGONAL])
fidelity = atom(
    FIELD,
    "λ",
    (_inside * (_diagonal + row_sum(theta * alpha**2))).expansion,
    lambda at: _extended(at, at.kernel.fidelity),
)

G: Operator = _defined(
    "G",
    (FIELD, PAIRS),
    lambda u: (u.y - u.x) * alpha,
    lambda at, u: numerical.Gradient(at.kernel).matvec(u),
    lambda: -D,
)
D: Operator = _defined(
    "D",
    (PAIRS, FIELD),
    lambda F: row_sum(F * alpha - (F * alpha).T),
    lambda at, F: numerical.Divergence(at.kernel).matvec(F),
    lambda: -G,
)
N: Operator = _defined(
    "N",
    (PAIRS, FIELD),
    lambda F: -_outside * (D @ F),
    lambda at, F: np.pad(numerical.Interaction(at.kernel).matvec(F), (at.kernel.n_interior, 0)),
    lambda: G @ (_outside * E**0),
)
Theta = _defined(
    "Θ", (PAIRS, PAIRS), lambda F: theta * F, lambda at, F: numerical.Weighting(at.kernel).matvec(F)
)
Lambda = _defined(
    "Λ",
    (FIELD, FIELD),
    lambda u: fidelity * u,
    lambda at, u: numerical.Fidelity(at.kernel).matvec(u),
)
E: Operator = _defined(
    "E", (FIELD, FIELD), lambda u: _inside * u, lambda at, u: _extended(at, u[at.vertices_of(V)])
)
Omega = _defined(
    "Ω",
    (FIELD, FIELD),
    lambda u: _inside * (_diagonal * u + row_sum(theta * alpha**2 * (_inside * u).y)),
    lambda at, u: _extended(at, numerical.Averaging(at.kernel).matvec(u[at.vertices_of(V)])),
)
