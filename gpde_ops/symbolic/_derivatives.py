"""Derivatives of formulas, which are formulas again.

At a kink the slope is the mean of the slopes on its two sides. A jump has the slope 0. So has a
root at 0, where the true one is infinite.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ._bound import Over, Rows, resized, total_over
from ._expression import (
    COMPARISONS,
    FIELD,
    NUMBER,
    PAIRS,
    PARTS,
    Expression,
    fold,
    is_pointwise,
    leaves,
    node,
    number,
    of_rank,
    ordered,
)
from ._functions import equal
from ._operators import OWN, inside
from ._simplification import ONE, ZERO, made, plus, remade, simplified, times, turned

Seeds = dict[Expression, Expression]
# The derivative of each function, from its argument and its value.
_SLOPES: dict[str, Callable[[Any, Any], Any]] = {
    "exp": lambda a, f: f,
    "expm1": lambda a, f: np.exp(a),
    "log": lambda a, f: 1 / a,
    "log1p": lambda a, f: 1 / (1 + a),
    "sqrt": lambda a, f: np.where(a, 1 / f, 0) / 2,
    "sin": lambda a, f: np.cos(a),
    "cos": lambda a, f: -np.sin(a),
    "tan": lambda a, f: 1 + f**2,
    "sinh": lambda a, f: np.cosh(a),
    "cosh": lambda a, f: np.sinh(a),
    "tanh": lambda a, f: 1 - f**2,
    "arcsin": lambda a, f: 1 / np.sqrt(1 - a**2),
    "arctan": lambda a, f: 1 / (1 + a**2),
    "arcsinh": lambda a, f: 1 / np.sqrt(1 + a**2),
    "arctanh": lambda a, f: 1 / (1 - a**2),
    "erf": lambda a, f: 2 / math.sqrt(math.pi) * np.exp(-(a**2)),
    "absolute": lambda a, f: np.sign(a),
}


def _chained(e: Expression, *slopes: Expression) -> Expression:
    """Return the change of a node in standard form, from the changes of its parts."""
    if all(slope is ZERO for slope in slopes) or e.kind in (
        "sign",
        "floor",
        "frozen",
        *COMPARISONS,
    ):
        return ZERO
    (a, da), (b, db) = ((e.parts[k], slopes[k]) for k in (0, -1))
    if e.kind in ("add", "negative", "spread") or not is_pointwise(e):
        return remade(e, *slopes)
    if e.kind == "multiply":
        return plus(
            *(times(*e.parts[:k], slope, *e.parts[k + 1 :]) for k, slope in enumerate(slopes))
        )
    if e.kind == "where":
        return remade(e, a, *slopes[1:])
    if e.kind in ("maximum", "minimum"):
        low, high = (da, db) if e.kind == "minimum" else (db, da)
        return simplified(node("where", a < b, low, node("where", b < a, high, (da + db) / 2)))
    if e.kind == "divide":
        return simplified((da - e * db) / b if da is not ZERO else -e * db / b)
    if e.kind == "arctan2":
        return simplified((b * da - a * db) / (a**2 + b**2))
    if e.kind == "power":
        lower = (
            a ** number(b.data - 1)
            if b.kind == "number"
            else np.where(equal(a, 0) & (b < 1), 0, a ** (b - 1))
        )
        lower = np.where(a, lower, 0) if b.kind == "number" and b.data < 1 else lower
        return simplified(b * lower * da + e * np.where(a, np.log(a), 0) * db)
    return times(simplified(_SLOPES[e.kind](a, e)), da)


def tangents(formulas: list[Expression], seeds: Seeds) -> list[Expression]:
    """Return how standard forms change if each node among the seeds changes by its value there."""
    known = dict(seeds)
    return [fold(formula, _chained, known) for formula in formulas]


def partials(formula: Expression, varies: Callable[[Expression], Any]) -> Seeds:
    """Return the derivative of a standard form by each of its `leaves` that varies."""
    zeros = dict.fromkeys(leaves(formula), ZERO)
    found = {leaf: fold(formula, _chained, zeros | {leaf: ONE}) for leaf in filter(varies, zeros)}
    return {leaf: slope for leaf, slope in found.items() if slope is not ZERO}


def dependents(formulas: Iterable[Expression], sources: Iterable[Expression]) -> set[Expression]:
    """Return the nodes of some formulas that contain any of the sources."""
    found = set(sources)
    for e in ordered(formulas):
        if any(part in found for part in e.parts):
            found.add(e)
    return found


def cotangents(
    outputs: list[tuple[Expression, Expression, Over]], unknowns: list[Expression]
) -> list[Expression]:
    """Return the derivatives of Σ weight · formula by some atoms.

    Each output is a standard form, its weight, and what that sum runs over.
    """
    varies = dependents((formula for formula, _, _ in outputs), unknowns)
    weights = defaultdict[Expression, list[Expression]](list)

    def send(formula: Expression, weight: Expression, over: Over, is_partial: bool = False) -> None:
        for leaf, slope in partials(formula, varies.__contains__).items():
            share = times(weight, slope)
            # A formula need not be finite where its value is not asked for.
            share = made("where", weight, share, ZERO) if is_partial else share
            if leaf.kind == "y":  # u(y) is u(x) turned, so that one sum serves both.
                leaf, share = turned(leaf), turned(share)
            weights[leaf].append(share if leaf.rank or not over[1] else total_over(share, over))

    for output in outputs:
        send(*output)
    while waiting := [e for e in weights if e.parts]:
        e = max(waiting, key=lambda e: e.order)
        weight = plus(*weights.pop(e))
        if e.kind == "offsets":
            weights[e.parts[0]].append(
                made("by_offset", weight, data=Rows.closure(e.data), rank=NUMBER)
            )
        else:
            send(e.parts[0], *_adjoint(e, weight))
    return [plus(*weights[unknown]) for unknown in unknowns]


def _adjoint(e: Expression, weight: Expression) -> tuple[Any, ...]:
    """Return the weight of a linear node's part, and where that part lies."""
    data = e.data
    if e.kind == "map":
        return data.adjoint(weight), data.takes
    if e.kind in ("operator", "numerical"):
        adjoint = OWN[data].H if e.kind == "operator" else data.adjoint.applied
        back = adjoint(of_rank(weight, e.rank, "gradient"))
        return simplified(back), (None, back.rank)
    if e.kind == "x":
        rows = data and Rows.closure(data)
        return made("row_sum", weight, data=rows, rank=FIELD), (rows and rows.size, FIELD)
    if e.kind == "row_sum":
        is_partial = data and data != Rows.closure(data.kernel)
        weight = (
            resized(data.size, Rows.closure(data.kernel).size)(weight) if is_partial else weight
        )
        return (
            made("x", weight, data=data and data.kernel, rank=PAIRS),
            (data and data.kernel, PAIRS),
            is_partial,
        )
    if e.kind == "turned":
        return turned(weight), (data, PAIRS)
    if data[0] not in PARTS:
        return weight, data
    return times(weight, inside if data[0] == "V" else simplified(1 - inside)), (None, FIELD)


