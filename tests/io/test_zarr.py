"""Zarr that xarray did not write, and OME-Zarr in both directions."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import gpde_ops as gp
from gpde_ops.cli import main

TRUTH = np.broadcast_to(np.arange(16) // 8, (4, 12, 16)).astype("u1")
TYPES = {"t": "time", "c": "channel"}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moves(scale, translation=None):
    shift = [{"type": "translation", "translation": translation}] if translation else []
    return [{"type": "scale", "scale": scale}, *shift]


def image(path, array, axes, version="0.4", scale=None, shift=None, units=(), wide=None, **options):
    """Write a pyramid of two levels, the second halved along y and x."""
    group = zarr.open_group(path, mode="a", zarr_format=3 if version == "0.5" else 2)
    if version == "0.5":
        options["dimension_names"] = list(axes)
    entry = {"axes": list(axes), "datasets": [{"path": "0"}, {"path": "1"}]}
    for stride, level in enumerate(entry["datasets"], 1):
        data = array[..., ::stride, ::stride].copy()
        group.create_array(level["path"], data=data, fill_value=0, **options)
        steps = np.multiply(scale or 1.0, [1] * (len(axes) - 2) + [stride] * 2).tolist()
        if version != "0.3":
            level["coordinateTransformations"] = moves(steps, shift)
    if version != "0.3":
        entry["axes"] = [{"name": a, "type": TYPES.get(a, "space")} for a in axes]
        for axis, unit in zip(entry["axes"], units, strict=False):
            axis["unit"] = unit
    if wide:
        entry["coordinateTransformations"] = wide
    about = {"multiscales": [entry | {"version": version}]}
    group.attrs.update({"ome": about | {"version": version}} if version == "0.5" else about)


def volume():
    units = "micrometer", "nanometer", "nanometer"
    image("in.zarr", TRUTH, "zyx", "0.4", [0.5, 250, 250], [3, 100, 0], units)


@pytest.mark.parametrize("chunks", [None, 2, "auto", {"x": 8}])
@pytest.mark.parametrize(
    ("version", "options"),
    [
        ("0.3", {}),
        ("0.3", {"attributes": {"_ARRAY_DIMENSIONS": list("tczyx")}}),
        ("0.4", {"chunk_key_encoding": {"name": "v2", "separator": "/"}}),
        ("0.5", {"chunks": (1, 1, 1, 6, 8), "shards": (1, 4, 1, 12, 16)}),
    ],
)
def test_an_image_keeps_its_axes_and_its_zeros(version, options, chunks):
    part = TRUTH[:, :4, 6:10] * np.arange(4, dtype="u1")[:, None, None]
    image("a.zarr", part[None, :, None], "tczyx", version, **options)
    field = pickle.loads(pickle.dumps(gp.io.read("a.zarr", chunks=chunks)))
    assert field.dims == ("y", "x", "channel")
    assert field.dtype == np.uint8
    assert field.chunks is None if chunks is None else field.chunks[2] == (4,)
    np.testing.assert_array_equal(field, np.moveaxis(part, 0, -1))
    np.testing.assert_array_equal(gp.io.read("a.zarr", "1").x, [0, 2])


def test_dims_in_the_stored_order_and_big_endian_numbers():
    image("a.zarr", TRUTH.astype(">u2"), "cyx")
    field = gp.io.read("a.zarr", dims=("label", "y", "x"))
    assert field.sizes == {"y": 12, "x": 16, "label": 4}
    assert field.dtype == np.uint16


def test_both_transformations_apply_in_order_and_in_one_unit():
    units = "second", "micrometer", "nanometer", "nanometer"
    wide = moves([10, 2, 1, 1], [5, 1, 0, 7])
    image("a.zarr", np.stack([TRUTH] * 2), "tzyx", "0.5", [1, 0.5, 4, 4], [0, 3, 0, 1], units, wide)
    field = gp.io.read("a.zarr", "1")
    np.testing.assert_allclose(field.time, [5, 15])
    np.testing.assert_allclose(field.z, [7000, 8000, 9000, 10000])
    np.testing.assert_allclose(field.x, 8 + 8 * np.arange(8))


def test_parts_of_a_store():
    image("a.zarr", TRUTH, "zyx")
    image("a.zarr/labels/cells", TRUTH + 1, "zyx", scale=[3, 1, 1])
    for source in [("a.zarr", "labels/cells"), ("a.zarr/labels/cells/",), ("a.zarr/labels",)]:
        np.testing.assert_array_equal(gp.io.read(*source), TRUTH + 1)
    assert gp.Grid.like(gp.io.read("a.zarr/labels/cells/1")).spacing == (3, 2, 2)
    with pytest.raises(ValueError, match="variables 0, 1, labels/cells; name one"):
        gp.io.read("a.zarr", "2")
    with pytest.raises(ValueError, match="does not exist"):
        gp.io.read("a.zarr/2")


def test_series_and_plates():
    zarr.open_group("a.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    image("a.zarr/0", TRUTH, "zyx")
    np.testing.assert_array_equal(gp.io.read("a.zarr"), TRUTH)
    zarr.open_group("plate.zarr", zarr_format=2, attributes={"plate": {}})
    for well in 1, 2:
        image(f"plate.zarr/A/{well}/0", TRUTH * well, "zyx")
    with pytest.raises(ValueError, match="A/1/0, A/2/0; name one"):
        gp.io.read("plate.zarr")
    np.testing.assert_array_equal(gp.io.read("plate.zarr", "A/2"), 2 * TRUTH)


def test_broken_stores_are_refused():
    Path("empty.zarr").mkdir()
    with pytest.raises(ValueError, match="no Zarr store"):
        gp.io.read("empty.zarr")
    image("a.zarr", TRUTH, "yx")
    with pytest.raises(ValueError, match="for an array of 3"):
        gp.io.read("a.zarr")
    image("b.zarr", TRUTH, "zyx", shift=[1, 2])
    with pytest.raises(ValueError, match="one number for each axis"):
        gp.io.read("b.zarr")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_group_of_plain_arrays(zarr_format):
    group = zarr.open_group("a.zarr", zarr_format=zarr_format)
    group.create_array("raw", data=TRUTH)
    group.create_array("run/scores", data=TRUTH / 2)
    np.testing.assert_array_equal(gp.io.read("a.zarr", "/run/scores", chunks=8), TRUTH / 2)
    np.testing.assert_array_equal(gp.io.read("a.zarr/raw"), TRUTH)
    with pytest.raises(ValueError, match="variables raw, run/scores; name one"):
        gp.io.read("a.zarr")


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_the_default_fill_value_masks_nothing(dtype):
    group = zarr.open_group("a.zarr", zarr_format=2)
    for name, dims, data in ("a", "zyx", TRUTH.astype(dtype)), ("x", "x", np.arange(16)):
        attributes = {"_ARRAY_DIMENSIONS": list(dims)}
        group.create_array(name, data=data, fill_value=0, attributes=attributes)
    expected = xr.DataArray(TRUTH, {"x": np.arange(16)}, tuple("zyx"))
    xr.testing.assert_equal(gp.io.read("a.zarr"), expected)


@pytest.mark.parametrize(("zarr_format", "nodata"), [(2, 0), (2, 1), (3, 0)])
def test_xarrays_nodata_masks(zarr_format, nodata):
    dataset = xr.Dataset({"a": (tuple("zyx"), TRUTH)}, {"x": np.arange(16)})
    encoding = {"a": {"_FillValue": nodata}}
    dataset.to_zarr("a.zarr", zarr_format=zarr_format, encoding=encoding, consolidated=False)
    np.testing.assert_array_equal(gp.io.read("a.zarr/a").isnull(), nodata == TRUTH)


def test_a_doubtful_nodata_warns():
    dataset = xr.Dataset({"a": (tuple("zyx"), TRUTH)})
    dataset.to_zarr("a.zarr", zarr_format=2, encoding={"a": {"_FillValue": 0}})
    with pytest.warns(UserWarning, match="zeros of a are masked"):
        np.testing.assert_array_equal(gp.io.read("a.zarr").isnull(), TRUTH == 0)


def test_gdals_nodata_masks():
    import rasterio

    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    with rasterio.open("a.zarr", "w", "Zarr", 16, 12, 1, dtype="uint8", nodata=0, **place) as file:
        file.write(TRUTH[:1])
    np.testing.assert_array_equal(gp.io.read("a.zarr").isnull(), TRUTH[0] == 0)


def described(path):
    """Return the axes and transformations of an output, which must be labels."""
    ome = zarr.open_group(path, mode="r").attrs["ome"]
    assert "image-label" in ome
    (entry,) = ome["multiscales"]
    return entry["axes"], entry["datasets"][0]["coordinateTransformations"]


def test_a_crop_of_a_coarser_level_keeps_its_place_through_netcdf():
    volume()
    gp.io.save(gp.label(labels=gp.io.read("in.zarr", "1")), "result.nc")
    gp.io.write(gp.io.load("result.nc").labels[2:3, 1:, ::2], "out.zarr")
    axes, transforms = described("out.zarr")
    assert [axis["unit"] for axis in axes] == ["micrometer", "nanometer", "nanometer"]
    assert transforms == moves([0.5, 500, 1000], [4, 600, 0])


def test_the_unit_passes_through_tiff():
    volume()
    gp.io.write(gp.io.read("in.zarr"), "a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert 'PhysicalSizeZUnit="nm"' in file.ome_metadata
    gp.io.write(gp.io.read("a.tif"), "out.ome.zarr")
    axes, transforms = described("out.ome.zarr")
    assert axes[0]["unit"] == "nanometer"
    assert transforms == moves([500, 250, 250])


@pytest.mark.parametrize(
    ("dims", "stored"), [(("x", "time", "y"), "tyx"), (("dim_0", "dim_1", "dim_2"), "zyx")]
)
def test_axes_are_stored_in_omes_order_and_restored(dims, stored):
    field = xr.DataArray(TRUTH.astype(float), dims=dims)
    field[0, 0, 0] = np.nan
    result = gp.label(labels=field)
    gp.io.save(result, "out.ome.zarr")
    assert [axis["name"] for axis in described("out.ome.zarr")[0]] == list(stored)
    assert xr.open_zarr("out.ome.zarr", consolidated=False).labels.dims == tuple(stored)
    loaded = gp.io.load("out.ome.zarr")
    xr.testing.assert_equal(loaded.labels, result.labels)
    xr.testing.assert_equal(loaded.assignment, result.assignment)
    np.testing.assert_array_equal(gp.io.read("out.ome.zarr").isnull(), field.isnull())


def test_what_is_no_image_is_plain_zarr():
    uneven = xr.DataArray(TRUTH[0, :3], {"y": [0, 1, 5]}, ("y", "x"))
    for field in uneven, uneven[0]:
        with pytest.warns(UserWarning, match="plain Zarr"):
            gp.io.write(field, "out.ome.zarr")
        xr.testing.assert_equal(gp.io.read("out.ome.zarr"), field)


@pytest.mark.parametrize("options", ["", "--chunks 8"])
def test_the_ome_zarr_package_opens_the_labels(options):
    pytest.importorskip("ome_zarr")
    from ome_zarr.io import parse_url
    from ome_zarr.reader import Reader

    volume()
    assert not main(f"label --labels in.zarr -o out.zarr {options}".split())
    (node,) = Reader(parse_url("out.zarr"))()
    np.testing.assert_array_equal(node.data[0], TRUTH)
    assert node.metadata["axes"][0] == {"name": "z", "type": "space", "unit": "micrometer"}
    assert node.metadata["coordinateTransformations"] == [moves([0.5, 250, 250], [3, 100, 0])]
    assert "Label" in [type(spec).__name__ for spec in node.specs]
