"""Products by the fast Fourier transform, for weights that are the same at every vertex.

A transform's rounding is relative to the largest value in it. So only a field's departure from its
mean is transformed, and the mean meets sums of weights that were found once.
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

# Measured in terms of a plain product: a pair of transforms on N cells takes as long as
# _TERMS_PER_STAGE N log₂ N + _TERMS_PER_CALL of them.
_TERMS_PER_STAGE, _TERMS_PER_CALL = 5, 100_000
_COPIES = 8  # Of the padded grid, at the peak of a product.
_NOISE = 16 * float(np.finfo(float).eps)  # In a transformed sum, relative to all the weights.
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
    return terms > _TERMS_PER_STAGE * cells * math.log2(cells) + _TERMS_PER_CALL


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
        noise = _NOISE * np.abs(table).sum()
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

    @np.errstate(invalid="ignore", over="ignore")
    def __call__(self, rows: Array, count: int | None = None) -> Array:
        """Return the first `count` rows of the product: those of V, or by default all.

        One value that is not finite spoils its whole component.
        """
        out = np.empty((rows.shape[1], count or len(rows)), rows.dtype)
        for field, result in zip(rows.T, out, strict=True):
            self._apply(np.ascontiguousarray(field), result)
        return np.ascontiguousarray(out.T)

    def _apply(self, field: Array, out: Array) -> None:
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
