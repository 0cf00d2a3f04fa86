"""One summand of a model, as the user stated it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, as_finite
from ..kernels import Kernel
from ..kernels.internal import Boundary, as_matrix, takes_time
from ..operators import Divergence, Operator
from ..operators.internal import Vertices
from ._formulas import Formulas


class Summand(NamedTuple):
    """`factor` (A f̄ / capacity + source), where f̄ takes this summand's own boundary values."""

    factor: Any
    operator: Any
    kernel: Kernel | None
    boundary: Boundary
    source: Any
    capacity: Any = None


def is_linear(operator: Any) -> bool:
    """Tell a matrix or an operator from a function of the field."""
    return hasattr(operator, "shape")


def as_operator(operator: Any) -> Any:
    """Return a matrix in any form as a SciPy one, and leave operators and functions as they are."""
    if (
        hasattr(operator, "matvec")
        or isinstance(operator, Formulas)
        or (callable(operator) and not is_linear(operator))
    ):
        return operator
    if sp.issparse(operator) and operator.shape[0] != operator.shape[-1]:
        return sp.csr_array(operator)
    if isinstance(operator, np.ndarray) and operator.ndim == 2:  # Dense products are faster.
        return as_finite(operator, "operator")
    return as_matrix(operator, "operator")


def check_spaces(operator: Any, kernel: Kernel) -> None:
    """Refuse an operator whose parts act on other vertices than the kernel's."""
    if not isinstance(operator, Operator):
        for part in getattr(operator, "args", ()):  # PyLops composes whatever has the right size.
            check_spaces(part, kernel)
        return
    own = Vertices(kernel, "interior"), Vertices(kernel, "closure")
    for space in operator.domain, operator.codomain:
        if (
            isinstance(space, Vertices)
            and space.part != "interaction"
            and not any(map(space.matches, own))
        ):
            raise ValueError(
                f"operator acts on {space}, which are other vertices than those of the model's "
                "kernel; build all of it from one kernel, or add one Model for each."
            )


class FluxForm:
    """The function f̄ ↦ D F, for a flux F on pairs that is a function of f̄ and perhaps the time."""

    symbol = "the divergence of a flux"
    takes_means = True  # All that it moves goes through D, so nothing need be guessed.

    def __init__(self, flux: Callable[..., Any], kernel: Kernel) -> None:
        self.flux, self.divergence = flux, Divergence(kernel)

    def __call__(self, field: Array, time: float = 0.0) -> Array:
        flux = self.flux(field, time) if takes_time(self.flux) else self.flux(field)
        pairs = self.divergence.domain
        if isinstance(flux, xr.DataArray) and {"source", "target"} <= set(flux.dims):
            flux = flux.transpose("source", "target", ...).data
        if not hasattr(flux, "asformat") and np.shape(flux)[:1] != (pairs.size,):
            raise ValueError(
                f"flux must return a value or a row for each of the {pairs.size} pairs in "
                f"kernel.edges, as G @ f does, or a sparse two-point field, got {np.shape(flux)}."
            )
        return self.divergence @ flux
