"""What a worker does to one chunk and its halo.

A product with Ω carries an error at the window's edge one radius inward. So with a halo of k radii,
the chunk has after k products the very bits that a run on the whole grid would have.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from ..._compiled.runtime import serial
from ..._helpers.checks import Array
from ...fields import Grid
from ...fields.internal import Layout
from ...geometry import Simplex
from ...kernels.internal import Boundary, Recipe, Region, StencilKernel, Tiling
from ...models.internal import Agreement
from ...solvers.internal import Measures
from .._outcome import decide_labels
from .._result import FIELDS
from .._start import Start
from ..fast import FastState
from ._plain import PlainWindow
from ._store import Index, Store, unique


@dataclass(frozen=True, eq=False)
class Work:
    """All that tasks share. It is small: weights that vary are in the store, chunk by chunk.

    A *window* is a chunk with its halo. `stored_steps` holds the step that each chunk's V is at.
    """

    store: Store
    tiling: Tiling  # Of the steps.
    first_tiling: Tiling  # The same chunks, with the wider halo that building weights needs.
    start: Start
    offsets: Array
    alphas: Array
    constant: StencilKernel | None  # The kernel, if its weights are the same everywhere.
    recipe: Recipe | None  # If the weights come from a guide.
    step: float
    dtype: np.dtype[Any]  # Of the results.
    floor: float | None  # None on the fast engine.
    spacing: tuple[float, ...]
    boundary: tuple[Boundary, Layout] | None
    drive_bound: float = 0.0  # With a boundary, that of the whole grid.

    def windows(
        self, name: str, width: int | None = None, stored_steps: Array | None = None
    ) -> Any:
        """Return the windows of a stored field, which by default has an entry for each label."""
        chunks = (*self.tiling.chunks, (width or self.start.rule.count,))
        return self.tiling.windows(self.store.lazy(name, chunks, stored_steps))

    def stored_field(self, name: str, dtype: DTypeLike, width: int | None = None) -> da.Array:
        """Return a field of the result, which reads its chunks from the store."""
        chunks = self.tiling.chunks + (((width,),) if width else ())
        return da.map_blocks(
            partial(_stored, self.store, name, len(self.tiling.chunks)),
            name=unique(name),
            chunks=chunks,
            meta=np.empty((0,) * len(chunks), dtype),
        )

    def grid(self, region: Region) -> Grid:
        """Return a grid of the shape of a region."""
        return Grid([part.stop - part.start for part in region], spacing=self.spacing)

    def own(self, index: Index) -> Array:
        """Return which cells of a window are the chunk."""
        own = np.zeros(self.grid(self.tiling.with_halo(index)).shape, bool)
        own[self.tiling.core(index)] = True
        return own

    def inputs(
        self, index: Index, values: Any, seeds: Any, guide: Any
    ) -> tuple[Grid, Recipe | StencilKernel, Array, Array | None, Array | None]:
        """Return the arguments of `Start.on` for a window of the first tiling."""
        seeds, guide = (None if a is None else np.asarray(a) for a in (seeds, guide))
        omega = self.recipe or self.kernel(index)
        return (
            self.grid(self.first_tiling.with_halo(index)),
            omega,
            np.asarray(values),
            seeds,
            guide,
        )

    def begin(self, values: Any, seeds: Any, guide: Any, distances: Any, block_id: Index) -> None:
        """Store a chunk's first V, and its weights if they come from the guide."""
        index, known = block_id[:-1], None if distances is None else np.asarray(distances)
        with serial():
            agreement, rows = self.start.on(*self.inputs(index, values, seeds, guide), known)
        self.keep_built(index, agreement.kernel)
        rows = rows.reshape(*values.shape[:-1], -1)
        self.store.put("tangent-0", index, rows[self.first_tiling.core(index)])

    def keep_built(self, index: Index, kernel: Any) -> None:
        """Store the weights on a window of the first tiling, if they come from the guide."""
        if self.recipe:
            inner = _within(self.tiling.with_halo(index), self.first_tiling.with_halo(index))
            self.keep(index, kernel, inner)

    def keep_start(self, tangent: Any, block_id: Index) -> None:
        """Store a window's first S, which a boundary may copy."""
        if self.at_edge(index := block_id[:-1]):
            point = Simplex().point(np.asarray(tangent))
            self.store.put("start", index, point.reshape(-1, point.shape[-1]))

    def bounds(self, tangent: Any, block_id: Index) -> tuple[float, bool]:
        """Bound the drive on a window at the grid's edge, and say if Ω is no kernel there."""
        with serial():
            agreement = self.agreement(block_id[:-1], np.asarray(tangent))
            return agreement.drive_bound, agreement.kernel is None

    def at_edge(self, index: Index) -> bool:
        """Return whether a window reaches the edge of the grid."""
        parts = zip(self.tiling.with_halo(index), self.tiling.chunks, strict=True)
        return any(part.start == 0 or part.stop == sum(sizes) for part, sizes in parts)

    def check(self, stored_steps: Array) -> None:
        """Refuse to resume from files that are not as they were written."""
        for index in np.ndindex(stored_steps.shape):
            for name in (
                f"tangent-{stored_steps[index]}",
                *(("start",) if self.boundary and self.at_edge(index) else ()),
                *(() if self.constant else ("theta", "diagonal")),
            ):
                self.store.get(name, index, checked=True)

    def keep(self, index: Index, kernel: StencilKernel, window: Region) -> None:
        """Store the weights of a window, which is a region of the kernel's grid."""
        thetas, diagonal = kernel.weights_on(window)
        self.store.put("theta", index, thetas, (len(thetas), math.prod(thetas.shape[1:])))
        self.store.put("diagonal", index, diagonal)

    def advance(
        self, stored_steps: Array, steps: int, window: Any, block_id: Index
    ) -> tuple[Array, int, bool]:
        """Take steps and store V.

        Return the summed measures before each step, the number of vertices, and whether any was
        awake before the last step.
        """
        index, core = block_id[:-1], self.tiling.core(block_id)
        with serial():
            state = self._resume(stored_steps, window, index)
            table = np.array(
                [state.measure()] + [state.dc_step(self.step).measure() for _ in range(steps - 1)]
            )
            awake = bool(state.awake_vertices().reshape(window.shape[:-1])[core].any())
            tangent = state.final_tangent(self.step).reshape(window.shape)
        self.store.put(f"tangent-{stored_steps.max() + steps}", index, tangent[core])
        table[:, MEANS] *= state.vertices
        return table, state.vertices, awake

    def finish(self, stored_steps: Array, steps: int, window: Any, block_id: Index) -> Array:
        """Take the last steps, and store the results. Return the counts for the verdict."""
        index, core = block_id[:-1], self.tiling.core(block_id)
        with serial():
            state = self._resume(stored_steps, window, index)
            for _ in range(steps):
                state.dc_step(self.step)
            decisions = decide_labels(
                state.point,
                state.final_drive(),
                state.agreement,
                self.start.rule.classes,
                self.dtype,
            )
        *fields, no_majority, undecided = (
            rows.reshape(window.shape[:-1] + rows.shape[1:])[core] for rows in decisions
        )
        for name, array in zip(FIELDS, fields, strict=True):
            self.store.put(f"{name}-{stored_steps.max() + steps}", index, array)
        return np.array([no_majority.sum(), undecided.sum()])

    def kernel(self, index: Index) -> StencilKernel:
        """Return the weights on a window."""
        grid = self.grid(self.tiling.with_halo(index))
        if self.constant:
            return self.constant.on(grid)
        stored = self.store.get("theta", index), self.store.get("diagonal", index)
        return StencilKernel(grid, self.offsets, self.alphas, *stored)

    def agreement(self, index: Index, tangent: Array) -> Agreement:
        """Return h on a window, given any V of the run."""
        agreement = self.start.agreement(self.kernel(index))
        agreement.forbidden = np.isinf(tangent) if tangent.min() == -np.inf else None
        if self.boundary and self.at_edge(index):
            corner = np.array([part.start for part in self.tiling.with_halo(index)])
            start = self.store.get("start", index)
            agreement = agreement.with_boundary(*self.boundary, start, corner)
        agreement.least_bound = self.drive_bound
        return agreement

    def _resume(self, stored_steps: Array, window: Any, index: Index) -> FastState | PlainWindow:
        # A window may be used again if a worker is lost, so it is not stepped in place.
        tangent = np.array(window, order="C").reshape(-1, window.shape[-1])
        agreement, counted = self.agreement(index, tangent), self.own(index).ravel()
        if self.floor is not None:
            return PlainWindow(agreement, tangent, counted, self.floor)
        state = FastState(agreement, tangent, counted)
        if stored_steps.min() < stored_steps.max():
            state.fall_behind(
                (stored_steps.max() - stored_steps[self.tiling.owners(index)]).ravel(), self.step
            )
        return state


def _stored(store: Store, name: str, rank: int, block_id: Index) -> Array:
    return store.get(name, block_id[:rank], checked=True).copy()


# Which of the measures are means over the vertices, and so are weighted when chunks are added up.
MEANS = [name not in ("potential", "products") for name in Measures._fields]


def _within(inner: Region, outer: Region) -> Region:
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
