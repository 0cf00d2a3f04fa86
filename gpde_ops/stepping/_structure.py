"""What a model's operator looks like to the linear solver: a sparse matrix, or a wide stencil."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._helpers.checks import Array
from .._helpers.memory import check_memory
from ..equations.internal import FluxForm, System, Term
from ..kernels import Kernel
from ..kernels.internal import StencilKernel, takes_time
from ..operators import Divergence, Gradient, Operator
from ..operators.internal import sparse_product
from ._preconditioners import Product, transform
from ._solver import Structure

_NARROW = 30  # Entries in a row above which transforms beat multigrid. 3 × 3 × 3 stays below.
_COLUMNS = 100  # Unknowns up to which a matrix is found column by column.
_MOST_PROBES = 400  # Products that finding a matrix may take.
_ROUNDING = 1e-12  # Of a product, relative to its largest value.
_MOST_LISTED = 2**18  # Unknowns. Beyond this, a matrix leaves the cache and a stencil is faster.
_ENTRY_BYTES = 100  # For each entry of a matrix, with the copies that the solver makes.


def masses_of(system: System) -> Array:
    """Return the weight of each unknown in the mass that a diffusion keeps."""
    masses = np.ones(system.start.shape)
    capacity = next((term.capacity for term in system.active if term.capacity is not None), 1.0)
    return (masses * capacity).ravel()


def structure_of(system: System, operator: spla.LinearOperator, masses: Array) -> Structure:
    """Return the structure of −masses · A, for a linear model's operator A."""
    if system.pins_move:
        return Structure()
    if len(masses) > _COLUMNS and (wide := _as_stencil(system, operator, masses)):
        return wide
    matrix = _listed(system, operator)
    return Structure() if matrix is None else Structure.of(sp.csr_array(matrix * -masses[:, None]))


def narrow_matrix(system: System, operator: spla.LinearOperator) -> sp.csr_array | None:
    """Return the matrix of a linear model whose kernels link each vertex to a few others."""
    if system.start.size > _MOST_LISTED or not all(
        isinstance(term.operator, Operator) for term in system.active
    ):
        return None
    degrees = [term.kernel.links("alpha", closure=False).degree for term in system.active]
    return _listed(system, operator) if 0 < min(degrees) <= max(degrees) <= _NARROW else None


def _listed(system: System, operator: spla.LinearOperator) -> sp.csr_array | None:
    probe = np.random.default_rng(0).standard_normal(operator.shape[1])
    expected = operator @ probe
    for build in (
        lambda: _of_terms(system),
        lambda: Probing(system).matrix(operator.matvec, _ROUNDING),
    ):
        try:
            matrix = build()
        except ValueError:  # The operator has no matrix, or there is no room for it.
            continue
        if matrix is not None and _agree(matrix @ probe, expected, _ROUNDING):
            return matrix
    return None


def _agree(found: Array, expected: Array, share: float) -> bool:
    return bool(np.linalg.norm(found - expected) <= share * np.linalg.norm(expected))


def _is_constant(term: Term) -> bool:
    """Return whether a term stores nothing for each pair."""
    kernel = term.kernel
    if sp.issparse(term.operator) or isinstance(term.operator, np.ndarray):
        return bool(term.operator.size <= term.sizes[1])
    if isinstance(kernel, StencilKernel):
        return kernel.constant
    return not kernel.edge_starts[-1]


