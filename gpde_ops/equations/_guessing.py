"""All that the engine guesses about a model that is a Python function.

A function cannot be read, so three things are inferred from what it does.

- Whether its result is a rate or an operator, from the result's type and shape.
- Which operators it applies. Under a Neumann condition, the context variable `_running` makes the
  library's operators honour the closure while the function runs.
- Whether it also moves mass by code of its own, from its rates on shuffled and constant fields.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, as_real
from ..fields.internal import Layout, gather
from ..kernels.internal import takes_time
from ..operators import Operator
from ..operators.internal import (
    Insulation,
    Map,
    Pairs,
    cannot_insulate,
    check_reach,
    has_part,
    is_negligible,
)
from ._summand import as_operator

_RESULT = "the result of operator"
_SAMPLED = 8  # Neumann vertices at which a check compares rates.
_CHECK_EVERY = 256  # Calls between checks, after those whose numbers are powers of 2.
_SHAKE = 1e-3  # Of a field's size: enough to show a flux, and too little to leave a domain.
_SYMMETRY = 0.05  # By which differences over such a shake may miss a symmetric exchange.
Apply = Callable[[Any, Array], Array]

_running: ContextVar[Apply | None] = ContextVar("running", default=None)


def _redirect(operator: Any) -> Callable[[Array], Array] | None:
    return (apply := _running.get()) and partial(apply, operator)


Operator.redirect = staticmethod(_redirect)


class UserFunction:
    """A user's function of f̄, as one from rows on V̄ to an operator or to rows of rates."""

    def __init__(self, function: Any, sizes: tuple[int, int], layout: Layout, field: Array) -> None:
        self.function, self.sizes, self.layout = function, sizes, layout
        self.takes_time = takes_time(getattr(function, "flux", function))
        self._square_is_matrix = False
        if layout.components in sizes and layout.extra:
            self._square_is_matrix = self._returns_matrices(field)

    def __call__(self, field: Array, time: float, apply: Apply | None = None) -> Any:
        """Call it. The library's operators that it uses act through `apply`."""
        token = _running.set(apply)
        try:
            value = self._called(field if self.layout.extra else field[:, 0], time)
        finally:
            _running.reset(token)
        return self._read(value, field)

    def _called(self, field: Array, time: float) -> Any:
        field = field.copy()  # It may work in place.
        return self.function(field, time) if self.takes_time else self.function(field)

    def _returns_matrices(self, field: Array) -> bool:
        """Tell a square matrix from a square field, by whether it grows with one more component."""
        try:
            shape = np.shape(self._called(np.column_stack([field, field[:, 0]]), 0.0))
        except (ValueError, IndexError):  # So it needs just these components.
            return False
        return len(shape) == 2 and shape[1] == field.shape[1]

    def _read(self, value: Any, field: Array) -> Any:
        given, components = field.shape[: 1 + bool(self.layout.extra)], field.shape[1]
        if type(value) is np.ndarray and value.shape == given and not self._square_is_matrix:
            return as_real(value, _RESULT).reshape(field.shape)
        plain, value = value, self.layout.by_names(value, _RESULT)
        if value is not plain and not np.array_equal(value, plain, equal_nan=True):
            raise ValueError(
                f"{_RESULT} is a pandas object in another order than the field, which the function "
                "gets as a plain array; reindex it by the vertices first, or multiply the Model "
                "by it."
            )
        if isinstance(value, xr.DataArray) and "target" not in value.dims:
            return self._labelled_rows(value)
        shape = np.shape(value)
        dense = (
            len(shape) == 2
            and set(shape) <= set(self.sizes)
            and (shape[1] != components or self._square_is_matrix)
        )
        if dense and isinstance(value, np.ndarray):
            return sp.csr_array(as_real(value, "operator"))
        if hasattr(value, "matvec") or hasattr(value, "asformat") or dense:
            return as_operator(value)
        rows = as_real(value, _RESULT)
        if shape == self.layout.grid.shape + tuple(self.layout.extra.values()):
            return gather(rows, self.layout.grid).reshape(-1, components)
        if not any(shape in ((n, components), (n * components,)) for n in self.sizes):
            raise ValueError(
                f"operator must return an operator or a field on V̄ or V, got shape {shape}."
            )
        return rows.reshape(-1, components)

    def _labelled_rows(self, value: xr.DataArray) -> Array:
        """Return a labelled result on the grid, or with one dimension over V̄ or V, as rows."""
        name, layout = _RESULT, self.layout
        value = value.copy(data=value.data.todense()) if hasattr(value.data, "asformat") else value
        dim = next((d for d in ("source", "vertex") if value.sizes.get(d) in self.sizes), None)
        axes = [dim] if dim else [d for d in value.dims if d in (*layout.axes, *layout.grid.dims)]
        others = [d for d in value.dims if d not in axes]
        if dim and set(others) & set(layout.axes):
            raise ValueError(
                f"{name} has the dimensions {value.dims}, so it mixes a field on the grid with one "
                f"over {dim!r}; bring both to one form, as row_sum(..., on='closure') does."
            )
        if len(others) == len(layout.extra) == 1:  # The function's input had no name for it.
            value = value.rename({others[0]: next(iter(layout.extra))})
        if dim is None:
            return gather(layout.cells_like(value, name), layout.grid)
        rows = layout.spread(value.rename({dim: "vertex"}), name).values
        return as_real(rows, name).reshape(len(rows), -1)


