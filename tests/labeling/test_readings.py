"""Names, axes, units and signs: input is read as it was meant, or flagged."""

import warnings

import ml_dtypes
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from scipy.special import expit, log_softmax, softmax

import gpde_ops as gp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAMES = np.array(["oak", "birch", "pine"])
COLOURS = np.array([[200, 0, 0], [0, 0, 0], [0, 90, 200]], np.uint8)


def scene(shape=(36, 50), labels=3, seed=0, margin=2.0):
    """Return regions around random centres, and noisy logits for them."""
    rng = np.random.default_rng(seed)
    cells = np.moveaxis(np.indices(shape), 0, -1) / shape
    truth = np.linalg.norm(cells[..., None, :] - rng.random((7, len(shape))), axis=-1).argmin(-1)
    truth %= labels
    return truth, margin * np.eye(labels)[truth] + rng.normal(size=(*shape, labels))


def photo(truth):
    return COLOURS[truth % 3] + np.random.default_rng(1).normal(0, 8, (*truth.shape, 3))


def error(result, truth):
    assert result.labels.shape == np.shape(truth)
    return np.mean(result.labels.values != np.asarray(truth))


TRUTH, LOGITS = scene()


def trees(index):
    """Return the places, the classes and the probabilities of trees in three bands."""
    rng = np.random.default_rng(0)
    places = rng.random((len(index), 2))
    truth = (3 * places[:, 0]).astype(int)
    chances = softmax(1.5 * np.eye(3)[truth] + rng.normal(size=(len(index), 3)), axis=1)
    return pd.DataFrame(places, index), pd.Series(truth, index), pd.DataFrame(chances, index, NAMES)


INDEXES = {
    "text": [f"tree {n}" for n in range(300)],
    "counted": pd.RangeIndex(300),
    "numbers": np.arange(300) * 7 + 1,
    "dates": pd.date_range("2020", periods=300),
    "pairs": pd.MultiIndex.from_product([["north", "south"], range(150)]),
}
PLACES, KINDS, CHANCES = trees(INDEXES["text"])
GRAPH = gp.knn_kernel(PLACES)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_rows_in_any_order_give_the_same_labels(index):
    places, truth, chances = trees(index)
    seeds = truth.iloc[::20]
    plain = {"seeds": seeds.reindex(index).values, "kernel": gp.knn_kernel(places.values)}
    expected = gp.label(probabilities=chances.values, **plain).labels
    shuffled = chances.sample(frac=1, random_state=0)
    found = gp.label(probabilities=shuffled, seeds=seeds[::-1], kernel=gp.knn_kernel(places))
    np.testing.assert_array_equal(found.labels, expected)
    assert found.assignment["label"].values.tolist() == NAMES.tolist()


def test_a_labelled_array_and_an_adjacency_table_are_matched_too():
    expected = gp.label(probabilities=CHANCES, kernel=GRAPH).labels
    assert expected.vertex.values.tolist() == INDEXES["text"]
    field = xr.DataArray(CHANCES[::-1], dims=("vertex", "label"))
    xr.testing.assert_equal(gp.label(probabilities=field, kernel=GRAPH).labels, expected)
    table = nx.to_pandas_adjacency(nx.path_graph("abcd"))[list("cadb")]
    seeds = {"d": "east", "a": "west"}
    found = gp.label(seeds=seeds, kernel=gp.graph_kernel(table)).assignment.idxmax("label")
    assert found.values.tolist() == ["west", "west", "east", "east"]


@pytest.mark.parametrize("kernel", [GRAPH, gp.knn_kernel(PLACES.values)], ids=["named", "plain"])
@pytest.mark.parametrize("as_text", [False, True])
def test_fit_matches_the_truth_by_index_and_by_name(kernel, as_text):
    expected = gp.fit(probabilities=CHANCES.values, truth=KINDS.values, kernel=kernel)
    truth = KINDS.map(dict(enumerate(NAMES))) if as_text else KINDS
    found = gp.fit(probabilities=CHANCES, truth=truth[::-1], kernel=kernel)
    assert (found.error_before, found.error_after) == (expected.error_before, expected.error_after)


