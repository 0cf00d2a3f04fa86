"""Nonlocal calculus on grids and graphs, and a Riemannian DC solver for labeling."""

from . import datasets, geometry, kernels, models, operators, solvers
from .geometry import Simplex
from .kernels import Grid, Kernel, graph_kernel, knn_kernel, patch_kernel, uniform_kernel
from .models import Labeling, label
from .operators import (
    Averaging,
    Diffusion,
    Divergence,
    Extension,
    Gradient,
    Interaction,
    Replicator,
    TangentProjection,
)
from .solvers import (
    ConvergenceWarning,
    DCProblem,
    Function,
    GeometricDC,
    GradientNorm,
    MaxIterations,
    MeanEntropy,
    Quadratic,
    minimize,
)

__version__ = "0.1.0"
__all__ = [
    "Averaging",
    "ConvergenceWarning",
    "DCProblem",
    "Diffusion",
    "Divergence",
    "Extension",
    "Function",
    "GeometricDC",
    "Gradient",
    "GradientNorm",
    "Grid",
    "Interaction",
    "Kernel",
    "Labeling",
    "MaxIterations",
    "MeanEntropy",
    "Quadratic",
    "Replicator",
    "Simplex",
    "TangentProjection",
    "datasets",
    "geometry",
    "graph_kernel",
    "kernels",
    "knn_kernel",
    "label",
    "minimize",
    "models",
    "operators",
    "patch_kernel",
    "solvers",
    "uniform_kernel",
]
