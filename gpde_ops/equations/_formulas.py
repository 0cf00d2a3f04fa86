"""The formulas of a model, checked when it is built."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._helpers.checks import one_of, warn
from ..kernels import Dirichlet, Kernel
from ..kernels.internal import listed_conditions
from ..symbolic import Expression
from ..symbolic.internal import (
    ENGINES,
    FIELD,
    KINDS,
    PAIRS,
    TWO_PARTS,
    kernels_in,
    node,
    of_rank,
    ordered,
    prescribed,
    stated,
)

ANY_FIELD = "f̄"  # The field of the catalogue's models. In a sum, it is that of the other terms.


@dataclass(frozen=True, eq=False)
class Formulas:
    """The rate of each field, and what the formulas need to run."""

    rates: dict[str, Expression]
    components: dict[str, int]  # As declared. 0 leaves the number to the start.
    parameters: dict[str, Any]
    engine: str

    def with_values(self, values: Mapping[str, Any]) -> Formulas:
        """Return the same with other values for some parameters."""
        return replace(
            self, parameters={word: values.get(word, own) for word, own in self.parameters.items()}
        )

    @property
    def args(self) -> list[Any]:
        """The numerical operators in them, as the parts of an operator are named."""
        return [e.data.held for e in ordered(self.rates.values()) if e.kind == "numerical"]

    @property
    def symbol(self) -> str:
        """The equations as text."""
        return "; ".join(f"∂{word}/∂t = {rate}" for word, rate in self.rates.items())


def per_field(given: Any, word: str) -> Any:
    """Return a field's own entry of a dict or a Dataset, or else what holds for all fields."""
    return given.get(word) if isinstance(given, Mapping) else given


def read_formulas(given: Any, parameters: Any, engine: str, **options: Any) -> Formulas:
    """Check a model's formulas against its parameters, and against its `options` for each field."""
    one_of(engine, "engine", ENGINES)
    if not isinstance(parameters := {} if parameters is None else parameters, Mapping):
        raise ValueError(
            f"parameters must be a dict of names and values, got {type(parameters).__name__}."
        )
    parameters = {str(word): value for word, value in parameters.items()}
    if isinstance(given, Expression):
        free = sorted(n.word for n in given.names if n.rank == FIELD and n.word not in parameters)
        if len(free) != 1:
            raise ValueError(
                f"the formula has the fields {free}; say whose rate it is, as in "
                "Model({'u': formula})."
            )
        given = {free[0]: given}
    rates = {str(word): of_rank(rate, FIELD, f"the rate of {word}") for word, rate in given.items()}
    if not rates:
        raise ValueError(
            "a model needs the rate of at least one field, as in Model({'u': formula})."
        )
    others = []
    for option, value in options.items():
        if isinstance(value, Mapping) and (stray := set(value) - set(rates)):
            raise ValueError(
                f"{option} names the field {stray.pop()!r}, but the model has {list(rates)}; "
                "check it."
            )
        for own in (per_field(value, word) for word in rates):
            values = prescribed(own) if option == "boundary" else [stated(own)]
            others += [of_rank(v, FIELD, option) for v in values if isinstance(v, Expression)]
            fixed = (
                [c.values for c in listed_conditions(own) if isinstance(c, Dirichlet)]
                if option == "boundary"
                else values * (option == "capacity")
            )
            if any(n.word in rates for v in fixed if isinstance(v, Expression) for n in v.names):
                raise ValueError(
                    f"{option} has a formula of the fields that evolve, which only a Neumann flux "
                    "may be; use parameters, time and position, or move it into the rate."
                )
    names = node(
        "vector", *(part for e in (*rates.values(), *others) for part in e.components)
    ).names
    components = {word: len(rate.parts) * (rate.kind == "vector") for word, rate in rates.items()}
    for word, rank, count in sorted(names):
        if word not in rates and word not in parameters:
            remedy = "give it a rate, or " * (rank == FIELD) + f"pass parameters={{{word!r}: ...}}"
            raise ValueError(f"the formulas have {KINDS[rank]} {word!r} with no value; {remedy}.")
        if word in rates and (rank != FIELD or components[word] not in (0, count)):
            raise ValueError(
                f"{word!r} is {KINDS[rank]} with {count or 'no'} components, but its rate has "
                f"{components[word] or 'none'}; declare it with field, to match."
            )
        components |= {word: count} if word in rates else {}
    if both := set(rates) & set(parameters):
        raise ValueError(f"{both.pop()!r} has a rate, and is among the parameters too; keep one.")
    for word, value in parameters.items():
        if word not in {name.word for name in names}:
            warn(f"no formula has the parameter {word!r}; check its spelling, or leave it out.")
        if not isinstance(stated(value), Expression) and np.iscomplexobj(value):
            raise ValueError(f"parameter {word!r} is complex, but a formula is real; {TWO_PARTS}")
    return Formulas(rates, components, dict(parameters), engine)


def kernel_for(formulas: Formulas, kernel: Kernel | None) -> Kernel | None:
    """Return the kernel that G, D and Θ belong to, which by default is that of the operators."""
    kernels, nodes = kernels_in(formulas.rates.values()), ordered(formulas.rates.values())
    if kernel is None and len(kernels) != 1 and (own := next(filter(needs_kernel, nodes), None)):
        raise ValueError(
            f"the formulas have {own}, which needs the pairs of a kernel; pass kernel=."
        )
    if (
        kernel is None
        and len({k.grid.spacing for k in kernels if k.n_pairs}) > 1
        and any(e.kind == "position" for e in nodes)
    ):
        raise ValueError(
            "the operators' grids differ in their spacing, so a position is unclear; pass kernel=."
        )
    return kernel or next((k for k in kernels if k.n_interaction), next(iter(kernels), None))


def needs_kernel(e: Expression) -> bool:
    """Return whether a node is one of the calculus, which takes its weights from the model."""
    return e.kind in ("operator", "row_sum", "fidelity", "diagonal") or (
        e.kind == "total" and e.data[1] == PAIRS
    )


def components_of(operators: Iterable[Any]) -> dict[str, int]:
    """Return the fields of a sum's formulas, with their declared numbers of components."""
    counts = {
        word: count for own in operators for word, count in getattr(own, "components", {}).items()
    }
    return {word: count for word, count in counts.items() if word != ANY_FIELD} or counts
