"""The operators of the calculus on formulas, and numerical operators applied to formulas."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import accumulate
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import whole
from ..operators.internal import Map, Pairs, has_part
from ._expression import (
    FIELD,
    MOST_DEPTH,
    NUMBER,
    PAIRS,
    TWO_PARTS,
    Expression,
    as_expression,
    node,
    number,
    of_rank,
)
from ._functions import row_sum
from ._printing import as_latex

# For each of the calculus' own operators, the ranks that it takes and gives.
_RANKS = {"G": (FIELD, PAIRS), "D": (PAIRS, FIELD), "N": (PAIRS, FIELD), "Θ": (PAIRS, PAIRS)}

TAKES = {symbol: _RANKS.get(symbol, (FIELD,))[0] for symbol in "GDNΘΛEΩ"}


class Operator:
    """A linear operator on formulas. It composes as the numerical operators do.

    ``A @ u`` applies it. Operators have sums, products, whole powers, multiples and the adjoint
    ``.H``. In a sum, a number stands for that multiple of the identity.

    Parameters
    ----------
    operator : operator or matrix
        A numerical one. Those of PyLops and SciPy must be wrapped in this class before they meet a
        formula. This package's operators and plain matrices need not be.

    Examples
    --------
    >>> s = gp.symbolic
    >>> (0.5 * s.D @ s.Theta @ s.G + s.Lambda) @ s.field("u")
    1/2 D Θ G u + Λ u
    """

    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to __rmul__.
    is_formula = True  # Internal: as for `Expression`.

    def __init__(self, operator: Any = None) -> None:
        if not isinstance(operator, _Parts) and len(getattr(operator, "shape", ())) != 2:
            raise ValueError(
                "only an operator or a matrix applies to a formula with @, got "
                f"{type(operator).__name__}."
            )
        self._kind, self._parts = (
            operator
            if isinstance(operator, _Parts)
            else _Parts("numerical", (Numerical.of(operator),))
        )

    @property
    def H(self) -> Operator:
        """The adjoint, for plain sums over V̄ and over the pairs."""
        first = self._parts[0]
        if self._kind == "own":
            return {"G": -D, "D": -G, "N": G @ _made("times", 1 - inside)}.get(first, self)
        if self._kind == "numerical":
            return _made("numerical", first.adjoint)
        if self._kind == "times":
            return self
        return _made(
            self._kind, *(part.H for part in self._parts[:: -1 if self._kind == "product" else 1])
        )

    T = H

    def __call__(self, expression: Any) -> Expression:
        first = self._parts[0]
        if self._kind == "own":
            takes, gives = _RANKS.get(first, (FIELD, FIELD))
            return node("operator", of_rank(expression, takes, first), data=first, rank=gives)
        if self._kind == "numerical":
            return first.applied(expression)
        if self._kind == "times":
            return expression if first is number(1) else first * expression
        if self._kind == "product":
            return first(self._parts[1](expression))
        return (
            first(expression) + self._parts[1](expression)
            if self._kind == "sum"
            else -first(expression)
        )

    def __matmul__(self, other: Any) -> Any:
        if hasattr(other, "matvec"):
            other = Operator(other)
        return _made("product", self, other) if isinstance(other, Operator) else self(other)

    def __rmatmul__(self, other: Any) -> Operator:
        return Operator(other) @ self

    def __mul__(self, other: Any) -> Any:
        is_number = (factor := as_expression(other)) is not None and factor.rank == NUMBER
        return other * self if is_number else self @ other  # As in PyLops, * also applies.

    def __rmul__(self, other: Any) -> Operator:
        return (
            NotImplemented
            if (factor := as_expression(other)) is None
            else _made("times", factor) @ self
        )

    def __truediv__(self, divisor: Any) -> Operator:
        return self.__rmul__(
            number(1 / number(divisor).data)
            if isinstance(divisor, Real) and divisor
            else number(1) / divisor
        )

    def __add__(self, other: Any) -> Operator:
        return _made("sum", self, self._summand(other))

    def __radd__(self, other: Any) -> Operator:
        return self if isinstance(other, int) and not other else self._summand(other) + self

    def _summand(self, other: Any) -> Operator:
        if isinstance(other, Operator) or hasattr(other, "matvec"):
            return other if isinstance(other, Operator) else Operator(other)
        if (factor := as_expression(other)) is None or factor.rank:
            raise ValueError(f"{self} is an operator, but {other} is not; apply it first, with @.")
        return _made("times", factor)

    def __neg__(self) -> Operator:
        return _made("negative", self)

    def __sub__(self, other: Any) -> Operator:
        return self + -other

    def __rsub__(self, other: Any) -> Operator:
        return other + -self

    def __pow__(self, exponent: int) -> Operator:
        factors = [self] * min(whole(exponent, "an exponent", least=0), MOST_DEPTH)
        return reduce(Operator.__matmul__, factors or [_made("times", number(1))])

    def __repr__(self) -> str:
        first = self._parts[0]
        if self._kind == "times":
            return (
                "I"
                if first is number(1)
                else f"({first})"
                if first.rank or " " in repr(first)
                else repr(first)
            )
        if self._kind == "sum":
            return f"{first} + {self._parts[1]}".replace("+ −", "− ")
        if self._kind in ("product", "negative"):
            return "−" * (self._kind == "negative") + " ".join(map(_as_factor, self._parts))
        return str(first)

    def _repr_latex_(self) -> str:
        return f"${as_latex(repr(self))}$"


class _Parts(NamedTuple):
    kind: str
    parts: tuple[Any, ...]


def _made(kind: str, *parts: Any) -> Operator:
    return Operator(_Parts(kind, parts))


def _as_factor(operator: Operator) -> str:
    """Return an operator's formula, in brackets if it has a sign that stands in none."""
    text = repr(operator)
    depths = accumulate((letter == "(") - (letter == ")") for letter in text)
    is_open = any(c in "+−" and not depth for c, depth in zip(text, depths, strict=True))
    return f"({text})" if is_open else text


