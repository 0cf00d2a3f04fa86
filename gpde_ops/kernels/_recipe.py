"""Building weights from a guide. Each depends only on the guide nearby, so chunks can do it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike

from .._compiled.products import shifted_sums
from .._compiled.runtime import in_threads, serial
from .._helpers.checks import Array
from ..fields import Grid
from ._guide import Filters, blurred, channels_first, narrowed
from ._kernel import Kernel
from ._stencil import Padding, StencilKernel, stencil


class Recipe(ABC):
    """How a guide becomes the weights of a stencil, with ‖Ω‖₂ ≤ 1 unless they are unscaled."""

    offsets: Array
    alphas: Array
    blur: Filters

    @property
    @abstractmethod
    def margin(self) -> Array:
        """How far along each axis the guide bears on the weights of a vertex."""

    @property
    def row_bound(self) -> float:
        """A bound on the row sums of Ω."""
        return 1.0

    @abstractmethod
    def numbers(self) -> list[ArrayLike]:
        """Return all that the weights depend on, beside the offsets, α and the guide."""

    @abstractmethod
    def kernel(self, grid: Grid, channels: Array) -> StencilKernel:
        """Weigh a guide that has its channels first."""


@dataclass(frozen=True, eq=False)
class PatchRecipe(Recipe):
    """The recipe of `patch_kernel` and `gaussian_kernel`.

    Θ(x,y) = exp(−distance), where the distance is ‖guide(x) − guide(y)‖² / contrast², with the
    guide smoothed by `blur` and the squares averaged over `patch`. Θ is then scaled so that λ = 1.
    """

    offsets: Array
    alphas: Array
    contrast: float
    scaling_rounds: int  # With 0, Θ stays unscaled and the guide is zero in the halo.
    blur: Filters = ()
    patch: Filters = ()
    # (low, high), with Θ = exp(low − clip(distance, low, high)).
    distance_range: tuple[float, float] = (0.0, math.inf)
    inertia: float = 0.0
    dtype: DTypeLike | None = None  # Of the weights. By default that of the guide.

    @property
    def margin(self) -> Array:
        filters = [[len(weights) // 2 for weights in f] for f in (self.blur, self.patch) if f]
        return (self.scaling_rounds + 2) * np.abs(self.offsets).max(axis=0, initial=0) + np.sum(
            filters, axis=0, dtype=int
        )

    def numbers(self) -> list[ArrayLike]:
        return [*self.blur, *self.patch, [self.contrast, self.inertia, *self.distance_range]]

    def kernel(self, grid: Grid, channels: Array) -> StencilKernel:
        padding = Padding(channels.shape[1:], self.offsets)
        dtype = self.dtype or channels.dtype
        channels = narrowed(blurred(channels, self.blur) / self.contrast, dtype)
        theta = self._similarities(
            padding.pad(channels, "edge" if self.scaling_rounds else "constant"), padding
        ).astype(dtype, copy=False)
        diagonal = (
            _scale(theta, self.alphas, padding, self.scaling_rounds, 1 - self.inertia)
            if self.scaling_rounds
            else 1.0
        )
        return StencilKernel(grid, self.offsets, self.alphas, theta, diagonal)

    def _similarities(self, channels: Array, padding: Padding) -> Array:
        """Return exp(−distance) for each shift and padded cell, and 0 beside a NaN.

        A patch's mean leaves out the pairs that touch a NaN or reach beyond the padding.
        """
        flat, (low, high) = channels.reshape(len(channels), -1), self.distance_range
        theta = np.zeros((len(padding.shifts), padding.size), channels.dtype)

        def task(start: int, stop: int) -> None:
            for k in range(start, stop):
                shift, squares = padding.shifts[k], theta[k].reshape(padding.shape)
                for channel in flat:
                    difference = channel[shift:] - channel[:-shift]
                    theta[k, :-shift] += np.square(difference, out=difference)
                squares[~padding.paired(k)] = np.nan
                with serial():
                    np.clip(blurred(squares[None], self.patch)[0], low, high, out=squares)
                np.fmax(np.exp(np.subtract(low, squares, out=squares), out=squares), 0, out=squares)

        in_threads(task, len(theta), theta.size * 2)
        return theta


def guided_kernel(grid: Grid, guide: xr.DataArray, recipe: Recipe) -> Kernel:
    """Return the kernel of a recipe, on the cells of the grid where the guide has values."""
    arrays_needed = len(recipe.offsets) + 3 * guide.shape[-1] + 8
    # Along periodic axes the guide is repeated as far as it bears on the weights.
    margins = (recipe.margin * grid.wraps).tolist()
    shape = tuple(n + 2 * m for n, m in zip(grid.shape, margins, strict=True))
    Padding(shape, recipe.offsets).check(
        arrays_needed * 4,
        "guide with its weights",
        "choose a smaller window or blur, or pass guide.chunk(...)",
    )
    channels = channels_first(guide.values, grid.mask)
    if np.isnan(channels[0]).all():
        raise ValueError("guide is NaN everywhere; pass one with values.")
    grid = grid.restricted(~np.isnan(channels[0]))
    if not grid.periodic:
        return recipe.kernel(grid, channels)
    repeated = np.pad(channels, [(0, 0), *((m, m) for m in margins)], "wrap")
    middle = tuple(slice(m, m + n) for m, n in zip(margins, grid.shape, strict=True))
    part = recipe.kernel(Grid(repeated.shape[1:]), repeated).part(middle)
    return stencil(grid, part.offsets, part.alphas, part.thetas, part.self_weight)


def _scale(theta: Array, alpha: Array, padding: Padding, rounds: int, share: float) -> Array:
    """Scale Θ in place towards rows that sum to `share`. Return the diagonal that makes λ = 1."""
    sums = partial(shifted_sums, theta, (alpha**2).astype(theta.dtype), padding.shifts)

    def continued(values: Array) -> Array:
        return padding.pad(values.reshape(padding.shape)[padding.core], "edge").ravel()

    scale = ones = np.ones(padding.size, theta.dtype)
    for _ in range(rounds):
        scale = continued(np.sqrt(scale / (sums(scale) + scale)))
    # What the rounds left above 1 is divided out pair by pair. What is below goes to the diagonal.
    excess = continued(np.maximum(scale * (sums(scale) + scale), 1)) / share
    for values, shift in zip(theta, padding.shifts, strict=True):
        values[:-shift] *= (
            scale[:-shift] * scale[shift:] / np.maximum(excess[:-shift], excess[shift:])
        )
    return np.maximum(1 - sums(ones), 0).reshape(padding.shape)[padding.core]
