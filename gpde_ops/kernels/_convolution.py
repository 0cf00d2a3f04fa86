"""Products by the fast Fourier transform, for weights that are the same at every vertex.

A transform's rounding is relative to the largest value in it. So only a field's departure from its
mean is transformed, and the mean meets sums of weights that were found once. `_rounding.py`
serves fields that span many orders of magnitude.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from scipy import fft

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..fields import Grid
from ..fields.internal import gather
from ._rounding import NOISE, count_layers, has_quiet_patch, in_layers, without_noise

# Measured in terms of a plain product: a pair of transforms on N cells takes as long as
# _TERMS_PER_STAGE N log₂ N + _TERMS_PER_CALL of them.
_TERMS_PER_STAGE, _TERMS_PER_CALL = 5, 100_000
_COPIES = 8  # Of the padded grid, at the peak of a product.
_plain = ContextVar("plain", default=False)


@contextmanager
def plain_products() -> Iterator[None]:
    """Add up a kernel's products term by term, for callers that need exact zeros or ties."""
    token = _plain.set(True)
    try:
        yield
    finally:
        _plain.reset(token)


def may_transform() -> bool:
    """Return whether the caller is outside `plain_products`."""
    return not _plain.get()


def transform_is_faster(terms: int, cells: int) -> bool:
    """Return whether a product with so many terms takes longer than transforms of so many cells."""
    return terms > _terms_of_transforms(cells)


def _terms_of_transforms(cells: int) -> float:
    return _TERMS_PER_STAGE * cells * math.log2(cells) + _TERMS_PER_CALL


class Transform:
    """A periodic box of cells that holds a grid, and the vertices of V_I at the indices `outside`.

    A *table* has the box's shape, and holds the weight of each offset.
    """

    def __init__(self, grid: Grid, shape: tuple[int, ...], outside: Array | None = None) -> None:
        check_copies(_COPIES, math.prod(shape), "a Fourier transform")
        self.grid, self.shape, self._core = grid, shape, tuple(map(slice, grid.shape))
        self.places = np.arange(0) if outside is None else self._flat(outside)

    @classmethod
    def padded(cls, grid: Grid, radii: Any, outside: Array | None = None) -> Transform:
        """Return a box in which offsets up to `radii` wrap only around the periodic axes."""
        sizes = (
            n if wraps else fft.next_fast_len(int(n + 2 * r), real=True)
            for n, r, wraps in zip(grid.shape, radii, grid.wraps, strict=True)
        )
        return cls(grid, tuple(sizes), outside)

    def _flat(self, cells: Array) -> Array:
        return np.ravel_multi_index(tuple(cells.T), self.shape, mode="wrap")

    def table(self, offsets: Array, weights: Array | float) -> Array:
        """Return the table with each weight at its offset, and at the opposite one."""
        table = np.zeros(self.shape)
        for side in offsets, -offsets:
            table.ravel()[self._flat(side)] += weights
        return table

    def symbol(self, table: Array) -> Array:
        """Return the factors by which a symmetric table multiplies a spectrum."""
        return fft.rfftn(table).real.copy()

    def spectrum(self, inside: Array | None = None, outside: Array | None = None) -> Array:
        """Return the transform of values on V and on V_I, which are zero if left out."""
        box = np.zeros(self.shape, np.result_type(*(v for v in (inside, outside) if v is not None)))
        if inside is not None and self.grid.mask is None:
            box[self._core] = inside.reshape(self.grid.shape)
        elif inside is not None:
            box[self._core][self.grid.mask] = inside
        if outside is not None:
            box.ravel()[self.places] = outside
        return fft.rfftn(box)

    def values(self, spectrum: Array, symbol: Array | float = 1.0) -> tuple[Array, Array]:
        """Return the values on V and on V_I of a spectrum times a symbol. It is overwritten."""
        spectrum *= symbol
        # Axis by axis, since irfftn would first copy the spectrum.
        spectrum = fft.ifftn(spectrum, axes=range(len(self.shape) - 1), overwrite_x=True)
        box = fft.irfft(spectrum, self.shape[-1])
        del spectrum  # Fresh memory costs as much as the transform, so little is held at once.
        return gather(box[self._core], self.grid), box.take(self.places)

    def sums(self, table: Array, of_outside: bool = False) -> tuple[Array, Array]:
        """Return on V and on V_I the sum of the weights to V, or else to V_I. Zeros are exact."""
        ones = np.ones(len(self.places) if of_outside else self.grid.size)
        spectrum = self.spectrum(outside=ones) if of_outside else self.spectrum(ones)
        inside, outside = self.values(spectrum, self.symbol(table))
        noise = NOISE * np.abs(table).sum()
        return inside * (np.abs(inside) > noise), outside * (np.abs(outside) > noise)


