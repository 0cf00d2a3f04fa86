"""Labeling in chunks: the plan is made once for all, and the result stays on disk."""

from __future__ import annotations

import zlib
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import dask.array as da
import numpy as np

from .._checks import Array, as_real, working_dtype
from ..kernels import Grid
from ..kernels._chunks import ChunkedKernel, Tiling
from ..kernels._stencil import Padding, StencilKernel
from ..models import Certified, Labeling
from ..models._automatic import Plan, make_plan
from ..models._outcome import judge
from ..models._result import FIELDS, as_history, no_certificate
from ..models._task import Options, Task
from ..solvers import GeometricDC
from ..solvers._driver import drive
from ..solvers._stopping import check_rule
from ._state import ChunkedState
from ._store import Index, Store, unique
from ._work import Work


def solve_in_chunks(task: Task, options: Options, checkpoint: Any) -> Labeling:
    """Label one field on the active Dask scheduler."""
    _check_chunkable(task, options)
    if isinstance(options.kernel, ChunkedKernel):
        task = replace(task, guide=options.kernel._guide)
    plan, store = make_plan(task, options), Store(checkpoint)
    work, longest = _divide(task, plan, options, store)
    inputs = {"values": task.values, "seeds": task.seeds, "guide": task.guide}
    if task.grid.mask is not None:
        inputs["values"] = task.values.chunk().where(task.grid.mask[..., None])
    blocks = {name: work.tiling.blocks(f.data) for name, f in inputs.items() if f is not None}
    saved = store.open("" if checkpoint is None else _fingerprint(work, plan, blocks))
    if saved is None:
        _begin(work, plan, blocks)
    state = ChunkedState(work, longest, saved)
    _, verdict, history = drive(state, plan.solver, plan.stop, options.callback)
    vague, undecided = state.finish().tolist()
    dtype, labels = work.dtype, ((task.evidence.count,),)
    fields = [
        task.layout.labelled(
            da.map_blocks(
                partial(_stored, store, f"{name}-{state.now}", len(task.grid.shape)),
                name=unique(name),
                chunks=work.tiling.chunks + extra,
                meta=np.empty((0,) * len(task.grid.shape + extra), kind),
            ),
            name,
        )
        for name, kind, extra in zip(
            FIELDS, (np.int32, dtype, dtype), ((), labels, ()), strict=True
        )
    ]
    return Labeling(
        fields[0],
        fields[1],
        fields[2],
        *judge(verdict, state.vertices, vague, undecided),
        as_history(history),
        plan.settings,
        task.evidence.prototypes,
        partial(
            no_certificate, "certified cannot run chunked; label a part of the field in memory."
        ),
    )


def _check_chunkable(task: Task, options: Options) -> None:
    rules = [] if options.stop is None else check_rule(options.stop)._leaves()
    evidence = task.evidence
    for what, asked in {
        "a solver other than GeometricDC": not isinstance(options.solver, GeometricDC | None),
        "stop=Certified": any(isinstance(rule, Certified) for rule in rules),
        "a kernel that is no stencil on a grid": not isinstance(
            options.kernel, StencilKernel | None
        ),
        "boundary": options.boundary is not None,
        "compatibility": options.compatibility is not None,
        "floor": options.floor,
        "engine='numpy'": options.engine == "numpy",
        "filling in unknown labels": evidence.name == "seeds"
        or (evidence.name == "labels" and evidence.unknown is not None),
    }.items():
        if asked:
            raise ValueError(
                f"{what} cannot run chunked; leave it out, or load the input with .compute()."
            )


