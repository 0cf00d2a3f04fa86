"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._differences import MATRIX_ERROR, Probe, first_resolved, largest, power_of_two
from ._formula_term import FormulaTerm
from ._formulas import ANY_FIELD, components_of, per_field
from ._jacobian import jacobian_of, of_matrix
from ._sparsity import COLUMNS
from ._system import System, system_at
from ._term import Term
from ._waves import SecondOrder

__all__ = [
    "ANY_FIELD",
    "COLUMNS",
    "MATRIX_ERROR",
    "FormulaTerm",
    "Probe",
    "SecondOrder",
    "System",
    "Term",
    "components_of",
    "first_resolved",
    "jacobian_of",
    "largest",
    "of_matrix",
    "per_field",
    "power_of_two",
    "system_at",
]
