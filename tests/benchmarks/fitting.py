"""Spectra beside SciPy's, and gradients beside the runs that they belong to."""

import numpy as np
from scipy.sparse.linalg import eigsh

import gpde_ops as gp

from .speed import report, seconds
from .steps import compare

s, RNG = gp.symbolic, np.random.default_rng(0)


def modes(n=400):
    L = 0.5 * gp.Diffusion(gp.models.laplacian_kernel(gp.Grid((n, n), spacing=1 / n)))
    matrix = gp.Model(L).jacobian().tosparse().tocsc()
    compare(
        f"Six modes of the Laplacian at {n}², against shift-invert eigsh",
        lambda: gp.spectrum(L)["eigenvalue"].values,
        lambda: eigsh(matrix, 6, sigma=0)[0][::-1],
        1e-6,
    )


def gradient(n, method, step, steps):
    u, k = s.field("u"), s.field("k")
    kernel, start = gp.models.laplacian_kernel(gp.Grid((n, n))), RNG.random((n, n))
    rate = s.D @ ((k.x + k.y) * s.Theta @ s.G @ u) / 4 - u**3
    model = gp.Model({"u": rate}, kernel=kernel, boundary=gp.Neumann(), parameters={"k": 1 + start})
    options = {"times": steps * (step or 0.1), "method": method, "step": step}
    run = seconds(lambda: gp.evolve(model, start, **options), 3)
    both = seconds(lambda: gp.differentiate(model, start, unknown="k", **options)[1](start), 3)
    report(
        f"A run and its gradient by a field at {n}², {method}",
        f"{both / run:.1f} runs of {run:.2f} s",
    )


if __name__ == "__main__":
    modes()
    for cells in 64, 256:
        for scheme in (
            ("euler", 0.1, 400),
            ("two-stage", 0.1, 200),
            ("implicit", 1, 15),
            ("semi-implicit", 0.2, 20),
            ("adaptive", None, 50),
        ):
            gradient(cells, *scheme)
