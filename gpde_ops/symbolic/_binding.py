"""Binds formulas to a kernel, to boundary conditions and to the values of their parameters.

Under a Neumann condition, whatever only moves mass honours the one closure: a divergence, a
numerical operator, and a row sum of an antisymmetric formula. The outermost one of a rate takes the
condition of the field whose rate it is. An inner one takes that of the one field that it holds.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..fields.internal import Layout
from ..kernels import Dirichlet, Kernel, Neumann
from ..kernels.internal import has_neumann, listed_conditions
from ..operators import Averaging, Diffusion, Divergence, Gradient, Weighting
from ..operators.internal import (
    Insulation,
    Map,
    Pairs,
    Vertices,
    Wall,
    check_reach,
    factors,
    is_own,
    terms,
)
from ._bound import STATE, Input, Linear, Rows, resized, total_over
from ._closure import WallMaps, following, row_sums
from ._expression import (
    FIELD,
    NUMBER,
    PAIRS,
    Expression,
    Name,
    fold,
    leaves,
    node,
    number,
    ordered,
    stated,
)
from ._functions import dot
from ._operators import DEFINITIONS, G, Numerical, Theta, inside
from ._parameters import Parameter
from ._program import Inputs
from ._simplification import ONE, ZERO, made, plus, remade, simplified, times, turned
from ._values import axis_number, of_position


class Unknown(NamedTuple):
    """A field that evolves: its layout, its start, and its first column in a state."""

    layout: Layout
    start: Array
    first: int
    boundary: Any = None


class _Place(NamedTuple):
    """Where a part of a formula is wanted: on V̄ or the pairs of a kernel, or for None on V."""

    kernel: Kernel | None
    owner: str | None  # The field whose conditions hold.
    channel: int
    is_outermost: bool


def kernels_in(formulas: Iterable[Expression]) -> list[Kernel]:
    """Return the kernels of the numerical operators in some formulas."""
    found = (
        getattr(e.data.held, "kernel", None)
        for e in reversed(ordered(formulas))
        if e.kind == "numerical"
    )
    return [kernel for kernel in dict.fromkeys(found) if isinstance(kernel, Kernel)]


def prescribed(boundary: Any) -> list[Any]:
    """Return the values or the flux of each condition."""
    return [
        stated(c.flux if isinstance(c, Neumann) else c.values) for c in listed_conditions(boundary)
    ]


class Binding:
    """Makes bound formulas from a user's.

    Attributes
    ----------
    state : list of Expression
        The input for each column of the state.
    parameters : dict
        For each parameter that has been met, an input for each of its columns.
    walls : dict
        For each field and kernel that have been met, the `Wall`.
    """

    def __init__(
        self,
        kernel: Kernel,
        fields: dict[str, Unknown],
        given: Mapping[str, Any],
        time: float = 0.0,
    ) -> None:
        self.kernel, self.fields, self.given, self.time = kernel, fields, dict(given), time
        columns = max((own.first + own.start.shape[1] for own in fields.values()), default=0)
        self.state = [node("input", data=Input(STATE, c), rank=FIELD) for c in range(columns)]
        self.inputs, self.parameters = Inputs(), dict[str, Parameter]()
        self.walls: dict[tuple[str, Kernel], Wall] = {}
        self._known: dict[Any, Any] = {}

    def bound(
        self,
        formula: Expression,
        owner: str | None = None,
        channel: int = 0,
        on: Kernel | None = None,
    ) -> Expression:
        """Return a scalar formula on V, or `on` V̄ or the pairs of a kernel."""
        return self._at(formula, _Place(on, owner, channel, True))

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def _size(self, kernel: Kernel | None) -> int:
        return self.kernel.n_interior if kernel is None else Rows.closure(kernel).size

    def _at(self, formula: Expression, place: _Place) -> Expression:
        if formula.rank == FIELD and self._size(place.kernel) == self._size(None):
            place = place._replace(kernel=None)
        known = self._known.setdefault(place, {})
        for leaf in leaves(formula):
            if leaf not in known:
                known[leaf] = self._leaf(leaf, place)
        return fold(formula, remade, known)

    def _leaf(self, e: Expression, place: _Place) -> Expression:
        kind, kernel = e.kind, place.kernel
        if kind == "number":
            return e
        if kind == "time":
            return self._once(kind, lambda: self.inputs.add(float, NUMBER))
        if kind == "name":
            return self._named(e.data[0], e.data[1], place)
        if kind == "normal":
            return self._at(e.data.formula, place)
        if kind == "channels":
            channels = range(self.fields[cast(str, place.owner)].start.shape[1])
            return plus(*(self._at(e.parts[0], place._replace(channel=c)) for c in channels))
        if kind in ("alpha", "theta", "bond", "distance"):
            return self._on_pairs(e, cast(Kernel, kernel))
        if not e.parts:
            return self._once((e, kernel), lambda: self._of_vertices(e, kernel))
        a, inner = e.parts[0], place._replace(is_outermost=False)
        if kind in ("x", "y"):
            return made(kind, self._at(a, inner), data=kernel, rank=PAIRS)
        if kind == "turned":
            return turned(self._at(a, place))
        if kind == "total":
            over, rank = e.data
            kernel = None if over == "V" else self._kernel_of(a, rank)
            a = (1 - inside) * a if over == "V_I" else a
            return total_over(
                self._at(a, inner._replace(kernel=kernel)),
                (kernel if rank == PAIRS else self._size(kernel), rank),
            )
        if kind == "numerical":
            return self._numerical(e.data, a, place)
        if kind == "row_sum" or e.data == "D":
            return self._summed(a, self._kernel_of(a, PAIRS), place, kind != "row_sum")
        if e.data == "Ω":
            return self._numerical(
                self._once("Ω", lambda: Numerical.of(Averaging(self.kernel))), a, place
            )
        if e.data == "N":
            return self._at(DEFINITIONS["N"](a), place._replace(owner=None))
        return self._at(DEFINITIONS[e.data](a), place)

    def _kernel_of(self, formula: Expression, rank: int) -> Kernel:
        """Return the kernel that a formula on pairs belongs to."""
        nodes = ordered([formula], lambda e: e.rank == rank == PAIRS)
        found = kernels_in(e for e in nodes if e.kind == "numerical" and e.rank == PAIRS)
        return found[0] if found else self.kernel

    def _on_pairs(self, e: Expression, kernel: Kernel) -> Expression:
        if e.kind in ("alpha", "theta"):
            return node(e.kind, data=kernel, rank=PAIRS)
        self._axis(0)  # It refuses a graph with no positions.
        axes = range(kernel.grid.positions(np.zeros((1, len(kernel.grid.shape)), int)).shape[1])
        bonds = [node("bond", data=(kernel, axis), rank=PAIRS) for axis in axes]
        return (
            bonds[self._axis(e.data)]
            if e.kind == "bond"
            else simplified(node("sqrt", dot(bonds, bonds)))
        )

    def _axis(self, axis: str | int) -> int:
        return axis_number(
            axis, self.kernel.grid, *(own.layout.axes for own in self.fields.values())
        )

    def _of_vertices(self, e: Expression, kernel: Kernel | None) -> Expression:
        own, grid = self.kernel, self.kernel.grid
        if e.kind == "position":
            values = (kernel.positions if kernel else grid.positions(grid.cells()))[
                :, self._axis(e.data)
            ]
        elif e.kind == "inside" and kernel is None:
            return ONE
        else:
            values = (
                np.ones(grid.size)
                if e.kind == "inside"
                else own.diagonal()
                if e.kind == "diagonal"
                else own.fidelity
            )
        return self.inputs.add(np.pad(values, (0, self._size(kernel) - len(values))), FIELD)

    def parameter(self, name: Name, value: Any, layout: Layout | None = None) -> Parameter:
        """Read a parameter, unless that has been done."""
        if name.word not in self.parameters:
            self.parameters[name.word] = Parameter(
                name, value, self.kernel, self.inputs, layout, self.time
            )
        return self.parameters[name.word]

    def on(self, parameter: Parameter, index: int, kernel: Kernel | None) -> Expression:
        """Return a parameter's component. If it has no values on V_I, the nearest ones hold."""
        e, size, n = parameter.column(index), self._size(kernel), self.kernel.n_interior
        if e.rank != FIELD or (parameter.size == size and kernel in (None, self.kernel)):
            return e
        e = resized(parameter.size, n)(e) if parameter.size > n else e
        return (
            e
            if kernel is None or size == n
            else self._once(("nearest", kernel), lambda: self._nearest(kernel))(e)
        )

    def _named(self, name: Name, index: int, place: _Place) -> Expression:
        kernel, n = place.kernel, self.kernel.n_interior
        if name.word not in self.fields:
            owner = self.fields.get(place.owner or "")
            layout = owner and replace(owner.layout, extra={})
            parameter = self.parameter(name, self._plain(self.given[name.word], name.word), layout)
            if name.rank == PAIRS and kernel is not self.kernel:
                raise ValueError(
                    f"{name.word} lies on the pairs of kernel=, but is used with another kernel."
                )
            return self.on(parameter, index, kernel)
        own, count = self.fields[name.word], self.fields[name.word].start.shape[1]
        if not name.components and count > 1:
            if self.fields[cast(str, place.owner)].start.shape[1] != count:
                raise ValueError(
                    f"{name.word} has {count} components, which {place.owner} has not; declare "
                    f"them with field({name.word!r}, components={count})."
                )
            index = place.channel
        e = self.state[own.first + index]
        if self._size(kernel) == n:
            return e
        wall = self.wall(name.word, cast(Kernel, kernel))
        fixed = self._of_wall(
            wall, lambda wall: np.pad(wall.fixed[:, index], (n, 0)), ("fixed", index)
        )
        return plus(
            self._maps(wall).extended(e), fixed, *self._stated(name.word, wall, Dirichlet, index)
        )

    def _nearest(self, kernel: Kernel) -> Linear:
        n, size = kernel.n_interior, self._size(kernel)
        sources = np.r_[np.arange(n), kernel.nearest_in_domain()]
        matrix = sp.csr_array((np.ones(size), sources, np.arange(size + 1)), (size, n))
        return Linear(Map.of(matrix), (n, FIELD), (size, FIELD))

    def wall(self, word: str, kernel: Kernel, unit: int | None = None) -> Wall:
        """Return a field's wall, with 0 for each formula, or with 1 in only one condition."""
        own = self.fields[word]

        def make() -> Wall:
            conditions: Any = listed_conditions(own.boundary)
            values = [0.0 if isinstance(v, Expression) else v for v in self._prescribed(word)]
            values = values if unit is None else [1.0 * (k == unit) for k in range(len(values))]
            plain = [
                replace(
                    c,
                    where=self._plain(c.where, "where"),
                    **{"flux" if isinstance(c, Neumann) else "values": v},
                )
                for c, v in zip(conditions, values, strict=True)
            ]
            wall = Wall(kernel, plain, own.start, own.layout, self.time)
            if wall.moves:  # Its maps must follow the time too.
                self.inputs.add(lambda time: 0 * len(wall.at(time).fixed), NUMBER)
            return wall if unit is not None else self.walls.setdefault((word, kernel), wall)

        return self._once((word, kernel, unit), make)

    def _prescribed(self, word: str) -> list[Any]:
        return [of_position(v, self.kernel.grid) for v in prescribed(self.fields[word].boundary)]

    def _plain(self, value: Any, name: str) -> Any:
        if isinstance(value := of_position(value, self.kernel.grid), Expression):
            raise ValueError(f"{name} may be a formula only of position and time, got {value}.")
        return value

    def _of_wall(self, wall: Wall, read: Callable[[Wall], Array], key: Any) -> Expression:
        def make() -> Expression:
            if wall.moves:
                return self.inputs.add(lambda time: read(wall.at(time)), FIELD)
            return (
                self.inputs.add(values, FIELD)
                if wall.values.offset.any() and (values := read(wall)).any()
                else ZERO
            )

        return self._once((wall, key), make)

    def _stated(self, word: str, wall: Wall, kind: type, index: int) -> Iterator[Expression]:
        """Yield on V̄ the values or the fluxes of a field's conditions that are formulas."""
        boundary, n = self.fields[word].boundary, self.kernel.n_interior
        for k, (condition, formula) in enumerate(
            zip(listed_conditions(boundary), self._prescribed(word), strict=True)
        ):
            if isinstance(condition, kind) and isinstance(formula, Expression):
                if (unit := self.wall(word, wall.kernel, k)).values.pins.any():
                    raise ValueError(
                        f"boundary pins {word} to a formula with parameters; use only time and "
                        "position."
                    )
                weight = self._of_wall(
                    unit, lambda w: np.pad((w.fixed + w.values.flux)[:, 0], (n, 0)), "unit"
                )
                value = self.bound(
                    formula.components[index * (formula.kind == "vector")], word, index, wall.kernel
                )
                yield made("where", weight, times(weight, value), ZERO)

    def inflow(self, word: str, kernel: Kernel, index: int) -> Expression:
        """Return on V what the prescribed flux adds to the rate of a field's component."""
        list(
            self._stated(word, wall := self.wall(word, kernel), Dirichlet, index)
        )  # It may refuse.
        plain = self._of_wall(
            wall, lambda w: (w.values.mixing.T @ w.values.flux)[:, index], ("flux", index)
        )
        return plus(
            plain,
            *map(self._maps(wall).extended.adjoint, self._stated(word, wall, Neumann, index)),
        )

    def _maps(self, wall: Wall) -> WallMaps:
        return self._once(wall, lambda: WallMaps.of(wall, len(self._known)))

    def _insulating(self, formula: Expression, kernel: Kernel, place: _Place) -> Wall | None:
        """Return the wall whose Neumann condition an operator on a formula honours, if any."""
        held = [name.word for name in formula.names if name.word in self.fields]
        word = held[0] if len(held) == 1 and not place.is_outermost and place.owner else place.owner
        if word is None or not has_neumann(self.fields[word].boundary):
            return None
        return self.wall(word, kernel) if kernel.n_interaction else None

    def _moved(self, e: Expression, kernel: Kernel | None, place: _Place) -> Expression:
        """Take a field from V̄ of a kernel, or from V, to a place. What it lacks there is 0."""
        n, size, wanted = self.kernel.n_interior, self._size(kernel), self._size(place.kernel)
        if size == wanted and (
            size == n
            or Vertices(cast(Kernel, kernel), "closure").matches(
                Vertices(cast(Kernel, place.kernel), "closure")
            )
        ):
            return e
        e = resized(size, n)(e) if size > n else e
        return resized(n, wanted)(e) if wanted > n else e

    def _summed(
        self, F: Expression, kernel: Kernel, place: _Place, is_divergence: bool
    ) -> Expression:
        """Return the row sum or the divergence of a formula on the pairs of a kernel."""
        wall = self._insulating(F, kernel, place)
        F = self._at(F, place._replace(kernel=kernel, is_outermost=False))
        on = kernel if self._size(place.kernel) == self._size(kernel) else None
        given = F, Rows(kernel, self._size(on)), self._maps(wall) if wall else None, is_divergence
        return self._moved(
            self._once((F, kernel, on, wall, is_divergence), lambda: row_sums(*given)), on, place
        )

    def _numerical(self, held: Numerical, a: Expression, place: _Place) -> Expression:
        operator = held.operator
        if place.owner and place.is_outermost and has_neumann(self.fields[place.owner].boundary):
            check_reach(operator)
        takes, gives = (self._space(operator, side) for side in (1, 0))
        parts = terms(operator) if held.block is None else [(1.0, None)]
        (factor, term), kernel = parts[0], cast(Kernel, getattr(parts[0][1], "kernel", None))
        on_pairs = PAIRS in (takes[1], gives[1]) and is_own(operator)
        if on_pairs and term is not None and (len(parts) > 1 or len(factors(term)) > 1):
            chains = (
                c * reduce(lambda e, A: Numerical.of(A).applied(e), factors(t)[::-1], a)
                for c, t in parts
            )
            return self._at(sum(chains, ZERO), place)
        if gives[1] == PAIRS and not Pairs(gives[0]).matches(Pairs(cast(Kernel, place.kernel))):
            raise ValueError(
                f"{held} gives values on the pairs of another kernel than it is used with."
            )
        if len(parts) == 1 and getattr(term, "from_kernel", False):  # These join the compiled loop.
            if isinstance(term, Gradient | Weighting):
                return self._at(factor * (G if isinstance(term, Gradient) else Theta)(a), place)
            if isinstance(term, Divergence | Diffusion):
                flux = a if isinstance(term, Divergence) else Theta(G(a))
                return times(number(factor), self._summed(flux, kernel, place, True))
        closure = next((k for k, rank in (takes, gives) if k), None)
        wall = self._insulating(a, closure, place) if closure else None

        def make() -> Linear:
            def whole(insulation: Insulation | None) -> Map:
                return held.as_map(insulation.of(operator) if insulation else Map.of(operator))

            sides = [(k if rank == PAIRS else self._size(k), rank) for k, rank in (takes, gives)]
            return Linear(
                following(wall, whole) if wall else whole(None),
                sides[0],
                sides[1],
                len(self._known),
            )

        e = self._once((held, wall), make)(
            self._at(a, place._replace(kernel=takes[0], is_outermost=False))
        )
        return e if gives[1] == PAIRS else self._moved(e, gives[0], place)

    def _space(self, operator: Any, side: int) -> tuple[Any, int]:
        """Return the kernel of what an operator gives or takes, None for V, and the rank."""
        size, grid = operator.shape[side], self.kernel.grid
        if isinstance(
            space := getattr(operator, ("codomain", "domain")[side], None), Pairs | Vertices
        ):
            is_here = Vertices(space.kernel, "interior").matches(Vertices(self.kernel, "interior"))
            if is_here and isinstance(space, Pairs):
                return space.kernel, PAIRS
            if is_here and isinstance(space, Vertices) and space.part != "interaction":
                return (None if space.is_interior else space.kernel), FIELD
        elif size in (grid.size, self._size(self.kernel)):
            return (None if size == grid.size else self.kernel), FIELD
        raise ValueError(
            f"an operator of shape {operator.shape} in a formula must act on the vertices of "
            f"{grid}, with or without those of V_I; build all operators on that grid."
        )
