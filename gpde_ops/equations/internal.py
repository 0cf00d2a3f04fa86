"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._system import System
from ._term import FluxForm, Term
from ._waves import SecondOrder

__all__ = ["FluxForm", "SecondOrder", "System", "Term"]
