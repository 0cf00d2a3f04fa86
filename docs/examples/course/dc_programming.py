r"""
5. DC programming and its acceleration
======================================

Write a nonconvex function as a *difference of convex* ones, :math:`J = g - h`. Replace :math:`h`
by its tangent at the current point. What remains is convex, lies above :math:`J`, and touches it
there. So its minimiser lowers :math:`J`. Here is the double well :math:`x^4/4 - x^2/2`.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

g = gp.Function(lambda x: np.sum(x**4) / 4, lambda x: x**3, lambda x, v: 3 * x**2 * v)
well = gp.DCProblem(manifold=gp.Euclidean(), g=g, h=gp.Quadratic(np.eye(1)))
points = []
gp.minimize(
    well, [0.05], solver=gp.GeometricDC(np.inf), callback=lambda now: points.append(now.point[0])
)

x = np.linspace(-0.5, 1.4, 200)
_, ax = plt.subplots(figsize=(6, 3.3), layout="constrained")
ax.plot(x, x**4 / 4 - x**2 / 2, "k", label="J")
for k, p in enumerate(points[:3]):
    ax.plot(x, x**4 / 4 - p**2 / 2 - p * (x - p), f"C{k}--", label=f"model at step {k}")
    ax.plot(p, p**4 / 4 - p**2 / 2, f"C{k}o")
ax.set(ylim=(-0.3, 0.25), xlabel="x")
ax.legend(frameon=False, loc="lower left")
plt.show()

# %%
# The Euler step is a DC step
# ---------------------------
# For labeling, add and subtract the negative entropy :math:`\psi(S) = \langle S, \log S\rangle`:
#
# .. math:: J = \gamma\psi - \big(\tfrac12\langle S, \Omega S\rangle + \gamma\psi\big).
#
# The convex model is least at :math:`\exp_S(\Omega S / \gamma)`. So the geometric Euler step of
# length :math:`1/\gamma` is a DC step, and it descends as long as :math:`\gamma\psi` outweighs
# the negative part of :math:`\Omega`.
scene = gp.datasets.voronoi_scene((48, 48), labels=6, dtype=float)
kernel = gp.uniform_kernel(gp.Grid.like(scene.costs), size=5)
omega = gp.Averaging(kernel)
print(
    f"λ_min = {omega.smallest_eigenvalue():.3f}; J falls for steps up to {omega.step_bound():.1f}"
)

# %%
# Acceleration
# ------------
# A DC step gives a direction of descent, and there is no need to stop where the model does.
# `gpde_ops.AcceleratedDC` searches along it, and bends it by a second-order term:
#
# .. math:: S \leftarrow \exp_S(\theta d), \qquad d = \Omega S + \tfrac{h}{2}\Omega R_S \Omega S.
#
# An iteration then takes several products with :math:`\Omega`, so count those too.
options = {"kernel": kernel, "rho": 1.0, "init": "likelihood", "stop": gp.GradientNorm(1e-7)}
solvers = {
    "step 0.5": gp.GeometricDC(0.5),
    "step 4": gp.GeometricDC(4.0),
    "accelerated": gp.AcceleratedDC(initial_step=0.5),
}
runs = {name: gp.label(scene.costs, solver=solver, **options) for name, solver in solvers.items()}
_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), sharey=True, layout="constrained")
for name, run in runs.items():
    left.loglog(run.history.iteration + 1, run.history.gradient_norm, label=name)
    right.loglog(run.history.products, run.history.gradient_norm)
left.set(xlabel="iterations", ylabel="mean gradient norm")
right.set(xlabel="products with Ω")
left.legend(frameon=False)
plt.show()

# %%
# Exercises
# ---------
# 1. Find the DC step of the double well in closed form.
# 2. For one vertex, two labels and :math:`\Omega = -1`, find the longest step that descends.
# 3. The same solver finds cliques: the maximum of :math:`p^\top(A + I/2)\,p` on the simplex is
#    the uniform distribution on a largest clique of the graph :math:`A`. Try it on the house of
#    lesson 1.
#
# Solutions
# ---------
# 1. The model's slope :math:`x^3 - x_k` vanishes at the cube root of :math:`x_k`.
assert np.allclose(points[1:4], np.cbrt(points[:3]))

# %%
# 2. Near :math:`(\tfrac12, \tfrac12)` a step multiplies the deviation by :math:`1 - h/2`. So the
#    limit is 4, which is the bound :math:`4 / |\lambda_{\min}|` exactly.
p = np.array([0.501, 0.499])
assert [gp.Simplex().lift(p, -h * p) @ [1, -1] > -0.002 for h in (3.9, 4.1)] == [True, False]

# %%
# 3. The roof is the one triangle.
house = np.zeros((5, 5))
house[[0, 1, 2, 0, 2, 3], [1, 2, 3, 3, 4, 4]] = 1
cliques = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(house + house.T + np.eye(5) / 2))
assert np.allclose(
    gp.minimize(cliques, np.full(5, 0.2)).point, [0, 0, 1 / 3, 1 / 3, 1 / 3], atol=1e-4
)
