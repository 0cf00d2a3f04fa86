"""The vertices on which operators from two kernels on one grid add."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp

from ._spaces import Space, Vertices


def common_spaces(left: Any, right: Any) -> tuple[Space, Space] | None:
    """Return the domain and the codomain of a sum, if its terms must first be extended to them."""
    spaces = left.domain, left.codomain, right.domain, right.codomain
    vertices = [s for s in spaces if isinstance(s, Vertices) and s.part != "interaction"]
    if (
        (left.domain.matches(right.domain) and left.codomain.matches(right.codomain))
        or len(vertices) < 4
        or not vertices[0].kernel.grid.has_vertices_of(vertices[2].kernel.grid)
    ):
        return None
    first, *others = (space for space in vertices if not space.is_interior)
    kernels = dict.fromkeys(space.kernel for space in others if not space.matches(first))
    union = Vertices(sum(kernels, first.kernel), "closure")
    # Only a sum that is defined on all of V̄ has values there.
    return (
        left.domain if vertices[0].is_interior and vertices[2].is_interior else union,
        left.codomain if vertices[1].is_interior and vertices[3].is_interior else union,
    )


def embedding(small: Space, large: Space) -> sp.sparray:
    """Return the matrix that extends a field by zero to more vertices."""
    assert isinstance(small, Vertices)
    assert isinstance(large, Vertices)
    if small.is_interior:
        return sp.eye_array(large.size, small.size)
    return small.kernel.embedding(large.kernel.interaction_indices)
