"""Experiments with Algorithm 1. Each draws on two axes, and its docstring heads its section."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..kernels import Dirichlet, Grid, uniform_kernel
from ..operators import Averaging
from ..solvers import GeometricDC, MaxIterations, MeanEntropy, Progress
from . import _paper
from ._setting import KINDS, Claim, Finding, Setting, rises


def eigenvalues(setting: Setting, axes: Any) -> Finding:
    """Smallest eigenvalue against window

    Uniform weights are on the paper's 150 × 150 grid. Nonuniform ones depend on the image. With
    σ_s = 1 as printed, they hardly change beyond a window of 7, and λ_min is near or above 0.
    """
    grid, paper = Grid((150, 150)), _paper.SMALLEST_EIGENVALUE
    ours = {
        "uniform": [
            Averaging(uniform_kernel(grid, n)).smallest_eigenvalue() for n in _paper.WINDOWS
        ],
        "nonuniform": [
            Averaging(setting.kernel("nonuniform", n)).smallest_eigenvalue() for n in _paper.WINDOWS
        ],
    }
    for ax, kind in zip(axes, KINDS, strict=True):
        ax.plot(_paper.WINDOWS, ours[kind], "o-", label="ours")
        ax.plot(_paper.WINDOWS, paper[kind], "kx:", label="paper")
        ax.set(title=kind, xlabel="window", ylabel=r"$\lambda_{\min}$", xticks=_paper.WINDOWS)
    rows = [
        [n] + [f"{v[kind][i]:.7f}" for kind in KINDS for v in (ours, paper)]
        for i, n in enumerate(_paper.WINDOWS)
    ]
    close = {kind: np.allclose(ours[kind], paper[kind], rtol=0, atol=1e-6) for kind in KINDS}
    return Finding(
        [["window", "uniform", "paper", "nonuniform", "paper"], *rows],
        [
            Claim("the uniform eigenvalues, to 1e-6", close["uniform"], digits=True),
            Claim("the nonuniform eigenvalues, to 1e-6", close["nonuniform"], digits=True),
            Claim(
                "nonuniform weights allow longer steps",
                np.all(np.greater(ours["nonuniform"], ours["uniform"])),
            ),
        ],
    )


def boundaries(setting: Setting, axes: Any) -> Finding:
    """Entropy and iterations under zero and non-zero boundary conditions

    Uniform weights and h = 1, to a mean entropy of 1e-3 of its largest value, log c. The non-zero
    condition continues the start into the interaction domain. Most of our iterations wait for
    creeping boundaries, which a wide window on small regions has many of.
    """
    stop = MeanEntropy(1e-3 * np.log(setting.count)) | MaxIterations(20_000)
    paper = _paper.BOUNDARY_ITERATIONS
    runs = {
        name: [
            setting.run("uniform", n, GeometricDC(1), stop, boundary=boundary)
            for n in _paper.WINDOWS
        ]
        for name, boundary in {"zero": None, "non-zero": Dirichlet("nearest")}.items()
    }
    for n, run in list(zip(_paper.WINDOWS, runs["non-zero"], strict=True))[2:6]:
        axes[0].plot(run.history.entropy[:150] / np.log(setting.count), label=f"{n} × {n}")
    axes[0].set(xlabel="iteration", ylabel="mean entropy / log c")
    counts = {name: np.array([run.iterations for run in runs[name]]) for name in runs}
    for colour, name in enumerate(runs):
        axes[1].plot(_paper.WINDOWS, counts[name], f"C{colour}o-", label=name)
        axes[1].plot(_paper.WINDOWS, paper[name], f"C{colour}x:", label=f"{name}, paper")
    axes[1].set(xlabel="window", ylabel="iterations", xticks=_paper.WINDOWS)
    rows = [
        [
            n,
            *(
                cell
                for name in runs
                for cell in (f"{counts[name][i]}{runs[name][i].mark}", paper[name][i])
            ),
        ]
        for i, n in enumerate(_paper.WINDOWS)
    ]
    return Finding(
        [["window", "zero", "paper", "non-zero", "paper"], *rows],
        [
            Claim("a wider window takes more iterations", rises(counts["zero"])),
            Claim(
                "the boundary condition changes the iterations by under 10 %, in the median",
                np.median(np.abs(counts["non-zero"] / counts["zero"] - 1)) < 0.1,
            ),
            Claim(
                "a window of 17 takes under twice the iterations of one of 3",
                counts["zero"][-1] < 2 * counts["zero"][0],
            ),
        ],
    )


def steps(setting: Setting, axes: Any) -> Finding:
    """Iterations and error against step size

    Nonuniform weights, to a mean gradient norm of 1e-7. With λ_min near or above 0, all these
    steps descend. The table is for the window of 7.
    """
    lengths, iterations, wrong = np.array(_paper.STEPS).T
    runs = {
        n: [setting.run("nonuniform", n, GeometricDC(int(h))) for h in lengths] for n in (3, 5, 7)
    }
    for ax, name, paper in (axes[0], "iterations", iterations), (axes[1], "error", wrong / 655.36):
        for colour, n in enumerate(runs):
            ax.plot(
                lengths, [getattr(run, name) for run in runs[n]], f"C{colour}o-", label=f"{n} × {n}"
            )
        ax.plot(lengths, paper, "kx:", label="7 × 7, paper")
        ax.set(xscale="log", xlabel="step h", ylabel=name if name == "iterations" else "error in %")
    rows = [
        [h, f"{run.iterations}{run.mark}", count, f"{run.error:.2f}", f"{pixels / 655.36:.2f}"]
        for run, (h, count, pixels) in zip(runs[7], _paper.STEPS, strict=True)
    ]
    return Finding(
        [["step", "iterations", "paper", "error in %", "paper"], *rows],
        [
            Claim(
                "longer steps take fewer iterations", rises([-run.iterations for run in runs[7]])
            ),
            Claim("very long steps cost accuracy", runs[7][-1].error > runs[7][0].error),
        ],
    )


def descent(setting: Setting, axes: Any) -> Finding:
    """Descent of J

    A window of 7, and steps below the paper's bound. The paper gives curves and no numbers.
    """
    rows, falls, ordered = [], True, True
    for ax, kind in zip(axes, KINDS, strict=True):
        curves = {
            h: setting.run(kind, 7, GeometricDC(h)).history.potential.values / setting.side**2
            for h in (1, 2, 4)
        }
        for h, curve in curves.items():
            ax.plot(curve[:120], label=f"h = {h}")
            rows.append(
                [
                    kind,
                    h,
                    f"{curve[:21][-1]:.4f}",
                    f"{curve[-1]:.4f}",
                    f"{np.diff(curve).max():.1e}",
                ]
            )
            falls &= np.diff(curve).max() < 1e-8
        ordered &= rises([-curve[:21][-1] for curve in curves.values()])
        ax.set(title=kind, xlabel="iteration", ylabel="J / n")
    return Finding(
        [["weights", "step", "J / n at step 20", "at the end", "largest change"], *rows],
        [
            Claim("J never rises, to rounding", falls),
            Claim("the longest step descends fastest", ordered),
        ],
    )


def convergence(setting: Setting, axes: Any) -> Finding:
    """Convergence to the labeling

    The mean distance ‖Sᵏ − S*‖₁ / n from the final labels, with h = 1. Linear convergence would
    be a straight line. Region boundaries keep creeping, so the distance falls in stairs.
    """
    rows, arrives, quickens = [], True, True
    for ax, kind in zip(axes, KINDS, strict=True):
        for n in 3, 5, 7:
            final = setting.run(kind, n, GeometricDC(1))
            every, distances = final.iterations // 100 + 1, dict[int, float]()
            setting.run(
                kind,
                n,
                GeometricDC(1),
                callback=partial(_record, final.labels.values, every, distances),
            )
            values = np.maximum(list(distances.values()), 1e-12)
            ax.semilogy(list(distances), values, label=f"{n} × {n}")
            rates = -np.diff(np.log(values)) / every
            tail = rates[-max(len(rates) // 10, 1) :].mean()
            rows.append(
                [
                    kind,
                    n,
                    f"{final.iterations}{final.mark}",
                    f"{values[-1]:.1e}",
                    f"{np.median(rates):.4f}",
                    f"{tail:.4f}",
                ]
            )
            arrives, quickens = arrives and values[-1] < 1e-2, quickens and tail > np.median(rates)
        ax.set(title=kind, xlabel="iteration", ylabel="distance")
    return Finding(
        [
            ["weights", "window", "iterations", "last distance", "median rate", "rate at the end"],
            *rows,
        ],
        [
            Claim("the iterates come within 0.01 of a labeling", arrives),
            Claim("the rate rises at the end, in every run", quickens),
        ],
    )


def _record(labels: Any, every: int, distances: dict[int, float], now: Progress) -> None:
    if now.iteration % every == 0:
        own = np.take_along_axis(now.point, labels.reshape(-1, 1), 1)
        distances[now.iteration] = 2 * (1 - own).mean(dtype=float)
