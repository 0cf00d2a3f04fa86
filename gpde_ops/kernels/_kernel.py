"""The pair (α, Θ) on V̄ × V̄, and its form as sparse matrices."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, DTypeLike

from .._compiled import products
from .._compiled.links import Links, as_csr, row_starts, run_starts
from .._helpers.checks import Array, as_finite, whole
from .._helpers.display import counted
from .._helpers.memory import check_memory
from ..fields import Grid
from ..fields.internal import VOLUME, gather
from ._matrices import as_matrix, as_pair_array, symmetric

if TYPE_CHECKING:
    import sparse

Quantity = Literal["alpha", "theta", "weight"]  # The weight is Θα².
_COO_BYTES, _SUM_BYTES = 42, 150  # For each pair, at the measured peaks of `alpha` and of a sum.


class Box(NamedTuple):
    """An Ω that has one weight on a whole box window of an unmasked grid."""

    shape: tuple[int, ...]
    radii: tuple[int, ...]
    weight: float


class Kernel(ABC):
    r"""The weights between vertices, from which every operator is built.

    A kernel is a pair of functions on pairs of vertices. The antisymmetric :math:`\alpha` says
    which pairs interact, and the symmetric :math:`\Theta` how strongly. The *weight* of a pair is
    :math:`\Theta\alpha^2`.

    The first `n_interior` vertices are the domain :math:`V`, in the order of `grid`. The rest are
    the *interaction domain* :math:`V_I`: the vertices outside that :math:`\alpha` reaches.
    :math:`\bar V` is both together, and :math:`\alpha` is zero between two vertices of :math:`V_I`.

    Kernels do not change once built. ``a + b`` and ``2 * a`` add and scale the weights and the
    diagonal of :math:`\Theta`. The interaction domain of a sum is the union.

    Attributes
    ----------
    grid : Grid
        The domain V.

    See Also
    --------
    gpde_ops.uniform_kernel : Equal weights in a window.
    gpde_ops.patch_kernel : Weights that follow an image.
    gpde_ops.graph_kernel : The weights of a graph.

    Notes
    -----
    Section 2.1 of the paper.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 4}), size=3)
    >>> kernel.n_interior, kernel.n_interaction, kernel.alpha.shape
    (4, 2, (6, 6))
    """

    grid: Grid
    kind: str  # For printing.
    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to __rmul__.

    @staticmethod
    def from_matrices(alpha: Any, theta: Any, n_interior: int | None = None) -> Kernel:
        """Build a kernel from α and Θ, dense or sparse.

        Parameters
        ----------
        alpha, theta : array_like or sparse matrix
            Square matrices over all vertices: an antisymmetric and a symmetric one. A DataArray has
            the dimensions ``("source", "target")``.
        n_interior : int, optional
            The number of leading vertices that form V. By default all.

        Returns
        -------
        Kernel
            A kernel on the dimension ``"vertex"``.

        Examples
        --------
        >>> gp.Kernel.from_matrices([[0, 2], [-2, 0]], [[1, 3], [3, 0]], n_interior=1).fidelity
        array([13.])
        """
        alpha, theta = as_matrix(alpha, "alpha"), as_matrix(theta, "theta")
        if alpha.shape != theta.shape:
            raise ValueError(
                f"alpha and theta must have one shape, got {alpha.shape} and {theta.shape}."
            )
        n = alpha.shape[0] if n_interior is None else whole(n_interior, "n_interior")
        if n > alpha.shape[0]:
            raise ValueError(
                f"n_interior must be at most the {alpha.shape[0]} rows of alpha, got {n}."
            )
        if alpha[n:, n:].nnz:
            raise ValueError(
                f"alpha must be zero between vertices of the interaction domain; set alpha[{n}:, "
                f"{n}:] to 0, or raise n_interior."
            )
        alpha = symmetric(alpha, "alpha", "pass (alpha - alpha.T) / 2", sign=-1)
        theta = symmetric(theta, "theta", "pass (theta + theta.T) / 2")
        return MatrixKernel(
            Grid({"vertex": n}), alpha, theta, np.arange(n, alpha.shape[0])[:, None]
        )

    @property
    def n_interior(self) -> int:
        """The number of vertices in V."""
        return self.grid.size

    @property
    def n_interaction(self) -> int:
        """The number of vertices in V_I."""
        return self._count_outside()

    def _count_outside(self) -> int:
        return len(self.interaction_indices)

    @property
    @abstractmethod
    def interaction_indices(self) -> Array:
        """The grid index of each vertex of V_I, with shape (vertices, axes).

        An index beyond the grid's range lies in the halo; one within it is a masked cell.
        """

    @cached_property
    def positions(self) -> Array:
        """Where each vertex of V, and then of V_I, lies, with shape (vertices, axes).

        They are the grid's own coordinates, continued into the halo. An axis with none counts from
        0 in steps of its spacing. Scattered points from `integral_kernel` are at those points, and
        the vertices of any other graph at their numbers.
        """
        positions = self.grid.positions(np.vstack([self.grid.cells(), self.interaction_indices]))
        positions.flags.writeable = False
        return positions

    @property
    def volumes(self) -> Array | None:
        """The volume of each vertex of V, if they are scattered points from `integral_kernel`."""
        coords = self.grid.coords
        return gather(coords[VOLUME].values, self.grid) if VOLUME in coords else None

    @cached_property
    def edges(self) -> tuple[Array, Array]:
        """The ordered pairs (source, target) with α ≠ 0, in the order of two-point fields."""
        self.check_pairs(32, "a list")
        matrix = self.matrix("alpha")
        source = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        target = matrix.indices.astype(np.intp)
        source.flags.writeable = target.flags.writeable = False
        return source, target

    @property
    def alpha(self) -> sparse.COO:
        """α on V̄ × V̄, built on request. Beside a DataArray, its axes are source and target."""
        self.check_pairs(_COO_BYTES, "α as an array")
        return as_pair_array(self.matrix("alpha"))

    @property
    def theta(self) -> sparse.COO:
        """Θ on V̄ × V̄, built on request. Beside a DataArray, its axes are source and target."""
        self.check_pairs(_COO_BYTES, "Θ as an array")
        return as_pair_array(self.whole_theta())

    @property
    def fidelity(self) -> Array:
        """λ(x) = Θ(x,x) + Σ_y Θ(x,y) α(x,y)² on V, with the sum over V̄."""
        return self._fidelity()

    def _fidelity(self) -> Array:
        links = self.links("weight", closure=True)
        return products.average(links, np.ones((links.vertices, 1)), np.empty((links.interior, 1)))[
            :, 0
        ]

    def restrict(self, mask: ArrayLike) -> Kernel:
        """Return the kernel whose V is the vertices in `mask`, with α and Θ unchanged.

        The other vertices in reach join V_I, where a `Dirichlet` condition makes them seeds.

        Parameters
        ----------
        mask : array_like of bool
            True on the vertices that stay in the domain.

        Returns
        -------
        Kernel
            The kernel on the smaller domain.
        """
        return self.on(self.grid.restricted(mask)).called(self.kind)

    @abstractmethod
    def without_interaction(self) -> Kernel:
        """Cut every link that leaves the domain, so that nothing flows in or out. Ω is kept."""

    @property
    def box(self) -> Box | None:
        """Internal: Ω as a box window, if it is one. Running sums then apply it."""
        return None

    @property
    def transforms(self) -> bool:
        """Internal: whether its products go by the Fourier transform."""
        return False

    @property
    def row_bound(self) -> float | None:
        """Internal: a bound on the absolute row sums of Ω, if one is known without a product."""
        return None

    @property
    def spectral_bound(self) -> float | None:
        """Internal: a bound on the eigenvalues of Ω, if one is known that beats the row sums."""
        return None

    @abstractmethod
    def on(self, grid: Grid) -> Kernel:
        """Internal: return this kernel on a grid with fewer vertices."""

    def nearest_in_domain(self) -> Array:
        """Internal: return for each vertex of V_I its most strongly linked vertex of V."""
        n = self.n_interior
        return (
            self.matrix("weight", first=n)[:, :n].argmax(axis=1)
            if self.n_interaction
            else np.arange(0)
        )

    def __mul__(self, factor: float) -> Kernel:
        return (
            self.scaled(float(as_finite(factor, "factor"))).called(self.kind)
            if isinstance(factor, Real)
            else NotImplemented
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Kernel:
        return self * (1 / divisor)

    def __add__(self, other: Kernel) -> Kernel:
        if not isinstance(other, Kernel):
            return NotImplemented
        if not self.grid.has_vertices_of(other.grid):
            raise ValueError(
                f"kernels on {self.grid} and {other.grid} cannot be added; build both on one grid."
            )
        if self.volumes is None and other.volumes is not None:  # The sum keeps the first grid.
            return other + self
        return self._sum(other).called("summed")

    @abstractmethod
    def scaled(self, factor: float, added: float = 0.0) -> Kernel:
        """Internal: return the kernel whose Ω is factor Ω + added I."""

    def _sum(self, other: Kernel) -> Kernel:
        """Return the kernel whose α² and Θα² are the sums."""
        for kernel in self, other:
            kernel.check_pairs(_SUM_BYTES, "a sum")
        outside = np.unique(
            np.vstack([self.interaction_indices, other.interaction_indices]), axis=0
        )
        parts = [(kernel, kernel.embedding(outside)) for kernel in (self, other)]
        squares = sum(E @ kernel.matrix("alpha").power(2) @ E.T for kernel, E in parts)
        weights = sum(E @ kernel.matrix("weight") @ E.T for kernel, E in parts)
        upper, theta = sp.triu(squares).sqrt(), weights * sp.csr_array(squares).power(-1.0)
        diagonal = sp.diags_array(np.pad(self.diagonal() + other.diagonal(), (0, len(outside))))
        return MatrixKernel(
            self.grid, sp.csr_array(upper - upper.T), sp.csr_array(theta + diagonal), outside
        )

    def embedding(self, outside: Array) -> sp.csr_array:
        """Internal: return the extension by zero from V̄ to V and a larger interaction domain."""
        n, own = self.n_interior, self.interaction_indices
        places = {cell: n + place for place, cell in enumerate(map(tuple, outside.tolist()))}
        rows = np.r_[np.arange(n), [places[cell] for cell in map(tuple, own.tolist())]].astype(int)
        return sp.csr_array(
            (np.ones(len(rows)), (rows, np.arange(len(rows)))), (n + len(outside), len(rows))
        )

    def called(self, kind: str) -> Kernel:
        """Internal: note which builder made this new kernel, and return it."""
        self.kind = kind
        return self

    @property
    def outline(self) -> str:
        """Internal: the kind, the grid and the window, none of which takes work to find."""
        return f"{self.kind} kernel on {self.grid}, {self._window()}"

    @abstractmethod
    def _window(self) -> str: ...

    def _fidelity_text(self) -> str:
        fidelity = self.fidelity
        low, high = f"{fidelity.min():.3g}", f"{fidelity.max():.3g}"
        return f"λ = {low}" if low == high else f"λ from {low} to {high}"

    def __repr__(self) -> str:
        return f"<{self.outline}, {self._fidelity_text()}>"

    def __getstate__(self) -> dict[str, Any]:
        derived = {
            name
            for name in vars(self)
            if isinstance(getattr(type(self), name, None), cached_property)
        }
        return {name: value for name, value in vars(self).items() if name not in derived}

    @abstractmethod
    def _build_links(self, quantity: Quantity, closure: bool, dtype: DTypeLike) -> Links: ...

    @abstractmethod
    def whole_theta(self) -> sp.csr_array:
        """Internal: return Θ on V̄ × V̄, with its diagonal."""

    @property
    @abstractmethod
    def nonnegative(self) -> bool:
        """Internal: whether Θα² and the diagonal of Θ on V have no negative entry."""

    @cached_property
    def _link_cache(self) -> dict[Any, Links]:
        return {}

    def links(self, quantity: Quantity, *, closure: bool, dtype: DTypeLike = float) -> Links:
        """Internal: return α, Θ or Θα² for the compiled loops, on V̄ if `closure` or else on V."""
        key = quantity, closure, np.dtype(dtype)
        if key not in self._link_cache:
            self._link_cache[key] = self._build_links(*key)
        return self._link_cache[key]

    @cached_property
    def edge_starts(self) -> Array:
        """Internal: where the pairs of each source vertex begin in a two-point field."""
        return row_starts(self.links("alpha", closure=True))

    @cached_property
    def run_starts(self) -> Array:
        """Internal: where the runs of vertices begin that a plain diffusion takes together."""
        return run_starts(self.links("weight", closure=True))

    @cached_property
    def n_pairs(self) -> int:
        """Internal: the number of pairs in `edges`."""
        return self._count_pairs()

    def _count_pairs(self) -> int:
        return int(self.edge_starts[-1])

    def matrix(self, quantity: Quantity, first: int = 0) -> sp.csr_array:
        """Internal: return α, Θ or Θα² on the rows of V̄ from `first` on, in `edges` order."""
        self.check_pairs(16, "a matrix", first)
        return as_csr(self.links(quantity, closure=True), self.edge_starts, first)

    def check_pairs(self, size: float, what: str, first: int = 0) -> None:
        """Internal: refuse work that takes `size` bytes for each pair from row `first` on."""
        what, remedy = f"{what} of the kernel's edges", "choose a smaller window or grid"
        if not first:  # Counting a vast number of pairs would itself take long.
            check_memory(size * self._fewest_pairs(), what, remedy)
        skipped = int(self.edge_starts[first]) if first else 0
        check_memory(size * (self.n_pairs - skipped), what, remedy)

    def _fewest_pairs(self) -> int:
        return 0

    def diagonal(self) -> Array:
        """Internal: return Θ(x,x) on V."""
        return np.broadcast_to(self.links("weight", closure=False).diagonal, self.n_interior)


class MatrixKernel(Kernel):
    """A kernel on a general graph. `outside` holds the grid indices of V_I."""

    kind = "graph"

    def __init__(
        self, grid: Grid, alpha: sp.csr_array, theta: sp.csr_array, outside: Array
    ) -> None:
        self.grid, self.alpha_matrix, self.theta_matrix, self.outside = grid, alpha, theta, outside
        with np.errstate(over="ignore"):
            as_finite(self._values("weight"), "theta * alpha**2")

    @property
    def interaction_indices(self) -> Array:
        return self.outside.copy()

    @property
    def nonnegative(self) -> bool:
        return bool((self._values("weight") >= 0).all() and (self.diagonal() >= 0).all())

    def _window(self) -> str:
        degrees = np.diff(self.alpha_matrix.indptr)
        return f"{counted(degrees.sum() // 2, 'edge')}, up to {counted(degrees.max(), 'neighbour')}"

    def without_interaction(self) -> Kernel:
        n = self.n_interior
        return MatrixKernel(
            self.grid, self.alpha_matrix[:n, :n], self.theta_matrix[:n, :n], self.outside[:0]
        ).called(self.kind)

    def scaled(self, factor: float, added: float = 0.0) -> Kernel:
        loops = sp.diags_array(np.pad(np.full(self.n_interior, added), (0, len(self.outside))))
        theta = sp.csr_array(factor * self.theta_matrix + loops)
        return MatrixKernel(self.grid, self.alpha_matrix, theta, self.outside)

    def on(self, grid: Grid) -> Kernel:
        cells = np.vstack([self.grid.cells(), self.outside])
        inside = np.zeros(len(cells), bool)
        inside[: self.n_interior] = True if grid.mask is None else gather(grid.mask, self.grid)
        reached = np.flatnonzero(~inside & (abs(self.alpha_matrix) @ inside > 0))
        reached = reached[np.lexsort(cells[reached].T[::-1])]
        order = np.concatenate([np.flatnonzero(inside), reached])
        alpha = self.alpha_matrix[order][:, order].tocoo()
        alpha.data *= np.minimum(*alpha.coords) < grid.size
        return MatrixKernel(
            grid, as_matrix(alpha, "alpha"), self.theta_matrix[order][:, order], cells[reached]
        )

    def whole_theta(self) -> sp.csr_array:
        return self.theta_matrix

    def _values(self, quantity: Quantity) -> Array:
        if quantity == "alpha" or not self.alpha_matrix.nnz:
            return self.alpha_matrix.data
        theta = self.theta_matrix[self.alpha_matrix.tocoo().coords]
        return theta if quantity == "theta" else theta * self.alpha_matrix.data**2

    def _build_links(self, quantity: Quantity, closure: bool, dtype: DTypeLike) -> Links:
        n, none = self.n_interior, np.empty(0, np.int64)
        return Links(
            starts=self.alpha_matrix.indptr.astype(np.int64),
            targets=self.alpha_matrix.indices.astype(np.int32, copy=False),
            cells=none.astype(np.int32),
            shifts=none,
            factors=np.ones(1, dtype),
            values=self._values(quantity).astype(dtype)[None],
            diagonal=self.theta_matrix.diagonal()[:n].astype(dtype),
            sign=1,
            interior=n,
            vertices=self.alpha_matrix.shape[0] if closure else n,
            degree=int(np.diff(self.alpha_matrix.indptr).max()),
        )


def check_kernel(kernel: Any) -> Kernel:
    """Refuse what is not a kernel."""
    if not isinstance(kernel, Kernel):
        raise ValueError(
            f"kernel must be a Kernel, got {type(kernel).__name__}; build one with uniform_kernel, "
            "patch_kernel, graph_kernel or Kernel.from_matrices."
        )
    return kernel
