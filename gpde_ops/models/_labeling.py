"""Labeling: from evidence and a kernel to a DC problem, and back to labelled fields."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._checks import Array, one_of, positive
from ..geometry import Simplex
from ..kernels import Grid, Kernel, uniform_kernel
from ..kernels._boundary import Boundary
from ..kernels._fields import unwrap
from ..operators import Averaging
from ..solvers import (
    DCProblem,
    GeometricDC,
    MaxIterations,
    MeanEntropy,
    StoppingRule,
    Verdict,
)
from ..solvers._driver import Callback, Solver, drive, warn_unless_converged
from ..solvers._iterate import Iterate
from ._drive import Drive
from ._engine import FastState
from ._evidence import excess_costs, read_evidence
from ._result import Labeling


def label(
    costs: Any = None,
    *,
    probabilities: Any = None,
    data: Any = None,
    prototypes: Any = None,
    metric: Any = "euclidean",
    kernel: Any = None,
    rho: float | None = None,
    init: Literal["averaged", "likelihood"] = "averaged",
    boundary: Boundary = None,
    floor: float = 0.0,
    solver: Solver | None = None,
    stop: StoppingRule | None = None,
    engine: Literal["auto", "numpy", "numba"] = "auto",
    callback: Callback | None = None,
) -> Labeling:
    """Assign a label to each vertex, by descent on J(S) = −½⟨S, ΩS⟩ from the evidence.

    Examples
    --------
    >>> gp.label(1 - np.eye(2)[[0, 0, 1, 0, 0, 0, 0, 1, 1, 1, 1]]).labels.values
    array([0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1], dtype=int32)
    """
    one_of(init, "init", ("averaged", "likelihood"))
    kernel = kernel.kernel if isinstance(kernel, Averaging) else kernel
    grid = kernel.grid if isinstance(kernel, Kernel) else None
    evidence = read_evidence(
        {"costs": costs, "probabilities": probabilities, "data": data}, prototypes, metric, grid
    )
    grid = grid or Grid.like(evidence.field)
    rows, layout = unwrap(evidence.field, grid, evidence.name, evidence.axis)
    if evidence.axis != "label":
        order = (*(dim for dim in layout.order if dim != evidence.axis), "label")
        layout = replace(layout, extra={"label": evidence.count}, order=order)
    excess = excess_costs(evidence.to_costs(rows), evidence.name)
    kernel = uniform_kernel(grid, 5) if kernel is None else kernel
    h = Drive(kernel, excess.dtype)
    forbidden = np.isinf(excess)
    h.forbidden = forbidden if forbidden.any() else None
    rho = (
        float(np.mean(excess, where=~forbidden)) / 4 or 1.0 if rho is None else positive(rho, "rho")
    )
    if init == "averaged":
        excess = np.where(forbidden, np.inf, h.average(np.where(forbidden, 0, excess)))
    if boundary is not None:
        h.impose(boundary, Simplex().point(-excess / rho))
    state, verdict, history = drive(
        FastState(h, -excess / rho) if engine != "numpy" and h.kernel and not floor else Iterate(DCProblem(manifold=Simplex(floor), h=h), -excess / rho),
        GeometricDC(2.0) if solver is None else solver,
        MeanEntropy() | MaxIterations(1000) if stop is None else stop,
        callback,
    )
    top = state.point.max(axis=1)
    undecided = np.count_nonzero((top > 0) & (top < 0.9))
    if verdict.converged and undecided > state.vertices / 2:
        verdict = Verdict(
            "stalled",
            "most vertices are tied between labels; lower rho, or check that the costs differ",
        )
    warn_unless_converged(verdict)
    labels: Array = np.where(top > 0, state.point.argmax(axis=1), -1).astype(np.int32)
    state.point[top == 0] = np.nan
    table = xr.Dataset({name: ("iteration", values) for name, values in history.items()})
    return Labeling(
        layout.wrap(labels, -1, "labels"),
        layout.wrap(state.point, name="assignment"),
        *verdict,
        table,
        {"rho": rho},
        h,
        layout,
    )
