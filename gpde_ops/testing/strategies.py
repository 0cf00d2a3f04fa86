"""Hypothesis strategies for grids, kernels and fields. Needs the extra ``testing``.

Everything drawn is small enough to compare with a dense formula. With ``integers=True``, values
are small whole numbers, on which the identities of the calculus hold without rounding.

Examples
--------
>>> from hypothesis import given, settings, strategies as st
>>> from gpde_ops.testing import strategies as gst
>>> @settings(max_examples=5, deadline=None, database=None)
... @given(st.data(), gst.kernels(integers=True))
... def test_total_flux_is_zero(data, kernel):
...     flux = data.draw(gst.two_point_fields(kernel, integers=True))
...     assert (gp.Divergence(kernel) @ flux).sum() == 0
>>> test_total_flux_is_zero()
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._helpers.checks import Array
from .._helpers.extras import require
from ..fields import Grid
from ..geometry import Simplex
from ..kernels import Kernel, patch_kernel, uniform_kernel

if TYPE_CHECKING:
    from hypothesis import strategies as st
    from hypothesis.extra import numpy as hnp
else:
    st, hnp = (
        require("hypothesis.strategies", "testing"),
        require("hypothesis.extra.numpy", "testing"),
    )

__all__ = [
    "assignments",
    "fields",
    "graph_kernels",
    "grid_kernels",
    "grids",
    "kernels",
    "two_point_fields",
]


@st.composite
def _values(draw: st.DrawFn, shape: tuple[int, ...], integers: bool = False) -> Array:
    """Draw Hypothesis's own arrays, which are full of zeros and repeats, or generic ones."""
    if draw(st.booleans()):
        values = draw(hnp.arrays(float, shape, elements=st.integers(-32, 32))) / 8
    else:
        values = np.random.default_rng(draw(st.integers(0, 2**16))).uniform(-4, 4, shape)
    return np.round(values) if integers else values


@st.composite
def grids(
    draw: st.DrawFn, max_dims: int = 3, max_side: int = 5, masked: bool | None = None
) -> Grid:
    """Draw a small grid, for a Hypothesis test.

    Parameters
    ----------
    max_dims : int
        The most axes.
    max_side : int
        The most cells along an axis.
    masked : bool, optional
        Whether the grid has a mask. By default some do.

    Returns
    -------
    SearchStrategy
        It draws a `Grid`.

    See Also
    --------
    gpde_ops.testing.strategies.grid_kernels : Draw a kernel on it.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.grids(), lambda grid: grid.size == 2).size
    2
    """
    ndim = draw(st.integers(1, max_dims))
    side = st.integers(1, max_side if ndim < 3 else min(max_side, 3))
    shape, mask = draw(st.tuples(*[side] * ndim)), None
    if draw(st.booleans()) if masked is None else masked:
        mask = draw(_values(shape)) > -2
        mask.flat[0] = True
    return Grid({f"x{axis}": size for axis, size in enumerate(shape)}, mask=mask)


@st.composite
def grid_kernels(draw: st.DrawFn, grids: st.SearchStrategy[Grid] = grids()) -> Kernel:  # noqa: B008
    """Draw a uniform or a patch kernel on a grid, for a Hypothesis test.

    Parameters
    ----------
    grids : SearchStrategy
        Where the grids come from.

    Returns
    -------
    SearchStrategy
        It draws a `Kernel`.

    See Also
    --------
    gpde_ops.testing.strategies.graph_kernels : Draw one on a graph.

    Notes
    -----
    The weights are those of section 3.4 of the paper.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.grid_kernels(), lambda k: k.n_interaction > 0).n_interior
    1
    """
    grid = draw(grids)
    widths = st.sampled_from([3, 1, 5] if len(grid.shape) < 3 else [3, 1])
    size = draw(st.tuples(*[widths] * len(grid.shape)))
    if draw(st.booleans()):
        guide = xr.DataArray(draw(_values(grid.shape)), dims=grid.dims)
        sigma, normalize = draw(st.sampled_from([np.inf, 1.0])), draw(st.booleans())
        return patch_kernel(
            guide, size, contrast=4, reach=sigma, normalize=normalize, mask=grid.mask
        )
    return uniform_kernel(grid, size)


