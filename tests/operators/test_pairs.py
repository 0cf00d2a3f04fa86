"""Two-point fields in xarray, and tensors on pairs."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import sparse
import xarray as xr

import gpde_ops as gp

RNG = np.random.default_rng(0)
GRID = gp.Grid({"y": 3, "x": 4}, coords={"y": [4.0, 2.0, 0.0], "x": np.arange(4.0)})
KERNEL = 3 * gp.uniform_kernel(GRID, size=(3, 3))
P, G, D = gp.PairFields(KERNEL), gp.Gradient(KERNEL), gp.Divergence(KERNEL)
EDGES = len(KERNEL.edges[0])
FIELD = xr.DataArray(
    RNG.random((3, 4, 2)), {**GRID.coords, "label": ["a", "b"]}, ("y", "x", "label")
)


def test_the_kernels_arrays_combine_with_labelled_fields_by_name():
    F, theta, alpha = (
        G.apply(FIELD).transpose("label", "target", "source"),
        KERNEL.theta,
        KERNEL.alpha,
    )
    assert isinstance(theta, sparse.COO)
    expected = gp.Diffusion(KERNEL).apply(FIELD)
    for flux in theta * F, F * theta, F * pickle.loads(pickle.dumps(theta)), (2 * theta.T) * F / 2:
        assert isinstance(flux.data, sparse.COO)
        xr.testing.assert_allclose(D.apply(flux), expected)
    xr.testing.assert_allclose(2 * P.row_sum(theta * alpha * F), expected)
    xr.testing.assert_allclose(-2 * P.row_sum(F * (alpha.T * theta)), expected)


def test_fill_values_do_not_reach_a_sum():
    lengths = np.array([1, 1, 2, 2, *[5**0.5] * 4])
    np.testing.assert_allclose(P.row_sum(1 / P.length), np.sum(1 / lengths))
    np.testing.assert_allclose(P.row_sum(np.exp(-P.length)), np.sum(np.exp(-lengths)))
    np.testing.assert_allclose(P.row_sum((P.bond / P.length) ** 2).sum("axis"), 8)
    np.testing.assert_allclose(P.row_sum(np.cos(P.x(np.zeros((3, 4))))), 8)


@pytest.mark.parametrize("mask", [None, np.arange(15).reshape(3, 5) != 5])
def test_bonds_cross_a_seam_the_short_way(mask):
    coords = {"y": [0.0, 2.0, 4.0], "x": 7 - 0.5 * np.arange(5)}
    grid = gp.Grid({"y": 3, "x": 5}, coords=coords, periodic="x", mask=mask)
    kernel = gp.uniform_kernel(grid, size=(3, 5))
    cells, (source, target) = np.vstack([grid.cells(), kernel.interaction_indices]), kernel.edges
    steps = (cells[target] - cells[source] + 2) % 5 - 2
    bond = gp.PairFields(kernel).bond.data.todense()
    np.testing.assert_allclose(bond[source, target], steps * [2, -0.5])


KERNELS = {
    "halo": KERNEL,
    "line": gp.uniform_kernel(gp.Grid({"x": 5}), size=3),
    "torus": gp.uniform_kernel(gp.Grid({"y": 3, "x": 4}, periodic=True), size=3),
    "mask": KERNEL.restrict(np.arange(12).reshape(3, 4) != 5),
    "cut mask": KERNEL.restrict(np.arange(12).reshape(3, 4) != 5).without_interaction(),
    "graph": gp.graph_kernel(1 - np.eye(4)).restrict([1, 1, 1, 0]),
}


@pytest.mark.parametrize("tail", [(), (2,)])
@pytest.mark.parametrize("name", KERNELS)
def test_labelled_formulas_serve_as_models(name, tail):
    kernel = KERNELS[name]
    p, G, D, L = (b(kernel) for b in (gp.PairFields, gp.Gradient, gp.Divergence, gp.Diffusion))
    start, weight = RNG.random(kernel.grid.shape + tail), p.theta * p.alpha**2
    boundary = gp.Dirichlet(0.7) if kernel.n_interaction else None
    expected = gp.Model(lambda f: (L @ f).reshape(f.shape) - f**3, kernel=kernel, boundary=boundary)
    for function in (
        lambda f: D.apply(kernel.theta * G.apply(f)) - f**3,
        lambda f: -(f**3) + L.apply(f),
        lambda f: D.apply(gp.Weighting(kernel) @ (G @ f)) - f**3,
        lambda f: 2 * p.row_sum(weight * (p.y(f) - p.x(f))) - f**3,
        lambda f: 2 * (weight * (p.y(f) - p.x(f))).sum("target") - f**3,
    ):
        model = gp.Model(function, kernel=kernel, boundary=boundary)
        xr.testing.assert_allclose(model.rate(start), expected.rate(start))
    flux = gp.Model(flux=lambda f: p.theta * G.apply(f), kernel=kernel, boundary=gp.Neumann())
    xr.testing.assert_allclose(flux.rate(start), gp.Model(L, boundary=gp.Neumann()).rate(start))


def test_labelled_formulas_honour_a_prescribed_flux():
    for function in (
        lambda f: D.apply(P.theta * G.apply(f) ** 3),
        lambda f: P.row_sum(P.alpha**2 * (P.y(f) - P.x(f)) ** 3 / P.length),
    ):
        rate = gp.Model(function, kernel=KERNEL, boundary=gp.Neumann(0.5)).rate(FIELD)
        np.testing.assert_allclose(rate.sum(["y", "x"]), 0.5 * KERNEL.n_interaction)


def test_plain_fields_on_the_domain_come_back_on_the_grid():
    L = gp.Diffusion(KERNEL)
    for plain in FIELD.values, FIELD.values.reshape(12, 2):
        xr.testing.assert_allclose(L.apply(plain), L.apply(FIELD).drop_vars("label"))
    np.testing.assert_allclose(D.apply(G @ FIELD.values), D @ (G @ FIELD.values))
    xr.testing.assert_allclose(
        P.row_sum(P.x(np.ones(30)), "V"), 8 * xr.ones_like(FIELD[..., 0].drop_vars("label"))
    )


def test_a_sum_that_is_no_flux_is_left_alone_by_a_neumann_condition():
    seen = []

    def function(f):
        seen.append(P.row_sum(P.x(np.ones_like(f)))[:12])
        return D.apply(P.theta * G.apply(f))

    gp.Model(function, kernel=KERNEL, boundary=gp.Neumann()).rate(FIELD)
    np.testing.assert_array_equal(seen[-1], 8)


def test_tensors_in_each_form():
    tensor, F = np.array([[1.0, 2.0], [0.0, 3.0]]), RNG.random((EDGES, 2))
    for values in tensor, tensor.tolist(), xr.DataArray(tensor), np.tile(tensor, (EDGES, 1, 1)):
        np.testing.assert_allclose(gp.Weighting(KERNEL, values) @ F, F @ tensor.T)
    assert (gp.Weighting(KERNEL, tensor) @ F.astype("f4")).dtype == "f4"
    e = P.bond / P.length
    labelled = gp.Weighting(KERNEL, P.theta * e * e.rename(axis="other"))
    np.testing.assert_allclose(
        gp.Model(0.5 * D @ labelled @ G).rate(FIELD), gp.models.peridynamics(KERNEL).rate(FIELD)
    )


def test_a_square_over_all_vertices_stays_a_matrix():
    kernel = gp.graph_kernel([[0, 1], [1, 0]])
    np.testing.assert_array_equal(gp.Weighting(kernel, [[0, 2], [3, 0]]) @ np.ones(2), [2, 3])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gp.Weighting(KERNEL, np.ones((EDGES, 2, 3))), "square tensor"),
        (lambda: gp.Weighting(KERNEL, np.ones((EDGES - 1, 2, 2))), "one for each pair"),
        (lambda: gp.Weighting(KERNEL, np.ones((12, 12))), r"leading shape \(30, 30\)"),
        (lambda: gp.Weighting(KERNEL, P.bond), "scalar field"),
        (lambda: gp.Weighting(KERNEL, np.full((2, 2), np.nan)), "values"),
        (lambda: gp.Weighting(KERNEL, np.eye(3)) @ (G @ FIELD.values), "3 components"),
        (lambda: gp.Weighting(KERNEL, np.eye(2)) @ np.ones(EDGES), "2 components"),
        (lambda: (D @ gp.Weighting(KERNEL, np.eye(2)) @ G).tosparse(), "couple"),
        (lambda: G.apply(np.ones(7)), "a row for each vertex"),
        (lambda: D.apply(P.alpha * FIELD), "lift that factor"),
        (lambda: P.swap(FIELD), "'source' and 'target'"),
        (lambda: P.row_sum(P.alpha, "W"), "on must be"),
        (lambda: gp.PairFields(KERNELS["graph"]).bond, "no positions"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_other_paths_leave_sparse_alone():
    code = """
import sys
sys.modules["sparse"] = None  # Importing it now fails. Dask tries to, and goes on without.
import numpy as np, gpde_ops as gp
kernel = gp.uniform_kernel(gp.Grid((3, 4)), size=3)
gp.Diffusion(kernel).apply(np.ones(30))
gp.models.peridynamics(kernel, boundary=gp.Neumann()).rate(np.ones((3, 4, 2)))
"""
    subprocess.run([sys.executable, "-c", code], check=True)
