"""Sums over neighbours in bound formulas, under the one closure of a Neumann condition."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..operators import Diffusion
from ..operators.internal import IDENTITY, Insulation, Map, Wall
from ._bound import Linear, Rows, resized
from ._expression import FIELD, PAIRS, Expression, fold, leaves, node, number
from ._simplification import (
    ZERO,
    difference_of,
    factored,
    made,
    plus,
    product,
    simplified,
    summands,
    times,
    turned,
)
from ._values import valuer

_SAMPLES = 256  # Values at which a formula must change its sign, to be taken for a flow.


class WallMaps(NamedTuple):
    """What makes a field `extended` from V to V̄, and what gives one on V̄ its `means`."""

    extended: Linear
    means: Linear

    @classmethod
    def of(cls, wall: Wall, tag: int) -> WallMaps:
        """Return those of a wall."""
        inner, whole = (wall.kernel.n_interior, FIELD), (Rows.closure(wall.kernel).size, FIELD)
        extended = Map(wall.extended, wall.handed_back, wall.matrix)
        means = following(wall, lambda insulation: insulation.means if insulation else IDENTITY)
        return cls(
            Linear(extended, inner, whole, tag, None if wall.moves else wall),
            Linear(means, whole, whole, tag),
        )


def following(wall: Wall, build: Callable[[Insulation | None], Map]) -> Map:
    """Return a map that is built anew whenever a wall has other Neumann vertices."""
    built = lru_cache(1)(build)
    return Map(
        lambda rows: built(wall.insulation).forward(rows),
        lambda rows: built(wall.insulation).backward(rows),
        lambda: built(wall.insulation).matrix(),
    )


def row_sums(F: Expression, rows: Rows, wall: WallMaps | None, is_divergence: bool) -> Expression:
    """Return the divergence of F, or else its row sum, whose antisymmetric part is a flow."""
    if is_divergence:
        return _summed(
            times(node("alpha", data=rows.kernel, rank=PAIRS), plus(F, turned(F))), rows, wall, True
        )
    if not wall or _is_flow(F):
        return _summed(F, rows, wall, bool(wall))
    flow = plus(*filter(_is_flow, summands(F)))
    rest = F if flow is ZERO else plus(*(part for part in summands(F) if not _is_flow(part)))
    if rest is not ZERO and _changes_sign(rest):  # Both halves are kept, so the sum is exact.
        flow = plus(flow, simplified((rest - turned(rest)) / 2))
        rest = simplified((rest + turned(rest)) / 2)
    return plus(_summed(flow, rows, wall, True), _summed(rest, rows, wall, False))


def _is_flow(F: Expression) -> bool:
    return turned(F) is times(number(-1), F)


def _summed(F: Expression, rows: Rows, wall: WallMaps | None, is_flow: bool) -> Expression:
    (coefficient, factors), kernel = factored(F), rows.kernel
    numbers = product(coefficient, {f: count for f, count in factors.items() if not f.rank})
    F = product(1, {f: count for f, count in factors.items() if f.rank})
    alpha, theta = (node(kind, data=kernel, rank=PAIRS) for kind in ("alpha", "theta"))
    weight, has_outside = times(theta, alpha, alpha), rows.size > kernel.n_interior
    if (u := difference_of(made("divide", F, weight))) is not None:
        # With the kernel's own weights, the means stop the flux, and nothing is handed back.
        u = wall.means(u) if wall and u.data is not wall.extended else u
        at_x = made("x", u, data=kernel, rank=PAIRS)
        F = times(weight, simplified(turned(at_x) - at_x))
    if u is not None and kernel.transforms:
        total = _diffusion(rows)(u)
    elif u is None and wall and is_flow:
        back = wall.means if has_outside else wall.extended
        total = back.adjoint(made("row_sum", F, data=Rows.closure(kernel), rank=FIELD))
    else:
        total = made("row_sum", F, data=rows, rank=FIELD)
    return times(numbers, wall.means(total) if wall and is_flow and has_outside else total)


def _diffusion(rows: Rows) -> Linear:
    """Return the sum of Θα² (u(y) − u(x)), by the Fourier transform."""
    operator, whole = Diffusion(rows.kernel).dot(0.5), Rows.closure(rows.kernel).size
    plain = resized(whole, rows.size).map @ Map.of(operator)
    return Linear(
        plain._replace(forward=lambda u: operator.leading(u, rows.size)),
        (whole, FIELD),
        (rows.size, FIELD),
    )


@np.errstate(all="ignore")
def _changes_sign(F: Expression) -> bool:
    """Return whether F is antisymmetric for sample values, though its standard form hides that."""
    rng, back = np.random.default_rng(0), turned(F)
    atoms = [e for e in dict.fromkeys(leaves(F) + leaves(back)) if e.kind != "number"]
    values = {e: rng.standard_normal(_SAMPLES) for e in atoms}
    values |= {e: np.abs(values[e]) for e in atoms if e.kind == "theta" or not e.rank}
    a, b = (fold(e, lambda e, *parts: valuer(e)(*parts), values) for e in (F, back))
    is_defined = np.isfinite(a + b)
    return bool(np.any(is_defined & (a != 0)) and np.allclose(a, -b, 1e-9, 0, equal_nan=True))