@st.composite
def graph_kernels(
    draw: st.DrawFn,
    max_vertices: int = 8,
    *,
    interaction: bool | None = None,
    signed: bool = False,
    integers: bool = False,
) -> Kernel:
    """Draw a kernel on a small graph, for a Hypothesis test.

    Parameters
    ----------
    max_vertices : int
        The most vertices.
    interaction : bool, optional
        Whether the kernel has an interaction domain. By default some do.
    signed : bool
        Whether Θ may be negative.
    integers : bool
        Whether to draw small whole numbers, so that identities hold exactly.

    Returns
    -------
    SearchStrategy
        It draws a `Kernel`.

    See Also
    --------
    gpde_ops.testing.strategies.grid_kernels : Draw one on a grid.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.graph_kernels(interaction=True), bool).n_interaction
    1
    """
    interaction = draw(st.booleans()) if interaction is None else interaction
    size = draw(st.integers(1 + interaction, max_vertices))
    n = draw(st.integers(1, size - 1)) if interaction else size
    alpha, theta, keep = (draw(_values((size, size), integers)) for _ in range(3))
    alpha, theta = np.triu(alpha * (keep > -1.5), 1), np.triu(theta if signed else np.abs(theta))
    alpha[n:] = 0
    return Kernel.from_matrices(alpha - alpha.T, theta + np.triu(theta, 1).T, n_interior=n)


def kernels(*, signed: bool = False, integers: bool = False) -> st.SearchStrategy[Kernel]:
    """Draw a kernel on a graph or on a grid, for a Hypothesis test.

    Parameters
    ----------
    signed : bool
        Whether Θ may be negative.
    integers : bool
        Whether α and Θ are small whole numbers, so that identities hold exactly. The kernel is then
        on a graph.

    Returns
    -------
    SearchStrategy
        It draws a `Kernel`.

    See Also
    --------
    gpde_ops.testing.strategies.fields : Draw a field on it.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.kernels(), lambda k: k.n_interior == 2).n_interior
    2
    """
    graphs = graph_kernels(signed=signed, integers=integers)
    return graphs if integers else graphs | grid_kernels()


def _with_labels(size: int, labels: int | None, integers: bool) -> st.SearchStrategy[Any]:
    return _values((size,) if labels is None else (size, labels), integers)


def fields(
    kernel: Kernel, labels: int | None = None, *, closure: bool = True, integers: bool = False
) -> st.SearchStrategy[Array]:
    """Draw a value for each vertex of a kernel, for a Hypothesis test.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    labels : int, optional
        The length of a last axis. By default there is none.
    closure : bool
        Whether the field covers the interaction domain too.
    integers : bool
        Whether to draw small whole numbers, so that identities hold exactly.

    Returns
    -------
    SearchStrategy
        It draws an array with a row for each vertex.

    See Also
    --------
    gpde_ops.testing.strategies.two_point_fields : Draw values on pairs.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.fields(gp.uniform_kernel(gp.Grid((4,))), 3), np.any).shape
    (6, 3)
    """
    return _with_labels(kernel.n_interior + closure * kernel.n_interaction, labels, integers)


def two_point_fields(
    kernel: Kernel, labels: int | None = None, *, integers: bool = False
) -> st.SearchStrategy[Array]:
    """Draw a value for each linked pair of a kernel, for a Hypothesis test.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    labels : int, optional
        The length of a last axis. By default there is none.
    integers : bool
        Whether to draw small whole numbers, so that identities hold exactly.

    Returns
    -------
    SearchStrategy
        It draws an array with a row for each pair in ``kernel.edges``.

    See Also
    --------
    gpde_ops.testing.strategies.fields : Draw values on vertices.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.two_point_fields(gp.uniform_kernel(gp.Grid((4,)))), np.any).shape
    (10,)
    """
    return _with_labels(len(kernel.edges[0]), labels, integers)


def assignments(vertices: int, labels: int) -> st.SearchStrategy[Array]:
    """Draw positive probabilities for each vertex, for a Hypothesis test.

    Parameters
    ----------
    vertices : int
        The number of rows.
    labels : int
        The number of columns.

    Returns
    -------
    SearchStrategy
        It draws an array whose rows sum to 1.

    See Also
    --------
    gpde_ops.Simplex : The manifold that they lie on.

    Examples
    --------
    >>> from hypothesis import find
    >>> find(gp.testing.strategies.assignments(1, 2), np.any).sum().round(9)
    np.float64(1.0)
    """
    return _values((vertices, labels)).map(Simplex().point)
