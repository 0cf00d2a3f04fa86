"""Formulas in fields and operators. Each operation has its text, its expansion and its value."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Rational, Real
from typing import Any

from .._helpers.checks import one_of, whole
from ..kernels import Kernel
from . import _terms as terms
from ._printing import PARTS, as_latex, power, sum_text
from ._terms import Link, Sum, Term
from ._values import Values

KINDS = "a number", "a field", "a two-point field"
NUMBER, FIELD, PAIRS = range(3)
_SUM, _PRODUCT, _APPLIED, _ATOM = range(4)  # How tightly a formula binds.
MOST_DEPTH = 150  # Operations inside one another. Python's stack holds a few times as many.
_SIMPLE_FRACTION = 10**6  # A float that equals a fraction with such a denominator stands for it.


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A number, a field or a two-point field, as a formula that holds for any kernel.

    Expressions add, subtract and multiply, at each vertex or pair. They take whole powers, and
    divide by numbers. They print as formulas, also in a notebook.

    Examples
    --------
    >>> s = gp.symbolic
    >>> u = s.field("u")
    >>> energy = s.total((s.G @ u) ** 2) / 2
    >>> energy
    1/2 Σ_{x,y} (G u)²
    >>> energy.evaluate(gp.graph_kernel([[0, 1], [1, 0]]), u=[0, 3])
    9.0
    """

    _rank: int  # Its number of free vertices, which indexes `KINDS`.
    _parts: tuple[Expression, ...]
    _write: Callable[..., str]  # These three take the same of each part.
    _expand: Callable[..., Sum]
    _compute: Callable[..., Any]  # It takes the `Values` first.
    _binding: int = _ATOM
    _own_names: frozenset[tuple[str, int]] = frozenset()

    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to the methods here.

    def __post_init__(self) -> None:
        terms.check_size(self.depth, MOST_DEPTH, "operations inside one another")
        if len(self.names) > len(dict(self.names)):
            names = sorted(name for name, _ in self.names)
            raise ValueError(
                f"the name {max(names, key=names.count)!r} stands for two kinds of thing; give "
                "each field, two-point field and constant a name of its own."
            )

    @property
    def rank(self) -> int:
        """Internal: the number of its free vertices."""
        return self._rank

    @cached_property
    def depth(self) -> int:
        """Internal: how many operations stand inside one another."""
        return 1 + max((part.depth for part in self._parts), default=0)

    @cached_property
    def names(self) -> frozenset[tuple[str, int]]:
        """Internal: the name and the rank of each field and constant in it."""
        return self._own_names.union(*(part.names for part in self._parts))

    @cached_property
    def expansion(self) -> Sum:
        """Internal: its terms, before the vertices of totals are renamed."""
        return self._expand(*(part.expansion for part in self._parts))

    @property
    def x(self) -> Expression:
        """The two-point field u(x), for this field u."""
        u = of_rank(self, FIELD, ".x")
        return operation(PAIRS, u, "{}(x)", terms.at_source, lambda at, u: u[at.source], _ATOM)

    @property
    def y(self) -> Expression:
        """The two-point field u(y), for this field u."""

        def expand(u: Sum) -> Sum:
            return terms.transposed(terms.at_source(u))

        u = of_rank(self, FIELD, ".y")
        return operation(PAIRS, u, "{}(y)", expand, lambda at, u: u[at.target], _ATOM)

    @property
    def T(self) -> Expression:
        """The two-point field F(y,x), for this two-point field F."""
        F = of_rank(self, PAIRS, ".T")
        return operation(PAIRS, F, "{}ᵀ", terms.transposed, lambda at, F: F[at.reverse], _ATOM)

    def expand(self) -> Expression:
        """Return the normal form: the same expression as a sum of products, with terms collected.

        Examples
        --------
        >>> s = gp.symbolic
        >>> s.total(s.D @ s.pairs("F")).expand()
        0
        """
        return from_terms(terms.normal(self.expansion), self.rank, self.names)

    def evaluate(self, kernel: Kernel, /, **values: Any) -> Any:
        """Compute it with the library's operators on a kernel.

        Parameters
        ----------
        kernel : Kernel
            The vertices, and the weights between them.
        **values
            The value of each name. A field has one for each vertex of V̄, or lies on the grid and
            is zero outside. A two-point field has one for each pair, or is a matrix.

        Returns
        -------
        float or ndarray
            A number, a field on V̄, or a value for each pair in ``kernel.edges``.
        """
        at, known = Values(kernel, dict(self.names), values), dict[Expression, Any]()

        def value(expression: Expression) -> Any:
            if expression not in known:
                known[expression] = expression._compute(at, *map(value, expression._parts))
            return known[expression]

        return value(self) if self.rank else float(value(self))

    def text(self, binding: int = _SUM) -> str:
        """Internal: return the formula, in brackets if it binds less tightly than asked."""
        text = self._write(*self._parts)
        return f"({text})" if self._binding < binding or (binding and text[0] == "−") else text

    def __repr__(self) -> str:
        return self.text()

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {as_latex(self.text())}$"

    def __add__(self, other: Any) -> Expression:
        if (other := as_expression(other)) is None:
            return NotImplemented
        rank = common_rank(self, other)
        # A long sum is one operation, and so is not deep.
        left = self._parts if self._write is _write_sum and self.rank == rank else (self,)
        parts = tuple(of_rank(part, rank, "+") for part in (*left, other))
        return Expression(rank, parts, _write_sum, terms.added, lambda at, *a: sum(a), _SUM)

    def __radd__(self, other: Any) -> Expression:
        if (first := as_expression(other)) is None:
            return NotImplemented
        return self if other == 0 else first + self

    def __neg__(self) -> Expression:
        return Expression(
            self.rank,
            (self,),
            lambda a: f"−{a.text(_PRODUCT)}",
            lambda a: terms.scaled(a, -1),
            lambda at, a: -a,
            _PRODUCT,
        )

    def __pos__(self) -> Expression:
        return self

    def __sub__(self, other: Any) -> Expression:
        return NotImplemented if (other := as_expression(other)) is None else self + -other

    def __rsub__(self, other: Any) -> Expression:
        return -self + other

    def __mul__(self, other: Any) -> Expression:
        if (other := as_expression(other)) is None:
            return NotImplemented
        rank, parts = common_rank(self, other), (self, other)
        return Expression(
            rank, parts, _write_product, terms.multiplied, lambda at, a, b: a * b, _PRODUCT
        )

    def __rmul__(self, other: Any) -> Expression:
        return NotImplemented if (other := as_expression(other)) is None else other * self

    def __truediv__(self, other: Any) -> Expression:
        return reciprocal(other) * self

    def __rtruediv__(self, other: Any) -> Expression:
        return reciprocal(self) * other

    def __pow__(self, exponent: int) -> Expression:
        exponent = checked_exponent(exponent)

        def expand(base: Sum) -> Sum:
            found = terms.everywhere(self.rank)
            for _ in range(exponent):
                found = terms.multiplied(found, base)
            return found

        return Expression(
            self.rank,
            (self,),
            lambda a: power(a.text(_ATOM), exponent),
            expand,
            lambda at, a: a**exponent,
            _APPLIED,
        )

    def __eq__(self, other: object) -> bool:
        raise ValueError("== cannot compare formulas; use prove(left, right).")

    def __hash__(self) -> int:
        return id(self)

    def __lt__(self, other: object) -> bool:
        raise ValueError("an inequality cannot be proved here; test it with testing.check_law.")

    __le__ = __gt__ = __ge__ = __lt__


