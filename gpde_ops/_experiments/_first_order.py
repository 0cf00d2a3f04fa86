"""Experiments with Algorithm 1. Each draws on two axes, and its docstring heads its section."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..kernels import Dirichlet
from ..solvers import GeometricDC, MaxIterations, MeanEntropy, Progress
from . import _paper
from ._setting import KINDS, Claim, Finding, Setting, rises

_PIXELS_IN_PERCENT = 256**2 / 100  # Of the paper's image.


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
    zero, change = counts["zero"], np.median(np.abs(counts["non-zero"] / counts["zero"] - 1))
    growth = (
        f"from {zero[0]} to {zero[-1]} iterations, where the paper has {paper['zero'][0]} to "
        f"{paper['zero'][-1]}"
    )
    return Finding(
        [["window", "zero", "paper", "non-zero", "paper"], *rows],
        [
            Claim("a wider window takes more iterations", rises(zero), growth),
            Claim(
                "the boundary condition changes the iterations by under 10 %, in the median",
                change < 0.1,
                f"it changes them by {100 * change:.0f} %",
            ),
            Claim(
                "a window of 17 takes under twice the iterations of one of 3",
                zero[-1] < 2 * zero[0],
                f"it takes {zero[-1] / zero[0]:.1f} times as many",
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
    for ax, name, paper in (
        (axes[0], "iterations", iterations),
        (axes[1], "error", wrong / _PIXELS_IN_PERCENT),
    ):
        for colour, n in enumerate(runs):
            ax.plot(
                lengths, [getattr(run, name) for run in runs[n]], f"C{colour}o-", label=f"{n} × {n}"
            )
        ax.plot(lengths, paper, "kx:", label="7 × 7, paper")
        ax.set(xscale="log", xlabel="step h", ylabel=name if name == "iterations" else "error in %")
    rows = [
        [
            h,
            f"{run.iterations}{run.mark}",
            count,
            f"{run.error:.2f}",
            f"{pixels / _PIXELS_IN_PERCENT:.2f}",
        ]
        for run, (h, count, pixels) in zip(runs[7], _paper.STEPS, strict=True)
    ]
    first, last = runs[7][0], runs[7][-1]
    return Finding(
        [["step", "iterations", "paper", "error in %", "paper"], *rows],
        [
            Claim(
                "longer steps take fewer iterations",
                rises([-run.iterations for run in runs[7]]),
                f"from {first.iterations} at h = 1 to {last.iterations} at h = 50",
            ),
            Claim(
                "very long steps cost accuracy",
                last.error > first.error,
                f"the error goes from {first.error:.1f} to {last.error:.1f} %, and in the paper "
                f"from {wrong[0] / _PIXELS_IN_PERCENT:.1f} to "
                f"{wrong[-1] / _PIXELS_IN_PERCENT:.1f} %",
            ),
        ],
    )


def descent(setting: Setting, axes: Any) -> Finding:
    """Descent of J

    A window of 7, and steps below the paper's bound. The paper gives curves and no numbers.
    """
    rows, rise, ordered = [], -np.inf, True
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
            rise = max(rise, np.diff(curve).max())
        ordered &= rises([-curve[:21][-1] for curve in curves.values()])
        ax.set(title=kind, xlabel="iteration", ylabel="J / n")
    return Finding(
        [["weights", "step", "J / n at step 20", "at the end", "largest change"], *rows],
        [
            Claim(
                "J never rises, to rounding",
                rise < 1e-8,
                f"the largest change of J / n is {rise:.0e}",
            ),
            Claim("the longest step descends fastest", ordered, "the table has J after 20 steps"),
        ],
    )


def convergence(setting: Setting, axes: Any) -> Finding:
    """Convergence to the labeling

    The mean distance ‖Sᵏ − S*‖₁ / n from the final labels, with h = 1. Linear convergence would
    be a straight line. Region boundaries keep creeping, so the distance falls in stairs.
    """
    rows, distance, quickens = [], 0.0, []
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
            distance = max(distance, values[-1])
            quickens.append(tail > np.median(rates))
        ax.set(title=kind, xlabel="iteration", ylabel="distance")
    return Finding(
        [
            ["weights", "window", "iterations", "last distance", "median rate", "rate at the end"],
            *rows,
        ],
        [
            Claim(
                "the iterates come within 0.01 of a labeling",
                distance < 0.01,
                f"the farthest run ends at {distance:.1g}",
            ),
            Claim(
                "the rate rises at the end, in every run",
                all(quickens),
                f"it does in {sum(quickens)} of {len(quickens)}",
            ),
        ],
    )


def _record(labels: Any, every: int, distances: dict[int, float], now: Progress) -> None:
    if now.iteration % every == 0:
        own = np.take_along_axis(now.point, labels.reshape(-1, 1), 1)
        distances[now.iteration] = 2 * (1 - own).mean(dtype=float)
