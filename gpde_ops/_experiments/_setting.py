"""The scene, the kernels and the runs that the experiments share."""

from __future__ import annotations

import time
import warnings
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..datasets import voronoi_scene
from ..fields import Grid
from ..kernels import Kernel, patch_kernel, uniform_kernel
from ..labeling import Labeling, label
from ..solvers import AcceleratedDC, ConvergenceWarning, GeometricDC, GradientNorm, MaxIterations

KINDS = ("uniform", "nonuniform")
TO_REST = GradientNorm(1e-7) | MaxIterations(50_000)


class Claim(NamedTuple):
    """A statement of the paper, and whether this run bears it out."""

    text: str
    holds: Any
    measured: str  # What this run found, in numbers.
    digits: Any = False

    @property
    def verdict(self) -> str:
        if not self.holds:
            return "Does not match"
        return "Matches in digits" if self.digits else "Matches in trend"


class Finding(NamedTuple):
    """An experiment's table, with its header first, and its claims."""

    table: list[list[Any]]
    claims: list[Claim]


class Run(NamedTuple):
    """What the experiments keep of a result."""

    history: xr.Dataset
    labels: xr.DataArray
    iterations: int
    error: float
    seconds: float
    mark: str  # Empty if the run converged.


class Setting:
    """Voronoi cells with 60 % of the pixels redrawn, run with ρ = 1 from the likelihood."""

    def __init__(self, side: int, labels: int) -> None:
        self.side, self.count = side, labels
        self.scene = voronoi_scene((side, side), labels)
        colours = np.random.default_rng(0).random((labels, 3), np.float32)
        self.image = xr.DataArray(colours[self.scene.noisy], dims=("y", "x", "channel"))
        self._kernels: dict[Any, Kernel] = {}
        self._runs: dict[Any, Run] = {}
        for solver in GeometricDC(), AcceleratedDC():  # So that no time includes compiling.
            for kind in KINDS:
                self.run(kind, 3, solver, MaxIterations(40))

    def kernel(self, kind: str, size: int) -> Kernel:
        """Return the paper's weights. The nonuniform ones are scaled, so that λ = 1."""
        if (kind, size) not in self._kernels:
            self._kernels[kind, size] = (
                uniform_kernel(Grid.like(self.scene.costs), size)
                if kind == "uniform"
                else patch_kernel(self.image, size, reach=1, sigma_patch=5)
            )
        return self._kernels[kind, size]

    def run(self, kind: str, size: int, solver: Any, stop: Any = TO_REST, **options: Any) -> Run:
        """Label the scene, once for each set of arguments."""
        key = kind, size, solver, repr(stop), *options.values()
        if key not in self._runs:
            kernel, started = self.kernel(kind, size), time.perf_counter()
            result = quietly(self.scene.costs, kernel=kernel, solver=solver, stop=stop, **options)
            self._runs[key] = Run(
                result.history,
                result.labels,
                result.iterations,
                100 * float((result.labels != self.scene.truth).mean()),
                time.perf_counter() - started,
                "" if result.converged else f" ({result.status})",
            )
        return self._runs[key]


def quietly(costs: Any, rho: float = 1.0, **options: Any) -> Labeling:
    """Label with the paper's start. The tables mark a run that did not converge."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return label(costs, rho=rho, init="likelihood", **options)


def rises(values: Any) -> bool:
    """Return whether values grow with their position, by a rank correlation above 0.7."""
    ranks = np.argsort(np.argsort(values, kind="stable"))
    return bool(np.ptp(values) > 0 and np.corrcoef(ranks, np.arange(len(ranks)))[0, 1] > 0.7)
