"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from .linear._solver import LinearSolver

__all__ = ["LinearSolver"]
