"""The paper's convergence theory, as functions of an assignment."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from ..._helpers.checks import Array, positive
from ...fields.internal import Layout, unwrap
from ...geometry import Simplex
from ...kernels import Kernel
from ...kernels.internal import check_kernel, plain_products
from ...operators import Averaging
from ._agreement import Agreement
from ._certificate import certify_rows, check_certifiable


def read_assignment(
    kernel: Kernel, assignment: Any, name: str = "assignment"
) -> tuple[Array, Layout]:
    """Return an assignment on the kernel's grid as rows on the simplex."""
    rows, layout = unwrap(assignment, check_kernel(kernel).grid, name)
    return Simplex().check(rows, name), layout


def potential(kernel: Kernel, assignment: Any) -> float:
    r"""Return the potential that labeling lowers: low where neighbours agree and are sure.

    .. math::

       J(S) = -\tfrac12\langle S, \Omega S\rangle.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.

    Returns
    -------
    float
        The value of :math:`J`.

    See Also
    --------
    gpde_ops.models.s_flow : Its gradient flow.

    Notes
    -----
    Section 2.2 of the paper.

    Examples
    --------
    >>> round(gp.models.potential(gp.graph_kernel([[0, 1], [1, 0]]), [[1, 0], [1, 0]]), 9)
    -1.0
    """
    return -Agreement(kernel).value(read_assignment(kernel, assignment)[0])


def is_equilibrium(kernel: Kernel, assignment: Any, tolerance: float = 1e-7) -> bool:
    r"""Return whether the S-flow stands still at an assignment.

    .. math::

       \|R_S\,\Omega S\| \le \text{tolerance} \quad \text{at every vertex}.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.
    tolerance : float
        The speed that still counts as rest.

    Returns
    -------
    bool
        True also for any labeling that is sure of itself, however wrong.

    See Also
    --------
    gpde_ops.models.is_stable : Whether it also attracts what is near.

    Notes
    -----
    Section 6.1 of the paper. :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> gp.models.is_equilibrium(gp.graph_kernel([[0, 1], [1, 0]]), np.full((2, 2), 0.5))
    True
    """
    point = read_assignment(kernel, assignment)[0]
    with plain_products():
        velocity = Simplex().inverse_metric(point, Averaging(kernel).matmat(point))
    return bool(np.linalg.norm(velocity, axis=1).max() <= tolerance)


def is_stable(kernel: Kernel, assignment: Any, tolerance: float = 1e-6) -> bool:
    r"""Return whether an assignment is a labeling that attracts what is near it.

    Each vertex :math:`x` must be sure of one label :math:`l`, and its neighbours must strictly
    prefer that label:

    .. math::

       (\Omega S)_l(x) > (\Omega S)_j(x) \quad \text{for all } j \ne l.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.
    tolerance : float
        How far below 1 a probability may be, and still count as sure.

    Returns
    -------
    bool
        Whether that holds at every vertex.

    See Also
    --------
    gpde_ops.models.basin_radius : How far it attracts.

    Notes
    -----
    Section 6.2 of the paper.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 4}), size=3)
    >>> [gp.models.is_stable(kernel, np.eye(2)[labels]) for labels in ([0, 0, 1, 1], [0, 1, 0, 0])]
    [True, False]
    """
    point = read_assignment(kernel, assignment)[0]
    return bool(point.max(axis=1).min() >= 1 - tolerance and _margins(kernel, point).min() > 0)


def _margins(kernel: Kernel, point: Array) -> Array:
    """Return the lead of each vertex's label in ΩS*, where S* rounds the point. A tie has 0."""
    top = np.eye(point.shape[1], dtype=bool)[point.argmax(axis=1)]
    with plain_products():
        drive = Averaging(kernel).matmat(top)
    lead = drive[top] - drive.max(axis=1, where=~top, initial=-np.inf if point.shape[1] > 1 else 0)
    return np.where(np.abs(lead) > 1e-12 * np.abs(drive).max(), lead, 0)


def _basin(kernel: Kernel, point: Array, second_order: float | None) -> tuple[Array, Array]:
    """Return m and r such that, within the radius ε, the lead is at least m − (ε/2)(r + m)."""
    check_certifiable(Agreement(kernel))
    with plain_products():
        sums = Averaging(kernel).matvec(np.ones(len(point)))
    if second_order is not None:
        neighbours = np.diff(kernel.edge_starts)[: len(point)].max() + 1
        weight = positive(second_order, "second_order", zero=True)
        # The paper takes rows that sum to at most 1; `scale` extends its bound to the others.
        scale = max(sums.max(), 1)
        sums = np.full_like(sums, scale * (1 + weight * point.shape[1] * neighbours * sums.max()))
    return _margins(kernel, point), sums


