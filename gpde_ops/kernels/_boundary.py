"""Nonlocal boundary conditions: the values that a field takes on V_I."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, warn
from ..fields import Grid
from ..fields.internal import Layout, in_order_of
from ._convolution import may_transform
from ._kernel import Kernel
from ._means import HaloMeans, Means
from ._stencil import StencilKernel
from ._values import takes_time, values_at


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """A boundary condition that fixes the values outside the domain.

    The outside is the *interaction domain* :math:`V_I`: the vertices beyond the domain that the
    kernel reaches. It can also *pin* vertices of the domain, which then keep its values.

    Parameters
    ----------
    values : float, array_like, DataArray, callable or "nearest"
        A number; one for each label; a row for each vertex of V_I, or of V̄; a field on the whole
        grid, which the halo continues with its edge values; a function of position and time, marked
        by `at_positions`; or a plain function of ``kernel.interaction_indices``, or of those and
        the time. A DataArray is matched to the field by its dimensions and coordinates.
        ``"nearest"`` copies the start from the nearest vertex of V (on a graph, the most strongly
        linked one).
    where : array_like of bool or callable, optional
        The vertices that it covers, in any form that `values` takes, or on a graph as a list. Of
        several conditions in a list, the first that covers a vertex holds. Vertices of V_I that
        none covers are zero.
    pin : bool, optional
        Whether `where` also pins the vertices of V that it marks. By default a mask does, unless
        it marks only cells at the edge of a grid, and so names the halo beside them. By default a
        function does if V_I is empty, or if it marks nothing there and does not take the time.

    See Also
    --------
    gpde_ops.Neumann : Fix the flux instead.
    gpde_ops.Model : Takes boundary conditions.

    Notes
    -----
    Sections 2.1 and 3.4 of the paper.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> left = gp.Dirichlet(6.0, where=lambda index: index[:, 0] < 0)
    >>> gp.Model(gp.Diffusion(kernel), boundary=left).rate(np.zeros(3)).values
    array([4., 0., 0.])
    """

    values: Any = 0.0
    where: Any = None
    # No field, since the fingerprints in stored checkpoints are made from the fields.
    pin: InitVar[bool | None] = None

    def __post_init__(self, pin: bool | None) -> None:
        object.__setattr__(self, "pin", pin)


@dataclass(frozen=True, eq=False)
class Neumann:
    r"""A boundary condition that fixes how much flows into the domain from outside.

    Under it, the *mass* :math:`\sum_V f` of a `Model` grows by the sum of the flux over the
    interaction domain, however the model conducts. So zero flux conserves it. An outside vertex
    shares its flux among its neighbours in proportion to their weights.

    For :math:`\partial_t f = D(\Theta G f)`, it is the paper's condition on :math:`N(\Theta G f)`,
    which keeps :math:`\Omega` symmetric. An outside vertex :math:`y` then has the value

    .. math::

       f(y) = \frac{\sum_x \Theta\alpha^2 f(x) + \text{flux} / 2}{\sum_x \Theta\alpha^2}.

    `label` and the flows on the simplex, which have no mass to balance, take that value too.

    Parameters
    ----------
    flux : float, array_like, DataArray or callable
        The inflow at each outside vertex, in the forms that `Dirichlet` takes for its values.
    where : array_like of bool or callable, optional
        The part of the interaction domain that the condition covers, as for `Dirichlet`.
    per_area : bool
        Whether `flux` is the inflow through a unit of the boundary's area, as in physics, so that
        the integral of the field grows by the integral of the flux. For the heat equation it is
        then the outward derivative of the field. It needs a grid with the same weights everywhere.

    See Also
    --------
    gpde_ops.Dirichlet : Fix the values instead.
    gpde_ops.Interaction : The flux operator.

    Notes
    -----
    The volume constraints of section 4.3 of the paper.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> gp.Model(gp.Diffusion(kernel), boundary=gp.Neumann(1.0)).rate(np.zeros(3)).values
    array([1., 0., 1.])
    """

    flux: Any = 0.0
    where: Any = None
    per_area: InitVar[bool] = False  # No field, for the reason given in `Dirichlet`.

    def __post_init__(self, per_area: bool) -> None:
        object.__setattr__(self, "per_area", per_area)


Boundary = Dirichlet | Neumann | Sequence[Dirichlet | Neumann] | None


class BoundaryValues(NamedTuple):
    """What boundary conditions prescribe at one time.

    The values on V_I are ``mixing @ f + offset``, where a Neumann vertex has the kernel's own Θ.
    """

    mixing: Any  # A sparse matrix, `HaloMeans` or `Means`.
    degrees: Array  # The sum of the weights from each vertex of V_I to V, if any is Neumann.
    offset: Array
    neumann: Array  # For each vertex of V_I, whether its flux is prescribed.
    flux: Array
    pinned: Array  # The vertices of V whose values are fixed.
    pins: Array
    pins_move: bool  # Whether other vertices may be pinned at another time.

    def extend(self, rows: Array) -> Array:
        """Return a field on V̄."""
        if not len(self.offset):
            return rows
        outside = self.offset + self.mixing @ rows if self.neumann.any() else self.offset
        return np.concatenate([rows, outside], dtype=rows.dtype)


def coupling(kernel: Kernel) -> sp.csr_array:
    """Return B = Θα² on V × V_I."""
    n = kernel.n_interior
    return sp.csr_array(kernel.matrix("weight", first=n)[:, :n].T)


def listed_conditions(boundary: Boundary) -> Sequence[Dirichlet | Neumann]:
    found: Any = (
        [] if boundary is None else boundary if isinstance(boundary, list | tuple) else [boundary]
    )
    for condition in found:
        if not isinstance(condition, Dirichlet | Neumann):
            raise ValueError(
                "boundary must be Dirichlet(...), Neumann(...) or a list of them, got "
                f"{condition!r}."
            )
    return found


def has_neumann(boundary: Boundary) -> bool:
    """Return whether any condition prescribes a flux."""
    return any(isinstance(condition, Neumann) for condition in listed_conditions(boundary))


def depends_on_time(boundary: Boundary) -> bool:
    """Return whether any value, flux or part is a function of time."""
    return any(takes_time(_prescribed(c)) for c in listed_conditions(boundary)) or moves(boundary)


def moves(boundary: Boundary) -> bool:
    """Return whether the vertices that a condition covers change with time."""
    return any(takes_time(condition.where) for condition in listed_conditions(boundary))


def _pin(condition: Dirichlet | Neumann) -> bool | None:
    return getattr(condition, "pin", False)


def for_halo(boundary: Boundary) -> Boundary:
    """Return conditions whose masks name parts of a grid's halo, and by default pin no cell."""
    if any(getattr(condition, "per_area", False) for condition in listed_conditions(boundary)):
        raise ValueError("boundary has per_area=True, which is for a Model; leave it out in label.")
    return [replace(c, pin=False) if _pin(c) is None else c for c in listed_conditions(boundary)]  # type: ignore[arg-type]


