import csv
import io
import re
import sys

import networkx as nx
import nibabel
import numpy as np
import pytest
import xarray as xr
from PIL import Image
from skimage import data

import gpde_ops as gp
from gpde_ops.cli import main

SCENE = gp.datasets.layered_scene((30, 40), 3, thickness=8, noise=0.3)
PHOTO = (100 * SCENE.image + 80).clip(0, 255).astype(np.uint8)


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("costs.npy", SCENE.costs)
    Image.fromarray(PHOTO.values).save("photo.png")


def run(line):
    assert main(line.split()) == 0


def test_demo(capsys):
    run("demo")
    before, after = map(float, re.findall(r"([\d.]+) %", capsys.readouterr().out))
    assert before > 55
    assert after < 5
    assert Image.open("demo.png").size == (784, 256)


def test_a_photo_gets_six_labels_in_their_own_colours():
    photo = data.astronaut()[::4, ::4]
    Image.fromarray(photo).save("photo.JPG")
    run("label photo.JPG --prototypes 6 -o labels.png")
    assert list(np.unique(Image.open("labels.png"))) == list(range(6))
    assert np.abs(np.array(Image.open("labels.png").convert("RGB"), int) - photo).mean() < 25


def test_costs_with_a_guide_and_a_plot(capsys):
    run("label --costs costs.npy --guide photo.png -o labels.npy --plot figure.png")
    np.testing.assert_array_equal(np.load("labels.npy"), gp.label(SCENE.costs, guide=PHOTO).labels)
    assert Image.open("figure.png").width > 1000
    assert re.search(r"30 x 40 vertices, 3 labels: converged.*reach", capsys.readouterr().out, re.S)


def test_axes_can_be_named_and_settings_given():
    np.savez("both.npz", cost=SCENE.costs.transpose("label", ...), guide=PHOTO)
    run("label --costs both.npz:cost --dims label,y,x --guide both.npz:guide --reach 1 -o a.npy")
    np.testing.assert_array_equal(
        np.load("a.npy"), gp.label(SCENE.costs, guide=PHOTO, reach=1).labels
    )


def test_probabilities_give_a_whole_result():
    scores = np.exp(-SCENE.costs) / np.exp(-SCENE.costs).sum("label")
    scores = scores.rename(y="lat", x="lon").assign_coords(lat=np.arange(30.0), label=list("abc"))
    scores.to_netcdf("scores.nc")
    run("label --probabilities scores.nc --guide photo.png -o result.nc")
    expected = gp.label(probabilities=scores, guide=PHOTO.values)
    xr.testing.assert_identical(gp.io.load("result.nc").assignment, expected.assignment)


def test_the_affine_of_a_guide_reaches_the_output():
    volume, affine = gp.datasets.layered_scene((12, 10, 8), thickness=5), np.diag([1, 2, 3, 1])
    np.save("volume.npy", volume.costs)
    nibabel.save(nibabel.Nifti1Image(volume.image.values[..., 0], affine), "guide.nii")
    run("label --costs volume.npy --guide guide.nii -o out.nii.gz")
    assert nibabel.load("out.nii.gz").shape == (12, 10, 8)
    np.testing.assert_array_equal(nibabel.load("out.nii.gz").affine, affine)


def test_a_palette_map_keeps_its_values_and_palette():
    values = np.array([0, 5, 15], np.uint8)[SCENE.costs.argmin("label")]
    values[:4] = 255
    image, palette = Image.fromarray(values), np.random.default_rng(0).bytes(768)
    image.putpalette(palette)
    image.save("noisy.png")
    for option, classes in ("", [0, 5, 15, 255]), ("--unknown 255", [0, 5, 15]):
        run(f"label --labels noisy.png {option} -o clean.png")
        assert list(np.unique(Image.open("clean.png"))) == classes
        assert bytes(Image.open("clean.png").getpalette()) == palette


def test_a_graph_with_awkward_names(tmp_path):
    names = {0: "=1+1", 33: '<b>"$x$"</b>'}
    graph = nx.relabel_nodes(nx.karate_club_graph(), lambda n: names.get(n, f"n{n}"))
    with open("edges.csv", "w", newline="") as file:
        csv.writer(file).writerows([("source", "target"), *graph.edges])
    with open("seeds.csv", "w", newline="") as file:
        csv.writer(file).writerows([("vertex", "class"), (names[0], "=Hi"), (names[33], "$a_$")])
    run("label --graph edges.csv --seeds seeds.csv -o out.csv --plot out.svg")
    with open("out.csv") as file:
        found = {row["vertex"]: row["label"] for row in csv.DictReader(file)}
    assert (found["'=1+1"], found["n1"], found[names[33]], len(found)) == (
        "'=Hi",
        "'=Hi",
        "$a_$",
        34,
    )
    assert "$a_$" in (tmp_path / "out.svg").read_text()
    run("label --graph edges.csv --labels out.csv -o again.nc")
    assert list(gp.io.load("again.nc").assignment.label) == ["$a_$", "=Hi"]