def _divide(task: Task, plan: Plan, options: Options, store: Store) -> tuple[Work, int]:
    """Choose the steps in a round, and with them the halo."""
    kernel, shape = plan.kernel, task.grid.shape
    recipe = kernel._recipe if isinstance(kernel, ChunkedKernel) else plan.recipe
    stencil: Any = (recipe.offsets, recipe.alpha) if recipe else (kernel._offsets, kernel._alpha)
    radii = np.array(Padding(shape, stencil[0]).reach)
    if not recipe and kernel._constant:
        stencil = kernel._on(Grid((1,) * len(shape)))
    chunks = next(
        f.chunks for f in (task.values, task.guide, task.seeds) if f is not None and f.chunks
    )[:-1]
    cuts = np.array([len(sizes) - 1 for sizes in chunks])
    # A round costs its steps and about four more for its files, times the volume with the halos.
    longest = min(
        range(1, 33), key=lambda k: (k + 4) / k * np.prod(1 + 2 * (k + 1) * radii * cuts / shape)
    )
    depth = (longest + 1) * radii
    first = Tiling(chunks, longest * radii + recipe.margin if recipe else depth)
    assert isinstance(plan.solver, GeometricDC)
    work = Work(
        store,
        Tiling(first.chunks, depth),
        first,
        replace(task.evidence, prototypes=None),
        stencil,
        not recipe and kernel._box is not None,
        recipe,
        options.kernel is None,
        plan.norm,
        plan.start,
        float(plan.solver.step),
        working_dtype(task.values.dtype),
    )
    return work, longest


def _begin(work: Work, plan: Plan, blocks: dict[str, Any]) -> None:
    """Store the first V and the weights. The input's halos, too, are exchanged through files."""
    store, windows = work.store, {}
    if not work.recipe and not isinstance(work.stencil, StencilKernel):
        for index in np.ndindex(work.tiling.counts):
            work.keep(index, plan.kernel._part(work.tiling.window(index)))
    for name, array in blocks.items():
        _over_chunks(partial(_spool, store, name), array)
        windows[name] = work.first_tiling.windows(store.lazy(name, array.chunks))
    _over_chunks(work.begin, *map(windows.get, ("values", "seeds", "guide")))
    store.commit({})
    for name, index in product(blocks, np.ndindex(work.tiling.counts)):
        store.file(name, index).unlink()


def _spool(store: Store, name: str, block: Array, block_id: Index) -> Array:
    store.put(name, block_id[:-1], as_real(block, name) if np.ma.is_masked(block) else block)
    return np.zeros([1] * block.ndim)


def _over_chunks(function: Any, *arrays: Any) -> Array:
    """Compute one number for each block."""
    first = arrays[0]
    shape = {"chunks": (1,) * first.ndim, "meta": np.empty((0,) * first.ndim)}
    return da.map_blocks(function, *arrays, name=unique("start"), **shape).compute()


def _fingerprint(work: Work, plan: Plan, blocks: dict[str, Any]) -> str:
    """Sum up all that the steps depend on. The input is read, since its name proves nothing."""
    parts: list[Any] = [_over_chunks(_checksum, array) for array in blocks.values()]
    if work.recipe:
        recipe = work.recipe
        parts += [
            recipe.offsets,
            recipe.alpha,
            *recipe.blur,
            *recipe.patch,
            [recipe.contrast, recipe.inertia, *recipe.distances],
        ]
    else:
        parts += [
            plan.kernel._offsets,
            plan.kernel._alpha,
            plan.kernel._theta,
            plan.kernel._self_weight,
        ]
    # Costs of a probe tell the ways in, the prototypes and the metrics apart.
    width = blocks["values"].shape[-1]
    parts += [work.evidence.to_costs(np.arange(1.0, width + 1)[None] / (width * (width + 1) / 2))]
    sums = [_checksum(np.asarray(part)).item() for part in parts]
    return repr(
        (
            work.tiling.chunks,
            work.tiling.depth,
            work.start,
            work.step,
            work.evidence.unknown,
            sums,
        )
    )


def _checksum(block: Array) -> Array:
    return np.full([1] * block.ndim, float(zlib.crc32(np.ascontiguousarray(block).data)))


def _stored(store: Store, name: str, rank: int, block_id: Index) -> Array:
    return store.get(name, block_id[:rank]).copy()
