r"""
Learning a kernel
=================

Can a short kernel stand in for a long one? The data come from a diffusion that reaches 12 cells,
with weights that fall off exponentially. The model

.. math::

   \partial_t u(x) = \sum_{0 < |j| \le 4} w_j\,\big(u(x + j) - u(x)\big)

reaches only 4. `gpde_ops.calibrate` learns its weights from one run. The outermost ones grow, to
make up for the tail that is missing.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

grid, rng = gp.Grid({"x": 128}, periodic=True), np.random.default_rng(0)
wide = gp.radial_kernel(grid, lambda r: np.exp(-r / 1.5), radius=12, normalize=False)
truth, options = 0.5 * gp.Diffusion(wide), {"method": "two-stage", "step": 0.05}

s = gp.symbolic
u, w, offsets = s.field("u"), s.pairs("w"), np.arange(-4, 5)
rate = s.row_sum((w + w.T) / 2 * (u.y - u.x))
cut = {"w": np.exp(-abs(offsets) / 1.5)}  # The first guess is the true kernel, cut off.
model = gp.Model({"u": rate}, kernel=gp.uniform_kernel(grid, size=9), parameters=cut)

start = rng.standard_normal(128)
seen = gp.evolve(truth, start, [0.5, 1, 2, 4], **options)
fit = gp.calibrate(model, start, seen, unknown="w", bounds={"w": (0, None)}, **options)

_, ax = plt.subplots(figsize=(4.8, 3.6), layout="constrained")
far = np.r_[-12:0, 1:13]
ax.bar(far, np.exp(-abs(far) / 1.5), color="0.75", label="true")
ax.plot(offsets[offsets != 0], fit.parameters["w"][offsets != 0], "o", label="learned")
ax.set(xlabel="offset j", ylabel="weight")
ax.legend()
plt.show()

# %%
# On a box, which it was not fitted on, the learned kernel has less than half the error of the true
# one cut off.
box = 1.0 * (abs(np.arange(128) - 64) < 10)
exact, learned, short = (gp.evolve(own, box, 3, **options) for own in (truth, fit.model, model))
print(f"error {abs(learned - exact).max():.3f}, against {abs(short - exact).max():.3f}")
assert abs(learned - exact).max() < abs(short - exact).max() / 2