def _write_sum(*parts: Expression) -> str:
    return " + ".join(part.text() for part in parts).replace("+ −", "− ")


def _write_product(left: Expression, right: Expression) -> str:
    first, second = left.text(), right.text(_PRODUCT)
    if re.fullmatch(r"−?[\d/]+", first) and not second[0].isdigit():
        return f"{first} {second}"
    # A total reaches to the end of its term, so one that is not last needs brackets.
    return f"({first}) · {second}" if "Σ" in first else f"{left.text(_PRODUCT)} · {second}"


def operation(
    rank: int,
    part: Expression,
    form: str,
    expand: Callable[[Sum], Sum],
    compute: Callable[[Values, Any], Any],
    binding: int = _APPLIED,
) -> Expression:
    """Return an operation on one expression, whose text stands for the ``{}`` in `form`."""

    def write(a: Expression) -> str:
        return form.replace("{}", a.text(binding))

    return Expression(rank, (part,), write, expand, compute, binding)


def atom(rank: int, text: str, expansion: Sum, compute: Callable[[Values], Any]) -> Expression:
    """Return an expression with no parts."""
    return Expression(rank, (), lambda: text, lambda: expansion, compute)


def from_terms(found: Sum, rank: int, names: frozenset[tuple[str, int]]) -> Expression:
    """Return a normal form as an expression."""

    def compute(at: Values) -> Any:
        return at.of_terms(found, rank)

    return Expression(rank, (), lambda: sum_text(found), lambda: found, compute, _SUM, names)


def as_expression(value: Any) -> Expression | None:
    """Return an expression or a number as an expression, and None for anything else."""
    if isinstance(value, Expression):
        return value
    if not isinstance(value, Real):
        return None
    number = _exact(value)
    text, expansion = str(number).replace("-", "−"), terms.collected([(Term(), number)])
    binding = _ATOM if number.denominator == 1 else _PRODUCT
    return Expression(
        NUMBER, (), lambda: text, lambda: expansion, lambda at: float(number), binding
    )


def _exact(value: Any) -> Fraction:
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not math.isfinite(value):
        raise ValueError(f"a number in a formula must be finite, got {value}.")
    simple = Fraction(float(value)).limit_denominator(_SIMPLE_FRACTION)
    return simple if float(simple) == value else Fraction(str(float(value)))


def reciprocal(divisor: Any) -> Expression:
    """Return 1 / divisor for a plain number, and refuse anything else."""
    if not isinstance(divisor, Real) or not divisor:
        raise ValueError(
            f"a formula divides only by a plain number other than 0, got {divisor!r}; multiply "
            "both sides by it."
        )
    return of_rank(1 / _exact(divisor), NUMBER, "/")