@pytest.mark.parametrize("columns", [NAMES, [2, 0, 1], [10, 30, 20]])
def test_a_labeler_follows_the_names_of_the_columns(columns):
    biased = (CHANCES * [8, 1, 1]).set_axis(columns, axis=1)
    biased = biased.div(biased.sum(axis=1), axis=0)
    truth = KINDS.map(dict(enumerate(columns)))
    labeler = gp.fit(probabilities=biased, truth=truth.iloc[::2], kernel=GRAPH)
    assert labeler.bias.argmax() == 0
    a, b = (labeler.label(probabilities=t, kernel=GRAPH) for t in (biased, biased.iloc[:, ::-1]))
    np.testing.assert_array_equal(a.labels, 2 - b.labels)
    seeded = gp.label(probabilities=biased, seeds=truth.iloc[::2], kernel=GRAPH)
    np.testing.assert_array_equal(seeded.labels[::2], KINDS[::2])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_classes_may_be_text(dtype):
    noisy = CHANCES.idxmax(axis=1).where(np.arange(300) % 5 > 0, "?").astype(dtype)
    codes = noisy.astype(object).map({"birch": 0, "oak": 1, "pine": 2, "?": 9})
    found = gp.label(labels=noisy, unknown="?", kernel=GRAPH)
    np.testing.assert_array_equal(
        found.labels, gp.label(labels=codes, unknown=9, kernel=GRAPH).labels
    )
    assert found.assignment["label"].values.tolist() == sorted(NAMES)
    gaps = noisy.where(noisy != "?")
    assert (gp.label(labels=gaps, kernel=GRAPH).labels[::5] == -1).all()
    xr.testing.assert_equal(
        gp.label(labels=gaps, unknown=np.nan, kernel=GRAPH).labels, found.labels
    )


def test_prototypes_and_a_compatibility_are_matched_by_their_columns():
    data, table = CHANCES, pd.DataFrame(np.eye(3), list("abc"), NAMES)
    support = pd.DataFrame(np.diag([1.0, 0.3, 0.7]), list("abc"), list("abc"))
    plain = {"prototypes": np.eye(3), "compatibility": support.values, "kernel": GRAPH}
    named = {"prototypes": table.iloc[:, ::-1], "compatibility": support.iloc[::-1, [1, 0, 2]]}
    found = gp.label(data=data, **named, kernel=GRAPH)
    np.testing.assert_array_equal(found.labels, gp.label(data=data.values, **plain).labels)


def test_a_measurement_among_the_coordinates_is_flagged():
    table = PLACES.set_axis(["x", "y"], axis=1).assign(intensity=900.0)
    with pytest.warns(UserWarning, match=r"'intensity'.*points\[\['x', 'y'\]\]"):
        gp.knn_kernel(table)
    np.testing.assert_array_equal(gp.knn_kernel(table[["x", "y"]]).edges, GRAPH.edges)


def series(truth, margin=1.5, dim="time"):
    logits = margin * np.eye(3)[truth] + np.random.default_rng(0).normal(size=(*truth.shape, 3))
    return xr.DataArray(-logits, dims=(dim, "y", "x", "label"))


YEARS = np.stack([TRUTH] * 6)
for year in range(6):
    YEARS[year, 6 * year : 6 * year + 6, 10:40] += 1
YEARS %= 3


@pytest.mark.parametrize(
    ("dim", "times"),
    [
        ("time", np.arange(6) / 25),
        ("year", [2001, 2002, 2005, 2006, 2010, 2020]),
        ("taken", pd.date_range("2020", periods=6)),
    ],
)
@pytest.mark.parametrize("cell", [30, 0.03])
def test_time_is_no_distance(dim, times, cell):
    costs = series(YEARS, dim=dim)
    found = gp.label(costs.assign_coords({dim: times, "y": costs.y * cell, "x": costs.x * cell}))
    np.testing.assert_array_equal(found.labels, gp.label(series(YEARS)).labels)
    assert error(found, YEARS) < 0.04


