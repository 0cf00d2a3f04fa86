"""The nonlocal calculus on formulas, which models run and `prove` decides for every kernel."""

from ._derivatives import gradient
from ._expression import Expression
from ._functions import (
    bond,
    constant,
    distance,
    dot,
    equal,
    field,
    pairs,
    position,
    row_sum,
    time,
    total,
)
from ._operators import D, E, G, Lambda, N, Omega, Operator, Theta, alpha, fidelity, theta
from .proof._counterexample import Counterexample
from .proof._proof import Proof, prove, relations

__all__ = [
    "Counterexample",
    "D",
    "E",
    "Expression",
    "G",
    "Lambda",
    "N",
    "Omega",
    "Operator",
    "Proof",
    "Theta",
    "alpha",
    "bond",
    "constant",
    "distance",
    "dot",
    "equal",
    "fidelity",
    "field",
    "gradient",
    "pairs",
    "position",
    "prove",
    "relations",
    "row_sum",
    "theta",
    "time",
    "total",
]
