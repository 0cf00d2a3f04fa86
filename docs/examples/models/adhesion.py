r"""
Cell adhesion
=============

Cells pull on all others within the distance 1. Their density :math:`u` obeys

.. math::

   \partial_t u = \partial_x^2 u - \partial_x (u K), \qquad
   K(x) = a \int_{-1}^1 \operatorname{sign}(z)\,u(x + z)\,dz.

The velocity :math:`K` has an odd kernel: it points to the side with more cells. With the strength
:math:`a = 5`, an almost even tissue on a ring breaks into clusters. In the picture, time runs down.

Source: N. J. Armstrong, K. J. Painter and J. A. Sherratt, *A continuum approach to modelling
cell–cell adhesion*, Journal of Theoretical Biology 243, 2006.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

h = 1 / 20.5  # So the cells up to 20 away fill the distance 1.
grid = gp.Grid({"x": 246}, spacing=h, periodic=True)
s = gp.symbolic
u, a, z = s.field("u"), s.constant("a"), s.bond("x")

K = a * h * s.row_sum(np.sign(z) * u.y)
drift = s.row_sum((s.distance < 1.5 * h) * z * (u * K).y) / (2 * h**2)  # A central difference.
laplacian = 0.5 * gp.Diffusion(gp.models.laplacian_kernel(grid))
model = gp.Model(
    {"u": laplacian @ u - drift}, kernel=gp.uniform_kernel(grid, size=41), parameters={"a": 5}
)

start = 1 + 0.01 * np.random.default_rng(0).standard_normal(246)
path = gp.evolve(model, start, np.linspace(0, 2.5, 101), tolerance=1e-5)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
path.assign_coords(x=h * np.arange(246)).plot(
    ax=ax, yincrease=False, cmap="inferno", cbar_kwargs={"label": "density u"}
)
plt.show()

# %%
# No cell is lost. A faint wave :math:`\cos kx` on the density 1 grows at the rate
# :math:`2a\,(1 - \cos k) - k^2`, and the grid finds that to 1 %.
assert np.allclose(path.sum("x"), start.sum())
k = 2 * np.pi / 3
wave = 1e-6 * np.cos(k * h * np.arange(246))
grown = gp.evolve(model, 1 + wave, 0.2)[0] - 1
assert np.isclose(np.log(grown[0] / wave[0]) / 0.2, 10 * (1 - np.cos(k)) - k**2, rtol=0.01)
