"""The one way to find a sparse matrix from its products."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from .._helpers.memory import check_memory
from ..kernels import Kernel
from ..kernels.internal import StencilKernel
from ..operators.internal import sparse_product

COLUMNS = 100  # Unknowns up to which a matrix is found column by column.
_MOST_COLUMNS, _SURVEYS = 5000, 3  # Up to these, columns may show a pattern that no kernel has.
_MOST_PROBES = 400  # Products that finding a matrix may take.
_ENTRY_BYTES = 100  # For each entry of a matrix, with the copies that a solver makes.


def is_wide(kernel: Kernel) -> bool:
    """Return whether a kernel links each vertex to too many others for a matrix to pay."""
    return isinstance(kernel, StencilKernel) and len(kernel.offsets) > _MOST_PROBES / 4


def agree(found: Array, expected: Array, share: float) -> bool:
    """Return whether rows agree in each component, to a share of its size."""
    errors, sizes = (np.abs(part).sum(axis=0) for part in (found - expected, expected))
    return bool((errors <= share * sizes).all())


class Sparsity:
    """Finds the matrix of a product with rows, from a few products, and checks it with one more.

    Unknowns that share no row get one colour, and one product gives all the columns of a colour.
    The pattern is first that of the `own` kernel. It widens to that of all the `kernels`, and then
    to the neighbours of neighbours. Last, it is read from the columns themselves.
    """

    def __init__(self, shape: tuple[int, ...], own: Kernel, kernels: list[Kernel]) -> None:
        others = [kernel for kernel in dict.fromkeys(kernels) if kernel is not own]
        self._shape, self._size, self._surveys = shape, math.prod(shape), _SURVEYS
        self._tries = [([own], 1), *[([own, *others], 1)] * bool(others), ([own, *others], 2)]
        self._plan: tuple[sp.coo_array, Array] | None = None

    def matrix(
        self, product: Callable[[Array], Array], error: float, unit: Any = 1.0, rough: bool = False
    ) -> sp.csr_array | None:
        """Return a matrix with this relative error. Else return None, or a `rough` one."""
        units = np.broadcast_to(unit, self._shape).ravel()

        def flat(vector: Array) -> Array:
            return product((units * vector).reshape(self._shape)).ravel()

        if self._size <= COLUMNS:
            return sp.csr_array(np.column_stack([*map(flat, np.eye(self._size))]) / units)
        if not (self._plan or self._tries or self._surveys):
            return None
        probe, matrix = np.random.default_rng(0).uniform(0, 1, self._size), None
        expected = flat(probe).reshape(self._shape)
        while plan := self._plan or self._next_plan(flat, rough):
            pattern, colours = self._plan = plan
            columns = np.array([flat(1.0 * (colours == c)) for c in range(colours.max() + 1)])
            entries = columns[colours[pattern.col], pattern.row] / units[pattern.col]
            matrix = sp.csr_array((entries, pattern.coords), pattern.shape)
            if agree((matrix @ (units * probe)).reshape(self._shape), expected, error):
                return matrix
            self._plan = None
            if rough and not (self._tries or self._surveys):
                self._plan = plan
                break
        return matrix if rough else None

    def _next_plan(
        self, flat: Callable[[Array], Array], rough: bool
    ) -> tuple[sp.coo_array, Array] | None:
        components, most = self._shape[1], math.inf if rough else _MOST_PROBES
        while self._tries:
            kernels, steps = self._tries.pop(0)
            if not rough and any(map(is_wide, kernels)):
                self._tries, self._surveys = [], 0
                break
            pattern = _neighbours(kernels, steps)
            if 2 * np.diff(pattern.indptr).max() * components <= most:
                check_memory(
                    _ENTRY_BYTES * pattern.nnz * components**2, "a Jacobian", "use a smaller field"
                )
                colours = _colours(pattern)[:, None] * components + np.arange(components)
                self._surveys *= self._size <= _MOST_COLUMNS
                return sp.kron(pattern, np.ones((components,) * 2, bool), "coo"), colours.ravel()
        if not self._surveys or self._size > _MOST_COLUMNS:
            self._surveys = 0
            return None
        self._surveys, found = self._surveys - 1, []
        for column in range(self._size):
            found.append(
                np.union1d(np.flatnonzero(flat(1.0 * (np.arange(self._size) == column))), column)
            )
            if len(found[-1]) > _MOST_PROBES:
                self._surveys = 0
                return None
        starts = np.cumsum([0, *map(len, found)])
        pattern = sp.csc_array((np.ones(starts[-1], bool), np.concatenate(found), starts))
        return pattern.tocoo(), _colours(pattern)


def _neighbours(kernels: list[Kernel], steps: int) -> sp.csr_array:
    """Return the vertices of V within some steps of each other, also by way of V_I."""
    n = kernels[0].n_interior
    pattern = sp.eye_array(n, dtype=bool, format="csr")
    for kernel in kernels:
        kernel.check_pairs(_ENTRY_BYTES, "a Jacobian, with a list")
        links = kernel.matrix("alpha") != 0
        pattern = pattern + links[:n, :n] + sparse_product(links[:n, n:], links[n:, :n])
    return sp.csr_array(pattern if steps == 1 else sparse_product(pattern, pattern))


def _colours(pattern: sp.sparray) -> Array:
    from pyamg.graph import vertex_coloring

    conflicts = sp.csr_matrix(sparse_product(pattern.T, pattern))
    conflicts.indices, conflicts.indptr = sp.safely_cast_index_arrays(conflicts, np.int32)
    return vertex_coloring(conflicts, "MIS")
