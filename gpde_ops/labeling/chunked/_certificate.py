"""The certificate of a chunked run. A vertex that fails may take those of other chunks with it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from ..._compiled.runtime import serial
from ..._helpers.checks import Array
from ...fields.internal import Layout
from ...models.internal import certify_rows
from ._passes import until_settled
from ._store import Index
from ._work import Work


def certify(work: Work, layout: Layout, stored_steps: Array, step: int) -> xr.DataArray:
    """Return where the labels stored at a step are certain. The answer stays on disk."""
    name = f"certain-{step}"
    for index in np.ndindex(work.tiling.counts):
        shape = [part.stop - part.start for part in work.tiling.core(index)]
        work.store.put(name, index, np.ones((*shape, 1), bool))
    until_settled(
        work.store,
        name,
        partial(_drop_failing, work),
        lambda: [
            work.windows(f"assignment-{step}"),
            work.windows("tangent", stored_steps=stored_steps),
            work.windows(name, 1),
        ],
    )
    return layout.labelled(work.stored_field(name, bool, 1)[..., 0], "certified")


def _drop_failing(work: Work, assignment: Any, tangent: Any, certain: Any, index: Index) -> Array:
    labels = assignment.shape[-1]
    point, own = np.nan_to_num(np.asarray(assignment)).reshape(-1, labels), work.own(index).ravel()
    with serial():
        agreement = work.agreement(index, np.asarray(tangent).reshape(-1, labels))
        return certify_rows(agreement, point, np.asarray(certain).ravel(), own)[own]
