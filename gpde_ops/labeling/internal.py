"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._result import FIELDS, no_certificate
from ._settings import CONVERGED

__all__ = ["CONVERGED", "FIELDS", "no_certificate"]
