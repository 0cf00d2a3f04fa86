"""The Jacobian of bound formulas: its products, its adjoint's, and its sparse matrix."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..operators.internal import Map, sparse_product
from ._binding import Binding
from ._bound import SEED, Input, Rows
from ._derivatives import Seeds, cotangents, dependents, partials, tangents
from ._expression import FIELD, Expression, fold, is_pointwise, leaves, node, number, ordered
from ._program import Program
from ._simplification import ZERO, difference_of, factored, plus, product, remade, times
from ._values import valuer

_PAIR_BYTES = 150  # At the measured peak of the matrix of one nonlinear diffusion.


class Rates:
    """Bound formulas on V, one for each column of a state, and their derivatives."""

    def __init__(self, outputs: list[Expression], binding: Binding, engine: str) -> None:
        self.outputs, self.binding, self.engine = outputs, binding, engine
        self.size, self.varies = binding.kernel.n_interior, dependents(outputs, binding.state)
        self._seeds = [node("input", data=Input(SEED, c), rank=FIELD) for c in range(len(outputs))]
        self._pullbacks: dict[Any, Program] = {}

    def _program(self, outputs: list[Expression]) -> Program:
        return Program(outputs, self.binding.inputs, self.engine)

    def __call__(self, rows: Array, time: float) -> Array:
        return self.program.rows(self.size, time, columns_of(rows))

    @cached_property
    def program(self) -> Program:
        """What computes the rates."""
        return self._program(self.outputs)

    @cached_property
    def changes(self) -> list[Expression]:
        """The Jacobian's product with the seeds."""
        return tangents(self.outputs, dict(zip(self.binding.state, self._seeds, strict=True)))

    @cached_property
    def _forward(self) -> Program:
        return self._program(self.changes)

    def pullback(self, inputs: tuple[Expression, ...], turns: bool = False) -> Program:
        """Return the program for the derivatives of Σ seed · rate by some inputs.

        If it `turns`, it gives how those change with the state, along a second set of seeds.
        """
        if (inputs, turns) not in self._pullbacks:
            weighted = [
                (e, seed, (self.size, FIELD))
                for e, seed in zip(self.outputs, self._seeds, strict=True)
            ]
            found, count = cotangents(weighted, [*inputs]), len(self._seeds)
            along = {
                e: node("input", data=Input(SEED, count + c), rank=FIELD)
                for c, e in enumerate(self.binding.state)
            }
            self._pullbacks[inputs, turns] = self._program(
                tangents(found, along) if turns else found
            )
        return self._pullbacks[inputs, turns]

    def linearised(self, rows: Array, time: float) -> Map:
        """Return the Jacobian."""
        state = list(np.array(rows.T, float, order="C"))

        def product(program: Program, v: Array) -> Array:
            return program.rows(self.size, time, state, columns_of(v))

        return Map(
            lambda v: product(self._forward, v),
            lambda v: product(self.pullback(tuple(self.binding.state)), v),
            lambda: self._matrix(state, time),
        )

    @cached_property
    def _partials(self) -> tuple[dict[Expression, Seeds], Program] | None:
        """The derivatives of each part by its leaves, and what computes them all."""
        nodes = [
            e
            for e in ordered(self.outputs, lambda e: e.kind != "frozen")
            if e in self.varies and not is_pointwise(e)
        ]
        if any(e.kind == "total" for e in nodes):  # Then the matrix is dense.
            return None
        for e in nodes:
            if e.kind == "row_sum":
                e.data.kernel.check_pairs(_PAIR_BYTES, "a Jacobian, with a list")
        roots = [*self.outputs, *(part for e in nodes for part in e.parts)]
        found = {root: partials(root, self.varies.__contains__) for root in roots}
        slopes = [slope for own in found.values() for slope in own.values()]
        return found, Program(slopes, self.binding.inputs, "numpy")

    def _matrix(self, state: list[Array], time: float) -> sp.csr_array | None:
        if self._partials is None:
            return None
        (found, program), n, count = self._partials, self.size, len(state)
        values = iter(program(time, state))
        slopes = {root: {leaf: next(values) for leaf in own} for root, own in found.items()}

        def of_root(root: Expression, size: int) -> Any:
            terms = [
                of_leaf(leaf) * np.reshape(slope, (-1, 1)) for leaf, slope in slopes[root].items()
            ]
            return sp.csr_array(sum(terms[1:], terms[0]) if terms else (size, n * count))

        @cache
        def of_leaf(e: Expression) -> Any:
            if e.kind == "input":
                return sp.eye_array(n * count, format="csr")[e.data.number :: count]
            if e.kind == "map":
                if (matrix := e.data.map.matrix()) is None:
                    raise NotImplementedError
                return sparse_product(matrix, of_root(e.parts[0], matrix.shape[1]))
            if e.kind != "row_sum":
                size = e.data.n_pairs if e.kind == "turned" else Rows.closure(e.data).size
                return of_root(e.parts[0], size)[valuer(e)(np.arange(size))]
            starts, pairs = e.data.kernel.edge_starts[: e.data.size + 1], e.data.kernel.n_pairs
            adding = sp.csr_array(
                (np.ones(starts[-1]), np.arange(starts[-1]), starts), (e.data.size, pairs)
            )
            return adding @ of_root(e.parts[0], pairs)

        try:
            stacked = sp.vstack([of_root(e, n) for e in self.outputs], "csr")
        except NotImplementedError:  # An operator has only a product.
            return None
        return stacked[np.arange(n * count).reshape(count, n).T.ravel()] if count > 1 else stacked

    @cached_property
    def parts(self) -> tuple[Rates, Rates]:
        """The terms that are affine in the state, with fixed coefficients, and the others."""
        moves = dependents(self.outputs, self.binding.inputs.moving)

        def rule(
            e: Expression, *own: tuple[Expression, Expression]
        ) -> tuple[Expression, Expression]:
            if e not in self.varies or e.kind == "input":
                return e, ZERO
            varying = [k for k, part in enumerate(e.parts) if part in self.varies]
            is_multiple = (e.kind == "multiply" and len(varying) == 1) or (
                e.kind == "divide" and varying == [0]
            )
            if is_multiple and not any(
                part in moves and part not in self.varies for part in e.parts
            ):
                k = varying[0]
                linear, rest = (remade(e, *e.parts[:k], side, *e.parts[k + 1 :]) for side in own[k])
            elif e.kind == "where" and varying[0] and e.parts[0] not in moves:
                linear, rest = (remade(e, e.parts[0], *side) for side in zip(*own[1:], strict=True))
            elif e.kind in ("add", "negative") or not is_pointwise(e):
                linear, rest = (remade(e, *side) for side in zip(*own, strict=True))
            else:
                return ZERO, e
            return (e, ZERO) if rest is ZERO else (linear, rest)

        known: dict[Expression, Any] = {}
        linear, rest = zip(*(fold(e, rule, known) for e in self.outputs), strict=True)
        return Rates([*linear], self.binding, self.engine), Rates(
            [*rest], self.binding, self.engine
        )

    @cached_property
    def lagged(self) -> Rates | None:
        """The same rates, with no derivative of a conductance, if any depends on the state."""

        def lag(F: Expression) -> Expression:
            coefficient, factors = factored(F)
            for f in (
                f for f in factors if factors[f] == 1 and f in self.varies and f.kind == "add"
            ):
                inner = f if difference_of(f) is not None else plus(*map(lag, f.parts))
                if inner is not f or difference_of(f) is not None:
                    rest = product(1, {g: count for g, count in factors.items() if g is not f})
                    is_fixed = self.varies.isdisjoint(leaves(rest))
                    return times(
                        number(coefficient), rest if is_fixed else node("frozen", rest), inner
                    )
            return F

        def rule(e: Expression, *parts: Expression) -> Expression:
            return remade(e, lag(e.parts[0])) if e.kind == "row_sum" else remade(e, *parts)

        outputs = [fold(e, rule) for e in self.outputs]
        return (
            Rates(outputs, self.binding, self.engine)
            if any(e.kind == "frozen" for e in ordered(outputs))
            else None
        )


def columns_of(rows: Array) -> Array:
    """Return the columns of some rows, each as a plain array."""
    columns = rows.T
    return (
        columns
        if columns.flags.carray and columns.dtype == float
        else np.array(columns, float, order="C")
    )
