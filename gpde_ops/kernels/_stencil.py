"""Kernels on grids, stored by offset and never as a list of edges."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike
from scipy import ndimage

from .._compiled.links import Links
from .._helpers.checks import Array
from .._helpers.memory import check_memory
from ..fields import Grid
from ..fields.internal import Window, gather
from ._convolution import Convolution, Transform, may_transform, transform_is_faster
from ._kernel import Box, Kernel, MatrixKernel, Quantity


class StencilKernel(Kernel):
    """A kernel whose α depends only on the offset y − x.

    Attributes
    ----------
    offsets : ndarray
        One of each pair ±offset, as rows.
    alphas : ndarray
        α(x, x + offset) for each offset.
    thetas : ndarray
        Θ(x, x + offset), with a row for each offset. A row has one entry if Θ is the same
        everywhere, or else one for each cell x of the grid padded by the stencil's reach.
    self_weight : ndarray
        Θ(x,x): one number, or an array of the grid's shape.
    enclosure : Grid or None
        The grid that `without_interaction` cut α to. If `restrict` later removes vertices from V,
        only these can join V_I.
    may_be_box : bool
        False for a part of a kernel that is no `Box`, since running sums round differently.
    """

    kind = "stencil"

    def __init__(
        self,
        grid: Grid,
        offsets: Array,
        alphas: Array,
        thetas: Array,
        self_weight: ArrayLike,
        enclosure: Grid | None = None,
        may_be_box: bool = True,
    ) -> None:
        self.grid, self.offsets, self.alphas, self.thetas = grid, offsets, alphas, thetas
        self.self_weight, self.enclosure = np.asarray(self_weight), enclosure
        self.may_be_box = may_be_box
        self.padding = Padding(grid.shape, offsets, grid.wraps)

    @cached_property
    def box(self) -> Box | None:
        radii = self.padding.radii
        if (
            self.grid.mask is not None
            or self.grid.periodic
            or not (self.constant and self.may_be_box)
        ):
            return None
        weight = float(self.self_weight)
        full = 2 * len(self.offsets) + 1 == math.prod(2 * r + 1 for r in radii)
        equal = np.allclose(self.thetas[:, 0] * self.alphas**2, weight, rtol=1e-15, atol=0)
        return Box(self.grid.shape, radii, weight) if full and equal else None

    @property
    def constant(self) -> bool:
        """Whether the weights are the same around every vertex."""
        return self.thetas.shape[1] == 1 and not self.self_weight.ndim

    @cached_property
    def _is_wide(self) -> bool:
        cells = math.prod(np.where(self.grid.wraps, self.grid.shape, self.padding.shape).tolist())
        return transform_is_faster(2 * len(self.offsets) * self.n_interior, cells)

    @property
    def transforms(self) -> bool:
        return self._is_wide and may_transform() and self.constant

    @cached_property
    def transform(self) -> Transform:
        """The Fourier transform of fields on V̄."""
        return Transform.padded(self.grid, self.padding.radii, self.interaction_indices)

    def table(self, transform: Transform) -> Array:
        """Return the weight Θα² of each offset, if it is `constant`."""
        return transform.table(self.offsets, self.thetas[:, 0] * self.alphas**2)

    @cached_property
    def averaging(self) -> Convolution:
        """Ω by the Fourier transform, if it is `constant`."""
        transform = Transform.padded(self.grid, self.padding.radii)
        table = self.table(transform)
        return Convolution(transform, table, table, transform.sums(table)[0] + self.self_weight)

    @cached_property
    def diffusion(self) -> Convolution:
        """D Θ G by the Fourier transform, if it is `constant`."""
        table = 2 * self.table(self.transform)
        return Convolution(self.transform, table, table)

    def _fidelity(self) -> Array:
        if not self.transforms:
            return super()._fidelity()
        if not self.enclosure:
            total = 2 * self.thetas[:, 0] @ self.alphas**2
            return np.full(self.n_interior, total + self.self_weight)
        table = self.table(self.transform)
        inside, outside = (self.transform.sums(table, side)[0] for side in (False, True))
        return inside + outside + self.self_weight

    def _neighbours_in_domain(self, transform: Transform) -> tuple[Array, ...]:
        """Count them for each vertex of V, and for each that the transform has outside."""
        counts = transform.sums(transform.table(self.offsets, 1))
        return tuple(np.rint(part).astype(np.int64) for part in counts)

    def _count_pairs(self) -> int:
        # On a short period, offsets meet, and `stencil` asks how long their list would be.
        if not self._is_wide or self.padding.overlaps:
            return super()._count_pairs()
        inside, outside = self._neighbours_in_domain(self.transform)
        return int(inside.sum() + 2 * outside.sum())

    def _count_outside(self) -> int:
        return len(self._outside_cells)

    @property
    def row_bound(self) -> float | None:
        if not self.constant:
            return None
        return float(2 * np.abs(self.thetas[:, 0]) @ self.alphas**2 + abs(self.self_weight))

    def _fewest_pairs(self) -> int:
        return 0 if self.enclosure else 2 * len(self.offsets) * self.n_interior

    def _window(self) -> str:
        sides = " × ".join(str(2 * radius + 1) for radius in self.padding.radii)
        return f"window {sides} with {2 * len(self.offsets)} neighbours"

    def _fidelity_text(self) -> str:
        if not self.constant or self.enclosure:
            return super()._fidelity_text()
        return f"λ = {2 * self.thetas[:, 0] @ self.alphas**2 + self.self_weight:.3g}"

    def weights_on(self, region: tuple[slice, ...]) -> tuple[Array, Array]:
        """Return views of `thetas` and `self_weight` on a region, with its axes unflattened."""
        theta, diagonal, padding = self.thetas, self.self_weight, self.padding
        if theta.shape[1] > 1:
            padded = [
                slice(p.start, p.stop + 2 * r) for p, r in zip(region, padding.radii, strict=True)
            ]
            theta = theta.reshape(-1, *padding.shape)[:, *padded]
        return theta, diagonal[region] if diagonal.ndim else diagonal

    def part(self, region: tuple[slice, ...], grid: Grid | None = None) -> StencilKernel:
        """Return the kernel on a region of the grid, by default with no mask."""
        grid = grid or Grid([part.stop - part.start for part in region])
        theta, diagonal = self.weights_on(region)
        theta = theta.reshape(len(theta), math.prod(theta.shape[1:]))
        enclosure = self.enclosure and grid.unmasked()
        if enclosure and self.enclosure and self.enclosure.mask is not None:
            enclosure = enclosure.restricted(self.enclosure.mask[region])
        return StencilKernel(grid, self.offsets, self.alphas, theta, diagonal, enclosure)

    @property
    def nonnegative(self) -> bool:
        return bool(self.thetas.min(initial=0) >= 0 and self.self_weight.min() >= 0)

    def _inside(self, grid: Grid | None = None) -> Array:
        """Return which padded cells are vertices of a grid, by default V."""
        mask = (grid or self.grid).mask
        return self.padding.pad(np.ones(self.grid.shape, bool) if mask is None else mask)

    @cached_property
    def _outside_cells(self) -> Array:
        self.padding.check(4, "the interaction domain")
        inside = self._inside()
        candidates = ~inside if self.enclosure is None else self._inside(self.enclosure) & ~inside
        if self.box or not candidates.any():
            return np.flatnonzero(candidates)
        inside, candidates = self.padding.wrapped(inside), candidates & ~self.padding.copies()
        if self._is_wide and not self.padding.overlaps:
            cells = np.argwhere(candidates) - self.padding.radii
            transform = Transform.padded(self.grid, self.padding.radii, cells)
            return np.flatnonzero(candidates)[self._neighbours_in_domain(transform)[1] > 0]
        reached = np.zeros_like(inside.ravel())
        for shift in self.padding.shifts:
            reached[shift:] |= inside.ravel()[:-shift]
            reached[:-shift] |= inside.ravel()[shift:]
        return np.flatnonzero(reached & candidates.ravel())

    @property
    def interaction_indices(self) -> Array:
        indices = np.unravel_index(self._outside_cells, self.padding.shape)
        return np.stack(indices, axis=1) - self.padding.radii

    def without_interaction(self) -> Kernel:
        return StencilKernel(
            self.grid, self.offsets, self.alphas, self.thetas, self.self_weight, self.grid
        ).called(self.kind)

    def on(self, grid: Grid) -> StencilKernel:
        return StencilKernel(
            grid,
            self.offsets,
            self.alphas,
            self.thetas,
            self.self_weight,
            self.enclosure,
            self.may_be_box,
        )

    def scaled(self, factor: float, added: float = 0.0) -> Kernel:
        theta, diagonal = factor * self.thetas, factor * self.self_weight + added
        return StencilKernel(self.grid, self.offsets, self.alphas, theta, diagonal, self.enclosure)

    def _sum(self, other: Kernel) -> Kernel:
        if not isinstance(other, StencilKernel) or self.enclosure or other.enclosure:
            return super()._sum(other)
        offsets, rows = np.unique(
            np.vstack([self.offsets, other.offsets]), axis=0, return_inverse=True
        )
        padding, constant = (
            Padding(self.grid.shape, offsets),
            self.thetas.shape[1] == other.thetas.shape[1] == 1,
        )
        if not constant:
            padding.check(8 * 2 * len(offsets), "a sum of kernels")  # Θα², and then Θ.
        squares, weights = (
            np.zeros(len(offsets)),
            np.zeros((len(offsets), 1 if constant else padding.size)),
        )
        rows = rows.ravel()  # NumPy 2.0.0 gives a column.
        for kernel, own in zip((self, other), np.split(rows, [len(self.offsets)]), strict=True):
            theta, inner = kernel.thetas, kernel.padding
            if theta.shape[1] > 1:
                margins = [(0, 0)] + [
                    (wide - r,) * 2 for wide, r in zip(padding.radii, inner.radii, strict=True)
                ]
                theta = np.pad(theta.reshape(len(theta), *inner.shape), margins).reshape(
                    len(theta), padding.size
                )
            squares[own] += kernel.alphas**2
            weights[own] += kernel.alphas[:, None] ** 2 * theta
        diagonal = self.self_weight + other.self_weight
        return stencil(self.grid, offsets, np.sqrt(squares), weights / squares[:, None], diagonal)

    def nearest_in_domain(self) -> Array:
        self.padding.check(12 * len(self.grid.shape) + 10, "finding the nearest vertices")
        cells = ndimage.distance_transform_edt(
            ~self.padding.wrapped(self._inside()),
            self.grid.spacing,
            return_distances=False,
            return_indices=True,
        )
        nearest = np.ravel_multi_index(tuple(cells), self.padding.shape).ravel()[
            self._outside_cells
        ]
        return self.links("weight", closure=False).targets[nearest]

    def whole_theta(self) -> sp.csr_array:
        return self.matrix("theta") + sp.diags_array(
            np.pad(self.diagonal(), (0, self.n_interaction))
        )

    def _build_links(self, quantity: Quantity, closure: bool, dtype: DTypeLike) -> Links:
        self.padding.check(16, "numbering the vertices")  # Flags, an int64 and an int32.
        inside = self._inside()
        if inside.size >= 2**31:
            raise ValueError(
                f"kernel has {inside.size} cells with its halo, but 2**31 is the limit; use chunks."
            )
        cells = np.concatenate(
            [np.flatnonzero(inside), self._outside_cells if closure else []],
            dtype=np.int32,
            casting="unsafe",
        )
        vertices = np.full(inside.size, -1, np.int32)
        vertices[cells] = np.arange(len(cells), dtype=np.int32)
        values = np.ones((len(self.alphas), 1)) if quantity == "alpha" else self.thetas
        diagonal = (
            gather(self.self_weight, self.grid) if self.self_weight.ndim else [self.self_weight]
        )
        return Links(
            starts=np.empty(0, np.int64),
            targets=self.padding.wrapped(vertices),
            cells=cells,
            shifts=self.padding.shifts,
            factors=(self.alphas ** {"theta": 0, "alpha": 1, "weight": 2}[quantity]).astype(dtype),
            values=np.ascontiguousarray(values, dtype),
            diagonal=np.array(diagonal, dtype),
            sign=-1 if quantity == "alpha" else 1,
            interior=self.n_interior,
            vertices=len(cells),
            degree=2 * len(self.alphas),
        )


class Padding:
    """A grid with a halo as wide as a stencil reaches.

    On the flattened padded grid, adding offset k to a cell is adding the number ``shifts[k]``.
    """

    def __init__(
        self, shape: tuple[int, ...], offsets: Array, wraps: tuple[bool, ...] = ()
    ) -> None:
        self.offsets, self.periodic_axes = offsets, np.flatnonzero(wraps).tolist()
        self.radii = tuple(int(r) for r in np.abs(offsets).max(axis=0, initial=0))
        self.shape = tuple(n + 2 * r for n, r in zip(shape, self.radii, strict=True))
        self.size = math.prod(self.shape)
        self.overlaps = any(2 * self.radii[axis] >= shape[axis] for axis in self.periodic_axes)
        self.core = tuple(slice(r, r + n) for n, r in zip(shape, self.radii, strict=True))
        strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(shape))]
        self.shifts: Array = offsets @ np.array(strides, np.int64)

    def check(
        self, size: float, what: str, remedy: str = "choose a smaller window or grid"
    ) -> None:
        """Refuse work that takes `size` bytes for each cell."""
        check_memory(size * self.size, f"{what} on {self.size:,} cells with the halo", remedy)

    @cached_property
    def lines(self) -> Array:
        """The first cell of each of the grid's rows along its last axis."""
        starts = [np.r_[part] for part in self.core[:-1]] + [np.r_[self.radii[-1]]]
        return np.ravel(np.ravel_multi_index(np.ix_(*starts), self.shape))

    def wrapped(self, array: Array) -> Array:
        """Fill the halo of each periodic axis from the far side. Cells are the trailing axes."""
        if not self.periodic_axes:
            return array
        cells = array.reshape(-1, *self.shape)
        for axis in self.periodic_axes:
            radius, length = self.radii[axis], self.shape[axis]
            cells = cells.take(
                radius + (np.arange(length) - radius) % (length - 2 * radius), axis + 1
            )
        return cells.reshape(array.shape)

    def copies(self) -> Array:
        """Return the cells that `wrapped` fills."""
        cells = np.arange(self.size).reshape(self.shape)
        return self.wrapped(cells) != cells

    def paired(self, k: int) -> Array:
        """Return the cells from which offset k stays within the padded grid."""
        cells = np.zeros(self.shape, bool)
        cells[
            tuple(
                slice(max(-o, 0), n - max(o, 0))
                for o, n in zip(self.offsets[k], self.shape, strict=True)
            )
        ] = True
        return cells

    def pad(self, array: Array, mode: Any = "constant") -> Array:
        """Pad the trailing axes of an array."""
        leading = [(0, 0)] * (array.ndim - len(self.shape))
        return np.pad(array, leading + [(r, r) for r in self.radii], mode)


