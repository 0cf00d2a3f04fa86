"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._binding import Binding, Unknown, kernels_in, prescribed
from ._expression import FIELD, KINDS, PAIRS, TWO_PARTS, Name, as_expression, node, of_rank, ordered
from ._functions import over_channels
from ._linearisation import Rates
from ._program import ENGINES, Program
from ._simplification import ONE, ZERO, made, plus, times
from .proof._paper import paper_proofs

__all__ = [
    "ENGINES",
    "FIELD",
    "KINDS",
    "ONE",
    "PAIRS",
    "TWO_PARTS",
    "ZERO",
    "Binding",
    "Name",
    "Program",
    "Rates",
    "Unknown",
    "as_expression",
    "kernels_in",
    "made",
    "node",
    "of_rank",
    "ordered",
    "over_channels",
    "paper_proofs",
    "plus",
    "prescribed",
    "times",
]
