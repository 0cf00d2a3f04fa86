"""Linear models that the Fourier transform diagonalises: those that are the same at every cell."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._helpers.checks import Array
from ...equations.internal import System
from ...kernels.internal import NOISE, in_layers
from ...operators.internal import Map

_ROUNDING = 4 * float(np.finfo(float).eps)  # Of a transform, relative to the largest eigenvalue.
_SLACK = 64  # Times that: what a product with a field of unit variance may be off by.
_SERIES = 1e-2  # Below this, five terms of φ₂'s series are more exact than its formula.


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

    def locally(self, factors: Array, rows: Array) -> Array:
        """Multiply the spectrum by factors, and keep the rounding near the values that cause it."""

        def column(factors: Array, values: Array) -> Array:
            def product(layer: Array) -> Array:
                return self.inverse(factors * self.forward(layer[:, None]))[:, 0]

            return in_layers(product, values, NOISE * np.abs(factors).max())

        return np.column_stack([*map(column, factors, rows.T)])


def diagonalised(system: System, slope: Map) -> Diagonal | None:
    """Return the part of a linear model's drive that is linear in f, if it is a convolution.

    Its eigenvalues are then the transform of its response to one cell. Two linear maps that agree
    on a random field are equal, with probability 1, so one more product decides if it is one.
    """
    grid, shape = system.layout.grid, system.start.shape
    if not (system.linear and all(grid.wraps)) or grid.mask is not None or system.has_pins:
        return None
    impulse, field = np.zeros(shape), np.random.default_rng(0).standard_normal(shape)
    impulse[0] = 1
    transform = Diagonal(grid.shape, np.empty(0))
    product = slope.forward
    values = transform.forward(product(impulse))
    rounding = _ROUNDING * np.abs(values).max(axis=tuple(range(1, values.ndim)), keepdims=True)
    real, imaginary = (part * (np.abs(part) > rounding) for part in (values.real, values.imag))
    values = real + 1j * imaginary if imaginary.any() else real  # So a kept mass has exactly 0.
    defect = transform.inverse(values * transform.forward(field)) - product(field)
    is_convolution = (np.abs(defect).max(axis=0) <= _SLACK * rounding.ravel()).all()
    return Diagonal(grid.shape, values) if is_convolution else None


def phi_functions(z: Array) -> tuple[Array, Array]:
    """Return φ₁(z) = (eᶻ − 1) / z and φ₂(z) = (φ₁(z) − 1) / z."""
    small = np.abs(z) < _SERIES
    safe = np.where(small, 1, z)
    series = np.polyval([1 / math.factorial(k) for k in range(6, 1, -1)], z * small)
    first = np.where(small, 1 + z * series, np.expm1(safe) / safe)
    return first, np.where(small, series, (first - 1) / safe)


def phi_three(z: Array) -> Array:
    """Return φ₃(z) = (φ₂(z) − 1/2) / z."""
    small = np.abs(z) < _SERIES
    series = np.polyval([1 / math.factorial(k) for k in range(7, 2, -1)], z * small)
    return np.where(small, series, (phi_functions(z)[1] - 0.5) / np.where(small, 1, z))
