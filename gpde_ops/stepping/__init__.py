"""Linear solvers, Newton steps, schemes in time, and steady states."""

from ._errors import SolverError
from ._evolve import evolve
from ._steady import steady_state

__all__ = ["SolverError", "evolve", "steady_state"]
