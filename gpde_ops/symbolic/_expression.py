"""Formulas as plain data: each node has a kind, its parts, and what else its kind needs.

Printing, evaluating, differentiating, compiling and proving are passes over these nodes, each in a
file of its own. Equal nodes are one object. A formula with components is a "vector" of scalar ones.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Rational, Real
from typing import Any, NamedTuple, cast
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from .._helpers.checks import one_of
from ..kernels import Kernel

KINDS = "a number", "a field", "a two-point field"
NUMBER, FIELD, PAIRS = range(3)
PARTS = "V", "V_I"
MOST_DEPTH = 500  # Operations inside one another. It keeps the passes within Python's stack.
_SIMPLE_FRACTION = 10**6  # A float that equals a fraction with such a denominator stands for it.
ODD = {"sin", "tan", "tanh", "sinh", "arcsin", "arctan", "arcsinh", "arctanh", "sign", "erf"}
EVEN = {"cos", "cosh", "absolute"}
COMPARISONS = {"less", "less_equal", "equal"}
# NumPy's or SciPy's names of the functions that are nodes of their own.
FUNCTIONS = (
    ODD | EVEN | {"exp", "expm1", "log", "log1p", "sqrt", "floor", "maximum", "minimum", "arctan2"}
)
POINTWISE = (
    FUNCTIONS
    | COMPARISONS
    | {"add", "negative", "multiply", "divide", "power", "where", "spread", "frozen"}
)
TWO_PARTS = (
    "state the real and the imaginary part as two fields. So dψ/dt = i Lψ with ψ = a + ib is "
    "Model({'a': -(L @ b), 'b': L @ a})."
)
_nodes: WeakValueDictionary[Any, Expression] = WeakValueDictionary()


class Name(NamedTuple):
    """What a user's name stands for. A scalar has 0 `components`."""

    word: str
    rank: int
    components: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """A number, a field or a two-point field, as a formula that holds for any kernel.

    Arithmetic, comparisons and NumPy's functions act at each vertex or pair, and on each component.
    Formulas pickle, and are typeset in a notebook. :doc:`/models` lists what you can write.

    Examples
    --------
    >>> s = gp.symbolic
    >>> u = s.field("u")
    >>> energy = s.total((s.G @ u) ** 2) / 2
    >>> energy
    1/2 Σ_{x,y} (G u)²
    >>> energy.evaluate(gp.graph_kernel([[0, 1], [1, 0]]), u=[0, 3])
    9.0
    """

    kind: str = "number"
    parts: tuple[Expression, ...] = ()
    data: Any = Fraction(0)
    rank: int = NUMBER  # Its number of free vertices, which indexes `KINDS`.
    names: frozenset[Name] = frozenset()
    order: tuple[int, int] = (1, 0)  # Its depth, and a checksum that is the same in each process.

    is_formula = True  # Internal: it lets earlier layers hand a product over to this class.

    @property
    def x(self) -> Expression:
        """The two-point field u(x), for this field u."""
        return node("x", of_rank(self, FIELD, ".x"), rank=PAIRS)

    @property
    def y(self) -> Expression:
        """The two-point field u(y), for this field u."""
        return node("y", of_rank(self, FIELD, ".y"), rank=PAIRS)

    @property
    def T(self) -> Expression:
        """The two-point field F(y,x), for this two-point field F."""
        return node("turned", of_rank(self, PAIRS, ".T"))

    @property
    def components(self) -> tuple[Expression, ...]:
        """Internal: its components, or itself if it is a scalar."""
        return self.parts if self.kind == "vector" else (self,)

    def expand(self) -> Expression:
        """Return the normal form: the same expression as a sum of products, with terms collected.

        Examples
        --------
        >>> s = gp.symbolic
        >>> s.total(s.D @ s.pairs("F")).expand()
        0
        """
        from .proof._expansion import expanded

        return expanded(self)

    def evaluate(self, kernel: Kernel, /, **values: Any) -> Any:
        """Compute it with the library's operators on a kernel.

        Parameters
        ----------
        kernel : Kernel
            The vertices, and the weights between them.
        **values
            The value of each name. A field has one for each vertex of V̄, or lies on the grid and
            is zero outside. A two-point field has one for each pair, or is a matrix. `time` is
            the time.

        Returns
        -------
        float or ndarray
            A number, a field on V̄, or a value for each pair in ``kernel.edges``. Components
            lie along a last axis.
        """
        from ._evaluation import evaluate

        return evaluate(self, kernel, values)

    def __repr__(self) -> str:
        from ._printing import text

        return text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_latex_(self) -> str:
        from ._printing import as_latex

        return f"$\\displaystyle {as_latex(repr(self))}$"

    def __reduce__(self) -> tuple[Any, ...]:
        places = {e: place for place, e in enumerate(ordered([self]))}
        return _rebuilt, ([(e.kind, [places[p] for p in e.parts], e.data, e.rank) for e in places],)

    def __getitem__(self, index: int | slice) -> Expression:
        if self.kind != "vector":
            raise TypeError(
                f"{self} has no components; declare them, as in field('n', components=3)."
            )
        if isinstance(index, int) and index >= len(self.parts):
            raise IndexError(f"{self} has only {len(self.parts)} components, counted from 0.")
        return node("vector", *self.parts[index]) if isinstance(index, slice) else self.parts[index]

    def __getattr__(self, name: str) -> Any:
        hint = "; to apply an operator of PyLops or SciPy to it, write symbolic.Operator(A) @ u"
        raise AttributeError(f"a formula has no {name!r}" + hint * (name in ("shape", "ndim")))

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.matmul:
            return self.__rmatmul__(inputs[0])
        return self.__array_function__(
            ufunc if method == "__call__" else getattr(ufunc, method), (), inputs, options
        )

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        from ._functions import call

        return call(function.__name__, *inputs, **options)

    def __rmatmul__(self, operator: Any) -> Expression:
        from ._operators import Operator

        return Operator(operator)(self)

    def __add__(self, other: Any) -> Expression:
        return _binary("add", self, other)

    def __radd__(self, other: Any) -> Expression:
        return self if isinstance(other, Real) and not other else _binary("add", other, self)

    def __neg__(self) -> Expression:
        return node("negative", self)

    def __pos__(self) -> Expression:
        return self

    def __abs__(self) -> Expression:
        return node("absolute", self)

    def __sub__(self, other: Any) -> Expression:
        return self + -(
            cast(Any, as_expression(other)) if isinstance(other, list | tuple | Real) else other
        )

    def __rsub__(self, other: Any) -> Expression:
        return _binary("add", other, -self)

    def __mul__(self, other: Any) -> Expression:
        return _binary("multiply", self, other)

    def __rmul__(self, other: Any) -> Expression:
        return _binary("multiply", other, self)

    def __truediv__(self, other: Any) -> Expression:
        if not isinstance(other, Real):
            return _binary("divide", self, other)
        if not other:
            raise ValueError(f"{self} is divided by 0; check the divisor.")
        return number(1 / _exact(other)) * self

    def __rtruediv__(self, other: Any) -> Expression:
        return _binary("divide", other, self)

    def __mod__(self, other: Any) -> Expression:
        return cast(Any, np.remainder(cast(Any, self), other))

    def __pow__(self, exponent: Any) -> Expression:
        return _binary("power", self, exponent)

    def __rpow__(self, base: Any) -> Expression:
        return _binary("power", base, self)

    def __lt__(self, other: Any) -> Expression:
        return _binary("less", self, other)

    def __le__(self, other: Any) -> Expression:
        return _binary("less_equal", self, other)

    def __gt__(self, other: Any) -> Expression:
        return _binary("less", other, self)

    def __ge__(self, other: Any) -> Expression:
        return _binary("less_equal", other, self)

    __and__ = __mul__  # A comparison is 1 where it holds, and 0 elsewhere.

    def __or__(self, other: Any) -> Expression:
        return _binary("maximum", self, other)

    def __invert__(self) -> Expression:
        return 1 - self

    def __bool__(self) -> bool:
        if self.components[0].kind in COMPARISONS:
            raise ValueError(
                f"{self} is a formula, and so neither true nor false; use prove, np.where or "
                "np.maximum, and join comparisons with & and |."
            )
        return True

    def __eq__(self, other: object) -> bool:
        raise ValueError(
            "== cannot compare formulas; use prove(left, right), or equal(left, right)."
        )

    def __hash__(self) -> int:
        return id(self)


