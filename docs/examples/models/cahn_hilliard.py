r"""
Nonlocal Cahn–Hilliard
======================

A mixture of two substances separates, as oil and water do. The field :math:`f` is :math:`-1` in one
pure substance and :math:`1` in the other, and obeys

.. math::

   \partial_t f = \Delta(f^3 - f - Lf), \qquad
   Lf(x) = \frac{2}{\pi\delta^2} \int_{|y - x| < \delta} (f(y) - f(x))\,dy.

Here :math:`\Delta` is the Laplacian. The nonlocal diffusion :math:`L` makes like attract like, up
to the distance :math:`\delta = 4`. From faint noise, a maze grows on a periodic grid.

Source: P. W. Bates and J. Han, *The Neumann boundary problem for a nonlocal Cahn–Hilliard
equation*, Journal of Differential Equations 212, 2005.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j1

import gpde_ops as gp

grid, delta = gp.Grid({"y": 120, "x": 160}, periodic=True), 4
laplacian = 0.5 * gp.Diffusion(gp.models.laplacian_kernel(grid))
L = 0.5 * gp.Diffusion(gp.integral_kernel(grid, 2 / (np.pi * delta**2), horizon=delta))

# 2Δf is added as a linear term and taken from the cubic one, which allows long steps.
f = gp.symbolic.field("f")
model = gp.Model({"f": laplacian @ (2 * f - L @ f + f * (f**2 - 3))})
noise = np.random.default_rng(0).normal(0, 0.1, (120, 160))
final = gp.evolve(model, noise, 600, method="semi-implicit", step=1)[0]

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.imshow(final, cmap="cividis", interpolation="bicubic")
ax.axis("off")
plt.show()

# %%
# The amount of each substance is kept. And a faint wave :math:`\cos kx` on a mixture with the mean
# :math:`m` grows at the rate :math:`k^2\,(4 J_1(k\delta) / k\delta - 1 - 3m^2)`, with the Bessel
# function :math:`J_1`. The grid finds that rate to 1 %.
assert np.isclose(final.mean(), noise.mean(), atol=1e-12)

k, m = 2 * np.pi / 40, 0.3
wave = 1e-6 * np.cos(k * np.arange(160)) * np.ones((120, 1))
grown = gp.evolve(model, m + wave, 20, method="semi-implicit", step=0.5)[0] - m
rate = k**2 * (4 * j1(k * delta) / (k * delta) - 1 - 3 * m**2)
assert np.isclose(np.log(grown[0, 0] / wave[0, 0]) / 20, rate, rtol=0.01)
