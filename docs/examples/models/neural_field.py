r"""
Amari's neural field
====================

Neurons along a line excite their near neighbours, and inhibit those farther away. Their potential
:math:`u` obeys

.. math::

   \partial_t u(x) = -u(x) + \int w(|x - y|)\,H\big(u(y) - \theta\big)\,dy, \qquad
   w(r) = (1 - r)\,e^{-r}.

A neuron fires above the threshold :math:`\theta = 0.2`: the function :math:`H` steps from 0 to 1,
and we round it off a little. A brief stimulus leaves a bump of activity that sustains itself, a
model of short-term memory. The picture shows it grow from dark to light, with the threshold dashed.

Source: S. Amari, *Dynamics of pattern formation in lateral-inhibition type neural fields*,
Biological Cybernetics 27, 1977.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import expit, lambertw

import gpde_ops as gp

x, spacing = np.linspace(-5, 5, 501, retstep=True)
grid, theta = gp.Grid({"x": 501}, spacing=spacing), 0.2
kernel = gp.radial_kernel(grid, lambda r: spacing * (1 - r) * np.exp(-r), 10, normalize=False)
W, u = gp.Averaging(kernel), gp.symbolic.field("u")

model = gp.Model({"u": -u + W @ expit(100 * (u - theta))})
path = gp.evolve(model, 0.3 * np.exp(-8 * x**2), [0, 1, 2.5, 5, 9, 80], tolerance=1e-6)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.axhline(theta, color="0.5", linestyle="--", linewidth=2)
for frame, colour in zip(path, plt.cm.viridis(np.linspace(0, 0.9, 6)), strict=True):
    ax.plot(x, frame, color=colour, linewidth=4)
ax.set(xlim=(-4, 4))
ax.axis("off")
plt.show()

# %%
# If the neurons fire on an interval of width :math:`a`, the potential at its ends is
# :math:`\int_0^a w = a e^{-a}`, and that must be :math:`\theta`. The wider of the two solutions is
# the stable bump. Its whole profile follows from the same integral.
width = -lambertw(-theta, -1).real
exact = sum(r * np.exp(-abs(r)) for r in (width / 2 + x, width / 2 - x))
assert np.allclose(path[-1], exact, atol=0.001)
