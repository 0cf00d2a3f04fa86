"""A Sphinx extension that turns each lesson into two notebooks: with and without its solutions."""

import re
from pathlib import Path
from zipfile import ZipFile

import nbformat
from myst_nb.core.read import read_myst_markdown_notebook

COURSE = Path(__file__).parent / "course"
OUTPUT = Path(__file__).parent / "_generated" / "notebooks"
LESSONS = re.findall(r"^\w+$", (COURSE / "index.md").read_text("utf-8"), re.M)
FOOTER = """
## Run this lesson

In a clone of the project, run `pip install ".[examples]" jupyterlab`. Then open the notebook
{{download}}`without the solutions <../_generated/notebooks/exercises/{name}>` or
{{download}}`with them <../_generated/notebooks/solved/{name}>`.
"""


def file_name(lesson):
    return f"{LESSONS.index(lesson) + 1:02}_{lesson}.ipynb"


def notebook(lesson, solved):
    """Return a lesson. The solved one has the very cells that building the manual runs."""
    found = read_myst_markdown_notebook((COURSE / f"{lesson}.md").read_text("utf-8"))
    found.metadata = {"kernelspec": found.metadata.kernelspec | {"language": "python"}}
    found.cells = [c for c in found.cells if solved or "solution" not in c.metadata.get("tags", [])]
    return found


def write_notebooks(app):
    for kind in "exercises", "solved":
        (OUTPUT / kind).mkdir(parents=True, exist_ok=True)
        with ZipFile(OUTPUT / f"{kind}.zip", "w") as archive:
            for lesson in LESSONS:
                path = OUTPUT / kind / file_name(lesson)
                nbformat.write(notebook(lesson, kind == "solved"), path)
                archive.write(path, f"{kind}/{path.name}")


def add_footer(app, page, source):
    folder, _, lesson = page.partition("/")
    if folder == COURSE.name and lesson in LESSONS:
        source[0] += FOOTER.format(name=file_name(lesson))


def setup(app):
    app.connect("builder-inited", write_notebooks)
    app.connect("source-read", add_footer)