def basin_radius(kernel: Kernel, assignment: Any, second_order: float | None = None) -> float:
    r"""Return how near to a labeling an iterate must be, to surely converge to it.

    Let :math:`S^*` be the labeling that rounds the assignment, and :math:`m(x)` the lead of the
    label of :math:`x` in :math:`\Omega S^*`. For the flow and for `GeometricDC`, the radius is

    .. math::

       \varepsilon = \min_x \frac{2 m(x)}{\sum_y \Omega(x,y) + m(x)}.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.
    second_order : float, optional
        The largest :math:`h_k` of `AcceleratedDC`, to get the radius for that solver. The sum of
        the weights is then replaced by :math:`1 + h c N \rho^*`, for this number :math:`h`,
        :math:`c` labels, at most :math:`N` neighbours, and the largest row sum :math:`\rho^*`.

    Returns
    -------
    float
        The radius, or 0 if the labeling is unstable. An iterate with
        :math:`\max_x \|S(x) - S^*(x)\|_1 < \varepsilon` converges to :math:`S^*`.

    See Also
    --------
    gpde_ops.models.linear_rate : How fast it converges.
    gpde_ops.models.certify : A guarantee for single vertices.

    Notes
    -----
    Section 6.2 of the paper.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 4}), size=3)
    >>> round(gp.models.basin_radius(kernel, np.eye(2)[[0, 0, 1, 1]]), 6)
    0.5
    """
    margins, sums = _basin(kernel, read_assignment(kernel, assignment)[0], second_order)
    return float(np.min(2 * margins / (sums + margins))) if margins.min() > 0 else 0.0


def linear_rate(
    kernel: Kernel, assignment: Any, step: float, second_order: float | None = None
) -> xr.DataArray:
    r"""Return the factor by which each step shrinks the distance to a labeling, at least.

    For a start :math:`S^0` within the `basin_radius` of the labeling :math:`S^*`,

    .. math::

       \|S^k(x) - S^*(x)\|_1 \le \xi(x)^k\,\|S^0(x) - S^*(x)\|_1, \qquad \xi = \frac{1}{1 + (1 -
       \varepsilon/2)(e^{\text{step}\,\mu} - 1)}.

    Here :math:`\varepsilon` is the distance of :math:`S^0` from :math:`S^*`, and :math:`\mu(x)` the
    least lead of the label of :math:`x` within that distance.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The start :math:`S^0`.
    step : float
        The shortest step that will be taken. Longer ones converge faster.
    second_order : float, optional
        The largest :math:`h_k` of `AcceleratedDC`, to get the rate for that solver.

    Returns
    -------
    DataArray
        The factor :math:`\xi(x)`, below 1, at each vertex.

    See Also
    --------
    gpde_ops.models.basin_radius : Where this holds.

    Notes
    -----
    Section 6.2 of the paper.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 4}), size=3)
    >>> gp.models.linear_rate(kernel, np.eye(2)[[0, 0, 1, 1]], step=3).values.round(3)
    array([0.135, 0.368, 0.368, 0.135])
    """
    point, layout = read_assignment(kernel, assignment)
    margins, sums = _basin(kernel, point, second_order)
    half = 1 - float(point.max(axis=1).min())
    lead = margins - half * (sums + margins)
    if lead.min() <= 0:
        raise ValueError(
            f"assignment lies at distance {2 * half:.3g} from its labeling, outside the basin of "
            f"radius {basin_radius(kernel, assignment, second_order):.3g}; iterate further first."
        )
    decay = np.exp(-positive(step, "step") * lead)
    return layout.wrap(decay / (1 - half + half * decay), name="rate")


def certify(kernel: Kernel, assignment: Any) -> xr.DataArray:
    """Find the vertices whose label no further Euler steps can change.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    assignment : DataArray or array_like
        The probability of each label at each vertex, over a ``"label"`` dimension or a last axis.

    Returns
    -------
    DataArray
        True where the most probable label is final.

    See Also
    --------
    gpde_ops.Certified : Stop a run by it.
    gpde_ops.models.basin_radius : The paper's guarantee, for all vertices or none.

    Notes
    -----
    :doc:`/beyond` has the condition and its proof.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 5}), size=3)
    >>> gp.models.certify(kernel, [[1, 0], [1, 0], [1, 0], [0.5, 0.5], [0.5, 0.5]]).values
    array([ True,  True,  True, False, False])
    """
    point, layout = read_assignment(kernel, assignment)
    check_certifiable(agreement := Agreement(kernel))
    return layout.wrap(certify_rows(agreement, point), False, "certified")
