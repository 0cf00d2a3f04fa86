"""Brings a formula into a standard form, without multiplying anything out.

Sums and products are sorted and collected, and numbers and signs move outwards. So F and −F share
their nodes, and it shows whether a two-point field is symmetric.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from fractions import Fraction
from typing import Any
from weakref import WeakValueDictionary

from ._expression import (
    EVEN,
    ODD,
    PAIRS,
    POINTWISE,
    Expression,
    fold,
    leaves,
    node,
    number,
    ordered,
)

ZERO, ONE = number(0), number(1)
_LINEAR = {"x", "y", "turned", "row_sum", "total", "operator", "numerical", "map", "by_offset"}
_MOST_FACTORS = 64  # A higher power is not written as a product.
_standard: WeakValueDictionary[int, Expression] = WeakValueDictionary()
Factors = dict[Expression, int]


def simplified(expression: Expression) -> Expression:
    """Return the standard form. A part that is constant may have become a number."""
    nodes = ordered([expression], lambda e: id(e) not in _standard)
    return fold(expression, remade, {e: e for e in nodes if id(e) in _standard})


def remade(like: Expression, *parts: Expression) -> Expression:
    """Return the standard form of a node like this one, with other parts in standard form."""
    return made(like.kind, *parts, data=like.data, rank=like.rank)


def made(kind: str, *parts: Expression, data: Any = None, rank: int | None = None) -> Expression:
    """Return the standard form of a node whose parts have it."""
    found = _made(kind, parts, data, None if kind in POINTWISE or kind == "vector" else rank)
    return _standard.setdefault(id(found), found)


def _made(kind: str, parts: tuple[Expression, ...], data: Any, rank: int | None) -> Expression:
    if not parts:
        return node(kind, data=data, rank=rank)
    a, b = parts[0], parts[-1]
    if kind in ("add", "multiply"):
        return plus(*parts) if kind == "add" else times(*parts)
    if kind in ("negative", "divide"):
        return times(number(-1), a) if kind == "negative" else times(a, _power(b, -1))
    if (
        kind == "power"
        and b.kind == "number"
        and b.data.denominator <= 2
        and abs(b.data) <= _MOST_FACTORS
    ):
        return _power(a if b.data.denominator == 1 else node("sqrt", a), b.data.numerator)
    if kind == "spread" or (kind in ("x", "y", "turned") and not a.rank):
        return a
    if kind == "where" and (parts[1] is b or a.kind == "number"):
        return b if a is ZERO else parts[1]
    if kind == "where":
        return node(kind, split(a)[1], *parts[1:])
    if kind in ("maximum", "minimum", "equal"):
        return node(kind, *sorted(parts, key=lambda e: e.order))
    coefficient, core = split(a)
    if kind in _LINEAR and (coefficient != 1 or a is ZERO):
        return (
            ZERO
            if a is ZERO
            else times(number(coefficient), made(kind, core, data=data, rank=rank))
        )
    if kind in ODD | EVEN and coefficient < 0:
        return times(number(-1 if kind in ODD else 1), node(kind, times(number(-1), a)))
    return turned(a) if kind == "turned" else node(kind, *parts, data=data, rank=rank)


def factored(e: Expression) -> tuple[Fraction, Factors]:
    """Return a standard form as a number times the whole powers of some factors."""
    if e.kind == "number":
        return e.data, {}
    if e.kind == "power" and e.parts[1].kind == "number" and e.parts[1].data.denominator == 1:
        return Fraction(1), {e.parts[0]: int(e.parts[1].data)}
    if e.kind not in ("negative", "multiply", "divide"):
        return Fraction(1), {e: 1}
    coefficient, factors = _joined(e.parts[:1] if e.kind == "divide" else e.parts)
    if e.kind == "divide":
        factors |= {
            factor: -count for factor, count in (factored(e.parts[1])[1] or {e.parts[1]: 1}).items()
        }
    return -coefficient if e.kind == "negative" else coefficient, factors


def _joined(parts: Iterable[Expression]) -> tuple[Fraction, Factors]:
    coefficient, factors = Fraction(1), Counter[Expression]()
    for own, more in map(factored, parts):
        coefficient *= own
        factors.update(more)
    return coefficient, dict(factors)


def product(coefficient: Fraction | int, factors: Factors) -> Expression:
    """Invert `factored`."""

    def side(sign: int) -> Expression:
        own = sorted(
            (f for f in factors if sign * factors[f] > 0), key=lambda f: (f.rank > 0, f.order)
        )
        powers = [
            f if abs(factors[f]) == 1 else node("power", f, number(abs(factors[f]))) for f in own
        ]
        return node("multiply", *powers) if len(powers) > 1 else next(iter(powers), ONE)

    core = side(1) if side(-1) is ONE else node("divide", side(1), side(-1))
    if core is ONE or not coefficient:
        return number(coefficient)
    core = core if abs(coefficient) == 1 else node("multiply", number(abs(coefficient)), core)
    return node("negative", core) if coefficient < 0 else core


def split(e: Expression) -> tuple[Fraction, Expression]:
    """Return the number in front of a standard form, and the rest."""
    coefficient, factors = factored(e)
    return coefficient, e if coefficient == 1 else product(1, factors)


def times(*parts: Expression) -> Expression:
    """Multiply standard forms."""
    return product(*_joined(parts))


def _power(base: Expression, exponent: int) -> Expression:
    if base is ZERO and exponent < 0:
        return node("divide", ONE, ZERO)
    coefficient, factors = factored(base)
    return product(coefficient**exponent, {f: count * exponent for f, count in factors.items()})


def plus(*parts: Expression) -> Expression:
    """Add standard forms. Inner sums stay whole, so that what cancels in them does so first."""
    collected = defaultdict[Expression, Fraction](Fraction)
    for coefficient, core in map(split, parts):
        collected[core] += coefficient
    cores = sorted(filter(collected.get, collected), key=lambda e: (e.kind == "x", e.order))
    if len(cores) < 2:
        return times(number(collected[cores[0]]), cores[0]) if cores else ZERO
    sign = 1 if collected[cores[0]] > 0 else -1
    found = node("add", *(times(number(sign * collected[core]), core) for core in cores))
    return found if sign > 0 else node("negative", found)


def turned(F: Expression) -> Expression:
    """Return F(y,x) for a standard form."""

    def of_leaf(e: Expression) -> Expression:
        if e.kind in ("x", "y"):
            return node("y" if e.kind == "x" else "x", *e.parts, data=e.data, rank=PAIRS)
        if e.kind in ("alpha", "bond"):
            return node("negative", e)
        if e.kind == "operator" and e.data == "Θ":
            return remade(e, turned(e.parts[0]))
        if e.rank < PAIRS or e.kind in ("theta", "distance", "operator"):
            return e
        return (
            e.parts[0]
            if e.kind == "turned"
            else node(
                "turned", e, data=e.data if e.kind == "offsets" else getattr(e.data, "kernel", None)
            )
        )

    return fold(F, remade, {leaf: of_leaf(leaf) for leaf in leaves(F)})


def summands(e: Expression) -> list[Expression]:
    """Return the terms of a standard form, with its number multiplied in."""
    coefficient, core = split(e)
    return [times(number(coefficient), part) for part in core.parts] if core.kind == "add" else [e]


def difference_of(e: Expression) -> Expression | None:
    """Return u if a standard form is u(y) − u(x)."""
    if e.kind == "add" and e.parts[0].kind == "y":
        later = e.parts[0]
        if e is plus(later, times(number(-1), turned(later))):
            return later.parts[0]
    return None
