"""CSV as people and spreadsheets write it.

pandas writes tables here, but does not read them: its fast parser pads a short row in silence, and
neither of its parsers tells on which line a row stood.
"""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from ._paths import Refusal, check_header

TABLES = (".csv", ".tsv", ".txt")
# Headings for a column of names.
_TITLES = re.compile(r"(vertex|node|id|name|index|label|class|prototype)([ _]?(id|name))?|", re.I)
_INDEX = re.compile(r"|index|unnamed: \d+", re.I)  # What pandas calls the numbers of its rows.
_IDENTIFIER = re.compile(r"(?i:(.*[ _.-])?(id|name|barcode)|vertex|node)|.*[a-z](ID|Id)")
_CLASS = re.compile(r"(.*[ _.-])?(class|labels?|category|cluster)([ _]?(id|name))?", re.I)
_NUMBER = re.compile(r"[-+−]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet would run a cell that starts so.


class Table(NamedTuple):
    """Rows of equal width, and the line on which each ends."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str = ","

    def body(self) -> Table:
        """Return the table without its first row."""
        if len(self.rows) < 2:
            raise Refusal("it has a header and no rows; add some.")
        return Table(self.rows[1:], self.lines[1:])

    def column(self, index: int) -> list[str]:
        """Return the cells of a column."""
        return [row[index] for row in self.rows]

    def keeping(self, columns: Iterable[int]) -> Table:
        """Return the table with only some columns, in their given order."""
        columns = list(columns)
        return Table([[row[j] for j in columns] for row in self.rows], self.lines, self.delimiter)

    def find(self, title: re.Pattern[str]) -> list[int]:
        """Return the columns whose first cell is such a title."""
        return [j for j, cell in enumerate(self.rows[0]) if title.fullmatch(cell)]

    def chosen(self, titles: str) -> tuple[list[int], list[int]]:
        """Return the column that names the rows, if any, and those with titles such as "x,y"."""
        first, wanted = self.rows[0], [_text(title) for title in titles.split(",")]
        spelled = {folded(title): title for title in first}
        wanted = [t if t in first else spelled.get(folded(t), t) for t in wanted]
        if stray := [title for title in wanted if first.count(title) != 1]:
            raise Refusal(
                f"it has the columns {', '.join(first)}, and not just one named {stray[0]!r}; "
                "name some of those, with commas between."
            )
        columns = [first.index(title) for title in wanted]
        names = [*self.find(_IDENTIFIER), *self.find(_INDEX)]
        cells = self.column(0)[1:]
        names += [0] if len(set(cells)) == len(cells) and not any(map(is_number, cells)) else []
        return [j for j in names if j not in columns][:1], columns

    def without_index(self) -> Table:
        """Drop the columns of row numbers that pandas adds."""
        index = [j for j in self.find(_INDEX) if all(map(str.isdigit, self.column(j)[1:]))]
        return self.keeping(j for j in range(len(self.rows[0])) if j not in index)

    def has_numbered_header(self, usually_data: bool = False) -> bool:
        """Return whether the first row is the 0, 1, … that pandas writes for unnamed columns.

        If the other rows cannot tell, warn, and take it for data only if that is usual.
        """
        first, others = self.rows[0], self.rows[1:]
        # A long run of numbers may start anywhere, as in a table whose first columns were cut off.
        least = int(first[0]) if len(first) > 3 and first[0].isdecimal() else 0
        if first != [str(least + j) for j in range(len(first))] or not others or len(first) < 2:
            return False
        if first in others and least:
            return False
        if first in others or any(
            not any(cell.lstrip("-").isdigit() for cell in self.column(j)[1:])
            for j in range(len(first))
        ):
            return True
        if self.delimiter == "," or not usually_data:
            warnings.warn(
                f"line {self.lines[0]}, {','.join(first)}, could be data or the header that pandas "
                f"writes, and is taken as {'data' if usually_data else 'the header'}; begin the "
                "file with a header of names to make sure.",
                stacklevel=2,
            )
        return not usually_data

    def numbers(self, columns: Iterable[int]) -> Array:
        """Parse columns, with a decimal point or a decimal comma throughout."""
        columns = list(columns)
        cells = [
            (line, row[j]) for line, row in zip(self.lines, self.rows, strict=True) for j in columns
        ]
        commas = [(line, cell) for line, cell in cells if "," in cell and is_number(cell)]
        grouped = all(re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell) for _, cell in commas)
        if commas and (grouped or any("." in cell for _, cell in cells)):
            raise Refusal(
                "the comma in {1!r} on line {0} could mark decimals or thousands; write decimal "
                "points and no grouping.".format(*commas[0])
            )
        values = np.empty(len(cells))
        for index, (line, cell) in enumerate(cells):
            try:
                values[index] = float(cell.replace(",", ".").replace("−", "-").replace("_", "?"))
            except ValueError:
                raise Refusal(
                    f"line {line} has {cell!r} in place of a number; correct it, or name the "
                    "columns to read, as in FILE:x,y."
                ) from None
        return values.reshape(len(self.rows), len(columns))


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number."""
    return bool(_NUMBER.fullmatch(cell))


def is_title(cell: str) -> bool:
    """Return whether a cell is a usual title for a column of names."""
    return bool(_TITLES.fullmatch(cell))


def is_identifier(cell: str) -> bool:
    """Return whether a cell is a title like cell_id."""
    return bool(_IDENTIFIER.fullmatch(cell))


def decoded(path: Path) -> str:
    """Return a file's text, in the encoding that it marks or else UTF-8."""
    check_header([path.stat().st_size, 40], np.uint8)  # Each cell becomes a Python string.
    raw, encoding = path.read_bytes(), "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(encoding).replace("\ufeff", "").rstrip("\x1a")
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise Refusal(f"line {line} is in an unknown code page; save the file as UTF-8.") from None


def read_rows(path: Path) -> Table:
    """Split a file into cells, leaving out comments, titles, and empty rows and columns."""
    lines = re.split(r"(?<=\n)|(?<=\r)(?!\n)", decoded(path))
    lines = ["\n" if re.match(r"\s*(#\s|#$|%|sep=.\s*$)", line) else line for line in lines]
    some = [re.sub(r'"[^"]*"', "_", line).strip(" \r\n") for line in lines[:200] if line.strip()]
    delimiter = next((d for d in "\t;|, " if 2 * sum(d in line for line in some) > len(some)), ",")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    found = [([_text(cell) for cell in row], reader.line_num) for row in reader]
    gaps = [line for _, line in found if lines[line - 1].strip() == '""']
    found = [(row, line) for row, line in found if any(row)]
    if gaps and all(len(row) == 1 for row, _ in found):  # Skipping it would shift all later rows.
        raise Refusal(f"line {gaps[0]} is an empty cell; fill it, or add a column named vertex.")
    if not found:
        raise Refusal("it has no rows; add some.")
    widths = [max(j for j, cell in enumerate(row) if cell) + 1 for row, _ in found]
    width = max(Counter(widths).items(), key=lambda item: item[::-1])[0]
    if (
        widths[0] > width
        and all(len(row) == widths[0] for row, _ in found)
        and not is_number(found[0][0][-1])
    ):
        width = widths[0]  # The last column has a title, and is mostly empty.
    while len(found) > 1 and widths[0] != width and _is_heading(found[0][0], delimiter):
        if widths[0] > 1 and any(set(found[0][0]) & set(row) - {""} for row, _ in found[2:]):
            break  # Its cells recur, so it is data.
        del found[0], widths[0]
    for (row, line), cells in zip(found, widths, strict=True):
        if cells > width or len(row) < width:
            raise Refusal(f"line {line} has {cells} cells where most have {width}; correct it.")
    if found[-1][0][0].lower().rstrip(":") == "total":
        raise Refusal(f"line {found[-1][1]} looks like a row of totals; delete or rename it.")
    used = [j for j in range(width) if any(row[j] for row, _ in found)]
    return Table(
        [[row[j] for j in used] for row, _ in found], [line for _, line in found], delimiter
    )


def _is_heading(row: list[str], delimiter: str) -> bool:
    cells = [cell for cell in row if cell]
    return not is_number(cells[0]) and (
        len(cells) == 1 or delimiter == " " or not any(map(is_number, cells))
    )


def _text(cell: str) -> str:
    cell = unicodedata.normalize("NFC", cell.strip())
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA) else cell


