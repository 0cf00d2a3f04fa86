import numpy as np
import pylops
import pytest
import scipy.sparse.linalg as spla
import xarray as xr
from scipy import ndimage, special

import gpde_ops as gp

SCENE = gp.datasets.voronoi_scene((40, 48), 5, dtype=float)
KERNEL = gp.uniform_kernel(gp.Grid.like(SCENE.costs), 5)
PAPER = {"kernel": KERNEL, "rho": 1.0, "init": "likelihood"}


def average(field):
    return ndimage.uniform_filter(field, (5, 5, 1), mode="constant")


@pytest.mark.parametrize("init", ["likelihood", "averaged"])
def test_25_euler_steps_equal_plain_numpy(init):
    costs = SCENE.costs.values + 0.3 * np.random.default_rng(0).random(SCENE.costs.shape)
    point = special.softmax(-(costs if init == "likelihood" else average(costs)) / 0.7, axis=-1)
    for _ in range(25):
        point = point * np.exp(2 * average(point))
        point /= point.sum(axis=-1, keepdims=True)
    with pytest.warns(gp.ConvergenceWarning, match="raise MaxIterations"):
        result = gp.label(
            costs,
            kernel=KERNEL,
            rho=0.7,
            init=init,
            solver=gp.GeometricDC(2.0),
            stop=gp.MaxIterations(25),
        )
    assert (result.converged, result.iterations) == (False, 25)
    np.testing.assert_allclose(result.assignment, point, rtol=0, atol=1e-9)
    drive, last = average(point), result.history.isel(iteration=-1)
    velocity = point * (drive - (point * drive).sum(axis=-1, keepdims=True))
    assert float(last.potential) == pytest.approx(-np.sum(point * drive) / 2)
    assert float(last.gradient_norm) == pytest.approx(np.linalg.norm(velocity, axis=-1).mean())
    assert float(last.entropy) == pytest.approx(special.entr(point).sum(axis=-1).mean())
    assert float(last.step) == 2


def test_ways_in_agree():
    costs, points = SCENE.costs, np.eye(5)[SCENE.noisy]
    expected = gp.label(costs, **PAPER).labels
    assert (expected != SCENE.truth).mean() < 0.1
    for way in (
        {"probabilities": np.exp(-costs) / np.exp(-costs).sum("label")},
        {"data": points, "prototypes": np.eye(5), "metric": "chebyshev"},
        {"data": points, "prototypes": np.eye(5), "metric": lambda u, v: 1 - u @ v},
    ):
        assert (gp.label(**way, **PAPER).labels != expected).mean() < 0.002


def test_any_symmetric_operator_serves_as_omega():
    omega = gp.Averaging(KERNEL)
    costs = SCENE.costs + 0.1 * np.random.default_rng(0).random(SCENE.costs.shape)
    expected = gp.label(costs, **PAPER).labels
    composed = 0.5 * omega + 0.5 * omega @ pylops.Identity(omega.dims)
    for kernel in omega, 1.0 * omega, composed, omega.tosparse(), spla.aslinearoperator(omega):
        xr.testing.assert_equal(gp.label(costs, **PAPER | {"kernel": kernel}).labels, expected)
    with pytest.raises(ValueError, match="kernel must be symmetric"):
        gp.label(costs, kernel=pylops.FirstDerivative(omega.dims) + omega)


def test_a_noisy_one_hot_start_is_not_converged():
    result = gp.label(SCENE.costs, **PAPER | {"rho": 0.02}, stop=gp.GradientNorm(1e-7))
    assert result.history.gradient_norm[0] < 1e-7
    assert result.iterations > 10
    assert (result.labels != SCENE.truth).mean() < 0.2


def test_rules_combine():
    entropy = gp.label(SCENE.costs, **PAPER, stop=gp.MeanEntropy(0.02) | gp.MaxIterations(500))
    assert entropy.history.entropy[-1] <= 0.02 < entropy.history.entropy[-2]
    both = gp.label(SCENE.costs, **PAPER, stop=gp.MeanEntropy(0.1) & gp.MaxIterations(50))
    assert (both.converged, both.iterations) == (True, 50)
    with pytest.raises(TypeError, match=r"with \| and &"):
        gp.MeanEntropy() or gp.MaxIterations(3)


