"""A file that is cut short is refused, whatever the application has set in the libraries."""

import logging
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile

import gpde_ops as gp

STACK = np.random.default_rng(0).integers(1, 255, (5, 32, 32), np.uint8)


@pytest.fixture(autouse=True)
def _lenient_application(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.getLogger("tifffile"), "disabled", True)
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)


def assert_no_cut_is_misread(path, more=()):
    whole, expected = path.read_bytes(), gp.io.read(path)
    for length in [*range(8, len(whole), len(whole) // 23), *more]:
        path.write_bytes(whole[:length])
        try:
            field = gp.io.read(path)
        except ValueError:
            continue
        assert field.identical(expected), length  # Only padding was lost.


@pytest.mark.parametrize("array", [STACK, STACK[0]], ids=["stack", "page"])
@pytest.mark.parametrize(
    "options",
    [
        {"metadata": None},
        {"bigtiff": True, "byteorder": ">"},
        {"tile": (16, 16)},
        {"compression": "lzw", "rowsperstrip": 8, "metadata": None},
        {"compression": "jpeg"},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True, "metadata": {"PhysicalSizeX": 2, "PhysicalSizeY": 2}},
    ],
    ids=str,
)
def test_tiff(array, options):
    tifffile.imwrite("a.tif", array, **options)
    assert gp.io.read("a.tif").size == array.size
    with tifffile.TiffFile("a.tif") as file:
        directories = [page.offset + extra for page in file.pages for extra in (0, 1, 30)]
    assert_no_cut_is_misread(Path("a.tif"), directories)


def test_an_ome_tiff_that_lists_more_planes_than_it_has():
    tifffile.imwrite("a.tif", STACK, ome=True, metadata={"axes": "ZYX"})
    Path("a.tif").write_bytes(Path("a.tif").read_bytes().replace(b'SizeZ="5"', b'SizeZ="7"'))
    with pytest.raises(ValueError, match="missing"):
        gp.io.read("a.tif")


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.gif", "placed.png"])
def test_photos(name):
    Path("placed.wld").write_text("1\n0\n0\n-1\n3\n5\n")
    Image.fromarray(STACK[0]).save(name)
    assert_no_cut_is_misread(Path(name))
    assert ImageFile.LOAD_TRUNCATED_IMAGES
