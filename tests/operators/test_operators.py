import numpy as np
import pylops
import pytest
import scipy.sparse.linalg as spla
import sparse
import xarray as xr
from scipy import ndimage

import gpde_ops as gp

RNG = np.random.default_rng(0)
FIELD = xr.DataArray(
    RNG.random((2, 5, 4)),
    {"label": ["a", "b"], "x": ("x", np.arange(5.0), {"units": "m"}), "y": np.arange(4)},
    ("label", "x", "y"),
)
KERNEL = gp.uniform_kernel(gp.Grid({"y": 4, "x": 5}), 3)
PAPER = {3: -0.3331411, 5: -0.24957526, 7: -0.23223186, 9: -0.2253046}
PAPER |= {11: -0.22157785, 13: -0.21910794, 15: -0.21720773, 17: -0.2156241}


@pytest.mark.parametrize(("size", "value"), PAPER.items())
def test_the_papers_smallest_eigenvalues(size, value):
    omega = gp.Averaging(gp.uniform_kernel(gp.Grid({"y": 150, "x": 150}), size))
    assert omega.smallest_eigenvalue() == pytest.approx(value, abs=1e-6)


def test_lanczos_and_its_fallback(monkeypatch):
    omega = gp.Averaging(gp.patch_kernel(RNG.random((25, 25)), 5))
    exact = np.linalg.eigvalsh(omega.todense())[0]
    assert omega.smallest_eigenvalue() == pytest.approx(exact, abs=1e-8)

    def fail(*args, **options):
        raise spla.ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr(spla, "eigsh", fail)
    with pytest.warns(RuntimeWarning, match="lower bound"):
        assert -1 - 1e-12 <= omega.smallest_eigenvalue() <= exact


@pytest.mark.parametrize("shape", [(300,), (200, 90), (40, 9, 11), (5, 4, 6, 3)])
def test_box_equals_scipy(shape):
    field = RNG.random((*shape, 11))
    expected = ndimage.uniform_filter(field, (7,) * len(shape) + (1,), mode="constant")
    np.testing.assert_allclose(
        gp.Averaging(gp.uniform_kernel(gp.Grid(shape), 7)) @ field, expected, atol=1e-14
    )


def test_a_nan_spreads_no_further_than_the_window():
    field = np.ones((40, 40))
    field[5, 5] = np.nan
    assert np.isnan(gp.Averaging(gp.uniform_kernel(gp.Grid((40, 40)), 3)) @ field).sum() == 9


def test_a_grid_kernel_builds_no_edge_list(monkeypatch):
    kernel = gp.patch_kernel(RNG.random((4, 5)), 3)
    monkeypatch.setattr(gp.Kernel, "matrix", None)
    field = gp.Divergence(kernel) @ (gp.Gradient(kernel) @ (gp.Averaging(kernel) @ np.ones((4, 5))))
    assert field.sum() == pytest.approx(0, abs=1e-12)


def test_labelled_fields_keep_coordinates_and_order():
    result = gp.Averaging(KERNEL).apply(FIELD)
    xr.testing.assert_identical(result * 0, FIELD * 0)
    np.testing.assert_allclose(
        result, ndimage.uniform_filter(FIELD.values, (1, 3, 3), mode="constant")
    )
    xr.testing.assert_allclose(gp.Diffusion(KERNEL).apply(FIELD) / 2 + FIELD, result)


def test_two_point_fields_are_sparse():
    flux = gp.Gradient(KERNEL).apply(FIELD)
    assert flux.dims == ("source", "target", "label")
    assert isinstance(flux.data, sparse.COO)
    assert list(flux.label) == ["a", "b"]
    divergence = gp.Divergence(KERNEL).apply(flux)
    np.testing.assert_allclose(divergence.transpose(*FIELD.dims), gp.Diffusion(KERNEL).apply(FIELD))
    np.testing.assert_allclose(
        gp.Interaction(KERNEL).apply(flux).sum("vertex"), divergence.sum(["y", "x"])
    )
    np.testing.assert_allclose(
        (gp.Divergence(KERNEL) @ flux.data)[:20], divergence.values.reshape(20, 2)
    )


def test_a_graph_field_on_the_closure_stays_on_it():
    kernel = gp.Kernel.from_matrices([[0, 2], [-2, 0]], np.ones((2, 2)), n_interior=1)
    field = xr.DataArray([1, 4], {"vertex": ["in", "out"]})
    xr.testing.assert_identical(gp.Diffusion(kernel).apply(field), field.copy(data=[24.0, -24.0]))
    np.testing.assert_array_equal(
        gp.Divergence(kernel).apply(gp.Gradient(kernel).apply(field)), [24, -24]
    )


def test_label_operators_match_dimensions_by_name():
    point = FIELD / FIELD.sum("label")
    expected = point * (FIELD - (point * FIELD).sum("label"))
    xr.testing.assert_allclose(gp.Replicator(point).apply(FIELD.T), expected.T)
    for shape in FIELD, (5, 4, 2):
        xr.testing.assert_allclose(
            gp.TangentProjection(shape).apply(FIELD), FIELD - FIELD.mean("label")
        )


def test_works_with_pylops_and_scipy():
    omega, b = gp.Averaging(KERNEL), RNG.random(20)
    assert pylops.utils.dottest(pylops.FirstDerivative((4, 5)) @ omega, rtol=1e-9)
    system = omega @ pylops.Diagonal(np.ones(20)) + np.float64(2) * pylops.Identity(20)
    np.testing.assert_allclose(
        spla.cg(system, b, rtol=1e-12)[0], np.linalg.solve(omega.todense() + 2 * np.eye(20), b)
    )
    assert spla.eigsh(omega, 1, which="SA", v0=b)[0][0] == pytest.approx(
        omega.smallest_eigenvalue()
    )
    np.testing.assert_allclose(
        (np.float64(2) * omega - omega.T / 2).todense(), 1.5 * omega.todense()
    )


def test_integers_do_not_wrap():
    G = gp.Gradient(gp.graph_kernel([[0, 1], [1, 0]]))
    np.testing.assert_array_equal(G @ np.array([200, 10], np.uint8), [-190, -190])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gp.Averaging(KERNEL) @ np.ones((5, 4)), r"shape \(4, 5\) or \(20,\)"),
        (lambda: gp.Averaging(KERNEL).apply(FIELD.rename(x="t")), "rename its dimensions"),
        (lambda: gp.Averaging(KERNEL) @ gp.Diffusion(KERNEL), "Extension"),
        (lambda: gp.Gradient(KERNEL) @ gp.Gradient(KERNEL), "cannot apply"),
        (lambda: gp.Gradient(np.eye(2)), "kernel must be a Kernel"),
        (lambda: gp.Replicator(np.ones((2, 2))), "sum to 1"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
