r"""
Aggregation of a swarm
======================

Animals move towards others that they sense, and away from a crush. Their density :math:`\rho` obeys

.. math::

   \partial_t \rho = \nabla \cdot (\rho\,\nabla p), \qquad p = \tfrac12\rho^2 - K * \rho,

so they walk down the slope of the pressure :math:`p`. What they sense is :math:`K * \rho`, the
average of the density with the weights :math:`K(x) = \tfrac12 e^{-|x|}`. In the picture, a ring
runs from left to right, and time runs down. An almost even swarm breaks into clumps, which merge.

Source: C. M. Topaz, A. L. Bertozzi and M. A. Lewis, *A nonlocal continuum model for biological
aggregation*, Bulletin of Mathematical Biology 68, 2006.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

grid = gp.Grid({"x": 200}, spacing=0.25, periodic=True)
K = gp.Averaging(gp.radial_kernel(grid, lambda r: np.exp(-r), radius=12))
kernel = gp.models.laplacian_kernel(grid)
s = gp.symbolic
rho = s.field("rho")
p = rho**2 / 2 - K @ rho
leaving = np.where(p.x > p.y, rho.x, rho.y)  # So an empty cell loses nothing.
model = gp.Model({"rho": s.D @ (leaving * (s.Theta @ s.G @ p)) / 2}, kernel=kernel)

start = np.random.default_rng(0).uniform(0.1, 0.4, 200)
path = gp.evolve(model, start, np.linspace(0, 300, 151), method="euler", step=0.025)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.imshow(path, cmap="inferno", aspect="auto", interpolation="bicubic")
ax.axis("off")
plt.show()

# %%
# No animal is lost, and no density is negative. A faint wave :math:`\cos kx` on the even density
# :math:`m` grows at the rate :math:`m k^2\,(1 / (1 + k^2) - m)`, and the grid finds that to 1 %.
assert np.allclose(path.sum("x"), start.sum())
assert path.min() >= 0

k, m = 2 * np.pi / 12.5, 0.25
wave = 1e-6 * np.cos(k * 0.25 * np.arange(200))
grown = gp.evolve(model, m + wave, 10, method="euler", step=0.025)[0] - m
assert np.isclose(np.log(grown[0] / wave[0]) / 10, m * k**2 * (1 / (1 + k**2) - m), rtol=0.01)
