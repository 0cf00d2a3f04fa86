"""The nodes of a *bound* formula, in which each part knows its kernel and its vertices.

Fields are then "input" nodes with a value for each row, and boundary conditions and numerical
operators are "map" nodes. So the derivative of a boundary condition needs no rule of its own.
"""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..kernels import Kernel
from ..operators.internal import Map, Wall
from ._expression import FIELD, NUMBER, PAIRS, Expression
from ._simplification import made

Over = tuple[Any, int]  # A number of rows and FIELD, or a kernel and PAIRS.
FIXED, MOVING, STATE, SEED = range(4)  # Levels of inputs. A later one changes more often.


class Input(NamedTuple):
    """Says which value an "input" node stands for. One on pairs has their `kernel`."""

    level: int
    number: int
    kernel: Kernel | None = None


class Rows(NamedTuple):
    """The vertices at which a sum over a kernel's neighbours is taken: those of V, or of V̄."""

    kernel: Kernel
    size: int

    @classmethod
    def closure(cls, kernel: Kernel) -> Rows:
        """Return all of V̄."""
        return cls(kernel, kernel.n_interior + kernel.n_interaction)


class Linear(NamedTuple):
    """A linear map of one column, with what it takes and gives. `tag` tells maps apart in order."""

    map: Map
    takes: Over
    gives: Over
    tag: int = 0
    wall: Wall | None = None  # If it is `Wall.extended`, or that one's adjoint.

    @property
    def kernel(self) -> Kernel | None:
        """The kernel of the pairs that it gives."""
        return self.gives[0] if self.gives[1] == PAIRS else None

    def __call__(self, argument: Expression) -> Expression:
        return made("map", argument, data=self, rank=self.gives[1])

    def adjoint(self, argument: Expression) -> Expression:
        """Apply the adjoint."""
        return Linear(self.map.T, self.gives, self.takes, -self.tag, self.wall)(argument)


def size_of(over: Over) -> int:
    """Return the number of rows or of pairs."""
    return over[0].n_pairs if over[1] == PAIRS else over[0]


@lru_cache
def resized(takes: int, gives: int) -> Linear:
    """Return the map that drops the last rows, or adds zeros."""

    def to(size: int, rows: Array) -> Array:
        return (
            rows[:size]
            if size <= len(rows)
            else np.concatenate([rows, np.zeros((size - len(rows), 1))])
        )

    whole = Map(
        partial(to, gives), partial(to, takes), lambda: sp.eye_array(gives, takes, format="csr")
    )
    return Linear(whole, (takes, FIELD), (gives, FIELD))


def total_over(formula: Expression, over: Over) -> Expression:
    """Return the total of a standard form, whether it is bound or not."""
    if isinstance(over[0], Kernel):
        rows = Rows.closure(over[0])
        formula, over = made("row_sum", formula, data=rows, rank=FIELD), (rows.size, FIELD)
    return made("total", formula, data=over, rank=NUMBER)
