"""Labeling in memory: from a task to a DC problem, and back to labelled fields."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from .._checks import working_dtype
from .._memory import check_memory
from ..geometry import Simplex
from ..kernels._fields import Layout, gather, unwrap
from ..solvers._driver import drive
from ._automatic import make_plan
from ._certificate import certify_rows, check_certifiable
from ._drive import Drive
from ._engine import FastState
from ._outcome import judge, read_off
from ._result import Labeling, as_history
from ._start import first_state, first_tangent, guided
from ._task import Options, Task
from ._unknown import fill_unknown


def solve(task: Task, options: Options) -> Labeling:
    """Label one field."""
    grid, evidence, layout = task.grid, task.evidence, task.layout
    _check_size(task, options)
    rows = evidence.excess(
        gather(task.values.values, grid),
        None if task.seeds is None else gather(task.seeds.values, grid),
    )
    plan = make_plan(task, options)
    kernel = plan.kernel
    if plan.recipe and task.guide is not None:
        kernel = guided(plan.recipe, grid, task.guide.values, rows)
    h, dtype = Drive(kernel, plan.start.dtype, plan.norm), rows.dtype
    if evidence.classes is not None:
        fill_unknown(rows, kernel)
    rows = first_tangent(rows, h, plan.start)
    if options.boundary is not None:
        h.impose(options.boundary, Simplex().point(rows))
    if options.compatibility is not None:
        h.couple(options.compatibility, evidence.count)
    state = first_state(h, rows, options.floor, options.engine)
    del rows
    state, verdict, history = drive(state, plan.solver, plan.stop, options.callback)
    point, vertices = state.point, state.vertices
    pull = state.fields.drive if isinstance(state, FastState) else h.gradient(point)
    del state  # Frees V.
    outcome = read_off(point, pull, h, evidence.classes, dtype)
    assignment = layout.wrap(outcome.assignment, name="assignment")
    return Labeling(
        layout.wrap(outcome.labels, -1, "labels"),
        assignment,
        layout.wrap(outcome.confidence, name="confidence"),
        *judge(verdict, vertices, int(outcome.vague.sum()), int(outcome.undecided.sum())),
        as_history(history),
        plan.settings,
        evidence.prototypes,
        partial(_certified, h, layout, assignment),
    )


def _check_size(task: Task, options: Options) -> None:
    evidence, vertices = task.evidence, task.grid.size
    fast = options.engine != "numpy" and options.compatibility is None and not options.floor
    row = (3.3 if fast else 9) * evidence.count * working_dtype(task.values.dtype).itemsize
    weights = 0 if task.guide is None else 250 + 24 * task.guide.shape[-1]
    check_memory(
        vertices * (row + 50 + weights),
        f"{evidence.name}, with {vertices:,} vertices and {evidence.count:,} labels,",
        f"run it in chunks: pass a DataArray as {evidence.name}.chunk(...), or use --chunks",
    )


def _certified(h: Drive, layout: Layout, assignment: xr.DataArray) -> xr.DataArray:
    check_certifiable(h)
    point = np.nan_to_num(unwrap(assignment, layout.grid, "assignment")[0])
    return layout.wrap(certify_rows(h, point), False, "certified")
