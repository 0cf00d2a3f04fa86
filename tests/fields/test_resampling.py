"""Coarse scores on a guide's grid, against SciPy and GDAL."""

import nibabel
import numpy as np
import pytest
import rasterio
import xarray as xr
from rasterio import Affine
from scipy import ndimage
from scipy.special import softmax

import gpde_ops as gp

RNG = np.random.default_rng(0)
COARSE, GUIDE = RNG.normal(size=(9, 13, 3)), RNG.random((36, 45, 3))


def scores_of(**arguments):
    """Return the logits that the run starts from, less their mean."""
    at_once = {"rho": 1.0, "init": "likelihood", "stop": gp.MaxIterations(0), "engine": "numpy"}
    with pytest.warns(gp.ConvergenceWarning):
        found = np.log(gp.label(**arguments, resample=True, **at_once).assignment)
    return found - found.mean("label")


def centred(scores):
    return scores - scores.mean(-1, keepdims=True)


def at(scores, cells):
    sampled = [ndimage.map_coordinates(z, cells, order=1, mode="nearest") for z in scores.T]
    return centred(np.stack(sampled, -1))


ZOOMED = centred(ndimage.zoom(COARSE, (4, 45 / 13, 1), order=1, grid_mode=True, mode="nearest"))


@pytest.mark.parametrize(
    "guide",
    [GUIDE, GUIDE[..., 0], GUIDE.transpose(2, 0, 1), xr.DataArray(GUIDE[..., 0], dims=("a", "b"))],
)
def test_grids_with_no_place_cover_the_same_area(guide):
    np.testing.assert_allclose(scores_of(logits=COARSE, guide=guide), ZOOMED, atol=1e-3)


def test_a_batch_of_a_network_and_chunks():
    logits, images = (np.stack([a.transpose(2, 0, 1)] * 2) for a in (COARSE, GUIDE))
    np.testing.assert_allclose(scores_of(logits=logits, guide=images)[1], ZOOMED, atol=1e-3)
    field = xr.DataArray(COARSE, dims=("y", "x", "label"))
    whole, parts = (gp.label(f, guide=GUIDE, resample=True) for f in (field, field.chunk(x=7)))
    np.testing.assert_array_equal(parts.labels, whole.labels)


def raster(path, bands, transform, crs="EPSG:32633"):
    height, width, count = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, "float64") as file:
        file.write(bands.transpose(2, 0, 1))
    return gp.io.read(path)


@pytest.mark.parametrize("turns", [(0, 0), (20, 0), (0, 20), (20, 20)])
@pytest.mark.parametrize("crop", [0, 3])
def test_rasters_are_placed_by_their_transforms(tmp_path, turns, crop):
    coarse = Affine.translation(530, 880) @ Affine.rotation(turns[0]) @ Affine.scale(30, -30)
    fine = Affine.translation(501, 901) @ Affine.rotation(turns[1]) @ Affine.scale(10, -10)
    guide = raster(tmp_path / "guide.tif", GUIDE, fine)[crop:]
    found = scores_of(logits=raster(tmp_path / "z.tif", COARSE, coarse), guide=guide)
    rows, columns = np.indices(GUIDE.shape[:2])[:, crop:] + 0.5
    x, y = (~coarse @ fine) @ (columns, rows)
    inside = (x > 0) & (x < 13) & (y > 0) & (y < 9)
    np.testing.assert_array_equal(found.notnull().all("label"), inside)
    expected = at(COARSE, [x - 0.5, y - 0.5])
    np.testing.assert_allclose(found.values[inside], expected[inside], atol=1e-3)
    gp.io.write(found, tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as file:
        assert file.transform.almost_equals(fine @ Affine.translation(0, crop))


def test_volumes_are_placed_by_their_affines(tmp_path):
    logits, fine = RNG.normal(size=(5, 6, 7, 2)), np.diag([1, 1.0, 1.5, 1])
    coarse = np.array([[0, -2, 0, 10], [2.5, 0, 0, 0], [0, 0, 2, 0.3], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(logits, coarse), tmp_path / "z.nii")
    nibabel.save(nibabel.Nifti1Image(RNG.random((11, 10, 9)), fine), tmp_path / "guide.nii")
    found = scores_of(
        logits=gp.io.read(tmp_path / "z.nii"), guide=gp.io.read(tmp_path / "guide.nii")
    )
    cells = nibabel.affines.apply_affine(np.linalg.inv(coarse) @ fine, np.indices((11, 10, 9)).T)
    np.testing.assert_allclose(found, at(logits, cells.T[::-1]), atol=1e-3)
    gp.io.write(found, tmp_path / "out.nii")
    np.testing.assert_array_equal(nibabel.load(tmp_path / "out.nii").affine, fine)


def test_masks_and_classes_are_not_mixed():
    chances = np.rint(255 * softmax(COARSE[:, :9], -1)).astype(np.uint8)
    chances[2, 3] = 0
    found = gp.label(probabilities=chances, guide=GUIDE, resample=True).labels
    np.testing.assert_array_equal(found == -1, np.kron(~chances.any(-1), np.ones((4, 5))))
    classes = 10 * COARSE[:, :9].argmax(-1)
    found = gp.label(labels=classes, guide=GUIDE, resample=True, strength=0).labels
    np.testing.assert_array_equal(found, np.kron(classes, np.ones((4, 5))))


def test_refusals(tmp_path):
    with pytest.raises(ValueError, match="resample=True"):
        gp.label(logits=COARSE, guide=GUIDE)
    with pytest.raises(ValueError, match="pass guide too"):
        gp.label(logits=COARSE, resample=True)
    logits = raster(tmp_path / "z.tif", COARSE, Affine(30, 0, 9000, 0, -30, 900))
    for crs, cause in ("EPSG:32633", "do not overlap"), ("EPSG:32634", "reference system"):
        guide = raster(tmp_path / "guide.tif", GUIDE, Affine(10, 0, 500, 0, -10, 900), crs)
        with pytest.raises(ValueError, match=cause):
            gp.label(logits=logits, guide=guide, resample=True)