def node(kind: str, *parts: Expression, data: Any = None, rank: int | None = None) -> Expression:
    """Return the one node with these contents. By default it has the rank of its parts."""
    if kind != "vector" and (counts := {len(p.parts) for p in parts if p.kind == "vector"}):
        if len(counts) > 1:
            raise ValueError(
                f"formulas with {min(counts)} and {max(counts)} components cannot be combined."
            )
        columns = zip(
            *(p.parts if p.kind == "vector" else [p] * max(counts) for p in parts), strict=True
        )
        return node("vector", *(node(kind, *column, data=data, rank=rank) for column in columns))
    rank = common_rank(*parts) if rank is None else rank
    if (found := _nodes.get(key := (kind, tuple(map(id, parts)), data, rank))) is not None:
        return found
    names = frozenset(data[:1] if kind == "name" else data.names if kind == "normal" else ()).union(
        *(part.names for part in parts)
    )
    if len(words := [name.word for name in names]) > len(set(words)):
        raise ValueError(
            f"the name {max(words, key=words.count)!r} stands for two kinds of thing; give "
            "each field, two-point field and constant a name of its own."
        )
    if (depth := 1 + max((part.order[0] for part in parts), default=0)) > MOST_DEPTH:
        raise ValueError(
            f"the expression is too large: it has more than {MOST_DEPTH} operations inside one "
            "another."
        )
    checksum = zlib.crc32(f"{kind}{_plain(data)}{[part.order for part in parts]}".encode())
    return _nodes.setdefault(key, Expression(kind, parts, data, rank, names, (depth, checksum)))


def _plain(data: Any) -> Any:
    if isinstance(data, tuple):
        return [*map(_plain, data)]
    return data if isinstance(data, str | Real) else None


