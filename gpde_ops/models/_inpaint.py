"""Filling in missing values by the p-Laplace equation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr
from scipy.sparse import csgraph

from .._helpers.checks import Array, as_finite, positive
from ..fields.internal import conventional, scatter, unwrap
from ..kernels import Kernel
from ..kernels.internal import image_grid
from ..stepping import SolverError
from ..stepping.internal import LinearSolver
from ._diffusions import laplacian_kernel
from ._p_laplacian import PLaplacian, check_p

_MOST_SPANS = 4000  # Of steps, over each of which the progress is measured.
_FLATTEST = 1e-9  # For p < 2, a smaller difference conducts as this one does, and not infinitely.
_PAIR_BYTES = 220  # A little above the measured peak, in the set-up of multigrid.
_SOLVED = 1e-13  # The tolerance of a harmonic fill, far below that of the iterations around it.
_TRUSTED = 1e-4  # The error with which a solve must reproduce a constant.


def inpaint(
    image: Any,
    missing: Any = None,
    *,
    p: float = 2,
    kernel: Kernel | None = None,
    tolerance: float = 1e-7,
) -> xr.DataArray:
    r"""Fill in missing values as smoothly as the known ones allow.

    With the kernel's weights :math:`\omega`, the result minimises

    .. math::

       \sum_{x,y} \big|\sqrt{\omega(x,y)}\,\big(f(y) - f(x)\big)\big|^p.

    That is the steady state of `~models.p_laplacian` for the weights :math:`\omega^{p/(p-1)}`, with
    the known values held fixed. :math:`p = 2` is the harmonic extension, and :math:`p = \infty` the
    Lipschitz one.

    Parameters
    ----------
    image : DataArray or array_like
        An image or volume as for `denoise`, or a field on the kernel's grid or graph.
    missing : array_like of bool, optional
        True where values are to be filled in. NaN is always missing.
    p : float
        Above 1. Towards 1 the result has sharper edges, and towards infinity it is more like cones.
    kernel : Kernel, optional
        Which cells should be alike. By default the adjacent ones. Its interaction domain is cut
        off.
    tolerance : float
        For p ≠ 2, on the estimated error, relative to the range of the known values.

    Returns
    -------
    DataArray
        The image with nothing missing.

    Raises
    ------
    SolverError
        If the iteration does not converge, or the weights differ too widely for float64.

    See Also
    --------
    gpde_ops.denoise : Remove noise.
    gpde_ops.models.p_laplacian : The flow that leads here.

    Notes
    -----
    Section 4.5 of the paper.

    Examples
    --------
    >>> gp.inpaint([0, np.nan, np.nan, 6, 6]).values.round(6)
    array([0., 2., 4., 6., 6.])
    """
    check_p(p)
    image = conventional(image)
    kernel = laplacian_kernel(image_grid(image, "image")) if kernel is None else kernel
    rows, layout = unwrap(image, kernel.grid, "image", "channel")
    holes = np.isnan(rows.min(axis=1))
    if missing is not None:
        if np.ndim(missing) != len(kernel.grid.shape):
            raise ValueError(
                f"missing must have the grid's shape {kernel.grid.shape}, got {np.shape(missing)}."
            )
        holes |= layout.rows_like(missing, "missing")[:, 0] != 0
    rows = as_finite(np.where(holes[:, None], 0, rows), "image")
    if holes.any():
        part = kernel.without_interaction().restrict(scatter(holes, kernel.grid, False))
        part.check_pairs(_PAIR_BYTES, "inpainting, with a matrix")
        weights = part.matrix("weight")[: part.n_interior]
        _check_reached(weights)
        known = scatter(rows, kernel.grid)[*part.interaction_indices.T].astype(float)
        # Each channel is solved between 0 and 1, so that no unit or offset matters.
        low, spread = known.min(axis=0), np.ptp(known, axis=0)
        known = (known - low) / np.where(spread > 0, spread, 1)
        field = np.vstack([_harmonic(weights, known), known])
        if p != 2:
            operator = PLaplacian(part, p, 0.5, None, 1 / (1 - 1 / p))
            step, span = (_reweighted(weights, p), 2) if p < 2 else (_relaxed(operator), 50)
            _iterate(step, span, field, part.n_interior, positive(tolerance, "tolerance"))
        rows[holes] = low + spread * field[: part.n_interior]
    return layout.wrap(rows, name=getattr(image, "name", None))


def _check_reached(weights: sp.csr_array) -> None:
    n = weights.shape[0]
    count, component = csgraph.connected_components(weights[:, :n] != 0)
    lonely = np.bincount(component, abs(weights[:, n:]).sum(axis=1), count) == 0
    if lonely.any():
        raise ValueError(
            f"missing covers {np.count_nonzero(lonely[component])} vertices that no edge joins to "
            "a known value; mark fewer, or pass a wider kernel."
        )


def _harmonic(weights: sp.csr_array, known: Array) -> Array:
    """Return the values that are the weighted means of their neighbours. Known ones come last."""
    n = weights.shape[0]
    solver = LinearSolver.of(sp.csr_array(sp.diags_array(weights.sum(axis=1)) - weights[:, :n]))
    # The last column must come out as 1, which tells how far the others can be trusted.
    sources = weights[:, n:] @ np.column_stack([known, np.ones(len(known))])
    try:
        values = np.column_stack([solver.solve(b, _SOLVED) for b in sources.T])
    except SolverError:  # Singular to rounding.
        values = np.zeros_like(sources)
    if not np.abs(values[:, -1] - 1).max() <= _TRUSTED:
        raise SolverError(
            "some missing vertices are linked too weakly to the known ones, beside their other "
            "links, to be solved in float64; raise the kernel's smallest weights."
        )
    return values[:, :-1] / values[:, -1:]


def _reweighted(weights: sp.csr_array, p: float) -> Callable[[Array], Array]:
    """Return the step for p < 2: the harmonic fill, with each edge conducting as it does now."""
    entries, n = weights.tocoo(), weights.shape[0]

    def step(field: Array) -> Array:
        columns = []
        for channel in field.T:
            differences = np.maximum(np.abs(channel[entries.row] - channel[entries.col]), _FLATTEST)
            conductance = entries.data ** (p / 2) * differences ** (p - 2)
            columns.append(
                _harmonic(
                    sp.csr_array((conductance, entries.coords), weights.shape), channel[n:, None]
                )
            )
        return np.hstack(columns)

    return step


def _relaxed(operator: PLaplacian) -> Callable[[Array], Array]:
    """Return the step for p > 2: each vertex moves to balance its rising and falling slopes.

    It compares their norms of order p − 1, and not their powers, which would underflow.
    """
    order = operator.p - 1

    def norm(values: Array) -> Array:
        largest = operator.gather(values, largest=True)
        if order == np.inf:
            return largest
        shares = values / np.maximum(largest, np.finfo(float).tiny)[operator.source]
        return largest * operator.gather(shares**order, largest=False) ** (1 / order)

    # Neither norm changes faster with a vertex's value than the norm of its weights.
    stiffness = np.maximum(2.2 * norm(operator.roots), np.finfo(float).tiny)

    def step(field: Array) -> Array:
        gradient = operator.gradient(field)
        imbalance = norm(np.maximum(gradient, 0)) - norm(np.maximum(-gradient, 0))
        return field[: len(imbalance)] + imbalance / stiffness

    return step


def _iterate(
    step: Callable[[Array], Array], span: int, field: Array, n: int, tolerance: float
) -> None:
    """Update the first n rows in place, until what is left of a geometric series is small."""
    last = np.nan
    for _ in range(_MOST_SPANS):
        before = field[:n].copy()
        for _ in range(span):
            field[:n] = step(field)[:n]
        moved = np.abs(field[:n] - before).max()
        if moved <= tolerance * (1 - moved / last) or moved <= 1e-14:
            return
        last = moved
    raise SolverError(
        f"inpainting still changed by {moved:.2g} of the range when its steps ran out; loosen "
        "tolerance, or choose p nearer to 2."
    )
