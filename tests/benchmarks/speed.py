"""The solver and the operators against plain NumPy and SciPy. Name sections to run only those."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial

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


def report(what, figure):
    print(f"| {what} | {figure} |", flush=True)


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
    report("Whole solve, float32", f"{plain / fast:.0f} × ({fast:.2f} s against {plain:.0f} s)")
    equal = float((result.labels == labels).mean())
    report("Equal labels", f"{equal:.3%} ({result.iterations} and {steps} steps)")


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


def accelerated():
    costs = gp.datasets.voronoi_scene().costs
    options = PAPER | {"kernel": box(costs)}
    fast, short, long = (
        seconds(lambda s=solver: gp.label(costs, **options | {"solver": s}), 3)
        for solver in (gp.AcceleratedDC(initial_step=0.5), gp.GeometricDC(0.5), gp.GeometricDC(4))
    )
    figure = f"{short / fast:.1f} × and {long / fast:.1f} × ({fast:.2f} s)"
    report("`AcceleratedDC` against `GeometricDC` with h = 0.5 and 4, to the default stop", figure)


def graphs():
    from sklearn.datasets import make_blobs
    from sklearn.neighbors import kneighbors_graph

    points = np.random.default_rng(0).standard_normal((20_000, 64))
    ours, theirs = (
        seconds(lambda f=f: f(points, 10), 2) for f in (gp.knn_kernel, kneighbors_graph)
    )
    report("`knn_kernel`, 20,000 points, 64 features", f"{ours / theirs:.1f} × scikit-learn's time")
    for features in 2, 10:
        times = []
        for count in 5_000, 50_000:
            points, truth = make_blobs(count, features, centers=5, random_state=0, cluster_std=3)
            given = {
                "seeds": np.where(np.arange(count) < 50, truth, -1),
                "kernel": gp.knn_kernel(points),
            }
            times.append(seconds(lambda g=given: gp.label(**g), 2))
        report(
            f"50 seeds among 50,000 points against 5,000, {features} features",
            f"{times[1] / times[0]:.0f} × the time ({times[1]:.1f} s)",
        )


def learning():
    for name, thickness, noise in ("easy", 20, 0.2), ("noisy", 10, 0.5):
        scene = gp.datasets.layered_scene((316, 316), 10, thickness=thickness, noise=noise)
        label = partial(gp.label, scene.costs, guide=scene.image)
        # Both are timed over seconds, so that a quiet moment of the machine favours neither.
        run = seconds(lambda f=label: [f().iterations for _ in range(30)], 2) / 30
        fit = seconds(partial(gp.fit, scene.costs, scene.truth, guide=scene.image), 2)
        report(
            f"`gp.fit`, 100,000 vertices, 10 labels, {name}",
            f"the time of {fit / run:.0f} default runs ({fit:.1f} s)",
        )


def memory():
    for labels in 2, 16:
        scene = gp.datasets.layered_scene((700, 700), labels=labels, thickness=20)
        gp.label(scene.costs[:99], guide=scene.image[:99])
        plain, guided = (
            peak_bytes(lambda s=scene, g=guide: gp.label(s.costs, guide=g)) / scene.truth.size
            for guide in (None, scene.image)
        )
        report(
            f"Peak memory for a vertex beside the input, {labels} labels, at the defaults",
            f"{plain:.0f} bytes, and {guided:.0f} with a colour guide",
        )


def step():
    costs = gp.datasets.voronoi_scene().costs.values
    plain = (seconds(lambda: baseline(costs, 10), 3) - seconds(lambda: baseline(costs, 0), 3)) / 10
    for dtype in "float32", "float64":
        typed = costs.astype(dtype)
        fast, room = step_time(typed), np.empty_like(typed)
        copy = seconds(lambda a=room, b=typed: np.copyto(a, b))
        report(
            f"One dense step, {dtype}",
            f"{plain / fast:.1f} × ({1e3 * fast:.1f} ms, {fast / copy:.0f} memory copies)",
        )


def operators():
    rng = np.random.default_rng(0)
    field = rng.random((256, 256, 31), np.float32)
    windows = [gp.Averaging(box(field, size)) for size in (3, 17)]
    small, large = (seconds(lambda omega=omega: omega @ field, 50) for omega in windows)
    report("Uniform Ω, 17 × 17 against 3 × 3", f"{large / small:.2f} × the time")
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
        )


def scaling():
    small, large = (gp.datasets.voronoi_scene((side, side)).costs for side in (256, 810))
    peaks = [
        peak_bytes(lambda c=costs: gp.label(c, kernel=box(c), **PAPER))
        for costs in (small, small, large)
    ][1:]
    slower, larger = step_time(large) / step_time(small), peaks[1] / peaks[0]
    figure = f"{slower:.1f} × the time, {larger:.1f} × the memory"
    report("Ten times the vertices", figure)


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
    report("128 × 256 × 256, 11 labels, 11³ window", f"{figure}, {memory}")


def startup():
    def command(*arguments, cold=False):
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cold else {})
            subprocess.run(
                [sys.executable, *arguments], check=True, env=environment, capture_output=True
            )

    imports = seconds(lambda: command("-c", "import numba, pylops, xarray"), 2)
    with tempfile.TemporaryDirectory() as folder:
        label = {}
        for side in 128, 512:
            image = gp.datasets.layered_scene((side, side), labels=4, thickness=12).image
            gp.io.write((255 * image.clip(0, 1)).astype(np.uint8), path := f"{folder}/{side}.png")
            label[side] = "label", path, "--prototypes", "4", "-o", f"{folder}/out.png"
        for what, arguments, cold in [
            ("`gpde-ops --help`", ["--help"], False),
            ("`gpde-ops label` on 128 × 128", label[128], False),
            ("The same with nothing compiled yet", label[128], True),
            ("That on 512 × 512", label[512], True),
        ]:
            ours = seconds(lambda a=arguments, c=cold: command("-m", "gpde_ops", *a, cold=c), 1)
            report(
                what, f"{ours / imports:.2f} × importing Numba, PyLops and xarray ({ours:.1f} s)"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gp.ConvergenceWarning)
    sections = {
        f.__name__: f
        for f in (
            solve,
            accelerated,
            engines,
            step,
            operators,
            graphs,
            learning,
            scaling,
            memory,
            retina,
            startup,
        )
    }
    print("| What | Measured |\n|---|---|")
    for name in sys.argv[1:] or sections:
        sections[name]()
