"""Fits the parameters of a model to observations, by least squares."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from ..._helpers.checks import Array, as_finite, warn, whole
from ..._helpers.display import Described, Rows, counted
from ..._helpers.memory import within_memory
from ...equations import Model
from ...solvers import ConvergenceWarning
from ...symbolic import Expression
from ...symbolic.internal import NUMBER, ONE, Program, columns_of, cotangents, of_rank
from .._errors import SolverError, checked
from ._sensitivity import Run, with_parameters

_FIRST_STEP = 0.1  # Of an unknown's size: L-BFGS begins with a step of 1 in such units.
_MEMORY = 30  # Of L-BFGS. With so many, it is nearly Newton's method for a few unknowns.
_WINDOW, _STALLED, _STALLED_FIELD = 8, 1e-9, 1e-4  # Iterations, and the share that they must gain.
_FITTED, _LEVEL = 1e-18, 1e-4  # Of the first misfit and gradient: what is as good as zero.
_FEW, _NUDGE = 30, 1e-4  # Numbers that get standard errors, and their share for differences.
_DEPENDENT = 1e-4  # A singular value of the unit sensitivities that cannot be told from zero.


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Described):
    """What `calibrate` found.

    Attributes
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
        and some of the grid's coordinates, may be left out.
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
    misfit = _Misfit(
        run, run.frames_like(observed, "observed"), run.frames_like(weights, "weights", 1), penalty
    )
    limits = _limits(run, bounds or {})
    best, history, verdict = _minimised(misfit, limits, whole(iterations, "iterations"))
    if not (converged := verdict.startswith("converged")):
        warnings.warn(f"calibrate {verdict}.", ConvergenceWarning, stacklevel=3)
    is_few = len(best) <= _FEW and all(
        name in run.parameters and not run.parameters[name][0].name.rank for name in run.places
    )
    errors = run.exported(_standard_errors(misfit, best, limits)) if is_few else None
    run.assign(best)
    values = run.exported(best)
    fitted = with_parameters(run.model, {name: values[name] for name in run.parameters})
    first = run.first.layout.wrap(run.system.start[:, run.columns["start"]])
    return Calibration(values, fitted, first, np.array(history), converged, verdict, errors)


class _Misfit:
    """The sum of squares and the penalty, as a function of a run's vector."""

    def __init__(self, run: Run, observed: Array, weights: Array, penalty: Any) -> None:
        self.run, self.is_seen = run, ~np.isnan(observed) & (weights != 0)
        self.observed, weights = (
            as_finite(observed[self.is_seen], "observed"),
            weights[self.is_seen],
        )
        if not (self.observed.size and (weights >= 0).all()):
            raise ValueError(
                "observed needs a value that is not NaN, and each needs a weight that is not "
                "negative."
            )
        self.roots, self._penalty = (
            np.sqrt(weights),
            None if penalty is None else self._bound(penalty),
        )

    def _bound(self, penalty: Any) -> tuple[Program, list[str]]:
        run, penalty = self.run, of_rank(penalty, NUMBER, "penalty")
        words = {name.word for name in penalty.names}
        binding = next((b for b in run.bindings if words <= {*b.given, *b.fields}), None)
        if binding is None or penalty.kind == "vector":
            raise ValueError(
                "penalty must be one number, from the parameters and fields of a formula, got "
                f"{penalty}."
            )
        value, names = (
            binding.bound(penalty),
            [n for n in run.places if n in binding.parameters or n not in run.parameters],
        )
        inputs = [
            binding.parameters[n].nodes if n in run.parameters else binding.state[run.columns[n]]
            for n in names
        ]
        slopes = cotangents([(value, ONE, (None, NUMBER))], [e for own in inputs for e in own])
        self._counts = [*map(len, inputs)]
        return Program([value, *slopes], binding.inputs, "numba"), names

    def residuals(self, vector: Array) -> Array:
        """Return the weighted errors of the observations."""
        return self.roots * (self.run.forward(vector)[self.is_seen] - self.observed)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        run, weights, residuals = self.run, np.zeros(self.is_seen.shape), self.residuals(vector)
        weights[self.is_seen] = self.roots * residuals
        value, gradient = float(np.sum(residuals**2)) / 2, run.backward(weights)
        if self._penalty:
            own, *slopes = self._penalty[0](0.0, columns_of(run.system.start))
            for name, count in zip(self._penalty[1], self._counts, strict=True):
                for column in gradient[run.places[name]].reshape(-1, count).T:
                    column += slopes.pop(0)
            value += float(own)
        return value, checked(gradient + 0 * value, 0)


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
                f"the first value of {name} lies outside its bounds {pair}; change either."
            )
    return limits


