"""Labels at several strengths, on a part of the input that is quick to label and to see."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from .._helpers.checks import Array
from ..kernels.internal import Region, StencilKernel
from ._evidence import Evidence
from ._label import label, read_arguments
from ._solve import solve
from ._start import make_start
from .settings import Tuning, choose_settings

_SIDE, _CELLS = 512, 2**20  # Of a crop, at most.


class Preview(NamedTuple):
    """`labels` has an array on the grid of `evidence` for strength 0, and then for each other."""

    evidence: Evidence
    labels: list[Array]
    where: str  # Which part of the input that is, in words.


def preview(
    arguments: dict[str, Any], tuning: Tuning | None, strengths: Sequence[float]
) -> Preview:
    """Label a crop, with the settings that `label` would choose for the whole input."""
    bound = inspect.signature(label).bind(**arguments)
    bound.apply_defaults()
    del bound.arguments["checkpoint"]
    inputs, options = read_arguments(bound.arguments, tuning)
    whole = part = inputs.slices[0]
    variants = [replace(options, strength=strength) for strength in (0, *strengths)]
    where = [f"the first {inputs.dim}"] if inputs.dim else []
    # Seeds with no other evidence act from any distance.
    local = isinstance(whole.kernel, StencilKernel | None) and whole.rule.name != "seeds"
    if local and not whole.grid.periodic and options.boundary is None:
        part = whole.crop(region := _busiest(whole))
        axes = zip(whole.grid.dims, whole.grid.shape, region, strict=True)
        where += [f"{dim} {r.start} to {r.stop - 1}" for dim, n, r in axes if r.stop - r.start < n]
    found = {}
    for variant in variants:
        if variant.strength not in found:
            settings = choose_settings(whole, variant, None, part)
            labels = solve(part, settings, make_start(part, settings), None).labels
            found[variant.strength] = labels.transpose(*part.values.dims[:-1]).values
    return Preview(part, [found[variant.strength] for variant in variants], ", ".join(where))


def _busiest(evidence: Evidence) -> Region:
    """Return, of the crops at the middle and at the sides, the one where labels change most."""
    shape = evidence.grid.shape
    side = max(s for s in range(1, _SIDE + 1) if np.minimum(shape, s).prod() <= _CELLS)
    starts = [dict.fromkeys(max(n - side, 0) * k // 2 for k in (1, 0, 2)) for n in shape]
    regions = [
        tuple(slice(a, min(a + side, n)) for a, n in zip(corner, shape, strict=True))
        for corner in product(*starts)
    ]

    def changes(region: Region) -> int:
        values = np.asarray(evidence.values.data[region])
        costs = evidence.rule.relative_costs(values.reshape(-1, values.shape[-1]))
        return int(np.count_nonzero(np.diff(costs.argmin(axis=1))))

    return max(regions, key=changes)
