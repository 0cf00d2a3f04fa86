"""When to sweep over all vertices, and when to step only those that move."""

from __future__ import annotations

from ..._compiled.links import Links
from ..._compiled.simd import LANES

# Nanoseconds for one vertex, fitted to timings on two cores. Only their ratios matter, and they
# change no result. A pack is eight float32 labels, which the processor handles at once.
_SWEEP_FIXED, _SWEEP_PER_PACK = 15, 6
_SWEEP_PER_NEIGHBOUR, _SWEEP_PER_NEIGHBOUR_AND_PACK = 0.5, 0.3
_LOCAL_FIXED, _LOCAL_PER_PACK, _LOCAL_PER_NEIGHBOUR = 100, 10, 8


def break_even(links: Links, is_box: bool, labels: int, itemsize: int) -> float:
    """Return the number of moving vertices up to which a local step is cheaper than a sweep."""
    vertices = links.interior
    degree = len(links.targets) / vertices if links.starts.size else links.degree
    packs = -(-labels // LANES) * itemsize / 4
    sweep = _SWEEP_FIXED + _SWEEP_PER_PACK * packs
    if not is_box:  # A box is summed at a cost that ignores its size.
        sweep += degree * (_SWEEP_PER_NEIGHBOUR + _SWEEP_PER_NEIGHBOUR_AND_PACK * packs)
    return (
        vertices * sweep / (_LOCAL_FIXED + _LOCAL_PER_PACK * packs + _LOCAL_PER_NEIGHBOUR * degree)
    )
