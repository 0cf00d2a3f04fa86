"""What `fit` returns: the learned settings, which label new input."""

from __future__ import annotations

import inspect
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..._helpers.checks import Array, whole
from ..._helpers.display import Described, Rows
from .._label import label, run_stages
from .._result import Labeling
from ..settings import (
    EARLIER_PARAMETERS,
    FEATURES,
    PARAMETERS,
    STRONGEST,
    Network,
    Statistics,
    Tuning,
    decode,
    kernel_tuning,
    read_array,
    widened,
)


class Validation(NamedTuple):
    """How many held-out vertices there were, and how many of them were labelled wrongly."""

    vertices: int
    errors_before: int
    errors_after: int


class Labeler(Described):
    """Settings that `fit` learned. Print it to see them, and save it with `io.save`.

    It holds departures from the defaults, so its kernel still adapts to each new input. It also
    holds those defaults, so that a later release labels with it as this one does.

    See Also
    --------
    gpde_ops.fit : Makes it.
    gpde_ops.plot.labeler : Draw what it has learned.

    Examples
    --------
    >>> scene = gp.datasets.layered_scene((48, 48), 3, thickness=8)
    >>> labeler = gp.fit(scene.costs, scene.truth, guide=scene.image)
    >>> labeler.labels, labeler.error_after <= labeler.error_before
    ((0, 1, 2), True)
    >>> labeler.label(scene.costs, guide=scene.image).converged
    True
    """

    def __init__(
        self, tuning: Tuning, validation: Validation, statistics: Statistics | None
    ) -> None:
        self._tuning, self._validation, self._statistics = tuning, validation, statistics

    def label(self, costs: Any = None, **arguments: Any) -> Labeling:
        """Label new input with the learned settings.

        Parameters
        ----------
        costs : DataArray or array_like, optional
            The cost of each label at each vertex. The labels must be those of the examples, in any
            order. A label map may lack some of them.
        **arguments
            Any others that `gpde_ops.label` takes. Settings that you pass replace the learned
            ones, but ``strength`` multiplies the learned one, up to 8. Pass ``kernel`` if, and only
            if, the labeler was fitted with one.

        Returns
        -------
        Labeling
            What `gpde_ops.label` returns.
        """
        bound = inspect.signature(label).bind(costs, **arguments)
        bound.apply_defaults()
        return run_stages(bound.arguments, self._tuning)

    @property
    def tuning(self) -> Tuning:
        """Internal: what was learned."""
        return self._tuning

    @property
    def labels(self) -> tuple[Any, ...]:
        """The names of the labels, or their positions if they have none."""
        return self._tuning.labels

    @property
    def bias(self) -> Array:
        """What is added to each label's costs, in typical gaps between the two lowest costs."""
        bias = self._tuning.bias
        return np.zeros(len(self.labels)) if bias is None else bias.copy()

    @property
    def compatibility(self) -> Array:
        """The matrix C, in which a neighbour with label i supports label j by C(i,j)."""
        table = self._tuning.compatibility
        return np.eye(len(self.labels)) if table is None else table.copy()

    @property
    def error_before(self) -> float:
        """The share of the held-out vertices that the defaults get wrong."""
        return self._validation.errors_before / self._validation.vertices

    @property
    def error_after(self) -> float:
        """That share with the learned settings. It is the best of a few, so a little optimistic."""
        return self._validation.errors_after / self._validation.vertices

    @property
    def improved(self) -> bool:
        """Whether learning beat the defaults on the held-out truth. If not, it keeps them."""
        return self.error_after < self.error_before

    @property
    def message(self) -> str:
        """The outcome of the validation, in a sentence."""
        where = f"on {self._validation.vertices:,} held-out vertices"
        if not self.improved:
            return (
                f"no gain over the error of {self.error_before:.2%} {where}, so the defaults "
                "are kept"
            )
        return f"the error {where} fell from {self.error_before:.2%} to {self.error_after:.2%}"

    def comparison(self) -> xr.Dataset:
        """Internal: return the default and the learned settings, for the first example."""
        tuning, rows = self._tuning, []
        for shift, strength in (np.zeros(PARAMETERS), 1.0), (tuning.shift, tuning.strength):
            if tuning.network is None or self._statistics is None:
                names = "inertia", "own share", "ρ over the default"
                rows.append(xr.Dataset(dict(zip(names, kernel_tuning(shift), strict=True))))
                continue
            features: Any = self._statistics[: len(FEATURES)]  # With every unit at 1.
            parameters = tuning.network.parameters(self._statistics, strength) + widened(shift, 0)
            rings, own_share, rho = decode(parameters, Statistics(*features))
            flat = rings.weights + rings.base_weights
            used = np.where(flat > 1e-3 * flat.sum(), 1, np.nan)
            columns = {"weight": ("radius", used * flat)}
            if self._statistics.guided:
                columns["contrast"] = (
                    "radius",
                    used / np.hypot(1 / rings.contrast, 1 / rings.sharp_contrast),
                )
            scalars = {"inertia": rings.inertia, "own share": own_share, "ρ in gaps": rho}
            rows.append(xr.Dataset(columns | scalars, {"radius": rings.radii}))
        return xr.concat(rows, "settings", join="outer").assign_coords(
            settings=["default", "learned"]
        )

    def description(self) -> tuple[str, Rows]:
        """Internal: compare the learned settings with the defaults."""
        title = f"Labeler for {len(self.labels)} labels: {self.message}"
        if not self.improved:
            return title, []

        def numbers(name: object, values: xr.DataArray) -> list[str]:
            return [str(name), *(f"{value:.3g}".replace("nan", "-") for value in values.values)]

        table, rows = self.comparison(), [["", "default", "learned"]]
        rows += [["strength", "1", f"{self._tuning.strength:.3g}"]]
        rows += [numbers(name, row) for name, row in table.items() if row.ndim == 1]
        if "radius" in table.dims:
            rows += [numbers("ring of radius", table["radius"])]
            rows += [
                numbers(f"{kind} {name}", row.sel(settings=kind))
                for name, row in table.items()
                if row.ndim == 2
                for kind in ("default", "learned")
            ]
        if self._tuning.bias is not None:
            others = np.where(np.eye(len(self.labels)), -np.inf, self.compatibility)
            rows += [["label", "bias", "C(i,i)", "largest other C(i,j)"]]
            for i, j in enumerate(others.argmax(axis=1)):
                other = f"{others[i, j]:+.2f}, for {self.labels[j]}"
                rows += [
                    [
                        str(self.labels[i]),
                        f"{self.bias[i]:+.2f}",
                        f"{self.compatibility[i, i]:.2f}",
                        other,
                    ]
                ]
        return title, rows

    def as_json(self) -> dict[str, Any]:
        """Internal: return all that it holds, as plain numbers and text."""
        tuning = self._tuning
        arrays = {"shift": tuning.shift, "bias": tuning.bias, "compatibility": tuning.compatibility}
        return {
            "labels": list(tuning.labels),
            "strength": tuning.strength,
            "validation": self._validation._asdict(),
            **{name: None if array is None else array.tolist() for name, array in arrays.items()},
            "statistics": self._statistics and dict(zip(FEATURES, self._statistics, strict=False)),
            "rule": tuning.network and tuning.network.as_json(),
        }

    @classmethod
    def from_json(cls, entries: dict[str, Any]) -> Labeler:
        """Internal: invert `as_json`, and raise a `ValueError` if the numbers do not fit."""
        labels, validation = tuple(entries["labels"]), Validation(**entries["validation"])
        shapes = {"bias": (len(labels),), "compatibility": (len(labels),) * 2}
        arrays = {n: read_array(entries, n, s) for n, s in shapes.items() if entries[n] is not None}
        if not np.allclose(table := arrays.get("compatibility", np.eye(1)), table.T):
            raise ValueError("its compatibility is not symmetric")
        if len(set(labels)) < max(len(labels), 2):
            raise ValueError("its labels are not two or more different names")
        whole(validation.vertices, "its count of held-out vertices")
        for errors in validation[1:]:
            whole(errors, "its count of errors", least=0)
        network = statistics = None
        if (entries["rule"] is None) != (entries["statistics"] is None):
            raise ValueError("it has only one of rule and statistics")
        if entries["rule"] is not None:
            network = Network.from_json(entries["rule"])
            values = [read_array(entries["statistics"], name, ()).item() for name in FEATURES]
            statistics = Statistics(*values)
        earlier = len(entries["shift"]) == EARLIER_PARAMETERS  # And then it has no strength.
        shift = read_array(entries, "shift", (EARLIER_PARAMETERS if earlier else PARAMETERS,))
        strength = read_array({"strength": 1} | entries, "strength", ()).item()
        if not 0 < strength <= STRONGEST:
            raise ValueError(f"its strength is not between 0 and {STRONGEST}")
        tuning = Tuning(network, shift, labels, strength=strength, **arrays)
        return cls(tuning, validation, statistics)
