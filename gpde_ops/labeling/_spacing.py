"""The distance between cells along time, and along any other axis that is not one of space."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from .._helpers.checks import warn
from ..fields import Grid
from ._axes import time_dims
from ._evidence import Evidence
from ._survey import Survey

_LAGS = 1, 2, 4, 8, 16
_APART = 1000  # Cells: beyond the reach of any kernel.
# An axis is unrelated below this share of the best axis's agreement. Among the real volumes that
# the defaults were fitted on, the least is 0.68.
_UNRELATED = 0.35
_FAINT = 0.05  # An agreement that sampling cannot tell from none.


def with_steps(grid: Grid, cells: dict[Hashable, float]) -> Grid:
    """Return a grid on which a step along some axes counts as so many cells of the others."""
    axes = zip(grid.dims, grid.spacing, grid.shape, strict=True)
    cell = min((step for dim, step, size in axes if dim not in cells and size > 1), default=1)
    return Grid(
        dict(zip(grid.dims, grid.shape, strict=True)),
        spacing={dim: count * cell for dim, count in cells.items()},
        coords={k: c.variable for k, c in grid.coords.items() if not set(c.dims) & set(cells)},
    )


def spaced(evidence: Evidence) -> Evidence:
    """Measure a step in time by the labels, and part the slices of a stack that is unrelated.

    The *agreement* of labels is 1 if they are always equal, and 0 if no more often than by chance.
    A step in time counts as the number of cells over which labels change as often.
    """

    def on(cells: dict[Hashable, float]) -> Evidence:
        layout = replace(evidence.layout, grid=with_steps(evidence.grid, cells))
        return replace(evidence, layout=layout) if cells else evidence

    grid = evidence.grid
    axes = {dim: axis for axis, dim in enumerate(grid.dims, 1) if grid.shape[axis - 1] > 1}
    cells = dict.fromkeys(set(time_dims(evidence.values)) & set(axes), 1.0)
    if evidence.kernel is not None or len(axes) == len(cells) or (len(axes) < 3 and not cells):
        return evidence
    survey = Survey(on(cells))
    if survey.blank or not survey.chance:
        return on(cells)

    def agreement(lag: int, along: list[int]) -> float:
        share = survey.disagreement(lag, along)
        return np.nan if share is None else 1 - share / survey.chance

    found = {dim: agreement(1, [axis]) for dim, axis in axes.items()}
    best = np.fmax.reduce(list(found.values()))
    space = [axis for dim, axis in axes.items() if dim not in cells and axis in survey.axes]
    for dim in axes if best > _FAINT else ():
        if found[dim] < _UNRELATED * best and (dim in cells or dim == min(found, key=found.get)):  # type: ignore[arg-type]
            cells[dim] = _APART
            warn(
                f"labels agree along {dim!r} hardly more than by chance, so they are not smoothed "
                f"along it; if its slices are separate images, pass batch={dim!r} or --batch {dim}."
            )
        elif dim in cells:
            curve = np.fmin.accumulate([agreement(lag, space) for lag in _LAGS])
            cells[dim] = round(float(np.interp(-found[dim], -curve, _LAGS)), 1)
    return on({dim: count for dim, count in cells.items() if not np.isnan(count)})
