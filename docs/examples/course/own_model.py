r"""
6. Write your own model, and test it
====================================

We build a nonlocal Perona–Malik diffusion, which conducts poorly across large differences:

.. math::

   \partial_t f = \tfrac12 D\big(\Theta_f\,G f\big), \qquad
   \Theta_f = \frac{\Theta}{1 + (Gf / \kappa)^2}.

A `gpde_ops.Model` takes an operator, or a function from the state to an operator.
"""

import matplotlib.pyplot as plt
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops.testing import strategies


def perona_malik(kernel, kappa):
    G, D, Theta = gp.Gradient(kernel), gp.Divergence(kernel), gp.Weighting(kernel)

    def operator(f):
        return 0.5 * D @ gp.Weighting(kernel, 1 / (1 + (G @ f / kappa) ** 2)) @ Theta @ G

    return gp.Model(operator, kernel=kernel)


clean = np.repeat([0.0, 1, 0.3, 0.8], 40)
noisy = clean + np.random.default_rng(0).normal(0, 0.08, clean.size)
line = gp.uniform_kernel(gp.Grid({"x": 160}), size=9).without_interaction()

_, ax = plt.subplots(figsize=(8, 3), layout="constrained")
ax.plot(noisy, ".", color="0.7", label="start")
ax.plot(gp.evolve(gp.models.linear_diffusion(line), noisy, 6)[0], label="linear")
ax.plot(gp.evolve(perona_malik(line, 0.03), noisy, 6)[0], label="Perona–Malik")
ax.legend(frameon=False)
plt.show()

# %%
# State a law, and let Hypothesis attack it
# -----------------------------------------
# One picture proves little. A law holds for every kernel and field, and the published strategies
# draw those: grids with masks, irregular graphs, single vertices. With no interaction domain, the
# model must conserve mass.
kernels = strategies.kernels().map(lambda kernel: kernel.without_interaction())
cases = kernels.flatmap(lambda kernel: st.tuples(st.just(kernel), strategies.fields(kernel)))
quick = settings(max_examples=30, deadline=None, derandomize=True, database=None)


def rate(kernel, f):
    return perona_malik(kernel, 0.5).operator(f) @ f


@quick
@given(cases)
def test_mass_is_conserved(case):
    change = rate(*case)
    assert abs(change.sum()) <= 1e-10 * (1 + np.abs(change).sum())


test_mass_is_conserved()

# %%
# Catch a fault
# -------------
# `gpde_ops.verify` tests your operators in place of the built-in ones. This divergence forgets
# the factor 2 that comes from counting each pair in both orders.
kernel = gp.uniform_kernel(gp.Grid({"y": 4, "x": 5}), size=3)
report = gp.verify(kernel, divergence=0.5 * gp.Divergence(kernel))
print(report)
assert not report.passed


# %%
# Exercises
# ---------
# 1. Test the maximum principle: where :math:`f` is largest, it does not grow.
# 2. The model descends :math:`E = \tfrac{\kappa^2}{4}\sum \Theta \log(1 + (Gf/\kappa)^2)`. Let
#    ``verify`` check that its rate is minus the gradient of :math:`E`.
# 3. Which model does it become for a large :math:`\kappa`?
#
# Solutions
# ---------
# 1. Every term :math:`f(y) - f(x)` is at most 0 there.
@quick
@given(cases)
def test_the_maximum_does_not_grow(case):
    assert rate(*case)[case[1].argmax()] <= 1e-12


test_the_maximum_does_not_grow()

# %%
# 2. ``verify`` measures the slope of the Taylor remainder, which is 2 for a true gradient.
G, Theta = gp.Gradient(line), gp.Weighting(line)
minus_energy = gp.Function(
    lambda f: -(0.5**2) / 4 * np.sum(Theta @ np.log1p((G @ f / 0.5) ** 2)), lambda f: rate(line, f)
)
problem = gp.DCProblem(manifold=gp.Euclidean(), h=minus_energy)
assert gp.verify(problem, point=noisy, step=0.2).passed

# %%
# 3. Linear diffusion.
assert np.allclose(
    perona_malik(line, 1e6).rate(noisy), gp.models.linear_diffusion(line).rate(noisy)
)
