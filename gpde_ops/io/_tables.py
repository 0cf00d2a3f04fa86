"""CSV as people and spreadsheets write it."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .._checks import Array
from ._paths import Refusal, check_header

TABLES = (".csv", ".tsv", ".txt")
# Headings for a column of names.
_TITLES = re.compile(r"(vertex|node|id|name|index|label|class|prototype)([ _]?(id|name))?|", re.I)
_NUMBER = re.compile(r"[-+−]?((\d[\d.,]*|[.,]\d+)(e[-+]?\d+)?|inf|nan)", re.IGNORECASE)
_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet would run a cell that starts so.


class Table(NamedTuple):
    """Rows of equal width, and the line on which each ends."""

    rows: list[list[str]]
    lines: list[int]

    def body(self) -> Table:
        """Return the table without its first row."""
        if len(self.rows) < 2:
            raise Refusal("it has a header and no rows; add some.")
        return Table(self.rows[1:], self.lines[1:])

    def column(self, index: int) -> list[str]:
        """Return the cells of a column."""
        return [row[index] for row in self.rows]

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
                    f"line {line} has {cell!r} in place of a number; correct it."
                ) from None
        return values.reshape(len(self.rows), len(columns))


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number."""
    return bool(_NUMBER.fullmatch(cell))


def is_title(cell: str) -> bool:
    """Return whether a cell is a usual title for a column of names."""
    return bool(_TITLES.fullmatch(cell))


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
    found = [(row, line) for row, line in found if any(row)]
    if not found:
        raise Refusal("it has no rows; add some.")
    widths = [max(j for j, cell in enumerate(row) if cell) + 1 for row, _ in found]
    width = max(Counter(widths).items(), key=lambda item: item[::-1])[0]
    while len(found) > 1 and widths[0] != width and _is_heading(found[0][0], delimiter):
        if widths[0] > 1 and any(set(found[0][0]) & set(row) - {""} for row, _ in found[2:]):
            break  # Its cells recur, so it is data.
        del found[0], widths[0]
    for (_, line), cells in zip(found, widths, strict=True):
        if cells != width:
            raise Refusal(f"line {line} has {cells} cells where most have {width}; correct it.")
    if found[-1][0][0].lower().rstrip(":") == "total":
        raise Refusal(f"line {found[-1][1]} looks like a row of totals; delete or rename it.")
    used = [j for j in range(width) if any(row[j] for row, _ in found)]
    return Table([[row[j] for j in used] for row, _ in found], [line for _, line in found])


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
    return np.array([int(cell.partition(".")[0]) for cell in cells] if whole else cells)


def read_table(path: Path, variable: str | None, chunks: Any) -> xr.DataArray:
    """Read numbers. A header and a first column of names become coordinates."""
    table = read_rows(path)
    first, last = table.rows[0], table.rows[-1]
    named = len(first) > 1 and (not is_number(last[0]) or is_title(first[0]))
    coords = {}
    if not any(map(is_number, first[named:])) or (
        named and is_title(first[0]) and len(table.rows) > 1
    ):
        coords["dim_1"], table = as_names(first[named:]), table.body()
    if named:
        coords["dim_0"] = as_names(table.column(0))
    return xr.DataArray(table.numbers(range(named, len(first))), coords, ("dim_0", "dim_1"))


def read_classes(path: Path) -> tuple[Array | None, Array]:
    """Read a list of classes, or of vertices and their classes. Return both columns."""
    table = read_rows(path)
    first = table.rows[0]
    columns = 2 if first[-1] == "confidence" else len(first)  # As `write_table` leaves it.
    if columns > 2:
        raise Refusal(f"it has {columns} columns; list a class, or a vertex and its class, a row.")
    if columns == 2 and first[0].lower() in ("class", "label") and is_title(first[1]):
        raise Refusal(f"its columns are {first[0]} and {first[1]}; put the vertex first.")
    if all(map(is_title, first[:columns])) or any(
        not is_number(first[j]) and len(table.rows) > 1 and all(map(is_number, table.column(j)[1:]))
        for j in range(columns)
    ):
        table = table.body()
    return as_names(table.column(0)) if columns == 2 else None, as_names(table.column(columns - 1))


def write_table(dataset: xr.Dataset, path: Path) -> None:
    """Write a row for each vertex. Text that a spreadsheet would run gets an apostrophe."""
    frame = dataset.reset_coords(drop=True).to_dataframe().reset_index()

    def safe(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    frame = frame.rename(columns=safe)
    for name in frame.select_dtypes(exclude="number"):
        frame[name] = frame[name].map(safe)
    frame.to_csv(path, sep="\t" if path.suffix == ".tsv" else ",", index=False, encoding="utf-8")