def _prescribed(condition: Dirichlet | Neumann) -> Any:
    return condition.flux if isinstance(condition, Neumann) else condition.values


def resolve_boundary(
    kernel: Kernel,
    boundary: Boundary,
    start: Array,
    layout: Layout,
    time: float = 0.0,
    corner: Array | None = None,
    earlier: BoundaryValues | None = None,
) -> BoundaryValues:
    """Resolve boundary conditions for fields like `start`, of shape (vertices, components).

    A kernel on a part of the layout's grid has its first cell at `corner`. Where that part was cut
    from the rest, no condition holds. Values at an `earlier` time lend what has not changed.
    """
    outside, (n, components) = kernel.interaction_indices, start.shape
    m, free, loose = len(outside), np.ones(len(outside), bool), np.ones(n, bool)
    offset, flux, neumann = np.zeros((m, components)), np.zeros((m, components)), np.zeros(m, bool)
    per_area = np.zeros(m, bool)
    pins, conditions = np.zeros((0, components)), listed_conditions(boundary)
    if corner is not None:
        outside = outside + corner
        free[:] = ((outside < 0) | (outside >= layout.grid.shape)).any(axis=1)
    for place, condition in enumerate(conditions):
        if corner is None:
            part, inner = _covered(kernel, condition, layout, time, alone=len(conditions) == 1)
        else:
            where, scalar = condition.where, replace(layout, extra={})
            part, inner = free.copy(), ~loose
            if where is not None:
                part[free] = values_at(outside, free, where, scalar, 0, "where")[:, 0] != 0
        is_hidden = (part.any() or inner.any()) and not (
            (part & free).any() or (inner & loose).any()
        )
        is_second = condition.where is None and any(c.where is None for c in conditions[:place])
        if is_hidden and corner is None and not earlier:
            if is_second:
                warn(
                    f"a {type(condition).__name__} condition has no effect, since an earlier one "
                    "covers the whole boundary for all components; to give each its own, add one "
                    "Model for each, times [1, 0] and [0, 1]."
                )
            elif condition.where is not None and not moves(boundary):
                warn(
                    f"a {type(condition).__name__} condition has no effect, since earlier ones "
                    "cover all its vertices; put it first in the list."
                )
        part, inner = part & free, inner & loose
        free, loose = free & ~part, loose & ~inner
        values, inner_values = _apart(
            layout.by_names(_prescribed(condition), "values"), kernel, layout
        )
        if isinstance(condition, Neumann):
            neumann |= part
            per_area |= part & getattr(condition, "per_area", False)
            flux[part] = values_at(outside, part, values, layout, time, "flux")
            continue
        nearest = isinstance(values, str) and values == "nearest"
        if part.any() and nearest:
            offset[part] = start[kernel.nearest_in_domain()[part]]
        elif part.any():
            offset[part] = values_at(outside, part, values, layout, time, "values")
        if inner.any():
            pins, cells = pins if len(pins) else start.astype(float), kernel.grid.cells()
            if not nearest:
                listed = _listed(inner_values, condition.where, kernel)
                pins[inner] = values_at(cells, inner, listed, layout, time, "values")
    if earlier is not None and np.array_equal(earlier.neumann, neumann):
        mixing, degrees = earlier.mixing, earlier.degrees
    else:
        mixing, degrees = neumann_means(kernel, neumann)
    if per_area.any():
        flux[per_area] *= _areas(kernel, mixing, degrees)[per_area, None]
    if flux[degrees == 0].any():
        raise ValueError(
            "flux is not zero at a vertex of V_I that has no weight to V; leave it out with where=."
        )
    offset += flux / 2 / np.where(degrees == 0, 1, degrees)[:, None]
    pinned = np.flatnonzero(~loose)
    pins_move = any(
        takes_time(c.where) and (not m if _pin(c) is None else _pin(c)) for c in conditions
    )
    return BoundaryValues(mixing, degrees, offset, neumann, flux, pinned, pins[pinned], pins_move)


