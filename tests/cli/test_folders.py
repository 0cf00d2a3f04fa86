"""The command line on folders, on several files, and on columns of a table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from scipy.special import softmax

import gpde_ops as gp
from gpde_ops.cli import main

SCENES = {
    stem: gp.datasets.layered_scene((32, 48), 3, thickness=12, seed=seed)
    for seed, stem in enumerate(["a", "b.1", "c"])
}
COMMAND = "label --logits scores --guide photos --resample -o labels"


def logits(scene):
    return -5 * scene.costs.values[::2, ::2].transpose(2, 0, 1)


def photo(scene):
    return np.rint(255 * scene.image.values.clip(0, 1)).astype(np.uint8).squeeze()


@pytest.fixture(autouse=True)
def _folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in "scores", "photos", "masks":
        Path(folder).mkdir()
    for stem, scene in SCENES.items():
        np.save(f"scores/{stem}.npy", logits(scene))
        Image.fromarray(photo(scene)).save(f"photos/{stem}.PNG")
        Image.fromarray(scene.truth.values.astype(np.uint8) + 1).save(f"masks/{stem}.png")
    for note in "README.txt", ".hidden.png", "Thumbs.db":
        Path("photos", note).write_text("no image")


def run(command):
    try:
        return main(command.split())
    except SystemExit as stop:
        return stop.code


def test_a_folder_gets_the_labels_of_its_files(capsys):
    assert run(COMMAND) == 0
    for stem, scene in SCENES.items():
        expected = gp.label(logits=logits(scene), guide=photo(scene), resample=True).labels
        np.testing.assert_array_equal(Image.open(f"labels/{stem}.png"), expected)
    said = capsys.readouterr()
    assert said.out.count("read logits with the axes y 16, x 24, label 3; 3 labels") == 1
    assert "[3/3] c:" in said.out
    assert not said.err


def test_a_bad_file_stops_no_other_and_a_second_run_does_only_that(capsys):
    good = Path("scores/a.npy").read_bytes()
    Path("scores/a.npy").write_bytes(good[:200])
    assert run(f"{COMMAND} --format npy") == 1
    assert capsys.readouterr().err.startswith("gpde-ops: error: a: cannot read scores/a.npy")
    assert sorted(path.name for path in Path("labels").iterdir()) == ["b.1.npy", "c.npy"]
    Path("scores/a.npy").write_bytes(good)
    Path("labels/c.npy").write_text("kept")
    assert run(f"{COMMAND} --format npy --skip-existing") == 0
    assert (np.load("labels/a.npy").shape, Path("labels/c.npy").read_text()) == ((32, 48), "kept")


def test_files_with_other_numbers_of_labels_are_flagged(capsys):
    np.save("scores/c.npy", logits(SCENES["c"])[:2])
    assert run(COMMAND) == 0
    assert "c was read with 2 labels and a with 3" in capsys.readouterr().err


def test_missing_partners_are_named_before_any_work(capsys):
    Path("photos/c.PNG").rename("photos/d.png")
    assert run(COMMAND) == 2
    assert "has no partner for 1 of the 3 files in scores: c;" in capsys.readouterr().err
    assert not Path("labels").exists()
    Path("scores/c.npy").unlink()
    assert run(COMMAND) == 0
    assert "left out: d" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (COMMAND.replace("labels", "photos"), "could destroy"),
        (COMMAND.replace("labels", "./scores/../scores"), "could destroy"),
        ("label --logits scores --guide masks/a.png --resample -o masks", "could destroy"),
        (COMMAND.replace("labels", "out.png"), "--format"),
        (COMMAND.replace("scores", "scores/a.npy"), "folder for both"),
        (COMMAND.replace("scores", "."), "inside the input"),
        (f"{COMMAND} --format jpg", "must end in"),
        (f"{COMMAND} -o other", "given twice"),
        ("label --logits scores/a.npy scores/c.npy -o out.png", "name their folder"),
    ],
)
def test_refusals_touch_nothing(command, cause, capsys):
    before = {path: path.stat().st_mtime_ns for path in Path().rglob("*") if path.is_file()}
    assert run(command) == 2
    assert cause in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in Path().rglob("*") if path.is_file()} == before


def test_fit_on_folders_and_label_with_it(capsys):
    fit = "fit --logits scores --guide photos --truth masks --resample --classes 1,2,3 -o my.json"
    assert run(fit) == 0
    assert f"on {3 * 32 * 48:,} held-out" in capsys.readouterr().out
    assert gp.io.load("my.json").error_before < 0.15
    assert run(f"{COMMAND} --labeler my.json") == 0
    assert run(fit.replace("1,2,3", "1,2,4")) == 2
    assert "masks/a.png has the unknown class 3" in capsys.readouterr().err


def test_a_file_for_each_class_and_several_guides():
    scene = SCENES["a"]
    chances, height = softmax(-5 * scene.costs.values, -1), 100.0 * scene.truth.values
    for name, values in zip("pqrh", [*np.moveaxis(chances, -1, 0), height], strict=True):
        np.save(name, values)
    expected = gp.label(probabilities=chances, guide=[photo(scene), height]).labels
    for guides in "photos/a.PNG h.npy", "photos/a.PNG --guide h.npy":
        assert run(f"label --probabilities p.npy q.npy r.npy --guide {guides} -o out.npy") == 0
        np.testing.assert_array_equal(np.load("out.npy"), expected)
    assert run("label --guide h.npy photos/a.PNG --prototypes 3 -o out.npy") == 0


def test_columns_of_one_table(capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((200, 3)) * [1, 1, 500], columns=["x", "y", "intensity"])
    table.index = pd.Index([f"c{n}" for n in range(200)], name="cell_id")
    table.to_csv("points.csv")
    truth = np.where(table.x > 0.5, "tumor", "stroma")
    table["type"] = np.where(np.arange(200) % 10, "", truth)
    table.to_csv("cells.csv")
    table.type.iloc[::10].to_csv("known.csv")
    for seeds in "cells.csv:type", "known.csv":
        assert run(f"label --seeds {seeds} --points cells.csv:x,y -o out.csv") == 0
        assert np.mean(pd.read_csv("out.csv").label != truth) < 0.15
    said = capsys.readouterr()
    assert ("points with the columns x, y" in said.out, said.err) == (True, "")
    assert run("label --seeds known.csv --points points.csv -o out.csv") == 0
    assert "--points FILE:x,y" in capsys.readouterr().err
    assert run("label --seeds known.csv --points cells.csv:x,z -o out.csv") == 2
    assert "cell_id, x, y, intensity, type" in capsys.readouterr().err
