"""Labeling and diffusion models over labelled fields."""

from ._certificate import Certified
from ._evolve import SolverError, evolve
from ._flows import (
    assignment_flow,
    balance_law,
    graph_pde,
    likelihood,
    recover_assignment,
    s_flow,
    similarity,
    tangent_pde,
)
from ._labeling import label
from ._model import Model
from ._result import Labeling
from ._theory import basin_radius, certify, is_equilibrium, is_stable, linear_rate, potential

__all__ = [
    "Certified",
    "Labeling",
    "Model",
    "SolverError",
    "assignment_flow",
    "balance_law",
    "basin_radius",
    "certify",
    "evolve",
    "graph_pde",
    "is_equilibrium",
    "is_stable",
    "label",
    "likelihood",
    "linear_rate",
    "potential",
    "recover_assignment",
    "s_flow",
    "similarity",
    "tangent_pde",
]
