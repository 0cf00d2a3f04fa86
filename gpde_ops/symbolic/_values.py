"""The values of names on one kernel, and of normal forms from those."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from .._helpers.checks import Array, as_finite
from ..kernels import Kernel
from ..kernels.internal import check_kernel
from ..operators.internal import Pairs, Vertices, scalar_field
from ._terms import DIAGONAL, V_I, Link, Sum, Tree


class Graph(NamedTuple):
    """A kernel as plain arrays, with values for names. They may hold exact Python numbers."""

    outside: Array  # Whether each vertex is in V_I.
    source: Array
    target: Array
    reverse: Array  # The place of (y, x), for each pair (x, y).
    alpha: Array
    theta: Array
    values: Mapping[str, Any]  # `DIAGONAL` names Θ(x,x).

    def row_sum(self, pairs: Array) -> Array:
        sums = np.zeros(len(self.outside), self.alpha.dtype)
        np.add.at(sums, self.source, pairs)
        return sums

    def of_terms(self, terms: Sum, rank: int, number: Callable[[Any], Any] = float) -> Any:
        """Return the value of a normal form, with its coefficients converted by `number`."""

        def on_link(link: Link) -> Array:
            factors = (self.values[n][self.reverse if t else ...] for n, t in link.pairs)
            return math.prod(factors, start=self.alpha**link.alpha * self.theta**link.theta)

        @cache
        def on_tree(tree: Tree) -> Array:
            found = (self.outside == (tree.part == V_I)).astype(int).astype(self.alpha.dtype)
            found = math.prod((self.values[name] for name in tree.fields), start=found)
            sums = (self.row_sum(on_link(k) * on_tree(t)[self.target]) for k, t in tree.branches)
            return math.prod(sums, start=found)

        result: Any = np.zeros([(), len(self.outside), len(self.source)][rank], self.alpha.dtype)
        for term, coefficient in terms.items():
            value = math.prod(
                map(self.values.__getitem__, term.constants), start=number(coefficient)
            )
            value *= math.prod(on_tree(tree).sum() for tree in term.totals)
            if rank == 2:
                x, y = map(on_tree, term.free)
                value = value * x[self.source] * y[self.target] * on_link(term.link)
            result = result + (value * on_tree(term.free[0]) if rank == 1 else value)
        return result


def reversal(source: Array, target: Array) -> Array:
    """Return for each pair (x, y) of a symmetric list the place of (y, x)."""
    places = np.empty(len(source), int)
    places[np.lexsort((target, source))] = np.lexsort((source, target))
    return places


class Values:
    """A user's values for the names in an expression, checked against a kernel."""

    def __init__(self, kernel: Kernel, ranks: dict[str, int], given: dict[str, Any]) -> None:
        if missing := sorted(set(ranks) - set(given)):
            raise ValueError(f"the expression needs a value for {missing[0]}; pass {missing[0]}=.")
        self.kernel, spaces = check_kernel(kernel), (Vertices(kernel, "closure"), Pairs(kernel))
        self.source, self.target = kernel.edges
        self.reverse = reversal(*kernel.edges)
        self.ones = 1.0, *(np.ones(space.size) for space in spaces)
        values: dict[str, Any] = {DIAGONAL: np.pad(kernel.diagonal(), (0, kernel.n_interaction))}
        for name, rank in ranks.items():
            if not rank and np.ndim(given[name]):
                raise ValueError(f"{name} is a constant, but got an array; pass one number.")
            read = scalar_field(spaces[rank - 1], given[name], name) if rank else given[name]
            values[name] = as_finite(read, name).astype(float)
        outside = np.arange(spaces[0].size) >= kernel.n_interior
        weights = kernel.matrix("alpha").data, kernel.matrix("theta").data
        self.graph = Graph(outside, *kernel.edges, self.reverse, *weights, values)
        self.of_terms = self.graph.of_terms

    def __getitem__(self, name: str) -> Any:
        return self.graph.values[name]

    def row_sum(self, pairs: Array) -> Array:
        """Return Σ_y F(x,y)."""
        return self.graph.row_sum(pairs)

    def vertices_of(self, part: int | None) -> Any:
        """Return an index of V, of V_I, or for None of all vertices."""
        return ... if part is None else self.graph.outside == (part == V_I)
