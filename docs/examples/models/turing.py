r"""
A Turing pattern and its predicted mode
=======================================

In the Schnakenberg model, an activator :math:`u` feeds on a substrate :math:`v` that spreads
faster:

.. math::

   \partial_t u = \Delta u + 0.1 - u + u^2 v, \qquad
   \partial_t v = d\,\Delta v + 0.9 - u^2 v.

The even state :math:`u = 1`, :math:`v = 0.9` is steady. With :math:`d = 9` it is just unstable on
this insulated rectangle. `gpde_ops.spectrum` finds the mode that grows, and a run from faint noise
ends in that pattern, or in its negative.

Source: J. Schnakenberg, *Simple chemical reaction systems with limit cycle behaviour*, Journal of
Theoretical Biology 81, 1979.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

grid = gp.Grid({"y": 26, "x": 44}, spacing=0.3)
L = 0.5 * gp.Diffusion(gp.models.laplacian_kernel(grid))
u, v = gp.symbolic.field("u"), gp.symbolic.field("v")
model = gp.Model(
    {"u": L @ u + 0.1 - u + u**2 * v, "v": 9 * L @ v + 0.9 - u**2 * v}, boundary=gp.Neumann()
)

modes = gp.spectrum(model, {"u": 1, "v": 0.9}, count=3)
print(modes["eigenvalue"].values.round(4))
start = {"u": 1 + np.random.default_rng(0).normal(0, 1e-4, grid.shape), "v": 0.9}
final = gp.evolve(model, start, 900, method="semi-implicit", step=0.5)["u"][0]

_, axes = plt.subplots(2, figsize=(4.8, 5), layout="constrained")
modes["u"][0].plot(ax=axes[0], cmap="viridis").axes.set(title="The fastest mode", aspect=1)
final.plot(ax=axes[1], cmap="viridis").axes.set(title="The run at time 900", aspect=1)
plt.show()

# %%
# On a rectangle each mode is a product of cosines, which the Laplacian multiplies by some
# :math:`-q`. So each eigenvalue is one of a 2 × 2 matrix.
lines = [(2 / 0.3 * np.sin(np.pi * np.arange(n) / (2 * n))) ** 2 for n in grid.shape]
rates = [
    np.linalg.eigvals([[0.8 - q, 1], [-1.8, -1 - 9 * q]]) for q in np.add.outer(*lines).ravel()
]
assert np.allclose(modes["eigenvalue"], np.sort(np.real(rates), None)[:-4:-1])
assert abs(np.corrcoef(final.values.ravel(), modes["u"][0].values.ravel())[0, 1]) > 0.95
