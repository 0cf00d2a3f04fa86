"""The lessons, their exercises, and the command that writes their notebooks.

For each exercise, wrong_answers/LESSON.py has functions named ``EXERCISE__what_is_wrong``. They run
among the lesson's own names.
"""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpde_ops as gp
from gpde_ops.cli import main
from gpde_ops.cli._notebooks import cells, lessons

LESSONS = lessons()


def name_in(cell):
    return re.search(r"^(?:def|class) (\w+)", cell.source, re.M)[1]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lesson", LESSONS)
def test_a_check_accepts_the_solution_and_rejects_wrong_answers(lesson, monkeypatch):
    monkeypatch.setattr(gp.plot, "slider", lambda *_, **__: None)  # The manual draws them.
    monkeypatch.setattr(plt, "show", lambda: plt.close("all"))
    answers = (Path(__file__).parent / "wrong_answers" / f"{lesson}.py").read_text("utf-8")
    names, steps = {"__name__": "__main__"}, []
    with plt.rc_context():
        for cell in (cell for cell in cells(lesson) if cell.kind == "code"):
            steps += cell.tags[:1]
            if "exercise" in cell.tags:
                exercise = name_in(cell)
                assert "raise NotImplementedError" in cell.source
            exec(cell.source, names)
            if "check" not in cell.tags:
                continue
            solution = names[exercise]
            exec(answers, names)
            wrong = [name for name in names if name.startswith(f"{exercise}__")]
            assert len(wrong) >= 2
            for name in wrong:
                names[exercise] = names[name]
                with pytest.raises(AssertionError):
                    exec(cell.source, names)
            names[exercise] = solution
    assert steps == ["exercise", "solution", "check"] * 2


@pytest.mark.parametrize(("number", "lesson"), list(enumerate(LESSONS, 1)))
def test_a_lesson_has_its_parts_and_its_references_hold(number, lesson):
    def text_of(name):
        return "\n".join(cell.source for cell in cells(name) if cell.kind == "markdown")

    kinds = "Definition|Lemma|Proposition|Theorem|Corollary"
    stated = re.compile(rf"^\*\*((?:{kinds}) (\d+\.\d+))", re.M)
    text = text_of(lesson)
    found = [place for _, place in stated.findall(text)]
    assert found == [f"{number}.{n}" for n in range(1, max(len(found), 2) + 1)]
    known = {name for other in LESSONS for name, _ in stated.findall(text_of(other))}
    cited = re.findall(rf"(?<!paper's )\b((?:{kinds}) \d+\.\d+)", " ".join(text.split()))
    assert set(cited) <= known
    assert text.startswith(f"# {number}. ")
    assert text.count("<details>") == text.count("</details>") == 1
    assert "\n## Further reading\n" in text


def test_the_command_writes_notebooks_and_keeps_a_students_work(tmp_path, capsys):
    plain, solved = tmp_path / "new" / "plain", tmp_path / "solved"
    assert main(["course", str(plain)]) == main(["course", str(solved), "--solutions"]) == 0
    for name in LESSONS.values():
        without, whole = (json.loads((f / name).read_bytes())["cells"] for f in (plain, solved))
        assert len(whole) == len(without) + 2
        assert "<details>" in str(whole)
        assert not re.search(r"<details>|'solution'|\.md[#)]|```{", str(without))
    first, second, *_ = (plain / name for name in LESSONS.values())
    first.write_text("my work")
    expected = second.read_bytes()
    second.unlink()
    capsys.readouterr()
    assert main(["course", str(plain)]) == 0
    assert (first.read_text(), second.read_bytes()) == ("my work", expected)
    assert re.match(rf"wrote 1 notebook .*\nkept .*: {first.name}\n", capsys.readouterr().out)
    assert main(["course", str(first)]) == 2


def test_sliders_hold_a_figure_for_each_combination_in_order():
    drawn = []

    def draw(rho, kind):
        drawn.append((rho, kind))
        plt.subplots(figsize=(1, 1))[1].set_title(f"{rho} {kind}")

    before = plt.get_fignums()
    html = gp.plot.slider(draw, rho=np.array([0.5, 2.0]), kind=["<a>", "b", "c"]).html
    assert drawn == [(rho, kind) for rho in (0.5, 2) for kind in ("<a>", "b", "c")]
    assert len(set(re.findall(r'src="(.*?)"', html))) == 6
    assert (html.count("display: none"), "<a>" in html, plt.get_fignums()) == (5, False, before)
    for arguments, cause in ({"rho": 2}, "a list"), ({"rho": [1]}, "one new figure"):
        with pytest.raises(ValueError, match=cause):
            gp.plot.slider(lambda rho: None, **arguments)


# Linear RGB as people without the first or the second kind of cone see it (Viénot et al., 1999).
DICHROMATS = (
    [[0.11238, 0.88762, 0], [0.11238, 0.88762, 0], [0.00401, -0.00401, 1]],
    [[0.29275, 0.70725, 0], [0.29275, 0.70725, 0], [-0.02234, 0.02234, 1]],
)


@pytest.mark.parametrize("seen", DICHROMATS)
def test_the_colour_blind_can_tell_eight_labels_apart(seen):
    from skimage.color import rgb2lab

    image = np.array(gp.plot.labels(np.arange(8)[None]).images[-1].get_array())
    colours = rgb2lab((image[0, :, :3] ** 2.2 @ np.transpose(seen)).clip(0) ** (1 / 2.2))
    distances = np.linalg.norm(colours[:, None] - colours, axis=-1)
    assert distances[np.triu_indices(8, 1)].min() > 15
    plt.close("all")
