r"""
1. Nonlocal calculus on five vertices
=====================================

A graph has no directions to differentiate in, but it has pairs of vertices. So a gradient takes a
field on vertices to a field on ordered pairs, and a divergence takes it back:

.. math::

   G f(x,y) = \big(f(y) - f(x)\big)\,\alpha(x,y), \qquad
   D F(x) = \sum_y F(x,y)\,\alpha(x,y) - F(y,x)\,\alpha(y,x).

The antisymmetric :math:`\alpha` says which pairs interact. A symmetric :math:`\Theta` says how
well each conducts. Together they are a *kernel*. Ours is a house: a square with a roof.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

alpha = np.zeros((5, 5))
for x, y in (0, 1), (1, 2), (2, 3), (0, 3), (2, 4), (3, 4):
    alpha[x, y], alpha[y, x] = 1, -1
theta = np.abs(alpha)
kernel = gp.Kernel.from_matrices(alpha, theta)
f = np.array([0.0, 1, 3, 2, 6])

# %%
# The gradient
# ------------
# By hand, it is a table of differences. The operator stores only the pairs in ``kernel.edges``.
by_hand = (f[None, :] - f[:, None]) * alpha
G = gp.Gradient(kernel)
assert np.array_equal(G @ f, by_hand[kernel.edges])
print(by_hand + 0)

# %%
# The table is symmetric: swapping :math:`x` and :math:`y` flips the sign of both factors.
#
# The divergence
# --------------
# The divergence is minus the adjoint of the gradient,
# :math:`\langle Gf, F\rangle = -\langle f, DF\rangle`. That is summation by parts.
D = gp.Divergence(kernel)
F = np.arange(25.0).reshape(5, 5)  # A two-point field need not be symmetric.
assert np.array_equal(D @ F[kernel.edges], (F * alpha - F.T * alpha.T).sum(axis=1))
assert np.array_equal(G.H.todense(), -D.todense())

# %%
# Diffusion
# ---------
# Their product compares a vertex with its neighbours:
#
# .. math:: \tfrac12 D(\Theta G f)(x) = \sum_y \Theta\alpha^2 \big(f(y) - f(x)\big).
#
# This is minus the graph Laplacian. It is negative at a peak and positive in a pit.
laplace = 0.5 * D @ gp.Weighting(kernel) @ G
print(laplace.todense())

places = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 1.7]])
heat = gp.evolve(laplace, f, times=np.linspace(0, 3, 60))
_, (left, middle, right) = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for ax, values, title in (left, f, "$f$"), (middle, laplace @ f, r"$\frac{1}{2} D \Theta G f$"):
    ax.plot(*places[np.array(kernel.edges)].transpose(2, 0, 1), color="0.7", zorder=0)
    ax.scatter(*places.T, s=700, c=values, cmap="coolwarm", vmin=-9, vmax=9)
    for place, value in zip(places, values, strict=True):
        ax.annotate(f"{value:g}", place, ha="center", va="center")
    ax.set(title=title, aspect="equal", xlim=(-0.3, 1.3), ylim=(-0.3, 2))
    ax.axis("off")
right.plot(heat.time, heat)
right.set(title="diffusion evens the values out", xlabel="time")
plt.show()

# %%
# Exercises
# ---------
# 1. Predict the value that the five curves tend to.
# 2. Show that :math:`\langle f, D\Theta Gf\rangle \le 0` for every :math:`f`. When is it 0?
# 3. Double :math:`\alpha`. How must :math:`\Theta` change to keep the diffusion as it is?
#
# Solutions
# ---------
# 1. :math:`G1 = 0`, so :math:`\langle 1, DF\rangle = 0` and the sum of the values is conserved.
#    They tend to their mean.
assert np.allclose(gp.evolve(laplace, f, times=30), f.mean())

# %%
# 2. It equals :math:`-\langle Gf, \Theta Gf\rangle`. On a connected graph only constants give 0,
#    so exactly one eigenvalue is 0 and the others are negative.
spectrum = np.linalg.eigvalsh(laplace.todense())
assert abs(spectrum[-1]) < 1e-12 < -spectrum[-2]

# %%
# 3. Only :math:`\Theta\alpha^2` enters, so divide :math:`\Theta` by 4.
other = gp.Kernel.from_matrices(2 * alpha, theta / 4)
assert np.array_equal(gp.Diffusion(other).todense(), 2 * laplace.todense())
