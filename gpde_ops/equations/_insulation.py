"""Zero flux through the pairs that lead to a Neumann vertex, whatever the operator's weights.

Each rule here conserves mass by construction. `Term` then adds the prescribed flux, as a source.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from operator import matmul
from typing import Any, NamedTuple

import numpy as np

from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import BoundaryValues
from ..operators import Diffusion, Operator
from ..operators.internal import Pairs, Vertices, factors, has_part, product_with, terms

_FIRST_CHECKS = 8  # Neumann vertices at which a function's first rate is checked; then one a rate.
USE_FLUX = (
    "state what flows as Model(flux=..., kernel=kernel), or with the operators D and Diffusion, "
    "and add any reaction as a second Model with no boundary"
)


def is_negligible(values: Array, beside: Array) -> bool:
    """Return whether values are no more than the rounding of terms like those `beside` them."""
    share = 1e-4 if beside.dtype == np.float32 else 1e-10
    return bool(np.abs(values).max(initial=0) <= share * np.abs(beside).max(initial=0))


class Map(NamedTuple):
    """A linear map of rows, and its adjoint."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]

    @classmethod
    def of(cls, operator: Any) -> Map:
        return cls(partial(product_with, operator), lambda rows: product_with(operator.T, rows))

    def after(self, first: Map) -> Map:
        return Map(
            lambda rows: self.forward(first.forward(rows)),
            lambda rows: first.backward(self.backward(rows)),
        )