class InsulatedFunction:
    """A function under a Neumann condition, with the rates of the one closure or a refusal."""

    def __init__(self, function: UserFunction, insulation: Insulation | None) -> None:
        self.function, self.insulation = function, insulation
        # The library's own functions need no check.
        self._is_known = not insulation or getattr(function.function, "takes_means", False)
        self._maps: dict[int, tuple[Any, Map]] = {}
        self._calls, self._hands_back = 0, False

    def __call__(self, field: Array, time: float) -> Any:
        earlier, self._maps = self._maps, {}
        rates = self.function(field, time, partial(self._applied, earlier))
        if self._is_known or not isinstance(rates, np.ndarray):
            return rates
        assert self.insulation
        self._calls += 1
        is_due = not (self._calls & (self._calls - 1) and self._calls % _CHECK_EVERY)
        if (is_due or (self._hands_back and not _is_balanced(rates))) and np.isfinite(rates).all():
            rates = rates.copy()  # The function may reuse its buffer.
            self._hands_back = self._moves_mass(field, time)
        return self.insulation.means.backward(rates) if self._hands_back else rates

    def _applied(self, earlier: dict[int, tuple[Any, Map]], operator: Any, rows: Array) -> Array:
        """Apply an operator for the function. Those of the last call need no new set-up."""
        if not (known := earlier.get(id(operator)) or self._maps.get(id(operator))):
            check_reach(operator)
            known = operator, self.insulation.of(operator) if self.insulation else Map.of(operator)
        self._maps[id(operator)] = known
        return known[1].forward(rows)

    @np.errstate(all="ignore")
    def _moves_mass(self, field: Array, time: float) -> bool:
        """Return whether the function's own code makes a flux that must be handed back."""
        assert self.insulation
        n, ends, rng = (
            self.insulation.n,
            self.insulation.vertices,
            np.random.default_rng(self._calls),
        )
        shake = _SHAKE * _inwards(field)
        field = self.insulation.means.forward(field + shake * rng.random(field.shape))
        replay = _Replay(self.function, field, time, partial(self._applied, self._maps))
        rates, order = replay.rates, np.arange(len(field))
        blur = 8 * np.abs(replay.taken(order) - rates).max(axis=0)  # The rates may be random.

        def is_zero(values: Array) -> bool:
            excess = np.maximum(np.abs(values) - blur, 0)
            return all(map(is_negligible, excess.T, rates.T))

        # Shuffles keep global means and sums, and change only what depends on neighbours.
        inner, outer = order.copy(), order.copy()
        inner[:n], outer[ends] = (
            np.roll(order[:n], n // 2 + 1) if n > 2 else order[:n][::-1],
            np.roll(ends, 1),
        )
        if len(ends) == 1:
            outer[ends] = n // 2
        is_read = not is_zero(replay.taken(outer)[:n] - rates[:n])
        if len(rates) < len(field):
            if is_read or not replay.has_flux:
                raise cannot_insulate("returns no rates on V_I, so its flux cannot be seen")
            return False
        if not is_read and is_zero(replay.taken(inner)[ends] - rates[ends]):
            return False
        sampled = rng.permutation(ends)[:_SAMPLED]
        still = {y: replay.taken(np.full(len(field), y)) for y in sampled}
        if not replay.has_flux and all(_is_balanced(r, rates) for r in (rates, *still.values())):
            return True
        for y, resting in still.items():
            if not is_zero(rates[[y]] - resting[[y]]) or not (
                is_zero(resting[[y]]) or replay.is_symmetric(y, n, shake[y], resting)
            ):
                raise cannot_insulate("mixes a flux with other terms, which takes two Models")
        return False


class _Replay:
    """Calls a function again, while the library's operators give the results of the first call.

    So whatever then passes between two vertices does so by the function's own code.
    """

    def __init__(self, function: UserFunction, field: Array, time: float, apply: Apply) -> None:
        self.function, self.field, self.time, self._apply = function, field, time, apply
        self._results: list[tuple[Any, Array]] = []
        self.rates = function(field, time, self._recorded).copy()
        self.has_flux = any(has_part(operator, "moves_mass") for operator, _ in self._results)

    def _recorded(self, operator: Any, rows: Array) -> Array:
        self._results.append((operator, self._apply(operator, rows)))
        return self._results[-1][1].copy()

    def taken(self, sources: Array, added: Array | float = 0.0) -> Array:
        """Return the rates if each vertex takes the values of the vertex in `sources`."""
        results = iter(self._results)

        def again(operator: Any, rows: Array) -> Array:
            result = next(results, (None, None))[1]
            if (
                result is None
                or getattr(operator, "is_pointwise", False)
                or len(result) != operator.shape[0]
            ):
                return self._apply(operator, rows)
            if isinstance(operator.codomain, Pairs):  # A constant field has no differences.
                return result * bool(np.ptp(sources))
            return result[sources] if len(result) == len(sources) else result.copy()

        return self.function(self.field[sources] + added, self.time, again).copy()

    def is_symmetric(self, y: int, n: int, nudge: Array, resting: Array) -> bool:
        """Return whether y gives to V as it takes from V, as it does not in a drift."""
        vertices, sources = np.arange(len(self.field))[:, None], np.full(len(self.field), y)
        given = (self.taken(sources, nudge * (vertices == y)) - resting)[:n].sum(axis=0)
        taken = (self.taken(sources, nudge * (vertices < n)) - resting)[y]
        return bool(np.abs(given - taken).max() <= _SYMMETRY * np.abs(given + taken).max())


def _inwards(field: Array) -> Array:
    """Return for each entry a move of the field's own size, towards the middle of its range."""
    low, high = field.min(axis=0), field.max(axis=0)
    constant = np.where(low == 0, 1, -low)
    return np.where(low == high, constant, np.where(2 * field < low + high, 1, -1) * (high - low))


def _is_balanced(rates: Array, like: Array | None = None) -> bool:
    """Return whether rates only move mass."""
    sizes = np.abs(rates if like is None else like).sum(axis=0, keepdims=True)
    return all(map(is_negligible, rates.sum(axis=0, keepdims=True).T, sizes.T))