def gradient(energy: Expression, by: Expression) -> Expression:
    """Return the derivative of a number by the value of a field at each vertex.

    So ``Model({"u": -gradient(energy, u)})`` is the flow that lowers the energy most steeply. At a
    kink, as of ``abs``, the slope is the mean of those on its two sides.

    Parameters
    ----------
    energy : Expression
        A number, such as a `total`.
    by : Expression
        A `field`, with or without components. A two-point field or a constant serves too.

    Returns
    -------
    Expression
        A formula of the same kind as `by`.

    Examples
    --------
    >>> s = gp.symbolic
    >>> u = s.field("u")
    >>> s.gradient(s.total(s.theta * (s.G @ u) ** 2) / 4, u)
    −1/2 D (Θ · G u)
    """
    if len((energy := of_rank(energy, NUMBER, "gradient")).components) > 1:
        raise ValueError(
            f"energy must be one number, but {energy} has components; sum them with dot."
        )
    if not isinstance(by, Expression) or any(part.kind != "name" for part in by.components):
        raise ValueError(f"by must be a name made by field, pairs or constant, got {by!r}.")
    node("vector", energy, *by.components)  # Refuses a name that stands for two kinds of thing.
    found = cotangents(
        [(simplified(energy.components[0]), ONE, (None, NUMBER))], list(by.components)
    )
    return of_rank(found if by.kind == "vector" else found[0], by.rank, "gradient")
