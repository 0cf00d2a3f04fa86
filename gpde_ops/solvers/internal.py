"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._driver import Callback, Solver, first_state, run_solver, warn_unless_converged
from ._iterate import Iterate, Measures, Searchable, State
from ._problem import LinearMap, as_symmetric, asymmetry, inner
from ._stopping import check_rule

__all__ = [
    "Callback",
    "Iterate",
    "LinearMap",
    "Measures",
    "Searchable",
    "Solver",
    "State",
    "as_symmetric",
    "asymmetry",
    "check_rule",
    "first_state",
    "inner",
    "run_solver",
    "warn_unless_converged",
]
