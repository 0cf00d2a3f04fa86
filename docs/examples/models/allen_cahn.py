r"""
Allen–Cahn on a graph
=====================

Two known points can classify a point cloud whose clusters are well apart. The
Allen–Cahn equation

.. math::

   \partial_t f = -3\,L f + f - f^3

diffuses :math:`f` along the edges that join near points, and pushes each value towards :math:`-1`
or :math:`1`. :math:`L` is the graph Laplacian: :math:`-Lf(x)` is the weighted sum of
:math:`f(y) - f(x)` over the neighbours :math:`y`, with weights that fall with the distance.
A Dirichlet condition pins one vertex of each class, marked with a star. The picture shows the
steady state.

Source: A. L. Bertozzi and A. Flenner, *Diffuse interface models on graphs for classification of
high dimensional data*, Multiscale Modeling & Simulation 10, 2012. They pull the known points
towards their classes, where we pin them.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse import csgraph
from sklearn.datasets import make_moons

import gpde_ops as gp

points, truth = make_moons(400, noise=0.06, random_state=0)
known = [int(np.argmax(truth == 0)), int(np.argmax(truth == 1))]

kernel = gp.knn_kernel(points, k=8, normalize=False)
pins = gp.Dirichlet(2.0 * truth - 1, where=known)
f, L = gp.symbolic.field("f"), gp.models.combinatorial_laplacian(kernel)
model = gp.Model({"f": -3 * L @ f + f - f**3}, boundary=pins)
early = gp.evolve(model, np.zeros(400), 1, method="implicit")[0]
final = gp.steady_state(model, early)


def draw(field):
    _, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
    ax.scatter(*points.T, 70, field, cmap="coolwarm", vmin=-1.1, vmax=1.1)
    ax.scatter(*points[known].T, 900, "k", marker="*", edgecolors="w")
    ax.axis("off")
    plt.show()


draw(final)

# %%
# At time 1, the classes have only begun to spread from the stars.
draw(early)

# %%
# SciPy's own Laplacian and integrator agree, and the sign of the steady state gives the classes.
# No edge joins these two moons, so this case is easy. With ``noise=0.08`` some do, and 11 % of the
# points end in the wrong class.
L, free = csgraph.laplacian(gp.Averaging(kernel).todense()), ~np.isin(np.arange(400), known)
start = np.where(free, 0, 2.0 * truth - 1)
check = solve_ivp(lambda t, f: free * (-3 * L @ f + f - f**3), (0, 1), start, rtol=1e-8, atol=1e-10)
assert np.allclose(early, check.y[:, -1], atol=1e-5)
assert np.mean((final > 0) == truth) > 0.98
