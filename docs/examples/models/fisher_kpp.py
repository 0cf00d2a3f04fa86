r"""
Nonlocal Fisher–KPP patterns
============================

A population with the density :math:`u` spreads, multiplies, and competes for food:

.. math::

   \partial_t u = d\,\Delta u + u\,(1 - \Omega u).

:math:`\Delta` is the Laplacian, :math:`d = 0.15` the diffusivity, and :math:`\Omega u` the mean of
:math:`u` over a disc with a radius of 10 cells. If rivals were only those at the same place, a
front would leave the even density 1 behind it. With rivals all over the disc, that state is
unstable, and a colony that starts in the middle breaks into rings and then into spots. The picture
shows the density, with all above 4 in yellow.

Source: M. A. Fuentes, M. N. Kuperman and V. M. Kenkre, *Analytical considerations in the study of
spatial patterns arising from nonlocal interaction effects*, Journal of Physical Chemistry B, 2004.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from scipy.integrate import solve_ivp

import gpde_ops as gp

grid = gp.Grid({"y": 96, "x": 128}, periodic=True)
Omega = gp.Averaging(gp.radial_kernel(grid, np.ones_like, radius=10))
laplacian, u = 0.5 * gp.Diffusion(gp.models.laplacian_kernel(grid)), gp.symbolic.field("u")
model = gp.Model({"u": 0.15 * laplacian @ u + u * (1 - Omega @ u)})

seed = np.hypot(*np.ogrid[-48:48, -64:64]) < 4
start = seed * np.random.default_rng(0).random((96, 128))
path = gp.evolve(model, start, [2, 68], tolerance=1e-6)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.imshow(path[-1], cmap="viridis", vmax=4, interpolation="bicubic")
ax.axis("off")
plt.show()

# %%
# SciPy's filters and integrator give the same early colony. The late one is far from even.
disc = 1.0 * (np.hypot(*np.ogrid[-10:11, -10:11]) <= 10)


def rate(t, u):
    u = u.reshape(96, 128)
    rivals = ndimage.convolve(u, disc / disc.sum(), mode="wrap")
    return (0.15 * ndimage.laplace(u, mode="wrap") + u * (1 - rivals)).ravel()


check = solve_ivp(rate, (0, 2), start.ravel(), rtol=1e-8, atol=1e-10).y[:, -1]
assert np.allclose(path[0].values.ravel(), check, atol=1e-4)
assert path[-1].max() > 4