def centred(values: Array, out: Array | None = None) -> tuple[Any, Array]:
    """Split values into their mean and the rest, which is exactly zero for a constant."""
    rest = np.subtract(values, values[0], out=out)
    mean = values[0] + rest.mean()
    return mean, np.subtract(values, mean, out=rest)


class Convolution:
    """The symmetric map f ↦ Σ_y w(x − y) (f(y) − f(x)) + s(x) f(x), on V̄.

    The table `inner` is w within V, and `outer` is w between V and V_I, if the transform has one.
    The `row_sums` s are zero on V_I.
    """

    def __init__(
        self, transform: Transform, inner: Array, outer: Array, row_sums: Array | float = 0.0
    ) -> None:
        self.transform, self._row_sums = transform, row_sums if np.any(row_sums) else None
        self._inner = self._outer = transform.symbol(inner)
        degrees, self._to_inside = transform.sums(inner)
        self._to_outside: Array | float = 0.0
        if transform.places.size:
            if not np.array_equal(inner, outer):
                self._outer, self._to_inside = transform.symbol(outer), transform.sums(outer)[1]
            self._to_outside = transform.sums(outer, of_outside=True)[0]
            degrees = degrees + self._to_outside
        self._diagonal = row_sums - degrees
        self._noise = NOISE * (2 * max(np.abs(inner).sum(), np.abs(outer).sum()))
        terms = np.count_nonzero(inner) * len(degrees)
        self._most_layers = max(terms / _terms_of_transforms(inner.size), 1)

    def __call__(self, rows: Array, count: int | None = None) -> Array | None:
        """Return the first `count` rows of the product: those of V, or by default all.

        Return None where adding up term by term is the better way: for a field with many layers,
        and for one that is not finite, since a transform would spread that over the whole grid.
        """
        out = self.product(rows, count, self._most_layers)
        return out if out is not None and np.isfinite(out).all() else None

    @np.errstate(invalid="ignore", over="ignore")
    def product(self, rows: Array, count: int | None = None, most_layers: float = math.inf) -> Any:
        """Return those rows by transforms in any case, unless there are too many layers."""
        out = np.empty((rows.shape[1], count or len(rows)), rows.dtype)
        for field, result in zip(np.ascontiguousarray(rows.T), out, strict=True):
            if not has_quiet_patch(field, self.transform.grid):
                self._apply(field, result)
                if field.dtype != np.float32:  # So that nothing stirs a plateau.
                    without_noise(result, self._noise * np.ptp(field) / 2)
            elif count_layers(field) > most_layers:
                return None
            else:
                noise = (
                    self._noise
                    + NOISE * np.abs(0 if self._row_sums is None else self._row_sums).max()
                )
                result[:] = in_layers(
                    lambda v: self._apply(v, np.empty(out.shape[1])), field, noise
                )
        return np.ascontiguousarray(out.T)

    def _apply(self, field: Array, out: Array) -> Array:
        transform, n = self.transform, len(self._diagonal)
        mean, total = centred(field[:n], out[:n])
        outer_mean, rest = centred(field[n:]) if len(field) > n else (mean, field[n:])
        # No pair lies within V_I, so its values join the transform only if its rows are not wanted.
        is_shared, varies = self._inner is self._outer, rest.any()
        is_joint = varies and is_shared and len(out) == n
        near, far = transform.values(
            transform.spectrum(total, rest if is_joint else None), self._inner
        )
        if len(out) > n:
            far = far if is_shared else transform.values(transform.spectrum(total), self._outer)[1]
            out[n:] = far + (mean - field[n:]) * self._to_inside
        total *= self._diagonal
        total += near
        if self._row_sums is not None:
            total += np.multiply(mean, self._row_sums, out=near)
        if outer_mean != mean:
            total += np.multiply(outer_mean - mean, self._to_outside, out=near)
        del near
        if varies and not is_joint:
            total += transform.values(transform.spectrum(outside=rest), self._outer)[0]
        return out
