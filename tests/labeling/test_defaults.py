"""The automatic settings, and the ways in beside costs."""

import warnings
from functools import partial

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage
from skimage import data, filters

import gpde_ops as gp

RNG = np.random.default_rng(0)
TRUTH = gp.datasets.voronoi_scene((96, 96), 4, cells=8, seed=1).truth.values
COLOURS = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1.0]])
IMAGE = COLOURS[TRUTH] + 0.1 * RNG.standard_normal((96, 96, 3))
PIXELS = RNG.standard_normal((96, 96, 4)) - 1.5 * np.eye(4)[TRUTH]
DRIFT = ndimage.gaussian_filter(RNG.standard_normal((2, 96, 96)), (0, 10, 10))
DISPLACED = ndimage.map_coordinates(
    TRUTH, np.indices((96, 96)) + 150 * DRIFT, order=0, mode="nearest"
)
BLOBS = -ndimage.gaussian_filter(np.eye(4)[DISPLACED], (3, 3, 0))


def error(labels, truth=TRUTH):
    return np.mean(np.asarray(labels) != np.asarray(truth))


def test_pixel_noise_and_blobs_are_both_mended():
    small, wide = (gp.label(costs, guide=IMAGE) for costs in (PIXELS, BLOBS))
    noise, blobs = (np.array(result.settings["rings"]["weights"]) for result in (small, wide))
    assert noise[:2].sum() / noise.sum() > 2 * blobs[:2].sum() / blobs.sum()
    assert error(small.labels) < 0.01 < 0.25 < error(PIXELS.argmin(axis=-1))
    assert error(wide.labels) < error(BLOBS.argmin(axis=-1)) / 3


@pytest.mark.parametrize("shape", [(96, 96), (32, 24, 24)])
@pytest.mark.parametrize("noise", [0.01, 0.3])
def test_thin_layers_survive(shape, noise):
    scene = gp.datasets.layered_scene(shape, thickness=2.5, noise=noise)
    before = error(scene.costs.argmin("label"), scene.truth)
    assert (
        error(gp.label(scene.costs, guide=scene.image).labels, scene.truth) <= 0.7 * before + 0.003
    )
    assert error(gp.label(scene.costs).labels, scene.truth) <= before + 0.003


ROWS = np.indices((96, 96))[0]


