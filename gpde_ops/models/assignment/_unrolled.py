"""Derivatives of the discrete S-flow, by the adjoint recursion."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy.sparse as sp
import xarray as xr
from numpy.typing import ArrayLike

from ..._compiled import flow, products
from ..._compiled.links import Links, as_csr
from ..._compiled.runtime import in_threads
from ..._helpers.checks import Array, as_finite, one_of, positive, whole
from ..._helpers.memory import check_memory
from ...fields.internal import unwrap
from ...geometry import Simplex
from ...kernels import Kernel
from ...kernels.internal import as_coo, check_kernel, edgeless
from ...solvers import Function
from ._agreement import read_compatibility

if TYPE_CHECKING:
    import sparse

_WORKING_COPIES = 10  # Of the scores, beside one for each step, at the measured peak.


class Adjoints(NamedTuple):
    """A loss's derivatives by what an `UnrolledFlow` was given."""

    weights: Array  # Laid out as for `products.add_pair_products`.
    diagonal: Array
    scores: Array
    compatibility: Array  # By each entry alone. Zero if there is none.
    step: float
    own_share: float


class UnrolledFlow:
    """A fixed number of steps V ← V + step ΩSC with S = softmax(V), all kept for the way back.

    `tangent` is the last V. The first is ((1 − own_share) Ω + own_share I) `scores`, and −inf
    where `forbidden`.
    """

    def __init__(
        self,
        links: Links,
        scores: Array,
        own_share: float,
        step: float,
        steps: int,
        compatibility: Array | None = None,
        forbidden: Array | None = None,
    ) -> None:
        self.links, self.scores, self.own_share, self.step = links, scores, own_share, step
        self.compatibility = compatibility
        check_memory(
            (steps + _WORKING_COPIES) * scores.nbytes
            + len(links.values) * len(links.targets) * scores.itemsize,
            f"differentiating {steps:,} steps of the flow",
            "take fewer steps, or a smaller field",
        )
        tangent = own_share * scores + (1 - own_share) * self._average(scores)
        if forbidden is not None:
            tangent[forbidden] = -np.inf
        self.tangent, self.points = tangent, []
        for _ in range(steps):
            self.points.append(flow.softmax_rows(tangent))
            drive = self._average(self._coupled(self.points[-1]))
            tangent += np.multiply(drive, step, out=drive)

    def _average(self, rows: Array) -> Array:
        return products.average(self.links, rows, np.empty_like(rows))

    def _coupled(self, rows: Array) -> Array:
        return rows if self.compatibility is None else rows @ self.compatibility

    def pull_back(self, adjoint: Array) -> Adjoints:
        """Return a loss's derivatives, given that by the last V, which is overwritten.

        With A the derivative by V, each step back is A ← A + step R_S Ω A C.
        """
        links, (n, labels), dtype = self.links, adjoint.shape, adjoint.dtype
        weights = np.zeros((len(links.values), len(links.targets)), dtype)
        diagonal, compatibility, by_step = np.zeros(n, dtype), np.zeros((labels, labels)), 0.0

        def add_product_with(rows: Array) -> None:
            products.add_pair_products(links, adjoint, rows, weights)
            np.add(diagonal, np.einsum("xj,xj->x", adjoint, rows), out=diagonal)

        for point in reversed(self.points):
            votes, averaged = self._coupled(point), self._average(adjoint)
            add_product_with(self.step * votes)
            by_step += float(np.einsum("xj,xj->", averaged, votes))
            if self.compatibility is not None:
                compatibility += self.step * (point.T @ averaged)
            arguments = point, self._coupled(averaged), dtype.type(self.step), adjoint
            in_threads(partial(flow.add_replicated, *arguments), n, 2 * point.size)
        add_product_with((1 - self.own_share) * self.scores)
        averaged = self._average(adjoint)
        return Adjoints(
            weights,
            diagonal,
            self.own_share * adjoint + (1 - self.own_share) * averaged,
            compatibility,
            by_step,
            float(np.einsum("xj,xj->", adjoint - averaged, self.scores)),
        )


class FlowGradient(NamedTuple):
    """What `flow_gradient` returns: a loss, and its derivatives.

    Ω and C are symmetric. So entry (x,y) of a derivative is that by the one number which stands at
    both (x,y) and (y,x).

    Attributes
    ----------
    loss : float
    weights : sparse.COO
        By Ω, on the kernel's edges within V and on the diagonal.
    costs : DataArray
        By the costs D.
    compatibility : ndarray
        By C.

    See Also
    --------
    gpde_ops.models.flow_gradient : Makes it.

    Examples
    --------
    >>> first = gp.Function(lambda S: S[0, 0], lambda S: np.array([[1, 0], [0, 0]]))
    >>> gp.models.flow_gradient(gp.graph_kernel([[0, 1], [1, 0]]), np.eye(2), first, steps=0).loss
    0.5
    """

    loss: float
    weights: sparse.COO
    costs: xr.DataArray
    compatibility: Array