def neumann_means(kernel: Kernel, neumann: Array) -> tuple[Any, Array]:
    """Return the map from V to the means at the Neumann vertices, and their sums of weights."""
    if not neumann.any():
        return sp.csr_array((len(neumann), kernel.n_interior)), np.zeros(len(neumann))
    if may_transform() and (halo := HaloMeans.of(kernel, neumann)):  # Labeling needs a matrix.
        return halo, halo.degrees
    if isinstance(kernel, StencilKernel) and kernel.transforms:
        means = Means(kernel, neumann)
        return means, means.degrees
    weights = coupling(kernel).T
    degrees = weights.sum(axis=1)
    if (weightless := neumann & (degrees == 0)).any():  # Another flux may still reach them.
        n = kernel.n_interior
        links = kernel.matrix("alpha", first=n)[:, :n].power(2)
        weights = (
            sp.diags_array(1.0 * ~weightless) @ weights + sp.diags_array(1.0 * weightless) @ links
        )
    sums = weights.sum(axis=1)
    share = np.divide(neumann, sums, out=np.zeros(len(neumann)), where=sums != 0)
    return sp.csr_array(sp.diags_array(share) @ weights), degrees


def _areas(kernel: Kernel, mixing: Any, degrees: Array) -> Array:
    """Return the part of the boundary's area that each Neumann vertex has, over a cell's volume.

    It is what flows from that vertex if the field rises outwards with slope 1, under the diffusion
    that is scaled to approximate the Laplacian.
    """
    if not (isinstance(kernel, StencilKernel) and kernel.constant):
        raise ValueError(
            "per_area needs a grid kernel with the same weights everywhere; give the flux of each "
            "outside vertex instead."
        )
    grid, weights = kernel.grid, kernel.thetas[:, 0] * kernel.alphas**2
    cells, outside, slopes = grid.cells(), kernel.interaction_indices, []
    for axis, (n, h, wraps) in enumerate(zip(grid.shape, grid.spacing, grid.wraps, strict=True)):
        if wraps:  # The mean of angles, which knows no seam.
            angles = 2 * np.pi * cells[:, axis] / n
            mean = mixing @ np.column_stack([np.cos(angles), np.sin(angles)]) @ [1, 1j]
            apart = (
                np.angle(np.exp(2j * np.pi * outside[:, axis] / n) * mean.conj()) * n / 2 / np.pi
            )
        else:
            apart = outside[:, axis] - (mixing @ cells[:, [axis]].astype(float))[:, 0]
        slopes.append(apart / (h * (weights @ kernel.offsets[:, axis] ** 2 or np.inf)))
    return degrees * np.linalg.norm(slopes, axis=0)


def _apart(values: Any, kernel: Kernel, layout: Layout) -> tuple[Any, Any]:
    """Split rows for all of V̄ into those of V_I and of V. Any other form serves both."""
    n, shape, grid = kernel.n_interior, np.shape(values), kernel.grid
    if (
        isinstance(values, xr.DataArray)
        or shape[:1] != (n + kernel.n_interaction,)
        or shape[1:] not in ((), (1,), (layout.components,))
        or shape == (layout.components,)
        or shape[: len(grid.shape)] == grid.shape
    ):
        return values, values
    return np.asarray(values)[n:], np.asarray(values)[:n]


