"""A model's Jacobian as a PyLops operator."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pylops
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array
from .._helpers.memory import check_memory
from ..operators.internal import Map, summed
from ._system import System

_MOST_COLUMNS = 5000  # Up to these, a matrix that has no sparse pattern is found column by column.
_NUDGE = 1e-5  # Of a point on a manifold, for central differences of its metric.


class Jacobian(pylops.LinearOperator):
    """The derivative of a model's rate by its state, on flat vectors or on labelled fields."""

    def __init__(self, system: System) -> None:
        self.system, self.map = system, jacobian_of(system)
        places = np.arange(system.start.size).reshape(system.start.shape)
        columns = getattr(system.layout, "columns", {"": slice(None)}).values()
        self._order = np.concatenate([places[:, own].ravel() for own in columns])
        super().__init__(dtype=np.dtype(float), shape=(places.size,) * 2, name="Jacobian")

    def _product(self, product: Callable[[Array], Array], vector: Array) -> Array:
        if np.iscomplexobj(vector):
            return self._product(product, vector.real) + 1j * self._product(product, vector.imag)
        rows = np.empty(len(self._order))
        rows[self._order] = vector.ravel()
        return product(rows.reshape(self.system.start.shape)).ravel()[self._order]

    def _matvec(self, x: Array) -> Array:
        return self._product(self.map.forward, x)

    def _rmatvec(self, x: Array) -> Array:
        return self._product(self.map.backward, x)

    def dot(self, x: Any) -> Any:
        """Apply it, also to a field in the form of the state."""
        if isinstance(x, xr.DataArray | Mapping) or (
            isinstance(x, np.ndarray) and len(x) != self.shape[1]
        ):
            found = self.system.layout.wrap(
                self.map.forward(self.system.rows_like(x, "field").astype(float))
            )
            return found.values if isinstance(x, np.ndarray) else found
        return super().dot(x)

    def tosparse(self) -> sp.csr_array:
        """Return it as a SciPy CSR array."""
        if (matrix := self.map.matrix()) is None:
            matrix = columnwise(self.map.forward, self.system.start.shape)
        return sp.csr_array(matrix)[self._order][:, self._order]


def columnwise(product: Callable[[Array], Array], shape: tuple[int, ...]) -> sp.csr_array:
    """Return the matrix of a product with rows."""
    size = math.prod(shape)
    check_memory(
        16 * size**2, "the matrix of a Jacobian that links all vertices", "use its products"
    )
    units = (np.eye(1, size, k).reshape(shape) for k in range(size))
    return sp.csr_array(np.column_stack([product(unit).ravel() for unit in units]))


def jacobian_of(system: System) -> Map:
    """Return the Jacobian of the rate at the start. Unlike differences, it is exactly linear."""
    point, time = system.start.astype(float), system.begin
    slope = system.slope(point, time)
    if not all(term.exact for term in system.active):
        matrix = slope.matrix()
        if matrix is None and point.size <= _MOST_COLUMNS:
            matrix = columnwise(slope.forward, point.shape)
        slope = slope if matrix is None else of_matrix(matrix, point.shape)
    if system.flat:
        return slope
    metric, drive, units = (
        system.manifold.inverse_metric,
        system.drive(point, time),
        np.eye(point.shape[1]),
    )

    def blocks(columns: list[Array]) -> Map:
        n = len(point)
        return of_matrix(
            sp.bsr_array((np.stack(columns, -1), np.arange(n), np.arange(n + 1))).tocsr(),
            point.shape,
        )

    ends = ([metric(point + side * e, drive) for side in (_NUDGE, -_NUDGE)] for e in units)
    turning = blocks([system.free(time) * (a - b) / (2 * _NUDGE) for a, b in ends])
    return summed(
        [(1, blocks([metric(point, e + 0 * point) for e in units]) @ slope), (1, turning)]
    )


def of_matrix(matrix: sp.csr_array, shape: tuple[int, ...]) -> Map:
    """Return the map of a matrix that has a row for each entry of a field."""
    return Map(
        lambda v: (matrix @ v.ravel()).reshape(shape),
        lambda v: (matrix.T @ v.ravel()).reshape(shape),
        lambda: matrix,
    )
