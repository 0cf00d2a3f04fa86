"""A Gaussian window of any reach at a bounded cost, with or without a guide."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._helpers.checks import Array, positive
from ..fields import Grid
from ._chunks import from_guide
from ._guide import check_guided, default_contrast, gaussian_filters, read_guide
from ._kernel import Kernel
from ._recipe import PatchRecipe, Recipe
from ._stencil import check_grid, stencil, window_offsets

FARTHEST = 16.0  # No likeness is below e⁻¹⁶, so that no edge cuts the grid apart.


def gaussian_kernel(
    grid: Grid,
    reach: float = 1.0,
    *,
    guide: Any = None,
    contrast: float | None = None,
    blur: float = 0.0,
    inertia: float = 0.0,
) -> Kernel:
    r"""Weigh neighbours by their distance, and by their likeness in a guide.

    With the guide :math:`g`,

    .. math::

       \alpha(x,y)^2 = e^{-\|x - y\|^2 / (2\,\text{reach}^2)}, \qquad \Theta(x,y) = e^{-\|g(x) -
       g(y)\|^2 / \text{contrast}^2},

    scaled symmetrically so that the weights around a vertex sum to 1. A wide window is sampled with
    a stride, and keeps the adjacent cells, at half weight from a stride of 3. A vertex has at most
    40 neighbours in two or three dimensions.

    Parameters
    ----------
    grid : Grid
        The cells, with their spacing and mask.
    reach : float
        The window's deviation, in cells of the finest axis. A larger one smooths over longer
        distances.
    guide : DataArray or array_like, optional
        A field on the grid, with or without channels. NaN masks a cell.
    contrast : float, optional
        The difference in the guide that divides a weight by e. A smaller one follows the guide more
        closely. By default as for `patch_kernel`.
    blur : float
        The deviation of a Gaussian that first smooths a noisy guide.
    inertia : float
        The share, below 1, of every other weight that moves to the vertex's own.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.multiscale_kernel : Several distances at once.
    gpde_ops.patch_kernel : Compare patches in place of single cells.

    Notes
    -----
    The nonuniform weights of section 3.4 of the paper, with patches of one cell.

    Examples
    --------
    >>> kernel = gp.gaussian_kernel(gp.Grid({"x": 6}), guide=[0, 0, 0, 9, 9, 9], contrast=1)
    >>> gp.Averaging(kernel).todense()[2].round(2)
    array([0.07, 0.3 , 0.63, 0.  , 0.  , 0.  ])
    """
    check_guided(guide is not None, contrast is not None or bool(blur))
    if guide is not None:
        guide = read_guide(guide, check_grid(grid))
        contrast = default_contrast(guide, grid) if contrast is None else contrast
        recipe = gaussian_recipe(grid, reach, contrast, blur, inertia)
        return from_guide(grid, guide, recipe).called("guided Gaussian")
    recipe = gaussian_recipe(check_grid(grid), reach, inertia=inertia)
    theta = (1 - inertia) / (1 + 2 * np.sum(recipe.alphas**2))
    constants = np.full((len(recipe.alphas), 1), theta)
    return stencil(grid, recipe.offsets, recipe.alphas, constants, theta + inertia).called(
        "Gaussian"
    )


def gaussian_recipe(
    grid: Grid, reach: float, contrast: float = 1.0, blur: float = 0.0, inertia: float = 0.0
) -> Recipe:
    """Check the arguments of `gaussian_kernel`, and return how it weighs a guide."""
    if positive(inertia, "inertia", zero=True) >= 1:
        raise ValueError(f"inertia must be below 1, got {inertia!r}.")
    return PatchRecipe(
        *_window(grid, positive(reach, "reach")),
        positive(contrast, "contrast"),
        scaling_rounds=3,
        blur=gaussian_filters(grid, positive(blur, "blur", zero=True)),
        distance_range=(0, FARTHEST),
        inertia=float(inertia),
        dtype=np.float32,
    )


def _window(grid: Grid, reach: float) -> tuple[Array, Array]:
    """Return the offsets and their α: the nearest shells of a lattice, and the adjacent cells."""
    shape, spacing = np.array(grid.shape), grid.relative_spacing()
    # The squared radius, in lattice steps, of a ball of 32 to 36 points; on a line, of 12.
    ball = {1: 36, 2: 10, 3: 4}.get(int(np.count_nonzero(shape > 1)), 2)
    lattice = window_offsets(tuple(math.isqrt(ball) * (shape > 1)))
    lattice = lattice[np.sum(lattice**2, axis=1) <= ball]
    # A stride beyond the grid links nothing, however long it is.
    strides = np.clip(np.rint(1.3 * reach / math.sqrt(ball) / spacing), 1, shape + 2).astype(int)
    lattice = lattice * strides
    lattice = lattice[np.sum((lattice * spacing) ** 2, axis=1) <= 4.5 * (reach * reach)]
    offsets = np.unique(np.vstack([np.eye(len(shape), dtype=int), lattice]), axis=0)
    offsets = offsets[(np.abs(offsets) < shape).all(axis=1)]
    exponents = np.minimum(np.sum((offsets * spacing / reach) ** 2, axis=1) / 2, FARTHEST)
    # At full weight, adjacent cells within a coarse lattice would give Ω an eigenvalue near −1/2.
    shares = np.where(((offsets % strides > 0) & (strides > 2)).any(axis=1), 0.5, 1)
    return offsets, np.sqrt(shares * np.exp(-exponents))
