"""No command writes over what it reads, and exit code 2 means that nothing was touched."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import gpde_ops as gp
from gpde_ops.cli import main

SCENE = gp.datasets.layered_scene((20, 24), 3, thickness=8, noise=0.3)


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    for folder in "data/scores", "out", "links":
        Path(folder).mkdir(parents=True)
    for name in "costs.npy", "data/scores/a.npy", "out/b.npy":
        np.save(name, SCENE.costs)
    np.save("bad.npy", np.where(SCENE.x == 20, -np.inf, SCENE.costs.transpose(..., "x")).mT)
    for name, values in ("photo.png", 60 * SCENE.image.clip(0, 2)), ("truth.png", SCENE.truth):
        Image.fromarray(values.values.astype(np.uint8)).save(name)
    xr.Dataset({"costs": SCENE.costs}).to_zarr("in.zarr", consolidated=False)
    Path("edges.csv").write_text("a,b\nb,c\n")
    Path("known.csv").write_text("a,1\nc,2\n")
    Path("soft.png").symlink_to("photo.png")
    Path("alias").symlink_to("data")
    Path("links/b.npy").symlink_to("../out/b.npy")
    Path("out/a.png").symlink_to("../photo.png")
    os.link("photo.png", "hard.png")


def everything():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("label --costs costs.npy -o costs.npy", "is the input"),
        ("label --costs costs.npy -o costs.npy --skip-existing", "is the input"),
        ("label --costs ~/costs.npy -o data/../costs.npy", "is the input"),
        ("label --costs costs.npy --guide photo.png -o soft.png", "is the input"),
        ("label --costs costs.npy --guide soft.png -o ~/photo.png", "is the input"),
        ("label --costs costs.npy --guide photo.png -o hard.png", "is the input"),
        ("label photo.png --prototypes 3 -o new.png --plot photo.png", "--plot photo.png is"),
        ("label photo.png --prototypes 3 -o new.png --compare ./photo.png", "--compare"),
        ("label --graph edges.csv --seeds known.csv -o known.csv", "is the input"),
        ("label --graph edges.csv --seeds known.csv -o edges.csv", "is the input"),
        ("label --costs in.zarr:costs -o in.zarr/", "is the input"),
        ("label --costs in.zarr/costs -o in.zarr", "holds the input"),
        ("label --costs in.zarr -o in.zarr/labels.zarr", "lies inside"),
        ("label --costs in.zarr -o a.zarr --chunks 9 --checkpoint in.zarr/run", "lies inside"),
        ("label --costs data/scores -o alias/scores/labels", "lies inside"),
        ("label --costs alias/scores -o data", "holds the input"),
        ("label --costs links -o out", "holds the input"),
        ("label --costs data/scores --guide photo.png -o out", "is the input"),
        ("fit --costs costs.npy --truth truth.png -o a.json --plot truth.png", "is the input"),
        ("fit --costs data/scores --truth links -o data/scores/a.json", "lies inside"),
        ("label --costs data/scores -o new/deep --format xyz", "must end in"),
        ("label --costs bad.npy -o new.zarr --chunks 9", "inf"),
    ],
)
def test_a_refusal_touches_nothing(line, complaint, capsys):
    before = everything()
    assert main(line.split()) == 2
    assert complaint in capsys.readouterr().err
    assert everything() == before


def test_an_output_beside_its_input_is_written():
    assert main(["label", "--costs", "data/scores", "-o", "data/labels"]) == 0
    assert main(["label", "--costs", "in.zarr", "-o", "in.zarr.npy"]) == 0
    np.testing.assert_array_equal(np.load("data/labels/a.npy"), np.load("in.zarr.npy"))


def test_a_failure_after_the_labels_were_written_is_not_a_refusal(monkeypatch, capsys):
    def fail(*_, **__):
        raise OSError("no room")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    assert main(["label", "--costs", "costs.npy", "-o", "a.npy", "--plot", "a.pdf"]) == 1
    assert "already written to a.npy." in capsys.readouterr().err
    assert np.load("a.npy").shape == (20, 24)
