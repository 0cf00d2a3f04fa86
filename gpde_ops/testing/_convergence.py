"""How the error of a discretisation falls as it is refined."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._helpers.checks import Array, as_finite, as_real, one_of
from .._helpers.display import Described, Rows
from .._helpers.extras import require
from ..fields import Grid
from ..fields.internal import POSITION, unwrap

_NORMS = {"max": ("largest", np.inf), "rms": ("root mean square", 2), "mean": ("mean", 1)}


@dataclass(frozen=True, eq=False, repr=False)
class Study(Described):
    """The errors at several sizes, as `convergence` returns them."""

    sizes: Array
    errors: Array
    measure: str

    @property
    def orders(self) -> Array:
        """The observed order between each size and the next."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return -np.diff(np.log(self.errors)) / np.diff(np.log(self.sizes))

    @property
    def order(self) -> float:
        """The order that fits all sizes best. It is NaN if an error is zero."""
        if not self.errors.all():
            return np.nan
        return -float(np.polyfit(np.log(self.sizes), np.log(self.errors), 1)[0])

    def description(self) -> tuple[str, Rows]:
        """Internal: list the errors."""
        orders = ["", *(f"{order:.2f}" for order in self.orders)]
        rows = zip(self.sizes, self.errors, orders, strict=True)
        return f"Convergence of order {self.order:.2f}", [
            ("size", self.measure, "order"),
            *((f"{size:g}", f"{error:.2e}", order) for size, error, order in rows),
        ]

    def plot(self, ax: Any = None, label: str | None = None) -> Any:
        """Draw the errors against the sizes, on `ax` or new axes, and return the axes."""
        if ax is None:
            ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]
        order = f"order {self.order:.2f}"
        ax.loglog(self.sizes, self.errors, "o-", label=f"{label}: {order}" if label else order)
        ax.set(xlabel="size", ylabel=self.measure)
        ax.set_xticks(self.sizes, [f"{size:g}" for size in self.sizes])
        ax.set_xticks([], minor=True)
        ax.legend()
        return ax


def convergence(
    solve: Callable[[Any], Any],
    sizes: Iterable[float],
    exact: Any = 0.0,
    *,
    norm: Literal["max", "rms", "mean"] = "max",
) -> Study:
    """Solve a problem at several sizes, and measure how fast its error falls.

    The error has the *order* p if it is proportional to the size to the power −p.

    Parameters
    ----------
    solve : callable
        Takes a size, and returns a field or a number. It may also return a pair of a field and the
        kernel or grid that it lives on, which then gives the positions and the mask.
    sizes : sequence of float
        Two or more, rising: numbers of cells along an axis, or of time steps.
    exact : callable, float or array_like
        The exact solution. A function takes positions, with shape (vertices, axes). Unless `solve`
        returns a pair, these are the coordinates of its DataArray. By default the solution is 0,
        for a `solve` that returns its own error.
    norm : {"max", "rms", "mean"}
        Measure the largest error, the root mean square or the mean over the vertices.

    Returns
    -------
    Study
        It prints as a table, and has the ``sizes``, their ``errors``, the ``orders`` between them,
        the ``order`` that fits all best, and the method ``plot(ax=None, label=None)``.

    See Also
    --------
    gpde_ops.verify : Test the laws of a model at one size.

    Examples
    --------
    >>> def second_derivative(n):
    ...     kernel = gp.models.laplacian_kernel(gp.Grid({"x": n}, spacing=1 / n, periodic=True))
    ...     wave = np.cos(2 * np.pi * kernel.positions[:, 0]) / (2 * np.pi) ** 2
    ...     return gp.models.linear_diffusion(kernel).rate(wave), kernel
    >>> gp.testing.convergence(second_derivative, [16, 32], lambda x: -np.cos(2 * np.pi * x[:, 0]))
    Convergence of order 1.99
      size  largest error  order
      16    1.28e-02
      32    3.21e-03       1.99
    """
    one_of(norm, "norm", _NORMS)
    sizes = list(sizes)
    numbers = as_finite(sizes, "sizes")
    if numbers.ndim != 1 or len(numbers) < 2 or (np.diff(numbers, prepend=0) <= 0).any():
        raise ValueError(f"sizes must be two or more positive numbers that rise, got {sizes}.")
    name, power = _NORMS[norm]
    differences = (_difference(solve(size), exact, size) for size in sizes)
    errors = [np.linalg.norm(d.ravel(), power) / d.size ** (1 / power) for d in differences]
    return Study(np.array(sizes), np.array(errors), f"{name} error")


def _difference(result: Any, exact: Any, size: float) -> Array:
    """Return the error at each vertex."""
    grid = getattr(result[-1], "grid", result[-1]) if isinstance(result, tuple) else None
    if isinstance(grid, Grid):
        result = result[0]
    elif callable(exact):
        grid = _own_grid(result)
    if isinstance(grid, Grid):
        listed = np.shape(result)[:1] == (grid.size,) and not isinstance(result, xr.DataArray)
        if not listed or np.shape(result)[: len(grid.shape)] == grid.shape:
            result = unwrap(result, grid, "the result of solve")[0]
        exact = exact(grid.positions(grid.cells())) if callable(exact) else exact
    found = as_real(result, "the result of solve").squeeze()
    wanted = as_finite(exact, "exact").squeeze()
    if wanted.shape not in ((), found.shape):
        raise ValueError(
            f"exact gives the shape {wanted.shape}, but solve({size}) gives {found.shape}; return "
            "a value or a row for each position."
        )
    if not np.isfinite(found).all():
        raise ValueError(
            f"solve({size}) is not finite; if its grid has a mask, return (field, kernel)."
        )
    return np.asarray(found - wanted, float)


def _own_grid(field: Any) -> Grid:
    """Return the grid of a field whose coordinates say where its values lie."""
    grid = Grid.like(field) if isinstance(field, xr.DataArray) and field.ndim else None
    if grid is None or not (
        POSITION.format(0) in grid.coords or set(grid.dims) <= set(grid.coords) - {"vertex"}
    ):
        raise ValueError(
            "exact is a function of position, but the result of solve has no coordinates; return "
            "(field, kernel)."
        )
    return grid
