"""A model on plain rows of shape (vertices, components), bound to the field that it starts from."""

from __future__ import annotations

import math
from copy import copy
from typing import Any, Protocol

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_real
from .._helpers.memory import check_copies
from ..fields import Grid
from ..fields.internal import scatter, unwrap
from ..geometry import Euclidean, Manifold, Simplex
from ..kernels import Kernel
from ..kernels.internal import OfPosition
from ._term import Summand, Term, is_linear

_COPIES = 7  # Of the field, at the measured peak of an Euler step, which is the leanest use.


class Equation(Protocol):
    """What a system needs of a `Model`."""

    @property
    def manifold(self) -> Manifold: ...

    def summands(self) -> list[Summand]: ...


class System:
    """The right side of du/dt = drive(f, t), where u are the flat coordinates of f.

    Attributes
    ----------
    start : ndarray
        The field at time 0, with the pinned vertices at their values.
    active : list of Term
        The terms that the drive sums. In a `part`, they are not all of `terms`.
    linear : bool
        Whether the drive is affine in f.
    autonomous : bool
        Whether it does not depend on time.
    pins_move : bool
        Whether other vertices than those in `pinned` may be pinned at a later time.
    """

    def __init__(self, model: Equation, start: Any, name: str) -> None:
        self.manifold, summands = model.manifold, model.summands()
        kernel = next((s.kernel for s in summands if s.kernel), None)
        start = _as_field(start, kernel, name)
        grid = kernel.grid if kernel else _grid_of(start, summands, self.manifold)
        rows, self.layout = unwrap(start, grid, name)
        check_copies(_COPIES, rows.size, "a model")
        rows = self.manifold.check(rows, name)
        self.terms = [
            Term(summand, rows, self.layout, isinstance(self.manifold, Euclidean))
            for summand in summands
        ]
        self._activate(self.terms)
        self.pinned = np.concatenate([term.values(0).pinned for term in self.terms])
        self.pins_move = any(term.values(0).pins_move for term in self.terms)
        self.start = self.manifold.check(self.held(rows, 0), "the values of boundary")
        for term in self.terms:
            if not np.allclose(self.start[term.values(0).pinned], term.values(0).pins):
                raise ValueError("boundary pins a vertex to two values in this sum; keep one.")

    def _activate(self, terms: list[Term]) -> None:
        self.active, self.linear = terms, all(term.is_fixed_linear for term in terms)
        self.autonomous = all(term.autonomous for term in terms) and not any(
            term.moving_boundary and term.values(0).pinned.size for term in self.terms
        )

    def part(self, linear: bool) -> System:
        """Return the system of only the linear terms, or of only the others, with all the pins."""
        part = copy(self)
        part._activate([t for t in self.terms if t.is_fixed_linear == linear])  # noqa: SLF001
        return part

    def held(self, rows: Array, time: float, homogeneous: bool = False) -> Array:
        """Return a field with the pinned vertices at their values."""
        if not (self.pinned.size or self.pins_move):
            return rows
        rows = rows.copy()
        for term in self.terms:
            values = term.values(time)
            rows[values.pinned] = 0 if homogeneous else values.pins
        return rows

    def drive(self, rows: Array, time: float = 0.0, homogeneous: bool = False) -> Array:
        """Return Σ A f̄ + source on V, or if `homogeneous` only its part that is linear in f.

        The result is a new array.
        """
        rows, terms = self.held(rows, time, homogeneous), self.active
        total = terms[0].drive(rows, time, homogeneous) if terms else np.zeros_like(rows)
        for term in terms[1:]:
            total += term.drive(rows, time, homogeneous)
        return self.held(total, time, homogeneous=True)

    def adjoint(self, rows: Array) -> Array:
        """Apply the adjoint of a linear model's homogeneous drive."""
        rows = self.held(rows, 0, homogeneous=True)
        return self.held(np.sum([term.adjoint(rows) for term in self.active], axis=0), 0, True)


def _as_field(start: Any, kernel: Kernel | None, name: str) -> Any:
    """Put a function of position, or rows for the vertices of V or V̄, on the kernel's grid."""
    if isinstance(start, OfPosition):
        if kernel is None:
            raise ValueError(f"{name} is a function of position, so the model needs a kernel.")
        start = start(kernel.positions[: kernel.n_interior])
        shape = np.shape(start)
        start = np.reshape(start, -1) if shape[1:] == (1,) else start
        start = start if shape else np.full(kernel.n_interior, start)
    elif (
        kernel is None
        or isinstance(start, xr.DataArray)
        or kernel.grid.shape in (np.shape(start), np.shape(start)[:-1])
    ):
        return start
    n = kernel.n_interior
    if np.ndim(start) in (1, 2) and len(start) in (n, n + kernel.n_interaction):
        return scatter(as_real(start, name)[:n], kernel.grid)
    return start


def _grid_of(start: Any, summands: list[Summand], manifold: Manifold) -> Grid:
    """Return the grid of a field whose model has no kernel to tell it."""
    if isinstance(start, xr.DataArray):
        return Grid.like(start)
    shape = np.shape(start)
    sizes = {summand.operator.shape[1] for summand in summands if is_linear(summand.operator)}
    has_components = sizes == {math.prod(shape[:-1])} != {math.prod(shape)} or isinstance(
        manifold, Simplex
    )
    return Grid(shape[:-1] if has_components and len(shape) > 1 else shape)
