"""What users pass to `label`: arrays and graphs of every kind."""

import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import xarray as xr

import gpde_ops as gp

SCENE = gp.datasets.layered_scene((40, 52), 4, thickness=9, noise=0.5, dtype=float)
COSTS, IMAGE, TRUTH = SCENE.costs, SCENE.image, SCENE.truth
EXPECTED = gp.label(COSTS, guide=IMAGE)
VOTES = gp.datasets.voronoi_scene((40, 52), 4, noise=0.4, dtype=float)


def same(result, expected=EXPECTED):
    np.testing.assert_array_equal(result.labels.transpose(*expected.labels.dims), expected.labels)


def error(result, truth=TRUTH):
    return float((result.labels != truth).mean())


def test_the_scene_is_worth_cleaning():
    assert error(EXPECTED) < (COSTS.argmin("label") != TRUTH).mean() / 4


@pytest.mark.parametrize("order", [("label", "y", "x"), ("y", "label", "x"), ("x", "label", "y")])
def test_any_order_of_dimensions(order):
    result = gp.label(COSTS.transpose(*order), guide=IMAGE.transpose("channel", "x", "y"))
    assert result.assignment.dims == order
    same(result)
    same(gp.label(VOTES.costs.transpose(*order)), gp.label(VOTES.costs))


@pytest.mark.parametrize(
    "store",
    [np.asfortranarray, lambda a: np.repeat(a, 2, 1)[:, ::2], lambda a: a.astype(">f8"), np.copy],
)
def test_any_memory_layout_is_read_and_never_written(store):
    costs, guide = store(COSTS.values), store(IMAGE.values)
    costs.flags.writeable = guide.flags.writeable = False
    same(gp.label(costs, guide=guide))


def test_writable_input_is_left_as_it_is():
    costs, guide = COSTS.copy(), IMAGE.copy()
    costs[3, 4], guide[9, 9] = np.nan, np.nan
    before = costs.copy(), guide.copy()
    gp.label(costs, guide=guide)
    xr.testing.assert_identical(costs, before[0])
    xr.testing.assert_identical(guide, before[1])


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.int64, np.float16])
def test_narrow_dtypes_act_as_floats(dtype):
    costs, guide = ((field - field.min()).clip(0, 2.5) * 100 for field in (COSTS, IMAGE))
    costs, guide = costs.astype(dtype), guide.astype(dtype)
    result = gp.label(costs, guide=guide)
    assert result.assignment.dtype == np.float64
    same(result, gp.label(costs.astype(float), guide=guide.astype(float)))
    assert gp.label(costs.astype(np.float32), guide=guide).assignment.dtype == np.float32


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e6, 0), (1, -300), (0.3, 7.1)])
def test_units_do_not_matter(scale, shift):
    same(gp.label(scale * COSTS + shift, guide=255 * IMAGE))
    uneven = shift * np.random.default_rng(0).random((40, 52, 1))
    same(gp.label(scale * VOTES.costs + uneven), gp.label(VOTES.costs))


def test_probabilities_may_be_one_hot_or_sum_roughly():
    one_hot = 1 - VOTES.costs
    same(gp.label(probabilities=one_hot), gp.label(VOTES.costs))
    soft = np.exp(-5 * COSTS) / np.exp(-5 * COSTS).sum("label")
    rough = soft * np.random.default_rng(0).uniform(0.99, 1.01, (40, 52, 1))
    assert (gp.label(probabilities=rough).labels != gp.label(COSTS).labels).mean() < 0.005


def test_logits_and_one_sigmoid_are_refused():
    with pytest.raises(ValueError, match="costs=-logits"):
        gp.label(probabilities=-COSTS)
    for sigmoid in np.full((5, 6, 1), 0.3), xr.DataArray(np.full((5, 6), 0.3), dims=("y", "x")):
        with pytest.raises(ValueError, match=r"1 - p, p"):
            gp.label(probabilities=sigmoid)


def test_infinite_costs():
    forbidden = (TRUTH == 1) & (COSTS.label == 1)
    result = gp.label(COSTS.where(~forbidden, np.inf), guide=IMAGE)
    assert not ((result.labels == 1) & (TRUTH == 1)).any()
    assert not result.assignment.where(forbidden, 0).any()
    with pytest.raises(ValueError, match="costs is -inf"):
        gp.label(COSTS.where(~forbidden, -np.inf))
    with pytest.raises(ValueError, match="on every label"):
        gp.label(COSTS.where(TRUTH != 1, np.inf))


