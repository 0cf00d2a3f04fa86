"""`strength`, and the figure that compares several."""

from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse as sp
import xarray as xr
from matplotlib.figure import Figure
from scipy.linalg import expm

import gpde_ops as gp
from gpde_ops.cli import main
from gpde_ops.labeling._diffusion import diffuse
from gpde_ops.labeling.settings import default_network
from gpde_ops.models.assignment._agreement import Agreement
from tests.benchmarks.network import regrets, train

SCENE = gp.datasets.layered_scene((48, 60), 3, thickness=8, noise=0.4)
COSTS, IMAGE = SCENE.costs.values, SCENE.image.values


def lattice(rows, columns):
    down, across = (sp.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1]) for n in (rows, columns))
    return gp.graph_kernel(sp.csr_array(sp.kronsum(across, down)))


def arguments(way, costs):
    """Return the same costs for each kind of Ω."""
    shape, noise = costs.shape[:-1], np.random.default_rng(0).normal(size=costs.shape[:-1])
    return {
        "plain": lambda: {"costs": costs},
        "guided": lambda: {"costs": costs, "guide": noise + 9 * (np.indices(shape)[0] < 5)},
        "window": lambda: {"costs": costs, "reach": 0.8},
        "stencil": lambda: {"costs": costs, "kernel": gp.uniform_kernel(gp.Grid(shape), 3)},
        "graph": lambda: {"costs": costs.reshape(-1, costs.shape[-1]), "kernel": lattice(*shape)},
    }[way]()


WAYS = "plain", "guided", "window", "stencil", "graph"


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("costs", [COSTS, np.rint(2 * COSTS), 1e-7 * COSTS.astype("f4")])
def test_zero_keeps_the_cheapest_labels_and_their_ties(way, costs):
    result = gp.label(**arguments(way, costs), strength=0, rho=5.0)
    np.testing.assert_array_equal(result.labels.values.ravel(), costs.argmin(axis=-1).ravel())


def test_zero_keeps_a_label_map_and_still_fills_its_gaps():
    noisy = np.where(np.indices((48, 60))[1] == 9, 7, 3 * COSTS.argmin(axis=-1))
    found = gp.label(labels=noisy, unknown=7, strength=0).labels.values
    np.testing.assert_array_equal(found[noisy != 7], noisy[noisy != 7])
    assert set(found[:, 9]) == {0, 3, 6}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("strength", [0, 0.5, 1, 2, 4])
def test_a_little_more_changes_few_labels(way, strength):
    a, b = (gp.label(**arguments(way, COSTS), strength=strength + d).labels for d in (0, 0.005))
    assert (a != b).mean() < 0.02


@pytest.mark.parametrize("way", WAYS)
def test_larger_strengths_remove_larger_blobs(way):
    y, x = np.indices((150, 330))
    discs = [np.hypot(y - 75, x - at) <= r for at, r in [(25, 2), (70, 5), (135, 11), (245, 24)]]
    costs = 1.0 - np.eye(2)[1 * np.any(discs, axis=0)]
    left = []
    for strength in 0, 1, 2, 4, 8:
        labels = gp.label(**arguments(way, costs), strength=strength).labels.values.reshape(y.shape)
        left.append(sum(labels[disc].mean() > 0.1 for disc in discs))
    assert (left[0], left[-1]) == (4, 0)
    assert all(a >= b for a, b in pairwise(left))
    if way == "guided":  # There a blob counts as an error unless the guide shows it.
        shown = arguments(way, costs)["guide"] + 9 * np.any(discs[2:], axis=0)
        labels = gp.label(costs, guide=shown, strength=2).labels.values
        assert min(labels[disc].mean() for disc in discs[2:]) > 0.9
    else:
        assert left[2] >= 2


def test_a_ball_in_a_volume_goes_too():
    ball = np.linalg.norm(np.indices((64, 64, 64)).T - 32, axis=-1) < 15
    assert gp.label(labels=1 * ball).labels.sum() > 0.9 * ball.sum()
    assert gp.label(labels=1 * ball, strength=8).labels.sum() == 0


@pytest.mark.parametrize("way", WAYS[:-1])
@pytest.mark.parametrize("strength", [0, 0.5, 2.5])
def test_chunks_give_the_same_labels(way, strength):
    given = arguments(way, COSTS) | {"strength": strength}
    expected = gp.label(**given).labels
    given["costs"] = xr.DataArray(COSTS, dims=(*expected.dims, "label")).chunk(
        {expected.dims[1]: 30}
    )
    np.testing.assert_array_equal(gp.label(**given).labels, expected)


