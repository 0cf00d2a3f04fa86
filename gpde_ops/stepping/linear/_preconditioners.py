"""Approximate inverses of a sparse matrix or of a convolution, on flat vectors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
from scipy import fft

from ..._helpers.checks import Array
from ..._helpers.memory import check_memory
from ...fields import Grid
from ...fields.internal import gather, scatter

Product = Callable[[Array], Array]

_CLASSICAL = 10  # Entries in a row up to which Ruge–Stüben was faster than aggregation.
_GROWTH = 5  # Entries of A² for each one of A. Grids of up to three dimensions stay below it.
_ROWS_SAMPLED = 64
_COARSEST = 40  # Unknowns of the level that is inverted densely.
_MULTIGRID_BYTES = 60  # For each entry of the matrix, at the peak of the set-up.
_FILL_BYTES = 70  # A planar graph of n vertices takes about so many times n log₂ n to factorise.
_ROUNDING = 1e-12  # Of a product by transforms, relative to the diagonal.
_REMEDY = "use a smaller field"


def jacobi(matrix: sp.csr_array) -> Product:
    """Return the division by the diagonal."""
    scale = 1 / matrix.diagonal()
    return lambda residual: scale * residual


def bandwidth(matrix: sp.csr_array) -> int:
    """Return about how many unknowns it takes to cut a matrix's graph in two."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    place, entries = np.argsort(reverse_cuthill_mckee(matrix)), matrix.tocoo()
    return int(np.abs(place[entries.row] - place[entries.col]).max(initial=0))


def factorised(matrix: sp.csr_array, width: int) -> Product:
    """Return the inverse by sparse LU, for a matrix of this `bandwidth`."""
    n = matrix.shape[0]
    check_memory(_FILL_BYTES * (n * np.log2(n) + width**2), "a factorisation", _REMEDY)
    # Exchanging rows where it is not needed would spoil the order that keeps the factors sparse.
    options = {"SymmetricMode": True, "DiagPivotThresh": 0.01}
    return spla.splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", options=options).solve


def multigrid(matrix: sp.csr_array, symmetric: bool) -> Product:
    """Return a V-cycle of algebraic multigrid.

    PyAMG's estimates of a spectral radius draw from NumPy's global generator. No option here needs
    one.
    """
    import pyamg

    n = matrix.shape[0]
    check_memory(_MULTIGRID_BYTES * matrix.nnz, f"multigrid on {n:,} values", _REMEDY)
    unit = np.abs(matrix.diagonal()).max()  # PyAMG prints warnings about large entries.
    A = sp.csr_matrix(matrix / unit)
    A.indices, A.indptr = sp.safely_cast_index_arrays(A, np.int32)
    sample = A[:: max(n // _ROWS_SAMPLED, 1)]
    spreads = (sample @ A).nnz > _GROWTH * sample.nnz  # Then interpolation fills the coarse levels.
    options = {
        "max_coarse": _COARSEST,
        "max_levels": 30,
        "coarse_solver": "splu",
        "presmoother": ("gauss_seidel", {"sweep": "forward"}),
        "postsmoother": ("gauss_seidel", {"sweep": "backward"}),
        "strength": ("classical", {"theta": 0.25}),
    }
    if A.nnz <= _CLASSICAL * n and not spreads:
        hierarchy = pyamg.ruge_stuben_solver(A, **options)
    else:
        hierarchy = pyamg.smoothed_aggregation_solver(
            A,
            symmetry="symmetric" if symmetric else "nonsymmetric",
            smooth=None if spreads else ("jacobi", {"weighting": "local", "omega": 1.6}),
            improve_candidates=None,
            **options,
        )
    levels = hierarchy.levels
    for level in levels[:-1]:  # Aggregation leaves blocks of 1 × 1, whose products are slow.
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()

    # PyAMG's own `aspreconditioner` spends two more products on norms that nobody reads.
    def cycle(residual: Array, depth: int = 0) -> Array:
        level, guess = levels[depth], np.zeros_like(residual)
        if level is levels[-1]:
            return hierarchy.coarse_solver(level.A, residual)
        level.presmoother(level.A, guess, residual)
        guess += level.P @ cycle(level.R @ (residual - level.A @ guess), depth + 1)
        level.postsmoother(level.A, guess, residual)
        return guess

    return lambda residual: cycle(residual / unit)


def transform(grid: Grid, centre: int, response: Array, losses: Array) -> Product:
    """Return the inverse of a stencil on the grid's whole box, by fast transforms.

    `response` is the operator's result for a 1 at the vertex `centre`, and `losses` that for a
    constant, both as rows. An axis takes sines if mass is lost at its ends, and else cosines.
    """
    cell, lost = grid.cells()[centre], scatter(losses[:, :1], grid, np.nan)[..., 0]
    symbol, steps = scatter(response, grid, 0), []
    symbol[tuple(cell)] += losses[centre] - response.sum(axis=0)  # For what lies beyond the box.
    for axis, (n, wraps) in enumerate(zip(grid.shape, grid.wraps, strict=True)):
        line = lost[(*cell[:axis], slice(None), *cell[axis + 1 :])]
        ends = line[np.isfinite(line)][[0, -1]]
        sines = not wraps and bool(
            (ends - losses[centre, 0] > _ROUNDING * response[centre, 0]).any()
        )
        padding = [(0, n * (a == axis and not wraps)) for a in range(symbol.ndim)]
        waves = fft.fft(np.roll(np.pad(symbol, padding), -cell[axis], axis), axis=axis).real
        symbol = waves.take(np.arange(n) + sines, axis)
        pair = (fft.dst, fft.idst) if sines else (fft.dct, fft.idct)
        steps.append((_hartley, _hartley) if wraps else pair)
    # A wave that the stencil keeps for ever still feels what is lost elsewhere, as at a pin.
    rounding = _ROUNDING * np.abs(response[centre])
    symbol = np.abs(np.where(np.abs(symbol) > rounding, symbol, losses.mean(axis=0)))
    scale = np.divide(1, symbol, out=np.zeros_like(symbol), where=symbol > rounding)

    def inverse(residual: Array) -> Array:
        cells = scatter(residual.reshape(response.shape), grid, 0)
        for axis, (forward, _) in enumerate(steps):
            cells = forward(cells, axis=axis, norm="ortho")
        cells *= scale
        for axis, (_, backward) in enumerate(steps):
            cells = backward(cells, axis=axis, norm="ortho")
        return gather(cells, grid).ravel()

    return inverse


def _hartley(cells: Array, axis: int, norm: str) -> Array:
    """Apply the real counterpart of the Fourier transform, which is its own inverse."""
    spectrum = fft.fft(cells, axis=axis, norm=norm)
    return spectrum.real - spectrum.imag
