"""The outcome of a verification."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._helpers.display import html_table


class Check(NamedTuple):
    """One law, its residual, and the residual that rounding alone can explain.

    Parameters
    ----------
    name : str
        The law.
    residual : float
        By how much the law is missed.
    tolerance : float
        The largest residual that passes.

    See Also
    --------
    gpde_ops.testing.Report : Holds several.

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
        """Whether it did not fail."""
        return self.verdict != "FAIL"

    @property
    def verdict(self) -> str:
        """``"pass"`` if the residual is within the tolerance, and ``"FAIL"`` if not, or if NaN.

        It is ``"inconclusive"`` where rounding could hide a gross fault, and ``"does not apply"``
        for a law that a model neither has nor is meant to have.
        """
        return "pass" if self.residual <= self.tolerance else "FAIL"

    @property
    def counterexample(self) -> str | None:
        """After a failure, input that shows it, made as small as could be."""
        return None

    @property
    def inputs(self) -> dict[str, Any] | None:
        """After a failure of a model or of `check_law`, the counterexample as objects, by name."""
        return None


class _Annotated(Check):
    """A check with more to say. It is still the tuple of three that users unpack."""

    notes: tuple[str | None, str | None] = None, None
    objects: dict[str, Any] | None = None

    @property
    def verdict(self) -> str:
        return self.notes[0] or super().verdict

    @property
    def counterexample(self) -> str | None:
        return self.notes[1]

    @property
    def inputs(self) -> dict[str, Any] | None:
        return self.objects


def annotated(
    check: Check,
    verdict: str | None = None,
    example: str | None = None,
    inputs: dict[str, Any] | None = None,
) -> Check:
    """Return a check with another verdict, or with input that is shown if it failed."""
    noted = _Annotated(*check)
    noted.notes = verdict, None if (verdict or check.verdict) != "FAIL" else example
    noted.objects = inputs
    return noted


@dataclass(frozen=True, repr=False)
class Report:
    """The checks that `verify` or `check_law` made.

    It is true if none failed, and prints as a table. ``report[name]`` is one check.

    Parameters
    ----------
    checks : tuple of Check
        The checks, in order.

    See Also
    --------
    gpde_ops.verify : Makes it.
    gpde_ops.testing.Check : One row of it.

    Examples
    --------
    >>> report = gp.verify(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> report.passed, report["Gauss"].residual
    (True, 0.0)
    """

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no check failed. Some may still be inconclusive."""
        return all(check.passed for check in self.checks)

    @property
    def inputs(self) -> dict[str, Any] | None:
        """The `Check.inputs` of the first failure that has any."""
        return next((check.inputs for check in self.checks if check.inputs is not None), None)

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[Check]:
        return iter(self.checks)

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    def _rows(self) -> list[tuple[str, str, str, str]]:
        body = [
            (
                c.name,
                f"{c.residual:.1e}",
                f"{c.tolerance:.1e}",
                c.verdict + (f" for {c.counterexample}" if c.counterexample else ""),
            )
            for c in self
        ]
        return [("check", "residual", "tolerance", "verdict"), *body]

    def __repr__(self) -> str:
        width = max(len(row[0]) for row in self._rows())
        return "\n".join(
            f"{name:<{width}}  {a:>9}  {b:>9}  {verdict}" for name, a, b, verdict in self._rows()
        )

    def _repr_html_(self) -> str:
        return html_table(self._rows())
