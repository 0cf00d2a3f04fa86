"""Linear solvers, schemes in time, steady states, spectra and fitting."""

from ._errors import SolverError
from ._evolve import evolve
from ._spectrum import spectrum
from ._steady import steady_state
from .fitting._calibration import Calibration, calibrate
from .fitting._sensitivity import differentiate

__all__ = [
    "Calibration",
    "SolverError",
    "calibrate",
    "differentiate",
    "evolve",
    "spectrum",
    "steady_state",
]
