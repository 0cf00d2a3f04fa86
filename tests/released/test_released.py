"""Programs written against a release keep working, and what it stored still opens."""

import contextlib
import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpde_ops as gp
from tests.released import record

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


def stored(pattern):
    """Parametrise a test with each archive of a release, and each name in it that matches."""
    found = []
    for release in sorted(Path(__file__).parent.glob("*/*.tar.xz")):
        with tarfile.open(release) as archive:
            matches = [re.fullmatch(rf"\./{pattern}", path) for path in archive.getnames()]
        found += [
            pytest.param(release, m[1], id=f"{release.parent.name}-{m[1]}")
            for m in filter(None, matches)
        ]
    assert found
    return pytest.mark.parametrize(("release", "name"), found)


@pytest.fixture
def expected(release, tmp_path, monkeypatch):
    """Unpack a release's files into the working folder, and return what they hold."""
    with tarfile.open(release) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return dict(np.load("expected.npz"))


def breaks(old, new):
    """Return whether some call that fits the old parameters fails or differs with the new ones."""
    # A required parameter may gain a default, since every old call passes it.
    required = {p.removesuffix("required"): p for p in old if p.endswith(" required")}
    new = [next((was for start, was in required.items() if p.startswith(start)), p) for p in new]
    positional = [p for p in old if "POSITIONAL" in p]
    added = set(new) - set(old)
    return (
        not set(old) <= set(new)
        or new[: len(positional)] != positional
        or any(p.endswith(" required") and " VAR_" not in p for p in added)
    )


def test_the_guard_tells_a_break_from_an_addition():
    a, b = "a POSITIONAL_OR_KEYWORD required", "b POSITIONAL_OR_KEYWORD 1"
    assert not breaks([a], [a, b])
    assert not breaks([a], ["a POSITIONAL_OR_KEYWORD None"])
    assert breaks([a], ["a KEYWORD_ONLY None"])
    assert breaks([a, b], [a])
    assert breaks([b], [a, b])
    assert breaks([], [a])
    assert breaks([a, b], [a, "b POSITIONAL_OR_KEYWORD 2"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_names_parameters_and_flags_stay(release):
    old, new = json.loads((release / "interface.json").read_text()), record.interface()
    assert [name for name in old if name not in new or breaks(old[name], new[name])] == []


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@stored(r"result_(\w+)\.nc")
def test_results_open_whole(expected, name, suffix):
    result = gp.io.load(f"result_{name}.{suffix}")
    for field in "labels", "assignment", "confidence", "certified":
        np.testing.assert_array_equal(getattr(result, field), expected[f"{name}.{field}"])
    np.testing.assert_array_equal(result.history.potential, expected[f"{name}.potential"])
    about = json.loads(expected[f"{name}.about"].item())
    assert [result.status, result.message, result.settings] == about
    assert (result.prototypes is not None) == (name == "data")
    assert name != "guided" or list(result.assignment.label) == list("abc")


@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@stored(r"kernel_(\w+)\.nc")
def test_kernels_open_whole(expected, name, suffix):
    kernel = gp.io.load(f"kernel_{name}.{suffix}")
    np.testing.assert_array_equal(kernel.alpha.todense(), expected[f"{name}.alpha"])
    np.testing.assert_array_equal(kernel.theta.todense(), expected[f"{name}.theta"])
    assert kernel.grid.periodic == (("y",) if name == "periodic" else ())


@stored(r"labeler_(\w+)\.json")
def test_labelers_give_the_labels_of_their_release(expected, name):
    labeler = gp.io.load(f"labeler_{name}.json")
    call = record.labeler_calls(xr.load_dataset("scene.nc"))[name]
    labels, about = expected[f"labeler_{name}.labels"], expected[f"labeler_{name}.about"]
    assert [labeler.message, labeler.bias.tolist()] == json.loads(about.item())
    np.testing.assert_array_equal(labeler.label(**call).labels, labels)
    if name == "guided":
        call["costs"] = call["costs"].chunk(record.CHUNKS)
        resumed = labeler.label(**call, checkpoint="unfinished_labeler")
        np.testing.assert_array_equal(resumed.labels, labels)


@pytest.mark.filterwarnings("ignore:labels agree along 'z'")
@pytest.mark.parametrize("stage", ["finished", "unfinished"])
@stored(r"finished_(\w+)")
def test_checkpoints_resume_to_the_labels_of_their_release(expected, name, stage):
    call = record.checkpoint_calls(xr.load_dataset("scene.nc"))[name]
    result = gp.label(**call, checkpoint=f"{stage}_{name}")
    np.testing.assert_array_equal(result.labels, expected[f"resumed_{name}.labels"])
    iterations, settings = json.loads(expected[f"resumed_{name}.about"].item())
    assert result.iterations == iterations
    numbers = {name: value for name, value in settings.items() if isinstance(value, float)}
    assert {name: result.settings[name] for name in numbers} == pytest.approx(numbers, rel=1e-14)


@stored("unfinished_(defaults|guided)")
def test_an_old_checkpoint_refuses_another_run(expected, name):
    call = record.checkpoint_calls(xr.load_dataset("scene.nc"))[name]
    for change in {"costs": call["costs"][::-1].drop_vars("y", errors="ignore")}, {"rho": 0.123}:
        with pytest.raises(ValueError, match="other input, chunks or settings"):
            gp.label(**call | change, checkpoint=f"unfinished_{name}")


@stored("unfinished_(film)")
def test_an_old_checkpoint_survives_a_second_interruption(expected, name):
    def interrupt(progress):
        if json.loads(manifest.read_text()) != begun:
            raise KeyboardInterrupt

    call = record.checkpoint_calls(xr.load_dataset("scene.nc"))[name]
    begun = json.loads((manifest := Path(f"unfinished_{name}/checkpoint.json")).read_text())
    with contextlib.suppress(KeyboardInterrupt):
        gp.label(**call, checkpoint=manifest.parent, callback=interrupt)
    for _ in range(2):
        assert json.loads(manifest.read_text())["format"] == 3
        result = gp.label(**call, checkpoint=manifest.parent)
        np.testing.assert_array_equal(result.labels, expected[f"resumed_{name}.labels"])


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("*/symbolic.json")))
def test_formulas_print_and_compute_as_released(path):
    assert record.symbolic_results() == json.loads(path.read_text("utf-8"))
