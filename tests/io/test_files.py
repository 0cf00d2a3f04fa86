"""Each format, on files written here by the format's own library."""

import pickle
import struct
import subprocess
import sys

import h5py
import imagecodecs
import networkx as nx
import nibabel
import numpy as np
import pytest
import rasterio
import scipy.io
import scipy.sparse as sp
import tifffile
import xarray as xr
import zarr
from PIL import Image, ImageOps

import gpde_ops as gp

RNG = np.random.default_rng(0)
DEEP = RNG.integers(0, 2**16, (6, 9, 3), np.uint16)
SCENE = gp.datasets.voronoi_scene((24, 30), 3, noise=0.3)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_full_depth(tmp_path):
    for array in DEEP, DEEP[..., 0].copy(), DEEP[..., :2].copy():
        (tmp_path / "a.PNG").write_bytes(imagecodecs.png_encode(array))
        np.testing.assert_array_equal(gp.io.read("a.PNG"), array)
    tifffile.imwrite(
        "a.TIF", DEEP.transpose(2, 0, 1), byteorder=">", photometric="rgb", planarconfig="separate"
    )
    assert gp.io.read("a.TIF").dims == ("y", "x", "channel")
    np.testing.assert_array_equal(gp.io.read("a.TIF"), DEEP)


def test_colour_modes():
    colour = Image.new("RGB", (16, 8), (200, 100, 50))
    colour.convert("RGBA").save("rgba.png")
    colour.convert("L").save("grey.png")
    colour.convert("CMYK").save("cmyk.jpg")
    assert gp.io.read("rgba.png").values[0, 0].tolist() == [200, 100, 50, 255]
    assert gp.io.read("grey.png").dims == ("y", "x")
    np.testing.assert_allclose(gp.io.read("cmyk.jpg")[0, 0], [200, 100, 50], atol=2)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_images_are_read_upright(orientation, name):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray((DEEP >> 8).astype(np.uint8)).save(name, exif=exif)
    with Image.open(name) as image:
        np.testing.assert_array_equal(gp.io.read(name), ImageOps.exif_transpose(image))


def test_a_stack_names_its_axes_only_if_the_file_does():
    tifffile.imwrite("plain.tif", np.zeros((5, 6, 7), np.uint8))
    assert gp.io.read("plain.tif").dims == ("dim_0", "dim_1", "dim_2")
    tifffile.imwrite(
        "z.tif",
        np.zeros((5, 6, 7), np.uint8),
        imagej=True,
        resolution=(2, 2),
        metadata={"axes": "ZYX", "spacing": 3},
    )
    assert gp.Grid.like(gp.io.read("z.tif")).spacing == (3, 0.5, 0.5)


