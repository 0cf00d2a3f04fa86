r"""
Keller–Segel with mixed conditions
==================================

Cells with the density :math:`u` climb the slope of a scent :math:`v`, which they give off:

.. math::

   \partial_t u = \nabla \cdot (\nabla u - \chi\,u \nabla v), \qquad
   \partial_t v = \Delta v - v + u.

The walls keep the cells in, which is a Neumann condition. They absorb the scent, which is a
Dirichlet condition. With :math:`\chi = 6`, an even population gathers away from the walls. The
picture shows :math:`u` along a channel, from dark at the start to light in the steady state.

Source: E. F. Keller and L. A. Segel, *Initiation of slime mold aggregation viewed as an
instability*, Journal of Theoretical Biology 26, 1970.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

x = np.linspace(0, 4, 202)[1:-1]
kernel = gp.models.laplacian_kernel(gp.Grid({"x": 200}, coords={"x": x}))
s = gp.symbolic
u, v, chi = s.field("u"), s.field("v"), s.constant("chi")
flux = s.G @ u - chi * (u.x + u.y) / 2 * (s.G @ v)
model = gp.Model(
    {"u": s.D @ s.Theta @ flux / 2, "v": s.D @ s.Theta @ s.G @ v / 2 - v + u},
    kernel=kernel,
    boundary={"u": gp.Neumann(), "v": gp.Dirichlet(0.0)},
    parameters={"chi": 6},
)

path = gp.evolve(model, {"u": 0.4, "v": 0}, [0, 0.3, 0.7, 1.2, 2, 30], method="implicit")

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.set_prop_cycle(color=plt.cm.viridis(np.linspace(0, 0.9, 6)))
ax.plot(x, path["u"].T, linewidth=3)
ax.set(xlabel="x", ylabel="density of cells u")
plt.show()

# %%
# No cell is lost. At rest no cells flow, so :math:`\nabla u = \chi u \nabla v`, which makes
# :math:`u` a multiple of :math:`e^{\chi v}`.
assert np.allclose(path["u"].mean("x"), 0.4)
rest = gp.steady_state(model, path.isel(time=-1))
boltzmann = np.exp(6 * rest["v"])
assert np.allclose(rest["u"], 0.4 * boltzmann / boltzmann.mean(), rtol=0.005)
