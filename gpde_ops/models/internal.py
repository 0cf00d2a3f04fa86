"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._adjoint import Adjoints, UnrolledFlow
from ._agreement import Agreement, Omega, read_compatibility
from ._certificate import certify_rows, check_certifiable

__all__ = [
    "Adjoints",
    "Agreement",
    "Omega",
    "UnrolledFlow",
    "certify_rows",
    "check_certifiable",
    "read_compatibility",
]
