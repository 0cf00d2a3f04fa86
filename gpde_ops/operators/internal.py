"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._operator import check_kernel
from ._pointwise import MatrixOperator, scalar_field
from ._spaces import Vertices

__all__ = ["MatrixOperator", "Vertices", "check_kernel", "scalar_field"]
