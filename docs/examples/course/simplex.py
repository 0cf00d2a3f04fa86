r"""
3. The simplex and its geometry
===============================

A vertex that is unsure of its label holds a probability vector :math:`p`: a point of the simplex.
Adding a vector to :math:`p` soon leaves the simplex. The *lifting map* multiplies instead,

.. math:: \exp_p(v) = \frac{p\,e^v}{\langle p, e^v\rangle},

and so never leaves it. In the coordinates :math:`\log p` it is a straight line.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

simplex = gp.Simplex()
p, u, v = np.array([0.5, 0.3, 0.2]), np.array([1.0, 0, -1]), np.array([0.0, 2, 0])
assert np.allclose(simplex.lift(simplex.lift(p, u), v), simplex.lift(p, u + v))

# %%
# The metric
# ----------
# The Fisher–Rao metric :math:`\langle u, v\rangle_p = \sum_j u_j v_j / p_j` makes a change count
# more where a probability is small. Its inverse is the *replicator map*
# :math:`R_p v = p\,v - \langle p, v\rangle\,p`, which is also the velocity of the lifting map.
velocity = (simplex.lift(p, 1e-6 * v) - simplex.lift(p, -1e-6 * v)) / 2e-6
assert np.allclose(velocity, gp.Replicator(p) @ v)

# %%
# Flow lines
# ----------
# The Riemannian gradient of a function is :math:`R_p` times its Euclidean gradient. Under
# :math:`\dot p = R_p(\text{drive})`, a label grows if its drive is above the average. We follow
# three drives from the same starts. With the last, a label supports itself, and each start ends
# at the corner that it is nearest to. That is rounding, done by a smooth flow.
corners = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
angles = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.13
starts = simplex.point(0.6 * np.cos(angles[:, None] - 2 * np.pi * np.arange(3) / 3))
drives = {
    "constant, (1, 0.7, 0)": lambda p: np.ones_like(p) * [1, 0.7, 0],
    "rock, paper, scissors": lambda p: np.roll(p, 1, axis=1) - 0.4 * np.roll(p, -1, axis=1),
    "$p$ itself": lambda p: p,
}
_, axes = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, (title, drive) in zip(axes, drives.items(), strict=True):
    alone = gp.graph_kernel(np.zeros((24, 24)))  # No start feels another.
    model = gp.Model(drive, kernel=alone, manifold=simplex)
    lines = gp.evolve(model, starts, np.linspace(0, 25, 300)).values @ corners
    ax.fill(*corners.T, facecolor="0.95", edgecolor="k")
    ax.plot(lines[..., 0], lines[..., 1], "C0", linewidth=0.8)
    ax.plot(*lines[0].T, "k.", markersize=4)
    ax.plot(*lines[-1].T, "C3o", markersize=4)
    ax.set(title=title, aspect="equal")
    ax.axis("off")
plt.show()

# %%
# Exercises
# ---------
# 1. What happens to :math:`\exp_p(v)` and :math:`R_p v` if you add 5 to every entry of :math:`v`?
# 2. Solve :math:`\dot p = R_p v` for a constant :math:`v` in closed form.
# 3. The divergence :math:`\mathrm{KL}(q, p)` is about half a squared distance. In which metric?
#
# Solutions
# ---------
# 1. Nothing. Only differences between labels matter.
assert np.allclose(simplex.lift(p, v + 5), simplex.lift(p, v))
assert np.allclose(gp.Replicator(p) @ np.full(3, 5), 0)

# %%
# 2. It is :math:`p(t) = \exp_{p(0)}(tv)`, so a geometric Euler step of any length is exact.
model = gp.Model(lambda p: v + 0 * p, kernel=gp.graph_kernel([[0]]), manifold=simplex)
assert np.allclose(gp.evolve(model, [p], times=3), simplex.lift(p, 3 * v))

# %%
# 3. In the Fisher–Rao metric.
small = 1e-4 * u
assert np.isclose(simplex.divergence(p + small, p) / simplex.inner(p, small, small), 0.5, rtol=1e-3)
