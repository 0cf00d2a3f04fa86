"""Algorithm 4 against Algorithm 1, and nonlocal weights against local ones."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import plot
from ..datasets import layered_scene
from ..fields import Grid
from ..kernels import patch_kernel, uniform_kernel
from ..solvers import AcceleratedDC, GeometricDC
from . import _paper
from ._setting import KINDS, Claim, Finding, Setting, quietly, rises

_WINDOWS = _paper.WINDOWS[:6]


def curvature(setting: Setting, axes: Any) -> Finding:
    """How often the curvature condition holds

    Algorithm 4 with θ₀ = 0.5. Near a vertex of the simplex, J is too flat for any θ ≤ 10 to meet
    the condition, and the longest Armijo step is taken.
    """
    shares = {
        kind: [
            100
            * (1 - float(setting.run(kind, n, AcceleratedDC()).history.curvature_miss[1:].mean()))
            for n in _WINDOWS
        ]
        for kind in KINDS
    }
    for ax, kind in zip(axes, KINDS, strict=True):
        ax.bar(_WINDOWS, shares[kind], 1.2)
        ax.set(
            title=kind,
            xlabel="window",
            ylabel="steps that meet it, in %",
            ylim=(0, 100),
            xticks=_WINDOWS,
        )
    rows = [[n, *(f"{shares[kind][i]:.1f}" for kind in KINDS)] for i, n in enumerate(_WINDOWS)]
    return Finding(
        [["window", "uniform, in %", "nonuniform, in %"], *rows],
        [
            Claim(
                "it fails in only a tiny share (under 5 %) of the steps",
                np.min(list(shares.values())) > 95,
                "it fails in {:.0f} to {:.0f} %".format(
                    *100 - np.percentile(list(shares.values()), [100, 0])
                ),
            )
        ],
    )


def acceleration(setting: Setting, axes: Any) -> Finding:
    """Algorithm 1 against Algorithm 4

    h = θ₀ = 0.5, to a mean gradient norm of 1e-7. Each pair of figures is Algorithm 1 / Algorithm
    4. The paper does not state its tolerance. Our line search doubles θ up to 10, which makes
    our factors larger. A step of Algorithm 1 is fully compiled, so the times differ far less.
    """
    rows, factors, savings = [], {}, []
    for ax, kind in zip(axes, KINDS, strict=True):
        pairs = [
            [setting.run(kind, n, s) for s in (GeometricDC(0.5), AcceleratedDC())] for n in _WINDOWS
        ]
        counts, paper = (
            np.array([[run.iterations for run in pair] for pair in pairs]),
            np.array(_paper.ITERATIONS[kind]),
        )
        factors[kind] = counts[:, 0] / counts[:, 1]
        for colour, name in enumerate(["Algorithm 1", "Algorithm 4"]):
            ax.semilogy(_WINDOWS, counts[:, colour], f"C{colour}o-", label=name)
            ax.semilogy(_WINDOWS, paper[:, colour], f"C{colour}x:", label=f"{name}, paper")
        ax.set(title=kind, xlabel="window", ylabel="iterations", xticks=_WINDOWS)
        for n, pair, factor, theirs in zip(_WINDOWS, pairs, factors[kind], paper, strict=True):
            products = [int(run.history.products[-1]) for run in pair]
            savings.append(products[0] / products[1])
            rows.append(
                [
                    kind,
                    n,
                    " / ".join(f"{run.iterations}{run.mark}" for run in pair),
                    f"{factor:.1f}",
                    "{} / {}".format(*theirs),
                    f"{theirs[0] / theirs[1]:.1f}",
                    "{} / {}".format(*products),
                    " / ".join(f"{run.seconds:.2f}" for run in pair),
                ]
            )
    return Finding(
        [
            [
                "weights",
                "window",
                "iterations",
                "factor",
                "paper",
                "factor",
                "products with Ω",
                "seconds",
            ],
            *rows,
        ],
        [
            Claim(
                "Algorithm 4 takes fewer iterations",
                np.min(list(factors.values())) > 1,
                "by a factor of {:.1f} to {:.1f}".format(
                    *np.percentile(list(factors.values()), [0, 100])
                ),
            ),
            Claim(
                "it also takes fewer products with Ω",
                min(savings) > 1,
                f"by a factor of {min(savings):.1f} to {max(savings):.1f}",
            ),
            Claim(
                "the factor grows with the window, for uniform weights",
                rises(factors["uniform"]),
                "by window it is " + ", ".join(f"{factor:.1f}" for factor in factors["uniform"]),
            ),
        ],
    )


def thin_structures(setting: Setting, axes: Any) -> Finding:
    """Local against nonlocal weights on thin structures

    Wavy layers about three pixels thick, in noisy colours. The picture is for the window of 7.
    The paper gives pictures and no numbers.
    """
    scene = layered_scene((setting.side,) * 2, 5, thickness=3, noise=0.2)
    raw = 100 * float((scene.costs.argmin("label") != scene.truth).mean())
    errors = np.zeros((3, 2))
    for row, n in enumerate((3, 7, 15)):
        kernels = (
            uniform_kernel(Grid.like(scene.costs), n),
            patch_kernel(scene.image, n, contrast=0.25),
        )
        for column, kernel in enumerate(kernels):
            labels = quietly(scene.costs, kernel=kernel, rho=0.1).labels
            errors[row, column] = 100 * float((labels != scene.truth).mean())
            if n == 7:
                plot.labels(labels, ax=axes[column]).set(
                    title=f"{KINDS[column]}: {errors[row, column]:.1f} % wrong"
                )
    rows = [
        [n, f"{raw:.1f}", *(f"{e:.1f}" for e in row)]
        for n, row in zip((3, 7, 15), errors, strict=True)
    ]
    return Finding(
        [["window", "no smoothing, in %", "uniform", "nonuniform"], *rows],
        [
            Claim(
                "nonuniform weights are more accurate in windows wider than the layers",
                np.all(errors[1:, 1] < errors[1:, 0]),
                "in the window of 7, {1:.1f} % are wrong against {0:.1f} %".format(*errors[1]),
            ),
            Claim(
                "they are more accurate in the window of 3 too",
                errors[0, 1] < errors[0, 0],
                "{1:.1f} % are wrong against {0:.1f} %".format(*errors[0]),
            ),
        ],
    )
