"""The outcome of a verification."""

from __future__ import annotations

import html
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Check(NamedTuple):
    """One law, its residual, and the residual that rounding alone can explain.

    Examples
    --------
    >>> gp.testing.Check("Gauss", residual=1e-16, tolerance=1e-14).passed
    True
    """

    name: str
    residual: float
    tolerance: float

    @property
    def passed(self) -> bool:
        """Whether the residual is within the tolerance. NaN is not."""
        return bool(self.residual <= self.tolerance)


@dataclass(frozen=True, repr=False)
class Report:
    """The checks that `verify` made. It is true if all passed, and prints as a table.

    Examples
    --------
    >>> report = gp.verify(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> report.passed, report["Gauss"].residual
    (True, 0.0)
    """

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether every check passed."""
        return all(check.passed for check in self.checks)

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def _rows(self) -> list[tuple[str, str, str, str]]:
        body = [
            (c.name, f"{c.residual:.1e}", f"{c.tolerance:.1e}", "pass" if c.passed else "FAIL")
            for c in self
        ]
        return [("check", "residual", "tolerance", "verdict"), *body]

    def __repr__(self) -> str:
        width = max(len(row[0]) for row in self._rows())
        return "\n".join(
            f"{name:<{width}}  {a:>9}  {b:>9}  {verdict}" for name, a, b, verdict in self._rows()
        )

    def _repr_html_(self) -> str:
        rows = [
            "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(["th"] + ["td"] * len(self.checks), self._rows(), strict=True)
        ]
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>"
