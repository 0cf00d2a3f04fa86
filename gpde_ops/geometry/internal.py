"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._manifold import OPPOSED, UNSETTLED

__all__ = ["OPPOSED", "UNSETTLED"]
