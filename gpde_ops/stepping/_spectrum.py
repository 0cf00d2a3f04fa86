"""The eigenvalues of a model's Jacobian with the largest real parts."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, cast

import numpy as np
import scipy.linalg as sla
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import xarray as xr

from .._helpers.checks import Array, whole
from .._helpers.memory import check_memory, within_memory
from ..equations import Model
from ..equations.internal import ANY_FIELD, System, jacobian_of, largest, of_matrix, system_at
from ..operators.internal import Map
from ._errors import SolverError
from .linear._affine import Affine
from .linear._solver import LinearSolver
from .linear._structure import NARROW, matrix_of

_DENSE, _DENSE_AT_LAST = 500, 2500  # Unknowns, for which LAPACK takes 0.2 and about 10 seconds.
_RESIDUAL, _ROUNDING = 1e-7, 1e-11  # Allowed, relative to an eigenvalue and to the largest one.
_RESTARTS, _SHIFTS, _MOST_EXTRA = 12, 8, 60  # Of ARPACK, and eigenvalues beyond those asked for.
_LOPSIDED = 10  # The logarithm of the range of scales above which a drift is scaled away.
_REPEATABLE = 1e-4  # Of the largest eigenvalue found, by which two runs may differ.
_APPROACH = 0.03  # Of its distance from the spectrum, that a shift keeps when it moves closer.


@within_memory("spectrum")
def spectrum(model: Any, state: Any = None, count: int = 6, *, time: float = 0.0) -> xr.Dataset:
    """Return the eigenvalues of a model's Jacobian with the largest real parts, and their modes.

    A small change of a steady state along a mode grows at the rate of the eigenvalue's real part.
    So the state is stable if the first one is negative.

    Parameters
    ----------
    model : Model or operator
        The equation, with no manifold.
    state : DataArray, Dataset or array_like, optional
        Where to linearise it. A linear model needs none.
    count : int
        How many eigenvalues to find. A repeated one counts each time, and a pinned vertex adds
        none.
    time : float
        The time, for a model that depends on it.

    Returns
    -------
    Dataset
        The ``"eigenvalue"`` along the dimension ``"mode"``, and the modes under the names of the
        fields, or as ``"field"``. Each mode's largest entry is 1. They are real if the eigenvalues
        are.

    Raises
    ------
    SolverError
        If an eigenvalue and its mode do not converge, or if rounding decides its value.

    See Also
    --------
    gpde_ops.Model.jacobian : The operator whose eigenvalues these are.

    Examples
    --------
    >>> heat = gp.Diffusion(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> gp.spectrum(heat, count=2)["eigenvalue"].values.round(9) + 0
    array([ 0., -4.])
    """
    system = system_at(model if isinstance(model, Model) else Model(model), state, time)
    if not system.flat:
        raise ValueError(
            f"spectrum needs a model with no manifold, got {system.manifold}; use "
            "model.jacobian(state)."
        )
    problem = _Problem(system, slope := jacobian_of(system))
    if whole(count, "count") > problem.size:
        raise ValueError(
            f"count must be at most the {problem.size} free values of the state, got {count}."
        )
    logs = (
        _symmetrising(matrix)
        if problem.skewness and (matrix := problem.matrix) is not None
        else np.zeros(1)
    )
    if is_scaled := np.ptp(logs) > _LOPSIDED:
        entries = cast(Any, slope.matrix()).tocoo(copy=True)
        entries.eliminate_zeros()
        entries.data *= np.exp(logs[entries.col] - logs[entries.row])
        problem = _Problem(system, of_matrix(entries.tocsr(), system.start.shape))
    values, vectors = problem.rightmost(count)
    if problem.skewness:  # Then a small residual does not prove an eigenvalue.
        errors = np.abs(problem.rightmost(count)[0].real - values.real)
        if (errors > _REPEATABLE * np.abs(values).max() + _RESIDUAL * problem.radius).any():
            raise SolverError(
                f"rounding moves the eigenvalues by {errors.max():.2g}, since the Jacobian is far "
                "from normal, as under a strong drift; follow a small change with evolve instead."
            )
    if not (is_met := problem.is_met(values, vectors)).all():
        raise SolverError(
            f"the eigenvalue near {values[~is_met][0]:.3g} did not converge; ask for fewer."
        )
    modes = np.array([problem.rows(vector) for vector in vectors.T])
    flat = modes.reshape(count, -1)
    if is_scaled:
        flat[:] = [
            _refined(slope.matrix(), *pair)
            for pair in zip(values, flat * np.exp(logs - logs.max()), strict=True)
        ]
    modes = modes / flat[np.arange(count), np.abs(flat).argmax(axis=1), None, None]
    if not values.imag.any():
        values, modes = values.real, modes.real
    layouts = getattr(system.layout, "layouts", {"field": system.layout})
    columns = getattr(system.layout, "columns", {"field": slice(None)})
    fields = {
        word.replace(ANY_FIELD, "field"): own.wrap_along(
            "mode", np.arange(count), modes[..., columns[word]]
        )
        for word, own in layouts.items()
    }
    return xr.Dataset({"eigenvalue": ("mode", values), **fields})


class _Problem:
    """The Jacobian on the free entries, scaled so that neither units nor capacities show."""

    def __init__(self, system: System, slope: Map) -> None:
        self.system, self.slope, self.free = system, slope, system.free(system.begin)
        self.size, self._rng = int(self.free.sum()), np.random.default_rng(0)
        self.weights, count = np.sqrt(system.masses), self.free.shape[1]
        probe = self._rng.standard_normal(self.free.shape)
        blocks = np.column_stack(
            [
                largest(self.slope.forward(probe * e / self.weights) * self.weights)
                for e in np.eye(count)
            ]
        )
        if not np.isfinite(blocks).all():
            raise SolverError(
                "the model's Jacobian is not finite at this state; check the state and the "
                "boundary."
            )
        self.weights = (
            self.weights
            / sla.matrix_balance(blocks * (1 - np.eye(count)), permute=False, separate=True)[1][0]
        )
        self.product = self._on_vectors(self.slope.forward)
        self.radius = self._norm(self.product)

    def rows(self, vector: Array) -> Array:
        """Return a vector as a field."""
        rows = np.zeros(self.free.shape, vector.dtype)
        rows[self.free] = vector
        return rows / self.weights

    def _on_vectors(self, product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        return lambda vector: (self.weights * product(self.rows(vector)))[self.free]

    def _norm(self, product: Callable[[Array], Array]) -> float:
        vector, sizes = self._rng.standard_normal(self.size), []
        for _ in range(10):
            vector = product(vector / (np.linalg.norm(vector) or 1))
            sizes.append(float(np.linalg.norm(vector)))
        return max(sizes)

    @cached_property
    def skewness(self) -> float:
        """About the norm of the antisymmetric part, which bounds the imaginary parts."""
        adjoint = self._on_vectors(
            lambda v: self.slope.backward(v * self.weights**2) / self.weights**2
        )
        try:
            size = self._norm(lambda v: (self.product(v) - adjoint(v)) / 2)
        except ValueError:  # An operator has no adjoint.
            return self.radius
        return 1.2 * size * (size > _ROUNDING * self.radius)

    def _times(self, vectors: Array) -> Array:
        if np.iscomplexobj(vectors):
            return self._times(vectors.real) + 1j * self._times(vectors.imag)
        return np.column_stack([*map(self.product, vectors.T)])

    def is_met(self, values: Array, vectors: Array, known: Array | None = None) -> Array:
        """Return which pairs have a small residual, apart from what lies in a `known` space."""
        left = self._times(vectors) - values * vectors
        left = left if known is None else left - known @ (known.T @ left)
        allowed = (_RESIDUAL * np.abs(values) + _ROUNDING * self.radius) * (
            1 if known is None else 0.1
        )
        return np.linalg.norm(left, axis=0) <= allowed * np.linalg.norm(vectors, axis=0)

    def _within(self, basis: Array, count: int) -> tuple[Array, Array]:
        """Return the rightmost pairs within an invariant space."""
        small = basis.T @ self._times(basis)
        if self.skewness:  # So that a second run shows what rounding does.
            small *= 1 + _ROUNDING / 1000 * self._rng.standard_normal(small.shape)
        values, vectors = sla.eig(small) if self.skewness else sla.eigh((small + small.T) / 2)
        values = np.where(np.abs(values.imag) > _ROUNDING * self.radius / 100, values, values.real)
        order = np.lexsort((-values.imag, -values.real))[:count]
        # A double real eigenvalue may come as a pair, whose real and imaginary parts are its modes.
        is_real, vectors = values[order].imag == 0, basis @ vectors[:, order]
        return values[order], np.where(is_real, vectors.real + vectors.imag, vectors)

    def rightmost(self, count: int) -> tuple[Array, Array]:
        """Return so many eigenvalues, and their vectors as columns."""
        if self.size > max(_DENSE, 4 * count):
            basis, is_sure = self._near_a_shift(count)
            if not is_sure and self.size > _DENSE_AT_LAST:
                basis = self._by_products(basis, count)
            if is_sure or self.size > _DENSE_AT_LAST:
                return self._within(basis, count)
        check_memory(64 * self.size**2, f"finding {count} eigenvalues", "ask for fewer")
        return self._within(np.eye(self.size), count)

    def _more(
        self, product: Callable[[Array], Array], basis: Array, count: int, **options: Any
    ) -> tuple[Array, Array]:
        """Return ARPACK's pairs for an operator with a known space taken out."""

        def deflated(vector: Array) -> Array:
            vector = product(vector - basis @ (vector @ basis))
            return vector - basis @ (vector @ basis)

        start = self._rng.standard_normal(self.size)
        operator = spla.LinearOperator((self.size,) * 2, deflated, dtype=float)
        options = {"v0": start - basis @ (start @ basis), "tol": _ROUNDING} | options
        try:
            return (spla.eigs if self.skewness else spla.eigsh)(operator, count, **options)
        except spla.ArpackNoConvergence as error:
            return error.eigenvalues, error.eigenvectors

    def _near_a_shift(self, count: int) -> tuple[Array, bool]:
        """Return the space of the eigenvalues nearest to a shift, and whether it has the rightmost.

        One run of ARPACK may miss a repeated eigenvalue, so runs go on until none adds a better
        one.
        """
        affine, basis, found = (
            Affine(self.system, self.slope),
            np.empty((self.size, 0)),
            np.empty(0),
        )
        shift, shifts = (
            self._bound()
            + (self.radius or 1) * max(self.size**-2, _ROUNDING) * self._rng.uniform(1, 2),
            _SHIFTS,
        )
        while shifts and len(found) < count + _MOST_EXTRA:
            inverse = self._on_vectors(affine.inverse(shift, _ROUNDING / 100))
            wanted = (
                max(count - len(found), 1) if not self.skewness else max(count, len(found) // 2) + 2
            )
            try:
                inverses, vectors = self._more(inverse, basis, wanted, maxiter=_RESTARTS)
                values = shift - 1 / inverses
                is_met = self.is_met(values, vectors, basis) if len(values) else np.zeros(0, bool)
                if len(values) < wanted or not is_met.any():
                    shifts -= 1
                    if not (len(found) or is_met.any()):
                        if not len(
                            nearest := self._more(
                                inverse, basis, 1, tol=_APPROACH / 3, maxiter=_RESTARTS
                            )[0]
                        ):
                            break
                        gap = 1 / nearest[0]
                        shift += _APPROACH * abs(gap) - gap.real
            except (SolverError, RuntimeError):  # The shift is too near an eigenvalue.
                shift, shifts = (
                    shift + self.radius * _RESIDUAL * 10.0 ** (_SHIFTS - shifts),
                    shifts - 1,
                )
                continue
            if len(found) >= count and len(values) == wanted:
                last = np.sort(found.real)[-count]
                least = last + _RESIDUAL * abs(last) + _ROUNDING * self.radius
                # All eigenvalues to the right of the last one lie in a rectangle.
                is_covered = np.abs(values - shift).max() >= math.hypot(
                    shift - least, self.skewness
                )
                if is_covered and values.real.max() <= least:
                    return basis, True
            if is_met.any():
                basis, found = _joined(basis, vectors[:, is_met]), np.r_[found, values[is_met]]
        return basis, False

    def _by_products(self, basis: Array, count: int) -> Array:
        """Add the rightmost eigenvalues that lie far from the real axis."""
        last = self._within(basis, count)[0][-1].real if basis.shape[1] >= count else -np.inf
        for _ in range(count + 1):
            # The space that is taken out has the eigenvalue 0, which must lie to the left.
            options = {
                "which": "LR" if self.skewness else "LA",
                "ncv": 2 * count + _MOST_EXTRA,
                "maxiter": 50 * _RESTARTS,
            }
            values, vectors = self._more(
                lambda v: self.product(v) + 2 * self.radius * v,
                basis,
                count,
                **options | {"tol": _ROUNDING / 100},
            )
            if not len(values):
                break
            if values.real.max() - 2 * self.radius <= last + _RESIDUAL * abs(last):
                return basis
            basis = _joined(basis, vectors)
            last = self._within(basis, count)[0][-1].real if basis.shape[1] >= count else -np.inf
        raise SolverError(
            "the eigenvalues did not converge, since they lie too close together or too far from "
            "the real axis; ask for fewer, or use a coarser grid."
        )

    @cached_property
    def matrix(self) -> sp.csr_array | None:
        """That of the Jacobian, unless it is too wide to pay."""
        return (
            None
            if self.system.is_stencil and self.system.degree > NARROW and not self.skewness
            else matrix_of(self.slope)
        )

    def _bound(self) -> float:
        """Return a number that no real part exceeds, by Gershgorin's circles or else by a norm."""
        if (matrix := self.matrix) is None:
            return 1.5 * self.radius
        free, bounds = self.free.ravel(), []
        for scale in self.weights.ravel(), (self.weights / np.sqrt(self.system.masses)).ravel():
            sizes, diagonal = abs(matrix), matrix.diagonal()
            for sums in scale * (sizes @ (1 / scale)), (scale @ sizes) / scale:
                bounds.append((sums + diagonal - np.abs(diagonal))[free].max())
        return float(min(bounds))


def _joined(basis: Array, vectors: Array) -> Array:
    """Extend an orthonormal basis by the real and the imaginary parts of some vectors."""
    new = np.hstack([vectors.real, vectors.imag]) if np.iscomplexobj(vectors) else vectors
    for _ in range(2):
        new = new - basis @ (basis.T @ new)
    return np.hstack([basis, sla.orth(new, _RESIDUAL)])


def _symmetrising(matrix: sp.csr_array) -> Array:
    """Return the logarithms of the scales that make a matrix's sizes most nearly symmetric.

    A drift makes eigenvalues very sensitive to rounding. Such scales take it out, and keep them.
    """
    sizes = abs(matrix)
    links = sp.csr_array(1.0 * (sizes.multiply(sizes.T) > 0))
    links.eliminate_zeros()
    logs = sp.csr_array(sizes.multiply(links))
    logs.data = np.log(logs.data)
    laplacian = sp.csr_array(sp.diags_array(links.sum(axis=1)) - links)
    rises = (logs.sum(axis=1) - logs.sum(axis=0)) / 2
    with suppress(SolverError):
        return LinearSolver.of(laplacian).solve(
            rises, _ROUNDING, _ROUNDING * (1 + abs(logs).sum(axis=1))
        )
    return np.zeros(1)


def _refined(matrix: sp.csr_array, value: complex, mode: Array) -> Array:
    """Mend a mode whose small entries a scale has blown up, by a step of inverse iteration."""
    value, size = value if value.imag else value.real, _ROUNDING * abs(matrix).max()
    if np.abs(matrix @ mode - value * mode).max() <= size * np.abs(mode).max():
        return mode
    shifted = sp.csc_array(matrix - (value + size / 100) * sp.eye_array(len(mode)))
    found = spla.spsolve(shifted, mode if value.imag else mode.real)
    return found if np.isfinite(found).all() else mode
