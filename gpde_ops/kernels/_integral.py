"""Kernels that discretise an integral, on grids and on scattered points."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

from .._helpers.checks import Array, as_finite, as_real, one_of, positive
from .._helpers.memory import check_memory
from ..fields import Grid
from ..fields.internal import POSITION, VOLUME
from ._graph import weighted_graph
from ._kernel import Kernel
from ._quadrature import Radial, hat_integrals, second_moment
from ._stencil import stencil, window_offsets

_DEVIATIONS = 3  # Of the Gaussian, within the horizon.
_ROUNDING = 1e-9  # By which a distance may miss the horizon, and still count as equal to it.
_PAIR_BYTES = 100  # For each ordered pair of points, while its matrices are built.


def integral_kernel(
    domain: Grid | Any,
    gamma: Callable[[Array], Any] | float | Literal["constant", "gaussian", "power"],
    horizon: float,
    *,
    exponent: float | None = None,
    volumes: Any = None,
) -> Kernel:
    r"""Build the kernel whose diffusion is an integral over a ball.

    With the horizon :math:`\delta`, ``0.5 * Diffusion(kernel)`` is

    .. math::

       L u(x) = \int_{\|y - x\| < \delta} \gamma(\|y - x\|)\,(u(y) - u(x))\,dy.

    On a grid, the error is of second order in the spacing, whether :math:`\delta` is fixed or
    shrinks with the cells. On points with volumes :math:`m`, the weights are
    :math:`\gamma\,m(x)\,m(y)`, so that the operator is :math:`m\,Lu`. That converges only at a
    fixed :math:`\delta`.

    Parameters
    ----------
    domain : Grid or array_like
        An evenly spaced grid with one to three axes, or points with shape (vertices, axes).
    gamma : callable, float or {"constant", "gaussian", "power"}
        A function of an array of distances, or a constant. In :math:`d` dimensions it may be
        singular at 0, but less so than :math:`r^{-d-2}`. The named ones are 1,
        :math:`e^{-9 r^2 / 2\delta^2}` and :math:`r^{-\text{exponent}}`, scaled so that :math:`L`
        tends to the Laplacian as :math:`\delta` shrinks.
    horizon : float
        The radius of the ball, in the units of the positions. It is at least one cell, and need not
        be a whole number of them.
    exponent : float, optional
        That of ``"power"``, by default 1.
    volumes : float or array_like, optional
        For points, the length, area or volume that each stands for.

    Returns
    -------
    Kernel
        The kernel, with :math:`\Theta(x,x) = 0`.

    See Also
    --------
    gpde_ops.radial_kernel : Sample a function of the distance, with no quadrature.
    gpde_ops.models.fractional_laplacian : A power law with no horizon.

    Notes
    -----
    The weights on a grid are those of Du, Tao, Tian and Yang (2019). :doc:`/integrals` is the
    guide.

    Examples
    --------
    >>> kernel = gp.integral_kernel(gp.Grid({"x": 7}), "constant", horizon=3)
    >>> 81 * gp.Averaging(kernel).todense()[3]
    array([4., 9., 9., 0., 9., 9., 4.])
    """
    horizon = positive(horizon, "horizon")
    if not isinstance(domain, Grid):
        points = _as_points(domain)
        radial = _radial(gamma, exponent, horizon, points.shape[1])
        return _on_points(points, radial, horizon, volumes).called("integral")
    if volumes is not None:
        raise ValueError("volumes is for scattered points; on a Grid, leave it out.")
    if len(domain.shape) > 3:
        raise ValueError(f"domain must have one to three axes, got {domain}; select fewer.")
    if uneven := domain.uneven_dims():
        raise ValueError(
            f"domain has the uneven coordinate {uneven[0]!r}; interpolate to an even grid, or pass "
            "the points as an array, with volumes=."
        )
    if horizon < max(domain.spacing) * (1 - _ROUNDING):
        raise ValueError(
            f"horizon must be at least one cell, which is {max(domain.spacing):g} long, got "
            f"{horizon:g}; refine the grid, or use models.laplacian_kernel for the local limit."
        )
    radial = _radial(gamma, exponent, horizon, len(domain.shape))
    return _on_grid(domain, radial, horizon).called("integral")


def _radial(gamma: Any, exponent: float | None, horizon: float, rank: int) -> Radial:
    """Return γ as a function from distances to finite values."""
    if exponent is not None and not (isinstance(gamma, str) and gamma == "power"):
        raise ValueError("exponent belongs to gamma='power'; leave it out.")
    if isinstance(gamma, str):
        power = 1.0 if exponent is None else float(as_finite(exponent, "exponent"))
        shapes: dict[str, Radial] = {
            "constant": np.ones_like,
            "gaussian": lambda r: np.exp(-((_DEVIATIONS * r / horizon) ** 2) / 2),
            "power": lambda r: (r / horizon) ** -power,
        }
        one_of(gamma, "gamma", shapes)
        scale = 2 * rank / second_moment(_checked(shapes[gamma]), horizon, rank)
        return _checked(lambda r: scale * shapes[gamma](r))
    if not (callable(gamma) or isinstance(gamma, Real)):
        raise ValueError(
            f"gamma must be a function of the distance, a number or a name, got {gamma!r}."
        )
    return _checked(gamma if callable(gamma) else lambda r: gamma)


def _checked(function: Callable[[Array], Any]) -> Radial:
    def gamma(distances: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = np.broadcast_to(function(distances.copy()), distances.shape)
        except (TypeError, ValueError) as error:
            raise ValueError(
                "gamma must take an array of distances and return a value for each; use NumPy's "
                f"functions, or wrap it in np.vectorize(gamma, otypes=[float]). It gave: {error}"
            ) from error
        values = as_real(values, "the values of gamma").astype(float, copy=False)
        if not (finite := np.isfinite(values)).all():
            raise ValueError(
                f"gamma is not finite at the distance {distances[~finite].max():g}; it may be "
                "singular only at 0, with a finite second moment, and then no points may coincide."
            )
        return values

    return gamma


def _on_grid(grid: Grid, gamma: Radial, horizon: float) -> Kernel:
    spacing = np.array(grid.spacing)
    radii = tuple(int(np.ceil(horizon / h * (1 - _ROUNDING))) for h in spacing)
    offsets = window_offsets(radii)
    z = np.abs(offsets) * spacing
    integrals = hat_integrals(gamma, horizon, spacing)[tuple(np.abs(offsets).T)]
    weights = integrals * z.sum(axis=1) / (z**2).sum(axis=1)
    if not weights.any():
        raise ValueError("gamma is zero within the horizon; check the units of both.")
    if np.ptp(spacing):
        weights = _isotropic(weights, (z / spacing.max()) ** 2)
    used = weights != 0
    return stencil(grid, offsets[used], np.ones(used.sum()), weights[used, None], 0.0)


def _isotropic(weights: Array, squares: Array) -> Array:
    """Make the second moments along all axes equal. On oblong cells, only their sum is right.

    The change falls like 1 / |z|², as the error does. A change by the same factor at all distances
    would cost a singular γ its second order.
    """
    lengths, moments = squares.sum(axis=1, keepdims=True), weights @ squares
    changes = np.abs(weights)[:, None] * squares / (lengths * (1 + lengths))
    return weights + changes @ np.linalg.solve(squares.T @ changes, moments.mean() - moments)


def _as_points(domain: Any) -> Array:
    if "vertex" in getattr(domain, "dims", ()):
        domain = domain.transpose("vertex", ...)
    points = as_finite(domain, "domain").astype(float)
    if points.ndim not in (1, 2) or not points.size or points[0].size > 3:
        raise ValueError(
            "domain must be a Grid, or points with shape (vertices, axes) and one to three axes, "
            f"got shape {points.shape}; for the grid of a field, use Grid.like(field)."
        )
    return points.reshape(len(points), -1)


def _on_points(points: Array, gamma: Radial, horizon: float, volumes: Any) -> Kernel:
    n, rank = points.shape
    volumes = as_finite(0 if volumes is None else volumes, "volumes").astype(float)
    if volumes.shape not in ((), (n,)) or volumes.min() <= 0:
        raise ValueError(
            f"volumes must be a positive number, or one for each of the {n} points; for equal "
            "ones, pass the volume of the region over the number of points."
        )
    volumes = volumes * np.ones(n)
    second_moment(gamma, horizon, rank)  # Refuses an integral that does not exist.
    tree, reach = KDTree(points), horizon * (1 + _ROUNDING)
    counts = tree.query_ball_point(points, reach, return_length=True) - 1
    if not counts.all():
        raise ValueError(
            f"horizon {horizon:g} leaves {np.count_nonzero(counts == 0)} of the {n} points with no "
            f"neighbour; it must be above {tree.query(points, 2)[0].max():g}."
        )
    check_memory(
        _PAIR_BYTES * float(counts.sum()),
        f"a kernel with {counts.sum():,} pairs of points",
        "choose a smaller horizon",
    )
    x, y = tree.query_pairs(reach, output_type="ndarray").T
    distances = np.linalg.norm(points[x] - points[y], axis=1).clip(max=horizon)
    upper = sp.csr_array((gamma(distances) * volumes[x] * volumes[y], (x, y)), (n, n))
    coords = {POSITION.format(axis): ("vertex", points[:, axis]) for axis in range(rank)}
    grid = Grid({"vertex": n}, spacing=1, coords=coords | {VOLUME: ("vertex", volumes)})
    return weighted_graph(grid, sp.csr_array(upper + upper.T))
