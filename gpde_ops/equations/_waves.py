"""Equations of second order in time, ∂²f/∂t² = drive(f, t)."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..operators.internal import Map
from ._differences import Probe
from ._system import System


class SecondOrder(System):
    """The system of first order whose rows hold a field's components, and then their velocities."""

    def __init__(self, first: System, velocity: Array) -> None:
        vars(self).update(vars(first))
        self.first = first
        self.start = self.held(
            np.hstack([first.start, velocity], dtype=first.start.dtype), first.begin
        )

    def held(self, rows: Array, time: float, homogeneous: bool = False) -> Array:
        if not self.has_pins:
            return rows
        field, velocity = np.hsplit(rows, 2)
        held = self.first.held(field, time, homogeneous), self.first.held(velocity, time, True)
        return np.hstack(held)

    def drive(self, rows: Array, time: float = 0.0) -> Array:
        field, velocity = np.hsplit(rows, 2)
        return np.hstack([self.first.held(velocity, time, True), self.first.drive(field, time)])

    def slope(self, rows: Array, time: float = 0.0, probe: Probe = Probe()) -> Map:  # noqa: B008
        first, (n, half) = self.first, self.first.start.shape
        unit = None if probe.unit is None else probe.unit[:half]
        force = first.slope(rows[:, :half], time, probe._replace(unit=unit))

        def forward(v: Array) -> Array:
            return np.hstack([first.held(v[:, half:], time, True), force.forward(v[:, :half])])

        def backward(v: Array) -> Array:
            return np.hstack([force.backward(v[:, half:]), first.held(v[:, :half], time, True)])

        def matrix() -> Any:
            if (found := force.matrix()) is None:
                return None
            blocks = [[None, Map.scaling(first.free(time)).matrix()], [found, None]]
            order = np.arange(rows.size).reshape(2, n, half).swapaxes(0, 1).ravel()
            return sp.block_array(blocks, format="csr")[order][:, order]

        return Map(forward, backward, matrix)

    def lagged(self, time: float) -> None:
        return None

    @property
    def masses(self) -> Array:
        return np.tile(self.first.masses, 2)