def as_names(cells: Sequence[str]) -> Array:
    """Return names as integers if all are written as such, and else as text."""
    whole = all(re.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0+)?", cell) for cell in cells)
    if whole:
        return np.array([int(cell.partition(".")[0]) for cell in cells])
    seen: dict[str, str] = {}
    for name in dict.fromkeys(cells):
        if (other := seen.setdefault(folded(name), name)) != name:
            warnings.warn(
                f"the names {other!r} and {name!r} differ only in case or Unicode form, and count "
                "as two; spell them alike if they are one.",
                stacklevel=2,
            )
            break
    return np.array(cells)


def folded(name: str) -> str:
    """Return what names that differ only in case or Unicode form have in common."""
    return unicodedata.normalize("NFKC", name).casefold()


def read_table(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read numbers. A header and a column of names become coordinates."""
    table = read_rows(path)
    if variable:
        (rows, columns), body = table.chosen(variable), table.body()
        chosen = {"dim_1": as_names([table.rows[0][j] for j in columns])}
        chosen |= {"dim_0": as_names(body.column(*rows))} if rows else {}
        return xr.DataArray(body.numbers(columns), chosen, ("dim_0", "dim_1"))
    if table.rows[0][-2:] == ["label", "confidence"] and len(table.rows[0]) > 2:
        return _read_labels(table.keeping(range(len(table.rows[0]) - 1)))
    if table.rows[0][-1] == "labels" and len(table.rows[0]) > 2:
        with suppress(Refusal):  # Unless its rows fill a grid, it is a table like any other.
            return _read_labels(table)
    first, width = table.rows[0], len(table.rows[0])
    names = _column_of_names(table)
    values = [
        j for j in range(width) if j != names and (names is None or j not in table.find(_INDEX))
    ]
    titled = (
        names is not None
        and len(table.rows) > 1
        and (is_title(first[names]) or is_identifier(first[names]))
    )
    coords = {}
    if titled or not any(is_number(first[j]) for j in values) or table.has_numbered_header():
        coords["dim_1"], table = as_names([first[j] for j in values]), table.body()
    if names is not None:
        coords["dim_0"] = as_names(table.column(names))
    return xr.DataArray(table.numbers(values), coords, ("dim_0", "dim_1"))


def _column_of_names(table: Table) -> int | None:
    """Return the column that names the rows, if there is one."""
    first, last = table.rows[0], table.rows[-1]
    if len(first) < 2:
        return None
    text = [j for j, cell in enumerate(last) if not is_number(cell)]
    identifiers = table.find(_IDENTIFIER) if len(table.rows) > 1 else []
    if len(identifiers) > 1 and not text:
        raise Refusal(
            f"its columns {' and '.join(first[j] for j in identifiers)} could both name the rows; "
            "keep one."
        )
    if found := identifiers + [
        j for j in text if j == 0 or set(range(j)) <= set(table.find(_INDEX))
    ]:
        return found[0]
    if is_title(first[0]) or _INDEX.fullmatch(first[0]):
        return 0
    counts = table.column(0)[1:]
    if (
        not is_number(first[0])
        and len(counts) > 3
        and any(counts == [str(i + base) for i in range(len(counts))] for base in (0, 1))
    ):
        warnings.warn(
            f"the column {first[0]!r} counts the rows, and is taken to name them; if it is a "
            "value, add a first column named id.",
            stacklevel=2,
        )
        return 0
    return None


def _read_labels(table: Table) -> xr.DataArray:
    """Read back a map of labels that `write_table` wrote."""
    dims, body = table.rows[0][:-1], table.body()
    columns = [body.numbers([j])[:, 0] for j in range(len(dims) + 1)]
    axes = [np.array(list(dict.fromkeys(column))) for column in columns[:-1]]
    if not np.array_equal(
        np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1)), columns[:-1]
    ):
        raise Refusal(
            f"its rows do not run through all of {' and '.join(dims)} in order; sort them."
        )
    return xr.DataArray(
        columns[-1].reshape([len(a) for a in axes]).astype(np.int32),
        dict(zip(dims, axes, strict=True)),
        dims,
        "labels",
    )


def read_classes(path: Path, column: str | None = None) -> tuple[Array | None, Array]:
    """Read a list of classes, or of vertices and their classes. Return both columns.

    `column` is the title of the classes, in a table that has other columns too.
    """
    table = read_rows(path)
    if column:
        vertices, classes = table.chosen(column)
        if len(classes) > 1:
            raise Refusal(f"its classes are one column, got {column!r}; name one.")
        if not vertices:
            return None, as_names(table.body().column(classes[0]))
        table = table.keeping(vertices + classes)
        table.rows[0] = ["vertex", "class"]
    classes = table.find(_CLASS)
    vertices = [j for j in table.find(_IDENTIFIER) + table.find(_INDEX) if j not in classes]
    if not classes and len(table.rows[0]) == 2 and len(vertices) == 1 and _titles(table, *vertices):
        classes = [1 - vertices[0]]
    if len(table.rows[0]) > 2 and not classes and len(table.without_index().rows[0]) == 2:
        table = table.without_index()
    elif len(classes) == 1 and (vertices or _is_class_header(table, classes[0])):
        if (
            len(table.rows[0]) > 2
            and set(vertices) <= set(table.find(_INDEX))
            and len(table.without_index().rows[0]) == 2
        ):
            vertices = [j for j in range(len(table.rows[0])) if j not in classes + vertices]
        table = table.keeping([(vertices or [1 - classes[0]])[0], *classes]).body()
        rows = [row for row in table.rows if row[1]]  # An empty class is one that is not known.
        return as_names([row[0] for row in rows]), as_names([row[1] for row in rows])
    first = table.rows[0]
    if len(first) > 2:
        raise Refusal(
            f"it has {len(first)} columns; name one of them vertex and one class, or "
            f"name that of the classes as in FILE:NAME."
        )
    repeated = first == ["0", "1"] and "0" in table.column(0)[1:]
    if (
        repeated
        or first == ["", "0"]
        or all(map(is_title, first))
        or table.has_numbered_header(usually_data=True)
        or any(
            not is_number(cell) and len(table.rows) > 1 and all(map(is_number, table.column(j)[1:]))
            for j, cell in enumerate(first)
        )
    ):
        table = table.body()
    return as_names(table.column(0)) if len(first) == 2 else None, as_names(table.column(-1))


def _titles(table: Table, names: int) -> bool:
    """Return whether the first of two columns' rows is a header, given a title like cell_id."""
    title = table.rows[0][1 - names]
    return not is_number(title) and title not in table.column(1 - names)[1:]


def _is_class_header(table: Table, column: int) -> bool:
    """Return whether the first of two columns' rows titles them, and is no vertex of that class."""
    return len(table.rows[0]) == 2 and not is_number(table.rows[0][1 - column])


def write_table(dataset: xr.Dataset, path: Path) -> None:
    """Write a row for each vertex. Text that a spreadsheet would run gets an apostrophe."""
    order = list(dict.fromkeys(dim for field in dataset.values() for dim in field.dims))
    frame = dataset.reset_coords(drop=True).to_dataframe(order).reset_index()

    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    frame = frame.rename(columns=safe)
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].map(safe)
    frame.to_csv(path, sep="\t" if path.suffix == ".tsv" else ",", index=False, encoding="utf-8")
