"""Boundaries, a floor, unknown labels and the certificate: in chunks as in memory."""

import dask
import numpy as np
import pytest
import xarray as xr

import gpde_ops as gp

SCENE = gp.datasets.layered_scene((70, 64), labels=3, thickness=9).astype(float)
CHUNKED = SCENE.chunk(y=18, x=24)
GRID = gp.Grid.like(SCENE.costs)
KERNELS = {
    "box": {"kernel": gp.uniform_kernel(GRID, 3)},
    "patch": {"kernel": gp.patch_kernel(SCENE.image, 3)},
    "guide": {"guide": SCENE.image, "reach": 0.7},
}
STEPS = {"stop": gp.MaxIterations(14), "solver": gp.GeometricDC(2), "rho": 1}
TOP = gp.Dirichlet([0, 0, 1.0], where=lambda index: (index[:, 0] < 0) & (index[:, 1] > 30))
pytestmark = pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same_run(chunked, whole):
    assert chunked.labels.chunks
    np.testing.assert_allclose(chunked.assignment, whole.assignment, atol=1e-9)
    np.testing.assert_array_equal(chunked.labels, whole.labels)
    xr.testing.assert_allclose(chunked.history, whole.history)


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        ("box", {"boundary": gp.Dirichlet("nearest")}),
        ("guide", {"boundary": gp.Dirichlet(np.eye(3)[SCENE.truth.astype(int)])}),
        ("box", {"boundary": gp.Neumann()}),
        ("patch", {"boundary": [TOP, gp.Neumann()]}),
        ("box", {"floor": 1e-3}),
        ("guide", {"floor": 1e-10, "boundary": TOP}),
    ],
)
def test_boundary_and_floor(kernel, options):
    options = options | KERNELS[kernel] | STEPS
    chunked, whole = (gp.label(scene.costs, **options) for scene in (CHUNKED, SCENE))
    assert_same_run(chunked, whole)
    assert (
        abs(whole.assignment - gp.label(SCENE.costs, **KERNELS[kernel], **STEPS).assignment).max()
        > 1e-3
    )


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("steps", [5, 30])
def test_the_certificate(kernel, steps):
    costs = SCENE.costs.where((SCENE.x != 23) | (SCENE.y > 9))
    options = KERNELS[kernel] | STEPS | {"stop": gp.MaxIterations(steps), "boundary": TOP}
    chunked, whole = (gp.label(c, **options).certified for c in (costs.chunk(y=18, x=24), costs))
    assert steps < 30 or 0.5 < whole.mean() < 1
    xr.testing.assert_equal(chunked, whole)


@pytest.mark.parametrize("options", [*KERNELS.values(), {"guide": SCENE.image}, {}])
def test_scribbles_reach_far_chunks(options):
    seeds = SCENE.truth.where(SCENE.x == 2, -1)
    chunked, whole = (gp.label(seeds=s, **options) for s in (seeds.chunk(y=18, x=16), seeds))
    assert whole.labels.min() == 0
    np.testing.assert_allclose(chunked.assignment, whole.assignment, atol=1e-6)


def test_gaps_in_a_label_map_with_a_mask():
    labels = SCENE.truth.where((SCENE.x < 10) | (SCENE.x > 35), 9).where(SCENE.y != 20)
    chunked, whole = (
        gp.label(labels=m, unknown=9, guide=SCENE.image) for m in (labels.chunk(x=32), labels)
    )
    np.testing.assert_allclose(chunked.assignment, whole.assignment, atol=1e-6)


def test_a_checkpoint_knows_its_boundary(tmp_path):
    options = KERNELS["box"] | STEPS | {"checkpoint": tmp_path}
    first = gp.label(CHUNKED.costs, boundary=gp.Dirichlet("nearest"), **options).assignment.values
    again = gp.label(CHUNKED.costs, boundary=gp.Dirichlet("nearest"), **options).assignment
    np.testing.assert_array_equal(again, first)
    with pytest.raises(ValueError, match="other input, chunks or settings"):
        gp.label(CHUNKED.costs, boundary=gp.Neumann(), **options)


def test_neumann_with_too_many_weights_to_list(monkeypatch):
    options = KERNELS["patch"] | STEPS | {"boundary": gp.Neumann()}
    listed = gp.label(SCENE.costs, **options)
    monkeypatch.setattr("gpde_ops.models.assignment._agreement._LISTED_WEIGHTS", 0)
    np.testing.assert_allclose(
        gp.label(SCENE.costs, **options).assignment, listed.assignment, atol=1e-9
    )


def test_neumann_on_the_fast_engine():
    options = KERNELS["patch"] | STEPS | {"boundary": gp.Neumann()}
    fast, plain = (gp.label(SCENE.costs, engine=e, **options) for e in ("numba", "numpy"))
    np.testing.assert_allclose(fast.assignment, plain.assignment, atol=1e-9)
