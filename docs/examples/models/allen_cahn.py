r"""
Allen–Cahn on a graph
=====================

Two known points can classify a whole point cloud. The Allen–Cahn equation

.. math::

   \partial_t f = -3\,L f + f - f^3

diffuses :math:`f` along the edges, with the graph Laplacian :math:`L`, and pushes each value
towards :math:`-1` or :math:`1`. A Dirichlet condition pins one vertex of each class.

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
model = 3 * gp.models.linear_diffusion(kernel, boundary=pins) + gp.Model(lambda f: f - f**3)
early = gp.evolve(model, np.zeros(400), 1, method="implicit")[0]
final = gp.steady_state(model, early)

# %%
# SciPy's own Laplacian and integrator agree, and the sign of the steady state gives the classes.
# No edge joins these two moons. With more noise some do, and the border may settle elsewhere.
L, free = csgraph.laplacian(gp.Averaging(kernel).todense()), ~np.isin(np.arange(400), known)
start = np.where(free, 0, 2.0 * truth - 1)
check = solve_ivp(lambda t, f: free * (-3 * L @ f + f - f**3), (0, 1), start, rtol=1e-8, atol=1e-10)
assert np.allclose(early, check.y[:, -1], atol=1e-5)
assert np.mean((final > 0) == truth) > 0.98

_, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
for ax, (title, field) in zip(axes, {"time 1": early, "steady state": final}.items(), strict=True):
    ax.scatter(*points.T, 14, field, cmap="coolwarm", vmin=-1, vmax=1)
    ax.scatter(*points[known].T, 120, "k", marker="*")
    ax.set(title=f"{title}, with stars on the known points", xticks=[], yticks=[])
plt.show()