@dataclass(frozen=True)
class Numerical:
    """A numerical operator in a formula.

    If it couples components, a `block` (i, j, count) picks what component j gives to component i.
    """

    held: Any = field(compare=False)
    identity: int
    is_adjoint: bool = False
    block: tuple[int, int, int] | None = None

    @classmethod
    def of(cls, operator: Any) -> Numerical:
        """Hold an operator or a matrix."""
        held = (
            operator
            if hasattr(operator, "matvec")
            else sp.csr_array(getattr(operator, "tocsr", lambda: operator)())
        )
        if np.dtype(held.dtype).kind == "c":
            raise ValueError(f"a formula is real, but got a complex operator; {TWO_PARTS}")
        return cls(held, id(held))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self.held, self.is_adjoint, self.block)

    def __str__(self) -> str:
        symbol = getattr(self.held, "symbol", "A")
        return (
            f"({symbol})" if " " in symbol and symbol[0] + symbol[-1] != "()" else symbol
        ) + "ᵀ" * self.is_adjoint

    @property
    def operator(self) -> Any:
        """The operator itself."""
        return self.held.T if self.is_adjoint else self.held

    @property
    def adjoint(self) -> Numerical:
        """Its adjoint."""
        block = self.block and (self.block[1], self.block[0], self.block[2])
        is_adjoint = not (self.is_adjoint or getattr(self.held, "self_adjoint", False))
        return replace(self, is_adjoint=is_adjoint, block=block)

    def applied(self, expression: Any) -> Expression:
        """Return it applied to a formula."""
        spaces = (getattr(self.operator, side, None) for side in ("domain", "codomain"))
        takes, gives = (PAIRS if isinstance(space, Pairs) else FIELD for space in spaces)
        argument = of_rank(expression, takes, str(self))
        if self.block or not has_part(self.held, "couples_components"):
            return node("numerical", argument, data=self, rank=gives)
        count = len(parts := argument.components)
        rows = (
            [replace(self, block=(i, j, count)).applied(parts[j]) for j in range(count)]
            for i in range(count)
        )
        return node("vector", *(node("add", *row) for row in rows))

    def as_map(self, whole: Map) -> Map:
        """Return its block of the map of the whole operator."""
        if self.block is None:
            return whole
        i, j, count = self.block
        units = np.eye(count)
        return Map(
            lambda v: whole.forward(v * units[j])[:, [i]],
            lambda v: whole.backward(v * units[i])[:, [j]],
            lambda: None,
        )


def _unpickled(held: Any, *rest: Any) -> Numerical:
    return Numerical(held, id(held), *rest)


alpha, theta = node("alpha", rank=PAIRS), node("theta", rank=PAIRS)
inside, diagonal, fidelity = (node(kind, rank=FIELD) for kind in ("inside", "diagonal", "fidelity"))
G, D, N, Theta, Lambda, E, Omega = (_made("own", symbol) for symbol in "GDNΘΛEΩ")
OWN = dict(zip("GDNΘΛEΩ", (G, D, N, Theta, Lambda, E, Omega), strict=True))
DEFINITIONS: dict[str, Callable[[Expression], Expression]] = {
    "G": lambda u: (u.y - u.x) * alpha,
    "D": lambda F: row_sum(F * alpha - (F * alpha).T),
    "N": lambda F: (inside - 1) * (D @ F),
    "Θ": lambda F: theta * F,
    "Λ": lambda u: fidelity * u,
    "E": lambda u: inside * u,
    "Ω": lambda u: inside * (diagonal * u + row_sum(theta * alpha**2 * (inside * u).y)),
}
FIDELITY = inside * (diagonal + row_sum(theta * alpha**2))
