"""The lessons of the course, and the notebooks that are made from them."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

# A wheel holds a copy of the lessons. In a clone they are pages of the manual.
_PLACES = Path(__file__).parents[1] / "_lessons", Path(__file__).parents[2] / "docs" / "course"
_CODE = re.compile(r"^```{code-cell} ipython3\n(?::tags: \[(.*?)\]\n)?(.*?)^```\n", re.M | re.S)
_FOLDED = re.compile(r"^<details>.*?^</details>\n?", re.M | re.S)
_LINK = re.compile(r"\[([^][]+)\]\(([\w./]+)\.md(?:#[\w-]+)?\)")


class Cell(NamedTuple):
    """Text or code. The tags of code say whether it is an exercise, a solution or a check."""

    kind: str
    source: str
    tags: list[str]


def _page(name: str) -> str:
    folder = next((place for place in _PLACES if place.is_dir()), _PLACES[0])
    return (folder / f"{name}.md").read_text("utf-8")


def lessons() -> dict[str, str]:
    """Return the name of each lesson, in their order, with the name of its notebook."""
    names = re.findall(r"^\| \[\d+\. .*?\]\((\w+)\.md\)", _page("index"), re.M)
    return {name: f"{number:02}_{name}.ipynb" for number, name in enumerate(names, 1)}


def cells(lesson: str) -> list[Cell]:
    """Split a lesson into its text and its code."""
    parts = _CODE.split(_page(lesson).split("---\n", 2)[2])
    found = [Cell("markdown", parts[0].strip(), [])]
    for tags, code, text in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        found += [Cell("code", code.strip(), tags.split(", ") if tags else [])]
        found += [Cell("markdown", text.strip(), [])]
    return [cell for cell in found if cell.source]


def notebook(lesson: str, solved: bool) -> str:
    """Return the text of a lesson's notebook. The solved one has the cells that the manual runs."""
    files = lessons()

    def linked(link: re.Match[str]) -> str:
        """A notebook can link to another, but not to the manual."""
        return f"[{link[1]}]({files[link[2]]})" if link[2] in files else link[1]

    entries: list[dict[str, Any]] = []
    for number, (kind, source, tags) in enumerate(cells(lesson)):
        entry = {"cell_type": kind, "id": f"cell-{number}", "metadata": {"tags": tags}}
        if kind == "markdown":
            source = _LINK.sub(linked, source if solved else _FOLDED.sub("", source))
        elif solved or "solution" not in tags:
            entry |= {"execution_count": None, "outputs": []}  # type: ignore[dict-item]
        else:
            continue
        entries.append(entry | {"source": source.splitlines(keepends=True)})
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    whole = {"cells": entries, "metadata": {"kernelspec": kernel}, "nbformat": 4}
    return json.dumps(whole | {"nbformat_minor": 5}, indent=1, ensure_ascii=False) + "\n"
