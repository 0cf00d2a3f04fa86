"""The paper's convergence theory, as functions of an assignment."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from .._checks import Array, positive
from ..geometry import Simplex
from ..kernels import Kernel
from ..kernels.internal import Layout, unwrap
from ..operators import Averaging
from ..operators.internal import check_kernel
from ._agreement import Agreement
from ._certificate import certify_rows, check_certifiable


def read_assignment(
    kernel: Kernel, assignment: Any, name: str = "assignment"
) -> tuple[Array, Layout]:
    """Return an assignment on the kernel's grid as rows on the simplex."""
    rows, layout = unwrap(assignment, check_kernel(kernel).grid, name)
    return Simplex().check(rows, name), layout


def potential(kernel: Kernel, assignment: Any) -> float:
    """Return J(S) = −½⟨S, ΩS⟩.

    Examples
    --------
    >>> round(gp.models.potential(gp.graph_kernel([[0, 1], [1, 0]]), [[1, 0], [1, 0]]), 9)
    -1.0
    """
    return -Agreement(kernel).value(read_assignment(kernel, assignment)[0])


def is_equilibrium(kernel: Kernel, assignment: Any, tolerance: float = 1e-7) -> bool:
    """Return whether ‖R_S ΩS‖ ≤ tolerance at every vertex.

    Examples
    --------
    >>> gp.models.is_equilibrium(gp.graph_kernel([[0, 1], [1, 0]]), np.full((2, 2), 0.5))
    True
    """
    point = read_assignment(kernel, assignment)[0]
    velocity = Simplex().inverse_metric(point, Averaging(kernel).matmat(point))
    return bool(np.linalg.norm(velocity, axis=1).max() <= tolerance)


def is_stable(kernel: Kernel, assignment: Any, tolerance: float = 1e-6) -> bool:
    """Return whether S is one-hot, to a tolerance, and each label strictly leads the drive ΩS.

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
    drive = Averaging(kernel).matmat(top)
    lead = drive[top] - drive.max(axis=1, where=~top, initial=-np.inf if point.shape[1] > 1 else 0)
    return np.where(np.abs(lead) > 1e-12 * np.abs(drive).max(), lead, 0)


def _basin(kernel: Kernel, point: Array, second_order: float | None) -> tuple[Array, Array]:
    """Return m and r such that, within the radius ε, the lead is at least m − (ε/2)(r + m)."""
    check_certifiable(Agreement(kernel))
    sums = Averaging(kernel).matvec(np.ones(len(point)))
    if second_order is not None:
        neighbours = np.diff(kernel.edge_starts)[: len(point)].max() + 1
        weight = positive(second_order, "second_order", zero=True)
        # The paper takes rows that sum to at most 1; `scale` extends its bound to the others.
        scale = max(sums.max(), 1)
        sums = np.full_like(sums, scale * (1 + weight * point.shape[1] * neighbours * sums.max()))
    return _margins(kernel, point), sums


def basin_radius(kernel: Kernel, assignment: Any, second_order: float | None = None) -> float:
    """Return a radius ε around the labeling S* that rounds an assignment, or 0 if it is unstable.

    An iterate with max_x ‖S(x) − S*(x)‖₁ < ε converges to S*. With m(x) the lead of x's label in
    ΩS*, the radius is min_x 2m / (Σ_y Ω(x,y) + m) for the flow and for `GeometricDC`.

    Parameters
    ----------
    kernel : Kernel
    assignment : DataArray or array_like
    second_order : float, optional
        The largest h_k of `AcceleratedDC`. The radius is then min_x 2m / (1 + h̄ c N ρ* + m), for
        c labels, at most N neighbours, and the largest row sum ρ*.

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
    """Return ξ(x) < 1 with ‖Sᵏ(x) − S*(x)‖₁ ≤ ξ(x)ᵏ ‖S⁰(x) − S*(x)‖₁, from S⁰ inside a basin.

    ξ = 1 / (1 + (1 − ε/2)(exp(step · μ) − 1)), where ε is the distance of S⁰ from S* and μ(x) the
    least lead of x's label within that distance. It holds for all steps of at least `step`. The
    other parameters are those of `basin_radius`.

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
    """Return the vertices whose label no Euler steps from this assignment can change.

    See `Labeling.certified`.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 5}), size=3)
    >>> gp.models.certify(kernel, [[1, 0], [1, 0], [1, 0], [0.5, 0.5], [0.5, 0.5]]).values
    array([ True,  True,  True, False, False])
    """
    point, layout = read_assignment(kernel, assignment)
    check_certifiable(agreement := Agreement(kernel))
    return layout.wrap(certify_rows(agreement, point), False, "certified")
