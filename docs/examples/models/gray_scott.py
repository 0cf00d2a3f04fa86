r"""
Gray–Scott patterns on a torus
==============================

Two substances :math:`u` and :math:`v` spread at different speeds, and react:

.. math::

   \partial_t u = 0.16\,\Delta u - u v^2 + 0.035\,(1 - u), \qquad
   \partial_t v = 0.08\,\Delta v + u v^2 - 0.095\,v.

:math:`\Delta` is the Laplacian. :math:`u` is fed in, :math:`v` turns it into more :math:`v`, and
:math:`v` decays. The grid is periodic, so it has no boundary. The picture shows :math:`v` at the
end.

Source: J. E. Pearson, *Complex patterns in a simple system*, Science 261, 1993.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import gpde_ops as gp

kernel = gp.models.laplacian_kernel(gp.Grid({"y": 72, "x": 96}, periodic=True))
laplacian = 0.5 * gp.Diffusion(kernel)
u, v = gp.symbolic.field("u"), gp.symbolic.field("v")
model = gp.Model(
    {
        "u": 0.16 * laplacian @ u - u * v**2 + 0.035 * (1 - u),
        "v": 0.08 * laplacian @ v + u * v**2 - 0.095 * v,
    }
)

seed = np.zeros((72, 96))
seed[:12, :12] = 1 + 0.2 * np.random.default_rng(0).random((12, 12))
start = {"u": 1 - seed / 2, "v": seed / 4}
path = gp.evolve(model, start, [200, 1000, 2500, 6000], method="euler", step=1)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.imshow(path["v"][-1], cmap="inferno", interpolation="bicubic")
ax.axis("off")
plt.show()

# %%
# The same steps with SciPy's Laplacian, which wraps around too, give the same field.
u, v = start["u"], start["v"]
for _ in range(200):
    u, v = (
        u + 0.16 * ndimage.laplace(u, mode="wrap") - u * v * v + 0.035 * (1 - u),
        v + 0.08 * ndimage.laplace(v, mode="wrap") + u * v * v - 0.095 * v,
    )
assert np.allclose(path.sel(time=200).to_array(), [u, v])

# %%
# The seed lies in the top left corner. The pattern grows across the edges into all four corners.
_, axes = plt.subplots(1, 3, figsize=(9, 2.6), layout="constrained")
for ax, frame in zip(axes, path["v"][:3], strict=True):
    ax.imshow(frame, cmap="inferno", vmin=0, vmax=0.4)
    ax.set(title=f"v at time {frame.time.item():g}", xticks=[], yticks=[])
plt.show()
