"""The iterate of the fast engine, and its step. `_compiled/flow.py` explains sleep and units."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np

from ..._compiled import backlog, flow, local, narrow, products, search
from ..._compiled.links import Links
from ..._compiled.runtime import in_threads
from ..._helpers.checks import Array
from ...geometry import Simplex
from ...geometry.internal import OPPOSED, UNSETTLED
from ...models.internal import Agreement
from ...solvers import DCProblem
from ...solvers.internal import Measures, State
from ._cost_model import LARGE, plan_steps
from ._moving import MovingPart

_HEADROOM = 1.25  # Rounded terms, and a bound that was itself rounded, may exceed the true sum.


class FastState(State):
    """The labeling iterate for a kernel with Ω ≥ 0. It takes over `tangent`, and steps in place.

    Only the vertices in `counted`, by default all, enter the measures.
    """

    def __init__(self, agreement: Agreement, tangent: Array, counted: Array | None = None) -> None:
        kernel, linear = agreement.kernel, agreement.linear
        assert kernel is not None
        self.problem, self.agreement = DCProblem(manifold=Simplex(), h=agreement), agreement
        (n, labels), dtype = tangent.shape, tangent.dtype
        # The unit of the drive is the smallest power of two that leaves every sum exact.
        table, bound = agreement.compatibility, _HEADROOM * agreement.drive_bound or 1
        whole, bits = (np.int32, 30) if dtype == np.float32 else (np.float64, 52)
        self.unit = 2.0 ** (math.ceil(math.log2(bound)) - bits)
        self.box, self.bound = kernel.box, 2.0**bits
        offset = np.empty((0, labels)) if linear is None else np.rint(linear / self.unit)
        self.point = np.empty_like(tangent)
        self.fields = flow.Fields(
            tangent=tangent,
            point=self.point,
            votes=self.point if table is None else np.empty_like(tangent),
            compatibility=np.empty((0, labels), dtype) if table is None else table.astype(dtype),
            drive=np.zeros((n, labels), whole),
            offset=offset.astype(whole),
            best=np.zeros(n, whole),
            top=np.empty(n, np.int32),
            entropy=np.empty(n, dtype),
            since=np.full(n, flow.AWAKE, np.int32),
            energy=np.zeros(n),
            counted=np.empty(0, np.int8) if counted is None else counted.view(np.int8),
            steps=np.empty(64, dtype),
            has_forbidden=agreement.forbidden is not None,
            cutoff=flow.cutoff(dtype),
            lead_thresholds=(UNSETTLED, OPPOSED),
        )
        self.scratch = flow.scratch(tangent)
        self.block_sums, self.sums = np.empty((-(-n // flow.BLOCK), 6)), np.empty(6)
        # The first `count` entries of `awake` list the vertices awake. After a sweep, the count is
        # −1 until the list is needed again.
        self.awake, self.count = np.empty(n, np.int32), -1
        self.now, self.energy, self.products = 0, 0.0, 1
        self.plan = plan_steps(self.box or self.links, tangent, is_chunk=counted is not None)
        self.backlog: backlog.Backlog | None = None
        self.narrow = n >= LARGE and narrow.suits(self.fields)
        self.current = True  # Whether no sleeper's V lags behind.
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
        """Return V, after the sleeping vertices have made the additions that they skipped."""
        if not self.current:
            self._advance_all(first=self.now)
        return self.fields.tangent

    def final_tangent(self, step: float) -> Array:
        """Return V after one more step. That needs no product, and leaves the state unusable."""
        self._record(step)
        self._advance_all(first=self.now - 1)
        return self.fields.tangent

    def final_drive(self) -> Array:
        """Return the gradient of h, in whole units. That leaves the state unusable."""
        if self.backlog:  # A product is cheaper than a replay.
            self.backlog = None
            self._fill_drive()
        return self.fields.drive

    def awake_vertices(self) -> Array:
        """Return where S can change at the next step."""
        return self.fields.since == flow.AWAKE

    def fall_behind(self, lag: Array, step: float) -> None:
        """Declare that the V of each sleeping vertex was stored `lag` steps of length `step` ago.

        A chunked run skips chunks that are at rest, so their V on disk is older than the rest.
        Call this before the first step.
        """
        self.current = False
        for _ in range(lag.max()):
            self._record(step)
        np.subtract(
            self.now, lag, out=self.fields.since, where=~self.awake_vertices(), casting="unsafe"
        )

    def moving_part(self) -> MovingPart:
        self._end_backlog()
        self.plan = self.plan.with_search()
        fields = self.fields
        if self._is_local():
            self.count = local.wake_neighbours(
                fields, self.links, *self.buffers, self.now, self.awake, self.count
            )
            rows = self.awake[: self.count]
            rows.sort()
        else:
            if self.count >= 0:  # After a sweep, every V is current.
                self.tangent()
            fields.since[:], rows = flow.AWAKE, np.arange(len(self.point), dtype=np.int32)
        multiply = partial(self._multiply, rows if self._is_local() else None)
        return MovingPart(fields, rows, multiply, self.unit, self._room, self.products)

    def merged(self, part: MovingPart, step: float) -> FastState:
        self._record(step)
        part.write_tangent(self.now)
        self.products, self.current = part.products, False
        if self.count >= 0:
            awake = part.rows[self.fields.since[part.rows] == flow.AWAKE]
            self.awake[: len(awake)], self.count = awake, len(awake)
        self._update(first=self.now)
        return self

    @cached_property
    def links(self) -> Links:
        """Ω in units of the drive. A box needs them only for some local steps."""
        assert self.agreement.kernel is not None
        links = self.agreement.kernel.links("weight", closure=False, dtype=self.point.dtype)
        if self.box:  # Its one weight, rounded as the running sums round it.
            factors = np.full_like(links.factors, self.box.weight)
            links = links._replace(factors=factors, values=np.ones_like(links.values))
        return links.divided(self.unit)

    @cached_property
    def buffers(self) -> tuple[Array, Array]:
        """Room for the neighbours of one vertex."""
        return self.links.buffers()

    @cached_property
    def _room(self) -> Array:
        return np.empty((3, *self.point.shape), self.point.dtype)

    @cached_property
    def _places(self) -> Array:
        """Room for the place of each vertex among some that are chosen. It is −1 between uses."""
        return np.full(len(self.point), -1, np.int32)

    def _multiply(self, rows: Array | None, field: Array, out: Array) -> None:
        """Set `out` to Ω field C in units, for a field that is zero but on `rows`, if given."""
        field = self.agreement.coupled(field)
        if rows is None:
            self._product(field, out, exact=False)
            return
        out[:], self._places[rows] = 0, np.arange(len(rows))
        search.spread(self.links, *self.buffers, rows, self._places, field, out)
        self._places[rows] = -1

    def _product(self, field: Array, out: Array, exact: bool) -> None:
        if box := self.box:
            products.box(box.shape, box.radii, box.weight / self.unit, field, out, exact)
        else:
            products.average(self.links, field, out, exact)

    def _record(self, step: float) -> None:
        """Count a step, and keep its length for the vertices that sleep through it."""
        if self.now == len(self.fields.steps):
            self.fields = self.fields._replace(steps=np.resize(self.fields.steps, 2 * self.now))
        self.fields.steps[self.now] = step * self.unit
        self.now += 1

    def _is_local(self) -> bool:
        """Choose the cheaper way to take a step. Both give the same bits."""
        most, entries = self.plan.most_moving(bool(self.backlog)), self.plan.backlog_entries
        if self.now < self.plan.first_local or self.sums[flow.MOVING] > most:
            return False
        if self.count < 0:
            awake = np.flatnonzero(self.awake_vertices())
            self.awake[: len(awake)], self.count = awake, len(awake)
        return not entries or self.count * self.point.shape[1] <= entries

    def _update(self, first: int) -> None:
        """Bring V, S and the drive up to now. The V of the vertices awake is at step `first`."""
        if not self._is_local():
            self._sweep(first)
            return
        self.current = False
        self.awake[: self.count].sort()  # So that memory is read in order.
        fields, listed = self.fields, (self.scratch, self.awake, self.count, self.sums)
        if self.plan.backlog_entries and (box := self.box):
            weight, room = box.weight / self.unit, self.plan.backlog_entries
            begun = self.backlog or backlog.Backlog.start(
                fields, box.shape, box.radii, weight, self.bound, room
            )
            self.backlog = begun.ready(fields, self.now, self.count)
            self.count = backlog.step(fields, self.backlog, self.now, *listed)
        else:
            self.count = local.step(fields, self.links, *self.buffers, first, self.now, *listed)
        self.energy += self.sums.item(flow.ENERGY)

    def _end_backlog(self) -> None:
        """Bring every drive up to date."""
        if self.backlog:
            backlog.settle(self.fields, self.backlog, self.now)
            self.backlog = None

    def _fill_drive(self) -> None:
        fields = self.fields
        self._product(fields.votes, fields.drive, exact=True)
        if fields.offset.size:
            np.add(fields.drive, fields.offset, out=fields.drive)

    def _advance_all(self, first: int) -> None:
        self._end_backlog()
        fields, now = self.fields, self.now

        def advance(start: int, stop: int) -> None:
            if self.narrow and self.current:
                step = fields.steps[first:now].sum()  # Of one step, or none at the start.
                narrow.advance_all(fields, step, *narrow.room(fields), start, stop)
            else:
                flow.advance_all(fields, first, now, flow.scratch(self.point), start, stop)

        in_threads(advance, len(self.point), 4 * self.point.size)
        self.current = True

    def _sweep(self, first: int) -> None:
        fields, sums = self.fields, self.block_sums

        def measure(start: int, stop: int) -> None:
            if self.narrow:
                narrow.measure_blocks(fields, self.now, sums, *narrow.room(fields), start, stop)
            else:
                flow.measure_blocks(fields, self.now, sums, start, stop)

        self._advance_all(first)
        self._fill_drive()
        in_threads(measure, len(sums), 4 * self.point.size)
        sums.sum(axis=0, out=self.sums)
        self.energy, self.count = self.energy + self.sums.item(flow.ENERGY), -1
