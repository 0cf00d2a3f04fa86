"""Linear maps of rows, as the engine composes them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ._parts import is_own
from ._rows import product_with, sparse_product


class Map(NamedTuple):
    """A linear map of rows, its adjoint, and what builds its matrix or else returns None.

    Results are new arrays, unless the map is `IDENTITY`.
    """

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    matrix: Callable[[], Any]

    @classmethod
    def of(cls, operator: Any) -> Map:
        """Wrap an operator or a matrix of any kind."""

        def backward(rows: Array) -> Array:
            if is_own(operator):
                return operator.backward(np.ascontiguousarray(rows))
            try:
                return product_with(operator.T, rows)
            except (NotImplementedError, TypeError, AttributeError) as error:
                raise ValueError("operator has no adjoint; give it an rmatvec.") from error

        def matrix() -> Any:
            if is_own(operator):
                return sp.csr_array(operator.matrix())
            return None if hasattr(operator, "matvec") else sp.csr_array(operator)

        return cls(partial(product_with, operator), backward, matrix)

    @classmethod
    def scaling(cls, factors: Array) -> Map:
        """Return the product with an array, which has an entry for each column of the matrix."""

        def scaled(rows: Array) -> Array:
            return (factors * rows).astype(rows.dtype, copy=False)

        return cls(scaled, scaled, lambda: sp.diags_array(np.ravel(factors * 1.0), format="csr"))

    @property
    def T(self) -> Map:
        """The adjoint."""
        return Map(self.backward, self.forward, partial(_joined, lambda A: A.T.tocsr(), self))

    def __matmul__(self, first: Map) -> Map:
        if first is IDENTITY or self is IDENTITY:
            return self if first is IDENTITY else first
        return Map(
            lambda rows: self.forward(first.forward(rows)),
            lambda rows: first.backward(self.backward(rows)),
            partial(_joined, sparse_product, self, first),
        )


IDENTITY = Map(lambda rows: rows, lambda rows: rows, lambda: None)


def summed(parts: list[tuple[float, Map]]) -> Map:
    """Return the sum of multiples of maps."""
    numbers, maps = zip(*parts, strict=True)
    if numbers == (1,):
        return maps[0]

    def total(*values: Any) -> Any:
        return reduce(add, (v if c == 1 else c * v for c, v in zip(numbers, values, strict=True)))

    return Map(
        lambda rows: total(*(part.forward(rows) for part in maps)),
        lambda rows: total(*(part.backward(rows) for part in maps)),
        partial(_joined, total, *maps),
    )


def _joined(join: Callable[..., Any], *maps: Map) -> Any:
    matrices = []
    for part in maps:
        if (matrix := part.matrix()) is None:
            return None
        matrices.append(matrix)
    return join(*matrices)