def flow_gradient(
    kernel: Kernel,
    costs: Any,
    loss: Function,
    *,
    steps: int = 10,
    step: float = 4.0,
    rho: float = 1.0,
    init: str = "averaged",
    compatibility: ArrayLike | None = None,
) -> FlowGradient:
    r"""Differentiate a loss of the assignment after some steps of the flow.

    The steps are those of `label` with ``GeometricDC(step)``, where
    :math:`S = \mathrm{softmax}(V)`. The loss's derivative :math:`A` by :math:`V` goes back through
    them, with the replicator map :math:`R_S`:

    .. math::

       V \leftarrow V + \text{step}\;\Omega S C, \qquad A \leftarrow A + \text{step}\;R_S \Omega A
       C.

    That costs about two more runs, and the memory of every :math:`S`.

    Parameters
    ----------
    kernel : Kernel
        It gives Ω.
    costs : DataArray or array_like
        The costs, which must be finite, over a ``"label"`` dimension or a last axis.
    loss : Function
        A function of the last S, which it gets as an array of shape (vertices, labels).
    steps : int
        How many steps to take.
    step : float
        Their length.
    rho : float
        Softness of the evidence, in the units of the costs. A larger value lets neighbours count
        more.
    init : {"averaged", "likelihood"}
        Whether the start averages the costs, as for `label`.
    compatibility : array_like, optional
        The symmetric matrix :math:`C` over the labels. By default the identity.

    Returns
    -------
    FlowGradient
        The loss, and its derivatives by the edge weights, the costs and the compatibility.

    See Also
    --------
    gpde_ops.fit : Learns settings with these derivatives.

    Notes
    -----
    Section 8 of the paper leaves learning Ω as future work. :doc:`/notation` lists the symbols.

    Examples
    --------
    The expected number of errors falls if the middle vertex gets lower costs for label 0.

    >>> truth, kernel = np.eye(2)[[0, 0, 0]], gp.uniform_kernel(gp.Grid({"x": 3}))
    >>> errors = gp.Function(lambda S: np.sum(1 - S[truth == 1]), lambda S: -truth)
    >>> gradient = gp.models.flow_gradient(kernel, [[0, 1], [2, 0], [0, 1]], errors, steps=2)
    >>> np.sign(gradient.costs.values[1])
    array([ 1., -1.])
    """
    one_of(init, "init", ("averaged", "likelihood"))
    if not isinstance(loss, Function):
        raise ValueError(f"loss must be a Function(value, gradient), got {type(loss).__name__}.")
    rows, layout = unwrap(costs, check_kernel(kernel).grid, "costs")
    if len(layout.extra) != 1:
        raise ValueError(
            f"costs must have one label axis beside {kernel.grid}, got {dict(layout.extra)}."
        )
    labels, rho = rows.shape[1], positive(rho, "rho")
    table = np.eye(labels) if compatibility is None else read_compatibility(compatibility, layout)
    kernel.check_pairs(56, "the derivative by each")  # Its values, and a COO array.
    if kernel.grid.periodic:  # A stencil would hold the pairs across the seam twice.
        kernel = kernel + edgeless(kernel.grid)
    unrolled = UnrolledFlow(
        kernel.links("weight", closure=False, dtype=rows.dtype),
        as_finite(rows, "costs") / -rho,
        float(init == "likelihood"),
        positive(step, "step"),
        whole(steps, "steps", least=0),
        table.astype(rows.dtype),
    )
    point = Simplex().point(unrolled.tangent)
    value, by_point = loss.value_and_gradient(point)
    by = unrolled.pull_back(np.ascontiguousarray(Simplex().inverse_metric(point, by_point)))
    on_edges = unrolled.links._replace(
        values=by.weights, factors=np.ones_like(unrolled.links.factors)
    )
    return FlowGradient(
        value,
        as_coo(as_csr(on_edges) + sp.diags_array(by.diagonal)),
        layout.wrap(by.scores / -rho, name="gradient"),
        by.compatibility + by.compatibility.T - np.diag(by.compatibility.diagonal()),
    )
