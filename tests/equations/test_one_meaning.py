"""A model means the same however it is written."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr

import gpde_ops as gp
from gpde_ops import models

KERNELS = [
    gp.uniform_kernel(gp.Grid({"x": 9}), 5),
    gp.uniform_kernel(gp.Grid({"y": 4, "x": 5}), 3),
    gp.uniform_kernel(gp.Grid({"y": 1, "x": 6}, periodic=("x",)), 3),
]
PATH = gp.graph_kernel(nx.path_graph(list("abcd")), normalize=False)


def field(kernel):
    return 1 + np.random.default_rng(0).random(kernel.grid.shape)


def rate(form, kernel, **options):
    return gp.Model(form, kernel=kernel, boundary=gp.Neumann(), **options).rate(field(kernel))


@pytest.mark.parametrize("kernel", KERNELS)
def test_powers_are_products(kernel):
    L = gp.Diffusion(kernel)
    once = gp.Model(L, boundary=gp.Neumann()).rate
    expected = once(once(once(field(kernel))))
    for form in L**3, L @ L @ L, (2 * L) ** 3 / 8, L**2 @ L, lambda f: L**2 @ (L @ f):
        np.testing.assert_allclose(rate(form, kernel), expected, atol=1e-12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_nonlinear_diffusion_has_one_closure(kernel):
    D, G, (x, y) = gp.Divergence(kernel), gp.Gradient(kernel), kernel.edges

    def conductance(f):
        return f[x] ** 2 + f[y] ** 2

    expected = rate(None, kernel, flux=lambda f: conductance(f) * (G @ f))
    assert abs(expected.sum()) < 1e-10
    for form in (
        lambda f: D @ gp.Weighting(kernel, conductance(f)) @ G,
        lambda f: (D @ gp.Weighting(kernel, conductance(f)) @ G).tosparse(),
        lambda f: D @ (conductance(f) * (G @ f)),
    ):
        np.testing.assert_allclose(rate(form, kernel), expected, atol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS[:2])
@pytest.mark.parametrize("share", [0, 1e-3, 1])
def test_a_flux_by_two_means_keeps_mass_or_is_refused(kernel, share):
    L = gp.Diffusion(kernel)
    matrix = L.tosparse()
    try:
        total = rate(lambda f: matrix @ f**2 + share * (L @ f), kernel).sum()
    except ValueError as error:
        total = 0 if "flux=" in str(error) else 1
    assert abs(total) < 1e-10


@pytest.mark.parametrize("method", ["adaptive", "implicit", "exponential", "euler"])
def test_a_pin_holds_only_the_components_of_its_model(method):
    L, start = gp.Diffusion(PATH), np.arange(8.0).reshape(4, 2)
    pinned, options = (
        gp.Model(L, boundary=gp.Dirichlet(9.0, where=["d"])),
        {"method": method, "step": 0.01},
    )
    found = gp.evolve(gp.Model(L) * [1, 0] + pinned * [0, 1], start, 1, **options)[0]
    for column, model in enumerate([L, pinned]):
        np.testing.assert_allclose(
            found[:, column], gp.evolve(model, start[:, column], 1, **options)[0], atol=1e-6
        )


def test_pandas_objects_are_matched_by_their_index():
    L, values = gp.Diffusion(PATH), np.array([1.0, 2, 4, 8])
    series = pd.Series(values, list("abcd")).iloc[[2, 0, 3, 1]]

    def run(v):
        return (gp.Model(L, source=v, capacity=v) * v).rate(v).sel(vertex=list("abcd"))

    np.testing.assert_allclose(run(series), run(values))
    table = pd.DataFrame({"u": series, "v": 2 * series})
    found = gp.evolve(L, table, 1)[0].sel(vertex=list("abcd"))
    np.testing.assert_allclose(
        found[:, 1], scipy.linalg.expm(L.todense()) @ (2 * values), atol=1e-6
    )
    with pytest.warns(UserWarning, match="does not name"):
        gp.evolve(L, series.rename({"a": "z"}), 1)


def test_factors_of_any_kind_from_either_side():
    kernel = KERNELS[0]
    model, c = gp.Model(gp.Diffusion(kernel)), xr.DataArray(np.arange(9.0), dims="x")
    expected = model.rate(field(kernel))
    np.testing.assert_allclose((c * model).rate(field(kernel)), c * expected)
    np.testing.assert_allclose(
        gp.Model(np.array(3.0) * model.operator).rate(field(kernel)), 3 * expected
    )


def test_a_second_condition_for_the_whole_boundary_warns():
    with pytest.warns(UserWarning, match="no effect"):
        gp.Model(gp.Diffusion(KERNELS[0]), boundary=[gp.Dirichlet(1.0), gp.Neumann()]).rate(
            np.ones((9, 2))
        )


def test_the_catalogue_pickles():
    kernel = KERNELS[1]
    for model in (
        models.fractional_laplacian(kernel.grid, 0.3, boundary=gp.Dirichlet(2.0)),
        models.p_laplacian(kernel, 2.5, boundary=gp.Neumann()),
        models.gilboa_osher(kernel, models.total_variation()),
        models.linear_diffusion(kernel),
    ):
        copy = pickle.loads(pickle.dumps(model))
        np.testing.assert_array_equal(copy.rate(field(kernel)), model.rate(field(kernel)))


def test_peridynamics_adds_its_source_and_refuses_a_strip_thinner_than_its_bonds():
    def solid(rows, **options):
        grid = gp.Grid({"y": rows, "x": 9}, periodic=True)
        return models.peridynamics(gp.integral_kernel(grid, lambda r: 1 / r, 2.0), **options)

    np.testing.assert_allclose(
        solid(8, source=[1.0, -2.0]).rate(np.zeros((8, 9, 2)))[3, 3], [1, -2]
    )
    with pytest.raises(ValueError, match="periodic"):
        solid(3)


def test_operators_take_complex_vectors_and_weights_work_in_xarray():
    kernel = KERNELS[1]
    z = np.exp(1j * np.arange(kernel.n_interior + kernel.n_interaction))
    for operator in gp.Gradient(kernel), gp.Diffusion(kernel) ** 2:
        np.testing.assert_allclose(operator @ z, operator.tosparse() @ z, atol=1e-12)
    assert (
        xr.zeros_like(xr.DataArray(kernel.theta, dims=("source", "target"))).shape
        == kernel.theta.shape
    )


@pytest.mark.parametrize("width", [0.3, 0.02])
def test_the_quadrature_sees_a_narrow_ring(width):
    kernel = gp.integral_kernel(
        gp.Grid({"x": 11}), lambda r: np.exp(-(((r - 1.7) / width) ** 2)), 4
    )
    found = (0.5 * gp.Diffusion(kernel) @ kernel.positions[:, 0] ** 2)[5]
    assert found == pytest.approx(2 * width * np.pi**0.5 * (1.7**2 + width**2 / 2), rel=0.01)


def test_each_diffusion_is_insulated_by_its_own_weights():
    grid = KERNELS[1].grid
    A, B = (gp.Diffusion(k) for k in (KERNELS[1], gp.models.laplacian_kernel(grid) + KERNELS[1]))
    first, second = (gp.Model(L, boundary=gp.Neumann()).rate for L in (A, B))
    f = field(A.kernel)
    np.testing.assert_allclose(rate(A @ B, A.kernel), first(second(f)), atol=1e-12)
    np.testing.assert_allclose(rate(lambda f: A @ f + B @ f, A.kernel), first(f) + second(f))
    np.testing.assert_allclose(rate(A + 3 * B, A.kernel), rate(3 * B + A, B.kernel))


def test_a_function_that_returns_a_series_in_another_order_is_refused():
    rates = pd.Series([1.0, 2, 3, 4], list("dcba"))
    with pytest.raises(ValueError, match="another order"):
        gp.Model(lambda f: -rates * f, kernel=PATH).rate(np.ones(4))


def test_vertices_may_be_named_by_tuples():
    L = gp.Diffusion(gp.graph_kernel(nx.grid_2d_graph(2, 2)))
    pins = gp.Dirichlet(pd.Series([5.0, 1.0], [(0, 1), (1, 0)]), where=[(1, 0), (0, 1)])
    np.testing.assert_allclose(
        gp.steady_state(gp.Model(L, boundary=pins), np.zeros(4)), [3, 5, 1, 3]
    )
