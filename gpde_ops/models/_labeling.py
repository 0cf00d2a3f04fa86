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
    GeometricDC,
    MaxIterations,
    MeanEntropy,
    StoppingRule,
    Verdict,
)
from ..solvers._driver import Callback, Solver, drive, warn_unless_converged
from ._drive import Drive
from ._evidence import excess_costs, read_evidence
from ._result import Labeling
from ._start import first_state, first_tangent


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
    compatibility: Any = None,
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
    one_of(engine, "engine", ("auto", "numpy", "numba"))
    rho = (
        float(np.mean(excess, where=np.isfinite(excess))) / 4 or 1.0
        if rho is None
        else positive(rho, "rho")
    )
    excess = first_tangent(excess, h, rho, init)
    if boundary is not None:
        h.impose(boundary, Simplex().point(excess))
    if compatibility is not None:
        h.couple(compatibility, evidence.count)
    state, verdict, history = drive(
        first_state(h, excess, floor, engine),
        GeometricDC(2.0) if solver is None else solver,
        MeanEntropy() | MaxIterations(1000) if stop is None else stop,
        callback,
    )
    point, vertices = state.point, state.vertices
    del state, excess  # Frees V and the drive.
    top = point.max(axis=1)
    undecided = np.count_nonzero((top > 0) & (top < 0.9))
    if verdict.converged and undecided > vertices / 2:
        verdict = Verdict(
            "stalled",
            "most vertices are tied between labels; lower rho, or check that the costs differ",
        )
    warn_unless_converged(verdict)
    labels: Array = np.where(top > 0, point.argmax(axis=1), -1).astype(np.int32)
    point[top == 0] = np.nan
    table = xr.Dataset({name: ("iteration", values) for name, values in history.items()})
    return Labeling(
        layout.wrap(labels, -1, "labels"),
        layout.wrap(point, name="assignment"),
        *verdict,
        table,
        {"rho": rho},
        h,
        layout,
    )
