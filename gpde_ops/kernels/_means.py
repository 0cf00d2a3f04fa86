"""The weighted means of a field on V that Neumann vertices take, on a stencil."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._compiled import products
from .._compiled.halo import add_along, list_segments, runs_of
from .._helpers.checks import Array
from ._convolution import centred
from ._kernel import Kernel
from ._rounding import NOISE, has_quiet_patch, in_layers, without_noise
from ._stencil import StencilKernel

_WEAK = 1e-5  # A sum with this share of a transform's weights still has eleven digits.
_PAIRS_PER_CELL = 100  # That start in V_I. Beyond these, the Fourier transform is faster.
_CANCELLED = 1e-9  # Signed weights whose sum is this share of their sizes add up to zero.


@dataclass(frozen=True)
class _Transposed:
    product: Callable[[Array], Array]

    def __matmul__(self, rows: Array) -> Array:
        return self.product(rows)


class Means:
    """Acts as the matrix with the rows Θα² / Σ_x Θα² at the `chosen` vertices of V_I, and else 0.

    A vertex with a tiny sum would get mostly rounding. But all its weights are tiny too, so a
    transform of the tiny weights alone serves it. Each such *band* of vertices has its own symbol.

    Attributes
    ----------
    degrees : ndarray
        The sum of the weights from each vertex of V_I to V.
    """

    def __init__(self, kernel: StencilKernel, chosen: Array) -> None:
        self._kernel, self._transform = kernel, kernel.transform
        self.degrees, self._bands, self._gains = np.zeros(len(chosen)), [], np.zeros(len(chosen))
        table, waiting = kernel.table(self._transform), np.ones(len(chosen), bool)
        while waiting.any() and table.any():
            sizes, least = self._transform.sums(np.abs(table))[1], _WEAK * np.abs(table).sum()
            sums = sizes if table.min() >= 0 else self._transform.sums(table)[1]
            rest = table * (np.abs(table) <= 2 * least)
            is_last = np.array_equal(rest, table)
            band = waiting & (is_last | (sizes > least))
            self.degrees[band] = (sums * (np.abs(sums) > _CANCELLED * sizes))[band]
            if (used := band & chosen & (self.degrees != 0)).any():
                self._bands.append((used, self._transform.symbol(table)))
                self._gains[used] = np.abs(table).sum()
            table, waiting = rest, waiting & ~band
        self._live = chosen & (self.degrees != 0)
        self._shares = np.divide(1, self.degrees, out=np.zeros(len(chosen)), where=self._live)

    @property
    def T(self) -> _Transposed:
        """The transpose, which shares values on V_I among their neighbours in V."""
        return _Transposed(self._shared)

    def __matmul__(self, rows: Array) -> Array:
        n, out = len(rows), np.zeros((len(self._live), rows.shape[1]))
        if not np.isfinite(rows).all():
            sums = self._plain(np.vstack([rows, out]))[n:]
            return np.multiply(sums, self._shares[:, None], out=out, where=self._live[:, None])
        noise = NOISE * (1 + self._gains * np.abs(self._shares))
        for field, means in zip(rows.T.astype(float), out.T, strict=True):
            is_uneven = has_quiet_patch(field, self._kernel.grid)
            means[:] = in_layers(self._means, field, noise) if is_uneven else self._means(field)
        return out

    def _means(self, field: Array) -> Array:
        (mean, rest), means = centred(field), np.zeros(len(self._live))
        spectrum = self._transform.spectrum(rest)
        for band, symbol in self._bands:
            sums = self._transform.values(spectrum.copy(), symbol)[1]
            np.copyto(means, mean + self._shares * sums, where=band)
        return means

    def _shared(self, rows: Array) -> Array:
        out = np.zeros((self._kernel.n_interior, rows.shape[1]))
        rows = np.where(self._live[:, None], rows, 0) * self._shares[:, None]
        if not self._bands:
            return out
        if not np.isfinite(rows).all():
            return self._plain(np.vstack([out, rows]))[: len(out)]
        for values, total in zip(rows.T * self._gains, out.T, strict=True):
            if has_quiet_patch(values[self._live], None):
                total[:] = in_layers(self._sums, values, NOISE)
            elif values.any():
                total[:] = without_noise(self._sums(values), NOISE * np.abs(values).max())
        return out

    def _sums(self, values: Array) -> Array:
        """Return on V the weighted sums of values on V_I, which come times their band's weight."""
        values = values / np.where(self._live, self._gains, 1)
        spectrum: Any = sum(
            self._transform.spectrum(outside=values * band) * symbol for band, symbol in self._bands
        )
        return self._transform.values(spectrum)[0]

    def tocsr(self) -> sp.csr_array:
        """Return the matrix."""
        n = self._kernel.n_interior
        return sp.csr_array(sp.diags_array(self._shares) @ self._kernel.matrix("weight", n)[:, :n])

    def _plain(self, rows: Array) -> Array:
        """Return Σ_y Θα² (f(y) − f(x)) term by term, which keeps a NaN among its neighbours."""
        links = self._kernel.links("weight", closure=True)
        return products.diffuse(links, self._kernel.run_starts, rows) / 2


