"""Labels at several strengths, side by side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._helpers.extras import require
from ..kernels import Kernel
from ..labeling import Labeler
from ..labeling.internal import STRENGTHS, preview
from ._figures import draw_legend
from ._figures import labels as draw_labels

_COLUMNS = 3


def strengths(
    costs: Any = None,
    *,
    strengths: Sequence[float] = STRENGTHS,
    labeler: Labeler | None = None,
    positions: Any = None,
    figure: Any = None,
    **arguments: Any,
) -> Any:
    """Label at several strengths, and draw the results over the guide, to choose one by eye.

    Each title gives the share of vertices whose label is no longer their cheapest. Input with
    a side above 512 cells, or a million cells in all, is shown on a crop where labels change often,
    and the shares are the crop's. A volume shows three slices, and a batch its first entry.

    Parameters
    ----------
    costs : DataArray or array_like, optional
        As for `gpde_ops.label`.
    strengths : sequence of float
        Those to draw, each from 0 to 8.
    labeler : Labeler, optional
        What `fit` returned, to label with in place of the defaults.
    positions : array_like, optional
        On a graph, a point for each vertex.
    figure : Figure, optional
        An empty figure to draw on.
    **arguments
        Any others that `gpde_ops.label` takes, such as ``guide`` or ``probabilities``.

    Returns
    -------
    ndarray of Axes
        One for each strength, or for a volume a row of them for each slice.

    See Also
    --------
    gpde_ops.label : Takes the ``strength`` that you chose.

    Examples
    --------
    >>> scene = gp.datasets.layered_scene((32, 48))
    >>> gp.plot.strengths(scene.costs, guide=scene.image)[0].get_title()
    'strength 0: 0.0% changed'
    """
    if "strength" in arguments or np.ndim(strengths) != 1 or not len(strengths):
        raise ValueError(
            "pass strengths= as a list of numbers, such as [1, 2, 4], or leave it out."
        )
    if not isinstance(labeler, Labeler | None):
        raise ValueError(f"labeler must be a Labeler from fit, got {type(labeler).__name__}.")
    tuning = None if labeler is None else labeler.tuning
    evidence, (cheapest, *found), where = preview({"costs": costs} | arguments, tuning, strengths)
    grid, count = evidence.grid, len(strengths)
    views: list[tuple[int, ...]] = [()]
    if len(grid.shape) > 2:
        views = sorted({tuple(n * k // 4 for n in grid.shape[:-2]) for k in (1, 2, 3)})
    figure = figure or require("matplotlib.pyplot", "plot").figure(
        figsize=(12, 7.5), layout="constrained"
    )
    columns = count if len(views) > 1 else min(count, _COLUMNS)
    rows = len(views) * math.ceil(count / columns)
    axes = np.array([figure.add_subplot(rows, columns, i + 1) for i in range(len(views) * count)])
    axes = axes.reshape(len(views), count)
    is_graph = isinstance(evidence.kernel, Kernel) and grid.dims == ("vertex",)
    coords = {
        d: h * np.arange(n) for d, h, n in zip(grid.dims, grid.spacing, grid.shape, strict=True)
    }
    for column, strength, result in zip(axes.T, strengths, found, strict=True):
        for ax, view in zip(column, views, strict=True):
            if is_graph:
                assert isinstance(evidence.kernel, Kernel)
                draw_labels(result, kernel=evidence.kernel, positions=positions, ax=ax)
            else:
                image = None if evidence.guide is None else evidence.guide.values[view]
                draw_labels(xr.DataArray(result, coords, grid.dims)[view], image, ax=ax)
        share = np.sum(result != cheapest) / (np.sum(cheapest >= 0) or 1)
        gap = "\n" if columns > _COLUMNS else " "
        column[0].set_title(f"strength {strength:g}:{gap}{share:.1%} changed")
    for ax, view in zip(axes[:, 0], views, strict=True):
        places = [f"{dim} = {n}" for dim, n in zip(grid.dims, view, strict=False)]
        ax.set_ylabel("\n".join([*places, *map(str, grid.dims[-2:-1])]), parse_math=False)
    axes[-1, 0].set_xlabel("" if is_graph else grid.dims[-1], parse_math=False)
    numbers = range(evidence.rule.count) if evidence.rule.classes is None else evidence.rule.classes
    draw_legend(axes[0, columns - 1], list(numbers), evidence.labels)
    if where:
        figure.suptitle(f"Shown: {where}", parse_math=False)
    return axes if len(views) > 1 else axes[0]