def stencil(
    grid: Grid, offsets: Array, alphas: Array, thetas: Array, self_weight: ArrayLike
) -> Kernel:
    """Return a `StencilKernel`, which wraps around the periodic axes of its grid.

    If a period is so short that two offsets meet in one cell, their weights add up in a matrix.
    """
    padding = Padding(grid.shape, offsets, grid.wraps)
    thetas = padding.wrapped(thetas) if thetas.shape[1] > 1 else thetas
    kernel = StencilKernel(grid, offsets, alphas, thetas, self_weight)
    if not padding.overlaps:
        return kernel
    kernel.check_pairs(60, "wrapping a list")
    weights = sp.csr_array(kernel.matrix("weight").tocoo())
    upper = (
        sp.triu(sp.csr_array((np.ones(len(kernel.edges[0])), kernel.edges), weights.shape), 1)
        .astype(bool)
        .astype(float)
    )
    theta = weights + sp.diags_array(np.pad(kernel.diagonal(), (0, kernel.n_interaction)))
    return MatrixKernel(
        grid, sp.csr_array(upper - upper.T), sp.csr_array(theta), kernel.interaction_indices
    )


def check_window(radii: tuple[int, ...]) -> None:
    """Refuse a box window that is too large to list."""
    sides = [2 * int(r) + 1 for r in radii]
    # Bytes for each cell of the window, in the offsets and the buffers of the compiled loops.
    check_memory(
        120 * math.prod(map(float, sides)),
        f"a window of {' x '.join(map(str, sides))} cells",
        "choose a smaller size or radius",
    )


