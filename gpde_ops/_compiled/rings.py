"""The weights of a kernel with several scales, and their derivatives.

All arrays live on a flattened padded grid. `lines` lists the first cell of each row of the grid,
and a row has `length` cells. The guide is NaN in the halo and at masked cells, which get weight 0.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .links import Array
from .runtime import inline, loop
from .simd import WIDE, exp, keep_rolled, load, maximum, store, total, where, wide

_FARTHEST = 30.0  # No likeness is below e⁻³⁰, so that no product is a slow subnormal number.


class Guide(NamedTuple):
    """A guide, and how its differences become the weight of each offset k.

    With ``a, b, c, c′ = table[k]``, the weight is a exp(−c ‖Δ smooth‖² − c′ ‖Δ sharp‖²) + b.
    """

    smooth: Array  # A row for each channel.
    sharp: Array
    table: Array
    shifts: Array
    lines: Array
    length: int


@inline
def _distance(channels: Array, cell: int, shift: int, count: int) -> Any:
    squares = zero = wide(channels, 0)
    for channel in range(len(channels)):
        at = channel * channels.shape[1] + cell
        difference = load(channels, at + shift, count, zero) - load(channels, at, count, zero)
        squares = squares + difference * difference
    return squares


@inline
def _likeness(guide: Guide, k: int, smooth: Any, sharp: Any) -> Any:
    return exp(maximum(smooth * -guide.table[k, 2] - sharp * guide.table[k, 3], -_FARTHEST))


@loop
def weigh(guide: Guide, weights: Array, start: int, stop: int) -> None:
    """Set the unscaled weights W of a range of offsets."""
    keep_rolled()
    for line in guide.lines:
        for k in range(start, stop):
            for cell in range(line, line + guide.length, WIDE):
                count, shift = line + guide.length - cell, guide.shifts[k]
                smooth = _distance(guide.smooth, cell, shift, count)
                sharp = _distance(guide.sharp, cell, shift, count)
                weight = _likeness(guide, k, smooth, sharp) * guide.table[k, 0] + guide.table[k, 1]
                store(weights, k * weights.shape[1] + cell, count, where(sharp >= 0, weight, 0))


@loop
def add_row_sums(guide: Guide, weights: Array, sums: Array, start: int, stop: int) -> None:
    """Add Σ_y weights(x,y) at each cell x of a range of lines."""
    keep_rolled()
    zero = wide(sums, 0)
    for line in guide.lines[start:stop]:
        for cell in range(line, line + guide.length, WIDE):
            count = line + guide.length - cell
            value = load(sums, cell, count, zero)
            for k in range(guide.shifts.size):
                at = k * weights.shape[1] + cell
                value = value + (
                    load(weights, at, count, zero)
                    + load(weights, at - guide.shifts[k], count, zero)
                )
            store(sums, cell, count, value)


@loop
def scale(guide: Guide, factors: Array, weights: Array, start: int, stop: int) -> None:
    """Multiply weights(x,y) by factors(x) factors(y) on a range of lines."""
    keep_rolled()
    zero = wide(weights, 0)
    for line in guide.lines[start:stop]:
        for k in range(guide.shifts.size):
            for cell in range(line, line + guide.length, WIDE):
                count, at = line + guide.length - cell, k * weights.shape[1] + cell
                both = load(factors, cell, count, zero) * load(
                    factors, cell + guide.shifts[k], count, zero
                )
                store(weights, at, count, load(weights, at, count, zero) * both)


@loop
def table_gradient(
    guide: Guide, by_weight: Array, by_row_sum: Array, out: Array, start: int, stop: int
) -> None:
    """Set a range of rows of a loss's derivative by `guide.table`.

    The derivative by W(x,y) is ``by_weight(x,y) + by_row_sum(x) + by_row_sum(y)``.
    """
    for k in range(start, stop):
        by_a = by_b = by_c = by_sharp_c = zero = wide(by_weight, 0)
        shift = guide.shifts[k]
        for line in guide.lines:
            for cell in range(line, line + guide.length, WIDE):
                count = line + guide.length - cell
                smooth = _distance(guide.smooth, cell, shift, count)
                sharp = _distance(guide.sharp, cell, shift, count)
                slope = load(by_weight, k * by_weight.shape[1] + cell, count, zero)
                slope = (
                    slope
                    + load(by_row_sum, cell, count, zero)
                    + load(by_row_sum, cell + shift, count, zero)
                )
                slope = where(sharp >= 0, slope, 0)
                alike = slope * _likeness(guide, k, smooth, sharp)
                by_a, by_b = by_a + alike, by_b + slope
                by_c = by_c + alike * maximum(smooth, 0)  # The maximum turns NaN into 0.
                by_sharp_c = by_sharp_c + alike * maximum(sharp, 0)
        out[k, 0], out[k, 1] = total(by_a), total(by_b)
        out[k, 2] = -guide.table[k, 0] * total(by_c)
        out[k, 3] = -guide.table[k, 0] * total(by_sharp_c)
