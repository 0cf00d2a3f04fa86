"""Jacobians and spectra, against closed forms and dense eigenvalues."""

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import xarray as xr

import gpde_ops as gp
from gpde_ops import models
from gpde_ops import symbolic as s

u, v, RNG = s.field("u"), s.field("v"), np.random.default_rng(0)


@pytest.fixture(autouse=True)
def same_numbers_in_any_order():
    RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state


def laplacian(*shape, **options):
    return 0.5 * gp.Diffusion(models.laplacian_kernel(gp.Grid(shape, **options)))


def eigenvalues(*arguments, **options):
    return gp.spectrum(*arguments, **options)["eigenvalue"].values


def assert_rightmost(model, state, count):
    found = gp.spectrum(model, state, count)
    J = model.jacobian(state)
    dense = J.tosparse().toarray()
    free = dense.any(axis=0) | dense.any(axis=1)
    expected = np.sort(scipy.linalg.eigvals(dense[free][:, free]).real)[::-1][:count]
    np.testing.assert_allclose(found["eigenvalue"].real, expected, rtol=1e-5, atol=1e-7)
    modes = (
        found.drop_vars("eigenvalue").to_array().transpose("mode", ...).values.reshape(count, -1)
    )
    for value, mode in zip(found["eigenvalue"].values, modes, strict=True):
        np.testing.assert_allclose(J @ mode, value * mode, atol=1e-5 * (1 + abs(value)))
    assert np.linalg.matrix_rank(modes / np.abs(modes).max(axis=0).clip(1e-30), 1e-6) == count


@pytest.mark.parametrize("kind", ["formula", "function", "simplex"])
def test_a_jacobian_has_the_differences_of_the_rate(kind):
    kernel = gp.uniform_kernel(gp.Grid((5, 6)), 3)
    L, mask = gp.Diffusion(kernel), np.zeros((5, 6), bool)
    mask[2, 2] = True
    options = {
        "boundary": [gp.Dirichlet(0.5, mask, pin=True), gp.Neumann(0.1)],
        "capacity": 1 + RNG.random((5, 6)),
    }
    model = {
        "formula": gp.Model({"u": L @ u**3 + s.total(u, "V") * np.sin(u)}, **options),
        "function": gp.Model(lambda f: L @ f**3, kernel=kernel, **options),
        "simplex": models.s_flow(kernel),
    }[kind]
    state, change = RNG.dirichlet([3, 3], (5, 6)), RNG.normal(size=(5, 6, 1)) * [1, -1]
    J = model.jacobian(state)
    expected = (model.rate(state + 1e-6 * change) - model.rate(state - 1e-6 * change)).values / 2e-6
    np.testing.assert_allclose(J @ change, expected, atol=1e-5)
    np.testing.assert_allclose(J.tosparse() @ change.ravel(), expected.ravel(), atol=1e-5)
    np.testing.assert_allclose(J.H @ change.ravel(), J.tosparse().T @ change.ravel(), atol=1e-10)


def test_fields_follow_each_other_in_a_jacobian():
    J = gp.Model({"u": u * v, "v": -v}).jacobian({"u": [1.0, 2], "v": [3.0, 4]})
    np.testing.assert_allclose(
        J.todense(), [[3, 0, 1, 0], [0, 4, 0, 2], [0, 0, -1, 0], [0, 0, 0, -1]]
    )
    assert (J @ {"u": 1, "v": 0})["u"].values.tolist() == [3, 4]


@pytest.mark.parametrize("shape", [(99,), (20_000,), (60, 60), (12, 12, 12)])
@pytest.mark.parametrize("boundary", [None, gp.Neumann(), "periodic"])
def test_the_laplacian_with_its_repeated_eigenvalues(shape, boundary):
    n, ring = shape[0], boundary == "periodic"
    model = gp.Model(
        laplacian(*shape, spacing=1 / n, periodic=ring), boundary=None if ring else boundary
    )
    angles = (
        np.arange(n) / n * (1 if ring else 0.5) if boundary else np.arange(1, n + 1) / (2 * n + 2)
    )
    line = -4 * n**2 * np.sin(np.pi * angles) ** 2
    expected = np.sort(sum(np.ix_(*[line] * len(shape))), None)[::-1][:7]
    np.testing.assert_allclose(eigenvalues(model, count=7), expected, rtol=1e-6, atol=1e-5)


def test_the_fractional_laplacian():
    line = gp.Grid({"x": 1999}, spacing=1e-3)
    found = eigenvalues(models.fractional_laplacian(line, 0.5), count=3)
    np.testing.assert_allclose(-found, [1.15777, 2.75476, 4.31680], rtol=2e-3)
    disc = gp.Grid((81, 81), spacing=1 / 40, mask=np.hypot(*np.ogrid[-40:41, -40:41]) < 40)
    for order, value in (0.25, 1.3437291), (0.75, 3.2759375):
        assert -eigenvalues(models.fractional_laplacian(disc, order), count=1)[0] == pytest.approx(
            value, rel=0.02
        )


