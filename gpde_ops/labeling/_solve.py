"""The fourth stage: run the solver, in memory or in chunks."""

from __future__ import annotations

from functools import partial
from os import PathLike

import numpy as np
import xarray as xr

from .._helpers.checks import Array, working_dtype
from ..fields.internal import Layout, unwrap
from ..geometry import Simplex
from ..models.internal import Agreement, certify_rows, check_certifiable
from ..solvers import DCProblem
from ..solvers.internal import Iterate, State, run_solver
from ._evidence import Evidence
from ._outcome import Outcome, amend_verdict, decide_labels
from ._start import Start
from .fast import FastState
from .settings import Options, Settings


def solve(
    evidence: Evidence, settings: Settings, start: Start, checkpoint: str | PathLike[str] | None
) -> Outcome:
    """Descend from the start until the stopping rule ends the run."""
    if evidence.chunked:
        from .chunked import solve_in_chunks  # On use, since it imports Dask.

        return solve_in_chunks(evidence, settings, start, checkpoint)
    if checkpoint is not None:
        raise ValueError("checkpoint is for chunked input; pass a DataArray as costs.chunk(...).")
    return solve_in_memory(evidence, settings, start)


def solve_in_memory(evidence: Evidence, settings: Settings, start: Start) -> Outcome:
    options, layout = settings.options, evidence.layout
    seeds, guide = (None if f is None else f.values for f in (evidence.seeds, evidence.guide))
    agreement, tangent = start.on(
        evidence.grid, settings.omega, evidence.values.values, seeds, guide
    )
    state = _first_state(agreement, tangent, options)
    del tangent
    state, verdict, history = run_solver(state, settings.solver, settings.stop, options.callback)
    point, vertices = state.point, state.vertices
    drive = state.final_drive() if isinstance(state, FastState) else agreement.gradient(point)
    del state  # Frees V.
    rows = decide_labels(
        point, drive, agreement, start.rule.classes, working_dtype(evidence.values.dtype)
    )
    assignment = layout.wrap(rows.assignment, name="assignment")
    return Outcome(
        layout.wrap(rows.labels, -1, "labels"),
        assignment,
        layout.wrap(rows.confidence, name="confidence"),
        amend_verdict(verdict, vertices, int(rows.no_majority.sum()), int(rows.undecided.sum())),
        history,
        partial(_certified, agreement, layout, assignment),
    )


def _first_state(agreement: Agreement, tangent: Array, options: Options) -> State:
    """Choose the fast engine where Ω is a kernel's and there is no floor."""
    fits = agreement.kernel is not None and not options.floor
    if options.engine == "numba" and not fits:
        raise ValueError(
            "engine='numba' needs a Kernel and no floor, and takes a Neumann boundary up to 30 "
            "million weights; use engine='auto'."
        )
    if fits and options.engine != "numpy":
        return FastState(agreement, tangent)
    return Iterate(DCProblem(manifold=Simplex(options.floor), h=agreement), tangent)


def _certified(agreement: Agreement, layout: Layout, assignment: xr.DataArray) -> xr.DataArray:
    check_certifiable(agreement)
    point = np.nan_to_num(unwrap(assignment, layout.grid, "assignment")[0])
    return layout.wrap(certify_rows(agreement, point), False, "certified")