@pytest.mark.parametrize(
    ("dtype", "nodata", "kept"),
    [("uint8", 0, 0), ("int16", -9999, -9999), ("float32", -3.4e38, -1)],
)
def test_geotiff_keeps_georeference_and_nodata(dtype, nodata, kept):
    values = (SCENE.noisy.values + 1).astype(dtype)
    values[:4] = nodata
    place = {"crs": "EPSG:32618", "transform": rasterio.Affine(30, 0, 5e5, 0, -20, 4e6)}
    with rasterio.open(
        "in.tif", "w", "GTiff", 30, 24, 1, dtype=dtype, nodata=nodata, **place
    ) as file:
        file.write(values, 1)
    result = gp.label(labels=gp.io.read("in.tif"))
    gp.io.write(result.labels, "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.crs, file.transform, file.nodata) == (*place.values(), kept)
        written = file.read(1, masked=True)
    np.testing.assert_array_equal(written.mask, values == values[0, 0])
    np.testing.assert_array_equal(written.filled(1)[4:], result.labels[4:])


def test_nifti_keeps_its_affine():
    affine = np.array([[0, -2, 0, 9], [1, 0, 0, -4], [0, 0, 3.5, 1], [0, 0, 0, 1]])
    volume = gp.datasets.voronoi_scene((12, 10, 8), 2, noise=0.2).noisy.values.astype(">i2")
    header = nibabel.Nifti1Header(endianness=">")
    nibabel.save(nibabel.Nifti1Image(volume[..., None], affine, header, dtype=">i2"), "in.nii.gz")
    field = gp.io.read("in.nii.gz")
    assert gp.Grid.like(field).spacing == (1, 2, 3.5)
    np.testing.assert_array_equal(field, volume)
    result = gp.label(labels=field)
    gp.io.write(result.labels.transpose("z", "y", "x"), "out.nii")
    np.testing.assert_array_equal(nibabel.load("out.nii").affine, affine)
    np.testing.assert_array_equal(nibabel.load("out.nii").dataobj, result.labels)


def write_mat73(name, **arrays):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, array in arrays.items():
            file[key] = array.T
    with open(name, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def as_dataset(arrays):
    return xr.Dataset({name: (("y", "x", "label"), array) for name, array in arrays.items()})


ARCHIVES = {
    "a.npz": lambda name, arrays: np.savez(name, **arrays),
    "a.mat": scipy.io.savemat,
    "v73.mat": lambda name, arrays: write_mat73(name, **arrays),
    "a.nc": lambda name, arrays: as_dataset(arrays).to_netcdf(name, engine="h5netcdf"),
    "classic.nc": lambda name, arrays: as_dataset(arrays).to_netcdf(name, engine="scipy"),
    "a.zarr": lambda name, arrays: as_dataset(arrays).to_zarr(name, mode="w", consolidated=False),
}


@pytest.mark.parametrize("name", ARCHIVES)
def test_archives(name):
    costs = RNG.random((4, 5, 3))
    ARCHIVES[name](name, {"cost": costs})
    np.testing.assert_array_equal(gp.io.read(name), costs)
    ARCHIVES[name](name, {"cost": costs, "other": 2 * costs})
    np.testing.assert_array_equal(gp.io.read(name, "other"), 2 * costs)
    with pytest.raises(ValueError, match="variables cost, other; name one"):
        gp.io.read(name)


def test_a_bare_zarr_array():
    zarr.create_array("a.zarr", data=DEEP)
    np.testing.assert_array_equal(gp.io.read("a.zarr"), DEEP)


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_nothing_is_unpickled(tmp_path):
    np.save("a.npy", np.array([Trap()]))
    np.savez("a.npz", a=np.array([Trap()]))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Trap()))
    for name in "a.npy", "a.npz", "b.npy":
        with pytest.raises(ValueError, match=f"cannot read {name}"):
            gp.io.read(name)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("ending", ["png", "tif", "nii", "nii.gz", "npy", "npz", "nc"])
def test_round_trip_then_missing_empty_and_truncated(ending, tmp_path):
    path = tmp_path / f"a.{ending}"
    with pytest.raises(ValueError, match="does not exist"):
        gp.io.read(path)
    gp.io.write(300 * SCENE.noisy, path)
    np.testing.assert_array_equal(gp.io.read(path), 300 * SCENE.noisy)
    whole = path.read_bytes()
    for length in len(whole) * 2 // 3, 9, 0:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cannot read"):
            gp.io.read(path)


def test_a_header_that_promises_too_much(tmp_path):
    with open("a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
        )
    gp.io.write(SCENE.noisy, "a.nii")
    with open("a.nii", "r+b") as file:
        file.seek(40)
        file.write(struct.pack("<4h", 3, 32000, 32000, 32000))
    zarr.create_array("a.zarr", shape=(10**7, 10**7), dtype=float)
    (tmp_path / "a.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 1\n1 1 1\n"
    )
    for name in "a.npy", "a.nii", "a.zarr", "a.mtx":
        with pytest.raises(ValueError, match="GB of memory"):
            (gp.io.read_graph if name == "a.mtx" else gp.io.read)(name)


