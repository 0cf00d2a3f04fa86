"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from .assignment._agreement import Agreement, Omega, read_compatibility
from .assignment._certificate import certify_rows, check_certifiable
from .assignment._unrolled import Adjoints, UnrolledFlow

__all__ = [
    "Adjoints",
    "Agreement",
    "Omega",
    "UnrolledFlow",
    "certify_rows",
    "check_certifiable",
    "read_compatibility",
]