def test_masked_vertices_have_no_influence():
    hidden = (COSTS.y > 10) & (COSTS.y < 20) & (COSTS.x > 30)
    result = gp.label(COSTS.where(~hidden), guide=IMAGE)
    np.testing.assert_array_equal(result.labels == -1, hidden)
    np.testing.assert_array_equal(result.confidence.isnull(), hidden)
    assert not result.undecided.any()
    cover = np.broadcast_to(hidden.values[..., None], COSTS.shape)
    for costs, guide in [
        (COSTS.where(~hidden | (COSTS.label > 0), np.nan), IMAGE.where(~hidden, 99)),
        (np.ma.array(np.where(cover, -np.inf, COSTS), mask=cover), IMAGE.values),
        (COSTS.where(~hidden, 50 * COSTS.label), IMAGE.where(~hidden)),
    ]:
        np.testing.assert_array_equal(gp.label(costs, guide=guide).assignment, result.assignment)
    with pytest.raises(ValueError, match="NaN at every vertex"):
        gp.label(COSTS * np.nan, guide=IMAGE)


def test_a_label_map_keeps_its_values_and_unknown_is_filled():
    values = np.array([0, 5, 15, 700])
    noisy = values[VOTES.noisy]
    np.testing.assert_array_equal(
        gp.label(labels=noisy).labels, values[gp.label(VOTES.costs).labels]
    )
    noisy[5:25, 10:30] = 255
    result = gp.label(labels=noisy, unknown=255)
    assert list(result.assignment.label) == list(np.unique(result.labels)) == list(values)
    assert error(result, values[VOTES.truth]) < 0.15
    assert (gp.label(labels=noisy).labels[10:20, 15:25] == 255).all()
    with pytest.raises(ValueError, match="unknown="):
        gp.label(labels=noisy - 1)


@pytest.mark.parametrize("channels", [1, 3, 4, 200])
def test_guides_with_any_number_of_channels(channels):
    rng = np.random.default_rng(0)
    guide = np.linspace(0, 1, 4)[TRUTH, None] + 0.03 * rng.standard_normal((40, 52, channels))
    assert error(gp.label(COSTS, guide=guide)) < error(gp.label(COSTS)) / 2


def test_a_constant_guide_does_no_harm():
    assert error(gp.label(COSTS, guide=np.full((40, 52), 7))) < error(gp.label(COSTS)) + 0.01


def test_depth_is_told_from_channel_by_the_costs_and_never_guessed():
    volume = gp.datasets.layered_scene((16, 14, 3), thickness=5, noise=0.2)
    grey = volume.image.values.mean(axis=-1)
    assert gp.label(volume.costs.values, guide=grey).labels.shape == (16, 14, 3)
    assert gp.label(volume.costs.values[:, :, 0], guide=grey).labels.shape == (16, 14)
    with pytest.raises(ValueError, match="depth or channel"):
        gp.label(data=grey, prototypes=2)


def test_a_guide_on_another_grid_is_refused():
    placed = COSTS.assign_coords(x=np.arange(52.0))
    for guide in IMAGE[1:], IMAGE.values[:, 1:], IMAGE.assign_coords(x=np.arange(52.0) + 0.5):
        with pytest.raises(ValueError, match=r"^guide"):
            gp.label(placed, guide=guide)


def test_windows_follow_physical_distance():
    grid = gp.Grid.like(xr.DataArray(np.zeros((21, 21)), {"z": 3.0 * np.arange(21)}, ("z", "x")))
    spike = np.pad([[1.0]], 10)
    weights = gp.Averaging(gp.gaussian_kernel(grid, 2.0)) @ spike
    assert weights[11, 10] == pytest.approx(weights[10, 13])
    assert weights[10, 13] == pytest.approx(weights[10, 10] * np.exp(-9 / 8))
    box = gp.Averaging(gp.uniform_kernel(grid, 7)) @ spike
    assert (box.any(axis=1).sum(), box.any(axis=0).sum()) == (3, 7)
    far_apart = gp.label(COSTS.assign_coords(y=100.0 * np.arange(40)), reach=2, rho=0.1)
    assert (far_apart.labels[7] == gp.label(COSTS[7:8], reach=2, rho=0.1).labels).mean() > 0.9


@pytest.mark.parametrize("shape", [(30,), (1, 30), (30, 1), (1,), (1, 1), (2, 3), (3, 2, 2, 2)])
@pytest.mark.parametrize("labels", [1, 2, 300])
def test_extreme_shapes(shape, labels):
    costs = np.random.default_rng(0).random((*shape, labels))
    costs[..., -1] = -1
    wide = gp.uniform_kernel(gp.Grid(shape), 41 if len(shape) < 3 else 9)
    for options in {}, {"guide": costs[..., 0]}, {"kernel": wide}:
        result = gp.label(costs, **options)
        assert result.converged
        np.testing.assert_array_equal(result.labels, np.full(shape, labels - 1))


