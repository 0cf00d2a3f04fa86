"""The identities of nonlocal calculus."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops.testing import strategies as gst
from properties.dense import LABELS, Dense, assert_close, replicator, size_of

OPERATORS = [gp.Gradient, gp.Divergence, gp.Interaction, gp.Diffusion, gp.Averaging, gp.Extension]
KERNELS = gst.kernels(signed=True)
SEEDS = st.integers(0, 2**16).map(np.random.default_rng)


def assert_adjoint_and_sparse(operator, labels, rng):
    tail = () if labels is None else (labels,)
    x, y = rng.normal(size=(operator.shape[1], *tail)), rng.normal(size=(operator.shape[0], *tail))
    forward, backward = (operator @ x).reshape(y.shape), (operator.H @ y).reshape(x.shape)
    size = size_of(operator, x) + np.abs(x).max(initial=0)
    assert_close(np.sum(y * forward), np.sum(backward * x), size * np.abs(y).sum())
    assert_close(forward, operator.tosparse() @ x, size)
    assert_close(
        backward,
        operator.tocoo().todense().T @ y,
        size_of(operator.H, y) + np.abs(y).max(initial=0),
    )


@pytest.mark.parametrize("build", OPERATORS)
@given(KERNELS, LABELS, SEEDS)
def test_adjoint_and_sparse_matrix(build, kernel, labels, rng):
    assert_adjoint_and_sparse(build(kernel), labels, rng)


@given(gst.assignments(5, 4), SEEDS)
def test_replicator_and_projection(point, rng):
    v, R, P = rng.normal(size=point.shape), gp.Replicator(point), gp.TangentProjection(point.shape)
    assert_adjoint_and_sparse(R, 2, rng)
    assert_adjoint_and_sparse(P, None, rng)
    assert_close(R @ v, replicator(point, v), np.abs(v).max())
    assert_close(P @ v, v - v.mean(axis=1, keepdims=True), np.abs(v).max())
    assert_close(R @ P @ v, R @ v, np.abs(v).max())
    assert_close(P @ R @ v, R @ v, np.abs(v).max())


@given(st.data(), KERNELS, LABELS)
def test_operators_equal_the_dense_formulas(data, kernel, labels):
    dense, n = Dense(kernel), kernel.n_interior
    f, flux = data.draw(gst.fields(kernel, labels)), data.draw(gst.two_point_fields(kernel, labels))
    divergence = dense.divergence(dense.square(flux))
    for build, field, expected in [
        (gp.Gradient, f, dense.gradient(f)[kernel.edges]),
        (gp.Divergence, flux, divergence),
        (gp.Interaction, flux, -divergence[n:]),
        (gp.Diffusion, f, dense.diffusion(f)),
        (gp.Averaging, f[:n], dense.omega @ f[:n]),
    ]:
        operator = build(kernel)
        assert_close((operator @ field).reshape(expected.shape), expected, size_of(operator, field))
        single = operator @ field.astype(np.float32)
        assert single.dtype == np.float32
        assert_close(single.reshape(expected.shape), expected, size_of(operator, field), eps=2e-7)


@given(gst.grids(), st.sampled_from([1, 3, 5]))
def test_uniform_stencil_is_its_definition(grid, size):
    kernel, count = gp.uniform_kernel(grid, size), size ** len(grid.shape)
    inside = np.argwhere(np.ones(grid.shape) if grid.mask is None else grid.mask)
    window = np.argwhere(np.ones((size,) * len(grid.shape))) - size // 2
    reached = {tuple(x + offset) for x in inside for offset in window} - set(map(tuple, inside))
    assert set(map(tuple, kernel.interaction_indices)) == reached
    points, n = np.vstack([inside, kernel.interaction_indices]), grid.size
    near = np.abs(points[:, None] - points[None]).max(axis=2) <= size // 2
    near[n:, n:] = False
    dense = Dense(kernel)
    assert_close(dense.alpha**2, (near & ~np.eye(len(near), dtype=bool)) / count, 1)
    assert_close(dense.omega, near[:n, :n] / count, 1)
    np.testing.assert_array_equal(dense.alpha, -dense.alpha.T)


@given(st.data(), KERNELS, LABELS)
def test_gauss_and_zero_total_flux(data, kernel, labels):
    flux, D = data.draw(gst.two_point_fields(kernel, labels)), gp.Divergence(kernel)
    divergence, size = D.tosparse() @ flux, size_of(D, flux) * D.shape[0]
    assert_close((D @ flux).reshape(divergence.shape).sum(axis=0), 0, size)
    assert_close(
        divergence[: kernel.n_interior].sum(axis=0),
        (gp.Interaction(kernel) @ flux).sum(axis=0),
        size,
    )


@given(st.data(), KERNELS, LABELS)
def test_greens_first_identity(data, kernel, labels):
    u, flux = data.draw(gst.fields(kernel, labels)), data.draw(gst.two_point_fields(kernel, labels))
    D, G, N, n = (
        gp.Divergence(kernel),
        gp.Gradient(kernel),
        gp.Interaction(kernel),
        kernel.n_interior,
    )
    left = np.sum(u[:n] * (D @ flux).reshape(u.shape)[:n]) + np.sum((G @ u) * flux)
    assert_close(left, np.sum(u[n:] * (N @ flux)), size_of(D, flux) * np.abs(u).sum())


@given(st.data(), KERNELS, LABELS)
def test_greens_second_identity(data, kernel, labels):
    u, v = data.draw(gst.fields(kernel, labels)), data.draw(gst.fields(kernel, labels))
    L, n, theta = gp.Diffusion(kernel), kernel.n_interior, Dense(kernel).theta[kernel.edges]

    def inside(a, b):
        return np.sum(a[:n] * (L @ b).reshape(a.shape)[:n])

    def outside(a, b):
        return np.sum(a[n:] * (gp.Interaction(kernel) @ (theta * (gp.Gradient(kernel) @ b).T).T))

    size = size_of(L, u) * np.abs(v).sum() + size_of(L, v) * np.abs(u).sum()
    assert_close(inside(u, v) - inside(v, u), outside(u, v) - outside(v, u), size)


@given(KERNELS, st.floats(-1e6, 1e6))
def test_constants_have_no_gradient(kernel, value):
    G = gp.Gradient(kernel)
    assert not (G @ np.full(G.shape[1], value)).any()
    assert not (gp.Diffusion(kernel) @ np.full(G.shape[1], value)).any()


@given(gst.kernels())
def test_diffusion_is_symmetric_and_negative_semidefinite(kernel):
    L = gp.Diffusion(kernel)
    matrix, size = L.matmat(np.eye(L.shape[0])), size_of(L, 1)
    assert_close(matrix, matrix.T, size)
    assert np.linalg.eigvalsh(matrix)[-1] <= 1e-13 * size


@given(st.data(), KERNELS, st.sampled_from([1, 3]))
def test_lemma_3_1(data, kernel, labels):
    f, E = data.draw(gst.fields(kernel, labels, closure=False)), gp.Extension(kernel)
    omega, diffusion = gp.Averaging(kernel), E.H @ gp.Diffusion(kernel) @ E
    size = size_of(diffusion, f) + size_of(omega, f) + size_of(gp.Diffusion(kernel), f)
    assert_close(omega.matmat(f), diffusion.matmat(f) / 2 + kernel.fidelity[:, None] * f, size)


@given(KERNELS)
def test_smallest_eigenvalue(kernel):
    omega = gp.Averaging(kernel)
    assert_close(
        omega.smallest_eigenvalue(),
        np.linalg.eigvalsh(Dense(kernel).omega)[0],
        4 * size_of(omega, 1),
    )
