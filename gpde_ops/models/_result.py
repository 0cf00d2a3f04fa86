"""The result of labeling."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..kernels._fields import Layout, unwrap
from ._certificate import certify_rows, check_certifiable
from ._drive import Drive


@dataclass(frozen=True, eq=False)
class Labeling:
    """What `label` returns.

    Attributes
    ----------
    labels : DataArray
        Positions along ``"label"``, or −1 where masked.
    assignment : DataArray
        The final S, in the input's dimension order and with its coordinates. NaN where masked.
    status, message : str
        As for `Solution`.
    history : Dataset
        The figures of `Progress` over ``"iteration"``, the start included.
    settings : dict
        The settings used, the automatic ones too.

    Examples
    --------
    >>> result = gp.label(np.eye(2)[[1, 1, 1, 0, 0, 0]])
    >>> result.labels.values, result.converged
    (array([0, 0, 0, 1, 1, 1], dtype=int32), True)
    """

    labels: xr.DataArray = field(repr=False)
    assignment: xr.DataArray = field(repr=False)
    status: str
    message: str
    history: xr.Dataset = field(repr=False)
    settings: dict[str, Any]
    _drive: Drive = field(repr=False)
    _layout: Layout = field(repr=False)

    @cached_property
    def certified(self) -> xr.DataArray:
        """Where the label is certain, computed on request.

        Geometric Euler steps of any lengths, continued from `assignment` with no floor, never
        change these labels. After `AcceleratedDC`, or with a floor, it is still that Euler
        continuation that the certificate speaks of. It needs Ω ≥ 0.
        """
        check_certifiable(self._drive)
        point = np.nan_to_num(unwrap(self.assignment, self._layout.grid, "assignment")[0])
        return self._layout.wrap(certify_rows(self._drive, point), False, "certified")

    @property
    def converged(self) -> bool:
        """Whether a convergence rule ended the run."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return self.history.sizes["iteration"] - 1
