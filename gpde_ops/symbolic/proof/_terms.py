"""The normal form of an expression: a sum of terms with exact coefficients.

A sum over y brings in one new vertex, linked to the one before. So the vertices of a term form a
tree. Each is in V or in V_I, and factors sit on the vertices and on the links. Trees are stored
from a root outwards with their branches sorted, so that equal terms are equal tuples.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

V, V_I = 0, 1
DIAGONAL = ""  # Stands among the names of fields for Θ(x,x). No field can have this name.
MOST_TERMS, MOST_PRODUCTS, MOST_FACTORS = 5_000, 50_000, 100  # Each takes about a second.


class Link(NamedTuple):
    """The factors on a linked pair (x, y). A link with none still asks that α(x,y) ≠ 0."""

    alpha: int = 0  # The power of α(x,y).
    theta: int = 0
    pairs: tuple[tuple[str, bool], ...] = ()  # Names, and whether each is taken at (y, x).

    def times(self, other: Link) -> Link:
        pairs = tuple(sorted(self.pairs + other.pairs))
        return Link(self.alpha + other.alpha, self.theta + other.theta, pairs)

    def turned(self) -> tuple[Link, int]:
        """Return the same factors as seen from y, and the sign that α gives them."""
        pairs = tuple(sorted((name, not turned) for name, turned in self.pairs))
        return self._replace(pairs=pairs), (-1) ** self.alpha


class Tree(NamedTuple):
    """The factors at a vertex, and the sums over its neighbours."""

    part: int
    fields: tuple[str, ...] = ()
    branches: tuple[tuple[Link, Tree], ...] = ()
    size: int = 0  # The number of factors and of branches in all of it.

    def times(self, other: Tree) -> Tree:
        fields, branches = self.fields + other.fields, self.branches + other.branches
        return Tree(
            self.part, tuple(sorted(fields)), tuple(sorted(branches)), self.size + other.size
        )

    def with_branch(self, link: Link, tree: Tree) -> Tree:
        size = 1 + link.alpha + link.theta + len(link.pairs) + tree.size
        return self.times(Tree(self.part, (), ((link, tree),), size))

    def vertices(self) -> int:
        return 1 + sum(tree.vertices() for _, tree in self.branches)


class Term(NamedTuple):
    """A product of constants, of totals over trees, and of factors at the free vertices x and y."""

    free: tuple[Tree, ...] = ()  # None for a number, x for a field, and x and y on pairs.
    link: Link = Link()  # Between x and y.
    totals: tuple[Tree, ...] = ()
    constants: tuple[str, ...] = ()

    def times(self, other: Term) -> Term:
        free = tuple(map(Tree.times, self.free, other.free)) or self.free or other.free
        term = Term(
            free,
            self.link.times(other.link),
            tuple(sorted(self.totals + other.totals)),
            tuple(sorted(self.constants + other.constants)),
        )
        size = sum(tree.size for tree in free) + sum(1 + tree.size for tree in term.totals)
        size += term.link.alpha + term.link.theta + len(term.link.pairs) + len(term.constants)
        check_size(size, MOST_FACTORS, "factors and sums in one term")
        return term

    @property
    def parts(self) -> tuple[int, ...]:
        return tuple(tree.part for tree in self.free)


Sum = dict[Term, Fraction]
# For each number of free vertices, the cases of where they lie. α is zero within V_I.
CASES = [()], [(V,), (V_I,)], [(V, V), (V, V_I), (V_I, V)]


def check_size(count: int, most: int, what: str) -> None:
    """Refuse an expression that is too large to expand."""
    if count > most:
        raise ValueError(
            f"the expression is too large: it has more than {most:,} {what}; prove it in parts, "
            "with a new field standing for a part."
        )


def collected(terms: Iterable[tuple[Term, Fraction]]) -> Sum:
    """Add up the coefficients of equal terms, and drop those that cancel."""
    found: Sum = defaultdict(Fraction)
    for term, coefficient in terms:
        found[term] += coefficient
        check_size(len(found), MOST_TERMS, "terms")
    return {term: coefficient for term, coefficient in found.items() if coefficient}


def added(*sums: Sum) -> Sum:
    return collected(item for terms in sums for item in terms.items())


def scaled(terms: Sum, factor: Fraction | int) -> Sum:
    return collected((term, factor * coefficient) for term, coefficient in terms.items())


def multiplied(left: Sum, right: Sum) -> Sum:
    check_size(len(left) * len(right), MOST_PRODUCTS, "products of terms")
    return collected(
        (a.times(b), c * d)
        for a, c in left.items()
        for b, d in right.items()
        if not a.free or not b.free or a.parts == b.parts
    )


def everywhere(rank: int, fields: tuple[str, ...] = (), link: Link = Link()) -> Sum:  # noqa: B008
    """Return a factor at the vertex x or on the pair (x, y), in each case of where they lie."""
    return {
        Term(tuple(Tree(part, fields, (), len(fields)) for part in case), link): Fraction(1)
        for case in CASES[rank]
    }


def within(terms: Sum, part: int) -> Sum:
    """Return a field on one part, and zero on the other."""
    return {term: c for term, c in terms.items() if term.parts == (part,)}


def at_source(terms: Sum) -> Sum:
    """Return u(x) on pairs."""
    return {
        term._replace(free=(*term.free, Tree(case[1]))): c
        for term, c in terms.items()
        for case in CASES[2]
        if case[:1] == term.parts
    }


def transposed(terms: Sum) -> Sum:
    """Return F(y,x)."""
    turned = ((term, *term.link.turned(), c) for term, c in terms.items())
    return {t._replace(free=t.free[::-1], link=link): sign * c for t, link, sign, c in turned}


def summed_over_target(terms: Sum) -> Sum:
    """Return Σ_y F(x,y)."""
    return _mapped(
        terms, lambda t: t._replace(free=(t.free[0].with_branch(t.link, t.free[1]),), link=Link())
    )


def totalled(terms: Sum) -> Sum:
    """Return Σ_x u(x). Its terms are not yet renamed."""
    return _mapped(terms, lambda t: t._replace(free=(), totals=tuple(sorted(t.totals + t.free))))


def _mapped(terms: Sum, change: Callable[[Term], Term]) -> Sum:
    return collected((change(term).times(Term()), c) for term, c in terms.items())


def _rerootings(tree: Tree, *behind: tuple[Link, Tree]) -> Iterator[tuple[Tree, int]]:
    """Yield the tree as seen from each vertex, in the order of printing, with the sign of that."""

    def joined(branches: tuple[tuple[Link, Tree], ...]) -> Tree:
        root = Tree(tree.part, tree.fields, (), len(tree.fields))
        return reduce(lambda found, branch: found.with_branch(*branch), branches + behind, root)

    yield joined(tree.branches), 1
    for place, (link, branch) in enumerate(tree.branches):
        back, sign = link.turned()
        rest = joined(tree.branches[:place] + tree.branches[place + 1 :])
        yield from ((found, sign * s) for found, s in _rerootings(branch, (back, rest)))


@lru_cache(MOST_TERMS)
def least_form(tree: Tree) -> tuple[Tree, int, int]:
    """Return the least way to name a total's vertices, its sign, and which vertex comes first.

    The sign is 0 if two ways give that form with opposite signs, since the total is then zero.
    """
    forms = list(_rerootings(tree))
    # Any order would do. In this one, x is the vertex with the most factors.
    least = min((form for form, _ in forms), key=lambda form: (-len(form.fields), form))
    signs = {place: sign for place, (form, sign) in enumerate(forms) if form == least}
    if len(set(signs.values())) > 1:
        return least, 0, max(signs, key=lambda place: signs[place] != signs[min(signs)])
    return least, signs[min(signs)], min(signs)


def renamed(term: Term) -> tuple[Term, int]:
    """Return a term with each total in its least form, and the sign that this gives it."""
    forms = [least_form(tree) for tree in term.totals]
    totals = tuple(sorted(form for form, _, _ in forms))
    return term._replace(totals=totals), math.prod(sign for _, sign, _ in forms)


def normal(terms: Sum) -> Sum:
    """Rename and collect. Two sums agree on every kernel if, and only if, this makes them equal."""
    return collected(
        (term, sign * c)
        for (term, sign), c in zip(map(renamed, terms), terms.values(), strict=True)
    )
