"""The iterate of a chunked run. The driver sees single steps, and Dask sees rounds of several."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import numpy as np

from ..._helpers.checks import Array
from ...solvers.internal import Measures, State
from ._passes import over_windows, with_neighbours
from ._store import Index
from ._work import MEANS, Work

# Up to this time of the flow, steps move every vertex. The first round ends there, so that those
# steps are not taken again if the run ends soon after.
_DENSE_TIME = 20


class ChunkedState(State):
    """V on disk, with the measures of the steps of the current round and those before.

    For each chunk, `stored_steps` holds the step that its V is at, and `awake` if it may move.
    A chunk that rests among resting chunks is skipped, and catches up when it is next read.
    """

    def __init__(self, work: Work, round_length: int, saved: dict[str, Any] | None) -> None:
        self.work, self.round_length, self.now, counts = work, round_length, 0, work.tiling.counts
        saved = saved or {}
        self.stored_steps = np.array(saved.get("ages", np.zeros(counts, int)))
        self.awake = np.array(saved.get("awake", np.ones(counts, bool)))
        self.potentials = np.array(saved.get("potentials", np.zeros(counts)))
        self.vertices, self.sums = saved.get("vertices", 0), saved.get("sums", [])
        self._round()

    @property
    def point(self) -> NoReturn:  # type: ignore[override]
        raise ValueError(
            "the point of a chunked run is not in memory; read result.assignment afterwards."
        )

    def measure(self) -> Measures:
        figures = np.array(self.sums[self.now]) / np.where(MEANS, max(self.vertices, 1), 1)
        return Measures(*figures.tolist())._replace(products=self.now + 1)

    def dc_step(self, step: float) -> ChunkedState:
        self.now += 1
        if self.now == len(self.sums):
            self._commit()
            self._round()
        return self

    def finish(self) -> Array:
        """Store the results at the current step. Return the counts that `amend_verdict` needs."""
        if self.now < self.stored_steps.max():
            raise ValueError(
                f"checkpoint {self.work.store.path} is past iteration {self.now}, where this run "
                "ends; delete it, or name another."
            )
        counts = self._map(self.work.finish, self.now - self.stored_steps.max())
        return np.sum(list(counts.values()), axis=0)

    def _map(
        self, function: Callable[..., Any], steps: int, chosen: Array | None = None
    ) -> dict[Index, Any]:
        """Run a function on some chunks with their halos, with V read from disk."""
        windows = self.work.windows("tangent", stored_steps=self.stored_steps)
        return over_windows(partial(function, self.stored_steps, int(steps)), [windows], chosen)

    def _round(self) -> None:
        """Compute ahead. The files of the round's start stay, since the run may end within it."""
        start = int(self.stored_steps.max())
        steps = (
            self.round_length
            if start
            else min(self.round_length, math.ceil(_DENSE_TIME / self.work.step))
        )
        active = with_neighbours(self.awake)
        active.flat[0] |= not active.any()  # The run is at the step of its furthest chunk.
        sums = np.zeros((steps, len(MEANS)))
        sums[:, 0] = self.potentials[~active].sum()
        awake, potentials = self.awake.copy(), self.potentials.copy()
        results = self._map(self.work.advance, steps, active)
        for index, (table, _, moving) in results.items():
            sums += table
            awake[index], potentials[index] = moving, table[-1, 0]
        self.after_round = np.where(active, start + steps, self.stored_steps), awake, potentials
        self.vertices = self.vertices or sum(vertices for _, vertices, _ in results.values())
        self.sums = self.sums[:start] + sums.tolist()

    def _commit(self) -> None:
        """Make the end of the current round the state that a checkpoint resumes from."""
        old, (self.stored_steps, self.awake, self.potentials) = self.stored_steps, self.after_round
        self.work.store.commit(
            {
                "ages": self.stored_steps.tolist(),
                "awake": self.awake.tolist(),
                "potentials": self.potentials.tolist(),
                "vertices": self.vertices,
                "sums": self.sums,
            }
        )
        for index in np.argwhere(old != self.stored_steps).tolist():
            self.work.store.file(f"tangent-{old[*index]}", tuple(index)).unlink(missing_ok=True)
