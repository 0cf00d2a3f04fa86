"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._binding import Binding, Unknown, kernels_in, prescribed
from ._derivatives import cotangents
from ._expression import (
    FIELD,
    KINDS,
    NUMBER,
    PAIRS,
    TWO_PARTS,
    Name,
    as_expression,
    node,
    of_rank,
    ordered,
    stated,
)
from ._functions import over_channels
from ._linearisation import Rates, columns_of
from ._parameters import Parameter
from ._printing import as_latex
from ._program import ENGINES, Program
from ._simplification import ONE, ZERO, made, plus, times
from ._values import of_position
from .proof._paper import paper_proofs

__all__ = [
    "ENGINES",
    "FIELD",
    "KINDS",
    "NUMBER",
    "ONE",
    "PAIRS",
    "TWO_PARTS",
    "ZERO",
    "Binding",
    "Name",
    "Parameter",
    "Program",
    "Rates",
    "Unknown",
    "as_expression",
    "as_latex",
    "columns_of",
    "cotangents",
    "kernels_in",
    "made",
    "node",
    "of_position",
    "of_rank",
    "ordered",
    "over_channels",
    "paper_proofs",
    "plus",
    "prescribed",
    "stated",
    "times",
]
