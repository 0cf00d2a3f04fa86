"""Learning from examples: what is learned, what is refused, and where the labeler runs."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import gpde_ops as gp
from gpde_ops.cli import main
from gpde_ops.labeling.learning import _descent, _fit

NAMES = ["road", "car", "$sky<"]


def scene(seed, shape=(64, 64)):
    """Return scores that favour the first label too much, a guide, and the truth."""
    rng, truth = np.random.default_rng(seed), gp.datasets.voronoi_scene(shape, 3, seed=seed).truth
    costs = rng.normal(0, 0.6, (*shape, 3)) - np.eye(3)[truth] - [0.95, 0, 0]
    costs = xr.DataArray(costs, {"label": NAMES}, (*truth.dims, "label"))
    return costs, truth + rng.normal(0, 2, shape), truth


def error(result, truth):
    return float((result.labels != truth).mean())


COSTS, GUIDE, TRUTH = scene(9)


@pytest.fixture(scope="module")
def labeler():
    costs, guides, truths = map(list, zip(*map(scene, range(3)), strict=True))
    return gp.fit(costs, truths, guide=guides)


def test_a_bias_is_learned_and_carries_over_to_a_new_scene(labeler):
    assert labeler.improved
    assert labeler.bias[0] > labeler.bias[1:].max() + 0.3
    result = labeler.label(COSTS, guide=GUIDE)
    assert result.converged
    assert error(result, TRUTH) < error(gp.label(COSTS, guide=GUIDE), TRUTH) / 3
    assert f"{labeler.error_after:.2%}" in str(labeler)
    assert all(name in str(labeler) for name in NAMES)


@pytest.mark.parametrize("shape", [(96, 96), (24, 24, 24), (4000,)])
def test_sparse_truth_is_enough_and_a_seed_repeats_the_fit(shape):
    costs, guide, truth = scene(4, shape)
    sparse = truth.where(np.random.default_rng(0).random(shape) < 0.04)
    first, second = (gp.fit(costs, known, guide=guide) for known in (sparse, sparse.fillna(-1)))
    np.testing.assert_array_equal(first.bias, second.bias)
    assert (
        error(first.label(costs, guide=guide), truth)
        < error(gp.label(costs, guide=guide), truth) / 2
    )


@pytest.mark.parametrize("rates", [_descent._RATES, (3, 3, 0.5)])
def test_steps_that_would_wipe_out_a_rare_label_are_taken_back(rates, monkeypatch):
    monkeypatch.setattr(_descent, "_RATES", rates)
    rng = np.random.default_rng(0)
    truth = 1 * (gp.datasets.voronoi_scene((96, 96), 8).truth.values == 0)
    costs = rng.normal(0, 0.1, (96, 96, 2)) - np.eye(2)[truth] - [0.98, 0]
    labeler = gp.fit(costs, np.where(rng.random(truth.shape) < 0.1, truth, -1))
    assert error(labeler.label(costs), truth) < error(gp.label(costs), truth) / 2


def test_with_no_gain_the_defaults_are_kept():
    perfect = 1.0 - np.eye(2)[np.indices((40, 40))[0] // 20]
    labeler = gp.fit(perfect, perfect.argmin(axis=-1))
    assert not labeler.improved
    assert "defaults are kept" in str(labeler)
    costs = COSTS.values[..., :2]
    xr.testing.assert_identical(labeler.label(costs).assignment, gp.label(costs).assignment)


def test_examples_that_contradict_each_other_teach_no_bias():
    truth = TRUTH % 2
    costs = [
        np.random.default_rng(0).normal(0, 0.6, (64, 64, 2)) - np.eye(2)[truth] + [b, 0]
        for b in (-0.6, 0.6)
    ]
    assert not gp.fit(costs, [truth, truth]).bias.any()


def test_a_labeler_runs_on_every_engine_and_in_any_order_of_labels(labeler):
    expected = labeler.label(COSTS, guide=GUIDE)
    assert not np.allclose(labeler.compatibility, np.eye(3))
    chunked = labeler.label(COSTS.chunk(y=32), guide=GUIDE)
    xr.testing.assert_identical(chunked.assignment.compute(), expected.assignment)
    for engine in "numpy", "numba":
        assert error(labeler.label(COSTS, guide=GUIDE, engine=engine), expected.labels) < 2e-3
    assert error(labeler.label(COSTS[..., ::-1], guide=GUIDE), 2 - expected.labels) < 2e-3


def test_a_labeler_is_saved_whole(labeler, tmp_path):
    gp.io.save(labeler, path := tmp_path / "labeler.json")
    assert path.stat().st_size < 20_000
    for copy in gp.io.load(path), pickle.loads(pickle.dumps(labeler)):
        assert str(copy) == str(labeler)
        xr.testing.assert_identical(copy.label(COSTS).assignment, labeler.label(COSTS).assignment)
    entries = json.loads(path.read_text())
    for change, complaint in ({"gpde_ops_format": 99}, "newer"), ({"bias": [0]}, "bias"):
        path.write_text(json.dumps(entries | change))
        with pytest.raises(ValueError, match=complaint):
            gp.io.load(path)


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (("rule", "intercept", 0), None),
        (("rule", "slopes", 3), [0.0]),
        (("rule", "mean", 2), "1"),
        (("rule", "gates", 1, 1), float("nan")),
        (("rule", "deviation", 4), 0),
        (("rule", "low", 0), 99),
        (("rule", "thresholds"), [0.0]),
        (("rule",), None),
        (("statistics", "speckle"), None),
        (("validation", "vertices"), 0),
        (("compatibility", 0, 1), 0.9),
        (("labels", 1), "road"),
        (("shift", 5), None),
    ],
)
def test_an_edited_labeler_is_refused_on_loading(labeler, tmp_path, where, value):
    gp.io.save(labeler, path := tmp_path / "labeler.json")
    inner = entries = json.loads(path.read_text())
    for key in where[:-1]:
        inner = inner[key]
    inner[where[-1]] = value
    path.write_text(json.dumps(entries))
    with pytest.raises(ValueError, match=r"labeler\.json"):
        gp.io.load(path)


def test_a_fit_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("gpde_ops._helpers.memory.available_memory", lambda: 3e9)
    truth = np.arange(100).reshape(10, 10)
    many_labels, many_channels = (np.broadcast_to(0.0, (10, 10, n)) for n in (10**4, 10**7))
    for costs, guide in (many_labels, None), (many_labels[..., :100], many_channels):
        with pytest.raises(ValueError, match=r"fit, with .* GB of memory"):
            gp.fit(costs, truth, guide=guide)


@pytest.mark.parametrize("scale", [1e-6, 37, 1e6])
def test_a_labeler_does_not_depend_on_the_scale_of_the_kernel(scale):
    kernel, costs, _, known = graph_example()
    plain, scaled = (gp.fit(costs, known, kernel=k) for k in (kernel, scale * kernel))
    np.testing.assert_allclose(scaled.bias, plain.bias, atol=0.02)
    expected = plain.label(costs, kernel=kernel).labels
    assert error(plain.label(costs, kernel=scale * kernel), expected) < 0.005


def graph_example():
    graph = nx.planted_partition_graph(3, 200, 0.03, 0.004, seed=0)
    truth, rng = np.arange(600) // 200, np.random.default_rng(0)
    costs = rng.normal(0, 0.6, (600, 3)) - np.eye(3)[truth] - [0.6, 0, 0]
    return gp.graph_kernel(graph), costs, truth, np.where(rng.random(600) < 0.3, truth, -1)


@pytest.mark.parametrize("crop", [2**17, 300])
def test_fitting_on_a_graph(crop, monkeypatch):
    monkeypatch.setattr(_fit, "_CROP", crop)
    kernel, costs, truth, known = graph_example()
    labeler = gp.fit(costs, known, kernel=kernel)
    assert (
        error(labeler.label(costs, kernel=kernel), truth)
        < error(gp.label(costs, kernel=kernel), truth) / 2
    )
    with pytest.raises(ValueError, match="kernel"):
        labeler.label(COSTS.values)


def test_input_on_disk_is_read_in_crops(monkeypatch):
    monkeypatch.setattr(_fit, "_CROP", 40 * 40)
    costs, guide, truth = scene(2, (200, 200))
    sizes, unrolled = [], _fit.Sample.slope

    def spy(self, *arguments):
        sizes.append(self.evidence.grid.size)
        return unrolled(self, *arguments)

    monkeypatch.setattr(_fit.Sample, "slope", spy)
    assert gp.fit(costs.chunk(y=50), truth.chunk(y=70), guide=guide).improved
    assert max(sizes) <= 1600


def test_label_maps_may_lack_a_class():
    maps = [5 * scene(seed)[0].argmin("label") for seed in (0, 1)]
    labeler = gp.fit(labels=maps, truth=[5 * scene(seed)[2] for seed in (0, 1)])
    assert labeler.labels == (0, 5, 10)
    assert set(np.unique(labeler.label(labels=maps[0].clip(max=5)).labels)) <= {0, 5}
    with pytest.raises(ValueError, match=r"labels has the labels .*7"):
        labeler.label(labels=maps[0].clip(max=7))


@pytest.mark.parametrize(
    ("truth", "complaint"),
    [
        (xr.full_like(TRUTH, -1), "truth has no known vertex"),
        (TRUTH.where(TRUTH == 0), "truth has only the label 'road'"),
        (TRUTH + 1, "truth has the unknown class 3"),
        (TRUTH / 2, "truth has the unknown class 0.5"),
        (TRUTH[:50], "truth has sizes"),
        (np.eye(3)[TRUTH], "truth must hold one label"),
        ([TRUTH, TRUTH], "truth must be a list with one entry"),
        (None, "pass truth"),
    ],
)
def test_bad_truth_is_refused_by_name(truth, complaint):
    with pytest.raises(ValueError, match=complaint):
        gp.fit(COSTS, truth)


def test_other_labels_are_refused(labeler):
    for costs in COSTS[..., :2], COSTS.assign_coords(label=list("abc")):
        with pytest.raises(ValueError, match="costs has the labels"):
            labeler.label(costs)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, seed in zip("abc", (0, 1, 9), strict=True):
        costs, guide, truth = scene(seed)
        np.save(f"{name}.npy", costs), np.save(f"{name}_guide.npy", guide)
        gp.io.write(truth.where(truth.x > 3, 255), f"{name}.png")
    line = "fit --costs a.npy b.npy --guide a_guide.npy b_guide.npy --truth a.png b.png -o l.json"
    assert main(line.split()) == 2
    assert "unknown class 255" in capsys.readouterr().err
    assert main([*line.split(), "--unknown", "255", "--plot", "l.png"]) == 0
    shown = capsys.readouterr()
    assert "fell from" in shown.out
    assert "fitting: step 2 of" in shown.err
    line = "label --costs c.npy --guide c_guide.npy --labeler l.json -o out.npy"
    assert main(line.split()) == 0
    expected = gp.io.load("l.json").label(COSTS.values, guide=GUIDE.values)
    np.testing.assert_array_equal(np.load("out.npy"), expected.labels)
