"""What later layers use of this one, beyond its public names. None of it is promised to users."""

from ._convolution import TableOperator
from ._insulation import Insulation, cannot_insulate, check_reach, is_negligible
from ._map import IDENTITY, Map, summed
from ._operator import MatrixOperator
from ._pair_fields import bond_vectors
from ._parts import factors, has_part, is_own, terms
from ._pointwise import scalar_field
from ._rows import product_with, sparse_product
from ._spaces import Pairs, Vertices
from ._wall import Wall

__all__ = [
    "IDENTITY",
    "Insulation",
    "Map",
    "MatrixOperator",
    "Pairs",
    "TableOperator",
    "Vertices",
    "Wall",
    "bond_vectors",
    "cannot_insulate",
    "check_reach",
    "factors",
    "has_part",
    "is_negligible",
    "is_own",
    "product_with",
    "scalar_field",
    "sparse_product",
    "summed",
    "terms",
]