def _covered(
    kernel: Kernel, condition: Dirichlet | Neumann, layout: Layout, time: float, alone: bool
) -> tuple[Array, Array]:
    """Return the vertices of V_I and of V that a condition is for, and refuse one with none."""
    outside, grid, where = kernel.interaction_indices, kernel.grid, condition.where
    part, inner = np.ones(len(outside), bool), np.zeros(grid.size, bool)
    pin = _pin(condition)
    if where is None:
        values = _prescribed(condition)
        if pin:
            raise ValueError("pin=True needs the vertices to pin; pass them as where=.")
        # These ask for nothing that an empty V_I does not give.
        if (
            part.size
            or isinstance(values, str)
            or not np.size(values)
            or (isinstance(condition, Neumann) and not callable(values) and not np.any(values))
        ):
            return part, inner
    elif np.shape(where) == part.shape and not (alone and part.size) and not np.any(where):
        return ~part, inner  # A mask that was written out for V_I, and leaves it to the others.
    else:
        scalar = replace(layout, extra={})
        where = scalar.by_names(where, "where")
        if (places := _places(where, kernel)) is not None:
            where = np.isin(np.arange(grid.shape[0]), places)
        outer_where, inner_where = _apart(where, kernel, scalar)
        if part.size:
            part = values_at(outside, part, outer_where, scalar, time, "where")[:, 0] != 0
        is_mask = not callable(where) and (
            outer_where is not inner_where
            or (np.ndim(where) == len(grid.shape) and np.shape(where) != part.shape)
            or (isinstance(where, xr.DataArray) and "vertex" not in where.dims)
        )
        if pin is None and takes_time(where) and part.size:
            pin = False  # It must not depend on the time whether a condition pins.
        if pin or (
            pin is None and (is_mask or not part.size or (callable(where) and not part.any()))
        ):
            cells = grid.cells()
            inner = values_at(cells, ~inner, inner_where, scalar, time, "where")[:, 0] != 0
            if pin is None and part.any() and _on_rim(cells[inner], grid):
                inner[:] = False
    if not (part.any() or inner.any() or takes_time(where)):
        raise ValueError(
            f"boundary has a {type(condition).__name__} condition that covers no vertex, where "
            f"the kernel has {len(outside)} in V_I; check where=, and that the model has its "
            "kernel=. To fix values inside the domain, pass Dirichlet(values, where, pin=True)."
        )
    return part, inner


def _on_rim(cells: Array, grid: Grid) -> bool:
    """Return whether all cells touch the halo, so that a mask of them names a part of it."""
    at_end = (cells == 0) | (cells == np.array(grid.shape) - 1)
    return grid.dims != ("vertex",) and bool((at_end & ~np.array(grid.wraps)).any(axis=1).all())


def _listed(values: Any, where: Any, kernel: Kernel) -> Any:
    """Spread values that come one for each listed vertex over the graph. Leave any others."""
    places, size = _places(where, kernel), kernel.grid.shape[0]
    if places is None or len(places) == 1 or np.shape(values)[:1] != (len(places),):
        return values
    if isinstance(values, xr.DataArray):
        if values.dims[0] != "vertex":
            return values
        values = in_order_of(values, {"vertex": np.fromiter(where, object)}, "values").drop_vars(
            "vertex", errors="ignore"
        )
    rows = np.zeros(size, int)
    rows[places] = np.arange(len(places))
    return (
        values[rows]
        if isinstance(values, xr.DataArray)
        else np.asarray(values)[rows].reshape(size, -1)
    )


def _places(where: Any, kernel: Kernel) -> list[int] | None:
    """Return the positions of a graph's vertices, if `where` lists some and is no mask."""
    if kernel.grid.dims != ("vertex",) or not isinstance(where, list | tuple | np.ndarray | range):
        return None
    listed, grid = where.tolist() if isinstance(where, np.ndarray) else list(where), kernel.grid
    if all(isinstance(v, bool | np.bool_) for v in listed) or (
        len(listed) in (grid.shape[0], kernel.n_interaction) and all(v in (0, 1) for v in listed)
    ):
        return None
    names = (
        grid.coords["vertex"].values.tolist() if "vertex" in grid.coords else range(grid.shape[0])
    )
    if stray := set(listed) - set(names):
        raise ValueError(
            f"where names the vertex {stray.pop()!r}, which the graph lacks; check it."
        )
    places = {name: place for place, name in enumerate(names)}
    return [places[name] for name in listed]