def _sizes(run: Run, vector: Array) -> Array:
    """Return the typical size of each unknown."""
    sizes = np.empty(len(vector))
    for own in run.places.values():
        sizes[own] = np.sqrt(np.mean(vector[own] ** 2)) or 1
    return sizes


def _minimised(misfit: _Misfit, limits: Array, iterations: int) -> tuple[Array, list[float], str]:
    """Return the best vector, the history and the verdict."""
    from scipy.optimize import Bounds, minimize

    best = misfit.run.guess
    least, slope = misfit(best)  # A failure here is the user's to see.
    history, stalled = [least], _STALLED if len(best) <= _FEW else _STALLED_FIELD
    failure, unit = "", _FIRST_STEP * _sizes(misfit.run, best)

    def steepness() -> float:
        is_blocked = np.where(slope > 0, best <= limits[0], best >= limits[1])
        return float(np.abs(slope * ~is_blocked * _sizes(misfit.run, best)).max())

    def objective(x: Array) -> tuple[float, Array]:
        nonlocal best, least, slope, failure
        vector = np.clip(unit * x, *limits)
        try:
            value, gradient = (least, slope) if np.array_equal(x, best / unit) else misfit(vector)
        except (SolverError, ValueError, ArithmeticError) as error:
            # A parabola through the best point, whose bottom lies a quarter of the way here.
            way, failure = vector - best, f", and the model failed at a trial: {error}"
            fall = abs(slope @ way)
            value, gradient = (
                least + fall,
                slope + 4 * fall * way / unit**2 / (np.sum((way / unit) ** 2) or 1),
            )
        if value < least:
            best, least, slope = vector, value, gradient
        return value / scale, unit * gradient / scale

    def is_done() -> bool:
        gain = history[-1 - _WINDOW] - least if len(history) > _WINDOW else np.inf
        return abs(least) <= _FITTED * abs(history[0]) or gain <= stalled * abs(least)

    def record(intermediate_result: Any) -> None:
        history.append(least)
        if is_done():
            raise StopIteration

    first = steepness()
    while len(history) <= iterations and not is_done() and steepness():
        before, scale = least, float(np.linalg.norm(unit * slope))
        options = {
            "maxiter": iterations + 1 - len(history),
            "maxcor": _MEMORY,
            "ftol": 0,
            "gtol": 0,
        }
        minimize(
            objective,
            best / unit,
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(*limits / unit),
            callback=record,
            options=options,
        )
        history[-1] = least if len(history) > 1 else history[-1]
        if before - least <= stalled * abs(least):
            break
        unit = _FIRST_STEP * _sizes(
            misfit.run, best
        )  # Start afresh, in the sizes that the unknowns now have.
    taken = counted(len(history) - 1, "iteration")
    if len(history) > iterations and not is_done():
        return (
            best,
            history,
            f"stopped after {taken}, while the misfit still fell; raise iterations=",
        )
    if (
        steepness() > _LEVEL * max(first, abs(least) / _FIRST_STEP)
        and (failure or not is_done())
        and least > _noise(misfit)
    ):
        return (
            best,
            history,
            f"stopped after {taken}, since no step lowered the misfit{failure.rstrip('.')}",
        )
    return best, history, f"converged after {taken}"


def _noise(misfit: _Misfit) -> float:
    """Return a misfit that the errors of an integration could cause."""
    return 1e-14 * float(np.sum((misfit.roots * misfit.observed) ** 2))


def _standard_errors(misfit: _Misfit, best: Array, limits: Array) -> Array:
    """Return them from differences of the residuals, and warn of what these leave open."""
    run, residuals, columns = misfit.run, misfit.residuals(best), []
    for nudge in np.diag(
        _NUDGE * np.maximum(_sizes(run, best), _sizes(run, run.guess) * _FIRST_STEP)
    ):
        ends = [(np.clip(best + side * nudge, *limits), residuals) for side in (1, -1)]
        for k, (end, _) in enumerate(ends):
            try:
                ends[k] = end, misfit.residuals(end)
            except (SolverError, ValueError, ArithmeticError):
                ends[k] = best, residuals
        columns.append((ends[0][1] - ends[1][1]) / ((ends[0][0] - ends[1][0]).sum() or 1))
    sensitivities = np.pad(np.column_stack(columns), [(0, len(best)), (0, 0)])
    norms = np.linalg.norm(sensitivities, axis=0)
    norms[norms * _sizes(run, best) <= _NUDGE * math.sqrt(_noise(misfit))] = np.inf
    _, values, directions = np.linalg.svd(sensitivities / norms, full_matrices=False)
    is_open = np.abs(directions[values < _DEPENDENT]).max(axis=0, initial=0) > 100 * _DEPENDENT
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
