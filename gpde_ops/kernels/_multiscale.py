"""A kernel with several scales: neighbours on rings, each ring with weights of its own."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, partial
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._compiled import rings as loops
from .._compiled.runtime import in_threads
from .._helpers.checks import Array, as_real, positive
from ..fields import Grid
from ._chunks import from_guide
from ._guide import (
    Filters,
    blurred,
    check_guided,
    default_contrast,
    gaussian_filters,
    narrowed,
    read_guide,
)
from ._kernel import Kernel
from ._recipe import Recipe
from ._stencil import Padding, StencilKernel, check_grid, stencil


def multiscale_kernel(
    grid: Grid,
    radii: ArrayLike = (1, 2, 5, 10),
    weights: ArrayLike = 1.0,
    *,
    guide: Any = None,
    contrast: ArrayLike | None = None,
    sharp_contrast: ArrayLike = math.inf,
    base_weights: ArrayLike = 0.0,
    blur: float = 0.0,
    inertia: float = 0.0,
) -> Kernel:
    r"""Link each vertex to a few neighbours on each of several rings. `label` builds this.

    Near rings remove noise and far rings mend whole patches, at the cost of a small window. A ring
    has 2 neighbours on a line, 8 in a plane and 12 or 14 in a volume, and every other ring is
    turned. For :math:`y` on a ring around :math:`x`, with the guide :math:`g` and its blurred copy
    :math:`\bar g`,

    .. math::

       W(x,y) = a \exp\Big(-\frac{\|\bar g(x) - \bar g(y)\|^2}{c^2} - \frac{\|g(x) -
       g(y)\|^2}{s^2}\Big) + b.

    Here :math:`a`, :math:`c`, :math:`s` and :math:`b` are that ring's entries of `weights`,
    `contrast`, `sharp_contrast` and `base_weights`. With :math:`W(x,x) = 1`, the row sums :math:`d`
    and the inertia :math:`i`,

    .. math::

       \Omega = (1 - i)\, d^{-1/2} W d^{-1/2} + i I.

    So the eigenvalues of :math:`\Omega` lie between :math:`2i - 1` and 1. :math:`\alpha` is ±1, and
    :math:`\Theta` holds the weights.

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    radii : sequence of float
        The distance of each ring, in cells of the finest axis. The other axes follow the spacing. A
        cell that several rings fall on belongs to the first.
    weights : float or sequence of float
        For each ring, the weight of a neighbour that looks the same in the guide.
    guide : DataArray or array_like, optional
        A field on the grid, with or without channels. NaN masks a cell.
    contrast : float or sequence of float, optional
        For each ring, the difference in the blurred guide that divides the weight by e. By default
        as for `patch_kernel`.
    sharp_contrast : float or sequence of float
        The same for the guide as it is, which places edges exactly but also carries its noise.
    base_weights : float or sequence of float
        For each ring, a weight that holds whatever the guide shows.
    blur : float
        The deviation, in cells, of the Gaussian that blurs the guide.
    inertia : float
        The share, below 1, of every other weight that moves to the vertex's own.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.gaussian_kernel : A single window.
    gpde_ops.fit : Learn the rings from examples.

    Examples
    --------
    >>> kernel = gp.multiscale_kernel(gp.Grid({"x": 9}), radii=[1, 3], weights=[1, 0.5])
    >>> gp.Averaging(kernel).todense()[4]
    array([0.   , 0.125, 0.   , 0.25 , 0.25 , 0.25 , 0.   , 0.125, 0.   ])
    """
    shaped = contrast is not None or bool(blur) or bool(np.isfinite(sharp_contrast).any())
    check_guided(guide is not None, shaped)
    if guide is not None:
        guide = read_guide(guide, check_grid(grid))
        contrast = default_contrast(guide, grid) if contrast is None else contrast
    per_ring = partial(_per_ring, np.size(radii))
    rings = Rings(
        per_ring(radii, "radii"),
        per_ring(weights, "weights", zero=True),
        per_ring(base_weights, "base_weights", zero=True),
        per_ring(math.inf if contrast is None else contrast, "contrast", infinite=True),
        per_ring(sharp_contrast, "sharp_contrast", infinite=True),
        positive(blur, "blur", zero=True),
        positive(inertia, "inertia", zero=True),
    )
    recipe = ring_recipe(check_grid(grid), rings)
    if guide is None:
        return recipe.unguided(grid).called("multiscale")
    return from_guide(grid, guide, recipe).called("guided multiscale")


def _per_ring(count: int, values: ArrayLike, name: str, **allowed: bool) -> Array:
    array = as_real(values, name)
    if array.shape not in ((), (count,)) or not count:
        raise ValueError(f"{name} must be one number or one for each ring, got {values!r}.")
    return np.array([positive(v, name, **allowed) for v in np.broadcast_to(array, count).tolist()])


class Rings(NamedTuple):
    """The arguments of `multiscale_kernel`, with an entry for each ring in the arrays."""

    radii: Array
    weights: Array
    base_weights: Array
    contrast: Array
    sharp_contrast: Array
    blur: float
    inertia: float


def ring_offsets(grid: Grid, radii: Array, used: Array) -> tuple[Array, Array]:
    """Return one of each pair ±offset on the rings in use, and the ring that it lies on."""
    shape, spacing = np.array(grid.shape), grid.relative_spacing()
    axes = np.flatnonzero(shape > 1)
    owners: dict[tuple[int, ...], int] = {}
    for ring in np.flatnonzero(used).tolist() if axes.size else []:
        for direction in _directions(len(axes), turned=ring % 2 == 1):
            offset = np.zeros(len(shape), int)
            offset[axes] = np.rint(radii[ring] * direction / spacing[axes]).clip(
                -shape[axes], shape[axes]
            )
            if tuple(offset) > tuple(-offset) and (np.abs(offset) < shape).all():
                owners.setdefault(tuple(offset), ring)
    offsets = np.array(list(owners), int).reshape(len(owners), len(shape))
    return offsets, np.array(list(owners.values()), int)


@cache
def _directions(rank: int, turned: bool) -> Array:
    """Return unit vectors that no mirroring and no reordering of the axes changes as a set."""
    if turned and rank > 1:
        patterns = [[1, 2]] if rank == 2 else [[1, 1] + [0] * (rank - 2)]
    else:
        patterns = [[1] + [0] * (rank - 1)] + [[1] * rank] * (rank <= 3)
    signs = np.array(list(product((1, -1), repeat=rank)))
    vectors = np.unique(
        np.vstack([signs * order for p in patterns for order in set(permutations(p))]), axis=0
    )
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def ring_recipe(grid: Grid, rings: Rings) -> RingRecipe:
    """Return how rings weigh a guide on a grid. Rings with no weight are left out."""
    if rings.inertia >= 1:
        raise ValueError(f"inertia must be below 1, got {rings.inertia!r}.")
    offsets, owners = ring_offsets(grid, rings.radii, rings.weights + rings.base_weights > 0)
    # The guide is counted in its least contrast, so that float32 serves for any unit.
    unit = min(rings.contrast.min(), rings.sharp_contrast.min())
    unit = unit if unit < math.inf else 1.0
    columns = [
        rings.weights,
        rings.base_weights,
        (unit / rings.contrast) ** 2,
        (unit / rings.sharp_contrast) ** 2,
    ]
    table = np.column_stack(columns)[owners].astype(np.float32)
    blur = gaussian_filters(grid, rings.blur)
    return RingRecipe(
        offsets, np.ones(len(offsets)), owners, table, float(unit), blur, rings.inertia
    )


@dataclass(frozen=True, eq=False)
class RingRecipe(Recipe):
    """The recipe of `multiscale_kernel`. `table` is that of `_compiled.rings.Guide`."""

    offsets: Array
    alphas: Array
    owners: Array  # The ring of each offset.
    table: Array
    unit: float  # Of the guide's differences in the table.
    blur: Filters
    inertia: float

    @property
    def margin(self) -> Array:
        filters = np.array([len(weights) // 2 for weights in self.blur] or 0)
        return 2 * np.abs(self.offsets).max(axis=0, initial=0) + filters

    @property
    def row_bound(self) -> float:
        return _row_bound(self.offsets)

    def numbers(self) -> list[ArrayLike]:
        return [self.table, *self.blur, [self.unit, self.inertia]]

    def unguided(self, grid: Grid) -> Kernel:
        """Return the kernel for a guide that is constant, also beyond the grid."""
        weights = self.table[:, :2].sum(axis=1, keepdims=True, dtype=float)
        share = (1 - self.inertia) / (1 + 2 * weights.sum())
        return stencil(grid, self.offsets, self.alphas, share * weights, share + self.inertia)

    def kernel(self, grid: Grid, channels: Array) -> StencilKernel:
        return RingWeights(self, grid, channels).kernel


class _GuidedRings(StencilKernel):
    """It states the bounds that a chunked one has, so that both get the same settings."""

    @property
    def row_bound(self) -> float:
        return _row_bound(self.offsets)

    @property
    def spectral_bound(self) -> float:
        return 1.0


def _row_bound(offsets: Array) -> float:
    return math.sqrt(2 * len(offsets) + 1)  # By Cauchy–Schwarz, since W(x,y) ≤ d(y).


class RingWeights:
    """The kernel of a recipe for one guide, and the chain rule back to the recipe's numbers."""

    def __init__(self, recipe: RingRecipe, grid: Grid, channels: Array) -> None:
        self.recipe, self.padding = recipe, Padding(grid.shape, recipe.offsets)
        sharp = narrowed(channels / recipe.unit, np.float32)
        padded = np.full((2, len(sharp), *self.padding.shape), np.nan, sharp.dtype)
        padded[0][..., *self.padding.core] = blurred(sharp, recipe.blur)
        padded[1][..., *self.padding.core] = sharp
        smooth, sharp = padded.reshape(2, len(sharp), -1)
        self.guide = loops.Guide(
            smooth, sharp, recipe.table, self.padding.shifts, self.padding.lines, grid.shape[-1]
        )
        weights = np.zeros((len(recipe.offsets), self.padding.size), np.float32)
        self.row_sums = np.ones(self.padding.size, np.float32)
        in_threads(partial(loops.weigh, self.guide, weights), len(weights), weights.size)
        self._on_lines(loops.add_row_sums, weights, self.row_sums)
        self.diagonal = np.float32(1 - recipe.inertia) / self.row_sums  # Of Ω less the inertia.
        self._on_lines(loops.scale, np.sqrt(self.diagonal), weights)
        own = self.diagonal.reshape(self.padding.shape)[self.padding.core] + np.float32(
            recipe.inertia
        )
        self.kernel = _GuidedRings(grid, recipe.offsets, recipe.alphas, weights, own)

    def _on_lines(self, loop: Any, *arrays: Array) -> None:
        work = self.padding.size * len(self.guide.shifts)
        in_threads(partial(loop, self.guide, *arrays), len(self.guide.lines), work)

    def pull_back(self, by_weight: Array, by_diagonal: Array) -> tuple[Array, float]:
        """Turn a loss's derivatives by Ω into those by the table's logarithms, and by the inertia.

        `by_weight` is laid out like the kernel's `thetas`, and is overwritten.
        """
        on_diagonal = self.padding.pad(by_diagonal.reshape(self.kernel.grid.shape)).ravel()
        # Ω − inertia I is proportional to d(x)^(−1/2) d(y)^(−1/2), and to 1 − inertia.
        by_scale = 2 * on_diagonal * self.diagonal
        self._on_lines(loops.add_row_sums, by_weight * self.kernel.thetas, by_scale)
        by_inertia = on_diagonal.sum() - by_scale.sum() / 2 / (1 - self.recipe.inertia)
        self._on_lines(loops.scale, np.sqrt(self.diagonal), by_weight)
        by_table = np.empty_like(self.guide.table)
        gradient = partial(
            loops.table_gradient, self.guide, by_weight, -by_scale / (2 * self.row_sums), by_table
        )
        in_threads(gradient, len(by_table), by_weight.size)
        return by_table * self.guide.table, float(by_inertia)
