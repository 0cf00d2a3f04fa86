"""Nonlocal-means weights from a guide image."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._helpers.checks import positive, whole
from ..fields import Grid
from ..fields.internal import Window, conventional
from ._chunks import from_guide
from ._guide import (
    Filters,
    check_filters,
    default_contrast,
    gaussian_filters,
    image_grid,
    read_guide,
)
from ._kernel import Kernel
from ._recipe import PatchRecipe
from ._stencil import window_offsets


def patch_kernel(
    guide: Any,
    size: Window = 7,
    *,
    stride: int = 1,
    contrast: float | None = None,
    noise: float = 0.0,
    patch_size: int = 3,
    sigma_patch: float | None = None,
    reach: float = np.inf,
    normalize: bool = True,
    mask: Any = None,
    periodic: Any = False,
) -> Kernel:
    r"""Weigh neighbours by how alike the guide's patches around them are.

    Within the window,

    .. math::

       \alpha(x,y)^2 = e^{-\|x - y\|^2 / (2\,\text{reach}^2)}, \qquad \Theta(x,y) = e^{-d(x,y) /
       \text{contrast}^2},

    where :math:`d(x,y)` is the mean squared difference between the guide's patches around :math:`x`
    and :math:`y`.

    Parameters
    ----------
    guide : DataArray or array_like
        An image or volume, with or without a ``"channel"`` dimension. NaN masks a cell. A plain
        array must have one or two axes, since a third could be depth or channel.
    size : int, sequence or mapping
        The odd number of samples across the window, as for `uniform_kernel`.
    stride : int
        The distance between samples, in cells. A larger one reaches farther at the same cost.
    contrast : float, optional
        The difference between patches that divides a weight by e. By default its square is twice
        the mean squared difference of adjacent cells.
    noise : float
        The deviation σ of the noise in the guide, summed in squares over the channels. Then d
        counts only beyond the 2σ² that noise explains.
    patch_size : int
        The odd width of a box patch. A larger one is misled less by noise, and places edges less
        exactly.
    sigma_patch : float, optional
        Use a Gaussian patch with this deviation instead.
    reach : float
        The deviation of the Gaussian that weighs distance, in cells of the finest axis. By default
        distance does not count.
    normalize : bool
        Scale the weights symmetrically, so that those around a vertex sum to 1. The guide then
        continues beyond the grid with its edge values. If false, they are the paper's: unscaled,
        with zeros beyond the grid.
    mask : array_like of bool, optional
        True on the cells that belong to V. The others have no influence.
    periodic : bool, str or sequence of str
        The axes that wrap around, as for `Grid`.

    Returns
    -------
    Kernel
        The kernel, for `label` or for the operators.

    See Also
    --------
    gpde_ops.gaussian_kernel : Compare single cells, which is faster.
    gpde_ops.denoise : Average an image with these weights.

    Notes
    -----
    The nonuniform weights of section 3.4 of the paper, where `reach` is :math:`\sigma_s` and
    `sigma_patch` is :math:`\sigma_p`.

    Examples
    --------
    >>> kernel = gp.patch_kernel([0, 0, 0, 9, 9, 9], size=3, patch_size=1, contrast=1)
    >>> gp.Averaging(kernel).todense()[2].round(2)
    array([0.  , 0.41, 0.59, 0.  , 0.  , 0.  ])
    """
    guide = conventional(guide)
    grid = image_grid(guide, "guide", periodic).restricted(mask)
    guide = read_guide(guide, grid)
    offsets = window_offsets(grid.window_radii(size)) * whole(stride, "stride")
    spread = positive(reach, "reach", infinite=True)
    alpha = np.exp(-np.sum((offsets * grid.relative_spacing() / spread) ** 2, axis=1) / 4)
    contrast = default_contrast(guide, grid) if contrast is None else positive(contrast, "contrast")
    recipe = PatchRecipe(
        offsets[alpha > 0],
        alpha[alpha > 0],
        contrast,
        scaling_rounds=10 if normalize else 0,
        patch=_patch(grid, patch_size, sigma_patch),
        distance_range=(2 * (positive(noise, "noise", zero=True) / contrast) ** 2, math.inf),
    )
    if guide.chunks and not normalize:
        raise ValueError("normalize=False needs a guide in memory; pass guide.compute().")
    return from_guide(grid, guide, recipe).called("patch")


def _patch(grid: Grid, size: int, sigma: float | None) -> Filters:
    if sigma is not None:
        return gaussian_filters(grid, positive(sigma, "sigma_patch"))
    if whole(size, "patch_size") % 2 == 0:
        raise ValueError(f"patch_size must be odd so that the patch has a centre, got {size}.")
    sides = [2 * r + 1 for r in grid.window_radii(size)]
    check_filters(sum(sides))
    return [np.full(side, 1 / side) for side in sides]
