"""The linear solver and Newton's steps against dense algebra, with each preconditioner."""

from unittest import mock

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.equations._system import System
from gpde_ops.stepping.linear import _solver
from gpde_ops.stepping.linear._affine import Affine

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
# Small systems would all be factorised, so these limits lead them to the other preconditioners.
LIMITS = st.sampled_from(
    [{"_SMALL": 10**4}, {"_SMALL": 0}, {"_SMALL": 0, "_JACOBI_STEPS": 0, "_WIDEST": 0}]
)
LEFT = gp.at_positions(lambda x: x[:, -1] < 0)


@st.composite
def diffusions(draw):
    rng, shape = draw(SEEDS), draw(st.sampled_from([(130,), (12, 11), (5, 5, 6)]))
    mask = draw(st.sampled_from([None, rng.random(shape) < 0.9, np.indices(shape)[-1] % 5 != 3]))
    grid = gp.Grid(shape, mask=mask, periodic=draw(st.booleans()))
    kernel = gp.uniform_kernel(grid, draw(st.sampled_from([3, 7 if len(shape) < 3 else 5])))
    kernel = kernel.without_interaction() if draw(st.booleans()) else kernel
    pinned = gp.Dirichlet(1.0, where=np.arange(np.prod(shape)).reshape(shape) == 0)
    choices = [None, gp.Neumann()] + [[pinned, gp.Neumann()]] * (mask is None)
    choices += [[gp.Dirichlet(2.0, where=LEFT), gp.Neumann()]] * (
        not any(grid.wraps) and kernel.n_interaction > 0
    )
    capacity = draw(st.sampled_from([None, rng.uniform(0.5, 2, shape)]))
    boundary = draw(st.sampled_from(choices))
    model = gp.Model(gp.Diffusion(kernel), boundary=boundary, capacity=capacity)
    return model, rng.normal(size=shape + draw(st.sampled_from([(), (2,)])))


def dense(model, start):
    affine = Affine(System(model, start, "start"))
    units = np.eye(affine.system.start.size).reshape(-1, *affine.system.start.shape)
    return affine, np.column_stack([affine.slope.forward(e).ravel() for e in units])


@given(diffusions(), LIMITS, st.sampled_from([1e-4, 1, 1e3]), SEEDS)
def test_shifted_systems_equal_dense_solves(case, limits, shift, rng):
    affine, A = dense(*case)
    with mock.patch.multiple(_solver, **limits):
        for b in rng.normal(size=(2, *affine.system.start.shape)):
            expected = np.linalg.solve(shift * np.eye(len(A)) - A, b.ravel())
            found = affine.solve(b, shift, 1e-11).ravel()
            np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@given(diffusions(), LIMITS)
def test_a_steady_state_is_where_the_flow_ends(case, limits):
    affine, A = dense(*case)
    start = affine.system.start
    right, left = scipy.linalg.null_space(A, 1e-11), scipy.linalg.null_space(A.T, 1e-11)
    change = np.linalg.lstsq(A, -affine.system.drive(start).ravel(), 1e-11)[0]
    change -= right @ np.linalg.solve(left.T @ right, left.T @ change)  # What is conserved stays.
    with mock.patch.multiple(_solver, **limits):
        found = gp.steady_state(*case).values
    np.testing.assert_allclose(found[np.isfinite(found)], start.ravel() + change, atol=1e-6)


@given(SEEDS, st.integers(1, 150), st.booleans(), st.sampled_from([-1.3, 0.01, 5]), LIMITS)
def test_nonsymmetric_and_indefinite_matrices(rng, n, symmetric, shift, limits):
    weights = rng.random((n, n)) * (rng.random((n, n)) < 4 / n)
    weights = weights + weights.T if symmetric else weights
    A, b = np.diag(weights.sum(axis=0) + shift) - weights, rng.normal(size=n)
    with mock.patch.multiple(_solver, **(limits | {"_WIDEST": n})):
        found = _solver.LinearSolver.of(sp.csr_array(A)).solve(b, 1e-12)
    expected = np.linalg.solve(A, b)
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize("size", [3, 7])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_source_with_no_outlet_is_refused(size, periodic):
    kernel = gp.uniform_kernel(gp.Grid((20, 20), periodic=periodic), size)
    with pytest.raises(gp.SolverError, match="singular"):
        gp.steady_state(
            gp.Model(gp.Diffusion(kernel), boundary=gp.Neumann(), source=1e-6), np.eye(20)
        )


@pytest.mark.parametrize("shape", [(150, 150), (24, 24, 24)])
def test_multigrid_is_reproducible_and_leaves_the_global_generator_alone(shape):
    model = gp.Model(gp.Diffusion(gp.uniform_kernel(gp.Grid(shape), 3)), source=1)
    before = np.random.get_state()  # noqa: NPY002
    first, second = (gp.steady_state(model, np.zeros(shape)) for _ in range(2))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(model.rate(first), 0, atol=1e-8)


@pytest.mark.parametrize("name", ["TV", "cubic flux", "porous medium"])
@pytest.mark.parametrize("offset", [0, 1e4])
def test_a_stiff_nonlinear_step_solves_its_equation(name, offset):
    kernel = models.laplacian_kernel(gp.Grid((16, 14)))
    L, G = gp.Diffusion(kernel), gp.Gradient(kernel)
    options = {"kernel": kernel, "boundary": gp.Neumann()}
    model = {
        "TV": models.gilboa_osher(kernel, models.total_variation(), boundary=gp.Neumann()),
        "cubic flux": gp.Model(flux=lambda f: (G @ f) ** 3, **options),
        "porous medium": gp.Model(lambda f: L @ (f - offset) ** 3, **options),
    }[name]
    start = offset + np.random.default_rng(0).random((16, 14))
    end = gp.evolve(model, start, 5, method="implicit", step=5)[0]
    np.testing.assert_allclose(end - start, 5 * model.rate(end), atol=1e-6)
    assert float((end - start).mean()) == pytest.approx(0, abs=1e-10)