class Insulation:
    """Makes operators and functions on V̄ move no mass into or out of the Neumann vertices.

    The *mean* at such a vertex is that of its neighbours in V, with the kernel's weights. What is
    *handed back* from it goes to those neighbours, in the same proportions.
    """

    def __init__(self, kernel: Kernel, values: BoundaryValues) -> None:
        self.kernel, self.mixing, self.n = kernel, values.mixing, kernel.n_interior
        self.neumann, self.closure = values.neumann[:, None], Vertices(kernel, "closure")
        self.degrees, self._checks = values.degrees, 0
        self.means = Map(self._with_means, self._handed_back)

    def _with_means(self, rows: Array) -> Array:
        outside = np.where(self.neumann, self.mixing @ rows[: self.n], rows[self.n :])
        return np.concatenate([rows[: self.n], outside], dtype=rows.dtype)

    def _handed_back(self, rows: Array) -> Array:
        inside, outside = rows[: self.n], rows[self.n :]
        parts = [inside + self.mixing.T @ outside, ~self.neumann * outside]
        return np.concatenate(parts, dtype=rows.dtype)

    def of_operator(self, operator: Any, on_v: bool = False) -> Map | None:
        """Return the insulated operator, or None if it moves nothing between V and V_I.

        A product such as Δ Δ is insulated factor by factor. The terms of a sum share the outside.
        The result has its means at the Neumann vertices, unless it is needed only `on_v`.
        """
        found: list[tuple[float, Map]] = []
        simple: list[tuple[float, Any]] = []
        pointwise: list[tuple[float, Any]] = []
        for factor, term in terms(operator):
            if len(chain := self._stages(term)) > 1:
                maps = [self.of_operator(stage) or Map.of(stage) for stage in chain]
                found.append((factor, reduce(Map.after, maps)))
            else:
                (pointwise if getattr(term, "is_pointwise", 0) else simple).append((factor, term))
        if simple and (joint := self._of_simple(simple, operator)):
            is_final = on_v or not self._is_closure(operator, 0)
            found.append((1.0, joint if is_final else self.means.after(joint)))
        elif found:
            pointwise += simple
        return _summed(found + [(c, Map.of(term)) for c, term in pointwise]) if found else None

    def means_suffice(self, operator: Any) -> bool:
        """Return whether an operator conducts as the kernel does, so that the means insulate it."""
        return all(
            (isinstance(term, Diffusion) and term.kernel is self.kernel)
            or getattr(term, "is_pointwise", False)
            for _, term in terms(operator)
        )

    def _is_closure(self, operator: Any, side: int) -> bool:
        if isinstance(operator, Operator):
            return self.closure.matches((operator.codomain, operator.domain)[side])
        return bool(operator.shape[side] == self.closure.size)

    def _stages(self, term: Any) -> list[Any]:
        """Cut a product wherever it passes through a field on V̄."""
        stages: list[list[Any]] = [[]]
        for part in factors(term):
            if stages[-1] and self._is_closure(part, 0):
                stages.append([])
            stages[-1].append(part)
        return [reduce(matmul, stage) for stage in stages]

    def _of_simple(self, parts: list[tuple[float, Any]], like: Any) -> Map | None:
        plain = _summed([(factor, Map.of(term)) for factor, term in parts])
        reads, writes = self._is_closure(like, 1), self._is_closure(like, 0)
        if writes and isinstance(getattr(like, "domain", None), Pairs):  # A divergence.
            return Map(self._handed_back, self._with_means).after(plain)
        if not reads or isinstance(getattr(like, "codomain", None), Pairs):
            return None
        if all(self.means_suffice(term) for _, term in parts):
            return plain.after(self.means)
        if writes:
            return self._balanced(plain, parts)
        if like.shape[0] != self.n:
            return None
        # With no rates on V_I, the means stop the flux only if it follows the kernel's weights.
        live = self.neumann[:, 0] & (self.degrees != 0)
        ratios = plain.backward(np.ones((self.n, 1)))[self.n :, 0][live] / self.degrees[live]
        if not is_negligible(ratios - ratios[:1], ratios):
            raise ValueError(
                "boundary has a Neumann condition, but operator has no rates on V_I, so its flux "
                f"cannot be seen; {USE_FLUX}."
            )
        return plain.after(self.means)

    def _balanced(self, A: Map, parts: list[tuple[float, Any]]) -> Map:
        """Give each Neumann vertex y the value at which it returns what it receives.

        It receives Σ_x A(y,x) f(x) from V, and returns f(y) Σ_x A(x,y). If that sum is zero, as
        downstream of a pure drift, what it receives is handed back.
        """
        n = self.n
        if any(has_part(term, "couples_components") for _, term in parts):
            raise ValueError(
                "boundary has a Neumann condition, but operator has a tensor on each pair; for a "
                "free surface, build it from kernel.without_interaction()."
            )
        inside = (np.arange(self.closure.size) < n)[:, None]
        ones = inside.astype(float)
        columns, rows = A.backward(ones)[n:], A.forward(ones)[n:]
        # Rows that sum to zero keep a mass with weights, such as volumes, and so need these sums.
        returned = rows if is_negligible(A.forward(np.ones_like(ones)), rows) else columns
        live = self.neumann & (np.abs(returned) > 1e-14 * (np.abs(rows) + np.abs(columns)))
        share = np.divide(1, returned, out=np.zeros_like(returned), where=live)
        dead = self.neumann & ~live

        def forward(field: Array) -> Array:
            received, field = A.forward(inside * field)[n:], field.copy()
            field[n:] = np.where(self.neumann, share * received, field[n:])
            rates = A.forward(field)
            rates[:n] += self.mixing.T @ (dead * received)
            return rates

        def backward(rates: Array) -> Array:
            field, received = A.backward(rates), np.zeros_like(rates)
            received[n:] = share * field[n:] + dead * (self.mixing @ rates[:n])
            field[n:] *= ~self.neumann
            return field + inside * A.backward(received)

        return Map(forward, backward)

    def of_rates(self, function: Callable[[Array], Array], field: Array, rates: Array) -> Array:
        """Insulate the `rates` of a function that applies none of the library's operators.

        If they only move mass, what reaches a Neumann vertex is handed back. Otherwise nothing may
        flow there, so that its rate is that of a constant field. This is checked as the run goes.
        """
        if len(rates) < len(field):
            raise ValueError(
                "boundary has a Neumann condition, but operator returns no rates on V_I, so its "
                f"flux cannot be seen; {USE_FLUX}."
            )
        vertices = self.n + np.flatnonzero(self.neumann)
        if is_negligible(rates[vertices], rates):
            return rates
        count, self._checks = 1 if self._checks else _FIRST_CHECKS, self._checks + 1
        places = self._checks + np.arange(count) * len(vertices) // count
        still = {
            y: function(np.tile(field[y], (len(field), 1)))
            for y in np.unique(vertices.take(places, mode="wrap"))
        }
        size = np.abs(rates).sum(axis=0)
        if all(is_negligible(r.sum(axis=0), size) for r in (rates, *still.values())):
            return self._handed_back(rates)
        if all(is_negligible(rates[y] - r[y], rates) for y, r in still.items()):
            return rates
        raise ValueError(
            "boundary has a Neumann condition, but operator mixes a flux with other terms, which "
            f"takes two Models; {USE_FLUX}."
        )


def _summed(parts: list[tuple[float, Map]]) -> Map:
    def total(side: int, rows: Array) -> Array:
        return reduce(np.add, (c * part[side](rows) for c, part in parts))

    return (
        parts[0][1] if [c for c, _ in parts] == [1] else Map(partial(total, 0), partial(total, 1))
    )
