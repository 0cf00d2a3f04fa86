"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._boundary import (
    Boundary,
    BoundaryValues,
    coupling,
    depends_on_time,
    for_halo,
    has_neumann,
    listed_conditions,
    moves,
    neumann_means,
    resolve_boundary,
)
from ._chunks import ChunkedKernel, Region, Tiling
from ._convolution import Convolution, Transform, may_transform, plain_products
from ._gaussian import gaussian_recipe
from ._graph import edgeless, weighted_graph
from ._guide import (
    blurred,
    channels_first,
    check_guided,
    default_contrast,
    gaussian_filters,
    image_grid,
    read_guide,
)
from ._kernel import Box, MatrixKernel, check_kernel
from ._matrices import as_coo, as_matrix, symmetric
from ._means import HaloMeans
from ._multiscale import Rings, RingWeights, ring_offsets, ring_recipe
from ._recipe import Recipe
from ._rounding import NOISE, has_quiet_patch, in_layers
from ._stencil import Padding, StencilKernel, check_grid
from ._values import OfPosition, on_domain, required_arguments, takes_time

__all__ = [
    "NOISE",
    "Boundary",
    "BoundaryValues",
    "Box",
    "ChunkedKernel",
    "Convolution",
    "HaloMeans",
    "MatrixKernel",
    "OfPosition",
    "Padding",
    "Recipe",
    "Region",
    "RingWeights",
    "Rings",
    "StencilKernel",
    "Tiling",
    "Transform",
    "as_coo",
    "as_matrix",
    "blurred",
    "channels_first",
    "check_grid",
    "check_guided",
    "check_kernel",
    "coupling",
    "default_contrast",
    "depends_on_time",
    "edgeless",
    "for_halo",
    "gaussian_filters",
    "gaussian_recipe",
    "has_neumann",
    "has_quiet_patch",
    "image_grid",
    "in_layers",
    "listed_conditions",
    "may_transform",
    "moves",
    "neumann_means",
    "on_domain",
    "plain_products",
    "read_guide",
    "required_arguments",
    "resolve_boundary",
    "ring_offsets",
    "ring_recipe",
    "symmetric",
    "takes_time",
    "weighted_graph",
]
