r"""
A bar that is pulled until it breaks
====================================

Each point of a peridynamic bar is bonded to the three nearest on each side. A bond of the length
:math:`\ell` has the *strain* :math:`e = (u(y) - u(x)) / (y - x)`, where :math:`u` is the
displacement. Its energy

.. math::

   W = c\,\ell\,\big(1 - \exp(-e^2 / 2)\big)

levels off, so its force falls once the strain exceeds 1. The stiffness :math:`c` is lower
in the middle. We hold the left end, pull the right end slowly, and let the bar follow the gradient
of its energy. The picture shows the displacement at five times, from dark to light. The bar
stretches evenly at first, and then cracks in the middle.

Source: R. Lipton, *Cohesive dynamics and brittle fracture*, Journal of Elasticity 124, 2016. We
leave out inertia.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import gpde_ops as gp

kernel = gp.uniform_kernel(gp.Grid({"x": 40}), size=7)
s = gp.symbolic
u, x = s.field("u"), s.position("x")
c = 1 - 0.3 * np.exp(-(((x.x + x.y) / 2 - 19.5) ** 2) / 8)
strain = (u.y - u.x) / s.bond("x")
energy = s.total(c * s.distance * (1 - np.exp(-(strain**2) / 2))) / 2


def bar(pull):
    ends = gp.Dirichlet(np.where(x > 0, pull, 0))
    return gp.Model({"u": -s.gradient(energy, u)}, kernel=kernel, boundary=ends)


path = gp.evolve(bar(s.time / 100), np.zeros(40), [600, 1200, 1800, 2400, 3000], method="implicit")

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
ax.set_prop_cycle(color=plt.cm.viridis(np.linspace(0, 0.9, 5)))
ax.plot(path.T, linewidth=3)
ax.set(xlabel="x", ylabel="displacement u")
plt.show()

# %%
# At a pull of 18, the middle is well beyond the linear range. SciPy minimises the same
# energy, written as a loop over the lengths of the bonds, and finds the same shape. In the end, one
# gap in the middle has taken almost all of the pull.


def by_hand(inside):
    whole, at, total = np.r_[[0] * 3, inside, [18] * 3], np.arange(-3, 43), 0
    for length in 1, 2, 3:
        e, middle = (whole[length:] - whole[:-length]) / length, at[length:] - length / 2
        total += np.sum(
            (1 - 0.3 * np.exp(-((middle - 19.5) ** 2) / 8)) * length * -np.expm1(-(e**2) / 2)
        )
    return total


rest = gp.steady_state(bar(18), path[2])
assert np.allclose(rest, minimize(by_hand, np.linspace(0, 18, 40), tol=1e-9).x, atol=1e-3)
assert np.diff(path[-1]).argmax() == 19
assert np.diff(path[-1]).max() > 29