def test_equal_costs_end_at_once():
    with pytest.warns(gp.ConvergenceWarning, match="tied"):
        result = gp.label(np.ones((9, 9, 3)))
    assert (result.iterations, result.converged) == (0, False)
    assert not result.certified.any()
    assert result.undecided.all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gp.uniform_kernel(gp.Grid((5, 5)), 4), "size must be odd"),
        (lambda: gp.uniform_kernel(gp.Grid((5, 5)), -3), "size must be an integer"),
        (lambda: gp.label(COSTS, rho=0), "rho must be a positive"),
        (lambda: gp.label(COSTS, reach=-1), "reach must be a positive"),
        (lambda: gp.label(COSTS, contrast=1), "pass guide"),
        (lambda: gp.label(np.empty((0, 4, 3))), "costs is empty"),
        (lambda: gp.label(COSTS, labels=TRUTH), "exactly one"),
        (lambda: gp.label(COSTS, seeds=TRUTH + 1), "positions from 0 to 3"),
        (lambda: gp.label(COSTS, batch="time"), "batch must name"),
        (lambda: gp.label(COSTS, kernel=np.eye(3)), "operator on the 2080 vertices"),
        (lambda: gp.label(COSTS[0].rename(x="vertex")), "needs its graph"),
        (lambda: gp.label(COSTS, guide=IMAGE, kernel=gp.patch_kernel(IMAGE)), "kernel is given"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_what_cannot_fit_is_refused_with_the_estimate_and_the_way_out():
    huge = np.broadcast_to(np.float32(0), (10**6, 10**6, 8))
    for way in {"costs": huge}, {"probabilities": huge}, {"labels": huge[..., 0]}:
        with pytest.raises(ValueError, match=r"about [\d,.]+ GB.*chunk"):
            gp.label(**way)


def test_coordinates_and_crs_reach_the_result():
    import rioxarray  # noqa: F401

    costs = COSTS.assign_coords(
        x=("x", 30.0 * np.arange(52), {"units": "m"}), y=-30.0 * np.arange(40), label=list("abcd")
    ).rio.write_crs(32618, grid_mapping_name="projection")
    result = gp.label(costs)
    assert list(result.assignment.label) == list("abcd")
    for field in result.labels, result.assignment, result.confidence, result.certified:
        assert field.x.attrs["units"] == "m"
        assert field.rio.crs.to_epsg() == 32618


def test_awkward_graphs():
    # Two triangles, a loop, a doubled edge and an isolated vertex.
    pairs = np.array([(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5), (0, 0), (3, 4)]).T
    adjacency = sp.coo_array((np.ones(16), np.hstack([pairs, pairs[::-1]])), (7, 7))
    result = gp.label(1 - np.eye(3)[[0, 0, 1, 1, 1, 0, 2]], kernel=gp.graph_kernel(adjacency))
    assert list(result.labels) == [0, 0, 0, 1, 1, 1, 2]
    assert np.isfinite(result.assignment).all()


def test_bad_weights_are_refused_for_labeling():
    with pytest.raises(ValueError, match="adjacency must be finite"):
        gp.graph_kernel([[0, np.nan], [np.nan, 0]])
    with pytest.raises(ValueError, match="negative weights"):
        gp.graph_kernel([[0, -1], [-1, 0]])
    signed = gp.graph_kernel([[0, -1], [-1, 0]], normalize=False)
    with pytest.raises(ValueError, match="kernel has negative weights"):
        gp.label(np.eye(2), kernel=signed)


def test_duplicate_points_are_not_their_own_neighbours():
    source, target = gp.knn_kernel(np.zeros((6, 2)), k=2).edges
    assert (source != target).all()
    assert np.bincount(source).min() >= 2


def test_a_component_with_no_seed_is_undecided():
    graph = nx.disjoint_union(nx.path_graph(6), nx.path_graph(3))
    result = gp.label(seeds={0: 0, 5: 1}, kernel=gp.graph_kernel(graph))
    assert list(result.labels) == [0, 0, 0, 1, 1, 1, -1, -1, -1]
    assert list(result.undecided) == [False] * 6 + [True] * 3
    assert "3 vertices, which are undecided" in result.message


def test_a_safe_bound_stands_in_when_arpack_fails(monkeypatch):
    omega = gp.Averaging(gp.patch_kernel(IMAGE, 3))
    exact = omega.smallest_eigenvalue()

    def fail(*args, **options):
        raise spla.ArpackNoConvergence("no convergence", [], [])

    monkeypatch.setattr(spla, "eigsh", fail)
    with pytest.warns(Warning, match="bound"):
        assert -1.001 < omega.smallest_eigenvalue() <= exact


def test_pickle():
    omega = gp.Averaging(gp.gaussian_kernel(gp.Grid.like(COSTS), 3, guide=IMAGE))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(omega)) @ COSTS, omega @ COSTS)
    for result in gp.label(COSTS, guide=IMAGE), gp.label(COSTS.expand_dims(batch=2)):
        copy = pickle.loads(pickle.dumps(result))
        xr.testing.assert_identical(copy.certified, result.certified)
        assert copy.settings == result.settings


def test_seeds_of_one_class_are_flagged():
    with pytest.warns(UserWarning, match="only one class"):
        gp.label(seeds=[3, -1, -1])


def test_a_flat_unary_array_with_its_labels_first_is_flagged():
    with pytest.warns(UserWarning, match="as in DenseCRF"):
        gp.label(np.tile(np.arange(900.0), (3, 1)))