@pytest.mark.parametrize("time", [0.01, 3.75, 400])
def test_diffusion_is_the_heat_flow_of_the_random_walk(time):
    rng = np.random.default_rng(0)
    weights = np.triu(rng.random((20, 20)) * (rng.random((20, 20)) < 0.15), 1)
    kernel, rows = gp.graph_kernel(weights + weights.T), rng.normal(size=(20, 3))
    omega = gp.Averaging(kernel).todense()
    walk = omega / omega.sum(axis=1, keepdims=True)
    expected = expm(time * (walk - np.eye(20))) @ rows
    np.testing.assert_allclose(diffuse(rows, Agreement(kernel), time), expected, atol=2e-3)


@pytest.mark.parametrize("way", ["guided", "window"])
def test_seeds_and_masks_hold_at_the_largest_strength(way):
    costs, seeds = COSTS.copy(), np.full((48, 60), -1)
    costs[:9, :9], seeds[30, 30], seeds[30, 31] = np.nan, 0, 2
    labels = gp.label(**arguments(way, costs), seeds=seeds, strength=8).labels.values
    assert labels[30, 30:32].tolist() == [0, 2]
    np.testing.assert_array_equal(labels == -1, np.isnan(costs[..., 0]))


@pytest.mark.parametrize("strength", [-1, 9, np.nan, "high", None])
def test_a_strength_out_of_range_is_refused(strength):
    with pytest.raises(ValueError, match="strength"):
        gp.label(COSTS, strength=strength)


def test_fit_finds_the_strength_and_a_labeler_turns_from_there(tmp_path):
    y, x = np.indices((160, 160))
    truth = 1 * (x > 110)
    noisy = np.where(np.hypot(y % 80 - 40, x - 50) < 17, 1, truth)
    known = np.where((y % 5 == 0) & (x % 5 == 0), truth, -1)
    gp.io.save(gp.fit(labels=noisy, truth=known), tmp_path / "blobs.json")
    labeler = gp.io.load(tmp_path / "blobs.json")
    assert (gp.label(labels=noisy).labels != truth).mean() > 0.05
    assert (labeler.label(labels=noisy).labels != truth).mean() < 0.01
    np.testing.assert_array_equal(labeler.label(labels=noisy, strength=0).labels, noisy)


@pytest.mark.parametrize("way", ["guided", "graph"])
def test_the_figure_states_the_share_that_label_changes(way):
    given = arguments(way, COSTS[:20, :20])
    axes = gp.plot.strengths(**given, strengths=[0.5, 3], figure=Figure())
    for ax, strength in zip(axes, [0.5, 3], strict=True):
        changed = gp.label(**given, strength=strength).labels != given["costs"].argmin(axis=-1)
        assert ax.get_title() == f"strength {strength}: {float(changed.mean()):.1%} changed"


def test_large_input_is_cropped_to_where_the_labels_change_and_a_volume_is_sliced():
    labels, figure = np.zeros((40, 1500), int), Figure()
    labels[:, 1440:] = COSTS[:40].argmin(axis=-1)
    lazy = xr.DataArray(labels, dims=("y", "x")).chunk(x=500)
    (ax,) = gp.plot.strengths(labels=lazy, strengths=[1], figure=figure)
    assert ax.images[0].get_array().shape[:2] == (40, 512)
    assert figure.get_suptitle() == "Shown: x 988 to 1499"
    volume = gp.datasets.layered_scene((12, 16, 16))
    assert gp.plot.strengths(volume.costs, guide=volume.image, figure=Figure()).shape == (3, 6)


def test_the_command_takes_a_strength_and_draws_the_others(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("costs.npy", COSTS)
    assert (
        main(
            [
                "label",
                "--costs",
                "costs.npy",
                "--strength",
                "3",
                "-o",
                "l.npy",
                "--compare",
                "all.png",
            ]
        )
        == 0
    )
    np.testing.assert_array_equal(np.load("l.npy"), gp.label(COSTS, strength=3).labels)
    assert (tmp_path / "all.png").stat().st_size > 10_000


def test_strokes_teach_no_bias_but_scattered_truth_does():
    scene = gp.datasets.layered_scene((64, 64), 3, thickness=8)
    costs, x = scene.costs.values - [0.3, 0, 0], np.indices((64, 64))[1]
    scattered = np.random.default_rng(0).random(x.shape) < 0.08
    for given, learned in (x % 32 // 3 == 2, False), (scattered, True):
        assert gp.fit(costs, np.where(given, scene.truth, -1)).bias.any() == learned


def test_training_finds_which_setting_suits_which_input():
    rng, shipped = np.random.default_rng(0), default_network()
    table = rng.normal(size=(600, len(shipped.mean)))
    errors = np.where((table[:, 3] > 0)[:, None], [1.0, 4, 3], [4.0, 1, 3])
    regret = regrets(errors[:400], np.full(400, 5.0))
    network = train(table[:400], regret, np.ones(400), shipped.candidates[:3], shipped.rungs)
    choices = [network(network.inputs(row)).argmax() for row in table[400:]]
    assert np.mean(choices == errors[400:].argmin(axis=1)) > 0.9
