"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._agreement import Agreement, Omega
from ._certificate import certify_rows, check_certifiable

__all__ = ["Agreement", "Omega", "certify_rows", "check_certifiable"]
