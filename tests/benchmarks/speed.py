"""The solver and the operators against plain NumPy and SciPy. Name sections to run only those."""

import subprocess
import sys
import time
import tracemalloc
import warnings

import numpy as np
from scipy import ndimage

import gpde_ops as gp

PAPER = {"rho": 1.0, "init": "likelihood", "solver": gp.GeometricDC(4.0)}
TO_REST = gp.GradientNorm(1e-7) | gp.MaxIterations(5000)


def seconds(function, repeats=7):
    """Return the best time of warm calls."""
    function()
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


def report(what, figure, target=""):
    print(f"| {what} | {figure} | {target} |", flush=True)


def box(costs, size=7):
    return gp.uniform_kernel(gp.Grid(costs.shape[:-1]), size)


def baseline(costs, steps=None):
    """Take float64 Euler steps: a given number, or until the gradient norm is 1e-7."""
    tangent = -np.asarray(costs, float)
    for step in range(5000):
        tangent -= tangent.max(axis=-1, keepdims=True)
        point = np.exp(tangent)
        point /= point.sum(axis=-1, keepdims=True)
        if step == steps:
            break
        drive = ndimage.uniform_filter(point, (7, 7, 1), mode="constant")
        if steps is None:
            velocity = point * (drive - (point * drive).sum(axis=-1, keepdims=True))
            if np.linalg.norm(velocity, axis=-1).mean() <= 1e-7:
                break
        tangent += 4 * drive
    return point.argmax(axis=-1), step


def step_time(costs):
    """Return the time of a step, with its history entry, while every vertex and label moves."""
    stamps = []
    options = PAPER | {"solver": gp.GeometricDC(0.1), "stop": gp.MaxIterations(40)}
    gp.label(
        costs, kernel=box(costs), callback=lambda _: stamps.append(time.perf_counter()), **options
    )
    return np.diff(stamps).min()


def peak_bytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def solve():
    costs = gp.datasets.voronoi_scene().costs
    started = time.perf_counter()
    labels, steps = baseline(costs)
    plain = time.perf_counter() - started
    result = gp.label(costs, kernel=box(costs), stop=TO_REST, **PAPER)
    fast = seconds(lambda: gp.label(costs, kernel=box(costs), stop=TO_REST, **PAPER))
    report(
        "Whole solve, float32",
        f"{plain / fast:.0f} × ({fast:.2f} s against {plain:.0f} s)",
        "≥ 50 ×",
    )
    equal = float((result.labels == labels).mean())
    report("Equal labels", f"{equal:.3%} ({result.iterations} and {steps} steps)", "≥ 99.9 %")


def engines():
    scene, rng = gp.datasets.voronoi_scene((128, 128), 16), np.random.default_rng(0)
    volume, points = (
        gp.datasets.voronoi_scene((32, 32, 32), 8),
        np.argwhere(scene.truth.values >= 0),
    )
    guide = scene.truth + rng.normal(0, 2, scene.truth.shape)
    graph = gp.knn_kernel(points + rng.random(points.shape), 20)
    for name, costs, kernel, solver in [
        ("patch weights", scene.costs, gp.patch_kernel(guide), PAPER["solver"]),
        ("volume", volume.costs, box(volume.costs, 3), PAPER["solver"]),
        ("graph", scene.costs.values.reshape(-1, 16), graph, PAPER["solver"]),
        ("`AcceleratedDC`", scene.costs, box(scene.costs), gp.AcceleratedDC()),
    ]:
        options = PAPER | {"kernel": kernel, "solver": solver, "stop": TO_REST}
        plain, fast = (
            seconds(lambda e=engine, c=costs, o=options: gp.label(c, engine=e, **o), 1)
            for engine in ("numpy", "numba")
        )
        report(f"Fast against plain engine, {name}", f"{plain / fast:.0f} ×")


def step():
    costs = gp.datasets.voronoi_scene().costs.values
    plain = (seconds(lambda: baseline(costs, 10), 3) - seconds(lambda: baseline(costs, 0), 3)) / 10
    for dtype, target in ("float32", "≥ 10 ×"), ("float64", "≥ 5 ×"):
        typed = costs.astype(dtype)
        fast, room = step_time(typed), np.empty_like(typed)
        copy = seconds(lambda a=room, b=typed: np.copyto(a, b))
        report(
            f"One dense step, {dtype}",
            f"{plain / fast:.1f} × ({1e3 * fast:.1f} ms, {fast / copy:.0f} memory copies)",
            target,
        )


def operators():
    rng = np.random.default_rng(0)
    field = rng.random((256, 256, 31), np.float32)
    windows = [gp.Averaging(box(field, size)) for size in (3, 17)]
    small, large = (seconds(lambda omega=omega: omega @ field, 50) for omega in windows)
    report("Uniform Ω, 17 × 17 against 3 × 3", f"{large / small:.2f} × the time", "≤ 1.3 ×")
    kernel = gp.patch_kernel(rng.random((256, 256)), 7)
    for name, build in ("Weighted Ω", gp.Averaging), ("G", gp.Gradient), ("D", gp.Divergence):
        ratios = []
        for dtype in np.float32, np.float64:
            operator = build(kernel, dtype=dtype)
            matrix, rows = operator.tosparse(), rng.random((operator.shape[1], 31), dtype)
            ratios.append(
                seconds(lambda m=matrix, x=rows: m @ x, 3)
                / seconds(lambda m=operator, x=rows: m @ x, 3)
            )
        report(
            f"{name} against SciPy CSR, float32 and float64",
            "{:.1f} × and {:.1f} ×".format(*ratios),
            "≥ 1 ×",
        )


def scaling():
    small, large = (gp.datasets.voronoi_scene((side, side)).costs for side in (256, 810))
    peaks = [
        peak_bytes(lambda c=costs: gp.label(c, kernel=box(c), **PAPER))
        for costs in (small, small, large)
    ][1:]
    slower, larger = step_time(large) / step_time(small), peaks[1] / peaks[0]
    figure = f"{slower:.1f} × the time, {larger:.1f} × the memory"
    report("Ten times the vertices", figure, "≤ 12 ×")
    report("Peak memory, the costs included", f"{1 + peaks[1] / large.nbytes:.1f} arrays", "≤ 5")


def retina():
    costs, results = gp.datasets.voronoi_scene((128, 256, 256), 11).costs, []
    started = time.perf_counter()
    peak = peak_bytes(
        lambda: results.append(
            gp.label(costs, kernel=box(costs, 11), stop=gp.MeanEntropy(), **PAPER)
        )
    )
    elapsed = time.perf_counter() - started
    figure = f"{results[0].status} in {results[0].iterations} steps, {elapsed:.0f} s"
    memory = f"{(peak + costs.nbytes) / 1e9:.2f} GB ({1 + peak / costs.nbytes:.1f} arrays)"
    report("128 × 256 × 256, 11 labels, 11³ window", f"{figure}, {memory}", "runs")


def startup():
    labeling = "import gpde_ops as gp; gp.label(gp.datasets.voronoi_scene((32, 32), 4).costs)"
    ours, imports = (
        seconds(lambda c=code: subprocess.run([sys.executable, "-c", c], check=True), 5)
        for code in (labeling, "import pylops, xarray")
    )
    report(
        "A small labeling in a new process",
        f"{ours / imports:.2f} × the imports ({ours:.1f} s)",
        "≤ 1.5 ×",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gp.ConvergenceWarning)
    sections = {f.__name__: f for f in (solve, engines, step, operators, scaling, retina, startup)}
    print("| What | Measured | Target |\n|---|---|---|")
    for name in sys.argv[1:] or sections:
        sections[name]()
