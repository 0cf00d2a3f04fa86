"""Deciding identities, and finding linear relations, by normal forms."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from ..._helpers.display import counted
from .._expression import FIELD, KINDS, PAIRS, PARTS, Expression, common_rank, of_rank, read_part
from .._printing import as_latex
from . import _terms as terms
from ._counterexample import Counterexample, find
from ._expansion import expansion, from_terms
from ._terms import Sum, Term
from ._text import term_text, vertex_names

_ROUNDING = 1e-12  # Sides that differ by a smaller share confirm nothing in floating point.
_SHOWN = 12  # Terms of a defect in a printed proof.


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """The verdict of `prove`. It is true if, and only if, the identity is proved.

    Attributes
    ----------
    left, right : Expression
        The two sides.
    on : str or None
        The part of the vertices that the claim is about, if not all.
    defect : Expression
        The normal form of left − right, which is 0 if the identity is proved.

    Examples
    --------
    >>> s = gp.symbolic
    >>> F = s.pairs("F")
    >>> proof = s.prove(s.total(s.D @ F, "V"), s.total(s.N @ F, "V_I"))
    >>> proof
    Proved for every kernel: Σ_{V} D F = Σ_{V_I} N F
    >>> proof.steps.splitlines()[-1]
    'Every term cancels, so the two sides are equal.'
    """

    left: Expression
    right: Expression
    on: str | None
    defect: Expression

    def __bool__(self) -> bool:
        return not expansion(self.defect)

    @cached_property
    def counterexample(self) -> Counterexample | None:
        """A least case in which the numerical operators give different sides, or None."""
        names = {name.word: name.rank for name in sorted(self.defect.names)}
        if self or not (found := find(expansion(self.defect), self.defect.rank, names)):
            return None
        kernel, values = found
        sides = [side.evaluate(kernel, **values) for side in (self.left, self.right)]
        if self.on:
            sides = [np.split(side, [kernel.n_interior])[PARTS.index(self.on)] for side in sides]
        differs = np.abs(sides[0] - sides[1]) > _ROUNDING * (np.abs(sides[0]) + np.abs(sides[1]))
        return (
            Counterexample(kernel, values, sides[0], sides[1], self.left.rank == PAIRS)
            if np.any(differs)
            else None
        )

    @property
    def status(self) -> str:
        """``"proved"``, ``"refuted"``, or ``"undecided"`` if no counterexample is confirmed."""
        return "proved" if self else "refuted" if self.counterexample else "undecided"

    @property
    def steps(self) -> str:
        """The argument in words and formulas, to print."""
        sides = [_restricted(expansion(side), self.on) for side in (self.left, self.right)]
        lines = [
            f"Claim: {self._claim}",
            "",
            "1. Write out each operator by its definition, and split each sum into one over V and",
            "   one over V_I. Use α(y,x) = −α(x,y), Θ(y,x) = Θ(x,y), and that α is 0 within V_I.",
            "   A bracket such as [x∈V] is 1 if it holds, and y∼x means α(x,y) ≠ 0.",
        ]
        for name, side in zip(("left", "right"), sides, strict=True):
            lines += [f"   The {name} side is the sum of"]
            lines += [f"     {term_text(*item)}" for item in sorted(side.items())] or ["     0"]
        lines += ["", "2. Rename the vertices that are summed over, so that equal sums look equal."]
        renamings = filter(None, map(_renaming, sorted({*sides[0], *sides[1]})))
        lines += list(renamings) or ["   No sum needs it."]
        lines += ["", "3. Collect the coefficients of each term, from the left and the right side."]
        table = defaultdict[Term, tuple[list[Fraction], list[Fraction]]](lambda: ([], []))
        for column, side in enumerate(sides):
            for term, coefficient in side.items():
                least, sign = terms.renamed(term)
                table[least][column].extend([sign * coefficient] * abs(sign))
        for term, (left, right) in sorted(table.items()):
            a, b = (" + ".join(map(str, c)).replace("+ -", "- ") or "0" for c in (left, right))
            verdict = f"{a} = {b}, so it cancels" if sum(left) == sum(right) else f"{a} ≠ {b}"
            lines += [f"   {term_text(term)}:  {verdict.replace('-', '−')}"] * bool(left or right)
        last = (
            "Every term cancels, so the two sides are equal."
            if self
            else f"The defect is {self.defect}."
        )
        return "\n".join([*lines, "", last])

    @property
    def _claim(self) -> str:
        return f"{self.left} = {self.right}" + (f" on {self.on}" if self.on else "")

    def _lines(self) -> list[tuple[str, str]]:
        """Return the verdict as words, each with a formula after them."""
        if self:
            return [("Proved for every kernel: ", self._claim)]
        found = sorted(expansion(self.defect).items())
        lines = [(f"{self.status.capitalize()}: ", self._claim)]
        lines += [(f"The left side less the right has {counted(len(found), 'term')}:", "")]
        lines += [("  ", term_text(*item)) for item in found[:_SHOWN]]
        lines += [("  and more, which .defect holds", "")] * (len(found) > _SHOWN)
        if self.defect.rank == FIELD and not self.on and len({t.parts for t, _ in found}) == 1:
            part = PARTS[1 - found[0][0].parts[0]]
            lines += [(f"It does hold on {part}, which on={part!r} proves.", "")]
        unconfirmed = "No counterexample was found that floating-point numbers can confirm."
        return [*lines, (str(self.counterexample or unconfirmed), "")]

    def __repr__(self) -> str:
        return "\n".join(words + formula for words, formula in self._lines())

    def _repr_markdown_(self) -> str:
        return "\n\n".join(
            f"```text\n{words}\n```"
            if "\n" in words
            else words.strip().replace("_", r"\_") + (f" ${as_latex(formula)}$" if formula else "")
            for words, formula in self._lines()
        )


def _restricted(found: Sum, on: str | None) -> Sum:
    return found if on is None else terms.within(found, PARTS.index(on))


def _renaming(term: Term) -> str | None:
    """Say how a term gets its least form, unless it has that already."""
    least, sign = terms.renamed(term)
    if (least, sign) == (term, 1):
        return None
    if len(term.totals) == 1 and not term.free:
        tree = term.totals[0]
        first = next(islice(vertex_names(), terms.least_form(tree)[2], None))
        how = "swap x and y" if tree.vertices() == 2 else f"name the vertices from {first} outwards"
    else:
        how = "name the vertices of each sum anew"
    after = term_text(least, sign) if sign else "its own negative, and so 0"
    return f"   In {term_text(term)}, {how}.\n     It becomes {after}."


def _alike(expressions: Iterable[Any], on: str | None, user: str) -> list[Expression]:
    """Return expressions of one rank, with numbers as constant fields if need be."""
    found = [e if isinstance(e, Expression) else of_rank(e, 0, user) for e in expressions]
    rank = common_rank(*found)
    if read_part(on, "on") is not None and rank != FIELD:
        raise ValueError(f"on={on!r} is for fields, but {user} got {KINDS[rank]}; leave it out.")
    return [of_rank(expression, rank, user) for expression in found]


def prove(left: Any, right: Any = 0, *, on: str | None = None) -> Proof:
    """Decide whether two expressions are equal, on every kernel and for all values of their names.

    Both are expanded in exact arithmetic, and their terms compared. :doc:`/proofs` explains how.

    Parameters
    ----------
    left, right : Expression or number
        Two numbers such as totals, two fields, or two two-point fields. Fields are compared at each
        vertex, and two-point fields on each pair with α ≠ 0.
    on : {"V", "V_I"}, optional
        For fields, the part of the vertices to compare them on. By default all.

    Returns
    -------
    Proof
        It is true if the identity is proved. If not, it has a ``defect`` and a ``counterexample``.

    Examples
    --------
    >>> s = gp.symbolic
    >>> u, F = s.field("u"), s.pairs("F")
    >>> bool(s.prove(s.total(u * (s.D @ F)), -s.total((s.G @ u) * F)))
    True
    >>> s.prove(s.total(u * (s.D @ F)), s.total((s.G @ u) * F)).status
    'refuted'
    """
    left, right = _alike((left, right), on, "prove")
    difference = left - right
    defect = terms.normal(_restricted(expansion(difference), on))
    return Proof(left, right, on, from_terms(defect, difference.rank, difference.names))


def relations(expressions: Iterable[Any], *, on: str | None = None) -> list[tuple[int, ...]]:
    """Find all combinations of some expressions, with rational coefficients, that are always zero.

    Parameters
    ----------
    expressions : sequence of Expression
        All numbers, all fields, or all two-point fields.
    on : {"V", "V_I"}, optional
        For fields, the part of the vertices where the combination must be zero. By default all.

    Returns
    -------
    list of tuple of int
        Independent relations, from which all others follow. Each has a coefficient for each
        expression, in lowest terms, and the first that is not zero is positive.

    Examples
    --------
    >>> s = gp.symbolic
    >>> u = s.field("u")
    >>> s.relations([s.total(u * (s.D @ s.G @ u)), s.total(s.alpha**2 * u.x * (u.y - u.x))])
    [(1, -2)]
    """
    if isinstance(expressions, Expression) or not (given := list(expressions)):
        raise ValueError("expressions must be a list of one or more expressions.")
    found, pivots, result = _alike(given, on, "relations"), list[tuple[Term, Sum, Any]](), []
    sum(found)  # Refuses a name that stands for two kinds of thing.
    for place, expression in enumerate(found):  # Gaussian elimination, one expression at a time.
        rest = terms.normal(_restricted(expansion(expression), on))
        weights = np.array([Fraction(int(k == place)) for k in range(len(found))])
        for term, row, row_weights in pivots:
            if factor := rest.get(term, 0) / row[term]:
                rest = terms.added(rest, terms.scaled(row, -factor))
                weights = weights - factor * row_weights
        if rest:
            pivots.append((min(rest), rest, weights))
        else:
            whole = weights * math.lcm(*(weight.denominator for weight in weights))
            sign = 1 if next(filter(None, whole)) > 0 else -1
            result.append(tuple(sign * int(weight) for weight in whole))
    return result
