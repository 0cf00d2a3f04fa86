"""The fractional Laplacian on a grid, applied by the fast Fourier transform."""

from __future__ import annotations

import math
from functools import partial, reduce
from numbers import Real
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy import fft, special

from .._helpers.checks import Array, as_finite, positive
from .._helpers.memory import check_copies
from ..equations import Model
from ..fields import Grid
from ..kernels import Dirichlet, Neumann
from ..kernels.internal import Boundary, OfPosition, check_grid, takes_time
from ..operators.internal import TableOperator
from ._exterior import Exterior

# The trapezoidal rule in log t, from t = h² e⁻¹⁶ to far beyond the grid. Its error is about 1e-7.
_LOG_TIMES = np.arange(-16, 80, 0.5)
_BESSEL_LIMIT = 1e8  # Beyond this, SciPy's function fails, and a Gaussian equals it to 1e-8.
_DEVIATIONS = 12  # Beyond so many, a heat kernel is far below rounding.
_TABLE = 2**22  # Entries of the heat kernels that are held at once.


def fractional_laplacian(
    grid: Grid, s: float, source: Any = None, *, boundary: Boundary = None
) -> Model:
    r"""Return fractional diffusion, in which mass can jump any distance.

    In :math:`d` dimensions, with a constant :math:`C`,

    .. math::

       \partial_t f = -(-\Delta)^s f + \text{source}, \qquad (-\Delta)^s f(x) = C \int \frac{f(x) -
       f(y)}{\|x - y\|^{d + 2s}}\,dy.

    The weights are those of the power :math:`s` of the five-point Laplacian on an endless grid. Far
    from :math:`x` they equal that kernel times a cell's volume, and nearby they make up for its
    singularity. Their sum over all cells beyond the grid is on the diagonal, so no tail is cut off.
    A product costs two fast Fourier transforms of twice the grid's size.

    The error is of second order in the spacing for a smooth :math:`f`. A solution that is zero
    outside a domain grows like the power :math:`s` of the distance from its edge, and its mean
    error is of first order.

    Parameters
    ----------
    grid : Grid
        Its spacing gives the lengths. Masked cells lie outside, and f repeats along periodic axes.
    s : float
        The order, above 0 and at most 1. A smaller one makes longer jumps, and 1 gives the
        Laplacian.
    source : float, array_like, DataArray or callable, optional
        What is added to the rate, in the forms that `Model` takes.
    boundary : Dirichlet, a list of them, or Neumann, optional
        By default f is zero outside. `Dirichlet` gives it other values on all of the outside: a
        number, or a function marked by `at_positions`, which must grow more slowly than the
        distance to the power 2s. ``Neumann()`` gives the *regional* form, which integrates over
        the domain alone and conserves mass.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.integral_kernel : A kernel that is cut off at a radius.

    Notes
    -----
    An example of the nonlocal diffusions in section 4.3 of the paper. :doc:`/integrals` is the
    guide.

    Examples
    --------
    For s = ½ and a source of 1 on (−1, 1), the steady state is √(1 − x²).

    >>> model = gp.models.fractional_laplacian(gp.Grid({"x": 401}, spacing=2 / 401), 0.5, source=1)
    >>> round(float(gp.steady_state(model, np.zeros(401))[200]), 2)
    1.0
    """
    if positive(s, "s") > 1:
        raise ValueError(f"s must be at most 1, got {s}; for higher powers, compose operators.")
    check_grid(grid).warn_if_uneven()
    conditions = _conditions(boundary)
    is_regional = any(isinstance(condition, Neumann) for condition in conditions)
    is_closed = is_regional or (all(grid.wraps) and grid.mask is None)
    operator = TableOperator(grid, _weights(grid, float(s)), is_closed)
    model = Model(operator, source=source)
    if is_regional or not any(callable(c.values) or c.values for c in conditions):
        return model
    if is_closed:
        raise ValueError("boundary has values, but a periodic grid has no outside; leave it out.")
    inflow = _inflow(operator, float(s), conditions)
    if source is None:
        return Model(operator, source=inflow)
    return model + Model(sp.csr_array(operator.shape), kernel=model.kernel, source=inflow)


def _conditions(boundary: Boundary) -> list[Any]:
    """Return the conditions as a list, and refuse those that an endless outside cannot have."""
    found = (
        [] if boundary is None else boundary if isinstance(boundary, list | tuple) else [boundary]
    )
    for c in found:
        if isinstance(c, Neumann):
            is_zero = isinstance(c.flux, Real) and not c.flux
            is_known = is_zero and c.where is None and len(found) == 1
        else:
            is_known = (
                isinstance(c, Dirichlet)
                and isinstance(c.values, Real | OfPosition)
                and isinstance(c.where, OfPosition | None)
            )
        if not is_known:
            raise ValueError(
                "boundary must be Neumann() alone, or Dirichlet conditions whose values are a "
                "number or at_positions(function), and whose where= is at_positions(function); "
                "give a flux as source=."
            )
    return list(found)