def test_scores_on_nearest_neighbours():
    points, costs = (
        np.indices((30, 40)).reshape(2, -1).T * [1, 1.01],
        SCENE.costs.values.reshape(-1, 3),
    )
    np.savetxt("points.csv", points, delimiter=",")
    np.savetxt("costs.csv", costs, delimiter=",", header="a,b,c", comments="")
    run("label --costs costs.csv --points points.csv --neighbours 8 -o out.npy")
    expected = gp.label(costs.astype(float), kernel=gp.knn_kernel(points, 8))
    np.testing.assert_array_equal(np.load("out.npy"), expected.labels)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--costs missing.npy -o out.npy", "missing.npy: it does not exist"),
        ("--costs missing.npy -o nowhere/out.npy", "cannot write nowhere/out.npy"),
        ("--costs costs.npy -o out.jpg", "must end in one of"),
        ("--costs costs.npy -o out.npy --plot nowhere/a.png", "cannot write nowhere/a.png"),
        ("--probabilities costs.npy -o out.npy", "sum to 1"),
        ("--costs costs.npy --size 4 -o out.npy", "size must be odd"),
        ("--costs costs.npy --rho -1 -o out.npy", "rho must be a positive"),
        ("costs.npy --prototypes 3 -o out.npy", "depth or channel"),
        ("photo.png -o out.npy", "--prototypes"),
        ("--labels photo.png -o out.npy", "one class for each vertex"),
        ("-o out.npy", "give one of"),
    ],
)
def test_bad_input_is_one_line_and_harms_nothing(arguments, message, tmp_path, capsys):
    (tmp_path / "out.npy").write_text("old")
    assert main(["label", *arguments.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert (tmp_path / "out.npy").read_text() == "old"


def test_a_terminal_gets_a_progress_bar(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    run("label --costs costs.npy -o out.npy")
    assert "] iteration" in terminal.getvalue()


def column(name, path="out.csv"):
    with open(path) as file:
        return [row[name] for row in csv.DictReader(file)]


def test_rows_and_classes_are_matched_by_name(tmp_path):
    (tmp_path / "g.mtx").write_text(
        "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 2\n2 1\n4 3\n"
    )
    (tmp_path / "c.csv").write_text("vertex,7,9\n2,1,0\n0,0,1\n3,1,0\n1,0,1\n")
    (tmp_path / "s.csv").write_text("2,7\n3,7\n")
    run("label --graph g.mtx --costs c.csv -o out.csv")
    assert (column("vertex"), column("label")) == (list("0123"), list("7799"))
    run("label --graph g.mtx --costs c.csv --seeds s.csv -o out.csv")
    assert column("label") == list("7777")


def test_no_row_or_column_is_mistaken_for_a_heading(tmp_path):
    (tmp_path / "e.csv").write_text("0,1\n2,3\n")
    (tmp_path / "l.csv").write_text("0,class\n3,class_b\n9,class_b\n")  # 9 has no edge.
    run("label --graph e.csv --labels l.csv -o out.csv")
    assert column("label") == ["class", "class", "class_b", "class_b", "class_b"]
    (tmp_path / "c.csv").write_text("class_0,class_1\n0,1\n1,0\n")
    assert gp.io.read("c.csv").shape == (2, 2)
    (tmp_path / "e.csv").write_text("Ada,Bo\nCy,Di,3\nBo,Cy,2\n")
    with pytest.raises(ValueError, match="line 1 has 2 cells"):
        gp.io.read_graph("e.csv")


def test_unnamed_seeds_and_costs_take_the_axes_of_the_guide():
    np.save("seeds.npy", SCENE.truth)
    run("label --costs costs.npy --seeds seeds.npy --guide photo.png -o out.npy")
    np.testing.assert_array_equal(np.load("out.npy"), SCENE.truth)


def test_a_mask_survives_png_and_can_be_filled_in():
    gp.io.write(SCENE.truth.where(SCENE.x > 3, -1), "holes.png")
    run("label --labels holes.png -o out.npy")
    np.testing.assert_array_equal(np.load("out.npy")[0] == -1, SCENE.x <= 3)
    run("label --labels holes.png --unknown 255 -o out.npy")
    assert set(np.load("out.npy").flat) == {0, 1, 2}


def test_a_batch_deletes_only_its_own_checkpoints(tmp_path):
    gp.label(SCENE.costs.chunk(), checkpoint="runs/other")
    np.save("two.npy", [SCENE.costs] * 2)
    run("label --costs two.npy --dims batch,y,x,label --chunks 20 --checkpoint runs -o out.npy")
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["other"]