def test_a_fiedler_vector_and_many_components():
    graph = nx.connected_watts_strogatz_graph(800, 6, 0.05, seed=0)
    found = gp.spectrum(0.5 * gp.Diffusion(gp.graph_kernel(graph, normalize=False)), count=2)
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph).toarray())
    assert found["eigenvalue"][1] == pytest.approx(-values[1])
    assert abs(np.corrcoef(found["field"][1], vectors[:, 1])[0, 1]) == pytest.approx(1)
    copies = gp.graph_kernel(nx.disjoint_union_all([nx.path_graph(150)] * 5))
    assert_rightmost(gp.Model(gp.Diffusion(copies)), None, 8)


def test_a_turing_threshold():
    L, a, k = laplacian(600, spacing=0.1, periodic=True), 2, 2 * np.pi * np.arange(300) / 60
    for b in 2.8, 3.0:  # The Brusselator's threshold is (1 + a / √8)² = 2.91.
        model = gp.Model(
            {"u": L @ u + a - (b + 1) * u + u**2 * v, "v": 8 * L @ v + b * u - u**2 * v}
        )
        squares = (20 * np.sin(k / 20)) ** 2
        exact = max(
            np.linalg.eigvals([[b - 1 - q, a**2], [-b, -(a**2) - 8 * q]]).real.max()
            for q in squares
        )
        found = eigenvalues(model, {"u": a, "v": b / a}, 2)
        np.testing.assert_allclose(found, exact, atol=1e-7)
        assert (found[0] > 0) == (b > 2.91)


L2, X = laplacian(26, 25, spacing=0.04), s.position(0)
PINS = gp.Dirichlet(0.0, RNG.random((26, 25)) < 0.02, pin=True)
DRIFT = s.row_sum(s.bond(0) * u.y) / 0.0032


@pytest.mark.parametrize(
    "model",
    [
        gp.Model({"u": L2 @ u - 9 * DRIFT}, boundary=gp.Neumann()),
        gp.Model(
            {"u": L2 @ u + 300 * np.sin(9 * X) * u}, boundary=[PINS, gp.Neumann(-u)], capacity=1 + X
        ),
        gp.Model({"u": -L2 @ (L2 @ u) / 100 - L2 @ u}, boundary=gp.Neumann()),
        gp.Model({"u": L2 @ u / 10 + 1e9 * v, "v": L2 @ v / 20 - 4e-7 * X * u}),
        gp.Model(
            {
                "u": L2 @ u / 100 - u + 60 * (X > 0.8) * v,
                "v": L2 @ v / 100 - (X < 0.8) * v - 60 * (X > 0.8) * u,
            }
        ),
        gp.Model(gp.Diffusion(gp.integral_kernel(gp.Grid((26, 25)), "constant", 6))),
        gp.Model(L2) + gp.Model(lambda f: 30 * np.sin(f)),
    ],
)
def test_the_rightmost_eigenvalues(model):
    assert_rightmost(
        model,
        np.ones((26, 25)) if len(getattr(model.operator, "keys", list)()) < 2 else {"u": 0, "v": 0},
        5,
    )


def test_modes_are_labelled_and_refusals():
    state = xr.DataArray(np.zeros(9), {"x": np.arange(9) / 10})
    found = gp.spectrum(laplacian(9), state, 2)
    np.testing.assert_allclose(found["field"].sel(mode=0), np.sin(np.pi * (state.x + 0.1)))
    with pytest.raises(ValueError, match="pass state="):
        gp.spectrum(gp.Model({"u": laplacian(9) @ u**2}))
    with pytest.raises(ValueError, match="at most the 9"):
        gp.spectrum(laplacian(9), count=10)


@pytest.mark.parametrize("n", [200, 700])
@pytest.mark.parametrize("is_closed", [False, True])
def test_a_strong_drift(n, is_closed):
    A = 1.5 * np.eye(n, k=-1) + 0.5 * np.eye(n, k=1)
    A -= np.diag(A.sum(axis=1) if is_closed else [2] * n)
    found = gp.spectrum(A, count=2)
    waves = -2 + 3**0.5 * np.cos(np.pi * np.arange(1, 3) / (n + (not is_closed)))
    np.testing.assert_allclose(
        found["eigenvalue"], [0, waves[0]] if is_closed else waves, atol=1e-9
    )
    np.testing.assert_allclose(
        A @ found["field"].values.T, found["field"].T * found["eigenvalue"], atol=1e-7
    )


def test_eigenvalues_that_rounding_decides_are_refused_and_imaginary_ones_are_found():
    Q = np.linalg.qr(RNG.normal(size=(100, 100)))[0]
    with pytest.raises(gp.SolverError, match="far from normal"):
        gp.spectrum(Q @ (np.eye(100, k=1) - np.eye(100)) @ Q.T, count=1)
    L = laplacian(260)
    np.testing.assert_allclose(
        eigenvalues(gp.Model({"u": -(L @ v), "v": L @ u}), count=2).real, 0, atol=1e-9
    )
