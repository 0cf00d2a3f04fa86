"""The files of a chunked run: who owns them, and what they refuse to stand for."""

import gc
import inspect
import multiprocessing
import os
import pickle
import weakref
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import gpde_ops as gp
from gpde_ops.labeling.chunked._store import Store

pytestmark = pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
SCENE = gp.datasets.layered_scene((24, 20), 3, thickness=6, noise=0.6)
COSTS, GRID = SCENE.costs.chunk(y=12), gp.Grid.like(SCENE.costs)
SEEDS = SCENE.truth.where(SCENE.x == 3, -1)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dask.config.set(temporary_directory=str(tmp_path), scheduler="synchronous"):
        yield


def label_in_chunks(part):
    result = gp.label(COSTS)
    return result.labels if part else result


@needs_fork
@pytest.mark.parametrize("part", [False, True])
def test_a_result_outlives_the_process_that_made_it(part, tmp_path):
    expected = gp.label(SCENE.costs)
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        result = pool.submit(label_in_chunks, part).result()
        pool.submit(gc.collect).result()
    xr.testing.assert_equal(result if part else result.labels, expected.labels)
    assert part or result.certified.equals(expected.certified)
    del result
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_a_pickled_result_outlives_its_folder_or_is_refused(monkeypatch):
    stored = pickle.dumps(gp.label(COSTS))
    gc.collect()
    xr.testing.assert_equal(pickle.loads(stored).assignment, gp.label(SCENE.costs).assignment)
    temporary, lasting = gp.label(COSTS), gp.label(COSTS, checkpoint="run")
    monkeypatch.setattr("gpde_ops._helpers.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("gpde_ops._helpers.memory.available_memory", lambda: 0)
    with pytest.raises(ValueError, match="pass checkpoint="):
        pickle.dumps(temporary)
    assert pickle.loads(pickle.dumps(lasting)).labels.equals(temporary.labels)


@needs_fork
def test_a_forked_child_leaves_its_parents_files_alone():
    held = [gp.label(COSTS).labels]
    child = multiprocessing.get_context("fork").Process(target=lambda: (held.clear(), gc.collect()))
    child.start()
    child.join()
    xr.testing.assert_equal(held[0], gp.label(SCENE.costs).labels)


def test_no_file_is_replaced_or_deleted_while_it_is_mapped(monkeypatch):
    """Windows refuses both."""
    mapped, memmap = [], np.memmap

    def mapping(file, **options):
        array = memmap(file, **options)
        mapped.append((Path(file), weakref.ref(array.base)))
        return array

    def guarded(action):
        def act(*paths, **options):
            assert not any(file in paths and alive() for file, alive in mapped)
            return action(*paths, **options)

        return act

    monkeypatch.setattr(np, "memmap", mapping)
    for name in "replace", "unlink":
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    whole, parts = (gp.label(seeds=s, guide=SCENE.image) for s in (SEEDS, SEEDS.chunk(y=12)))
    xr.testing.assert_equal(parts.certified, whole.certified)
    xr.testing.assert_equal(parts.labels, whole.labels)
    assert mapped


@pytest.mark.parametrize(
    ("old", "new"), [(b"<f4", b">f4"), (b"<f4", b"<i4"), (b"[2, 3]", b"[3, 2]")]
)
def test_a_damaged_header_is_refused(old, new):
    store = Store("run")
    store.put("theta", (0,), np.ones((2, 3), np.float32))
    assert store.get("theta", (0,), checked=True).sum() == 6
    file = store.file("theta", (0,))
    file.write_bytes(file.read_bytes().replace(old, new, 1))
    with pytest.raises(ValueError, match="damaged"):
        store.get("theta", (0,), checked=True)


# For each argument of label: a call, and a change to it that gives another result.
FIXED = {"rho": 0.1, "solver": gp.GeometricDC(1.0)}
GUIDED = {"costs": COSTS, "guide": SCENE.image, "reach": 1.0, "contrast": 0.5} | FIXED
DATA = {"data": SCENE.image.chunk(y=12), "prototypes": 4} | FIXED
MAP, CHANCES = COSTS.argmin("label"), np.exp(-COSTS) / np.exp(-COSTS).sum("label")
CHANGES = {
    "costs": (GUIDED, {"costs": COSTS.roll(x=1)}),
    "strength": (GUIDED, {"strength": 1.5}),
    "logits": ({"logits": COSTS} | FIXED, {"logits": None, "costs": COSTS}),
    "probabilities": (
        {"probabilities": CHANCES} | FIXED,
        {"probabilities": None, "costs": CHANCES},
    ),
    "labels": ({"labels": MAP} | FIXED, {"labels": 2 * MAP}),
    "data": (DATA, {"data": DATA["data"].roll(x=1)}),
    "prototypes": (DATA | {"prototypes": np.eye(3)}, {"prototypes": np.eye(3)[::-1]}),
    "metric": (DATA, {"metric": "cityblock"}),
    "kmeans_seed": (DATA | {"prototypes": 9}, {"kmeans_seed": 1}),
    "seeds": (GUIDED | {"seeds": SEEDS}, {"seeds": SEEDS.roll(x=1)}),
    "unknown": ({"labels": MAP} | FIXED, {"unknown": 0}),
    "resample": (GUIDED, {"costs": COSTS.isel(x=slice(None, None, 2)), "resample": True}),
    "guide": (GUIDED, {"guide": SCENE.image.roll(x=1)}),
    "reach": (GUIDED | {"inertia": 0.1}, {"reach": 1.01}),
    "contrast": (GUIDED, {"contrast": 0.6}),
    "blur": (GUIDED, {"blur": 0.61}),
    "inertia": ({"costs": COSTS} | FIXED, {"inertia": 0.05}),
    "kernel": (
        {"costs": COSTS, "kernel": gp.uniform_kernel(GRID)} | FIXED,
        {"kernel": 2 * gp.uniform_kernel(GRID)},
    ),
    "rho": (GUIDED, {"rho": 0.2}),
    "init": (GUIDED, {"init": "likelihood"}),
    "boundary": (
        GUIDED | {"boundary": gp.Dirichlet([1, 0, 0])},
        {"boundary": gp.Dirichlet([0, 1, 0])},
    ),
    "compatibility": (
        GUIDED | {"compatibility": np.eye(3)},
        {"compatibility": np.diag([1, 1, 0.9])},
    ),
    "floor": (GUIDED | {"floor": 1e-3}, {"floor": 1e-2}),
    "solver": (GUIDED, {"solver": gp.GeometricDC(2.0)}),
    "engine": (GUIDED, {"engine": "numpy"}),
}


def test_every_argument_is_tried():
    # These choose the folder, or how far the same steps go.
    same_steps = {"batch", "checkpoint", "stop", "callback"}
    assert set(CHANGES) == set(inspect.signature(gp.label).parameters) - same_steps


@pytest.mark.parametrize("name", CHANGES)
def test_a_checkpoint_refuses_a_run_with_another_argument(name):
    call, change = CHANGES[name]
    call = call | {"checkpoint": "run", "stop": gp.MaxIterations(1)}
    xr.testing.assert_equal(gp.label(**call).labels, gp.label(**call).labels)
    with pytest.raises(ValueError, match="other input, chunks or settings"):
        gp.label(**call | change)


def test_a_checkpoint_resumes_where_the_exponential_rounds_otherwise(monkeypatch):
    expected, exp = gp.label(**GUIDED, checkpoint="run").labels.compute(), np.exp
    monkeypatch.setattr(np, "exp", lambda x, **out: exp(x, **out) * (1 + 2**-52))
    xr.testing.assert_equal(gp.label(**GUIDED, checkpoint="run").labels, expected)
