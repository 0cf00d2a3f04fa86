"""Terms of a normal form as formulas."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from itertools import chain, count

from .._expression import PARTS
from .._printing import power
from ._terms import DIAGONAL, Link, Sum, Term, Tree


def vertex_names() -> Iterator[str]:
    """Yield the names of vertices, in the order that a term uses them."""
    return chain("xyzw", (f"x{number}" for number in count(5)))


def _on_link(link: Link, x: str, y: str) -> list[str]:
    factors = [f"{name}({y},{x})" if turned else f"{name}({x},{y})" for name, turned in link.pairs]
    return factors + [f"Θ({x},{y})"] * link.theta + [f"α({x},{y})"] * link.alpha


def _on_tree(tree: Tree, x: str, names: Iterator[str], sums: list[str]) -> list[str]:
    factors = [f"Θ({x},{x})" if name == DIAGONAL else f"{name}({x})" for name in tree.fields]
    for link, branch in tree.branches:
        y = next(names)
        sums.append(f"{y}∈{PARTS[branch.part]}" + ("" if link.alpha else f", {y}∼{x}"))
        factors += _on_link(link, x, y) + _on_tree(branch, y, names, sums)
    return factors


def term_text(term: Term, coefficient: Fraction | int = 1) -> str:
    """Return a term. A sum with y∼x runs over the y with α(x,y) ≠ 0."""
    names, sums = vertex_names(), list[str]()
    free = [next(names) for _ in term.free]
    factors = _on_link(term.link, "x", "y")
    for x, tree in zip(free, term.free, strict=True):
        factors += _on_tree(tree, x, names, sums)
    for tree in term.totals:
        sums.append(f"{(x := next(names))}∈{PARTS[tree.part]}")
        factors += _on_tree(tree, x, names, sums)
    words = [power(*item) for item in Counter(term.constants).items()]
    words += [f"[{x}∈{PARTS[part]}]" for x, part in zip(free, term.parts, strict=True)]
    words += [f"Σ_{{{', '.join(sums)}}}"] * bool(sums)
    words += [power(*item) for item in Counter(factors).items()] or ["1"] * bool(sums)
    number = [str(abs(coefficient))] * (abs(coefficient) != 1 or not words)
    return "−" * (coefficient < 0) + " ".join(number + words)


def sum_text(terms: Sum) -> str:
    """Return a sum of terms, in a fixed order."""
    words = [term_text(*item) for item in sorted(terms.items())]
    return " + ".join(words).replace("+ −", "− ") or "0"
