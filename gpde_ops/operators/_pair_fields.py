"""The parts from which a formula on pairs is typed in xarray."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import StencilKernel, check_kernel
from ._spaces import ON_CLOSURE, PAIR, Pairs, Vertices

Part = Literal["V", "V_I", "closure"] | None


def bond_vectors(kernel: Kernel) -> Array:
    """Return y − x for each pair in ``kernel.edges``, the short way along a periodic axis."""
    grid = kernel.grid
    if grid.dims == ("vertex",) and kernel.volumes is None:
        raise ValueError(
            "kernel is a graph whose vertices have no positions, so it has no bond vectors; build "
            "it on a Grid, or pass the points to integral_kernel."
        )
    kernel.check_pairs(24 * kernel.positions.shape[1], "the bond vectors")
    source, target = kernel.edges
    bonds = kernel.positions[target] - kernel.positions[source]
    first, beyond = grid.positions(np.outer([0, 1], grid.shape)) if grid.periodic else ((), ())
    for axis in np.flatnonzero(grid.wraps):
        period = beyond[axis] - first[axis]
        bonds[:, axis] -= period * np.round(bonds[:, axis] / period)
        cells = np.abs(bonds[:, axis] / period).max(initial=0) * (n := grid.shape[axis])
        if not isinstance(kernel, StencilKernel) and round(cells) >= n // 2:
            raise ValueError(
                f"kernel reaches around the periodic axis {grid.dims[axis]!r}, so one pair stands "
                f"for several bonds; give that axis more than its {n} cells, and more than twice "
                "the kernel's reach."
            )
    return bonds


class PairFields:
    r"""A kernel's two-point fields, as sparse DataArrays in which to type a formula.

    A *two-point field* :math:`F(x,y)` has the dimensions ``"source"`` for :math:`x` and
    ``"target"`` for :math:`y`, both over :math:`\bar V`. Only its values on the pairs in
    ``kernel.edges`` count, so a factor such as ``1 / length`` does no harm elsewhere.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.

    See Also
    --------
    gpde_ops.Gradient : Its ``apply`` returns such a field.
    gpde_ops.Divergence : Its ``apply`` takes one.

    Notes
    -----
    :doc:`/pairs` is the guide. PyData Sparse compiles for some seconds on first use.

    Examples
    --------
    >>> pairs = gp.PairFields(gp.uniform_kernel(gp.Grid({"x": 3}), size=3))
    >>> pairs.row_sum(pairs.y([1.0, 2.0, 4.0])).values  # The sum of each vertex's neighbours.
    array([2., 5., 2.])
    """

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = check_kernel(kernel)
        self._pairs, self._closure = Pairs(kernel), Vertices(kernel, "closure")

    def __repr__(self) -> str:
        return f"<Two-point fields: {self._pairs}>"

    @property
    def alpha(self) -> xr.DataArray:
        """α(x,y)."""
        return xr.DataArray(self.kernel.alpha.variable)

    @property
    def theta(self) -> xr.DataArray:
        """Θ(x,y), with its diagonal."""
        return xr.DataArray(self.kernel.theta.variable)

    @property
    def bond(self) -> xr.DataArray:
        """The vector y − x, along the dimension ``"axis"``. It crosses a periodic seam."""
        return xr.DataArray(self._pairs.write(bond_vectors(self.kernel)), dims=(*PAIR, "axis"))

    @property
    def length(self) -> xr.DataArray:
        """The length of the bond from x to y."""
        lengths = np.linalg.norm(bond_vectors(self.kernel), axis=1)
        return xr.DataArray(self._pairs.write(lengths), dims=PAIR)

    def x(self, field: Any) -> xr.DataArray:
        """Return f(x) on each pair (x, y), for a field on V̄, or one on V and zero outside."""
        return self._lifted(field, self.kernel.edges[0])

    def y(self, field: Any) -> xr.DataArray:
        """Return f(y) on each pair (x, y), for a field on V̄, or one on V and zero outside."""
        return self._lifted(field, self.kernel.edges[1])

    def swap(self, field: Any) -> xr.DataArray:
        """Return F(y,x). ``F.T`` does not, since xarray matches dimensions by name."""
        field = self._pairs.checked(self._pairs.labelled(field))
        return field.rename(source="target", target="source").transpose(*PAIR, ...)

    def row_sum(self, field: Any, on: Part = None) -> xr.DataArray:
        """Return Σ_y F(x,y), over the vertices y ≠ x that are linked to x.

        Parameters
        ----------
        field : DataArray
            The two-point field F.
        on : {"V", "V_I", "closure"}, optional
            Where x lies. A result on V has the grid's dimensions, and the others ``"vertex"``. By
            default it lies where that of ``Divergence.apply`` would.

        Returns
        -------
        DataArray
            A dense field.
        """
        size = self._pairs.size
        adding = sp.csr_array(
            (np.ones(size, np.float32), np.arange(size), self.kernel.edge_starts),
            (self._closure.size, size),
        )
        return self._summed(field, self._pairs, adding, on)

    def diagonal(self, field: Any, on: Part = None) -> xr.DataArray:
        """Return F(x,x), such as the weight Θ(x,x) of a vertex itself. `on` is as for `row_sum`."""
        loops = Pairs(self.kernel, loops=True)
        return self._summed(field, loops, sp.eye_array(loops.size, dtype=np.float32), on)

    def _lifted(self, field: Any, ends: Array) -> xr.DataArray:
        rows, layout = self._closure.unwrap(self._closure.labelled(field))
        return self._pairs.wrap(rows[ends], layout)

    def _summed(self, field: Any, pairs: Pairs, adding: Any, on: Part) -> xr.DataArray:
        """Add up values on pairs to rows over V̄, and label a part of those.

        It is no `Operator`, since a Neumann condition would take that for a divergence.
        """
        if on not in (None, "V", "V_I", "closure"):
            raise ValueError(f"on must be 'V', 'V_I' or 'closure', got {on!r}.")
        field, n = self._pairs.labelled(field).compute(), self.kernel.n_interior
        if on == "closure":
            field = field.assign_coords(ON_CLOSURE)
        elif on:
            field = field.drop_vars(list(ON_CLOSURE), errors="ignore")
        values, layout = pairs.unwrap(field)
        rows = adding @ values
        if on == "V_I":
            return Vertices(self.kernel, "interaction").wrap(rows[n:], layout)
        return (Vertices(self.kernel, "interior") if on == "V" else self._closure).wrap(
            rows, layout
        )
