"""Labeling in chunks: the settings are the same for all, and the result stays on disk."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from os import PathLike
from typing import Any

import dask.array as da
import numpy as np

from ..._helpers.checks import Array, as_real, working_dtype
from ...fields import Grid
from ...kernels.internal import Padding, Recipe, StencilKernel, Tiling, has_neumann
from ...solvers import GeometricDC
from ...solvers.internal import check_rule, run_solver
from .._certified import Certified
from .._diffusion import heat_series
from .._evidence import Evidence
from .._outcome import Outcome, amend_verdict
from .._result import FIELDS
from .._start import Start
from ..settings import Settings
from ._certificate import certify
from ._distances import FILES, find_distances
from ._fingerprint import fingerprints
from ._passes import over_chunks, over_windows
from ._state import ChunkedState
from ._store import Index, Store
from ._work import Work

_LONGEST_ROUND = 32  # Steps. Beyond this, a round saves little, and more is lost when a run ends.
_FILE_COST = 4  # Measured: reading and writing a round's files takes as long as this many steps.
# A step with rings costs several with a box, and their runs are short, so that long rounds
# overshoot.
_FILE_COST_OF_RINGS = 0.2


def solve_in_chunks(
    evidence: Evidence, settings: Settings, start: Start, checkpoint: str | PathLike[str] | None
) -> Outcome:
    """Label one field on the active Dask scheduler."""
    _check_chunkable(evidence, settings)
    if settings.options.floor and settings.options.engine == "numba":
        raise ValueError("engine='numba' takes no floor; use engine='auto'.")
    omega, store = settings.omega, Store(checkpoint)
    assert isinstance(omega, Recipe | StencilKernel)
    work, round_length = _divide(evidence, settings, omega, start, store)
    inputs = {"values": evidence.values, "seeds": evidence.seeds, "guide": evidence.guide}
    if evidence.grid.mask is not None:
        inputs["values"] = evidence.values.chunk().where(evidence.grid.mask[..., None])
    blocks = {name: work.tiling.blocks(f.data) for name, f in inputs.items() if f is not None}
    current, earlier = fingerprints(work, settings, blocks) if store.lasts else ("", "")
    choice = settings.defaults.as_json()
    saved = store.open(
        {"fingerprint": current, "settings": settings.record, "choice": choice}, earlier
    )
    if saved is None:
        _begin(work, omega, blocks)
    else:
        work.check(np.array(saved.get("ages", np.zeros(work.tiling.counts, int))))
    work = _with_bounds(work, saved)
    state = ChunkedState(work, round_length, saved)
    _, verdict, history = run_solver(
        state, settings.solver, settings.stop, settings.options.callback
    )
    no_majority, undecided = state.finish().tolist()
    forms: Any = (np.int32, None), (work.dtype, start.rule.count), (work.dtype, None)
    labels, assignment, confidence = (
        evidence.layout.labelled(work.stored_field(f"{name}-{state.now}", *form), name)
        for name, form in zip(FIELDS, forms, strict=True)
    )
    return Outcome(
        labels,
        assignment,
        confidence,
        amend_verdict(verdict, state.vertices, no_majority, undecided),
        history,
        partial(certify, work, evidence.layout, state.stored_steps, state.now),
        is_temporary=not store.lasts,
    )


def _check_chunkable(evidence: Evidence, settings: Settings) -> None:
    rules, omega = check_rule(settings.stop).simple_rules(), settings.omega
    has_holes = evidence.grid.mask is not None or getattr(omega, "enclosure", None) is not None
    for what, asked in {
        "a solver other than GeometricDC": not isinstance(settings.solver, GeometricDC),
        "stop=Certified": any(isinstance(stop, Certified) for stop in rules),
        "a kernel that is no stencil on a grid": not isinstance(omega, StencilKernel | Recipe),
        "a periodic grid": evidence.grid.periodic,
        "a boundary on a restricted kernel": settings.options.boundary is not None and has_holes,
    }.items():
        if asked:
            raise ValueError(
                f"{what} cannot run chunked; leave it out, or load the input with .compute()."
            )


def _with_bounds(work: Work, saved: dict[str, Any] | None) -> Work:
    """Add what a boundary contributes to the size of the drive, anywhere on the grid."""
    if work.boundary is None:
        return work
    counts = work.tiling.counts
    edge = np.reshape([work.at_edge(index) for index in np.ndindex(counts)], counts)
    ages = np.array((saved or {}).get("ages", np.zeros(counts, int)))
    found = over_windows(work.bounds, [work.windows("tangent", stored_steps=ages)], edge)
    bound, is_plain = np.max(list(found.values()), axis=0).tolist()
    floor = 0.0 if is_plain and work.floor is None else work.floor
    return replace(work, floor=floor, drive_bound=bound)


def _divide(
    evidence: Evidence,
    settings: Settings,
    omega: Recipe | StencilKernel,
    start: Start,
    store: Store,
) -> tuple[Work, int]:
    """Choose the number of steps in a round, and with it the halo."""
    shape, recipe = evidence.grid.shape, omega if isinstance(omega, Recipe) else None
    radii = np.array(Padding(shape, omega.offsets).radii)
    boundary, options = start.boundary, settings.options
    if has_neumann(options.boundary):  # What leaves the grid comes back within the same step.
        radii *= 2
    constant = None
    if isinstance(omega, StencilKernel) and omega.constant:
        weights = omega.offsets, omega.alphas, omega.thetas, omega.self_weight
        constant = StencilKernel(Grid((1,) * len(shape)), *weights, may_be_box=bool(omega.box))
    fields = evidence.values, evidence.guide, evidence.seeds
    chunks = next(f.chunks for f in fields if f is not None and f.chunks)[:-1]
    cuts = np.array([len(sizes) - 1 for sizes in chunks])

    file_cost = _FILE_COST_OF_RINGS if start.has_rings else _FILE_COST

    # A round has one step more than `steps`. Stored checkpoints rely on the halo that this gives.
    def cost_of_a_step(steps: int) -> float:
        return (steps + file_cost) / steps * np.prod(1 + 2 * (steps + 1) * radii * cuts / shape)

    steps = min(range(1, _LONGEST_ROUND + 1), key=cost_of_a_step)
    hops = steps + len(heat_series(start.diffusion_time)) - 1
    depth = (hops + 1) * radii
    first = Tiling(chunks, hops * radii + recipe.margin if recipe else depth)
    assert isinstance(settings.solver, GeometricDC)
    work = Work(
        store=store,
        tiling=Tiling(first.chunks, depth),
        first_tiling=first,
        start=replace(start, boundary=None),
        offsets=omega.offsets,
        alphas=omega.alphas,
        constant=constant,
        recipe=recipe,
        step=float(settings.solver.step),
        dtype=working_dtype(evidence.values.dtype),
        floor=float(options.floor) if options.floor or options.engine == "numpy" else None,
        spacing=tuple(evidence.grid.spacing),
        boundary=boundary,
    )
    return work, steps + 1


def _begin(work: Work, omega: Recipe | StencilKernel, blocks: dict[str, da.Array]) -> None:
    """Store the first V and the weights. The input's halos, too, are exchanged through files."""
    store, windows = work.store, {}
    if isinstance(omega, StencilKernel) and not omega.constant:
        for index in np.ndindex(work.tiling.counts):
            work.keep(index, omega, work.tiling.with_halo(index))
    for name, array in blocks.items():
        over_chunks(partial(_spool, store, name), array)
        windows[name] = work.first_tiling.windows(store.lazy(name, array.chunks))
    inputs, distances = [windows.get(name) for name in ("values", "seeds", "guide")], None
    rule, spooled = work.start.rule, list(blocks)
    if rule.count > 1 and (
        rule.name == "seeds" or (rule.name == "labels" and rule.unknown is not None)
    ):
        find_distances(work, inputs)
        chunks, spooled = (*work.tiling.chunks, (rule.count,)), [*spooled, *FILES]
        distances = work.first_tiling.windows(store.lazy("distances", chunks))
    over_windows(work.begin, [*inputs, distances])
    if work.boundary:
        over_windows(work.keep_start, [work.windows("tangent-0")])
    store.commit({})
    for name, index in product(spooled, np.ndindex(work.tiling.counts)):
        store.file(name, index).unlink()


def _spool(store: Store, name: str, block: Array, block_id: Index) -> Array:
    store.put(name, block_id[:-1], as_real(block, name) if np.ma.is_masked(block) else block)
    return np.zeros([1] * block.ndim)
