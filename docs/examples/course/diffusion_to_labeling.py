r"""
4. From diffusion to labeling
=============================

Diffusion removes noise and then everything else. Rounding decides, but keeps the noise. The
graph-PDE does both at once:

.. math:: \partial_t S = R_S\Big(\tfrac12 D(\Theta G \bar S) + \lambda S\Big).

:math:`S(x)` is a probability vector at each vertex. The first term is the diffusion of lesson 1,
with zero values on :math:`V_I`. The second is the self-support of lesson 3.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

scene = gp.datasets.voronoi_scene((48, 48), labels=3, noise=0.6, dtype=float)
start = scene.costs.copy(data=gp.Simplex().point(-scene.costs.values))
kernel = gp.uniform_kernel(gp.Grid.like(start), size=5)
D, G = gp.Divergence(kernel), gp.Gradient(kernel)
Theta, Lambda = gp.Weighting(kernel), gp.Fidelity(kernel)

models = {
    "diffusion": gp.Model(0.5 * D @ Theta @ G, boundary=gp.Neumann()),
    "rounding": gp.Model(Lambda, manifold=gp.Simplex()),
    "both": gp.Model(0.5 * D @ Theta @ G + Lambda, manifold=gp.Simplex()),
}
times = [0, 3, 10, 60]
_, rows = plt.subplots(3, 4, figsize=(8, 6), layout="constrained")
for axes, (name, model) in zip(rows, models.items(), strict=True):
    path = gp.evolve(model, start, times, method="euler", step=0.5)
    for ax, frame, time in zip(axes, path, times, strict=True):
        ax.imshow(frame.clip(0, 1))  # Three probabilities as red, green and blue.
        ax.set(xticks=[], yticks=[], title=f"t = {time}" if name == "diffusion" else "")
    axes[0].set_ylabel(name)
plt.show()

# %%
# It is a gradient flow
# ---------------------
# The two terms add up to a weighted average, :math:`\tfrac12 D(\Theta G\bar S) + \lambda S =
# \Omega S` (the paper's Lemma 3.1). So the PDE is the *S-flow* :math:`\dot S = R_S \Omega S`. It
# descends :math:`J(S) = -\tfrac12\langle S, \Omega S\rangle`, which is low where neighbours agree
# and are sure. The data enters through the start alone.
omega = gp.Averaging(kernel)
assert np.allclose((0.5 * D @ Theta @ G + Lambda).apply(start), omega.apply(start))

# %%
# `gpde_ops.label` takes geometric Euler steps :math:`S \leftarrow \exp_S(h\,\Omega S)` of this
# flow. Along it, the mass of each label obeys a balance law whose four terms sum to zero. Here
# the boundary term vanishes, since :math:`S` is zero on :math:`V_I`.
result = gp.label(scene.costs, kernel=kernel, rho=1.0, init="likelihood")
print(f"wrong before: {float((scene.noisy != scene.truth).mean()):.1%}")
print(f"wrong after:  {float((result.labels != scene.truth).mean()):.1%}")

path = gp.evolve(gp.models.s_flow(kernel), start, np.linspace(0, 30, 61))
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
gp.plot.history(result, ax=left)
gp.plot.balance(gp.models.balance_law(kernel, path), label=0, ax=right)
plt.show()

# %%
# Exercises
# ---------
# 1. Which labelings make :math:`J` least? Why does the flow not end there?
# 2. How thin a straight stripe survives under the 5 × 5 window?
# 3. How can a thinner stripe be kept?
#
# Solutions
# ---------
# 1. The constant ones. The flow only descends to a nearby local minimum, and that is its use.
constant = np.eye(3)[np.zeros((48, 48), int)]
assert gp.models.potential(kernel, constant) < result.history.potential[-1]


# %%
# 2. A vertex at its edge must see its own label in 3 of the 5 columns. So the width is 3.
def stripe(width):
    return (np.arange(48) // width == 8) * np.ones((48, 1), int)


unbounded = gp.uniform_kernel(gp.Grid((1, 48)), size=(1, 5))  # The same columns, with no ends.
stable = [gp.models.is_stable(unbounded, np.eye(2)[stripe(w)[:1]]) for w in (1, 2, 3, 4)]
assert stable == [False, False, True, True]

# %%
# 3. Let :math:`\Theta` follow an image, so that little weight crosses the stripe's edges.
guided = gp.patch_kernel(stripe(1), size=5, patch_size=1, contrast=0.3)
assert gp.models.is_stable(guided, np.eye(2)[stripe(1)])