def test_a_scene_that_stays_gains_from_its_other_times_also_in_chunks():
    costs = series(truth := np.stack([TRUTH] * 6), margin=0.8)
    found = gp.label(costs)
    assert error(found, truth) < 0.6 * error(gp.label(costs, batch="time"), truth)
    np.testing.assert_array_equal(gp.label(costs.chunk(x=25)).labels, found.labels)


@pytest.mark.parametrize("speed", [2, 5, 10])
def test_a_moving_object_stays(speed):
    y, x = np.indices((48, 72))
    truth = 1 * np.stack([np.hypot(y - 24, x - 8 - speed * t) < 6 for t in range(6)])
    with warnings.catch_warnings(action="ignore"):
        found = gp.label(series(truth, margin=3)).labels.values
    assert np.mean(found[truth == 1]) > 0.9 > 0.01 > np.mean(found[truth == 0] != 0)


def test_unrelated_images_are_flagged_and_not_mixed():
    costs = series(truth := np.stack([scene(seed=seed)[0] for seed in range(6)]), dim="z")
    with pytest.warns(UserWarning, match="batch='z'"):
        found = gp.label(costs)
    assert error(found, truth) < 1.5 * error(gp.label(costs, batch="z"), truth)


def test_one_image_guides_all_times():
    image = photo(TRUTH)
    repeated = gp.label(series(YEARS), guide=np.stack([image] * 6)).labels
    for guide in image, xr.DataArray(image, dims=("y", "x", "channel")):
        xr.testing.assert_equal(gp.label(series(YEARS), guide=guide).labels, repeated)


@pytest.mark.parametrize("labels", [2, 3, 21, 150])
@pytest.mark.parametrize("guided", [False, True])
def test_logits_in_the_layouts_of_networks(labels, guided):
    truths, logits = map(
        np.stack, zip(*(scene(labels=labels, seed=s, margin=4) for s in range(3)), strict=True)
    )
    images = photo(truths)
    each = [
        gp.label(-z, guide=g if guided else None).labels
        for z, g in zip(logits, images, strict=True)
    ]
    first, pictures = np.moveaxis(logits, -1, 1), np.moveaxis(images, -1, 1)
    for part, expected in (slice(None), each), (0, each[0]), (slice(1), each[0]):
        found = gp.label(logits=first[part], guide=pictures[part] if guided else None).labels
        np.testing.assert_array_equal(found.squeeze(), expected)