@pytest.mark.skipif(sys.platform != "linux", reason="needs an enforced cap on the address space")
def test_a_memory_cap_is_heeded():
    code = """
import resource, numpy as np, gpde_ops as gp
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 10**9, resource.RLIM_INFINITY))
gp.label(np.broadcast_to(0.0, (3000, 3000, 8)))
"""
    stderr = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "ValueError: costs, with 9,000,000 vertices" in stderr


@pytest.mark.parametrize("name", ["out.npy", "out.zarr"])
def test_an_interrupted_write_leaves_the_old_file(name, tmp_path, monkeypatch):
    gp.io.write(SCENE.truth, name)
    gp.io.write(SCENE.noisy, name)

    def interrupt(_, path, **options):
        (path if name == "out.zarr" else _).write_text("partial")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "save", interrupt)
    monkeypatch.setattr(xr.Dataset, "to_zarr", interrupt)
    with pytest.raises(KeyboardInterrupt):
        gp.io.write(SCENE.truth, name)
    assert [path.name for path in tmp_path.iterdir()] == [name]
    np.testing.assert_array_equal(gp.io.read(name), SCENE.noisy)


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr" / "keep").touch()
    with pytest.raises(ValueError, match="folder of other files"):
        gp.io.write(SCENE.truth, "notes.zarr")


EDGES = "Ada,Bo,1.5\nBo,Zoë,2\nZoë,Ada,0.25\n"


