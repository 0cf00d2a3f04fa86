"""Checksums of all that a run's steps depend on, so that a checkpoint serves no other run."""

from __future__ import annotations

import re
import zlib
from typing import Any

import numpy as np
from dask.base import tokenize

from ..._helpers.checks import Array
from ...kernels.internal import Recipe, StencilKernel
from ..settings import Settings
from ._passes import over_chunks
from ._work import Work


def fingerprints(work: Work, settings: Settings, blocks: dict[str, Any]) -> tuple[str, str]:
    """Return the run's fingerprint, and a pattern that matches it in formats 1 and 2.

    The input is read, since its name proves nothing. Numbers that were computed count with seven
    digits, since the last bit of an exponential differs between processors.
    """
    omega, start, options = settings.omega, work.start, settings.options
    assert isinstance(omega, Recipe | StencilKernel)
    inputs = [_checksum(over_chunks(_checksum, array)).item() for array in blocks.values()]
    weights = omega.numbers() if isinstance(omega, Recipe) else [omega.thetas, omega.self_weight]
    # The costs of a dummy vertex change with the input's kind, the prototypes and the metric.
    width = blocks["values"].shape[-1]
    dummy = np.arange(1.0, width + 1)[None] / (width * (width + 1) / 2)
    parts = [omega.offsets, omega.alphas, *weights, start.rule.to_costs(start.rule.total * dummy)]
    shift = options.tuning and options.tuning.shift
    parts += [a for a in (start.compatibility, start.bias, shift) if a is not None]
    if options.total_strength != 1:
        parts += [[options.total_strength]]
    if work.boundary or work.floor is not None:
        parts += [list(tokenize(work.boundary and work.boundary[0], work.floor).encode())]
    tiles, unknown = (work.tiling.chunks, work.tiling.depth), start.rule.unknown

    # Do not change these texts: a stored checkpoint resumes only if one matches.
    sums: list[Any] = [_checksum(np.asarray(part)).item() for part in parts]
    if isinstance(omega, Recipe) and settings.defaults.window:
        # Those formats summed exponentials in float64. If they follow from the input, any will do.
        filters = range(len(weights) + 1 - len(omega.blur), len(weights) + 1)
        for name, places in ("reach", [1]), ("blur", filters):
            for place in () if name in options.shaping else places:
                sums[place] = "*"
    earlier = (
        f"({tiles[0]}, {tiles[1]}, Start(rho={start.rho}, init={start.init!r}, "
        f"rounded={start.rounded}, dtype={start.dtype!r}), {work.step}, {unknown!r}, "
        f"{inputs + sums})"
    )
    parts += [[start.rho, work.step, start.own_share, start.rounded], work.first_tiling.depth]
    parts += [getattr(omega, "scaling_rounds", 0)]
    kinds = {name: array.dtype.str for name, array in blocks.items()}
    sums = [_checksum(_shortened(np.asarray(part))).item() for part in parts]
    current = f"{tiles} {start.init} {start.dtype} {unknown} {kinds} {inputs + sums}"
    return current, re.escape(earlier).replace(r"'\*'", r"[\d.]+")


def _shortened(numbers: Array) -> Array:
    if numbers.dtype != np.float64:
        return numbers
    fraction, exponent = np.frexp(numbers)
    return np.ldexp(fraction.astype(np.float32).astype(float), exponent)


def _checksum(block: Array) -> Array:
    return np.full([1] * block.ndim, float(zlib.crc32(np.ascontiguousarray(block).data)))
