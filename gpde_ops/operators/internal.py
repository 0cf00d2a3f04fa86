"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._convolution import TableOperator
from ._operator import MatrixOperator
from ._pair_fields import bond_vectors
from ._parts import factors, has_part, is_own, terms
from ._pointwise import scalar_field
from ._rows import product_with, sparse_product
from ._spaces import Pairs, Vertices

__all__ = [
    "MatrixOperator",
    "Pairs",
    "TableOperator",
    "Vertices",
    "bond_vectors",
    "factors",
    "has_part",
    "is_own",
    "product_with",
    "scalar_field",
    "sparse_product",
    "terms",
]
