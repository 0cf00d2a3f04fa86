"""Fits the parameters of a model to observations, by least squares."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._helpers.checks import Array, warn, whole
from ..._helpers.display import Described, Rows
from ..._helpers.memory import within_memory
from ...equations import Model
from ...solvers import ConvergenceWarning
from ...symbolic import Expression
from ._descent import FAILURES, FEW, Descent, sizes_of
from ._misfit import Misfit
from ._sensitivity import Run, with_parameters

_NUDGE = 1e-4  # Of an unknown, for the differences that give standard errors.
_DEPENDENT = 1e-4  # A singular value of the unit sensitivities that cannot be told from zero.


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Described):
    """What `calibrate` found.

    Parameters
    ----------
    parameters : dict
        The fitted value of each unknown.
    model : Model
        The model with those values.
    start : DataArray or Dataset
        The start, which is fitted if it was unknown.
    history : ndarray
        The misfit with the penalty, at first and after each iteration.
    converged : bool
        Whether no further iteration would lower it.
    verdict : str
        Why the fit ended, in words.
    errors : dict or None
        The standard error of each unknown, if they are at most 30 numbers. It takes the noise to be
        independent, of the size that the residuals show. It is infinite for what the data leave
        open.

    Examples
    --------
    >>> u, a = gp.symbolic.field("u"), gp.symbolic.constant("a")
    >>> seen = xr.DataArray([1.9, 2.1], dims="x")
    >>> fit = gp.calibrate(gp.Model({"u": a - u}, parameters={"a": 1}), 0 * seen, seen, unknown="a")
    >>> fit.converged, round(fit.errors["a"], 6)
    (True, 0.1)
    """

    parameters: dict[str, Any]
    model: Model
    start: Any
    history: Array
    converged: bool
    verdict: str
    errors: dict[str, Any] | None

    def description(self) -> tuple[str, Rows]:
        """Internal: list the unknowns."""
        rows = [("misfit", f"from {self.history[0]:.4g} to {self.history[-1]:.4g}")]
        for name, value in self.parameters.items():
            text = (
                f"{value:.6g}"
                if isinstance(value, float)
                else f"values from {np.nanmin(value):.4g} to {np.nanmax(value):.4g}"
            )
            rows.append(
                (name, text + (f" ± {np.max(self.errors[name]):.2g}" if self.errors else ""))
            )
        return f"Calibration: {self.verdict}", rows


@within_memory("calibrate")
def calibrate(
    model: Model,
    start: Any,
    observed: Any,
    *,
    unknown: Any,
    bounds: Mapping[str, Any] | None = None,
    weights: Any = 1.0,
    penalty: Expression | None = None,
    iterations: int = 500,
    **options: Any,
) -> Calibration:
    r"""Find the parameters with which a model best explains some observations.

    .. math::

       \min \tfrac12 \sum \text{weights} \cdot (f - \text{observed})^2 + \text{penalty}.

    SciPy's L-BFGS-B starts from the model's own values, with gradients from `differentiate`. A
    trial at which the model fails shortens the step. The minimum may be a local one.

    Parameters
    ----------
    model : Model
        Formulas, to which operators may be added.
    start : DataArray, Dataset or array_like
        The state at time 0, or a guess of the steady state.
    observed : DataArray or Dataset
        With the coordinate ``"time"``, or with none a steady state. NaN means not observed. Fields,
        and some of the start's coordinates, may be left out.
    unknown : str or list of str
        Names of parameters. A `field` is fitted at each vertex, and `pairs` on each offset of a
        window or on each pair. ``"start"``, or the name of a field, stands for its start.
    bounds : dict, optional
        For some unknowns, the lowest and the highest value. None is no bound.
    weights : float, DataArray, Dataset or dict
        How much each observation counts, such as one over its variance.
    penalty : Expression, optional
        A formula of the parameters that is a number, such as ``0.01 * total((G @ k)**2)``. In it, a
        field that evolves stands for its start.
    iterations : int
        The most that may be taken.
    **options
        `method`, `step`, `tolerance` and `velocity`, as for `evolve`.

    Returns
    -------
    Calibration
        The parameters, the fitted model, and a verdict.

    Warns
    -----
    ConvergenceWarning
        If the fit did not converge.
    UserWarning
        If the observations cannot tell two unknown numbers apart.

    Examples
    --------
    >>> u, a = gp.symbolic.field("u"), gp.symbolic.constant("a")
    >>> seen = xr.DataArray(np.exp([[-2], [-4]]), {"time": [1, 2]}, ("time", "x"))
    >>> fit = gp.calibrate(gp.Model({"u": -a * u}, parameters={"a": 1}), [1], seen, unknown="a")
    >>> round(fit.parameters["a"], 5)
    2.0
    """
    is_labelled = isinstance(observed, xr.DataArray | xr.Dataset)
    if getattr(observed, "ndim", 0) > getattr(start, "ndim", 0) > 0 and "time" not in getattr(
        observed, "dims", ()
    ):
        raise ValueError(
            "observed has more dimensions than start; pass a DataArray with the coordinate 'time'."
        )
    if is_labelled and "time" in observed.dims:
        if "time" not in observed.coords or observed["time"].dtype.kind not in "iuf":
            raise ValueError(
                "observed must have its times as numbers in the coordinate 'time'; assign them."
            )
        observed = observed.sortby("time")
    run = Run(
        model,
        start,
        observed["time"].values if is_labelled and "time" in observed.coords else None,
        unknown,
        options,
    )
    misfit = Misfit(
        run, run.frames_like(observed, "observed"), run.frames_like(weights, "weights", 1), penalty
    )
    limits = _limits(run, bounds or {})
    descent = Descent(misfit, limits)
    verdict, best = descent.run(whole(iterations, "iterations")), descent.best
    if not (converged := verdict.startswith("converged")):
        warnings.warn(f"calibrate {verdict}.", ConvergenceWarning, stacklevel=3)
    is_few = len(best) <= FEW and all(
        name in run.parameters and not run.parameters[name][0].name.rank for name in run.places
    )
    errors = run.exported(_standard_errors(misfit, best, limits)) if is_few else None
    run.assign(best)
    values = run.exported(best)
    fitted = with_parameters(run.model, {name: values[name] for name in run.parameters})
    first = run.first.layout.wrap(run.system.start[:, run.columns["start"]])
    return Calibration(values, fitted, first, np.array(descent.history), converged, verdict, errors)


def _limits(run: Run, bounds: Mapping[str, Any]) -> Array:
    limits = np.outer([-np.inf, np.inf], np.ones(len(run.guess)))
    for name, pair in bounds.items():
        if (own := run.places.get(str(name))) is None or np.shape(pair) != (2,):
            raise ValueError(
                f"bounds must map some of {list(run.places)} to (lowest, highest), got {name!r}: "
                f"{pair}."
            )
        for side, bound in zip(limits, pair, strict=True):
            side[own] = side[own] if bound is None else bound
        if not ((limits[0] <= run.guess) & (run.guess <= limits[1])).all():
            raise ValueError(
                f"the first value of {name} lies outside its bounds (lowest, highest) = {pair}; "
                "change either."
            )
    return limits


def _standard_errors(misfit: Misfit, best: Array, limits: Array) -> Array:
    """Return them from differences of the residuals, and warn of what these leave open."""
    run, residuals, columns = misfit.run, misfit.residuals(best), []
    for nudge in np.diag(_NUDGE * np.maximum(sizes_of(run, best), np.abs(run.guess) * 10 * _NUDGE)):
        ends = [(np.clip(best + side * nudge, *limits), residuals) for side in (1, -1)]
        for k, (end, _) in enumerate(ends):
            try:
                ends[k] = end, misfit.residuals(end)
            except FAILURES:
                ends[k] = best, residuals
        columns.append((ends[0][1] - ends[1][1]) / ((ends[0][0] - ends[1][0]).sum() or 1))
    sensitivities = np.pad(np.column_stack(columns), [(0, len(best)), (0, 0)])
    norms = np.linalg.norm(sensitivities, axis=0)
    norms[norms * sizes_of(run, best) <= _NUDGE * math.sqrt(misfit.noise)] = np.inf
    _, values, directions = np.linalg.svd(sensitivities / norms, full_matrices=False)
    is_open = np.abs(directions[values < _DEPENDENT]).max(axis=0, initial=0) > 100 * _DEPENDENT
    is_open &= limits[0] < limits[1]
    if names := [name for name, own in run.places.items() if is_open[own].any()]:
        what = f"tell {' and '.join(names)} apart" if len(names) > 1 else f"determine {names[0]}"
        warn(f"the observations cannot {what}; fix one unknown, or observe more.")
    spare = len(residuals) - np.count_nonzero(kept := values >= _DEPENDENT)
    variance = np.sum(residuals**2) / spare if spare else np.inf
    with np.errstate(invalid="ignore"):
        return np.where(
            is_open,
            np.inf,
            np.sqrt(variance) * np.linalg.norm(directions[kept].T / values[kept], axis=1) / norms,
        )
