"""Learning the kernel, ρ, a label bias and a label compatibility from examples."""

from ._fit import fit
from ._labeler import Labeler

__all__ = ["Labeler", "fit"]
