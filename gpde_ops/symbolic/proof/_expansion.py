"""The pass that writes a formula out as a sum of terms."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce

from .._expression import FIELD, NUMBER, PAIRS, PARTS, Expression, Name, fold, node, number
from .._functions import row_sum, total
from .._operators import DEFINITIONS, FIDELITY, TAKES, alpha, diagonal, inside, theta
from . import _terms as terms
from ._terms import DIAGONAL, Link, Sum, Term, Tree, V
from ._text import sum_text


@dataclass(frozen=True, eq=False)
class Normal:
    """A normal form, as the data of a node."""

    terms: Sum
    rank: int
    names: frozenset[Name]

    def __str__(self) -> str:
        return sum_text(self.terms)

    @cached_property
    def formula(self) -> Expression:
        """The same as a formula in fields and sums."""
        atoms = {DIAGONAL: diagonal}
        for name in self.names:
            for index in range(name.components or 1):
                e = node("name", data=(name, index), rank=name.rank)
                atoms[repr(e)] = e

        def times(*factors: Expression) -> Expression:
            return node("multiply", number(1), *factors)

        def on_link(link: Link) -> Expression:
            pairs = (atoms[name].T if is_turned else atoms[name] for name, is_turned in link.pairs)
            return times(alpha**link.alpha, theta**link.theta, *pairs)

        def on_tree(tree: Tree) -> Expression:
            sums = (row_sum(on_link(link) * on_tree(branch).y) for link, branch in tree.branches)
            return times(
                inside if tree.part == V else 1 - inside,
                *map(atoms.__getitem__, tree.fields),
                *sums,
            )

        def of_term(term: Term, coefficient: Fraction) -> Expression:
            free = [*map(on_tree, term.free)]
            free = [free[0].x, free[1].y, on_link(term.link)] if len(free) == 2 else free
            totals = (total(on_tree(tree)) for tree in term.totals)
            return times(
                number(coefficient), *map(atoms.__getitem__, term.constants), *totals, *free
            )

        return node("add", number(0), *(of_term(*item) for item in self.terms.items()))


def from_terms(found: Sum, rank: int, names: frozenset[Name]) -> Expression:
    """Return a normal form as an expression."""
    return node("normal", data=Normal(found, rank, names), rank=rank)


def expanded(formula: Expression) -> Expression:
    """Do what `Expression.expand` does."""
    parts = [from_terms(terms.normal(expansion(e)), e.rank, e.names) for e in formula.components]
    return node("vector", *parts) if formula.kind == "vector" else parts[0]


def expansion(formula: Expression) -> Sum:
    """Return the terms of a scalar formula, before the vertices of totals are renamed."""
    return fold(formula, _written_out)


def _written_out(e: Expression, *parts: Sum) -> Sum:
    kind, ones = e.kind, terms.everywhere(e.rank)
    if kind == "name":
        if e.rank == NUMBER:
            return {Term(constants=(repr(e),)): Fraction(1)}
        return (
            terms.everywhere(FIELD, (repr(e),))
            if e.rank == FIELD
            else terms.everywhere(PAIRS, link=Link(pairs=((repr(e), False),)))
        )
    if kind == "operator":
        return expansion(
            DEFINITIONS[e.data](from_terms(parts[0], e.parts[0].rank or TAKES[e.data], frozenset()))
        )
    if kind == "total":
        summed = terms.multiplied(parts[0], terms.everywhere(e.data[1]))
        if e.data[1] == PAIRS:
            return terms.totalled(terms.summed_over_target(summed))
        return terms.totalled(
            summed if e.data[0] is None else terms.within(summed, PARTS.index(e.data[0]))
        )
    if (
        kind == "power"
        and e.parts[1].kind == "number"
        and e.parts[1].data in range(terms.MOST_FACTORS)
    ):
        return reduce(terms.multiplied, parts[:1] * int(e.parts[1].data), ones)
    rules: dict[str, Callable[..., Sum]] = {
        "number": lambda: terms.scaled(ones, e.data),
        "normal": lambda: terms.multiplied(e.data.terms, ones),
        "alpha": lambda: terms.everywhere(PAIRS, link=Link(alpha=1)),
        "theta": lambda: terms.everywhere(PAIRS, link=Link(theta=1)),
        "inside": lambda: terms.within(ones, V),
        "diagonal": lambda: terms.everywhere(FIELD, (DIAGONAL,)),
        "fidelity": lambda: expansion(FIDELITY),
        "add": lambda *sums: terms.added(
            *(
                terms.multiplied(own, ones) if part.rank < e.rank else own
                for part, own in zip(e.parts, sums, strict=True)
            )
        ),
        "negative": lambda a: terms.scaled(a, -1),
        "multiply": lambda *sums: reduce(terms.multiplied, sums),
        "spread": lambda a: terms.multiplied(a, ones),
        "x": terms.at_source,
        "y": lambda u: terms.transposed(terms.at_source(u)),
        "turned": terms.transposed,
        "row_sum": lambda F: terms.summed_over_target(terms.multiplied(F, terms.everywhere(PAIRS))),
    }
    if kind not in rules:
        raise ValueError(
            f"{e} is no polynomial in fields, and cannot be expanded; let a field stand for it."
        )
    return rules[kind](*parts)
