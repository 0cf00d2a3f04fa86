"""What we write, each format's own library finds in its place, and we read back."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import nibabel
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import tifffile
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy.spatial.transform import Rotation

import gpde_ops as gp

generators = st.integers(0, 2**32).map(np.random.default_rng)
crops = st.builds(slice, st.integers(0, 2), st.none(), st.integers(1, 2))


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@given(generators, st.sampled_from([0, 30]), crops, crops, st.sampled_from([32633, 4326]))
def test_geotiff_cells_stay_where_they_are(rng, angle, rows, columns, epsg):
    values, steps = rng.integers(0, 4, (7, 9), np.uint8), rng.uniform(0.01, 0.3, 2)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    matrix = np.c_[[[cos, -sin], [sin, cos]] * steps * [1, -1], rng.uniform(10, 50, 2)]
    transform = rasterio.Affine(*matrix.ravel())
    with scratch() as folder:
        options = {"crs": f"EPSG:{epsg}", "transform": transform, "dtype": "uint8", "nodata": 3}
        with rasterio.open(folder / "a.tif", "w", "GTiff", 9, 7, 1, **options) as file:
            file.write(values, 1)
            file.write_colormap(1, {1: (9, 8, 7)})
        field = gp.io.read(folder / "a.tif").fillna(-1).astype(np.int32)  # As labels are.
        np.testing.assert_allclose(gp.Grid.like(field).spacing, steps[::-1])
        gp.io.write(field, folder / "whole.tif")
        gp.io.write(field[rows, columns], folder / "part.tif")
        with rasterio.open(folder / "whole.tif") as file:
            assert (file.transform, file.crs.to_epsg(), file.nodata) == (transform, epsg, 3)
            assert file.colormap(1)[1][:3] == (9, 8, 7)
        with rasterio.open(folder / "part.tif") as file:
            np.testing.assert_array_equal(file.read(1), values[rows, columns])
            place = matrix @ [columns.start + columns.step + 0.5, rows.start + rows.step + 0.5, 1]
            np.testing.assert_allclose(file.xy(1, 1), place)
        if not angle:
            gp.io.write(field, folder / "a.nc")
            with xr.open_dataarray(folder / "a.nc", decode_coords="all") as stored:
                assert stored.rio.crs.to_epsg() == epsg
            with rioxarray.open_rasterio(folder / "a.tif") as own:
                assert xr.align(own, field)[0].shape == own.shape


@given(generators, crops, crops)
def test_nifti_voxels_stay_where_they_are(rng, first, last):
    values, affine = rng.integers(0, 4, (6, 5, 7), np.int16), np.eye(4)
    affine[:3, :3] = Rotation.random(None, rng).as_matrix() * rng.uniform(0.5, 3, 3)
    affine[:3, 3] = rng.uniform(-90, 90, 3)
    image = nibabel.Nifti1Image(values, affine)
    image.set_qform(affine, 1)
    with scratch() as folder:
        nibabel.save(image, folder / "a.nii")
        gp.io.write(gp.io.read(folder / "a.nii")[first, :, last], folder / "b.nii.gz")
        stored, expected = nibabel.load(folder / "b.nii.gz"), image.slicer[first, :, last]
        np.testing.assert_array_equal(stored.dataobj, expected.dataobj)
    assert stored.header["qform_code"] == 1
    for form in stored.get_sform(), stored.get_qform():
        np.testing.assert_allclose(form, expected.affine, atol=2e-3)


@given(generators, st.sampled_from(["uint8", "float32"]))
def test_imagej_stacks_keep_their_spacing(rng, dtype):
    values, (z, y, x) = rng.integers(0, 4, (2, 5, 6, 7)).astype(dtype), rng.uniform(0.1, 4, 3)
    notes = {"axes": "TZYX", "spacing": z, "unit": "um", "finterval": 2.5}
    with scratch() as folder:
        tifffile.imwrite(
            folder / "a.tif", values, imagej=True, resolution=(1 / x, 1 / y), metadata=notes
        )
        gp.io.write(gp.io.read(folder / "a.tif"), folder / "b.tif")
        with tifffile.TiffFile(folder / "b.tif") as file:
            np.testing.assert_array_equal(file.asarray(), values)
            assert (file.series[0].axes, file.imagej_metadata["unit"]) == ("TZYX", "um")
            found = [file.imagej_metadata[key] for key in ("finterval", "spacing")]
            found += list(file.pages.first.resolution)
    np.testing.assert_allclose(found, [2.5, z, 1 / x, 1 / y], rtol=1e-5)


OWN_READERS = {
    "png": lambda path: np.array(Image.open(path)),
    "tif": tifffile.imread,
    "nii": lambda path: nibabel.load(path).get_fdata(),
    "npy": np.load,
    "nc": lambda path: xr.load_dataarray(path).values,
    "zarr": lambda path: xr.load_dataarray(path, consolidated=False).values,
    "csv": lambda path: pd.read_csv(path)["labels"].to_numpy().reshape(5, 6),
}


@pytest.mark.parametrize("suffix", OWN_READERS)
@given(generators, st.sampled_from([2, 200, 3000]))
def test_labels_survive_with_their_mask(suffix, rng, classes):
    values = rng.integers(-1, classes, (5, 6))
    with scratch() as folder:
        gp.io.write(xr.DataArray(values, dims=("y", "x"), name="labels"), folder / f"a.{suffix}")
        stored = OWN_READERS[suffix](folder / f"a.{suffix}")
        again = gp.io.read(folder / f"a.{suffix}")
    np.testing.assert_array_equal(stored[values >= 0], values[values >= 0])
    np.testing.assert_array_equal(again.fillna(-1), values)