@pytest.mark.parametrize("shape", [(30, 40), (40, 30), (16, 20, 24)])
def test_layers_do_not_pass_for_labels(shape):
    logits = 2 * np.eye(3)[np.indices(shape)[0] // 4 % 3]
    logits += np.random.default_rng(0).normal(size=logits.shape)
    assert gp.label(logits=np.moveaxis(logits, -1, 0)).labels.shape == shape


@pytest.mark.parametrize("shape", [(21, 13, 18), (150, 25, 36), (21, 49, 72), (21, 40, 14)])
@pytest.mark.parametrize("side", [0, 1, 3, 6])
def test_an_image_that_is_nearly_all_background(shape, side):
    logits = 0.3 * np.random.default_rng(0).normal(size=shape)
    logits[0] += 8
    logits[-1, 5 : 5 + side, 5 : 5 + side] += 14
    for form in logits, logits[None], np.moveaxis(logits, 0, -1):
        with warnings.catch_warnings(action="ignore"):  # It may say that it is in doubt.
            found = gp.label(logits=form, strength=0).labels.squeeze()
        np.testing.assert_array_equal(found, logits.argmax(0))


def test_a_score_of_zero_is_no_nodata_beside_other_classes():
    percent = np.rint(100 * softmax(3 * LOGITS, -1)).astype(np.uint8)
    percent[0] = 0
    bands = [xr.DataArray(p, attrs={"_FillValue": 0}) for p in np.moveaxis(percent, -1, 0)]
    found = gp.label(probabilities=dict(enumerate(bands))).labels
    np.testing.assert_array_equal(found == -1, ~percent.any(-1))


def test_logits_of_a_volume_with_its_channels_first():
    _, logits = scene((14, 20, 24), margin=3)
    found = gp.label(logits=np.moveaxis(logits, -1, 0)).labels
    xr.testing.assert_equal(found, gp.label(-logits).labels)


@pytest.mark.parametrize("labels", [3, 60])
def test_costs_with_their_labels_first_are_read_so_and_flagged(labels):
    costs = -scene(labels=labels, margin=4)[1]
    with pytest.warns(UserWarning, match="along axis 0"):
        found = gp.label(np.moveaxis(costs, -1, 0))
    xr.testing.assert_equal(found.labels, gp.label(costs).labels)


@pytest.mark.parametrize("index", [..., np.s_[None], np.s_[None, None], np.s_[..., None]])
@pytest.mark.parametrize("guide", [None, photo(TRUTH)], ids=["unguided", "guided"])
def test_one_channel_is_a_sigmoid(index, guide):
    z = LOGITS[..., 1] - LOGITS[..., 0]
    expected = gp.label(probabilities=np.stack([expit(-z), expit(z)], -1), guide=guide).labels
    assert np.mean(gp.label(logits=z[index], guide=guide).labels.squeeze() != expected) < 0.002


@pytest.mark.parametrize(
    ("wrong", "right", "values"),
    [
        ("costs", "logits", log_softmax(LOGITS, -1)),
        ("costs", "logits", log_softmax(LOGITS[..., :2], -1)),
        ("costs", "logits", LOGITS),
        ("logits", "costs", -log_softmax(LOGITS, -1)),
        ("costs", "probabilities", softmax(LOGITS[..., :2], -1)),
    ],
)
def test_the_wrong_sign_is_flagged_with_the_right_argument(wrong, right, values):
    with pytest.warns(UserWarning, match=f"{right}="):
        gp.label(**{wrong: values})
    assert np.mean(gp.label(**{right: values}).labels.values[TRUTH < 2] != TRUTH[TRUTH < 2]) < 0.05


def test_probabilities_as_one_logit_are_flagged():
    with pytest.warns(UserWarning, match="probabilities="):
        gp.label(logits=expit(LOGITS[..., 0]))


class View:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


def test_ordinary_numbers():
    expected = gp.label(probabilities=CHANCES, kernel=GRAPH).labels
    for form in (
        CHANCES.astype("Float64"),
        View(CHANCES.values),
        (1e4 * CHANCES).round().astype("i2"),
    ):
        assert np.mean(gp.label(probabilities=form, kernel=GRAPH).labels != expected) < 0.005
    assert gp.label(labels=KINDS.astype("Int64").shift(), kernel=GRAPH).labels[0] == -1
    found = gp.label(logits=View(LOGITS), guide=View(photo(TRUTH))).labels
    xr.testing.assert_equal(found, gp.label(-LOGITS, guide=photo(TRUTH)).labels)


def test_bfloat16():
    narrow = LOGITS.astype(ml_dtypes.bfloat16)
    expected = gp.label(logits=narrow.astype(np.float32)).labels
    for form in narrow, xr.DataArray(narrow, dims=("y", "x", "label")):
        xr.testing.assert_equal(gp.label(logits=form).labels, expected)


@pytest.mark.parametrize("clouds", [False, True])
@pytest.mark.parametrize("share", [0.45, 0.55, 0.8])
def test_the_known_part_is_cleaned_however_much_is_unknown(clouds, share):
    truth, logits = scene((96, 96), margin=1.5)
    draw = np.indices(truth.shape)[1] / 96 if clouds else np.random.default_rng(0).random((96, 96))
    noisy, known = logits.argmax(-1), draw >= share
    filled = gp.label(labels=np.where(known, noisy, 9), unknown=9).labels.values
    masked = gp.label(labels=np.where(known, noisy, np.nan)).labels.values
    assert np.mean((filled != truth)[known]) < 1.25 * np.mean((masked != truth)[known]) + 0.003


def test_several_guides_count_alike_in_any_unit():
    left, right = photo(TRUTH)[..., 0], photo(TRUTH)[..., 1:]  # Each shows one class only.
    weak = scene(margin=0.7)[1]
    both = gp.label(logits=weak, guide=[left, right])
    assert error(both, TRUTH) < min(
        error(gp.label(logits=weak, guide=g), TRUTH) for g in (left, right)
    )
    scaled = gp.label(logits=weak, guide={"a": 1e4 * left, "b": right / 255})
    assert np.mean(scaled.labels != both.labels) < 0.002


def test_a_score_for_each_class():
    scores = xr.Dataset({name: (("y", "x"), LOGITS[..., j]) for j, name in enumerate(NAMES)})
    for form in scores, {name: field.values for name, field in scores.items()}:
        found = gp.label(logits=form)
        np.testing.assert_array_equal(found.labels, gp.label(-LOGITS).labels)
        assert found.assignment["label"].values.tolist() == NAMES.tolist()


def fitted(truth, **arguments):
    labeler = gp.fit(truth=truth, **{"logits": LOGITS} | arguments)
    return labeler.error_before, labeler.error_after


def named(labels):
    return xr.DataArray(LOGITS, {"label": labels}, ("y", "x", "label"))


@pytest.mark.parametrize(
    ("truth", "classes"),
    [
        (TRUTH + 1, [1, 2, 3]),
        (np.array([30, 10, 20])[TRUTH], [30, 10, 20]),
        (NAMES[TRUTH], NAMES),
        (Image.fromarray(COLOURS[TRUTH]), COLOURS),
        (Image.fromarray(COLOURS[TRUTH]), ["#C80000", "#000000", "#005ac8"]),
    ],
)
def test_truth_in_other_codes(truth, classes):
    expected = fitted(TRUTH)
    with pytest.warns(UserWarning, match="classes="):
        assert fitted(truth) == expected
    assert fitted(truth, classes=classes) == expected


def test_truth_that_names_its_labels_or_counts_them():
    for labels in [1, 2, 3], [2, 0, 1], NAMES:
        assert fitted(np.array(labels)[TRUTH], logits=named(labels)) == fitted(TRUTH)
        assert fitted(TRUTH, logits=named(labels)) == fitted(TRUTH)
    two = {"logits": LOGITS[..., 1] - LOGITS[..., 0]}
    assert fitted(255 * (TRUTH == 1), **two) == fitted(TRUTH == 1, **two)


@pytest.mark.parametrize(
    "truth", [np.where(TRUTH < 2, TRUTH + 1, -1), np.array([1, 0, 2])[TRUTH], (TRUTH + 1) % 3]
)
def test_a_truth_that_fits_other_labels_is_flagged(truth):
    with pytest.warns(UserWarning, match="counts from 1"):
        fitted(truth)


def test_void_is_refused_until_it_is_named():
    truth = np.where(np.indices(TRUTH.shape)[0] % 3, TRUTH, 255)
    with pytest.raises(ValueError, match=r"truth\[1\] has the unknown class 255.*unknown="):
        gp.fit(logits=[LOGITS] * 2, truth=[TRUTH, truth])
    assert fitted(truth, unknown=255) == fitted(np.where(truth == 255, -1, truth))


def test_a_class_that_the_maps_lack_counts_as_an_error():
    truth = TRUTH.copy()
    truth[:9] = 3
    with pytest.warns(UserWarning, match="counts as an error"):
        labeler = gp.fit(labels=LOGITS.argmax(-1), truth=truth)
    assert labeler.labels == (0, 1, 2)
    assert labeler.error_before == error(gp.label(labels=LOGITS.argmax(-1)), truth)


def test_colour_masks_are_matched_by_their_colours():
    noisy = LOGITS.argmax(-1)
    labeler = gp.fit(labels=Image.fromarray(COLOURS[noisy]), truth=Image.fromarray(COLOURS[TRUTH]))
    assert labeler.error_before < 0.05
    found = labeler.label(labels=Image.fromarray(COLOURS[noisy.clip(0, 1)]))
    assert found.assignment["label"].values.tolist() == ["#000000", "#c80000"]
