"""Riemannian DC programming: problems, steps, stopping rules and one driver."""

from ._accelerated import AcceleratedDC
from ._driver import ConvergenceWarning, GeometricDC, Solution, minimize
from ._problem import DCProblem, Function, Quadratic
from ._stopping import GradientNorm, MaxIterations, MeanEntropy, Progress, StoppingRule, Verdict

__all__ = [
    "AcceleratedDC",
    "ConvergenceWarning",
    "DCProblem",
    "Function",
    "GeometricDC",
    "GradientNorm",
    "MaxIterations",
    "MeanEntropy",
    "Progress",
    "Quadratic",
    "Solution",
    "StoppingRule",
    "Verdict",
    "minimize",
]
