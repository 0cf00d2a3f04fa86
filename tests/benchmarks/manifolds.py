"""The DC solvers beside Pymanopt's steepest descent and conjugate gradients."""

import numpy as np
import pymanopt
from pymanopt import manifolds, optimizers

import gpde_ops as gp

from .speed import seconds

TOLERANCE = 1e-6


def problems():
    rng = np.random.default_rng(0)
    A, P, Q = (B @ B.T / len(B) for B in (rng.standard_normal((n, n)) for n in (200, 20, 20)))
    P, Q = P + 0.1 * np.eye(20), Q + 0.1 * np.eye(20)
    start = np.linalg.qr(rng.standard_normal((200, 5)))[0]
    h = gp.Function(lambda x: np.sum(x * (A @ x)) / 2, lambda x: A @ x)
    yield "Leading eigenvector, 200 × 200", manifolds.Sphere(200), None, h, start[:, 0]
    yield "Leading 5 eigenvectors", manifolds.Stiefel(200, 5), None, h, start
    g, h = (
        gp.Function(
            lambda X, shifts=shifts: sum(np.linalg.slogdet(X + S)[1] for S in shifts),
            lambda X, shifts=shifts: sum(np.linalg.inv(X + S) for S in shifts),
        )
        for shifts in ((P, Q), (0,))
    )
    yield "Geometric mean, 20 × 20", manifolds.SymmetricPositiveDefinite(20), g, h, np.eye(20)


def row(name, manifold, g, h, start):
    g_or_zero, traced = (
        g or gp.Function(lambda x: 0, np.zeros_like),
        pymanopt.function.numpy(manifold),
    )
    theirs = pymanopt.Problem(
        manifold,
        traced(lambda x: g_or_zero.value(x) - h.value(x)),
        euclidean_gradient=traced(lambda x: g_or_zero.gradient(x) - h.gradient(x)),
    )
    ours, stop = gp.DCProblem(manifold=manifold, g=g, h=h), gp.GradientNorm(TOLERANCE)
    limits = {
        "min_gradient_norm": TOLERANCE,
        "max_iterations": 10**4,
        "max_cost_evaluations": 10**6,
        "verbosity": 0,
    }
    runs = [
        lambda: gp.minimize(ours, start, solver=gp.GeometricDC(), stop=stop),
        lambda: gp.minimize(ours, start, solver=gp.AcceleratedDC(), stop=stop),
        lambda: optimizers.SteepestDescent(**limits).run(theirs, initial_point=start),
        lambda: optimizers.ConjugateGradient(**limits).run(theirs, initial_point=start),
    ]
    print(f"| {name} |", *(f"{run().iterations}, {1e3 * seconds(run, 3):.0f} ms |" for run in runs))


if __name__ == "__main__":
    print("| Problem | `GeometricDC` | `AcceleratedDC` | Steepest descent | Conjugate gradients |")
    print("|---" * 5 + "|")
    for problem in problems():
        row(*problem)
