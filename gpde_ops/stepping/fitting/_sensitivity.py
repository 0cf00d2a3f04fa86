"""Runs that can be differentiated by their parameters and their start."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, cast

import numpy as np
import xarray as xr

from ..._helpers.checks import Array
from ...equations import Model
from ...equations.internal import FormulaTerm, System, per_field
from ...fields.internal import Layout, gather
from ...symbolic import Expression
from ...symbolic.internal import FIELD, Binding, Parameter, ordered
from .._adaptive import Adaptive
from .._errors import checked
from .._evolve import checked_times, scheme_for, with_velocity
from .._exponential import Exponential
from .._semi_implicit import BySolves, SemiImplicit
from .._steady import at_rest
from ._adjoint import Pullback, adaptive_adjoint, steady_adjoint, step_adjoint

_MILD = 1000  # The stiffness of a run up to which explicit steps are the faster.
_STEADY_TOLERANCE, _EXACT = 1e-10, 1e-10  # That of `steady_state`, and one for exact steps.


def differentiate(
    model: Model, start: Any, times: Any = None, *, unknown: Any, **options: Any
) -> tuple[Any, Callable[[Any], dict[str, Any]]]:
    """Run a model, and return what gives the gradient of any loss of the result.

    The gradient is that of the scheme's own steps, or for adaptive and exponential steps right to
    the tolerance. It comes from the adjoint, so its cost does not grow with the number of unknowns.
    Its memory grows as the square root of the number of steps.

    Parameters
    ----------
    model : Model
        Formulas, to which operators may be added.
    start : DataArray, Dataset or array_like
        As for `evolve`.
    times : float or array_like, optional
        As for `evolve`. With none, the result is the steady state.
    unknown : str or list of str
        Names of parameters. ``"start"``, or the name of a field, stands for its start.
    **options
        `method`, `step`, `tolerance` and `velocity`, as for `evolve`.

    Returns
    -------
    result : DataArray or Dataset
        What `evolve` or `steady_state` returns, with no velocity.
    gradient : callable
        It takes the derivative of the loss by the result, in the result's form. It returns a dict
        of the derivatives by the unknowns.

    See Also
    --------
    gpde_ops.calibrate : Fit by least squares.

    Examples
    --------
    >>> u, a = gp.symbolic.field("u"), gp.symbolic.constant("a")
    >>> model = gp.Model({"u": a * u}, parameters={"a": 1.0})
    >>> path, gradient = gp.differentiate(model, [3.0], 2, unknown="a", method="euler", step=1)
    >>> path.item(), gradient(1)  # The result is 3 (1 + a)², and the loss is the result itself.
    (12.0, {'a': 12.0})
    """
    run = Run(model, start, times, unknown, options)
    frames = run.forward(run.guess)

    def gradient(weights: Any) -> dict[str, Any]:
        return run.exported(
            run.backward(np.nan_to_num(run.frames_like(weights, "weights"))), is_gradient=True
        )

    return run.wrap(frames), gradient


class Run:
    """A run as a function of one vector, which holds the values of all unknowns.

    Attributes
    ----------
    guess : ndarray
        The vector of the values that the model and the start came with.
    places : dict
        Where each unknown lies in such a vector.
    """

    def __init__(
        self, model: Any, start: Any, times: Any, unknown: Any, options: dict[str, Any]
    ) -> None:
        names = list(
            dict.fromkeys(map(str, [unknown] if isinstance(unknown, str | Expression) else unknown))
        )
        self.model = model = model if isinstance(model, Model) else Model(model)
        self.first = first = System(model, start, "start")
        if not all(term.exact for term in first.terms) or not first.flat:
            raise ValueError(
                "model has a Python function or a manifold, which cannot be differentiated here; "
                "state it with formulas, as in Model({'u': a * np.sin(u)}, "
                "parameters={'a': 1})."
            )
        if stray := set(options) - (
            {"tolerance"} if times is None else {"method", "step", "tolerance", "velocity"}
        ):
            raise ValueError(
                f"{stray.pop()}= is no option "
                f"{'of a steady state; give the observations a time' if times is None else 'here'}."
            )
        if wider := self._widened(names):
            self.first = first = System(with_parameters(model, wider), start, "start")
        self.times, self._options = None if times is None else checked_times(times, first), options
        self.system = with_velocity(
            first, options.get("velocity"), options.get("method", "adaptive")
        )
        self.system.start = self.system.start.astype(float)
        self.columns = getattr(first.layout, "columns", {}) | {"start": slice(first.start.shape[1])}
        self.parameters = {name: self._parameters(name) for name in names if self._parameters(name)}
        if not names or (stray := set(names) - {*self.parameters, *self.columns}):
            known = [word for b in self.bindings for word in b.parameters if word.isidentifier()]
            raise ValueError(f"unknown must name some of {[*known, *self.columns]}, got {names}.")
        if moving := [name for name, own in self.parameters.items() if own[0].moves]:
            raise ValueError(
                f"{moving[0]} is a function of the time; state it as a formula of time and "
                "unknown constants."
            )
        values = [
            self.parameters[n][0].values
            if n in self.parameters
            else self.system.start[:, self.columns[n]]
            for n in names
        ]
        ends = np.cumsum([0, *map(np.size, values)]).tolist()
        self.places = {name: slice(*span) for name, span in zip(names, pairwise(ends), strict=True)}
        self._shapes = dict(zip(names, map(np.shape, values), strict=True))
        self.guess = np.concatenate([own.ravel() for own in values])

    @property
    def bindings(self) -> list[Binding]:
        """Those of the terms that are formulas."""
        return [term.binding for term in self.first.terms if isinstance(term, FormulaTerm)]

    def _parameters(self, name: str) -> list[Parameter]:
        return [b.parameters[name] for b in self.bindings if name in b.parameters]

    def _widened(self, names: list[str]) -> dict[str, Any]:
        """Return a whole field for each unknown one whose guess is a number."""
        wider = {}
        for own in (p for name in names for p in self._parameters(name)):
            if own.name.rank and own.size == 1 and not own.moves:
                kernel: Any = own.kernel
                window = (
                    2 * np.array(kernel.padding.radii) + 1 if hasattr(kernel, "padding") else None
                )
                shape = (
                    kernel.grid.shape
                    if own.name.rank == FIELD
                    else [kernel.n_pairs]
                    if window is None
                    else window
                )
                values = np.tile(own.values[0], (*shape, 1))
                wider[own.name.word] = values if own.name.components else values[..., 0]
        return wider

    def _parts(self, vector: Array) -> dict[str, Array]:
        return {name: vector[own].reshape(self._shapes[name]) for name, own in self.places.items()}

    def exported(self, vector: Array, is_gradient: bool = False) -> dict[str, Any]:
        """Return the value of each unknown, in a form that a user could have given."""
        found, layout = {}, self.first.layout
        for name, values in self._parts(vector).items():
            if own := self.parameters.get(name):
                found[name] = own[0].exported(values, 0 if is_gradient else own[0].given)
            else:
                found[name] = (layout if name == "start" else layout.layouts[name]).wrap(
                    values.copy()
                )
        return found

    def assign(self, vector: Array) -> None:
        """Give the unknowns their values."""
        for name, values in self._parts(vector).items():
            for parameter in self.parameters.get(name, ()):
                parameter.set(values.copy())
            if name not in self.parameters:
                self.system.start = self.system.start.copy()
                self.system.start[:, self.columns[name]] = values
        self.system.start = self.system.held(self.system.start, 0)

    @np.errstate(over="ignore", invalid="ignore")
    def forward(self, vector: Array) -> Array:
        """Return the frames, and keep what `backward` needs."""
        self.assign(vector)
        system, options, rows = self.system, self._options, self.system.start
        if self.times is None:
            self._rest = at_rest(system, options.get("tolerance", _STEADY_TOLERANCE))
            return self._rest[None]
        method, tolerance = options.get("method", "adaptive"), options.get("tolerance", 1e-8)
        self._scheme = scheme = scheme_for(
            system, self.times, method, options.get("step"), tolerance
        )
        if isinstance(scheme, SemiImplicit) and any(p[0].rank for p in self.parameters.values()):
            linear = set(
                ordered(
                    e
                    for t in scheme.linear.active
                    if isinstance(t, FormulaTerm)
                    for e in t.rates.changes
                )
            )
            if any(
                p.rank and not linear.isdisjoint(p.nodes)
                for own in self.parameters.values()
                for p in own
            ):
                scheme.parts = BySolves(scheme.linear, tolerance)  # It will not stay a convolution.
        scheme.most_at_once = math.isqrt(scheme.count(0, self.times[-1]))
        # The checkpoints between frames are thinned out as they grow many.
        self._frames, self._kept, spacing, since = [], {0.0: rows}, scheme.most_at_once, 0
        ends = set(self.times.tolist())
        for begin, end in pairwise([0.0, *self.times.tolist()]):
            before = begin
            for time, rows in scheme.steps(self._kept[begin], begin, end) if end > begin else ():
                since += (
                    1
                    if isinstance(scheme, Adaptive)
                    else round((time - before) / (end - begin) * scheme.count(begin, end))
                )
                if (before := time) == end or since >= spacing:
                    self._kept[time], since = rows, 0
                if len(self._kept) - len(ends) > 2 * spacing + 8:
                    self._kept = {
                        t: r
                        for k, (t, r) in enumerate(self._kept.items())
                        if not k % 2 or t in ends
                    }
                    spacing *= 2
            self._frames.append(checked(system.held(self._kept[end], end), end))
        return np.array(self._frames)[..., self.columns["start"]]

    def backward(self, weights: Array) -> Array:
        """Return the gradient of a loss, given its derivatives by the last frames."""
        totals: dict[Binding, dict[Expression, Any]] = {
            b: {
                e: np.zeros_like(b.inputs.values[e])
                for name in self.parameters
                if name in b.parameters
                for e in b.parameters[name].nodes
            }
            for b in self.bindings
        }
        pull, system = Pullback(totals), self.system
        weight = (
            steady_adjoint(system, pull, self._rest, weights[0])
            if self.times is None
            else self._back(pull, weights)
        )
        weight, parts = system.held(weight, 0, homogeneous=True), []
        for name in self.places:
            own = [
                np.column_stack([totals[b][e] for e in b.parameters[name].nodes])
                for b in self.bindings
                if name in b.parameters
            ]
            parts.append(np.ravel(sum(own) if own else weight[:, self.columns[name]]))
        return checked(np.concatenate(parts), 0)

    def _back(self, pull: Pullback, weights: Array) -> Array:
        scheme, system, times = self._scheme, self.system, [0.0, *cast(Array, self.times).tolist()]
        if isinstance(scheme, Exponential):
            is_stiff = scheme.radius * times[-1] > _MILD
            scheme = Adaptive(system, scheme.plan._replace(tolerance=_EXACT), is_stiff)
        through, weight, marks = (
            step_adjoint(scheme, pull),
            np.zeros(system.start.shape),
            [*self._kept],
        )
        for (begin, end), given in zip([*pairwise(times)][::-1], weights[::-1], strict=True):
            weight = weight + np.pad(given, [(0, 0), (0, len(weight.T) - len(given.T))])
            step = (end - begin) / scheme.count(begin, end)
            for first, last in [*pairwise(t for t in marks if begin <= t <= end)][::-1]:
                if isinstance(scheme, Adaptive):
                    weight = adaptive_adjoint(
                        scheme,
                        pull,
                        self._kept[first],
                        first,
                        last,
                        system.held(weight, last, True),
                    )
                    continue
                states, starts = (
                    [self._kept[first]],
                    first + step * np.arange(round((last - first) / step)),
                )
                for time in starts.tolist()[:-1]:
                    states.append(scheme.step(states[-1], time, step))
                states.append(self._kept[last])
                for time in starts[::-1].tolist():
                    after = states.pop()
                    weight = through(
                        states[-1], after, time, step, system.held(weight, time + step, True)
                    )
        return weight

    def wrap(self, frames: Array) -> Any:
        """Label frames."""
        layout = self.first.layout
        return (
            layout.wrap(frames[0])
            if self.times is None
            else layout.wrap_along("time", self.times, frames)
        )

    def frames_like(self, values: Any, name: str, missing: float = np.nan) -> Array:
        """Return values in the form of a result as frames, which are NaN where there are none."""
        layout, count = self.first.layout, 1 if self.times is None else len(self.times)
        layouts = getattr(layout, "layouts", {"": layout})
        if isinstance(values, xr.DataArray) and values.name in layouts:
            values = {values.name: values}
        if isinstance(values, Mapping) and not (
            set(values) & set(layouts)
            and (isinstance(values, xr.Dataset) or set(values) <= set(layouts))
        ):
            raise ValueError(
                f"{name} has the fields {list(values)}, but the model has {list(layouts)}; rename "
                "them."
            )
        if len(layouts) > 1 and not isinstance(values, Mapping) and np.ndim(values):
            raise ValueError(
                f"{name} must say which of the fields {list(layouts)} it holds; pass a Dataset."
            )

        def frame(given: Any, own: Layout, k: int) -> Array:
            if isinstance(given, xr.DataArray):
                given = (
                    given.sel(time=cast(Array, self.times)[k]) if "time" in given.dims else given
                )
                # It may hold only some of the grid's coordinates.
                some = {
                    d: own.coords[d].values
                    for d in given.indexes
                    if d in own.coords and np.isin(given[d], own.coords[d].values).all()
                }
                given = given.reindex(some)
            elif self.times is not None and np.ndim(given) > len(own.order):
                given = xr.DataArray(given[k], dims=own.order)
            return gather(own.cells_like(missing if given is None else given, name), own.grid)

        return np.array(
            [
                np.hstack([frame(per_field(values, word), own, k) for word, own in layouts.items()])
                for k in range(count)
            ],
            float,
        )


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    """Return a model with other values for some of its parameters."""
    own = {str(word): value for word, value in (model.parameters or {}).items()}
    return replace(model, parameters=own | dict(values)) if values else model