@pytest.mark.parametrize(
    "truth",
    [np.where(ROWS % 25 < 2, 4, TRUTH), ROWS % 3, ROWS // 2 % 4],
    ids=["roads", "lines", "bands"],
)
@pytest.mark.parametrize("noise", [0, 0.1, 0.35])
def test_true_details_survive_without_a_guide(truth, noise):
    scores = np.eye(5)[truth] + noise * np.random.default_rng(0).standard_normal((96, 96, 5))
    assert error(gp.label(-scores).labels, truth) <= error(scores.argmax(axis=-1), truth)


@pytest.mark.parametrize("share", [0.005, 0.02, 0.1, 0.4])
def test_specks_in_a_label_map_are_removed(share):
    scene = gp.datasets.voronoi_scene((96, 96), 5, noise=share, seed=7)
    assert (
        error(gp.label(labels=scene.noisy).labels, scene.truth)
        < error(scene.noisy, scene.truth) / 3
    )


def test_a_few_huge_costs_do_not_drown_the_rest():
    costs = PIXELS.copy()
    costs[0, :9] = 1e9 * (1 - np.eye(4)[TRUTH[0, :9]])
    assert error(gp.label(costs, guide=IMAGE).labels) < 0.01


def test_the_recorded_settings_repeat_the_run():
    result = gp.label(PIXELS, guide=IMAGE)
    window = {name: result.settings[name] for name in ("reach", "contrast", "blur", "inertia")}
    again = gp.label(PIXELS, guide=IMAGE, rho=result.settings["rho"], **window)
    xr.testing.assert_identical(again.assignment, result.assignment)
    printed = {name: float(f"{value:.3g}") for name, value in window.items()}
    xr.testing.assert_identical(gp.label(PIXELS, guide=IMAGE, **printed).labels, result.labels)
    kernel = gp.multiscale_kernel(gp.Grid((96, 96)), guide=IMAGE, **result.settings["rings"])
    own, scores = result.settings["own_share"], -PIXELS / result.settings["rho"]
    start = (1 - own) * (gp.Averaging(kernel) @ scores) + own * scores
    by_hand = gp.label(
        -start,
        kernel=kernel,
        rho=1,
        init="likelihood",
        solver=gp.GeometricDC(result.history.step.values[1]),
    )
    assert error(by_hand.labels, result.labels) < 1e-3
    for name, value in {
        "reach": 0.5,
        "contrast": 0.05,
        "blur": 3.0,
        "inertia": 0.6,
        "rho": 0.02,
    }.items():
        changed = gp.label(PIXELS, guide=IMAGE, **{name: value})
        assert changed.settings[name] == value
        assert changed.history.potential[0] != result.history.potential[0]


def test_a_reach_of_ones_own_gives_a_gaussian_window():
    window = {"reach": 2.0, "contrast": 0.3, "blur": 0.5, "inertia": 0.1}
    kernel = gp.gaussian_kernel(gp.Grid((96, 96)), guide=IMAGE, **window)
    by_hand = gp.label(PIXELS, kernel=kernel, rho=0.5, solver=gp.GeometricDC(10))
    assert error(gp.label(PIXELS, guide=IMAGE, rho=0.5, **window).labels, by_hand.labels) < 1e-3


@pytest.mark.parametrize("costs", [PIXELS, BLOBS])
def test_the_defaults_descend_whatever_the_compatibility(costs):
    for table in None, 5 * np.eye(4), np.eye(4) + 2 * np.eye(4)[::-1]:
        with warnings.catch_warnings(action="ignore", category=gp.ConvergenceWarning):
            potential = gp.label(
                costs, guide=IMAGE, compatibility=table, stop=gp.MaxIterations(40)
            ).history.potential
        assert (np.diff(potential) <= 1e-7 * np.abs(potential[0].item())).all()


def test_rings_follow_the_spacing_and_ignore_the_order_of_axes():
    def cells(spacing):
        kernel = gp.multiscale_kernel(gp.Grid((21, 21, 21), spacing=spacing), [1, 4, 8])
        return gp.Averaging(kernel) @ np.pad(np.ones((1, 1, 1)), 10)

    weights = cells((4, 1, 1))
    assert [np.ptp(index) for index in np.nonzero(weights)] == [4, 16, 16]
    np.testing.assert_allclose(cells((1, 4, 1)), weights.transpose(1, 0, 2))
    assert np.count_nonzero(cells(1)) == 1 + 14 + 12 + 14


def test_gaussian_weights_follow_their_formula():
    guide = RNG.random((7, 8, 2))
    kernel = gp.gaussian_kernel(gp.Grid((7, 8)), 1.0, guide=guide, contrast=0.7, inertia=0.2)
    omega = gp.Averaging(kernel).todense()
    cells, colours = np.array(list(np.ndindex(7, 8))), guide.reshape(56, 2)
    space, tone = (np.sum((a[:, None] - a) ** 2, axis=-1) for a in (cells, colours))
    scales = omega / np.exp(-space / 2 - tone / 0.49)
    # What remains is s(x) s(y), whose cross ratios are 1.
    a, b, c, d = 27, 28, 35, 36
    assert scales[a, b] * scales[c, d] == pytest.approx(scales[a, c] * scales[b, d], rel=0.05)
    np.testing.assert_array_equal(omega > 0, space <= 4)
    np.testing.assert_allclose(kernel.fidelity, 1, atol=1e-6)
    assert omega.diagonal().min() >= 0.2


@pytest.mark.parametrize("shape", [(200, 200), (80, 80, 80)])
def test_a_wide_window_has_few_neighbours(shape):
    kernel = gp.gaussian_kernel(gp.Grid(shape), 12)
    weights = gp.Averaging(kernel) @ np.pad(
        np.ones([1] * len(shape)), (shape[0] // 2, shape[0] // 2 - 1)
    )
    assert np.count_nonzero(weights) <= 41
    assert np.ptp(np.nonzero(weights)[0]) >= 24
    assert weights.sum() == pytest.approx(1)


def test_confidence_is_the_share_of_the_drive_and_ranks_the_errors():
    kernel = gp.uniform_kernel(gp.Grid((96, 96)), 5)
    for engine in "numpy", "numba":
        result = gp.label(PIXELS, kernel=kernel, engine=engine)
        drive = ndimage.uniform_filter(result.assignment.values, (5, 5, 1), mode="constant")
        own = np.take_along_axis(drive, result.labels.values[..., None], -1)[..., 0]
        np.testing.assert_allclose(result.confidence, own / drive.sum(axis=-1), atol=1e-9)
    wrong = result.labels.values != TRUTH
    assert result.confidence.values[wrong].mean() < result.confidence.values[~wrong].mean() - 0.2


def test_seeds_stay_fixed_against_the_costs():
    seeds = np.full((96, 96), -1)
    seeds[::9, ::9] = (TRUTH[::9, ::9] + 1) % 4
    result = gp.label(
        PIXELS, guide=IMAGE, seeds=seeds, stop=gp.MeanEntropy() | gp.MaxIterations(200)
    )
    assert result.converged
    np.testing.assert_array_equal(result.labels.values[seeds >= 0], seeds[seeds >= 0])
    assert error(result.labels) < 0.03


def test_scribbles_grow_to_the_edges_of_the_guide():
    regions, seeds = (
        gp.datasets.voronoi_scene((96, 96), 8, cells=8, seed=1).truth.values,
        np.zeros((96, 96), int),
    )
    for region in range(8):
        y, x = np.rint(ndimage.center_of_mass(regions == region)).astype(int)
        seeds[y, x - 2 : x + 3] = region % 4 + 1
    assert error(gp.label(seeds=seeds, unknown=0, guide=IMAGE).labels - 1) < 0.01


def test_scribbles_on_a_photo_find_what_a_threshold_finds():
    coins = data.coins()[160:230, :130]
    seeds = np.zeros(coins.shape, int)
    seeds[[2, -3]], seeds[36, 40:50], seeds[36, 97:107] = 1, 2, 2
    bright = ndimage.binary_fill_holes(coins > filters.threshold_otsu(coins))
    assert error(gp.label(seeds=seeds, unknown=0, guide=coins).labels == 2, bright) < 0.04


def test_two_seeds_split_the_karate_club():
    graph = nx.karate_club_graph()
    truth = [club == "Officer" for _, club in graph.nodes("club")]
    assert error(gp.label(seeds={0: 0, 33: 1}, kernel=gp.graph_kernel(graph)).labels, truth) < 0.06


def test_k_means_is_seeded_and_finds_the_colours():
    image = xr.DataArray(IMAGE, dims=("y", "x", "channel"))
    first, second = (gp.label(data=image, prototypes=4) for _ in range(2))
    xr.testing.assert_identical(first.prototypes, second.prototypes)
    np.testing.assert_allclose(first.prototypes.values[first.labels], COLOURS[TRUTH], atol=0.02)
    table = xr.DataArray(COLOURS, {"label": list("krgb")}, ("label", "channel"))
    named = gp.label(data=image, prototypes=table)
    assert list(named.assignment.label) == list("krgb")
    assert error(named.labels) < 0.001


def test_a_batch_is_labelled_slice_by_slice():
    costs = xr.DataArray([PIXELS, BLOBS], {"time": [3, 8]}, ("time", "y", "x", "label"))
    result = gp.label(costs.transpose("y", "time", ...), guide=IMAGE, batch="time")
    assert result.assignment.dims == ("y", "time", "x", "label")
    for index, time in enumerate([3, 8]):
        alone = gp.label(costs.sel(time=time), guide=IMAGE)
        xr.testing.assert_identical(result.labels.sel(time=time), alone.labels)
        xr.testing.assert_identical(result.certified.sel(time=time), alone.certified)
        xr.testing.assert_equal(
            result.history.sel(time=time, drop=True).dropna("iteration"), alone.history
        )
        assert result.settings["reach"][index] == alone.settings["reach"]
    costs[1] = 0
    with pytest.warns(gp.ConvergenceWarning, match="in slice 1"):
        assert not gp.label(costs, batch="time").converged


def test_a_masked_slice_does_not_spoil_its_batch():
    costs = xr.DataArray([np.nan * PIXELS, PIXELS], dims=("batch", "y", "x", "label"))
    result = gp.label(costs, guide=IMAGE)
    assert result.converged
    assert (result.labels[0] == -1).all()
    assert error(result.labels[1]) < 0.01


def test_seeds_spread_over_nan_but_not_across_a_mask():
    assert list(gp.label(seeds=[3, np.nan, np.nan, np.nan, np.nan, 8]).labels) == [3, 3, 3, 8, 8, 8]
    labels = np.array([0, 0, 1, 1, 9, np.nan, 9, 9, 9])
    assert list(gp.label(labels=labels, unknown=9, reach=0.45).labels) == [
        0,
        0,
        1,
        1,
        1,
        -1,
        -1,
        -1,
        -1,
    ]


def test_named_channels_are_matched_by_name():
    image = xr.DataArray(IMAGE, {"channel": list("rgb")}, ("y", "x", "channel"))
    table = xr.DataArray(COLOURS, {"channel": list("rgb")}, ("label", "channel"))
    assert error(gp.label(data=image, prototypes=table.sel(channel=list("brg"))).labels) < 0.001


SQUARES = (np.indices((60, 64)) // 15).sum(axis=0) % 3
NOISE = np.random.default_rng(0).normal(size=(60, 64, 4))
NOISY, CLEAR = 1 - np.eye(3)[SQUARES] + 0.8 * NOISE[..., :3], np.rint(10 * SQUARES + NOISE[..., 3])


@pytest.mark.parametrize("options", [{}, {"reach": 2}])
@pytest.mark.parametrize(
    "guide",
    [
        CLEAR + 1e9,
        CLEAR.astype(int) - 1_700_000_000,
        CLEAR + 1e12,
        (CLEAR * 1e-24).astype("f4"),
        (CLEAR * 1e19).astype("f4"),
    ],
)
def test_a_guide_far_from_zero_or_in_an_extreme_unit_still_guides(guide, options):
    expected = gp.label(NOISY, guide=CLEAR, **options)
    assert (gp.label(NOISY, guide=guide, **options).labels != expected.labels).sum() <= 2


@pytest.mark.parametrize("build", [gp.multiscale_kernel, partial(gp.gaussian_kernel, reach=2)])
def test_an_offset_in_part_of_a_guide_changes_no_weight_within_that_part(build):
    grid, far = gp.Grid(CLEAR.shape), np.arange(64) > 40
    weights, expected = (
        gp.Averaging(build(grid, guide=CLEAR + offset * far, contrast=3)).tosparse()
        for offset in (1e9, 1e3)
    )
    assert abs(weights - expected).max() < 1e-4


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_guide_that_cannot_be_squared_is_refused(unit):
    with pytest.raises(ValueError, match=r"guide has values of about .* divide it"):
        gp.label(NOISY, guide=CLEAR * unit)


@pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
@pytest.mark.parametrize("shift", [0.5, 1, 7])
@pytest.mark.parametrize("chunked", [False, True])
def test_confidence_survives_a_negative_compatibility(shift, chunked):
    costs = xr.DataArray(NOISY, dims=("y", "x", "label"))
    options = {"kernel": gp.uniform_kernel(gp.Grid.like(costs), 5), "solver": gp.GeometricDC(4)}
    options |= {"stop": gp.MaxIterations(8), "engine": "numba"}
    expected = gp.label(costs, **options)
    costs = costs.chunk(y=30) if chunked else costs
    result = gp.label(costs, compatibility=np.eye(3) - shift, **options)
    np.testing.assert_allclose(result.confidence, expected.confidence, atol=1e-9)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_a_vote_of_exactly_three_to_one_is_not_opposed(engine, dtype):
    labels = np.random.default_rng(0).integers(0, 4, (40, 40))
    votes = ndimage.correlate(
        np.eye(4, dtype=int)[labels], np.ones((3, 3, 1), int), mode="constant"
    )
    own = np.take_along_axis(votes, labels[..., None], -1)[..., 0]
    with pytest.warns(gp.ConvergenceWarning):
        result = gp.label(
            1 - np.eye(4, dtype=dtype)[labels],
            kernel=gp.uniform_kernel(gp.Grid(labels.shape), 3),
            rho=0.02,
            init="likelihood",
            engine=engine,
            stop=gp.MaxIterations(1),
        )
    assert result.history.opposed[0] == pytest.approx(np.mean(votes.max(axis=-1) > 3 * own))
