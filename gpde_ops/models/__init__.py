"""Equations over labelled fields: diffusion models, the assignment flows and their theory."""

from importlib import import_module
from typing import Any

from ..equations import Model
from ..stepping import SolverError, evolve, steady_state
from ._convection import convection_diffusion, general_pde
from ._diffusions import combinatorial_laplacian, laplacian_kernel, linear_diffusion, local_pde
from ._fractional import fractional_laplacian
from ._inpaint import inpaint
from ._p_laplacian import p_laplacian
from ._peridynamics import peridynamics
from ._restoration import denoise
from ._variational import Penalty, gilboa_osher, gilboa_osher_energy, total_variation
from .assignment._flows import (
    assignment_flow,
    balance_law,
    graph_pde,
    likelihood,
    recover_assignment,
    s_flow,
    similarity,
    tangent_pde,
)
from .assignment._theory import (
    basin_radius,
    certify,
    is_equilibrium,
    is_stable,
    linear_rate,
    potential,
)
from .assignment._unrolled import FlowGradient, flow_gradient

__all__ = [
    "Certified",
    "FlowGradient",
    "Labeling",
    "Model",
    "Penalty",
    "SolverError",
    "assignment_flow",
    "balance_law",
    "basin_radius",
    "certify",
    "combinatorial_laplacian",
    "convection_diffusion",
    "denoise",
    "evolve",
    "flow_gradient",
    "fractional_laplacian",
    "general_pde",
    "gilboa_osher",
    "gilboa_osher_energy",
    "graph_pde",
    "inpaint",
    "is_equilibrium",
    "is_stable",
    "laplacian_kernel",
    "likelihood",
    "linear_diffusion",
    "linear_rate",
    "local_pde",
    "p_laplacian",
    "peridynamics",
    "potential",
    "recover_assignment",
    "s_flow",
    "similarity",
    "steady_state",
    "tangent_pde",
    "total_variation",
]


def __getattr__(name: str) -> Any:
    # These two are promised under this path too. They belong to a later layer, so they load on use.
    if name in ("Certified", "Labeling"):
        return getattr(import_module("..labeling", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
