r"""
A diffusion that keeps edges
============================

The Perona–Malik model conducts poorly where the gradient is larger than :math:`\kappa = 0.03`:

.. math::

   \partial_t f = \tfrac12 D\Big(\frac{\Theta}{1 + (Gf / \kappa)^2}\,G f\Big).

The nonlocal gradient :math:`G` takes the differences within a window of 9 cells, each divided by
:math:`\sqrt 9`. The weight :math:`\Theta` is 1 here, and the divergence :math:`D` sums over the
window. From the grey dots, this model gives the blue line, and linear diffusion the orange one.

Source: P. Perona and J. Malik, *Scale-space and edge detection using anisotropic diffusion*, IEEE
Transactions on Pattern Analysis and Machine Intelligence 12, 1990. We use a wider window.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import gpde_ops as gp

kernel = gp.uniform_kernel(gp.Grid({"x": 160}), size=9).without_interaction()
s = gp.symbolic
f, kappa = s.field("f"), s.constant("kappa")
flux = s.Theta @ s.G @ f / (1 + (s.G @ f / kappa) ** 2)
model = gp.Model({"f": s.D @ flux / 2}, kernel=kernel, parameters={"kappa": 0.03})

noisy = np.repeat([0.0, 1, 0.3, 0.8], 40) + np.random.default_rng(0).normal(0, 0.08, 160)
found = gp.evolve(model, noisy, 30)[0]
blurred = gp.evolve(gp.models.linear_diffusion(kernel), noisy, 30)[0]

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.plot(noisy, "o", color="0.7")
ax.plot(blurred, color="#FF800E", linewidth=4)
ax.plot(found, color="#006BA4", linewidth=4)
ax.axis("off")
plt.show()

# %%
# Linear diffusion blurs the three steps, and this model keeps them sharp. The same sum over all
# pairs, written with dense arrays and integrated by SciPy, agrees.
near = abs(np.arange(160) - np.arange(160)[:, None]) <= 4


def rate(t, f):
    difference = f - f[:, None]
    return np.sum(near / 9 * difference / (1 + (difference / 3 / 0.03) ** 2), axis=1)


check = solve_ivp(rate, (0, 30), noisy, rtol=1e-9, atol=1e-11).y[:, -1]
assert np.allclose(found, check, atol=1e-5)
assert abs(np.diff(found))[[39, 79, 119]].min() > 0.3 > abs(np.diff(blurred)).max()

# %%
# As any diffusion must, the model conserves mass, and creates no new peak.
report = gp.verify(model, laws=["conservation", "maximum principle"])
print(report)
assert report.passed