def _as_stencil(system: System, operator: spla.LinearOperator, masses: Array) -> Structure | None:
    """Return the structure of an operator whose matrix would be too large, or else None."""
    from scipy import ndimage

    grid, shape = system.layout.grid, system.start.shape
    if grid.dims == ("vertex",) or not all(map(_is_constant, system.active)):
        return None
    cells, free = grid.cells(), np.ones(shape[0], bool)
    free[system.pinned] = False
    inside = np.zeros(grid.shape, bool)
    inside[*cells.T] = free
    if inside.all():
        centre = int(np.ravel_multi_index([n // 2 for n in grid.shape], grid.shape))
    else:
        centre = int(ndimage.distance_transform_cdt(np.pad(inside, 1))[*cells.T + 1].argmax())
    impulse = np.zeros(shape)
    impulse[centre] = 1
    response = -(operator @ impulse.ravel()).reshape(shape)
    reached = np.abs(response) > _ROUNDING * np.abs(response).max(axis=0)
    if reached.sum(axis=0).max() <= _NARROW:
        return None
    if (response[centre] <= 0).any():  # No diffusion, but a wave or a growth.
        return Structure()
    weights = masses.reshape(shape)
    response, rounding = weights * response, _ROUNDING * np.abs(weights * response)[centre]
    losses = -weights * (operator @ np.ones(len(masses))).reshape(shape)
    closed = (np.abs(operator.rmatvec(masses)).reshape(shape) <= rounding).all(axis=0)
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


def _of_terms(system: System) -> sp.csr_array | None:
    matrices = [_matrix_of(term.operator) for term in system.active]
    return None if any(matrix is None for matrix in matrices) else _assembled(system, matrices)


def _assembled(system: System, matrices: Iterable[sp.csr_array]) -> sp.csr_array:
    """Return the matrix of a model from those of its terms."""
    (n, components), size = system.start.shape, system.start.size
    total = sp.csr_array((size, size))
    for term, matrix in zip(system.active, matrices, strict=True):
        if matrix.shape[1] in term.sizes:
            matrix = _on_domain(matrix, term)
            matrix = sp.kron(matrix, sp.eye_array(components), "csr") if components > 1 else matrix
        factor = term.factor / (1 if term.capacity is None else term.capacity)
        if np.ndim(factor):
            factor = np.broadcast_to(factor, (n, components)).reshape(-1, 1)
        total = total + matrix * factor
    if system.pinned.size:
        free = sp.diags_array(system.held(np.ones((n, components)), 0, homogeneous=True).ravel())
        total = free @ total @ free
    return sp.csr_array(total)


def lagged(system: System, time: float) -> Callable[[Array], sp.csr_array] | None:
    """Return what gives a model's matrix if each pair goes on conducting as it does in a field.

    A pair's conductance is its flux over its difference. Terms that are other functions are left
    out. Return None for a model with no flux, or with too many pairs.
    """
    fluxes = [term for term in system.active if isinstance(term.operator, FluxForm)]
    if not fluxes or any(_is_wide(term.kernel) for term in system.active):
        return None
    (n, components), none = system.start.shape, sp.csr_array((len(system.start),) * 2)
    if n * components != fluxes[0].start.size:  # The equation is of second order.
        return None
    try:
        calculus = {t: (Divergence(t.kernel).matrix(), Gradient(t.kernel).matrix()) for t in fluxes}
        fixed = {term: _matrix_of(term.operator) for term in system.active if term.linear}
    except ValueError:  # There is no room for them.
        return None

    def of_term(term: Term, rows: Array) -> sp.csr_array | None:
        if term not in calculus:
            return fixed.get(term)
        (D, G), field, law = calculus[term], term.values(time).extend(rows), term.operator.flux
        field = field if system.layout.extra else field[:, 0]
        flux = law(field, time) if takes_time(law) else law(field)
        if not isinstance(flux, np.ndarray):
            return None
        flux, gradient = (part.reshape(len(flux), -1) for part in (flux, G @ field))
        squares = np.sum(gradient**2, axis=1)
        conductance = np.sum(flux * gradient, axis=1) / np.where(squares > 0, squares, np.inf)
        return sp.csr_array(D @ sp.diags_array(np.maximum(conductance, 0)) @ G)

    def matrix(rows: Array) -> sp.csr_array:
        found = (of_term(term, rows) for term in system.active)
        return _assembled(system, (none if part is None else part for part in found))

    return matrix


def _is_wide(kernel: Kernel) -> bool:
    return isinstance(kernel, StencilKernel) and len(kernel.offsets) > _MOST_PROBES / 4


def _matrix_of(operator: Any) -> sp.csr_array | None:
    if isinstance(operator, Operator):
        return sp.csr_array(operator.matrix())
    return None if hasattr(operator, "matvec") or callable(operator) else sp.csr_array(operator)


def _on_domain(matrix: sp.csr_array, term: Term) -> sp.csr_array:
    """Return a matrix on V. Each Neumann vertex takes the value at which it keeps nothing."""
    n = term.sizes[0]
    if not term.neumann.size or matrix.shape[1] == n:
        return matrix[:n, :n]
    returned = matrix[:n][:, term.neumann]
    received = matrix[term.neumann][:, :n] if matrix.shape[0] > n else returned.T
    sums = returned.sum(axis=0)
    shares = sp.diags_array(np.divide(1, sums, out=np.zeros(len(sums)), where=sums != 0))
    return matrix[:n, :n] + sparse_product(returned @ shares, received)


class Probing:
    """Finds the matrix of a product on a model's kernels, from a few products.

    Unknowns that share no row get one colour, and one product gives all the columns of a colour.
    """

    def __init__(self, system: System) -> None:
        self._shape, self._steps = system.start.shape, 0
        self._kernels = list(dict.fromkeys(term.kernel for term in system.active))
        self._plan: tuple[sp.coo_array, Array] | None = None

    def matrix(self, product: Product, error: float) -> sp.csr_array | None:
        """Return a matrix with this relative error, or None if it takes too many products."""
        size = math.prod(self._shape)
        if size <= _COLUMNS:
            return sp.csr_array(np.column_stack([product(column) for column in np.eye(size)]))
        probe = np.random.default_rng(0).standard_normal(size)
        expected = product(probe)
        while self._plan or self._widen():
            assert self._plan
            pattern, colours = self._plan
            columns = np.array([product(1.0 * (colours == c)) for c in range(colours.max() + 1)])
            entries = columns[colours[pattern.col], pattern.row]
            matrix = sp.csr_array((entries, pattern.coords), pattern.shape)
            if _agree(matrix @ probe, expected, error):
                return matrix
            self._plan = None
        return None

    def _widen(self) -> bool:
        """Plan for the neighbours, and the next time for their neighbours too."""
        from pyamg.graph import vertex_coloring

        self._steps += 1
        (n, components), kernels = self._shape, self._kernels
        if self._steps > 2 or any(map(_is_wide, kernels)):
            return False
        pattern = sp.eye_array(n, dtype=bool, format="csr")
        for kernel in kernels:
            links = kernel.matrix("alpha") != 0
            links = links + sparse_product(links, links) if self._steps == 2 else links
            pattern = pattern + links[:n, :n] + sparse_product(links[:n, n:], links[n:, :n])
        if 2 * np.diff(pattern.indptr).max() * components > _MOST_PROBES:
            return False
        check_memory(
            _ENTRY_BYTES * pattern.nnz * components**2, "a Jacobian", "use a smaller field"
        )
        conflicts = sp.csr_matrix(sparse_product(pattern, pattern))
        conflicts.indices, conflicts.indptr = sp.safely_cast_index_arrays(conflicts, np.int32)
        colours = vertex_coloring(conflicts, "MIS")[:, None] * components + np.arange(components)
        self._plan = sp.kron(pattern, np.ones((components,) * 2, bool), "coo"), colours.ravel()
        return True