def window_offsets(radii: tuple[int, ...]) -> Array:
    """Return the offsets of a box window that follow its centre in C order."""
    check_window(radii)
    offsets = np.indices([2 * r + 1 for r in radii]).reshape(len(radii), -1).T - radii
    return offsets[len(offsets) // 2 + 1 :]


def check_grid(grid: Any) -> Grid:
    """Refuse what is not a grid."""
    if not isinstance(grid, Grid):
        raise ValueError(
            f"grid must be a Grid, got {type(grid).__name__}; use Grid({{'y': ..., 'x': ...}}) or "
            f"Grid.like(field)."
        )
    return grid


def uniform_kernel(grid: Grid, size: Window = 3) -> Kernel:
    r"""Give all cells of a box window the same weight.

    For a window of :math:`N` cells,

    .. math::

       \alpha(x,y)^2 = \frac1N, \qquad \Theta(x,y) = 1, \qquad \Theta(x,x) = \frac1N,

    so that the weights around a vertex sum to 1. The interaction domain is the frame of cells
    around the grid that the window reaches, with any masked cells in reach.

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    size : int, sequence or mapping
        The odd width of the window in cells. A wider one smooths more. One number is the width
        along the finest axis, and the other axes cover the same distance.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.gaussian_kernel : Weights that fall with the distance.
    gpde_ops.patch_kernel : Weights that follow an image.

    Notes
    -----
    The uniform weights of section 3.4 of the paper.

    Examples
    --------
    >>> gp.Averaging(gp.uniform_kernel(gp.Grid({"x": 4}), size=3)) @ np.array([3, 0, 0, 6])
    array([1., 1., 2., 2.])
    """
    offsets = window_offsets(check_grid(grid).window_radii(size))
    weight = 1 / (2 * len(offsets) + 1)
    return stencil(
        grid, offsets, np.full(len(offsets), weight**0.5), np.ones((len(offsets), 1)), weight
    ).called("uniform")
