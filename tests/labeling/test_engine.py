import os
import shutil
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import gpde_ops as gp
from gpde_ops._compiled import local, products
from gpde_ops.cli import main
from gpde_ops.models.assignment._agreement import Agreement

COSTS = gp.datasets.voronoi_scene((48, 48), 9, dtype=float).costs
COSTS = COSTS + 0.01 * np.random.default_rng(0).random(COSTS.shape)
PAPER = {"kernel": gp.uniform_kernel(gp.Grid.like(COSTS), 5), "rho": 1, "init": "likelihood"}


@pytest.mark.parametrize("solver", [gp.GeometricDC(4.0), gp.AcceleratedDC()])
def test_a_whole_solve_has_the_plain_labels(solver):
    fast, plain = (
        gp.label(COSTS, **PAPER, solver=solver, stop=gp.GradientNorm(), engine=e)
        for e in ("numba", "numpy")
    )
    np.testing.assert_array_equal(fast.labels, plain.labels)
    assert fast.iterations == plain.iterations
    np.testing.assert_allclose(fast.history.potential, plain.history.potential, rtol=1e-7)


def test_a_sleeper_wakes_with_its_tangent_caught_up():
    """A front crosses one-hot vertices, each of which has slept for longer than the last."""
    costs = np.tile([40.0, 0], (400, 1))
    costs[0] = 0, np.inf
    weights = np.diag(3.0 ** -np.minimum(np.arange(399), 5), 1)
    options = {
        "kernel": gp.graph_kernel(weights + weights.T, normalize=False),
        "rho": 1,
        "init": "likelihood",
    }
    with pytest.warns(gp.ConvergenceWarning):
        fast, plain = (
            gp.label(
                costs, **options, solver=gp.GeometricDC(9), stop=gp.MaxIterations(300), engine=e
            )
            for e in ("numba", "numpy")
        )
    assert (fast.labels[:4] == 0).all()
    np.testing.assert_allclose(fast.history.entropy, plain.history.entropy, atol=1e-12)


@pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
@pytest.mark.parametrize(("shape", "size"), [((160, 160), 5), ((12, 48, 48), 3)])
def test_a_long_run_with_a_backlog_equals_sweeps_within_five_arrays(shape, size, monkeypatch):
    costs, deferred = gp.datasets.voronoi_scene(shape, 24).costs, []
    kernel = gp.uniform_kernel(gp.Grid.like(costs), size)
    options = PAPER | {"kernel": kernel, "solver": gp.GeometricDC(4), "stop": gp.MaxIterations(150)}
    result = gp.label(
        costs, **options, callback=lambda now: deferred.append(bool(now.state.backlog))
    )
    assert sum(deferred) > 50
    tracemalloc.start()
    gp.label(costs, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / costs.nbytes <= 4
    monkeypatch.setattr("gpde_ops.labeling.fast._cost_model._SHORT_RUN", 10**12)
    swept = gp.label(costs, **options)
    np.testing.assert_array_equal(result.assignment, swept.assignment)
    np.testing.assert_array_equal(result.confidence, swept.confidence)


def test_peak_memory_is_at_most_five_arrays_with_the_costs():
    costs = gp.datasets.voronoi_scene((128, 128), 11).costs
    kernel = gp.uniform_kernel(gp.Grid.like(costs), 7)
    gp.label(costs, kernel=kernel)
    tracemalloc.start()
    gp.label(costs, kernel=kernel)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 3 < peak / costs.nbytes <= 4


def test_the_fast_engine_says_what_it_cannot_do():
    with pytest.raises(ValueError, match="engine='auto'"):
        gp.label(COSTS, floor=1e-10, engine="numba")


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_run():
    code = (
        "import signal, gpde_ops as gp; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "gp.label(gp.datasets.voronoi_scene().costs, stop=gp.MaxIterations(10**9),"
        "callback=lambda now: now.iteration == 1 and print(flush=True))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]


def test_an_install_with_nowhere_to_cache_works(tmp_path):
    shutil.copytree(
        Path(gp.__file__).parent,
        tmp_path / "gpde_ops",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    blocked = tmp_path / "gpde_ops" / "_compiled" / "__pycache__"
    blocked.touch()  # A file in a folder's place stops root too.
    environment = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked)
    )
    code = "import gpde_ops as gp; print(gp.__file__, gp.Averaging(gp.graph_kernel([[0]])) @ [7])"
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    )
    assert str(tmp_path) in output
    assert "[7.]" in output


@pytest.mark.parametrize("shape", [(2000,), (9, 600), (7, 9, 40)])
@pytest.mark.parametrize("labels", [1, 3, 11])
@pytest.mark.parametrize("masked", [False, True])
def test_products_skip_only_what_is_zero(shape, labels, masked, monkeypatch):
    monkeypatch.setattr("gpde_ops._compiled.stencils._SLAB", 1)
    rng = np.random.default_rng(0)
    grid = gp.Grid(shape, mask=rng.random(shape) > 0.02 if masked else None)
    omega = gp.Averaging(gp.multiscale_kernel(grid, [1, 3], guide=rng.random(shape)))
    field = rng.random((grid.size, labels)) * (rng.random((grid.size, labels)) < 0.004)
    np.testing.assert_allclose(omega.matmat(field), omega.tosparse() @ field, atol=1e-15)


@pytest.mark.parametrize("labels", [1, 2, 3, 4, 7, 11])
@pytest.mark.parametrize("way", ["plain", "accelerated", "chunked"])
def test_the_loops_for_few_labels_change_no_bit(labels, way, monkeypatch):
    scene = gp.datasets.layered_scene((70, 131), max(labels, 2), thickness=20, noise=0.3)
    costs = scene.costs[..., :labels] * (labels > 1)
    costs = costs.chunk(y=35) if way == "chunked" else costs
    solver = gp.AcceleratedDC() if way == "accelerated" else None
    monkeypatch.setattr("gpde_ops.labeling.fast._cost_model._SHORT_RUN", 0)
    general = gp.label(costs, guide=scene.image, solver=solver)
    monkeypatch.setattr("gpde_ops.labeling.fast._state.LARGE", 0)
    narrow = gp.label(costs, guide=scene.image, solver=solver)
    np.testing.assert_array_equal(narrow.assignment, general.assignment)
    np.testing.assert_allclose(narrow.history.to_array(), general.history.to_array(), rtol=1e-10)


@pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
def test_a_short_command_takes_no_local_step_but_a_call_does(monkeypatch, tmp_path):
    costs = gp.datasets.voronoi_scene((270, 270), 3, noise=0.1).costs.values
    np.save(tmp_path / "costs.npy", costs)
    monkeypatch.setattr(local, "step", step := mock.Mock(wraps=local.step))
    assert main(["label", "--costs", f"{tmp_path}/costs.npy", "-o", f"{tmp_path}/out.npy"]) == 0
    assert not step.called
    np.testing.assert_array_equal(gp.label(costs).labels, np.load(tmp_path / "out.npy"))
    assert step.called


@pytest.mark.parametrize("size", [1, 1000, 1e5])
def test_a_bound_on_the_entries_keeps_the_exact_average_right(size):
    rng = np.random.default_rng(0)
    kernel = gp.multiscale_kernel(gp.Grid((30, 40)), guide=rng.random((30, 40)))
    rows = -size * rng.random((1200, 3), np.float32)
    result = Agreement(kernel, rows.dtype).average_exactly(rows, size)
    expected = gp.Averaging(kernel).tosparse() @ rows.astype(float)
    np.testing.assert_allclose(result, expected, rtol=1e-6, atol=5e-5)


@pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
def test_a_search_sees_one_hot_vertices_that_begin_to_move():
    """Half of the vertices start one-hot, with a label that their neighbours soon overturn."""
    rng = np.random.default_rng(0)
    costs = COSTS * rng.choice([1, 38], (48, 48, 1))
    options = PAPER | {"solver": gp.AcceleratedDC(), "stop": gp.MaxIterations(14)}
    fast, plain = (gp.label(costs, **options, engine=e) for e in ("numba", "numpy"))
    np.testing.assert_array_equal(fast.history.step, plain.history.step)
    np.testing.assert_allclose(fast.assignment, plain.assignment, atol=1e-6)
    falls = []

    def try_a_long_step(now):
        here = now.state.moving_part()
        falls.append(here.along(here.dc_direction(1), 200, 0).potential - here.potential)
        raise StopIteration

    for engine in "numba", "numpy":
        gp.label(costs, **options, engine=engine, callback=try_a_long_step)
    assert falls[0] == pytest.approx(falls[1], rel=1e-9)


def test_pair_products_in_many_slabs_equal_their_formula(monkeypatch):
    monkeypatch.setattr("gpde_ops._compiled.stencils._SLAB", 1)
    links = gp.uniform_kernel(gp.Grid((40, 37)), 3).links("weight", closure=False, dtype=float)
    left, right = np.random.default_rng(0).random((2, 40 * 37, 3))
    out = np.zeros((len(links.shifts), len(links.targets)))
    products.add_pair_products(links, left, right, out)
    for k, shift in enumerate(links.shifts):
        y = links.targets[links.cells + shift]
        expected = (y >= 0) * np.sum(left * right[y] + left[y] * right, axis=1)
        np.testing.assert_allclose(out[k, links.cells], expected)
