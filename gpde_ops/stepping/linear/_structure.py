"""What a linear model looks like to the linear solver: a sparse matrix, or a wide stencil."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from ...equations.internal import COLUMNS, System
from ...operators.internal import Map
from ._preconditioners import Product, transform
from ._solver import Structure

NARROW = 30  # Entries in a row above which transforms beat multigrid. 3 × 3 × 3 stays below.
_ROUNDING = 1e-12  # Of a product, relative to its largest value.


def matrix_of(slope: Map) -> sp.csr_array | None:
    """Return the matrix of a map, or None if it has none or there is no room for it."""
    try:
        return slope.matrix()
    except ValueError:
        return None


def structure_of(system: System, slope: Map) -> Structure:
    """Return the structure of −masses · A, for a linear model's Jacobian A."""
    if (
        system.start.size > COLUMNS
        and system.linear
        and system.is_stencil
        and (wide := _as_stencil(system, slope))
    ):
        return wide
    if (matrix := matrix_of(slope)) is None:
        return Structure()
    return Structure.of(sp.csr_array(matrix * -system.masses.reshape(-1, 1)))


def _as_stencil(system: System, slope: Map) -> Structure | None:
    """Return the structure of an operator whose matrix would be too large, or else None."""
    from scipy import ndimage

    grid, shape = system.layout.grid, system.start.shape
    cells, free, weights = grid.cells(), system.free(), system.masses
    if (free != free[:, :1]).any():
        return None
    free, masses = free[:, 0], weights.ravel()
    inside = np.zeros(grid.shape, bool)
    inside[*cells.T] = free
    if inside.all():
        centre = int(np.ravel_multi_index([n // 2 for n in grid.shape], grid.shape))
    else:
        centre = int(ndimage.distance_transform_cdt(np.pad(inside, 1))[*cells.T + 1].argmax())
    impulse = np.zeros(shape)
    impulse[centre] = 1
    response = -slope.forward(impulse)
    reached = np.abs(response) > _ROUNDING * np.abs(response).max(axis=0)
    if reached.sum(axis=0).max() <= NARROW:
        return None
    if (response[centre] <= 0).any():  # No diffusion, but a wave or a growth.
        return Structure()
    response, rounding = weights * response, _ROUNDING * np.abs(weights * response)[centre]
    losses = -weights * slope.forward(np.ones(shape))
    closed = (np.abs(slope.backward(weights)) <= rounding).all(axis=0)
    adjacent = np.abs(cells - cells[centre]).sum(axis=1) == 1
    # Without a matrix, the components are known only if adjacent cells are linked and join up.
    labels, count = ndimage.label(inside)
    loses = np.abs(losses) > rounding
    is_absorbed = all(
        np.bincount(labels[*cells.T], column, count + 1)[1:].all() for column in loses.T
    )
    is_diffusion = count == 1 and closed.all() and (response > rounding).sum() == shape[1]
    if not (
        reached[adjacent & free].all() and (is_diffusion or (is_absorbed and not closed.any()))
    ):
        return Structure()

    def inverse(shift: float) -> Product:
        added, keep = shift * weights[centre], np.repeat(free, shape[1])
        solve = transform(grid, centre, response + added * impulse, losses + added)
        if free.all():
            return solve
        pinned = ~keep / (shift * masses if shift else np.inf)
        return lambda residual: keep * solve(keep * residual) + pinned * residual

    parts = np.where(closed, np.arange(shape[1]), -1) * np.ones(shape, int)
    return Structure(None, parts.ravel(), inverse)
