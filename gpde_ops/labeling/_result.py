"""The fifth stage: the result that users get."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import xarray as xr

from .._helpers.display import Described, Rows, counted, listed
from .._helpers.memory import check_memory
from ._evidence import Batch, Evidence
from ._outcome import Outcome
from .settings import Settings

FIELDS = ("labels", "assignment", "confidence")


@dataclass(frozen=True, eq=False, repr=False)
class Labeling(Described):
    """The result of `label`: the labels, how sure they are, and how the run went.

    Attributes
    ----------
    labels : DataArray
        Positions along ``"label"``, or the classes of a label map. −1 where masked or undecided.
    assignment : DataArray
        The final S, in the input's dimension order and with its coordinates. NaN where masked.
    confidence : DataArray
        The share of a vertex's drive ΩS that backs its label: 1 inside a region, and lower where
        the neighbours that count disagree. It ranks vertices, and is no calibrated probability.
    status : str
        ``"converged"``, or why not, as for `~solvers.Solution`.
    message : str
        The reason for the end of the run, in a sentence.
    history : Dataset
        The figures of `Progress` over ``"iteration"``, the start included.
    settings : dict
        The settings used, the automatic ones too. For a batch, each is a list.
    prototypes : DataArray or None
        Those given or found, over ``"label"`` and ``"channel"``.

    See Also
    --------
    gpde_ops.label : Makes it.
    gpde_ops.plot.labels : Draw it.
    gpde_ops.io.save : Keep all of it in a file.

    Notes
    -----
    The assignment is the :math:`S` of section 2.2 of the paper.

    Examples
    --------
    >>> result = gp.label(np.eye(2)[[1, 1, 1, 0, 0, 0]])
    >>> result.labels.values, result.converged
    (array([0, 0, 0, 1, 1, 1], dtype=int32), True)
    """

    labels: xr.DataArray
    assignment: xr.DataArray
    confidence: xr.DataArray
    status: str
    message: str
    history: xr.Dataset
    settings: dict[str, Any]
    prototypes: xr.DataArray | None
    _certify: Callable[[], xr.DataArray]
    _is_temporary: bool = False

    def __getstate__(self) -> dict[str, Any]:
        """Put the values of a chunked result into its pickle, which may outlast their folder."""
        if not self._is_temporary:
            return vars(self)
        fields = {name: vars(self)[name] for name in (*FIELDS, "certified") if name in vars(self)}
        need = 2 * sum(field.nbytes for field in fields.values())
        check_memory(need, "a pickle of this result", "pass checkpoint= to label, or use io.save")
        loaded = {name: field.compute() for name, field in fields.items()}
        return vars(self) | loaded | {"_is_temporary": False}

    @cached_property
    def certified(self) -> xr.DataArray:
        """Where the label is certain, computed on request.

        Geometric Euler steps of any lengths, continued from `assignment` with no floor, never
        change these labels. After `AcceleratedDC`, or with a floor, it is still that Euler
        continuation that the certificate speaks of. It needs Ω ≥ 0.
        """
        return self._certify()

    @property
    def undecided(self) -> xr.DataArray:
        """Where no evidence arrived, as in a component with no seed."""
        return ((self.labels < 0) & self.confidence.notnull()).rename("undecided")

    @property
    def converged(self) -> bool:
        """Whether a convergence rule ended the run."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """The number of steps taken; for a batch, the most."""
        return self.history.sizes["iteration"] - 1

    def description(self) -> tuple[str, Rows]:
        """Internal: describe the run, without reading a field that may be on disk."""
        names = self.assignment["label"].values.tolist()
        numbers = [f"{k} {v:.3g}" for k, v in self.settings.items() if isinstance(v, float) and v]
        rows = [
            ("why", self.message),
            ("grid", " × ".join(f"{dim} {size}" for dim, size in self.labels.sizes.items())),
            (
                "labels",
                f"{len(names)}: {listed(names)}"
                if "label" in self.assignment.coords
                else str(len(names)),
            ),
            *(("kernel", k) for k in [self.settings.get("kernel")] if isinstance(k, str)),
            ("settings", ", ".join(numbers) or "see .settings for those of each slice"),
            *(("solver", k) for k in [self.settings.get("solver")] if isinstance(k, str)),
        ]
        return f"Labeling: {self.status} after {counted(self.iterations, 'iteration')}", rows


def make_result(evidence: Evidence, settings: Settings, outcome: Outcome) -> Labeling:
    """Return the result for one field."""
    return Labeling(
        outcome.labels,
        outcome.assignment,
        outcome.confidence,
        *outcome.verdict,
        xr.Dataset({name: ("iteration", values) for name, values in outcome.history.items()}),
        settings.record,
        evidence.rule.prototypes,
        outcome.certify,
        outcome.is_temporary,
    )


def no_certificate(reason: str) -> xr.DataArray:
    """Stand in for a certificate that cannot be computed."""
    raise ValueError(reason)


def joined(results: Sequence[Labeling], batch: Batch) -> Labeling:
    """Return the result for the whole input, and refuse input that is masked everywhere."""
    if all(result.status == "empty" for result in results):
        first = batch.slices[0]
        name = first.rule.name + ("" if first.guide is None else " or guide")
        raise ValueError(f"{name} is NaN at every vertex; pass one with values.")
    return results[0] if batch.dim is None else _stacked(results, batch.dim, batch.field)


def _stacked(results: Sequence[Labeling], batch: str, like: xr.DataArray) -> Labeling:
    """Join the results of the slices of `like`. Shorter histories end in NaN."""
    failed = [
        (i, result)
        for i, result in enumerate(results)
        if result.status not in ("converged", "empty")
    ]
    status = "converged"
    message = f"each of the {len(results)} slices converged or is masked"
    if failed:
        index, first = failed[0]
        status = first.status
        message = f"{len(failed)} of {len(results)} slices; in slice {index}, {first.message}"
    longest = max(result.iterations for result in results)
    histories = [
        result.history.pad(iteration=(0, longest - result.iterations)) for result in results
    ]
    coords = {name: c.variable for name, c in like.coords.items() if batch in c.dims}
    names = {name: None for result in results for name in result.settings}
    join = partial(_concatenated, results, batch, like.dims, coords)
    return Labeling(
        join("labels"),
        join("assignment"),
        join("confidence"),
        status,
        message,
        xr.concat(histories, batch).assign_coords({k: c for k, c in coords.items() if c.ndim == 1}),
        {name: [result.settings.get(name) for result in results] for name in names},
        results[0].prototypes,
        partial(join, "certified"),
        results[0]._is_temporary,  # noqa: SLF001
    )


def _concatenated(
    results: Sequence[Labeling], batch: str, order: Any, coords: dict[Any, xr.Variable], name: str
) -> xr.DataArray:
    parts = [getattr(result, name).drop_vars(list(coords), errors="ignore") for result in results]
    whole = xr.concat(parts, batch, coords="minimal", compat="override", join="override")
    whole = whole.assign_coords({k: c for k, c in coords.items() if set(c.dims) <= set(whole.dims)})
    return whole.transpose(*order, ..., missing_dims="ignore")
