"""The diffusion models of the paper's section 4. Throughout, ω = Θα²."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .._checks import Array, positive
from ..geometry import Simplex
from ..kernels import Grid, Kernel, stencil_kernel
from ..kernels.internal import Boundary, as_matrix
from ..operators import Convection, Diffusion, Divergence, Fidelity, Gradient, Operator, Weighting
from ..operators.internal import Vertices, scalar_field
from ._flows import graph_pde
from ._model import Model
from ._system import System


def _split(jumps: Any, n_interior: int | None) -> tuple[Kernel, Operator]:
    """Return the kernel with Θ = (k + kᵀ)/4, and L_k = D Θ G − D ν with ν = α (k − kᵀ)/2."""
    k = as_matrix(jumps, "jumps")
    upper = sp.triu((abs(k) + abs(k.T)) > 0, 1).astype(float)
    alpha = upper - upper.T
    kernel = Kernel.from_matrices(alpha, (k + k.T) / 4, n_interior)
    return kernel, Diffusion(kernel) - Convection(kernel, alpha * (k - k.T) / 2)


def convection_diffusion(
    jumps: Any, n_interior: int | None = None, *, boundary: Boundary = None
) -> Model:
    """Return ∂f/∂t = L_k f = Σ_y f(y) k(y,x) − f(x) k(x,y), written as D(Θ G f) − D(νf).

    `jumps` is the matrix k, which need not be symmetric. Its first `n_interior` vertices are V.

    Examples
    --------
    >>> gp.models.convection_diffusion([[0, 3], [0, 0]]).rate([1.0, 0.0]).values
    array([-3.,  3.])
    """
    return Model(_split(jumps, n_interior)[1], boundary=boundary)


def general_pde(
    jumps: Any, n_interior: int | None = None, *, fidelity: Any = None, boundary: Boundary = None
) -> Model:
    """Return the generalised G-PDE ∂S/∂t = R_S(D(Θ G S) − D(νS) + λS).

    The arguments are those of `convection_diffusion`. `fidelity` replaces the kernel's λ.

    Examples
    --------
    >>> gp.models.general_pde([[0, 4], [0, 0]]).rate([[1, 0], [0.5, 0.5]])[1].values
    array([ 1., -1.])
    """
    kernel, generator = _split(jumps, n_interior)
    return Model(generator + Fidelity(kernel, fidelity), boundary=boundary, manifold=Simplex())


def laplacian_kernel(grid: Grid, diagonal_share: float = 0.0) -> Kernel:
    """Return the kernel with Ω = Δ + I, so that ½ D Θ G is the discrete Laplacian Δ.

    `diagonal_share` is ϑ in [0, 1]: 0 gives the five-point stencil, or its like in any dimension,
    and the rest give the nine-point stencil, on square cells in two dimensions.

    Examples
    --------
    >>> gp.Averaging(gp.models.laplacian_kernel(gp.Grid((3, 3)), 0.5)).todense()[4].reshape(3, 3)
    array([[ 0.25,  0.5 ,  0.25],
           [ 0.5 , -2.  ,  0.5 ],
           [ 0.25,  0.5 ,  0.25]])
    """
    ndim, share = len(grid.shape), positive(diagonal_share, "diagonal_share", zero=True)
    if share > 1 or (
        share and (ndim != 2 or not np.allclose(grid.spacing, grid.spacing[0], atol=0))
    ):
        raise ValueError(
            f"diagonal_share must be in [0, 1], and 0 unless the grid is 2-D with equal spacing; "
            f"got {share}."
        )
    steps = np.indices((3,) * ndim) != 1
    axial = sum(step / h**2 for step, h in zip(steps, grid.spacing, strict=True))
    weights = axial * np.select(
        [steps.sum(axis=0) == 1, steps.sum(axis=0) == 2], [1 - share, share / 4]
    )
    weights[(1,) * ndim] = 1 - weights.sum()
    return stencil_kernel(grid, weights)


def local_pde(grid: Grid, diagonal_share: float = 0.0, *, boundary: Boundary = None) -> Model:
    """Return ∂S/∂t = R_S(ΔS + S): the G-PDE of `laplacian_kernel`.

    Examples
    --------
    >>> gp.models.local_pde(gp.Grid({"x": 1})).rate([[0.75, 0.25]]).values
    array([[-0.09375,  0.09375]])
    """
    return graph_pde(laplacian_kernel(grid, diagonal_share), boundary=boundary)


def linear_diffusion(kernel: Kernel, *, boundary: Boundary = None, source: Any = None) -> Model:
    """Return ∂f/∂t = ½ D(Θ G f̄) = Σ_y ω(x,y) (f̄(y) − f(x)), with volume constraints on V_I.

    Examples
    --------
    >>> gp.models.linear_diffusion(gp.uniform_kernel(gp.Grid({"x": 3}))).rate([0, 3, 0]).values
    array([ 1., -2.,  1.])
    """
    return Model(0.5 * Diffusion(kernel), boundary=boundary, source=source)


def combinatorial_laplacian(kernel: Kernel) -> Operator:
    """Return the graph Laplacian L f(x) = Σ_y ω(x,y) (f(x) − f(y)) = −½ D(Θ G f) on V̄.

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 3], [3, 0]], normalize=False)
    >>> gp.models.combinatorial_laplacian(kernel).todense()
    array([[ 3., -3.],
           [-3.,  3.]])
    """
    return Diffusion(kernel).dot(-0.5)


class Penalty(NamedTuple):
    """A function φ of a squared gradient, and its derivative. Both act on arrays.

    Examples
    --------
    >>> gp.models.Penalty(np.log1p, lambda t: 1 / (1 + t)).derivative(3.0)
    0.25
    """

    value: Callable[[Array], Any]
    derivative: Callable[[Array], Any]


def total_variation(smoothing: float = 1e-2) -> Penalty:
    """Return φ(t) = √(t + ε²) − ε, the nonlocal total variation smoothed at the scale ε.

    Examples
    --------
    >>> float(gp.models.total_variation(3.0).value(16.0))
    2.0
    """
    eps = positive(smoothing, "smoothing")
    return Penalty(lambda t: np.sqrt(t + eps**2) - eps, lambda t: 0.5 / np.sqrt(t + eps**2))


def _squares(kernel: Kernel, gradient: Array, flux: Array, isotropic: bool) -> Array:
    """Return ω ‖f(y) − f(x)‖² for each pair, or if `isotropic` its sum for each source."""
    squares = gradient * flux if gradient.ndim == 1 else np.sum(gradient * flux, axis=1)
    return (
        np.bincount(kernel.edges[0], squares, len(kernel.edge_starts) - 1) if isotropic else squares
    )


def gilboa_osher(
    kernel: Kernel, penalty: Penalty, *, isotropic: bool = True, boundary: Boundary = None
) -> Model:
    """Return the steepest descent of `gilboa_osher_energy`: ∂f/∂t = D(2φ′ Θ G f̄).

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 1], [1, 0]], normalize=False)
    >>> gp.models.gilboa_osher(kernel, gp.models.total_variation(3.0)).rate([0, 4]).values
    array([ 1.6, -1.6])
    """
    D, Theta, G = Divergence(kernel), Weighting(kernel), Gradient(kernel)

    def drive(field: Array) -> Array:
        gradient = G @ field
        flux = Theta @ gradient
        squares = _squares(kernel, gradient, flux, isotropic)
        slopes = np.broadcast_to(penalty.derivative(squares), squares.shape)
        return D @ (2 * (slopes[kernel.edges[0]] if isotropic else slopes) * flux.T).T

    return Model(drive, kernel=kernel, boundary=boundary)


def gilboa_osher_energy(
    kernel: Kernel,
    field: Any,
    penalty: Penalty,
    *,
    isotropic: bool = True,
    boundary: Boundary = None,
) -> float:
    """Return Σ_x φ(Σ_y ω ‖f̄(y) − f̄(x)‖²), or if not `isotropic` Σ_x Σ_y φ(ω ‖f̄(y) − f̄(x)‖²).

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 1], [1, 0]], normalize=False)
    >>> gp.models.gilboa_osher_energy(kernel, [0, 4], gp.models.total_variation(3.0))
    4.0
    """
    system = System(linear_diffusion(kernel, boundary=boundary), field, "field")
    gradient = Gradient(kernel).matmat(system.terms[0].values(0).extend(system.start))
    return float(
        np.sum(penalty.value(_squares(kernel, gradient, Weighting(kernel) @ gradient, isotropic)))
    )


def check_p(p: float) -> None:
    """Refuse an exponent outside (1, ∞]."""
    if positive(p, "p", infinite=True) <= 1:
        raise ValueError(f"p must be above 1, and may be infinite, got {p}.")


class PLaplacian:
    """Elmoataz's operator for the weights ω^power, on fields on V̄.

    If it conserves mass, it has rates on all of V̄, so that a Neumann condition sees its flux.
    Otherwise it has them on V alone.
    """

    def __init__(
        self, kernel: Kernel, p: float, beta_plus: Any, beta_minus: Any, power: float = 1
    ) -> None:
        check_p(p)
        space, self.p = Vertices(kernel, "interior"), p
        self.up = scalar_field(space, beta_plus, "beta_plus")[:, None]
        self.down = (
            1 - self.up
            if beta_minus is None
            else scalar_field(space, beta_minus, "beta_minus")[:, None]
        )
        weights = kernel.matrix("weight")
        if min(self.up.min(), self.down.min(), weights.data.min(initial=0)) < 0:
            raise ValueError("beta_plus, beta_minus and the kernel's weights must not be negative.")
        if p < np.inf and not np.ptp([self.up, self.down]):
            self.up = self.down = self.up[:1]
        else:
            weights = weights[: kernel.n_interior]
        self.source, self.target = weights.tocoo().coords
        self.roots, self.linked = weights.data[:, None] ** (power / 2), np.diff(weights.indptr) > 0
        self.starts = weights.indptr[:-1][self.linked]

    def gradient(self, rows: Array) -> Array:
        return self.roots * (rows[self.target] - rows[self.source])

    def gather(self, values: Array, largest: bool) -> Array:
        """Return the sum or the maximum over each vertex's pairs."""
        out = np.zeros((len(self.linked), values.shape[1]))
        out[self.linked] = (np.maximum if largest else np.add).reduceat(values, self.starts)
        return out

    def __call__(self, field: Array) -> Array:
        gradient, largest = self.gradient(field.reshape(len(field), -1)), self.p == np.inf
        rising, falling = (
            np.maximum(side * gradient, 0) ** (1 if largest else self.p - 1) for side in (1, -1)
        )
        return self.up * self.gather(rising, largest) - self.down * self.gather(falling, largest)


def p_laplacian(
    kernel: Kernel,
    p: float,
    beta_plus: Any = 0.5,
    beta_minus: Any = None,
    *,
    boundary: Boundary = None,
) -> Model:
    """Return Elmoataz's flow ∂f/∂t = β⁺ Σ_y (∇f)₊^(p−1) − β⁻ Σ_y (∇f)₋^(p−1), for 1 < p ≤ ∞.

    ∇f = √ω (f̄(y) − f(x)). At p = ∞ the sums are maxima and the power is 1, so β⁺ = 1 dilates and
    β⁺ = 0 erodes. The β are numbers or fields, and by default β⁻ = 1 − β⁺.

    Examples
    --------
    >>> kernel = gp.stencil_kernel(gp.Grid({"x": 4}), [1, 0, 1])
    >>> gp.models.p_laplacian(kernel, np.inf, beta_plus=1).rate([0, 5, 0, 0]).values
    array([5., 0., 5., 0.])
    """
    return Model(PLaplacian(kernel, p, beta_plus, beta_minus), kernel=kernel, boundary=boundary)
