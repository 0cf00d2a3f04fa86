r"""
2. Volume constraints, Gauss and Green
======================================

A local operator sees the outside of a domain :math:`V` through its boundary. A nonlocal one
reaches across, into a layer :math:`V_I` called the *interaction domain*. Boundary conditions
become conditions on that whole volume. Here is :math:`V_I` for a disc and a 5 × 5 window.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

y, x = np.indices((15, 15)) - 7
kernel = gp.uniform_kernel(gp.Grid({"y": 15, "x": 15}, mask=x**2 + y**2 < 56), size=5)
gp.plot.neighbourhood(kernel, vertex=8)
plt.show()

# %%
# Gauss
# -----
# A field on :math:`\bar V = V \cup V_I` lists :math:`V` first. The *interaction* operator
# :math:`NF = -DF` on :math:`V_I` plays the part of the normal flux. What :math:`V` gains, it gains
# through :math:`V_I`:
#
# .. math:: \sum_V DF = \sum_{V_I} NF.
G, D, N = gp.Gradient(kernel), gp.Divergence(kernel), gp.Interaction(kernel)
n, rng = kernel.n_interior, np.random.default_rng(0)
F = rng.normal(size=G.shape[0])
assert np.isclose((D @ F)[:n].sum(), (N @ F).sum())

# %%
# Green
# -----
# Split the adjointness :math:`\langle u, DF\rangle = -\langle Gu, F\rangle` into its parts on
# :math:`V` and on :math:`V_I`, and you have Green's first identity. Gauss is the case
# :math:`u = 1`.
#
# .. math:: \langle u, DF\rangle_V + \langle Gu, F\rangle = \langle u, NF\rangle_{V_I}
u = rng.normal(size=G.shape[1])
assert np.isclose(u[:n] @ (D @ F)[:n] + (G @ u) @ F, u[n:] @ (N @ F))
print(gp.verify(kernel))

# %%
# Three constraints
# -----------------
# A Dirichlet condition fixes the values on :math:`V_I`, and a Neumann condition fixes the flux.
# Under zero values heat drains away, and under zero flux it stays.
hot_left = gp.Dirichlet(1.0, where=lambda index: index[:, 1] < 2)
conditions = {
    "zero values": gp.Dirichlet(0.0),
    "zero flux": gp.Neumann(0.0),
    "hot on the left, else zero flux": [hot_left, gp.Neumann(0.0)],
}
start = 1.0 * (x > 0)
_, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, (title, boundary) in zip(axes, conditions.items(), strict=True):
    model = gp.models.linear_diffusion(kernel, boundary=boundary)
    image = ax.imshow(gp.evolve(model, start, times=8)[0], vmin=0, vmax=1, cmap="inferno")
    ax.set(title=title, xticks=[], yticks=[])
plt.colorbar(image, ax=axes)
plt.show()

# %%
# Exercises
# ---------
# 1. Derive Green's second identity by taking :math:`F = \Theta Gv` in the first, and check it.
# 2. How large is :math:`V_I` for a 3 × 3 window on a 4 × 6 grid?
# 3. At what rate does the heat drain under zero values, after a long time?
#
# Solutions
# ---------
# 1. Swap :math:`u` and :math:`v` and subtract. The term :math:`\langle Gu, \Theta Gv\rangle` is
#    symmetric, and cancels.
v, flux = rng.normal(size=G.shape[1]), gp.Weighting(kernel) @ G
inside = u[:n] @ (D @ flux @ v)[:n] - v[:n] @ (D @ flux @ u)[:n]
assert np.isclose(inside, u[n:] @ (N @ flux @ v) - v[n:] @ (N @ flux @ u))

# %%
# 2. It is a frame one cell wide: :math:`6 \cdot 8 - 4 \cdot 6 = 24` vertices.
assert gp.uniform_kernel(gp.Grid((4, 6)), size=3).n_interaction == 24

# %%
# 3. The slowest mode survives, and decays at the Dirichlet eigenvalue.
mass = gp.evolve(gp.models.linear_diffusion(kernel), start, [80, 81]).sum(["y", "x"])
assert np.isclose(np.log(mass[0] / mass[1]), gp.Averaging(kernel).dirichlet_eigenvalue(), rtol=1e-3)