def _rebuilt(rows: list[tuple[str, list[int], Any, int]]) -> Expression:
    found: list[Expression] = []
    for kind, places, data, rank in rows:
        found.append(node(kind, *(found[place] for place in places), data=data, rank=rank))
    return found[-1]


def _binary(kind: str, left: Any, right: Any) -> Expression:
    if kind in ("add", "multiply") and (hasattr(right, "matvec") or hasattr(right, "tocsr")):
        from ._operators import Operator

        return cast(Any, left + Operator(right) if kind == "add" else left * Operator(right))
    if (a := as_expression(left)) is None or (b := as_expression(right)) is None:
        return NotImplemented
    # A long sum is one operation, and so is not deep.
    return node(kind, *(a.parts if kind == a.kind == "add" else [a]), b)


def ordered(
    roots: Iterable[Expression], enters: Callable[[Expression], Any] = lambda e: True
) -> list[Expression]:
    """Return each node once, after its parts. Only the parts of what it `enters` are listed."""
    seen = dict.fromkeys(waiting := list(roots))
    while waiting:
        new = [p for p in e.parts if p not in seen] if enters(e := waiting.pop()) else []
        seen.update(dict.fromkeys(new))
        waiting += new
    return sorted(seen, key=lambda e: e.order)


def is_pointwise(expression: Expression) -> bool:
    """Return whether a node's value at a vertex or a pair follows from that of its parts there."""
    return expression.kind in POINTWISE


def leaves(expression: Expression) -> list[Expression]:
    """Return what a formula is a pointwise function of."""
    return [e for e in ordered([expression], is_pointwise) if not is_pointwise(e)]


def fold(
    root: Expression, rule: Callable[..., Any], known: dict[Expression, Any] | None = None
) -> Any:
    """Return `rule(node, *results for its parts)` for the root. `known` gains each result."""
    known = {} if known is None else known
    for e in ordered([root], lambda e: e not in known):
        if e not in known:
            known[e] = rule(e, *(known[part] for part in e.parts))
    return known[root]


def number(value: Any) -> Expression:
    """Return a plain number as an exact formula."""
    return node("number", data=_exact(value), rank=NUMBER)


def as_expression(value: Any) -> Expression | None:
    """Return a formula, a number or a list of them as a formula, and None for anything else."""
    if isinstance(value, Expression):
        return value
    if isinstance(value, list | tuple) and value:
        parts = [as_expression(part) for part in value]
        if all(part is not None and part.kind != "vector" for part in parts):
            return node("vector", *cast(Any, parts))
    if isinstance(value, np.ndarray | xr.DataArray):
        if value.ndim:
            raise ValueError(
                "a formula holds no array; let a field stand for it, and pass the values as "
                "parameters=. For one number for each component, use a list."
            )
        value = value.item()
    if isinstance(value, complex | np.complexfloating):
        raise ValueError(f"a formula is real, but got {value}; {TWO_PARTS}")
    return number(value) if isinstance(value, Real) else None


def _exact(value: Any) -> Fraction:
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not math.isfinite(value):
        raise ValueError(f"a number in a formula must be finite, got {value}.")
    simple = Fraction(float(value)).limit_denominator(_SIMPLE_FRACTION)
    return simple if float(simple) == value else Fraction(str(float(value)))


def common_rank(*parts: Expression) -> int:
    """Return the rank that expressions have together. A number goes with any."""
    by_rank = {part.rank: part for part in parts}
    if FIELD in by_rank and PAIRS in by_rank:
        raise ValueError(
            f"{by_rank[FIELD]} is a field, and {by_rank[PAIRS]} a two-point field; take the field "
            "to pairs with .x or .y, or sum the other with row_sum."
        )
    return max(by_rank)


def of_rank(value: Any, rank: int, user: str) -> Expression:
    """Return an expression of the rank that `user` needs. A number stands for a constant field."""
    found = None if isinstance(value, np.ndarray) and value.ndim else as_expression(value)
    if found is None:
        raise ValueError(
            f"{user} needs {KINDS[rank]}, but {value} is of the type {type(value).__name__}; make "
            "one with field or pairs, and apply operators to it."
        )
    if found.rank not in (rank, NUMBER):
        remedy = (
            "take a field to pairs with .x or .y" if rank == PAIRS else "sum pairs with row_sum"
        )
        remedy = remedy if rank else "sum it with total"
        raise ValueError(
            f"{user} needs {KINDS[rank]}, but {value} is {KINDS[found.rank]}; {remedy}."
        )
    if found.kind == "vector":
        return node("vector", *(of_rank(part, rank, user) for part in found.parts))
    return found if found.rank == rank else node("spread", found, rank=rank)


def read_part(part: str | None, name: str) -> int | None:
    """Return the number of V or of V_I, or None for all of V̄."""
    one_of(part, name, (None, *PARTS))
    return None if part is None else PARTS.index(part)


def stated(value: Any) -> Any:
    """Return a list that holds formulas as one formula, and anything else as it is."""
    is_list = isinstance(value, list | tuple) and any(isinstance(v, Expression) for v in value)
    return as_expression(value) if is_list else value
