"""Equations of second order in time, ∂²f/∂t² = drive(f, t)."""

from __future__ import annotations

import numpy as np

from .._helpers.checks import Array
from ._system import System


class SecondOrder(System):
    """The system of first order whose rows hold a field's components, and then their velocities."""

    def __init__(self, first: System, velocity: Array) -> None:
        vars(self).update(vars(first))
        self.first = first
        self.start = self.held(np.hstack([first.start, velocity], dtype=first.start.dtype), 0.0)

    def held(self, rows: Array, time: float, homogeneous: bool = False) -> Array:
        if not (self.pinned.size or self.pins_move):
            return rows
        field, velocity = np.hsplit(rows, 2)
        held = self.first.held(field, time, homogeneous), self.first.held(velocity, time, True)
        return np.hstack(held)

    def drive(self, rows: Array, time: float = 0.0, homogeneous: bool = False) -> Array:
        field, velocity = np.hsplit(rows, 2)
        parts = self.first.held(velocity, time, True), self.first.drive(field, time, homogeneous)
        return np.hstack(parts)

    def adjoint(self, rows: Array) -> Array:
        field, velocity = np.hsplit(rows, 2)
        return np.hstack([self.first.adjoint(velocity), self.first.held(field, 0.0, True)])
