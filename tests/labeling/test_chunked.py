"""Runs on Dask: clusters, checkpoints, what is skipped and what is refused."""

import gc
import json
import os
from dataclasses import replace

import dask
import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster

import gpde_ops as gp
from gpde_ops.cli import main
from gpde_ops.labeling.chunked._store import Store
from gpde_ops.labeling.chunked._work import Work
from gpde_ops.labeling.settings import _defaults

SCENE = gp.datasets.layered_scene((120, 100), 4, thickness=9, noise=0.6)
CHUNKED = SCENE.chunk(y=40, x=50)
LONG = {"reach": 1.0, "solver": gp.GeometricDC(0.5)}
EXPECTED = gp.label(SCENE.costs, guide=SCENE.image, **LONG)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def rounds(monkeypatch):
    """Record the chunks that are stepped, by the step at which their round starts."""
    seen, advance = {}, Work.advance

    def spy(self, ages, steps, window, block_id):
        seen.setdefault(int(ages.max()), []).append(block_id[:-1])
        return advance(self, ages, steps, window, block_id)

    monkeypatch.setattr(Work, "advance", spy)
    return seen


def test_a_cluster_gives_the_same_labels_even_if_a_worker_is_killed(tmp_path):
    marker, advance = str(tmp_path / "killed"), Work.advance

    def plant():
        def die_once(self, ages, steps, window, block_id):
            if ages.max() and block_id == (1, 1, 0) and not os.path.exists(marker):
                open(marker, "w").close()
                os._exit(1)
            return advance(self, ages, steps, window, block_id)

        die_once.__name__ = "advance"
        Work.advance = die_once

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        SCENE.to_zarr("in.zarr", consolidated=False)
        line = "label --costs in.zarr:costs -o out.zarr --chunks 40 --scheduler"
        assert main([*line.split(), cluster.scheduler_address]) == 0
        xr.testing.assert_equal(gp.io.load("out.zarr").labels, gp.label(SCENE.costs).labels)
        client.run(plant)
        result = gp.label(CHUNKED.costs, guide=CHUNKED.image, **LONG)
        xr.testing.assert_identical(result.assignment.compute(), EXPECTED.assignment)
    assert os.path.exists(marker)


@pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
def test_finished_chunks_are_skipped_and_wake_when_a_front_arrives(rounds):
    finger = np.zeros((9, 48), int)
    finger[3:6, 8:] = 1  # It draws back from its tip.
    costs = xr.DataArray(1 - np.eye(2)[finger], dims=("y", "x", "label"))
    options = {
        "kernel": gp.uniform_kernel(gp.Grid.like(costs), 5),
        "rho": 0.005,
        "init": "likelihood",
        "solver": gp.GeometricDC(50.0),
        "stop": gp.MaxIterations(300),
    }
    tangents = []
    whole = gp.label(
        costs, callback=lambda now: tangents.append(now.state.tangent().copy()), **options
    )
    parts = gp.label(costs.chunk(x=12), checkpoint="run", **options)
    xr.testing.assert_identical(parts.assignment.compute(), whole.assignment)
    xr.testing.assert_allclose(parts.history, whole.history, rtol=1e-9, atol=1e-12)
    stepped = np.array([[(0, j) in chunks for j in range(4)] for chunks in rounds.values()])
    assert not stepped[1, 2:].any()
    assert stepped[-1, 2]
    # The chunk that woke has caught up, to the bit.
    step = max(rounds)
    woken = Store("run").get(f"tangent-{step}", (0, 2))
    np.testing.assert_array_equal(woken, tangents[step].reshape(9, 48, 2)[:, 24:36])


def test_no_task_holds_the_whole_array_and_graphs_do_not_grow():
    costs = gp.datasets.voronoi_scene((640, 640), 3).costs
    graphs, largest = [], []

    def after(key, result, *_):
        largest.append(getattr(result, "nbytes", 0))

    with Callback(start=lambda graph: graphs.append(len(graph)), posttask=after):
        result = gp.label(costs.chunk(y=160, x=160), solver=gp.GeometricDC(0.5))
    assert result.iterations > 40
    assert max(largest) < costs.nbytes / 4
    assert max(graphs[-3:]) <= 1.1 * max(graphs[:-3])
    assert len(result.labels.data.dask) == 16


def interrupt(progress):
    if progress.iteration == 30:
        raise KeyboardInterrupt


def test_a_checkpoint_resumes_to_the_same_result(rounds, tmp_path, monkeypatch):
    monkeypatch.setattr("gpde_ops.labeling.chunked._store._PIECE", 500)  # As for large chunks.
    options = LONG | {"guide": CHUNKED.image, "checkpoint": "run"}
    with pytest.raises(KeyboardInterrupt):
        gp.label(CHUNKED.costs, callback=interrupt, **options)
    reached = max(rounds)
    rounds.clear()
    result = gp.label(CHUNKED.costs, **options)
    assert min(rounds) == reached > 0
    xr.testing.assert_identical(result.assignment.compute(), EXPECTED.assignment)
    xr.testing.assert_allclose(result.history, EXPECTED.history)
    changed = CHUNKED.costs.where((CHUNKED.y != 7) | (CHUNKED.x != 7), CHUNKED.costs + 1)
    for costs, more in (changed, {}), (CHUNKED.costs, {"rho": 0.5}):
        with pytest.raises(ValueError, match="other input, chunks or settings"):
            gp.label(costs, **options, **more)
    manifest = tmp_path / "run" / "checkpoint.json"
    manifest.write_text(json.dumps({"format": 99}))
    with pytest.raises(ValueError, match="newer format"):
        gp.label(CHUNKED.costs, **options)
    with pytest.raises(ValueError, match="holds other files"):
        gp.label(CHUNKED.costs, checkpoint=tmp_path)


