"""A Sphinx extension that offers each lesson as two notebooks: with and without its solutions."""

from pathlib import Path
from zipfile import ZipFile

import zmq
from jupyter_client import KernelManager

from gpde_ops.cli._notebooks import lessons, notebook

OUTPUT = Path(__file__).parents[1] / "_generated" / "notebooks"
FOOTER = """
## Run this lesson

Download the notebook {{download}}`without the solutions <../_generated/notebooks/exercises/{name}>`
or {{download}}`with them <../_generated/notebooks/solved/{name}>`.
[The course's first page](index.md#notebooks) says what to install.
"""


def write_notebooks(app):
    for kind in "exercises", "solved":
        (OUTPUT / kind).mkdir(parents=True, exist_ok=True)
        with ZipFile(OUTPUT / f"{kind}.zip", "w") as archive:
            for lesson, name in lessons().items():
                (path := OUTPUT / kind / name).write_text(
                    notebook(lesson, kind == "solved"), "utf-8"
                )
                archive.write(path, f"{kind}/{name}")


def add_downloads(app, page, source):
    folder, _, lesson = page.partition("/")
    if folder == "course" and lesson in lessons():
        source[0] += FOOTER.format(name=lessons()[lesson])
    elif page == "course/index":
        source[0] = source[0].replace("<!-- downloads -->", ARCHIVES)


ARCHIVES = """Or download all of them
{download}`without the solutions <../_generated/notebooks/exercises.zip>` or
{download}`with them <../_generated/notebooks/solved.zip>`."""


def setup(app):
    # A kernel warns if it runs unencrypted, and MyST-NB has no setting for its manager.
    if hasattr(KernelManager, "transport_encryption") and zmq.has("curve"):
        KernelManager.transport_encryption.default_value = "auto"
    app.connect("builder-inited", write_notebooks)
    app.connect("source-read", add_downloads)
