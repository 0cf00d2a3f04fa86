"""Linear models that the Fourier transform diagonalises: those that are the same at every cell."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft

from .._helpers.checks import Array
from ..equations.internal import System

_ROUNDING = 4 * float(np.finfo(float).eps)  # Of a transform, relative to the largest eigenvalue.
_SLACK = 64  # Times that: what a product with a field of unit variance may be off by.


class Diagonal(NamedTuple):
    """An operator as `inverse(eigenvalues * forward(rows))`. Spectra have the components first."""

    shape: tuple[int, ...]
    eigenvalues: Array

    def forward(self, rows: Array) -> Array:
        cells = np.ascontiguousarray(rows.T).reshape(-1, *self.shape)
        return fft.rfftn(cells, axes=range(1, cells.ndim))

    def inverse(self, spectrum: Array) -> Array:
        cells = fft.irfftn(spectrum, self.shape, range(1, spectrum.ndim))
        return np.ascontiguousarray(cells.reshape(len(cells), -1).T)


def diagonalised(system: System) -> Diagonal | None:
    """Return the part of a linear model's drive that is linear in f, if it is a convolution.

    Its eigenvalues are then the transform of its response to one cell. Two linear maps that agree
    on a random field are equal, with probability 1, so one more product decides if it is one.
    """
    grid, shape = system.layout.grid, system.start.shape
    if not (system.linear and all(grid.wraps)) or grid.mask is not None or system.pins_move:
        return None
    impulse, field = np.zeros(shape), np.random.default_rng(0).standard_normal(shape)
    impulse[0] = 1
    transform = Diagonal(grid.shape, np.empty(0))
    values = transform.forward(system.drive(impulse, homogeneous=True))
    rounding = _ROUNDING * np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True)
    real, imaginary = (part * (np.abs(part) > rounding) for part in (values.real, values.imag))
    values = real + 1j * imaginary if imaginary.any() else real  # So a kept mass has exactly 0.
    defect = transform.inverse(values * transform.forward(field)) - system.drive(field, 0.0, True)
    is_convolution = (np.abs(defect).max(axis=0) <= _SLACK * rounding.ravel()).all()
    return Diagonal(grid.shape, values) if is_convolution else None