def _inflow(operator: TableOperator, s: float, conditions: list[Dirichlet]) -> OfPosition:
    """Return the source that Dirichlet data amount to."""
    first, grid = conditions[0], operator.kernel.grid
    if first.where is None and not callable(first.values):
        rates = -as_finite(first.values, "values") * operator.forward(np.ones((grid.size, 1)))
        return OfPosition(partial(_fixed, rates), False)
    exterior = Exterior(grid, s, _weights)
    if any(takes_time(c.values) or takes_time(c.where) for c in conditions):
        return OfPosition(partial(_changing, exterior, conditions), True)
    return OfPosition(partial(_fixed, exterior(partial(_data, conditions, 0.0))), False)


def _fixed(rates: Array, positions: Array) -> Array:
    return rates


def _changing(exterior: Exterior, conditions: list[Dirichlet], _: Array, time: float) -> Array:
    return exterior(partial(_data, conditions, time))


def _data(conditions: list[Dirichlet], time: float, positions: Array) -> Array:
    """Return a row for each position, from the first condition that covers it, or else 0."""
    free, data = np.ones(len(positions), bool), np.zeros((len(positions), 1))
    for c in conditions:
        part = free.copy()
        if c.where is not None:
            part &= _rows(c.where, positions, time, "where")[:, 0] != 0
        values = _rows(c.values, positions[part], time, "values")
        data = data + np.zeros(values.shape[1])
        data[part], free = values, free & ~part
    return data


def _rows(given: Any, positions: Array, time: float, name: str) -> Array:
    values = as_finite(given(positions.copy(), time) if callable(given) else given, name)
    if values.ndim > 2 or values.shape[:1] not in ((), (len(positions),)):
        raise ValueError(
            f"{name} must return a value or a row for each of its {len(positions)} positions, got "
            f"shape {values.shape}; the coordinates are x[:, 0], x[:, 1] and so on."
        )
    return values if values.ndim == 2 else values.reshape(-1, 1)


def _weights(grid: Grid, s: float) -> Array:
    """Return the weight of −(−Δ)^s for each offset, in the order of the Fourier transform.

    −(−Δ)^s = ∫ (e^(tΔ) − I) t^(−1−s) dt / |Γ(−s)|, and e^(tΔ) is a product over the axes.
    """
    cells = math.prod(grid.shape) * 2 ** grid.wraps.count(False)
    # The weights and their transform, and a field with its transform.
    check_copies(4, cells, "the fractional Laplacian, with its padding,")
    sizes = [
        n if wraps else fft.next_fast_len(max(2 * n - 1, 3), real=True)
        for n, wraps in zip(grid.shape, grid.wraps, strict=True)
    ]
    if s == 1 or all(grid.wraps):  # Nothing reaches around the padding, so the symbol is exact.
        waves = np.ix_(*map(fft.fftfreq, sizes[:-1]), fft.rfftfreq(sizes[-1]))
        roots = (2 * np.sin(np.pi * k) / h for k, h in zip(waves, grid.spacing, strict=True))
        return fft.irfftn(-(sum(root**2 for root in roots) ** s), sizes)
    step, times = _LOG_TIMES[1] - _LOG_TIMES[0], min(grid.spacing) ** 2 * np.exp(_LOG_TIMES)
    factors = step * times**-s / abs(special.gamma(-s))
    # Beyond both ends, the terms fall like geometric series.
    factors[[0, -1]] /= -np.expm1([-step * (1 - s), -step * s])
    weights, batch = np.zeros(sizes), max(_TABLE // max(math.prod(sizes[:-1]), sizes[-1]), 1)
    own_weight = 0.0
    for first in range(0, len(times), batch):
        part = slice(first, first + batch)
        *leading, last = (
            _heat(size, wraps, 2 * times[part] / h**2)
            for size, h, wraps in zip(sizes, grid.spacing, grid.wraps, strict=True)
        )
        rows = reduce(lambda a, b: np.einsum("t...,tk->t...k", a, b), leading, factors[part])
        weights += np.tensordot(rows, last, (0, 0))
        centre = reduce(np.multiply, (heat[:, 0] for heat in (*leading, last)))
        own_weight += factors[part] @ (centre - 1)
    weights.flat[0] = own_weight
    return weights


def _heat(size: int, wraps: bool, times: Array) -> Array:
    """Return the heat kernel of (f(x − 1) + f(x + 1)) / 2 − f(x), on a ring or a padded line."""
    if wraps:
        decay = np.expm1(-2 * times[:, None] * np.sin(np.pi * fft.rfftfreq(size)) ** 2)
        return fft.irfft(decay, size) + (np.arange(size) == 0)
    heat = np.zeros((len(times), size // 2 + 1))
    for row, time in zip(heat, times, strict=True):
        offsets = np.arange(int(min(_DEVIATIONS * (math.sqrt(time) + 2), len(row))))
        row[offsets] = (
            special.ive(offsets, time)
            if time < _BESSEL_LIMIT
            else np.exp(-(offsets**2) / (2 * time)) / np.sqrt(2 * np.pi * time)
        )
    return np.hstack([heat, heat[:, (size - 1) // 2 : 0 : -1]])
