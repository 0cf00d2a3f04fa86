"""Arrays, tables and files as other tools hold them."""

import errno
import os
import warnings

import h5py
import nibabel
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import tifffile
from PIL import Image
from scipy.special import softmax

import gpde_ops as gp
from gpde_ops.cli import main

SCENE = gp.datasets.layered_scene((40, 56), labels=3, thickness=8)
COSTS, TRUTH = SCENE.costs.values, SCENE.truth.values.astype(np.uint8)
PROBABILITIES = softmax(-4 * COSTS.astype(float), axis=-1)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def raster(name, bands, epsg=32633, **options):
    place = {"crs": f"EPSG:{epsg}", "transform": rasterio.Affine(10, 0, 500, 0, -10, 900)}
    count, height, width = bands.shape
    with rasterio.open(
        name, "w", "GTiff", width, height, count, dtype=bands.dtype, **place, **options
    ) as file:
        file.write(bands)
    return name


@pytest.mark.parametrize("suffix", ["tif", "nii", "nc", "npy", "png", "zarr", "csv"])
def test_a_disk_that_fills_up_leaves_the_old_file(suffix, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    gp.io.write(SCENE.truth.rename("labels"), f"a.{suffix}")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk has room"):
        gp.io.write(0 * SCENE.truth, f"a.{suffix}")
    np.testing.assert_array_equal(gp.io.read(f"a.{suffix}"), TRUTH)
    assert os.listdir() == [f"a.{suffix}"]


def test_a_damaged_checkpoint_is_refused(tmp_path):
    costs = SCENE.costs.chunk(y=20)
    with warnings.catch_warnings(action="ignore", category=gp.ConvergenceWarning):
        gp.label(costs, checkpoint="run", stop=gp.MaxIterations(2))
    for file in (tmp_path / "run").rglob("*.raw"):
        raw = bytearray(file.read_bytes())
        raw[-9] ^= 1
        file.write_bytes(raw)
    with pytest.raises(ValueError, match="damaged"):
        gp.label(costs, checkpoint="run").labels.compute()


@pytest.mark.parametrize("turn", [[[0, -1], [1, 1], [2, 1]], [[2, 1], [0, -1], [1, -1]]])
def test_a_guide_in_another_orientation_is_turned(turn):
    scene = gp.datasets.layered_scene((10, 12, 14), labels=3, thickness=3)
    guide = nibabel.Nifti1Image(scene.image.values, np.diag([1, 1.5, 2, 1]))
    nibabel.save(nibabel.Nifti1Image(scene.costs.values, guide.affine), "costs.nii")
    nibabel.save(guide, "same.nii")
    nibabel.save(guide.as_reoriented(np.array(turn)), "turned.nii")
    same, turned = (
        gp.label(gp.io.read("costs.nii"), guide=gp.io.read(name)).assignment
        for name in ("same.nii", "turned.nii")
    )
    np.testing.assert_array_equal(same, turned)


def test_a_guide_in_another_crs_is_refused():
    costs = gp.io.read(raster("a.tif", COSTS.transpose(2, 0, 1)))
    with pytest.raises(ValueError, match="guide is in another coordinate reference system"):
        gp.label(costs, guide=gp.io.read(raster("b.tif", TRUTH[None], epsg=32634)))


def test_rioxarray_rasters_are_labelled_as_their_files_are():
    classes = np.where(np.arange(56) < 5, 9, TRUTH).astype(np.uint8)
    with rioxarray.open_rasterio(raster("a.tif", classes[None], nodata=9)) as own:
        labels = gp.label(labels=own).labels
    assert labels.dims == ("y", "x")
    np.testing.assert_array_equal(labels == -1, classes == 9)
    np.testing.assert_array_equal(labels, gp.label(labels=gp.io.read("a.tif")).labels)


def test_pages_that_were_appended_make_a_stack():
    for shift in range(4):
        tifffile.imwrite("a.tif", TRUTH + shift, append=True)
    np.testing.assert_array_equal(gp.io.read("a.tif"), TRUTH + np.arange(4)[:, None, None])


def test_hdf5_with_the_axis_tags_of_ilastik():
    with h5py.File("a.h5", "w") as file:
        file["exported_data"] = PROBABILITIES.transpose(2, 0, 1)
        tags = '{"axes": [{"key": "c"}, {"key": "y"}, {"key": "x"}]}'
        file["exported_data"].attrs["axistags"] = tags
    field = gp.io.read("a.h5")
    np.testing.assert_array_equal(field.transpose("y", "x", "channel"), PROBABILITIES)


def test_probabilities_in_other_forms():
    expected = gp.label(probabilities=PROBABILITIES).labels.values
    for form in PROBABILITIES.transpose(2, 0, 1), PROBABILITIES.transpose(2, 0, 1)[None]:
        np.testing.assert_array_equal(gp.label(probabilities=form).labels.squeeze(), expected)
    rounded = np.rint(255 * PROBABILITIES).astype(np.uint8)
    assert (gp.label(probabilities=rounded).labels.values == expected).mean() > 0.99


def test_a_colour_mask_is_labelled_by_its_colours():
    colours = np.array([[0, 0, 0], [0, 200, 0], [200, 0, 0]], np.uint8)
    found = gp.label(labels=Image.fromarray(colours[TRUTH])).labels
    np.testing.assert_array_equal(found, gp.label(labels=TRUTH).labels)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"costs": COSTS.transpose(2, 0, 1)[None]}, "moveaxis"),
        ({"costs": COSTS[..., :1]}, "one logit"),
        ({"costs": PROBABILITIES}, "probabilities="),
        ({"seeds": TRUTH * (np.arange(56) == 9), "guide": SCENE.image.values}, "unknown=0"),
    ],
)
def test_implausible_input_warns_with_the_likely_cause(given, cause):
    with pytest.warns(UserWarning, match=cause):
        gp.label(**given)


