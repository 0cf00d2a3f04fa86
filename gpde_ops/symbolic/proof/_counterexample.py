"""The search for a small kernel, with whole numbers as values, on which a normal form is not 0."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..._helpers.checks import Array
from ..._helpers.display import Described, Rows
from ...kernels import Kernel
from .._values import reversal
from ._graph import Graph
from ._terms import DIAGONAL, Sum

# A polynomial that is not zero is seldom zero at random points, so a few tries for each size do.
_TRIES = 24
_SMALL = 0, 1, -1, 2, -2, 3, -3  # What a value is replaced by, from the best to the worst.
_ALPHA, _THETA = "<α>", "<Θ>"  # No field can have these names.
Draft = dict[str, Array]  # Whole numbers for each name. Only the upper triangles of α and Θ count.


@dataclass(frozen=True, eq=False, repr=False)
class Counterexample(Described):
    """A kernel and values, in small integers, for which the two sides of a claim differ.

    Attributes
    ----------
    kernel : Kernel
        The graph. Its first ``kernel.n_interior`` vertices are V.
    values : dict
        The value of each name, as `Expression.evaluate` takes it.
    left, right : float or ndarray
        Both sides, as the numerical operators compute them.
    on_pairs : bool
        Whether the sides are two-point fields, in the order of ``kernel.edges``.

    Examples
    --------
    >>> u = gp.symbolic.field("u")
    >>> found = gp.symbolic.prove(u**2, u).counterexample
    >>> found.values, found.left, found.right
    ({'u': array([-1])}, array([1.]), array([-1.]))
    """

    kernel: Kernel
    values: dict[str, Any]
    left: Any
    right: Any
    on_pairs: bool = False

    def description(self) -> tuple[str, Rows]:
        """Internal: list the numbers."""
        kernel, n = self.kernel, self.kernel.n_interior
        parts = list(range(n)), list(range(n, n + kernel.n_interaction))
        numbers = {"α": kernel.matrix("alpha").toarray(), "Θ": kernel.whole_theta().toarray()}
        rows = [*numbers.items(), *self.values.items(), ("left", self.left), ("right", self.right)]
        if self.on_pairs:
            rows.insert(-2, ("on the pairs", np.transpose(kernel.edges)))
        title = f"Counterexample with V = {parts[0]} and V_I = {parts[1]}"
        return title, [(name, _listed(value)) for name, value in rows]


def _listed(value: Any) -> str:
    return f"[{', '.join(map(_listed, value))}]" if np.ndim(value) else f"{value + 0:.12g}"


def find(defect: Sum, rank: int, ranks: dict[str, int]) -> tuple[Kernel, dict[str, Any]] | None:
    """Try ever more vertices until the defect is not 0, then make the numbers small.

    No single value of the result, and no link, can be dropped or made smaller.
    """

    def differs(n: int, draft: Draft) -> bool:
        return bool(np.any(_graph(n, draft).of_terms(defect, rank, Fraction) != 0))

    rng = np.random.default_rng(0)
    most = max(sum(tree.vertices() for tree in (*t.free, *t.totals)) for t in defect)
    for size in range(1, most + 2):
        for n in range(size, 0, -1):
            drafts = (_drawn(n, size, ranks, attempt, rng) for attempt in range(_TRIES))
            if found := next((draft for draft in drafts if differs(n, draft)), None):
                while smaller := next((d for d in _smaller(found) if differs(n, d)), None):
                    found = smaller
                alpha, theta = _matrices(found)
                kernel = Kernel.from_matrices(alpha, theta, n)
                return kernel, {name: found[name][()] for name in ranks}
    return None


def _drawn(
    n: int, size: int, ranks: dict[str, int], attempt: int, rng: np.random.Generator
) -> Draft:
    """Draw a graph and values. Later attempts have fewer links and larger numbers."""
    largest, density = 3 + attempt**2, 1 if attempt < 2 else rng.uniform(0.2, 1)
    links = np.triu(rng.random((size, size)) < density, 1)
    links[n:] = False
    draft = {name: rng.integers(-largest, largest + 1, (size,) * r) for name, r in ranks.items()}
    alpha, theta = rng.integers(1, largest + 1, (2, size, size))
    weights = {_ALPHA: links * alpha, _THETA: np.triu(theta)}
    return weights | {name: np.array(values) for name, values in draft.items()}


def _smaller(draft: Draft) -> Iterator[Draft]:
    """Yield the drafts in which one name's values, or a single value, are simpler."""
    for name, values in draft.items():
        places: list[Any] = [..., *np.ndindex(values.shape)]
        for place in places:
            for small in _SMALL if name not in (_ALPHA, _THETA) else _SMALL[:2] + _SMALL[3::2]:
                changed = values.copy()
                changed[place] = np.where(_cost(values[place]) > _cost(small), small, values[place])
                if not np.array_equal(changed, values):
                    yield draft | {name: changed}


def _cost(value: Any) -> Any:
    return 2 * np.abs(value) - (np.asarray(value) > 0)


def _matrices(draft: Draft) -> tuple[Array, Array]:
    return draft[_ALPHA] - draft[_ALPHA].T, draft[_THETA] + np.triu(draft[_THETA], 1).T


def _graph(n: int, draft: Draft) -> Graph:
    """Return a draft in Python's integers, which cannot overflow."""
    alpha, theta = _matrices(draft)
    edges = source, target = np.nonzero(alpha)
    values = {name: (a[edges] if a.ndim == 2 else a).astype(object) for name, a in draft.items()}
    values = {name: a[()] for name, a in values.items()} | {
        DIAGONAL: theta.diagonal().astype(object)
    }
    weights = alpha[edges].astype(object), theta[edges].astype(object)
    return Graph(np.arange(len(alpha)) >= n, source, target, reversal(*edges), *weights, values)
