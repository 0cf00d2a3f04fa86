"""The paper's smallest eigenvalues, and the readings of its weights that could explain them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import eigvalsh, toeplitz

from ..fields import Grid
from ..kernels import Kernel, graph_kernel, patch_kernel, uniform_kernel
from ..operators import Averaging
from . import _paper
from ._setting import Claim, Finding, Setting

_SIDE = 150  # Of the grid on which the paper's uniform eigenvalues come out.
_CROP = 40  # Cells of the scene for the patch weights. More hardly change λ_min.
_FITTED_VARIANCE = 7.5  # σ_s², fitted to the paper's nonuniform eigenvalue for the window of 3.
_FITTED = "no patches, σ_s = 2.74"
_CLOSE = 0.005  # About the width of a line in the paper's plot.


def eigenvalues(setting: Setting, axes: Any) -> Finding:
    """Smallest eigenvalue against window

    The smallest eigenvalue λ_min of Ω limits the length of a step. For uniform weights, the paper's
    values are those of a 150 × 150 grid.

    For nonuniform weights we try four readings of the paper's formula on a corner of the scene,
    each with the printed width σ_s = 1: scaled symmetrically, unscaled, with each row divided by
    its sum, and with a patch scale σ_p of 1 in place of 5. A Gaussian that narrow has next to no
    weight beyond a window of 7, so none of these can follow the paper's values, which keep changing
    up to a window of 15.

    The last reading leaves out the patches, scales the Gaussian to sum to 1, and has its width
    fitted to the window of 3 alone. If it matches the other windows too, the paper's figure most
    likely shows such weights.
    """
    windows, paper = _paper.WINDOWS, _paper.SMALLEST_EIGENVALUE
    uniform = [_smallest(uniform_kernel(Grid((_SIDE, _SIDE)), n)) for n in windows]
    table = [_readings(setting, n) for n in windows]
    readings = {name: np.array([row[name] for row in table]) for name in table[0]}
    for ax, kind, curves in zip(axes, paper, ({"ours": np.array(uniform)}, readings), strict=True):
        for name, values in curves.items():
            ax.plot(windows, values, "o-", markersize=4, label=name)
        ax.plot(windows, paper[kind], "kx:", label="paper")
        ax.set(title=kind, xlabel="window", ylabel=r"$\lambda_{\min}$", xticks=windows)
    rows = [
        [n, f"{uniform[i]:.7f}", f"{paper['uniform'][i]:.7f}"]
        + [f"{value:+.4f}" for value in (paper["nonuniform"][i], *table[i].values())]
        for i, n in enumerate(windows)
    ]
    header = ["window", "uniform", "uniform, paper", "nonuniform, paper", *readings]
    claims = [_compared("the uniform eigenvalues", uniform, paper["uniform"])] + [
        _compared(f"the nonuniform eigenvalues ({name})", values, paper["nonuniform"])
        for name, values in readings.items()
    ]
    lead = np.min(readings["scaled"] - uniform)
    detail = f"their smallest eigenvalue is higher by at least {lead:.2f}"
    claims.append(Claim("nonuniform weights allow longer steps", lead > 0, detail))
    return Finding([header, *rows], claims)


def _smallest(kernel: Kernel) -> float:
    return Averaging(kernel).smallest_eigenvalue()


def _readings(setting: Setting, size: int) -> dict[str, float]:
    """Return λ_min for each reading of the nonuniform weights."""
    printed = partial(patch_kernel, setting.image[:_CROP, :_CROP], size, reach=1)
    unscaled = printed(sigma_patch=5, normalize=False)
    weights = Averaging(unscaled).tosparse()
    # Dividing rows by their sums d gives the eigenvalues of the symmetric d^(−1/2) W d^(−1/2).
    root = sp.diags_array(weights.sum(axis=1) ** -0.5)
    return {
        "scaled": _smallest(printed(sigma_patch=5)),
        "unscaled": _smallest(unscaled),
        "rows sum to 1": _smallest(
            graph_kernel(root @ weights @ root, normalize=False, symmetrize="mean")
        ),
        "σ_p = 1": _smallest(printed(sigma_patch=1)),
        _FITTED: smallest_of_gaussian(size),
    }


def smallest_of_gaussian(size: int, side: int = _SIDE) -> float:
    """Return λ_min of a Gaussian window, which is a Kronecker product of two Toeplitz matrices."""
    half = np.exp(-(np.arange(size // 2 + 1) ** 2) / (2 * _FITTED_VARIANCE))
    line = eigvalsh(toeplitz(np.pad(half / (2 * half.sum() - 1), (0, side - len(half)))))
    return float(np.outer(line, line).min())


def _compared(text: str, ours: Any, paper: Any) -> Claim:
    """Judge values by the window at which they are farthest from the paper's."""
    distances = np.abs(np.subtract(ours, paper))
    i = distances.argmax()
    detail = (
        f"off by up to {distances[i]:.2g}, with {ours[i]:+.3f} against the paper's {paper[i]:+.3f} "
        f"at a window of {_paper.WINDOWS[i]}"
    )
    if distances[i] >= _CLOSE and ours[i] * paper[i] < 0:
        detail += ", which is the opposite sign"
    return Claim(text, distances[i] < _CLOSE, detail, digits=distances[i] < 1e-6)
