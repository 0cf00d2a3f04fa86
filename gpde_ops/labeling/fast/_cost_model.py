"""When to sweep over all vertices, and when to step only those that move."""

from __future__ import annotations

from ..._compiled.links import Links
from ..._compiled.products import across_vertices
from ..._compiled.simd import LANES

# Nanoseconds for one vertex, fitted to timings on two cores. Only their ratios matter, and they
# change no result. A pack is eight float32 labels, which the processor handles at once.
_SWEEP_FIXED, _SWEEP_PER_PACK = 15, 6
_SWEEP_PER_NEIGHBOUR, _SWEEP_PER_NEIGHBOUR_AND_PACK = 0.5, 0.3
_LOCAL_FIXED, _LOCAL_PER_PACK = 100, 30
_PER_WAKING, _PER_DEFERRAL = 10, 1  # For each neighbour of a vertex in a local step.
_LOCAL_PER_VARYING_WEIGHT = 40  # A stencil stores a vertex's weights far apart.
_SWEEP_PER_NEIGHBOUR_AND_LABEL = 0.1  # Where a pack holds eight vertices.
_SHORT_RUN = 10_000_000  # Entries of S, over all steps: about 30 ms of sweeps.
LONG_RUN = 16  # Steps. Few default runs last so long, and a backlog pays only over several.
_SMALL_BACKLOG = 2**20  # Entries: 20 MB.
LARGE = 70_000  # Vertices. From here on, the special loops are worth the time to compile them.


def first_local_step(vertices: int, labels: int) -> int:
    """Return up to which step to sweep anyway, so that a small run compiles no local step."""
    return _SHORT_RUN // max(vertices * labels, 1) if vertices < LARGE else 0


def backlog_limit(size: int) -> int:
    """Return after how many entries to empty a backlog, which then is about as large as S."""
    return max(size // 4, _SMALL_BACKLOG)


def break_evens(links: Links, is_box: bool, labels: int, itemsize: int) -> tuple[float, float]:
    """Return up to how many moving vertices a local step beats a sweep: without and with a backlog."""
    vertices = links.interior
    degree = len(links.targets) / vertices if links.starts.size else links.degree
    packs = -(-labels // LANES) * itemsize / 4
    sweep = _SWEEP_FIXED + _SWEEP_PER_PACK * packs
    if is_box:  # It is summed at a cost that ignores its size.
        pass
    elif across_vertices(links, labels):
        sweep += degree * _SWEEP_PER_NEIGHBOUR_AND_LABEL * labels * itemsize / 4
    else:
        sweep += degree * (_SWEEP_PER_NEIGHBOUR + _SWEEP_PER_NEIGHBOUR_AND_PACK * packs)
    varies = not links.starts.size and links.values.shape[1] > 1
    local = _LOCAL_FIXED + _LOCAL_PER_PACK * packs + varies * _LOCAL_PER_VARYING_WEIGHT * degree
    waking, deferring = (local + each * degree for each in (_PER_WAKING, _PER_DEFERRAL))
    return vertices * sweep / waking, vertices * sweep / deferring
