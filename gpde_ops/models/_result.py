"""The result of labeling."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import xarray as xr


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

    @property
    def converged(self) -> bool:
        """Whether a convergence rule ended the run."""
        return self.status == "converged"

    @property
    def iterations(self) -> int:
        """The number of steps taken."""
        return self.history.sizes["iteration"] - 1