def test_temporary_files_last_as_long_as_the_arrays(tmp_path):
    with dask.config.set(temporary_directory=str(tmp_path)):
        labels = gp.label(CHUNKED.costs).labels
    gc.collect()
    xr.testing.assert_equal(labels, gp.label(SCENE.costs).labels)
    del labels
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_masked_box_rounds_as_in_memory():
    costs = gp.datasets.layered_scene((1500,), dtype=float).costs
    kernel = gp.uniform_kernel(gp.Grid.like(costs, mask=costs.x != 7), 5)
    parts, whole = (
        gp.label(field, kernel=kernel, rho=3.0) for field in (costs.chunk(x=500), costs)
    )
    xr.testing.assert_identical(parts.assignment.compute(), whole.assignment)


def test_the_other_ways_in():
    seeds = SCENE.truth.where(SCENE.x % 20 == 0, -1)
    for way in [
        {"data": SCENE.image, "prototypes": 4, "metric": "seuclidean"},
        {"labels": 5 * SCENE.costs.argmin("label")},
        {"costs": xr.concat([SCENE.costs, -SCENE.costs], "batch"), "seeds": seeds},
    ]:
        lazy = {k: v.chunk(y=50) if hasattr(v, "chunk") else v for k, v in way.items()}
        xr.testing.assert_identical(gp.label(**lazy).labels.compute(), gp.label(**way).labels)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": gp.AcceleratedDC()},
        {"stop": gp.MaxIterations(9) | gp.Certified()},
        {"kernel": 1.0 * gp.Averaging(gp.uniform_kernel(gp.Grid.like(SCENE.costs)))},
    ],
)
def test_what_cannot_run_chunked_says_so(options):
    with pytest.raises(ValueError, match="cannot run chunked"):
        gp.label(CHUNKED.costs, **options)


def test_operators_compute_nothing_until_asked():
    field, kernel = SCENE.costs[:9, :8], gp.uniform_kernel(gp.Grid({"y": 9, "x": 8}))
    G, D = gp.Gradient(kernel), gp.Divergence(kernel)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = field.chunk(y=4)
        results = (
            gp.Averaging(kernel).apply(lazy),
            D.apply(G.apply(lazy)),
            gp.TangentProjection(field).apply(lazy),
        )
    expected = (
        gp.Averaging(kernel).apply(field),
        D.apply(G.apply(field)),
        field - field.mean("label"),
    )
    for result, wanted in zip(results, expected, strict=True):
        xr.testing.assert_allclose(result.compute(), wanted, atol=1e-5)


@pytest.mark.parametrize(
    ("source", "output"),
    [("in.zarr", "out.zarr"), ("in.nc", "out.nc"), ("in.tif", "out.tif"), ("in.npy", "out.npy")],
)
def test_the_command_leaves_no_output_until_it_has_resumed_and_finished(
    source, output, tmp_path, monkeypatch, rounds
):
    costs = SCENE.costs.assign_coords(y=-np.arange(120.0), x=np.arange(100.0)).rio.write_crs(32618)
    gp.io.write(costs, source)
    line = f"label --costs {source} -o {output} --chunks 45".split()

    def interrupted(*args, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Work, "finish", interrupted)
        assert main(line) == 130
    assert {path.name for path in tmp_path.iterdir()} == {source, f"{output}.checkpoint"}
    rounds.clear()
    assert main(line) == 0
    assert min(rounds) > 0
    assert {path.name for path in tmp_path.iterdir()} == {source, output}
    labels = gp.io.read(output, "labels")
    np.testing.assert_array_equal(labels, gp.label(SCENE.costs).labels)
    assert output == "out.npy" or labels.rio.crs.to_epsg() == 32618


def test_a_checkpoint_keeps_its_settings_when_the_defaults_change(monkeypatch):
    options = {"guide": CHUNKED.image, "solver": gp.GeometricDC(0.5)}
    expected = gp.label(SCENE.costs, **options | {"guide": SCENE.image})
    with pytest.raises(KeyboardInterrupt):
        gp.label(CHUNKED.costs, callback=interrupt, checkpoint="run", **options)
    rule = _defaults.default_network()
    monkeypatch.setattr(
        _defaults, "default_network", lambda: replace(rule, candidates=rule.candidates + 1)
    )
    assert gp.label(SCENE.costs, guide=SCENE.image).settings["rho"] != expected.settings["rho"]
    result = gp.label(CHUNKED.costs, checkpoint="run", **options)
    assert result.settings == expected.settings
    xr.testing.assert_identical(result.assignment.compute(), expected.assignment)
