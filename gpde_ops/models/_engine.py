"""The fast engine: the iterates of the plain one, with work only where they still move."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from .._compiled import flow, products
from .._compiled.runtime import in_threads
from .._compiled.simd import LANES
from ..geometry import Simplex
from ..geometry._manifold import OPPOSED, UNSETTLED
from ..solvers import DCProblem, Function
from ..solvers._iterate import Iterate, Measures, State
from ..solvers._problem import inner
from ._drive import Drive


def _cutoff(dtype: Any) -> float:
    """Return the gap in V beyond which a label cannot change the top probability."""
    return -math.log(np.finfo(dtype).eps / 2)


def _scratch(rows: Array) -> Array:
    return np.empty(-(-rows.shape[1] // LANES) * LANES, rows.dtype)


class _CompiledSimplex(Simplex):
    """The simplex with the engine's softmax, which also settles the coordinates in place."""

    def point(self, coordinates: Any) -> Array:
        point, cutoff = np.empty_like(coordinates), _cutoff(coordinates.dtype)
        in_threads(
            lambda *part: flow.softmax(coordinates, point, cutoff, _scratch(point), *part),
            len(point),
            4 * point.size,
        )
        return point

    def _settle(self, coordinates: Array) -> Array:
        return coordinates


class FastState(State):
    """The labeling iterate for a kernel with Ω ≥ 0. It takes over `tangent`, and steps in place.

    Only the vertices in `counted` enter the measures.
    """

    def __init__(self, drive: Drive, tangent: Array, counted: Array | None = None) -> None:
        assert drive.kernel is not None
        self.problem, self.drive = DCProblem(manifold=Simplex(), h=drive), drive
        (n, labels), dtype = tangent.shape, tangent.dtype
        # The unit is a power of two, as small as leaves every sum of terms exact.
        bound = (
            1.25 * (drive._norm + (0 if drive.linear is None else np.abs(drive.linear).max())) or 1
        )
        whole, bits = (np.int32, 30) if dtype == np.float32 else (np.float64, 52)
        self.unit = 2.0 ** (math.ceil(math.log2(bound)) - bits)
        self.box, links = (
            drive.kernel._box,
            drive.kernel._links("weight", closure=False, dtype=dtype),
        )
        factors = np.full_like(links.factors, self.box.weight) if self.box else links.factors
        self.links = links._replace(factors=factors).divided(self.unit)
        offset = (
            np.empty((0, labels)) if drive.linear is None else np.rint(drive.linear / self.unit)
        )
        self.point = np.empty_like(tangent)
        self.fields = flow.Fields(
            tangent=tangent,
            point=self.point,
            drive=np.zeros((n, labels), whole),
            offset=offset.astype(whole),
            best=np.zeros(n, whole),
            top=np.empty(n, np.int32),
            entropy=np.empty(n, dtype),
            since=np.full(n, flow.AWAKE, np.int32),
            energy=np.zeros(n),
            counted=np.empty(0, bool) if counted is None else counted,
            steps=np.empty(64, dtype),
            restricted=drive.forbidden is not None,
            cutoff=_cutoff(dtype),
            leads=(UNSETTLED, OPPOSED),
        )
        self.buffers, self.scratch = links.buffers(), _scratch(tangent)
        self.block_sums, self.sums = np.empty((-(-n // flow.BLOCK), 6)), np.empty(6)
        self.awake, self.count = np.empty(n, np.int32), -1  # The list is stale while negative.
        self.place: Array | None = None
        self.now, self.energy, self.products = 0, 0.0, 1
        # Measured costs, in nanoseconds a vertex, of a sweep on two threads and of a local step.
        degree = len(links.targets) / n if links.starts.size else links.degree
        packs = len(self.scratch) / LANES * dtype.itemsize / 4
        sweep = 15 + 6 * packs + (0 if self.box else degree * (0.5 + 0.3 * packs))
        self.few = n * sweep / (100 + 10 * packs + 8 * degree)
        self._sweep(first=0)
        present = self.fields.top >= 0
        self.vertices = int(np.count_nonzero(present if counted is None else present & counted))

    def measure(self) -> Measures:
        _, norm, *means, _ = (self.sums / max(self.vertices, 1)).tolist()
        return Measures(-self.energy * self.unit / 2, norm * self.unit, *means, self.products)  # type: ignore[call-arg]

    def dc_step(self, step: float) -> FastState:
        self._record(step)
        self._update(first=self.now - 1)
        self.products += 1
        return self

    def tangent(self) -> Array:
        """Return V, with every sleeper caught up."""
        self._lift_all(first=self.now)
        return self.fields.tangent

    def awake_vertices(self) -> Array:
        """Return where S can change at the next step."""
        return self.fields.since == flow.AWAKE

    def fall_behind(self, lag: Array, step: float) -> None:
        """Note, at the start, that the V of sleepers lacks its last `lag` steps of one length."""
        for _ in range(lag.max()):
            self._record(step)
        np.subtract(
            self.now, lag, out=self.fields.since, where=~self.awake_vertices(), casting="unsafe"
        )

    def moving_part(self) -> Iterate:
        fields = self.fields
        multiply: Callable[[Array], Array] = self._spread
        if self._is_local():
            self.count = flow.wake_neighbours(
                fields, self.links, *self.buffers, self.now, self.awake, self.count
            )
            self.rows: Any = self.awake[: self.count]
        else:
            self.tangent()
            fields.since[:], self.rows, multiply = flow.AWAKE, slice(None), self.drive.average
        start = fields.point[self.rows]
        slope = ((fields.drive[self.rows] - fields.best[self.rows, None]) * self.unit).astype(
            start.dtype
        )

        # h up to a constant, as a function of the change, which is zero on most rows.
        def evaluate(point: Array) -> tuple[float, Array]:
            change = point - start
            gradient = slope + multiply(change)
            return inner(change, slope + gradient) / 2, gradient

        h = Function(
            lambda point: evaluate(point)[0],
            lambda point: evaluate(point)[1],
            lambda _, vector: multiply(vector),
        )
        h._evaluate = evaluate  # type: ignore[method-assign]
        problem = DCProblem(manifold=_CompiledSimplex(), h=h)
        return Iterate(problem, fields.tangent[self.rows], self.products - 1)

    def merged(self, part: Iterate, step: float) -> FastState:
        self.fields.tangent[self.rows], self.products = part.coordinates, part.products
        self._record(step)
        self._update(first=self.now)
        return self

    def _spread(self, field: Array) -> Array:
        if self.place is None:
            self.place = np.full(len(self.point), -1, np.int32)
        out = np.zeros_like(field)
        self.place[self.rows] = np.arange(len(field))
        flow.spread(self.links, *self.buffers, self.rows, self.place, field, out)
        self.place[self.rows] = -1
        return out * self.unit

    def _record(self, step: float) -> None:
        if self.now == len(self.fields.steps):
            self.fields = self.fields._replace(steps=np.resize(self.fields.steps, 2 * self.now))
        self.fields.steps[self.now] = step * self.unit
        self.now += 1

    def _is_local(self) -> bool:
        """Choose the cheaper way to take a step. Both give the same bits."""
        if self.sums[flow.MOVING] > self.few:
            return False
        if self.count < 0:
            awake = np.flatnonzero(self.awake_vertices())
            self.awake[: len(awake)], self.count = awake, len(awake)
        return True

    def _update(self, first: int) -> None:
        if not self._is_local():
            self._sweep(first)
            return
        self.count = flow.local_step(
            self.fields,
            self.links,
            *self.buffers,
            first,
            self.now,
            self.scratch,
            self.awake,
            self.count,
            self.sums,
        )
        self.energy += self.sums[flow.ENERGY]

    def _lift_all(self, first: int) -> None:
        fields = self.fields
        in_threads(
            lambda *part: flow.sweep(fields, first, self.now, _scratch(self.point), *part),
            len(self.point),
            4 * self.point.size,
        )

    def _sweep(self, first: int) -> None:
        fields, box, sums = self.fields, self.box, self.block_sums
        self._lift_all(first)
        if box:
            products.box(
                box.shape, box.radii, box.weight / self.unit, fields.point, fields.drive, exact=True
            )
        else:
            products.average(self.links, fields.point, fields.drive, exact=True)
        if fields.offset.size:
            np.add(fields.drive, fields.offset, out=fields.drive)
        in_threads(
            lambda *part: flow.measure_blocks(fields, self.now, sums, *part),
            len(sums),
            4 * self.point.size,
        )
        sums.sum(axis=0, out=self.sums)
        self.energy, self.count = self.energy + self.sums[flow.ENERGY], -1
