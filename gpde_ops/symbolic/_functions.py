"""The names, atoms, sums and functions from which formulas are written."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from .._helpers.checks import whole
from ._expression import (
    FIELD,
    NUMBER,
    PAIRS,
    POINTWISE,
    Expression,
    Name,
    as_expression,
    node,
    of_rank,
    read_part,
)

time = node("time", rank=NUMBER)
distance = node("distance", rank=PAIRS)


def _named(word: str, rank: int, components: int | None) -> Expression:
    if not (isinstance(word, str) and word.isidentifier()):
        raise ValueError(f"name must be a word such as 'u' or 'F2', got {word!r}.")
    name = Name(word, rank, 0 if components is None else whole(components, "components"))
    parts = [node("name", data=(name, index), rank=rank) for index in range(name.components or 1)]
    return node("vector", *parts) if name.components else parts[0]


def field(name: str, components: int | None = None) -> Expression:
    """Return a field that may have any value, or so many `components`, at each vertex of V̄.

    Parameters
    ----------
    name : str
        A word, by which values are given to it.
    components : int, optional
        By default the field is a scalar.

    Examples
    --------
    >>> u, n = gp.symbolic.field("u"), gp.symbolic.field("n", components=2)
    >>> u.y - u.x, u * n[1]
    (u(y) − u(x), u · n[1])
    """
    return _named(name, FIELD, components)


def pairs(name: str, components: int | None = None) -> Expression:
    """Return a two-point field that may have any value on each ordered pair with α ≠ 0.

    Parameters
    ----------
    name, components
        As for `field`.

    Examples
    --------
    >>> F = gp.symbolic.pairs("F")
    >>> (F + F.T) / 2
    1/2 (F + Fᵀ)
    """
    return _named(name, PAIRS, components)


def constant(name: str, components: int | None = None) -> Expression:
    """Return a number that may have any value.

    Parameters
    ----------
    name, components
        As for `field`.

    Examples
    --------
    >>> gp.symbolic.constant("c") * gp.symbolic.field("u")
    c · u
    """
    return _named(name, NUMBER, components)


def _along(kind: str, rank: int, axes: tuple[str | int, ...]) -> Expression:
    if not axes or not all(isinstance(axis, str | int) for axis in axes):
        raise ValueError(
            f"{kind} needs the names or the numbers of axes, such as 'x' or 0, got {axes}."
        )
    parts = [node(kind, data=axis, rank=rank) for axis in axes]
    return node("vector", *parts) if len(parts) > 1 else parts[0]


def position(*axes: str | int) -> Expression:
    """Return the field of the coordinate along an axis, as in ``kernel.positions``.

    An axis is given by its name or its number. Several give a field with components.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 2}, spacing=0.5), size=3)
    >>> gp.symbolic.position("x").evaluate(kernel)
    array([ 0. ,  0.5, -0.5,  1. ])
    """
    return _along("position", FIELD, axes)


def bond(*axes: str | int) -> Expression:
    """Return the two-point field of the vector from x to y, along the axes as for `position`.

    Unlike a difference of positions, it crosses a periodic seam. Its length is ``distance``.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 4}, spacing=0.5, periodic=True), size=3)
    >>> gp.symbolic.bond("x").evaluate(kernel)[:2]
    array([-0.5,  0.5])
    """
    return _along("bond", PAIRS, axes)


def row_sum(F: Expression) -> Expression:
    """Return the field Σ_y F(x,y), over the y in V̄ with α(x,y) ≠ 0.

    Examples
    --------
    >>> gp.symbolic.row_sum(gp.symbolic.alpha**2)
    Σ_y α²
    """
    return node("row_sum", of_rank(F, PAIRS, "row_sum"), rank=FIELD)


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
    if getattr(expression, "rank", None) != PAIRS:
        read_part(over, "over")
        expression = of_rank(expression, FIELD, "total")
    elif over is not None:
        raise ValueError(
            f"over={over!r} is for a field, but {expression} is a two-point field; sum over "
            "its y with row_sum first."
        )
    return node("total", expression, data=(over, expression.rank), rank=NUMBER)


def dot(a: Any, b: Any) -> Expression:
    """Return the sum over the components of a product. A list stands for its components.

    Parameters
    ----------
    a, b : Expression or list
        With equally many components.

    Examples
    --------
    >>> n = gp.symbolic.field("n", components=2)
    >>> gp.symbolic.dot(n, [3, 4])
    n[0] · 3 + n[1] · 4
    """
    a, b = _formulas("dot", a, b)
    if len(a.components) != len(b.components):
        raise ValueError(f"dot needs equal numbers of components, got {a} and {b}.")
    return sum((a * b).components[1:], (a * b).components[0])


def over_channels(formula: Expression) -> Expression:
    """Return the sum of a formula over the channels that the start of a scalar field may have."""
    return node("channels", formula)


def equal(left: Any, right: Any) -> Expression:
    """Return the comparison left = right, which is 1 where it holds and 0 elsewhere.

    Parameters
    ----------
    left, right : Expression or number
        The two sides.

    Examples
    --------
    >>> gp.symbolic.equal(gp.symbolic.fidelity, 1)
    λ = 1
    """
    return node("equal", *_formulas("equal", left, right))


def _formulas(user: str, *values: Any) -> list[Expression]:
    return [of_rank(v, getattr(as_expression(v), "rank", NUMBER), user) for v in values]


# NumPy's and SciPy's functions that are written with others.
_DERIVED: dict[str, Callable[..., Any]] = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "positive": lambda a: a,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "float_power": lambda a, b: a**b,
    "fabs": abs,
    "cbrt": lambda a: np.sign(a) * abs(a) ** Fraction(1, 3),
    "hypot": lambda a, b: np.sqrt(a**2 + b**2),
    "exp2": lambda a: 2**a,
    "log2": lambda a: np.log(a) / np.log(2),
    "log10": lambda a: np.log(a) / np.log(10),
    "logaddexp": lambda a, b: np.maximum(a, b) + np.log1p(np.exp(-abs(a - b))),
    "expit": lambda a: np.where(a < 0, np.exp(a) / (1 + np.exp(a)), 1 / (1 + np.exp(-a))),
    "arccos": lambda a: np.pi / 2 - np.arcsin(a),
    "ceil": lambda a: -np.floor(-a),
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "heaviside": lambda a, at_zero: (a > 0) + equal(a, 0) * at_zero,
    "greater": lambda a, b: a > b,
    "greater_equal": lambda a, b: a >= b,
    "not_equal": lambda a, b: ~equal(a, b),
    "logical_and": lambda a, b: a & b,
    "logical_or": lambda a, b: a | b,
    "logical_not": lambda a: ~a,
    "stack": lambda a: a,
    "dot": dot,
    "cross": lambda a, b: as_expression(
        [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]
    ),
    "norm": lambda a: np.sqrt(dot(a, a)),
}


def call(name: str, *values: Any, **options: Any) -> Expression:
    """Return the formula for a call of the function of NumPy or SciPy with this name."""
    if name == "clip" and len(values) == 3 and any(v is None for v in values):
        name, values = (
            "minimum" if values[1] is None else "maximum",
            tuple(v for v in values if v is not None),
        )
    if options or not (name in _DERIVED or name in POINTWISE):
        raise ValueError(
            f"a formula cannot use {name}{' with options' * bool(options)}; write it with "
            "arithmetic and functions such as exp and where, sum with total, row_sum or dot, or "
            "let a field stand for it."
        )
    parts = _formulas(name, *values)
    return _DERIVED[name](*parts) if name in _DERIVED else node(name, *parts)