def test_a_callback_sees_each_iterate_and_can_stop():
    seen = []

    def callback(progress):
        seen.append(progress.potential)
        if progress.iteration == 3:
            raise StopIteration

    with pytest.warns(gp.ConvergenceWarning, match="stopped"):
        result = gp.label(SCENE.costs, callback=callback)
    np.testing.assert_array_equal(seen, result.history.potential)
    assert result.iterations == 3


def test_creeping_boundaries_keep_some_vertices_unsettled():
    """To wait until no vertex at all prefers another label would be to wait for ever."""
    with pytest.warns(gp.ConvergenceWarning):
        history = gp.label(
            SCENE.costs, **PAPER, solver=gp.GeometricDC(4.0), stop=gp.MaxIterations(3000)
        ).history
    small = history.where(history.gradient_norm < 1e-7, drop=True)
    assert small.sizes["iteration"] > 2000
    assert 0 < small.unsettled.min() <= small.unsettled.max() < 0.01


def test_one_wrong_vertex_in_a_one_hot_start_is_mended():
    noisy = np.zeros((30, 30), int)
    noisy[9, 9] = 1
    result = gp.label(1 - np.eye(2)[noisy], rho=0.01, init="likelihood", stop=gp.GradientNorm(1e-7))
    assert result.converged
    assert not result.labels.any()


@pytest.mark.parametrize("shape", [(40, 50), (14, 15, 16)])
def test_the_defaults_mend_rare_specks_and_keep_a_thin_line(shape):
    specked, lined = np.zeros((2, *shape), int)
    specked[(5,) * len(shape)] = specked[(9,) * len(shape)] = lined[7] = 1
    assert not gp.label(labels=specked).labels.any()
    np.testing.assert_array_equal(gp.label(labels=lined).labels, lined)


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 0.37, 123, 1e6])
def test_the_scale_of_a_kernel_changes_no_label(scale):
    scene = gp.datasets.voronoi_scene((40, 40), labels=4, noise=0.5)
    window = gp.stencil_kernel(gp.Grid.like(scene.truth), np.outer([1, 2, 1], [1, 2, 1]))
    matrix, rows = gp.Averaging(window).tosparse(), scene.costs.values.reshape(-1, 4)
    for costs, kernel in [
        (scene.costs, window),
        (scene.costs.chunk(y=20), window),
        (rows, gp.graph_kernel(matrix, normalize=False)),
        (rows, matrix),
    ]:
        plain, scaled = (gp.label(costs, kernel=k) for k in (kernel, scale * kernel))
        np.testing.assert_array_equal(scaled.labels, plain.labels)
        assert np.mean(scaled.labels.values.ravel() == scene.truth.values.ravel()) > 0.85


@pytest.mark.parametrize("chunked", [False, True])
def test_a_thin_insulated_volume_does_not_overflow_the_drive(chunked):
    scene = gp.datasets.voronoi_scene((30, 30), labels=4, noise=0.5)
    costs = scene.costs.astype("float32").expand_dims(z=1)
    options = {"kernel": gp.uniform_kernel(gp.Grid.like(costs), 7), "boundary": gp.Neumann()}
    fast = gp.label(costs.chunk(y=15) if chunked else costs, **options)
    np.testing.assert_array_equal(fast.labels, gp.label(costs, engine="numpy", **options).labels)


def test_a_mask_names_a_part_of_the_halo_and_pins_no_label():
    left = np.indices(SCENE.truth.shape)[1] < 9
    masked, named = (
        gp.label(SCENE.costs, boundary=gp.Dirichlet(np.eye(5)[:1], where), **PAPER)
        for where in (left, lambda index: index[:, 1] < 9)
    )
    xr.testing.assert_equal(masked.assignment, named.assignment)
