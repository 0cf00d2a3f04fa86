"""The models of the paper's section 4, each against something independent."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse import csgraph

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.testing import strategies as gst
from properties.dense import Dense, assert_close, replicator

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
FLAT = gst.graph_kernels() | gst.grid_kernels(gst.grids(max_dims=1, max_side=9, masked=False))
PENALTIES = st.sampled_from(
    [
        models.total_variation(0.5),
        models.Penalty(np.log1p, lambda t: 1 / (1 + t)),
        models.Penalty(lambda t: t, lambda t: 1),
    ]
)


@given(SEEDS, st.integers(1, 7))
def test_nonsymmetric_kernels(rng, n):
    k, f = rng.random((n, n)) * (rng.random((n, n)) < 0.6), rng.normal(size=n)
    generator, point = k.T - np.diag(k.sum(axis=1)), rng.dirichlet(np.ones(3), n)
    model = models.convection_diffusion(k)
    assert_close(model.rate(f), generator @ f, 4 * n)
    for method in "adaptive", "exponential", "implicit":
        assert float(gp.evolve(model, f, 2, method=method, step=0.5).sum()) == pytest.approx(
            f.sum(), abs=1e-7
        )
    assert_close(
        models.general_pde(k, fidelity=0.7).rate(point),
        replicator(point, generator @ point + 0.7 * point),
        4 * n,
    )
    assert gp.verify(model.operator)


@given(st.data(), FLAT, SEEDS, st.booleans())
def test_linear_diffusion_equals_the_matrix_exponential(data, kernel, rng, neumann):
    dense, f = Dense(kernel), data.draw(gst.fields(kernel, closure=False))
    n, values = dense.n, rng.normal(size=kernel.n_interaction)
    generator, B = dense.omega - np.diag(dense.fidelity), dense.weights[:n, n:]
    if neumann:
        generator, values = (
            generator + B @ np.linalg.pinv(np.diag(B.sum(axis=0)), 0) @ B.T,
            0 * values,
        )
    time, augmented = 2 / (1 + dense.fidelity.max()), np.zeros((n + 1, n + 1))
    augmented[:n] = np.column_stack([generator, B @ values])
    exact = (scipy.linalg.expm(time * augmented) @ np.append(f, 1))[:n]
    model = models.linear_diffusion(
        kernel, boundary=gp.Neumann() if neumann else gp.Dirichlet(values)
    )
    for method, error in {
        "exponential": 1e-11,
        "adaptive": 1e-6,
        "implicit": 0.2,
        "euler": 0.2,
        "two-stage": 0.01,
    }.items():
        field = gp.evolve(model, f, time, method=method, step=time / 20).values[0]
        np.testing.assert_allclose(field, exact, atol=error)
        known = np.concatenate([f, [] if neumann else values])
        assert (
            known.min() - 1e-6 <= field.min() <= field.max() <= known.max() + 1e-6
        )  # Maximum principle.


@given(st.data(), FLAT, PENALTIES, st.booleans(), st.sampled_from([None, 2]))
def test_gilboa_osher_flows_descend_their_functional(data, kernel, penalty, isotropic, labels):
    f, v = (data.draw(gst.fields(kernel, labels, closure=False)) for _ in range(2))
    dense, options = (
        Dense(kernel),
        {"isotropic": isotropic, "boundary": gp.Dirichlet(0.5) if kernel.n_interaction else None},
    )

    def energy(f):
        extended = np.concatenate([f, np.full((kernel.n_interaction, *f.shape[1:]), 0.5)]).reshape(
            len(dense.alpha), -1
        )
        squares = dense.weights * np.sum((extended[:, None] - extended) ** 2, axis=2)
        return np.sum(penalty.value(squares.sum(axis=1) if isotropic else squares))

    model, size = models.gilboa_osher(kernel, penalty, **options), 1 + dense.weights.sum()
    assert models.gilboa_osher_energy(kernel, f, penalty, **options) == pytest.approx(
        energy(f), abs=1e-10
    )
    slope = (energy(f + 1e-6 * v) - energy(f - 1e-6 * v)) / 2e-6
    assert float((model.rate(f) * v).sum()) == pytest.approx(-slope, abs=1e-6 * size)
    path = gp.evolve(model, f, np.arange(5) / (10 * size), method="euler", step=1)
    assert np.diff([energy(frame) for frame in path.values]).max() <= 1e-12 * size


@given(st.data(), FLAT, st.sampled_from([2, 2.5, 3, 6, np.inf]), SEEDS)
def test_p_laplacian_equals_its_formula(data, kernel, p, rng):
    f, dense = data.draw(gst.fields(kernel)), Dense(kernel)
    n, (up, down) = dense.n, rng.random((2, dense.n))
    gradient = (np.sqrt(dense.weights) * (f - f[:, None]))[:n]
    rising, falling = (
        np.maximum(g, 0).max(axis=1) if p == np.inf else np.sum(np.maximum(g, 0) ** (p - 1), axis=1)
        for g in (gradient, -gradient)
    )
    rate = models.p_laplacian(kernel, p, up, down, boundary=gp.Dirichlet(f[n:])).rate(f[:n])
    assert_close(rate, up * rising - down * falling, np.max(rising + falling))


@given(SEEDS)
def test_infinity_laplacian_is_morphology(rng):
    image = rng.random((6, 7))
    kernel = gp.stencil_kernel(gp.Grid((6, 7)), np.ones((3, 3))).without_interaction()
    for beta, peer in (1, ndimage.grey_dilation), (0, ndimage.grey_erosion):
        step = gp.evolve(models.p_laplacian(kernel, np.inf, beta), image, 1, method="euler", step=1)
        assert_close(step[0], peer(image, 3, mode="nearest"), 1)


@given(SEEDS, st.sampled_from([2, 3, 5, np.inf]))
def test_inpainting_solves_the_p_laplace_equation(rng, p):
    weights = np.triu(rng.random((9, 9)) * (rng.random((9, 9)) < 0.4) + np.eye(9, k=1), 1)
    kernel, f = gp.graph_kernel(weights + weights.T, normalize=False), rng.random(9)
    powered = gp.graph_kernel((weights + weights.T) ** (1 / (1 - 1 / p)), normalize=False)
    missing = rng.permutation(9) < 5
    filled = gp.inpaint(f, missing, p=p, kernel=kernel, tolerance=1e-9).values
    np.testing.assert_array_equal(filled[~missing], f[~missing])
    np.testing.assert_allclose(models.p_laplacian(powered, p).rate(filled)[missing], 0, atol=1e-7)
    if p == 2:
        L = csgraph.laplacian(weights + weights.T)
        np.testing.assert_allclose(
            filled[missing],
            np.linalg.solve(L[missing][:, missing], -L[missing][:, ~missing] @ f[~missing]),
            atol=1e-8,
        )


@given(gst.kernels())
def test_combinatorial_laplacian(kernel):
    weights = Dense(kernel).weights
    assert_close(
        models.combinatorial_laplacian(kernel).matmat(np.eye(len(weights))),
        csgraph.laplacian(weights),
        weights.sum(),
    )


@given(st.data(), gst.grids(), st.floats(-3, 3))
def test_kernels_add_and_scale(data, grid, factor):
    a, b = (data.draw(gst.grid_kernels(st.just(grid))) for _ in range(2))
    for left, right in (a, b), (a.without_interaction(), b.without_interaction()):
        total, size = left + factor * right, 4 * (left.fidelity + right.fidelity).max()
        assert_close(Dense(total).omega, Dense(left).omega + factor * Dense(right).omega, size)
        assert_close(total.fidelity, left.fidelity + factor * right.fidelity, size)


@given(gst.kernels(signed=True), st.integers(0, 99))
def test_every_kernel_verifies(kernel, seed):
    report = gp.verify(kernel, seed=seed)
    assert report.passed, report


@given(gst.kernels(signed=True, integers=True))
def test_identities_are_exact_on_integers(kernel):
    assert {(check.residual, check.tolerance) for check in gp.verify(kernel)} == {(0, 0)}
