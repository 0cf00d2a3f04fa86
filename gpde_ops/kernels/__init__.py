"""Domains and kernels: V, V_I, α and Θ."""

from ..fields import Grid
from ._boundary import Dirichlet, Neumann
from ._builders import function_kernel, radial_kernel, stencil_kernel
from ._gaussian import gaussian_kernel
from ._graph import graph_kernel, knn_kernel
from ._integral import integral_kernel
from ._kernel import Kernel
from ._multiscale import multiscale_kernel
from ._patch import patch_kernel
from ._stencil import uniform_kernel
from ._values import at_positions

__all__ = [
    "Dirichlet",
    "Grid",
    "Kernel",
    "Neumann",
    "at_positions",
    "function_kernel",
    "gaussian_kernel",
    "graph_kernel",
    "integral_kernel",
    "knn_kernel",
    "multiscale_kernel",
    "patch_kernel",
    "radial_kernel",
    "stencil_kernel",
    "uniform_kernel",
]
