"""What a worker does to one chunk and its halo.

A step carries an error at the window's edge one radius inward. So with a halo of k + 1 radii, the
chunk has after k steps the very bits, and the very drive, that a run on the whole grid would have.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._checks import Array
from ..._compiled.runtime import serial
from ...kernels import Grid
from ...kernels.internal import Recipe, Region, StencilKernel, Tiling
from ...solvers.internal import Measures
from .._outcome import decide_labels
from .._result import FIELDS
from .._start import Start
from ..fast import FastState
from ._store import Index, Store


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

    def begin(self, values: Any, seeds: Any, guide: Any, block_id: Index) -> Array:
        """Store a chunk's first V, and its weights if they come from the guide."""
        index, shape = block_id[:-1], values.shape[:-1]
        seeds, guide = (None if a is None else np.asarray(a) for a in (seeds, guide))
        grid = Grid(shape)
        with serial():
            omega = self.recipe or self._kernel(index, grid)
            agreement, rows = self.start.on(grid, omega, np.asarray(values), seeds, guide)
        if self.recipe:
            assert isinstance(agreement.kernel, StencilKernel)
            inner = _within(self.tiling.with_halo(index), self.first_tiling.with_halo(index))
            self.keep(index, agreement.kernel.part(inner))
        self.store.put("tangent-0", index, rows.reshape(*shape, -1)[self.first_tiling.core(index)])
        return np.zeros([1] * len(block_id))

    def check(self, stored_steps: Array) -> None:
        """Refuse to resume from files that are not as they were written."""
        for index in np.ndindex(stored_steps.shape):
            for name in (
                f"tangent-{stored_steps[index]}",
                *(() if self.constant else ("theta", "diagonal")),
            ):
                self.store.get(name, index, checked=True)

    def keep(self, index: Index, kernel: StencilKernel) -> None:
        """Store the weights of a window."""
        self.store.put("theta", index, kernel.thetas)
        self.store.put("diagonal", index, kernel.self_weight)

    def advance(
        self, stored_steps: Array, steps: int, window: Any, block_id: Index
    ) -> tuple[Array, int, bool]:
        """Take steps and store V. Return summed measures, the vertices, and if any is awake."""
        index, core = block_id[:-1], self.tiling.core(block_id)
        with serial():
            state = self._resume(stored_steps, window, index)
            table = np.array(
                [state.measure()] + [state.dc_step(self.step).measure() for _ in range(steps)]
            )
            tangent = state.tangent().reshape(window.shape)
        self.store.put(f"tangent-{stored_steps.max() + steps}", index, tangent[core])
        table[:, MEANS] *= state.vertices
        return (
            table,
            state.vertices,
            bool(state.awake_vertices().reshape(window.shape[:-1])[core].any()),
        )

    def finish(self, stored_steps: Array, steps: int, window: Any, block_id: Index) -> Array:
        """Take the last steps, and store the results. Return the counts for the verdict."""
        index, core = block_id[:-1], self.tiling.core(block_id)
        with serial():
            state = self._resume(stored_steps, window, index)
            for _ in range(steps):
                state.dc_step(self.step)
            decisions = decide_labels(
                state.point,
                state.fields.drive,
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

    def _kernel(self, index: Index, grid: Grid) -> StencilKernel:
        if self.constant:
            return self.constant.on(grid)
        stored = self.store.get("theta", index), self.store.get("diagonal", index)
        return StencilKernel(grid, self.offsets, self.alphas, *stored)

    def _resume(self, stored_steps: Array, window: Any, index: Index) -> FastState:
        shape = window.shape[:-1]
        # A window may be used again if a worker is lost, so it is not stepped in place.
        tangent = np.array(window, order="C").reshape(-1, window.shape[-1])
        agreement = self.start.agreement(self._kernel(index, Grid(shape)))
        agreement.forbidden = np.isinf(tangent) if tangent.min() == -np.inf else None
        counted = np.zeros(shape, bool)
        counted[self.tiling.core(index)] = True
        state = FastState(agreement, tangent, counted.ravel())
        if stored_steps.min() < stored_steps.max():
            state.fall_behind(
                (stored_steps.max() - stored_steps[self.tiling.owners(index)]).ravel(), self.step
            )
        return state


# Which of the measures are means over the vertices, and so are weighted when chunks are added up.
MEANS = [name not in ("potential", "products") for name in Measures._fields]


def _within(inner: Region, outer: Region) -> Region:
    return tuple(
        slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True)
    )
