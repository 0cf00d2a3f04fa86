"""How objects describe themselves: a title and a small table, as text and for notebooks."""

from __future__ import annotations

import html
from collections.abc import Sequence
from itertools import zip_longest

Rows = Sequence[Sequence[str]]


class Described:
    """An object that prints as what `description` returns."""

    def description(self) -> tuple[str, Rows]:
        """Internal: return a title, and rows that each start with their name."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self.description()
        # A row's last cell may be a sentence, so it widens no column.
        columns = zip_longest(*(row[:-1] for row in rows), fillvalue="")
        widths = [max(map(len, column)) for column in columns]
        lines = ("  ".join(map(str.ljust, row, [*widths, 0])).rstrip() for row in rows)
        return "\n  ".join([title, *lines])

    def _repr_html_(self) -> str:
        title, rows = self.description()
        return f"<div><p><strong>{html.escape(title)}</strong></p>{html_table(rows)}</div>"


def html_table(rows: Rows) -> str:
    """Return rows as a table. No cell is read as markup, or as a formula between dollar signs."""
    columns, body = max(map(len, rows), default=0), ""
    for name, *values in rows:
        spans = [1] * (len(values) - 1) + [columns - len(values)]  # The last cell fills its row.
        cells = (
            '<td style="text-align: left; padding-left: 1em" '
            f'colspan="{span}">{html.escape(value)}</td>'
            for value, span in zip(values, spans, strict=True)
        )
        body += f"<tr><td>{html.escape(name)}</td>{''.join(cells)}</tr>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>' if rows else ""


def listed(names: Sequence[object], most: int = 8) -> str:
    """Return the first few names, and how many more there are."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, in the plural unless it is 1."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"
