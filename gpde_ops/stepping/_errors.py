"""How a run reports that it failed."""

from __future__ import annotations

import numpy as np

from .._helpers.checks import Array


class SolverError(RuntimeError):
    """An integration or a solve failed. The message gives the cause.

    See Also
    --------
    gpde_ops.evolve : Raises it.
    gpde_ops.steady_state : Raises it.

    Examples
    --------
    >>> heat = gp.Diffusion(gp.graph_kernel([[0, 1], [1, 0]], normalize=False))
    >>> gp.evolve(heat, [1.0, 0.0], times=10, method="euler", step=1)
    Traceback (most recent call last):
    gpde_ops.stepping._errors.SolverError: step 1 is unstable at time 0: ... below 0.5, ...
    """


def checked(values: Array, time: float) -> Array:
    """Return values that are finite, and report a blow-up otherwise."""
    if not np.isfinite(values).all():
        raise SolverError(
            f"the solution blew up by time {time:g}; either the model grows without bound (check "
            "its signs), or the step is too long."
        )
    return values
