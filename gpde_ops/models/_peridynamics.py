"""Bond-based peridynamics: a solid whose points are joined by springs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._helpers.checks import Array
from ..equations import Model
from ..fields.internal import unwrap
from ..kernels import Dirichlet, Kernel, Neumann
from ..kernels.internal import Boundary, check_kernel, has_neumann, resolve_boundary, takes_time
from ..operators import Diffusion, Divergence, Gradient, Weighting
from ..operators.internal import Pairs, bond_vectors, scalar_field


def peridynamics(
    kernel: Kernel, *, stiffness: Any = 1.0, boundary: Boundary = None, source: Any = None
) -> Model:
    r"""Return linear bond-based peridynamics, in which each pair resists being stretched.

    .. math::

       \partial_t^2 u(x) = \sum_y s\,\Theta\alpha^2\,(e \otimes e)\,\big(u(y) - u(x)\big) + b(x),
       \qquad e = \frac{y - x}{|y - x|}.

    The displacement :math:`u` has a last axis with one component for each axis of the grid, in the
    grid's order. The density is 1; divide the model by any other.

    Parameters
    ----------
    kernel : Kernel
        The bonds. With `integral_kernel`, the sum is an integral, and γ the micromodulus.
    stiffness : float, array_like or DataArray
        The factor :math:`s`: a number, or a scalar two-point field. Zero breaks a bond.
    boundary : Dirichlet, Neumann or a list of them, optional
        `Dirichlet` holds the displacement, by default at zero all around. `Neumann` cuts the bonds
        to the outside, which leaves a free surface, and its flux is a force on that surface.
    source : float, array_like, DataArray or callable, optional
        The body force :math:`b`, as `Model` takes it.

    Returns
    -------
    Model
        The acceleration, for `evolve` with ``velocity=``, or for `steady_state`.

    See Also
    --------
    gpde_ops.Weighting : Takes the tensors.

    Notes
    -----
    :doc:`/pairs` builds it from its parts.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"y": 3, "x": 4}), size=3)
    >>> y, x = np.indices((3, 4))
    >>> free = gp.models.peridynamics(kernel, boundary=gp.Neumann())
    >>> bool(abs(free.rate(np.stack([x, -y], axis=-1))).max() < 1e-14)  # A small rotation.
    True
    """
    bonds = bond_vectors(check_kernel(kernel))
    squares = (bonds**2).sum(axis=1)
    if not squares.all():
        raise ValueError("kernel links two points at one position, with no direction; merge them.")
    springs = Weighting(kernel) @ scalar_field(Pairs(kernel), stiffness, "stiffness") / squares
    held, loads = boundary, []
    if has_neumann(boundary):
        conditions: list[Any] = list(boundary) if isinstance(boundary, list | tuple) else [boundary]
        springs *= ~_is_cut(kernel, conditions)
        # No bond reads a value at a free surface, so any will do.
        held = [
            Dirichlet(where=c.where, pin=False) if isinstance(c, Neumann) else c
            for c in conditions
            if isinstance(c, Dirichlet) or kernel.n_interaction
        ]
        if any(isinstance(c, Neumann) and (callable(c.flux) or np.any(c.flux)) for c in conditions):
            loads = [Model(0 * Diffusion(kernel), boundary=boundary, capacity=kernel.volumes)]
    tensors = np.einsum("p,pi,pj->pij", springs, bonds, bonds)
    tensors = (tensors + tensors.swapaxes(1, 2)) / 2  # Symmetric to the last bit.
    operator = 0.5 * Divergence(kernel) @ Weighting(kernel, tensors) @ Gradient(kernel)
    return sum(loads, Model(operator, boundary=held, source=source, capacity=kernel.volumes))


def _is_cut(kernel: Kernel, conditions: list[Any]) -> Array:
    """Return for each pair whether it ends at a vertex under a Neumann condition."""
    if any(takes_time(c.where) for c in conditions):
        raise ValueError(
            "boundary has a free surface, so where= cannot depend on time; evolve one model for "
            "each stage."
        )
    parts = [
        replace(c, flux=0.0) if isinstance(c, Neumann) else replace(c, values=0.0)
        for c in conditions
    ]
    rows, layout = unwrap(np.zeros(kernel.grid.shape), kernel.grid, "field")
    free = np.pad(resolve_boundary(kernel, parts, rows, layout).neumann, (kernel.n_interior, 0))
    return free[np.maximum(*kernel.edges)]