def checked_exponent(exponent: Any) -> int:
    """Refuse a power that is no whole number, or too large to expand."""
    terms.check_size(whole(exponent, "an exponent", least=0), terms.MOST_FACTORS, "factors")
    return int(exponent)


def common_rank(*parts: Expression) -> int:
    """Return the rank that expressions have together. A number goes with any."""
    by_rank = {part.rank: part for part in parts}
    if FIELD in by_rank and PAIRS in by_rank:
        raise ValueError(
            f"{by_rank[FIELD]} is a field, and {by_rank[PAIRS]} a two-point field; take the field "
            "to pairs with .x or .y, or sum the other with row_sum."
        )
    return max(by_rank)


def of_rank(value: Any, rank: int, user: str) -> Expression:
    """Return an expression of the rank that `user` needs. A number stands for a constant field."""
    if (found := as_expression(value)) is None or found.rank not in (rank, NUMBER):
        got = KINDS[found.rank] if found else f"of the type {type(value).__name__}"
        remedy = (
            "take a field to pairs with .x or .y" if rank == PAIRS else "sum pairs with row_sum"
        )
        remedy = remedy if found else "make one with field or pairs, and apply operators to it"
        raise ValueError(f"{user} needs {KINDS[rank]}, but {value} is {got}; {remedy}.")
    if found.rank == rank:
        return found

    binding = _ATOM if found.text(_ATOM) == found.text() else _SUM

    def expand(number: Sum) -> Sum:
        return terms.multiplied(number, terms.everywhere(rank))

    return Expression(
        rank, (found,), Expression.text, expand, lambda at, a: a * at.ones[rank], binding
    )


def _named(name: str, rank: int, expansion: Sum) -> Expression:
    if not (isinstance(name, str) and name.isidentifier()):
        raise ValueError(f"name must be a word such as 'u' or 'F2', got {name!r}.")
    names = frozenset({(name, rank)})
    return Expression(rank, (), lambda: name, lambda: expansion, lambda at: at[name], _ATOM, names)


def field(name: str) -> Expression:
    """Return a field that may have any value at each vertex of V̄.

    Examples
    --------
    >>> u = gp.symbolic.field("u")
    >>> u.y - u.x
    u(y) − u(x)
    """
    return _named(name, FIELD, terms.everywhere(FIELD, (name,)))


def pairs(name: str) -> Expression:
    """Return a two-point field that may have any value on each ordered pair with α ≠ 0.

    Examples
    --------
    >>> F = gp.symbolic.pairs("F")
    >>> (F + F.T) / 2
    1/2 (F + Fᵀ)
    """
    return _named(name, PAIRS, terms.everywhere(PAIRS, link=Link(pairs=((name, False),))))


def constant(name: str) -> Expression:
    """Return a number that may have any value.

    Examples
    --------
    >>> gp.symbolic.constant("c") * gp.symbolic.field("u")
    c · u
    """
    return _named(name, NUMBER, {Term(constants=(name,)): Fraction(1)})


def row_sum(F: Expression) -> Expression:
    """Return the field Σ_y F(x,y), over the y in V̄ with α(x,y) ≠ 0.

    Examples
    --------
    >>> gp.symbolic.row_sum(gp.symbolic.alpha**2)
    Σ_y α²
    """
    F = of_rank(F, PAIRS, "row_sum")
    return operation(FIELD, F, "Σ_y {}", terms.summed_over_target, Values.row_sum, _PRODUCT)


def total(expression: Expression, over: str | None = None) -> Expression:
    """Return the sum of a field over vertices, or of a two-point field over pairs.

    Parameters
    ----------
    expression : Expression
        What to sum. A number is summed as a constant field.
    over : {"V", "V_I"}, optional
        For a field, the part of the vertices. By default all of V̄.

    Returns
    -------
    Expression
        A number.

    Examples
    --------
    >>> gp.symbolic.total(gp.symbolic.field("u") ** 2, "V")
    Σ_{V} u²
    """
    if getattr(expression, "rank", None) == PAIRS:
        if over is not None:
            raise ValueError(
                f"over={over!r} is for a field, but {expression} is a two-point field; sum over "
                "its y with row_sum first."
            )

        def over_pairs(F: Sum) -> Sum:
            return terms.totalled(terms.summed_over_target(F))

        return operation(
            NUMBER, expression, "Σ_{x,y} {}", over_pairs, lambda at, F: F.sum(), _PRODUCT
        )
    part = read_part(over, "over")
    return operation(
        NUMBER,
        of_rank(expression, FIELD, "total"),
        f"Σ_{{{over or 'V̄'}}} {{}}",
        lambda u: terms.totalled(u if part is None else terms.within(u, part)),
        lambda at, u: u[at.vertices_of(part)].sum(),
        _PRODUCT,
    )


def read_part(part: str | None, name: str) -> int | None:
    """Return the number of V or of V_I, or None for all of V̄."""
    one_of(part, name, (None, *PARTS))
    return None if part is None else PARTS.index(part)
