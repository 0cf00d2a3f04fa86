r"""
A conductivity from noisy snapshots
===================================

Heat flows through a plate whose conductivity :math:`e^m` we do not know:

.. math::

   \partial_t u = \nabla \cdot (e^m \nabla u).

We see the temperature at four times, with noise. `gpde_ops.calibrate` finds all 64 × 64 values of
:math:`m` from an even first guess. A penalty on their differences keeps it from fitting the noise.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import dataclasses

import matplotlib.pyplot as plt
import numpy as np

import gpde_ops as gp

kernel = gp.models.laplacian_kernel(gp.Grid({"y": 64, "x": 64}))
s = gp.symbolic
u, m = s.field("u"), s.field("m")
flux = (np.exp(m).x + np.exp(m).y) / 2 * (s.Theta @ s.G @ u)
model = gp.Model({"u": s.D @ flux / 2}, kernel=kernel, boundary=gp.Neumann(), parameters={"m": 0})

rng, (y, x) = np.random.default_rng(0), np.indices((64, 64))
truth = 0.6 * np.exp(-((x - 20) ** 2 + (y - 22) ** 2) / 120) - 0.9 * np.exp(
    -((x - 44) ** 2) / 40 - (y - 38) ** 2 / 300
)
plate, options = (
    dataclasses.replace(model, parameters={"m": truth}),
    {"method": "euler", "step": 0.08},
)
start = np.sin(x / 2) + np.cos(y / 2)
seen = gp.evolve(plate, start, [1, 2, 4, 8], **options) + rng.normal(0, 0.02, (4, 64, 64))

penalty = 0.01 * s.total((s.G @ m) ** 2)
fit = gp.calibrate(
    model, start, seen, unknown="m", penalty=penalty, bounds={"m": (-2, 1)}, **options
)
print(fit)

figure, axes = plt.subplots(1, 2, figsize=(7, 3.2), layout="constrained", sharey=True)
for ax, title, field in zip(axes, ("True", "Fitted"), (truth, fit.parameters["m"]), strict=True):
    image = ax.imshow(field, cmap="RdBu_r", vmin=-0.9, vmax=0.9)
    ax.set(title=title, xlabel="x", ylabel="y")
figure.colorbar(image, label="m")
plt.show()

# %%
# The fit is judged on another start, which it has not seen. There its error is under a tenth
# of that of the first guess.
other = np.cos((x + y) / 3)
exact, fitted, guessed = (gp.evolve(own, other, 4, **options) for own in (plate, fit.model, model))
print(
    f"error of the fit {(fitted - exact).std():.4f}, and of the guess {(guessed - exact).std():.4f}"
)
assert (fitted - exact).std() < (guessed - exact).std() / 10
