r"""
Traffic that looks ahead
========================

Drivers choose their speed :math:`V` by the road ahead, up to the distance :math:`\eta`. The density
of cars :math:`\rho`, which is 1 in a standing queue, obeys

.. math::

   \partial_t \rho + \partial_x(\rho V) = 0, \qquad
   V(x) = \frac1\eta \int_x^{x + \eta} \big(1 - \rho(y)\big)\,dy.

In the picture, cars drive to the right on a ring road, time runs down, and dense traffic is bright.
Two queues dissolve from the front, while cars join them at the back.

Source: J. Friedrich, O. Kolb and S. Göttlich, *A Godunov type scheme for a class of LWR traffic
flow models with non-local flux*, Networks and Heterogeneous Media 13, 2018.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

grid = gp.Grid({"x": 400}, periodic=True)  # η is 9 cells.
s = gp.symbolic
rho, ahead = s.field("rho"), s.bond("x")
speed = s.row_sum((ahead > 0) * (1 - rho.y)) / 9
passed = np.where(s.equal(ahead, 1), (rho * speed).x, 0)  # Each cell passes cars to the next.
model = gp.Model({"rho": s.row_sum(passed.T - passed)}, kernel=gp.uniform_kernel(grid, size=19))

start = np.repeat([0.3, 1, 0.3, 1, 0.05], [90, 70, 110, 40, 90])
path = gp.evolve(model, start, np.arange(200), method="euler", step=0.5)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.imshow(path, cmap="viridis", aspect="auto", vmin=0, vmax=1)
ax.axis("off")
plt.show()

# %%
# The scheme of the source, in NumPy, gives the same densities. And since no car is lost, the back
# of a long queue that meets the density 0.3 must settle at the speed :math:`-0.3`.
rho = start
for _ in range(2 * 199):
    flow = rho * np.mean([np.roll(1 - rho, -ahead) for ahead in range(1, 10)], axis=0)
    rho = rho - 0.5 * (flow - np.roll(flow, 1))
assert np.allclose(path[-1], rho, atol=1e-10)

queue = gp.evolve(model, np.repeat([0.3, 1], 200), [60, 110], method="euler", step=0.5)
early, late = np.argmax(queue.values[:, 100:] > 0.65, axis=1)
assert late - early == -15