@pytest.mark.parametrize(
    "content",
    [
        EDGES.encode(),
        EDGES.encode("utf-8-sig"),
        EDGES.replace("\n", "\r\n").encode("utf-16"),
        EDGES.replace(",", ";").replace(".", ",").encode(),
        EDGES.replace(",", "\t").encode("utf-16-le"),
        EDGES.replace(",", "  ").encode(),
        f"My friends,,\n\nwho,whom,how much\n{EDGES},,\n\n".encode(),
        f"# Comment\n{EDGES}Bo,Ada,1.5\n".encode(),
    ],
)
def test_edge_lists(content, tmp_path):
    (tmp_path / "edges.csv").write_bytes(content)
    kernel = gp.io.read_graph("edges.csv", normalize=False)
    assert list(kernel.grid.coords["vertex"]) == ["Ada", "Bo", "Zoë"]
    np.testing.assert_array_equal(
        gp.Averaging(kernel).todense(), [[0, 1.5, 0.25], [1.5, 0, 2], [0.25, 2, 0]]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"Ada,Bo\nCy,Di\n", "could be a header or an edge"),
        (b"0;1;1,500\n1;2;3\n", "decimals or thousands"),
        (b"0,1,1\n1,2\n2,3,1\n", "line 2 has 2 cells"),
        (b"0,1,1\n1,2,many\n", "line 2 has 'many'"),
        (EDGES.encode("cp1252"), "save the file as UTF-8"),
        (b"weight,u,v\n1,0,1\n", "name them source"),
        (b"0,1,1\nTotal,1,1\n", "row of totals"),
        (b"0,1,1\n1,0,2\n", "symmetrize="),
    ],
)
def test_ambiguous_edge_lists(content, message, tmp_path):
    (tmp_path / "edges.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        gp.io.read_graph("edges.csv")


def test_matrices_and_numbered_edge_lists_agree():
    matrix = nx.to_scipy_sparse_array(nx.karate_club_graph(), weight=None)
    scipy.io.mmwrite("a.mtx", matrix, field="pattern", symmetry="symmetric")
    sp.save_npz("a.npz", matrix)
    for base in 0, 1:
        np.savetxt(f"from{base}.txt", np.array(sp.triu(matrix).nonzero()).T + base, "%d")
    for name in "a.mtx", "a.npz", "from0.txt", "from1.txt":
        np.testing.assert_array_equal(
            gp.Averaging(gp.io.read_graph(name, 34, normalize=False)).todense(), matrix.todense()
        )


def test_a_table_of_prototypes(tmp_path):
    (tmp_path / "a.csv").write_text("Colours\nname;r;g\n\nsky;0,5;1\n=sea;2;3,25\n", "utf-16")
    table = gp.io.read("a.csv", dims=("label", "channel"))
    assert list(table.label) == ["sky", "=sea"]
    np.testing.assert_array_equal(table, [[0.5, 1], [2, 3.25]])


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_results_are_saved_whole(name):
    image = SCENE.costs.rename(label="channel").assign_coords(
        x=("x", np.arange(30.0), {"units": "m"})
    )
    image[0, 0] = np.nan
    table = xr.DataArray(1 - np.eye(3), {"label": ["$a", "<b>", '"c"']}, ("label", "channel"))
    for result in (
        gp.label(data=image, prototypes=table),
        gp.label(SCENE.costs.expand_dims(batch=[4, 5])),
    ):
        gp.io.save(result, name)
        loaded = gp.io.load(name)
        for part in "labels", "assignment", "confidence", "certified", "history":
            xr.testing.assert_identical(getattr(loaded, part), getattr(result, part))
        for part in "status", "message", "settings", "iterations":
            assert getattr(loaded, part) == getattr(result, part)
        assert loaded.prototypes is result.prototypes or loaded.prototypes.identical(
            result.prototypes
        )


@pytest.mark.parametrize("name", ["kernel.nc", "kernel.zarr"])
def test_kernels_are_saved_whole(name):
    grid = gp.Grid({"y": 5, "x": 6}, spacing=(2, 1), mask=RNG.random((5, 6)) < 0.8)
    for kernel in [
        gp.uniform_kernel(grid, 5),
        gp.uniform_kernel(gp.Grid((3, 3)), 1),
        gp.gaussian_kernel(grid, guide=RNG.random((5, 6))).without_interaction(),
        gp.graph_kernel(nx.grid_2d_graph(2, 3)).restrict(np.arange(6) > 0),
    ]:
        gp.io.save(kernel, name)
        loaded = gp.io.load(name)
        np.testing.assert_array_equal(loaded.alpha.todense(), kernel.alpha.todense())
        np.testing.assert_array_equal(loaded.theta.todense(), kernel.theta.todense())
        np.testing.assert_array_equal(loaded.interaction_indices, kernel.interaction_indices)
        assert loaded.grid.spacing == kernel.grid.spacing
        assert loaded.grid.coords.identical(kernel.grid.coords)


def test_a_newer_format_is_refused():
    gp.io.save(gp.label(SCENE.costs), "a.nc")
    with h5py.File("a.nc", "r+") as file:
        file.attrs["gpde_ops_format"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        gp.io.load("a.nc")


def test_a_missing_library_is_named_with_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(ImportError, match="extra 'nifti'"):
        gp.io.write(SCENE.truth, "a.nii")


def test_a_volume_keeps_its_axes_in_a_tiff():
    volume = xr.DataArray(RNG.integers(0, 9, (5, 5, 5)), dims=("x", "y", "z"))
    gp.io.write(volume, "a.tif")
    xr.testing.assert_equal(gp.io.read("a.tif").transpose("x", "y", "z"), volume)


def test_a_result_from_one_named_channel_is_saved():
    result = gp.label(data=SCENE.noisy.assign_coords(channel="nir"), prototypes=[0, 1, 2])
    gp.io.save(result, "a.nc")
    xr.testing.assert_identical(gp.io.load("a.nc").labels, result.labels)


@pytest.mark.parametrize(("unit", "z", "y"), [("µm", 0.25, 3000), ("nm", 250, 3e6)])
def test_ome_spacings_are_converted_to_the_unit_of_x(unit, z, y):
    sizes = {"X": (2, unit), "Y": (3, "mm"), "Z": (250, "nm")}
    metadata = {"axes": "ZYX"}
    for axis, (size, own) in sizes.items():
        metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": own}
    tifffile.imwrite("a.ome.tif", np.zeros((5, 6, 7), np.uint8), metadata=metadata)
    assert gp.Grid.like(gp.io.read("a.ome.tif")).spacing == pytest.approx((z, y, 2))
