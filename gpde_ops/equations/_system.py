"""A model on plain rows of shape (vertices, components), bound to the field that it starts from."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from functools import partial
from typing import Any, Protocol, cast

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..geometry import Euclidean, Manifold
from ..kernels.internal import on_domain
from ..operators.internal import Map, summed
from ._differences import MATRIX_ERROR, Differences, Probe, largest
from ._formula_term import FormulaTerm
from ._formulas import Formulas, per_field
from ._function_term import FunctionTerm
from ._operator_term import OperatorTerm
from ._sparsity import Sparsity, is_wide
from ._start import read_named, read_start
from ._summand import Summand, is_linear
from ._term import Term

_COPIES = 7  # Of the field, at the measured peak of an Euler step, which is the leanest use.
_ROUNDING = 16 * float(np.finfo(float).eps)  # Of each value, with a margin for that of the rate.
_ANY = Probe()


class Equation(Protocol):
    """What a system needs of a `Model`."""

    @property
    def manifold(self) -> Manifold: ...

    def summands(self) -> list[Summand]: ...


class System:
    """The right side of du/dt = drive(f, t), where u are the flat coordinates of f.

    Schemes see a model only through this: its `velocity`, and the map that is `linearised` from it.

    Attributes
    ----------
    start : ndarray
        The field at the time `begin`, with the pinned entries at their values.
    active : list of Term
        The terms that the drive sums. In a `part`, they are not all of `terms`.
    linear : bool
        Whether the drive is affine in f.
    autonomous : bool
        Whether it does not depend on time.
    flat : bool
        Whether u is f itself.
    has_pins, pins_move : bool
        Whether any entry is ever pinned, and whether it depends on the time which are.
    """

    def __init__(self, model: Equation, start: Any, name: str, time: float = 0.0) -> None:
        self.manifold, summands = model.manifold, model.summands()
        self.flat, self.begin = isinstance(self.manifold, Euclidean), time
        if any(isinstance(summand.operator, Formulas) for summand in summands):
            rows, self.layout = cast(tuple[Array, Any], read_named(start, summands, name))
        else:
            rows, self.layout = read_start(start, summands, self.manifold, name)
        check_copies(_COPIES, rows.size, "a model")
        rows, kernels = self.manifold.check(rows, name), [s.kernel for s in summands if s.kernel]

        def term_of(summand: Summand) -> Term | FormulaTerm:
            if isinstance(summand.operator, Formulas):
                return FormulaTerm(summand, rows, self.layout, time)
            kind = OperatorTerm if is_linear(summand.operator) else FunctionTerm
            return kind(
                summand, rows, getattr(self.layout, "first", self.layout), self.flat, kernels, time
            )

        self.terms: list[Any] = [*map(term_of, summands)]
        self.walls = [pair for term in self.terms for pair in term.walls]
        self.pins_move = any(wall.values.pins_move for wall, _ in self.walls)
        self.has_pins = self.pins_move or any(values.size for _, values in self._pins(time))
        self._activate(self.terms)
        self.start = self.manifold.check(self.held(rows, time), "the values of boundary")
        for entries, values in self._pins(time):
            if not np.allclose(self.start[entries], values, atol=0):
                raise ValueError("boundary pins a vertex to two values in this sum; keep one.")
        self._sparsity = Sparsity(rows.shape, self.terms[0].kernel, kernels)
        self._differences = Differences(self._sparsity)

    def _activate(self, terms: list[Any]) -> None:
        self.active, self.linear = terms, all(term.linear for term in terms)
        self.autonomous = all(term.autonomous for term in terms) and not any(
            wall.moves and wall.values.pinned.size for wall, _ in self.walls
        )

    def _pins(self, time: float) -> Iterator[tuple[Any, Array]]:
        """Yield the index of some pinned entries, and their values."""
        for wall, columns in self.walls:
            values, used = wall.at(time).values, columns >= 0
            yield np.ix_(values.pinned, columns[used]), values.pins[:, used]

    def part(self, linear: bool) -> System:
        """Return the system of only the linear terms, or of only the others, with all the pins."""
        part = copy(self)
        part._activate([own for term in self.terms for own in term.part(linear)])  # noqa: SLF001
        return part

    def rows_like(self, values: Any, name: str) -> Array:
        """Return values for each field, or for all alike, as rows like those of the start."""
        kernel, layouts = self.terms[0].kernel, getattr(self.layout, "layouts", {"": self.layout})
        if isinstance(values, Mapping) and set(layouts) - set(values):
            raise ValueError(
                f"{name} must have each of the fields {list(layouts)}, got {list(values)}."
            )
        return np.hstack(
            [
                on_domain(per_field(values, word), kernel, layout, name)
                for word, layout in layouts.items()
            ]
        )

    def held(self, rows: Array, time: float, homogeneous: bool = False) -> Array:
        """Return a field with the pinned entries at their values, or if `homogeneous` at 0."""
        if not self.has_pins:
            return rows
        rows = rows.copy()
        for entries, values in self._pins(time):
            rows[entries] = 0 if homogeneous else values
        return rows

    def drive(self, rows: Array, time: float = 0.0) -> Array:
        """Return Σ A f̄ + source on V, as a new array."""
        rows, terms = self.held(rows, time), self.active
        total = terms[0].drive(rows, time) if terms else np.zeros_like(rows)
        for term in terms[1:]:
            total += term.drive(rows, time)
        return self.held(total, time, homogeneous=True)

    def euler(self, rows: Array, time: float, step: float, count: int) -> Array | None:
        """Take many Euler steps in one compiled loop, or return None if the model has none."""
        (term, *others), is_plain = self.active, self.flat and self.autonomous and not self.has_pins
        if others or not (is_plain and isinstance(term, FormulaTerm)):
            return None
        return term.rates.program.euler(rows, time, step, count)

    def velocity(self, coordinates: Array, time: float) -> Array:
        """Return du/dt, as a new array."""
        if self.flat:
            return self.drive(coordinates, time)
        return self.manifold.project(self.drive(self.manifold.point(coordinates), time))

    def linearised(self, coordinates: Array, time: float = 0.0, probe: Probe = _ANY) -> Map:
        """Return the Jacobian of the velocity. Its matrix has a row for each entry of the field."""
        if self.flat:
            return self.slope(coordinates, time, probe)
        if not all(term.exact for term in self.active):
            return self._differences.at(partial(self.velocity, time=time), coordinates, probe)
        manifold = self.manifold
        slope = self.slope(point := manifold.point(coordinates), time, probe)

        def forward(v: Array) -> Array:
            return manifold.project(slope.forward(manifold.inverse_metric(point, v)))

        return Map(
            forward,
            lambda v: manifold.inverse_metric(point, slope.backward(manifold.project(v))),
            lambda: self._sparsity.matrix(forward, MATRIX_ERROR, rough=probe.rough),
        )

    def slope(self, rows: Array, time: float = 0.0, probe: Probe = _ANY) -> Map:
        """Return the Jacobian of the drive."""
        rows = self.held(rows, time)
        slopes = [term.linearised(rows, time, probe) for term in self.active]
        if probe.rough or not slopes:
            nothing = Map(np.zeros_like, np.zeros_like, lambda: sp.csr_array((rows.size,) * 2))
            slopes = [
                s._replace(matrix=partial(_first_matrix, s, nothing)) for s in slopes or [nothing]
            ]
        return self._unpinned(summed([(1, slope) for slope in slopes]), time)

    def _unpinned(self, slope: Map, time: float) -> Map:
        if not self.has_pins:
            return slope
        free = Map.scaling(self.free(time))
        return free @ slope @ free

    def free(self, time: float = 0.0) -> Array:
        """Return which entries are not pinned."""
        return self.held(np.ones(self.start.shape, bool), time, homogeneous=True)

    def lagged(self, time: float) -> Callable[[Array], sp.csr_array] | None:
        """Return what gives the model's matrix if each pair goes on conducting as in a field.

        Terms that are other functions than a flux are left out. Return None for a model with no
        flux, or with too many pairs.
        """
        if not self.flat or any(is_wide(term.kernel) for term in self.active):
            return None
        if not (fluxes := [found for term in self.active if (found := term.lagged(time))]):
            return None
        linear = (
            term.linearised(self.start, time, _ANY).matrix() for term in self.active if term.linear
        )
        fixed = [matrix for matrix in linear if matrix is not None]

        def matrix(rows: Array) -> sp.csr_array:
            first, *others = found = [flux(rows) for flux in fluxes] + fixed
            if any(part is None for part in found):
                raise ValueError("an operator of the model has no matrix.")
            return self._unpinned(Map.of(sum(others, first)), time).matrix()

        return matrix

    @property
    def masses(self) -> Array:
        """The weight of each entry in the mass that a diffusion keeps."""
        capacity = next((c for term in self.active if (c := term.capacity) is not None), 1.0)
        return np.ones(self.start.shape) * capacity

    @property
    def is_stencil(self) -> bool:
        """Whether the model is linear, on a grid, and stores nothing for each pair."""
        return self.layout.grid.dims != ("vertex",) and all(t.is_stencil for t in self.active)

    @property
    def degree(self) -> float:
        """To how many others an operator links a vertex at most. It is infinite if unknown."""
        return max(term.degree for term in self.active)

    def variation(self, coordinates: Array) -> Array:
        """Return for each component how much a field varies, whatever its offset. It may be 0."""
        # Other flat coordinates, like logarithms, have no unit.
        return np.ptp(coordinates, axis=0) if self.flat else np.ones(coordinates.shape[1])

    def rounding(self, coordinates: Array, time: float) -> Array:
        """Return for each component how far the rounding of a field can move its velocity.

        It follows from the slope, and so takes neither a jump nor a random rate for rounding.
        """
        errors = np.random.default_rng(0).standard_normal(coordinates.shape)
        errors *= np.where(np.isfinite(coordinates), coordinates, 0)
        return _ROUNDING * largest(self.linearised(coordinates, time).forward(errors))


def _first_matrix(slope: Map, otherwise: Map) -> Any:
    return otherwise.matrix() if (matrix := slope.matrix()) is None else matrix


def system_at(model: Equation, state: Any, time: float) -> System:
    """Bind a model to a state, which a linear one may leave out."""
    if "time" in getattr(state, "dims", ()):
        raise ValueError("state has a 'time' dimension; select one time, or rename it.")
    if state is not None:
        return System(model, state, "state", time)
    summands = model.summands()
    kernel, words = (
        next((s.kernel for s in summands if s.kernel), None),
        [w for s in summands for w in getattr(s.operator, "rates", ())],
    )
    sizes = [s.operator.shape[1:] for s in summands if is_linear(s.operator)]
    shape = kernel.grid.shape if kernel else next(iter(sizes), ())
    lists = [
        np.shape(s.factor)
        for s in summands
        if np.ndim(s.factor) == 1 and np.shape(s.factor) != shape
    ]
    if words or (
        shape and not any(callable(s.operator) and not is_linear(s.operator) for s in summands)
    ):
        zeros = dict.fromkeys(words, 0.0) if words else np.zeros(shape + next(iter(lists), ()))
        if isinstance(model.manifold, Euclidean):
            system = System(model, zeros, "state", time)
            if not any(term.is_nonlinear for term in system.terms):
                return system
    raise ValueError("model is not linear, so its Jacobian depends on the state; pass state=.")
