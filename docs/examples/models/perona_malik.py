r"""
A diffusion that keeps edges
============================

The Perona–Malik model conducts poorly across differences that are larger than :math:`\kappa`:

.. math::

   \partial_t f = \tfrac12 D\Big(\frac{\Theta}{1 + (Gf / \kappa)^2}\,G f\Big).

Its operator depends on the field, so we give `gpde_ops.Model` a function that builds it.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

kernel = gp.uniform_kernel(gp.Grid({"x": 160}), size=9).without_interaction()
G, D, Theta = gp.Gradient(kernel), gp.Divergence(kernel), gp.Weighting(kernel)


def operator(f, kappa=0.03):
    return 0.5 * D @ gp.Weighting(kernel, 1 / (1 + (G @ f / kappa) ** 2)) @ Theta @ G


model = gp.Model(operator, kernel=kernel)
noisy = np.repeat([0.0, 1, 0.3, 0.8], 40) + np.random.default_rng(0).normal(0, 0.08, 160)

_, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(noisy, ".", color="0.7", label="start")
ax.plot(gp.evolve(gp.models.linear_diffusion(kernel), noisy, 6)[0], label="linear")
ax.plot(gp.evolve(model, noisy, 6)[0], label="Perona–Malik")
ax.legend(frameon=False)
plt.show()

# %%
# Linear diffusion blurs the three steps, and this model keeps them. As any diffusion must, it
# conserves mass, and creates no new peak.
report = gp.verify(model, laws=["conservation", "maximum principle"])
print(report)
assert report.passed