@pytest.mark.parametrize("index", [False, True])
def test_tables_from_pandas(index):
    values = np.random.default_rng(0).random((5, 2))
    pd.DataFrame(values).to_csv("plain.csv", index=index)
    np.testing.assert_allclose(gp.io.read("plain.csv"), values)
    named = {"area": values[:, 0], "cell_id": [7, 3, 9, 4, 1], "length": values[:, 1]}
    pd.DataFrame(named).to_csv("named.csv", index=index)
    np.testing.assert_allclose(gp.io.read("named.csv"), values)
    assert gp.io.read("named.csv").dim_0.values.tolist() == named["cell_id"]


def test_columns_are_found_by_name_in_any_order():
    edges = {"kind": list("ab"), "weight": [2.5, 1], "target": [1, 3], "source": [0, 2]}
    pd.DataFrame(edges).to_csv("edges.csv")
    pd.DataFrame({"class": list("pq"), "note": list("uv"), "vertex": [0, 3]}).to_csv("seeds.csv")
    assert main(["label", "--graph", "edges.csv", "--seeds", "seeds.csv", "-o", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["label"].tolist() == list("ppqq")


def test_huge_kernels_are_refused_before_they_are_allocated():
    with pytest.raises(ValueError, match=r"about [\d,.]+ GB"):
        gp.uniform_kernel(gp.Grid((30000, 30000)), size=20001)
    with pytest.raises(ValueError, match=r"about [\d,.]+ GB"):
        gp.knn_kernel(np.zeros((2_000_000, 2)), 5000)


def test_pandas_rows_follow_their_index(tmp_path):
    (tmp_path / "e.csv").write_text("source,target\na,b\nc,d\n")
    kernel = gp.io.read_graph("e.csv")
    for seeds in {"d": 1, "c": -1, "b": -1, "a": 0}, {"c": 1, "a": 0}:
        assert gp.label(seeds=pd.Series(seeds), kernel=kernel).labels.values.tolist() == [
            0,
            0,
            1,
            1,
        ]
    costs = pd.DataFrame([[1.0, 0], [1, 0], [0, 1], [0, 1]], list("dcba"))
    assert gp.label(costs, kernel=kernel).labels.values.tolist() == [0, 0, 1, 1]
    with pytest.raises(ValueError, match="no row for the vertex 'a'"):
        gp.label(costs[:3], kernel=kernel)


def test_a_stack_keeps_its_axes_in_nifti():
    notes = {"axes": "ZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite("a.tif", np.stack([TRUTH] * 5), imagej=True, resolution=(4, 2), metadata=notes)
    gp.io.write(gp.io.read("a.tif"), "a.nii")
    header = nibabel.load("a.nii").header
    assert (header.get_data_shape(), header.get_zooms()) == ((56, 40, 5), (0.25, 0.5, 3))
    assert header.get_xyzt_units()[0] == "micron"


def test_a_fourth_band_is_alpha_only_if_it_is_a_mask():
    graded = np.random.default_rng(0).integers(0, 200, (4, 40, 56), np.uint8)
    one_hot = 255 * np.eye(4, dtype=np.uint8)[:, graded[0] % 4]
    for bands in graded, one_hot:
        with pytest.warns(UserWarning, match="read as data"):
            field = gp.io.read(raster("a.tif", bands))
        np.testing.assert_array_equal(field, bands.transpose(1, 2, 0))
    graded[3] = 255 * (TRUTH > 0)
    np.testing.assert_array_equal(gp.io.read(raster("a.tif", graded))[..., 2].isnull(), TRUTH == 0)


def test_no_table_is_shifted_or_transposed():
    pd.DataFrame(TRUTH).iloc[:, 4:].to_csv("cut.csv", index=False)
    with pytest.warns(UserWarning, match="taken as the header"):
        np.testing.assert_array_equal(gp.io.read("cut.csv"), TRUTH[:, 4:])
    assert main(["label", "--labels", raster("a.tif", TRUTH[None]), "-o", "a.csv"]) == 0
    assert gp.io.read("a.csv").dims == ("y", "x")
    pd.DataFrame({"class": [1, None, 2]}).to_csv("gaps.csv", index=False)
    with pytest.raises(ValueError, match="line 3 is an empty cell"):
        gp.io.read("gaps.csv")


def test_an_empty_last_column_does_not_cost_the_header(tmp_path):
    (tmp_path / "t.csv").write_text("cell_id,area,length\n7,1.5,\n3,0.5,\n")
    with pytest.raises(ValueError, match="line 2"):
        gp.io.read("t.csv")
    (tmp_path / "e.csv").write_text("weight,target,source,note\n2.5,b,a,\n1.0,c,b,\n")
    assert gp.io.read_graph("e.csv").grid.coords["vertex"].values.tolist() == ["a", "b", "c"]