class HaloMeans:
    """The same matrix for a narrower stencil, as segments of pairs.

    Attributes
    ----------
    segments, weights : ndarray
        The pairs, and the weight of each offset.
    shares : ndarray
        One over the sum of the weights at the chosen vertices, and else 0.
    """

    def __init__(self, kernel: StencilKernel, chosen: Array, segments: Array) -> None:
        self.segments, self._kernel = segments, kernel
        self.weights = np.tile(kernel.thetas[:, 0] * kernel.alphas**2, 2).astype(float)
        self.degrees = np.zeros(len(chosen))
        add_along(segments, self.weights, 0, np.ones(kernel.n_interior), self.degrees)
        self.shares = chosen / self.degrees

    @classmethod
    def of(cls, kernel: Kernel, chosen: Array) -> HaloMeans | None:
        """Return it if the kernel is a constant stencil with few segments and positive weights."""
        if not (
            isinstance(kernel, StencilKernel)
            and kernel.constant
            and (kernel.thetas * kernel.alphas[:, None] ** 2 > 0).all()
        ):
            return None
        n, cells = kernel.n_interior, kernel.padding.size
        if 2 * len(kernel.offsets) * len(chosen) > _PAIRS_PER_CELL * cells:
            return None
        links = kernel.links("alpha", closure=True)
        given = (
            runs_of(links.cells[n:], cells, 0),
            np.r_[-links.shifts, links.shifts],
            links.targets,
            n,
        )
        count = list_segments(*given, np.empty((0, 4), np.int32))
        if kernel.transforms and count > cells:
            return None
        list_segments(*given, segments := np.empty((count, 4), np.int32))
        return cls(kernel, chosen, segments)

    def __matmul__(self, rows: Array) -> Array:
        sums = np.zeros((rows.shape[1], len(self.shares)))
        for values, own in zip(np.require(rows.T, float, ["C", "W"]), sums, strict=True):
            add_along(self.segments, self.weights, 0, values, own)
        return np.where(self.shares, self.shares * sums, 0).T

    @property
    def T(self) -> _Transposed:
        """The transpose, which shares values on V_I among their neighbours in V."""
        return _Transposed(
            lambda rows: (
                np.array(
                    [self.add_shared(own, np.zeros(self._kernel.n_interior)) for own in rows.T]
                ).T
            )
        )

    def add_shared(self, outside: Array, inside: Array) -> Array:
        """Add the transpose's product with one column to another."""
        add_along(
            self.segments, self.weights, 1, np.where(self.shares, self.shares * outside, 0), inside
        )
        return inside

    def tocsr(self) -> sp.csr_array:
        """Return the matrix."""
        n = self._kernel.n_interior
        return sp.csr_array(sp.diags_array(self.shares) @ self._kernel.matrix("weight", n)[:, :n])
