"""The values of normal forms on a small graph."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..._helpers.checks import Array
from ._terms import V_I, Link, Sum, Tree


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
