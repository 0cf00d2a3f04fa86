"""The manual against the product. `make docs` runs the lessons; the snippets run here."""

import operator
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage import data

import gpde_ops as gp
from gpde_ops.cli import main
from gpde_ops.testing import strategies

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/labeling/*.md")])]
SNIPPET = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)


def text(name):
    return (ROOT / name).read_text("utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if SNIPPET.search(text(p))], ids=lambda p: p.name
)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(data.astronaut()[::8, ::8]).save("photo.jpg")
    for folder in "scores", "photos":
        Path(folder).mkdir()
    shutil.copy("photo.jpg", "photos/cat.jpg")
    np.save("scores/cat.npy", data.astronaut()[::16, ::16].transpose(2, 0, 1) / 50 - 2)
    namespace = {"__name__": "__main__"}
    for language, code in SNIPPET.findall(text(page)):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        for command in re.findall(r"^gpde-ops (.*)", code, re.M):
            assert main(shlex.split(command, comments=True)) == 0


@pytest.mark.parametrize("page", [*PAGES, *ROOT.glob("docs/course/*.md")], ids=lambda p: p.name)
def test_links_work_in_a_clone(page):
    prose = re.sub(r"^```.*?^```|\$[^$]*\$", "", text(page), flags=re.M | re.S)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_map_of_the_paper_names_real_code_and_tests():
    suite = "".join(map(text, [*ROOT.glob("tests/**/*.py"), *ROOT.glob("properties/*.py")]))
    rows = [line.split("|") for line in text("docs/paper.md").splitlines() if "| `test_" in line]
    assert len(rows) > 30
    for *_, code, tests, _ in rows:
        for name in re.findall("`(.*?)`", code):
            assert operator.attrgetter(name)(gp) is not None
        for name in re.findall("`(.*?)`", tests):
            assert f"def {name}(" in suite


def test_the_api_lists_every_public_name_and_each_has_an_example():
    listed = [
        operator.attrgetter(n)(gp)
        for n in re.findall(r"^   (\w[\w.]*)$", text("docs/api.rst"), re.M)
    ]
    modules = [
        getattr(gp, name)
        for name in gp.__all__
        if name.islower() and not callable(getattr(gp, name))
    ]
    public = {
        getattr(module, name) for module in (gp, strategies, *modules) for name in module.__all__
    }
    symbols = {
        item for item in public if isinstance(item, gp.symbolic.Expression | gp.symbolic.Operator)
    }
    assert set(listed) == public - set(modules) - symbols
    names = [name for name in gp.symbolic.__all__ if getattr(gp.symbolic, name) in symbols]
    assert all(f"`s.{name}`" in text("docs/models.md") for name in names)
    assert not [item for item in listed if ">>>" not in item.__doc__]
