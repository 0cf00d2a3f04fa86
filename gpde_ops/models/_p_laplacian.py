"""Elmoataz's p-Laplacian: the paper's section 4.5, with ω = Θα²."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from .. import symbolic as s
from .._helpers.checks import Array, positive
from .._helpers.memory import check_copies
from ..equations import Model
from ..equations.internal import ANY_FIELD
from ..kernels import Kernel
from ..kernels.internal import Boundary
from ..operators.internal import Vertices, scalar_field

_PAIR_BYTES = 32  # A weight, its root, and both ends.


def check_p(p: float) -> None:
    """Refuse an exponent outside (1, ∞]."""
    if positive(p, "p", infinite=True) <= 1:
        raise ValueError(f"p must be above 1, and may be infinite, got {p}.")


class PLaplacian:
    """Elmoataz's operator for the weights ω^power, from fields on V̄ to rates on V."""

    takes_means = True  # It conserves no mass, so a Neumann vertex just mirrors its neighbours.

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
        kernel.check_pairs(_PAIR_BYTES, "the p-Laplacian, with a list")
        weights = kernel.matrix("weight")
        if min(self.up.min(), self.down.min(), weights.data.min(initial=0)) < 0:
            raise ValueError("beta_plus, beta_minus and the kernel's weights must not be negative.")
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
        check_copies(4, len(self.source) * (field.size // len(field)), "the p-Laplacian")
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
    r"""Return the p-Laplacian flow, which ranges from diffusion to dilation and erosion.

    With :math:`\nabla f = \sqrt{\omega}\,(\bar f(y) - f(x))`, and its positive and negative parts,

    .. math::

       \partial_t f = \beta^+ \sum_y (\nabla f)_+^{p-1} - \beta^- \sum_y (\nabla f)_-^{p-1}.

    At :math:`p = \infty` the sums are maxima, and the power is 1.

    Parameters
    ----------
    kernel : Kernel
        The vertices, and the weights between them.
    p : float
        Above 1, and up to infinity. 2 is linear diffusion. A larger one listens more to the largest
        differences.
    beta_plus : float or array_like
        How strongly higher neighbours pull a value up. 1 dilates, and 0 erodes.
    beta_minus : float or array_like, optional
        How strongly lower ones pull it down. By default 1 − `beta_plus`.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.

    Returns
    -------
    Model
        The equation, for `evolve`.

    See Also
    --------
    gpde_ops.inpaint : Its steady state, to fill in an image.

    Notes
    -----
    Elmoataz's model in section 4.5 of the paper, with the correction in :doc:`/beyond`.

    Examples
    --------
    >>> kernel = gp.stencil_kernel(gp.Grid({"x": 4}), [1, 0, 1])
    >>> gp.models.p_laplacian(kernel, np.inf, beta_plus=1).rate([0, 5, 0, 0]).values
    array([5., 0., 5., 0.])
    """
    operator = PLaplacian(kernel, p, beta_plus, beta_minus)
    options: dict[str, Any] = {"kernel": kernel, "boundary": boundary, "capacity": kernel.volumes}
    if p == np.inf:
        return Model(operator, **options)
    f, weight = s.field(ANY_FIELD), s.theta * s.alpha**2
    jump, up, down = f.y - f.x, s.field("beta_plus"), s.field("beta_minus")
    flow = (
        weight ** ((p - 1) / 2) * jump * (1 if p == 2 else np.where(jump, abs(jump) ** (p - 2), 0))
    )
    if not np.ptp([operator.up, operator.down]):
        return Model({ANY_FIELD: operator.up.item(0) * s.row_sum(flow)}, **options)
    rate = up * s.row_sum(cast(Any, np.maximum(flow, 0))) + down * s.row_sum(
        cast(Any, np.minimum(flow, 0))
    )
    return Model(
        {ANY_FIELD: rate},
        parameters={"beta_plus": operator.up[:, 0], "beta_minus": operator.down[:, 0]},
        **options,
    )
