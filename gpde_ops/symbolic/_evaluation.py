"""The value of a user's formula on a kernel."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..kernels import Kernel
from ..kernels.internal import OfPosition, check_kernel
from ..operators.internal import Vertices, scalar_field
from ._binding import Binding
from ._expression import FIELD, PAIRS, Expression
from ._program import Program


def evaluate(formula: Expression, kernel: Kernel, values: dict[str, Any]) -> Any:
    """Do what `Expression.evaluate` does."""
    closure, given = Vertices(check_kernel(kernel), "closure"), {}
    for word, rank, components in sorted(formula.names):
        if word not in values:
            raise ValueError(f"the expression needs a value for {word}; pass {word}=.")
        given[word] = value = values[word]
        if rank == FIELD and components:
            is_labelled = isinstance(value, xr.DataArray)
            parts = (
                [value[..., c] for c in range(components)]
                if is_labelled
                else np.moveaxis(value, -1, 0)
            )
            if len(parts) != components:
                raise ValueError(
                    f"{word} must have its {components} components along the last axis."
                )
            given[word] = np.column_stack([scalar_field(closure, part, word) for part in parts])
        elif rank == FIELD and not isinstance(value, OfPosition):
            given[word] = scalar_field(closure, value, word)
    binding = Binding(kernel, {}, given)
    outputs = [binding.bound(part, on=kernel) for part in formula.components]
    found = Program(outputs, binding.inputs, "numpy")(values.get("time", 0.0))
    shape = (), (closure.size,), (formula.rank == PAIRS and kernel.n_pairs,)
    result = np.stack([np.broadcast_to(part, shape[formula.rank]) for part in found], -1)
    return (
        result if formula.kind == "vector" else result[..., 0] if formula.rank else float(result[0])
    )
