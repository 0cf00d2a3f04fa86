"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._differences import MATRIX_ERROR, Probe, first_resolved, largest, power_of_two
from ._sparsity import COLUMNS
from ._system import System
from ._term import Term
from ._waves import SecondOrder

__all__ = [
    "COLUMNS",
    "MATRIX_ERROR",
    "Probe",
    "SecondOrder",
    "System",
    "Term",
    "first_resolved",
    "largest",
    "power_of_two",
]
