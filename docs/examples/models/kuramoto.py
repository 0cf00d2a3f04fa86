r"""
A chimera of Kuramoto oscillators
=================================

Identical oscillators sit on a ring, at the angles :math:`x`. Each has a phase :math:`\phi(x)`, and
is pulled by all the others, most strongly by those nearby:

.. math::

   \partial_t \phi(x) = \frac1n \sum_y \big(1 + 0.995 \cos(x - y)\big)\,
   \sin\big(\phi(y) - \phi(x) - \alpha\big).

There are :math:`n = 256` of them, and the lag :math:`\alpha` is a little less than a quarter turn.
Although all obey one law, some lock together while the rest drift apart, which is called a
*chimera*. In the picture the ring runs from left to right, time runs down, and colour is
:math:`\cos\phi`.

Source: D. M. Abrams and S. H. Strogatz, *Chimera states for coupled oscillators*, Physical Review
Letters 93, 2004.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import gpde_ops as gp

x, alpha = np.linspace(-np.pi, np.pi, 256, endpoint=False), np.pi / 2 - 0.18
weights = (1 + 0.995 * np.cos(x[:, None] - x)) / 256
Omega = gp.Averaging(gp.graph_kernel(weights, normalize=False))
phi = gp.symbolic.field("phi")
# sin(a − b) = sin a cos b − cos a sin b, so two weighted sums serve all pairs.
pull = np.cos(phi + alpha) * (Omega @ np.sin(phi)) - np.sin(phi + alpha) * (Omega @ np.cos(phi))

start = 6 * np.exp(-0.76 * x**2) * np.random.default_rng(0).uniform(-0.5, 0.5, 256)
path = gp.evolve(gp.Model({"phi": pull}), start, [5, *np.linspace(200, 230, 151)]).values

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.imshow(np.cos(path[1:]), cmap="coolwarm", aspect="auto")
ax.axis("off")
plt.show()

# %%
# The sum over all pairs, as printed above, gives the same phases. In the end some arc of 32
# neighbours is in step, and another is not: the mean of :math:`e^{i\phi}` has a length near 1 on
# the first, and far less on the second.


def rate(t, phi):
    return np.sum(weights * np.sin(phi - phi[:, None] - alpha), axis=1)


check = solve_ivp(rate, (0, 5), start, rtol=1e-9, atol=1e-9).y[:, -1]
assert np.allclose(path[0], check, atol=1e-5)
order = abs(np.exp(1j * path[-1]).reshape(8, 32).mean(axis=1))
assert order.max() > 0.99
assert order.min() < 0.6
