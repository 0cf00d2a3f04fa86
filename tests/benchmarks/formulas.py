"""Models of formulas, beside hand-written Numba loops and py-pde."""

import os
import subprocess
import sys
import tempfile
import tracemalloc

import numba
import numpy as np
import pde
import scipy.sparse as sp
from scipy.spatial import KDTree

import gpde_ops as gp
from gpde_ops._compiled.runtime import serial
from tests.benchmarks.steps import compare, report

s, RNG = gp.symbolic, np.random.default_rng(0)
u, v = s.field("u"), s.field("v")
PERONA_MALIK = s.D @ (s.Theta @ s.G @ u / (1 + 100 * (s.G @ u) ** 2)) / 2
STEP = 0.05


@numba.njit(error_model="numpy")
def on_grid(f, radius, steps):
    n, weight = len(f), 1 / (2 * radius + 1) ** 2
    now, then = np.zeros((2, n + 2 * radius, n + 2 * radius))
    now[radius:-radius, radius:-radius], rate = f, np.empty(n)
    for _ in range(steps):
        for i in range(radius, n + radius):
            rate[:], here = 0, now[i, radius : n + radius]
            for di in range(-radius, radius + 1):
                for dj in range(2 * radius + 1):
                    if di or dj != radius:
                        there = now[i + di, dj : dj + n]
                        for j in range(n):
                            d = there[j] - here[j]
                            rate[j] += weight * d / (1 + 100 * weight * d * d)
            row = then[i, radius : n + radius]
            for j in range(n):
                row[j] = here[j] + STEP * rate[j]
        now, then = then, now
    return now[radius:-radius, radius:-radius]


@numba.njit(error_model="numpy")
def on_graph(f, starts, targets, alpha, theta, steps):
    for _ in range(steps):
        then = np.empty_like(f)
        for x in range(len(f)):
            rate = 0.0
            for pair in range(starts[x], starts[x + 1]):
                g = alpha[pair] * (f[targets[pair]] - f[x])
                rate += alpha[pair] * theta[pair] * g / (1 + 100 * g * g)
            then[x] = f[x] + STEP * rate
        f = then
    return f


def euler(model, start, steps):
    return lambda: gp.evolve(model, start, STEP * steps, method="euler", step=STEP).values[0]


def perona_malik(size, steps, n=512):
    kernel, f = gp.uniform_kernel(gp.Grid((n, n)), size), RNG.random((n, n))
    model, what = gp.Model({"u": PERONA_MALIK}, kernel=kernel), f"window {size} at {n}²"
    with serial():
        compare(
            f"Perona–Malik, {what}, against a loop",
            euler(model, f, steps),
            lambda: on_grid(f, size // 2, steps),
            1e-9,
        )
        insulated = gp.Model({"u": PERONA_MALIK}, kernel=kernel, boundary=gp.Neumann())
        compare(
            "The same, insulated",
            euler(insulated, f, steps),
            lambda: on_grid(f, size // 2, steps),
            1,
        )
    tracemalloc.start()
    insulated.rate(f)
    report(
        "Its rate's peak of memory", f"{tracemalloc.get_traced_memory()[1] / f.nbytes:.1f} fields"
    )
    tracemalloc.stop()


def graph(n=100_000, steps=300):
    near = KDTree(points := RNG.random((n, 2))).query(points, 9)[1][:, 1:]
    links = sp.csr_array((RNG.random(near.size), near.ravel(), 8 * np.arange(n + 1)))
    kernel, f = gp.graph_kernel(links + links.T), RNG.random(n)
    alpha, theta = kernel.matrix("alpha"), kernel.matrix("theta")
    lists = alpha.indptr, alpha.indices.astype(np.uint32), alpha.data, theta.data
    with serial():
        ours = euler(gp.Model({"u": PERONA_MALIK}, kernel=kernel), f, steps)
        compare(
            f"Perona–Malik on a graph of {n:,} vertices",
            ours,
            lambda: on_graph(f, *lists, steps),
            1e-9,
        )


def gray_scott(n, steps, periodic):
    L = gp.Diffusion(gp.models.laplacian_kernel(gp.Grid((n, n), periodic=periodic))) / 2
    rates = {"u": 0.16 * L @ u - u * v**2 + 0.035 * (1 - u), "v": 0.08 * L @ v + u * v**2 - 0.1 * v}
    model = gp.Model(rates, boundary=None if periodic else gp.Neumann())
    start = {"u": 1 - RNG.random((n, n)) / 2, "v": RNG.random((n, n)) / 4}
    grid = pde.UnitGrid([n, n], periodic=periodic)
    state = pde.FieldCollection([pde.ScalarField(grid, f) for f in start.values()])
    theirs = {
        "u": "0.16 * laplace(u) - u * v**2 + 0.035 * (1 - u)",
        "v": "0.08 * laplace(v) + u * v**2 - 0.1 * v",
    }
    stepper = pde.EulerSolver(pde.PDE(theirs)).make_stepper(state, 0.5)

    def ours():
        return gp.evolve(model, start, 0.5 * steps, method="euler", step=0.5)["v"].values[0]

    def peer():
        stepper(fields := state.copy(), 0, 0.5 * steps)
        return fields[1].data

    compare(
        f"Gray–Scott at {n}², {'periodic' if periodic else 'insulated'}, against py-pde",
        ours,
        peer,
        1e-6,
    )


def first_run():
    code = """
import time, numpy as np, gpde_ops as gp
s = gp.symbolic; u = s.field("u"); kernel = gp.uniform_kernel(gp.Grid((64, 64)), 7); gp.evolve
begin = time.perf_counter()
model = gp.Model({"u": s.D @ np.tanh(s.G @ u) + np.sin(u)}, kernel=kernel, boundary=gp.Neumann())
gp.evolve(model, np.eye(64), 1, method="euler", step=0.01)
print(f"{time.perf_counter() - begin:.1f} s")
"""
    with tempfile.TemporaryDirectory() as folder:
        for what in (
            "The first run of a formula, with an empty cache",
            "The same, in the next process",
        ):
            env = os.environ | {"NUMBA_CACHE_DIR": folder}
            report(
                what,
                subprocess.check_output([sys.executable, "-c", code], env=env, text=True).strip(),
            )


if __name__ == "__main__":
    for window, count in (3, 1000), (7, 300), (15, 60):
        perona_malik(window, count)
    graph()
    for cells, count in (64, 5000), (512, 500):
        for is_periodic in True, False:
            gray_scott(cells, count, is_periodic)
    first_run()
