"""The settings that `label` chooses from its input."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, working_dtype
from ..kernels import Grid, Kernel, gaussian_kernel
from ..kernels._fields import gather
from ..kernels._gaussian import gaussian_recipe
from ..kernels._guided import Recipe, bells, blurred
from ..solvers import GeometricDC, GradientNorm, MaxIterations, MeanEntropy, StoppingRule
from ..solvers._driver import Solver
from ._drive import Drive
from ._start import Start
from ._survey import LAGS, Survey
from ._task import Options, Task

CONVERGED = MeanEntropy() | GradientNorm()


@dataclass(frozen=True, eq=False)
class Plan:
    """A task's settings, none left open. Ω is `kernel`, or comes from the guide by `recipe`."""

    kernel: Any
    recipe: Recipe | None
    norm: float  # A bound on the row sums of Ω.
    start: Start
    solver: Solver
    stop: StoppingRule
    settings: dict[str, Any]


def make_plan(task: Task, options: Options) -> Plan:
    """Choose what the options leave open."""
    kernel, recipe, dtype = options.kernel, None, working_dtype(task.values.dtype)
    automatic = kernel is None or options.rho is None
    survey: Any = Survey(task) if automatic else None
    settings: dict[str, Any]
    if kernel is None:
        settings, softness = choose_window(survey, task.grid, options.window)
        if task.guide is None:
            kernel = gaussian_kernel(task.grid, **settings)
        else:
            recipe = gaussian_recipe(task.grid, **settings)
        # J falls for steps up to 4 / |λ_min|, and this window's λ_min is seldom below −0.4.
        norm, step = 1.0, 10.0
        if options.solver is None and options.engine == "auto" and not options.floor:
            dtype = np.dtype(np.float32)  # The costs are rounded far more coarsely than that.
    else:
        drive, on_graph = Drive(kernel), task.grid.dims == ("vertex",)
        settings = {"kernel": repr(kernel) if isinstance(kernel, Kernel) else type(kernel).__name__}
        norm, gain = drive._norm, float(f"{drive.gain():.2g}") or 1.0
        # J falls for every step up to 4 / ‖Ω‖.
        softness, step = 0.4 * (gain if options.init == "averaged" else 1), 4 / gain
        if on_graph and automatic and not survey.blank:
            softness, step = softness * _diffusion_depth(task, drive, gain), step / 2
    rho = float(options.rho or softness * survey.gap)
    solver = GeometricDC(step) if options.solver is None else options.solver
    stop = CONVERGED | MaxIterations(1000) if options.stop is None else options.stop
    settings |= {"rho": rho, "init": options.init, "floor": float(options.floor)}
    settings |= {"solver": repr(solver), "stop": repr(stop)}
    return Plan(
        kernel, recipe, norm, Start(rho, options.init, automatic, dtype), solver, stop, settings
    )


def _diffusion_depth(task: Task, drive: Drive, gain: float) -> float:
    """Return by how much to raise ρ on a graph, where a window is one hop.

    From a softer start the flow diffuses for longer before it decides. That helps as long as
    diffusion keeps the labels' pattern, at a rate μ a hop, and does not drown it in the majority.
    """
    excess = task.evidence.excess(gather(task.values.values, task.grid))
    votes = np.column_stack([excess == 0, np.isfinite(excess).any(axis=1)]).astype(float)
    sizes = []
    for _ in range(7):
        votes = drive.average(votes) / gain
        level = votes[:, -1:] / (np.linalg.norm(votes[:, -1]) or 1)
        sizes.append(np.linalg.norm(votes - level @ (level.T @ votes)))
    rate = sizes[-1] / sizes[-2] if sizes[-2] > 1e-9 else 0
    return round(min(math.exp(0.25 / max(1 - rate, 0.01) - 0.75), 60), 1)


def choose_window(
    survey: Survey, grid: Grid, given: dict[str, float]
) -> tuple[dict[str, float], float]:
    """Return the arguments of `gaussian_kernel`, and ρ in units of the gap between costs.

    The agreement κ of the cheapest labels falls with distance. What is lost at once is noise, and
    the further fall gives the length of the structures. Noise asks for a small window that grows
    with it. Without noise, errors are blobs, and a guided window spans the structures.
    """
    kappa = guided = [] if survey.blank else survey.agreement()
    window, planes, reach, grainy = {}, survey.planes, 0.7, 1.0
    if planes is not None:
        share = _noise_share(survey, planes)
        window["blur"] = given.get("blur", round(0.4 + 0.4 * math.sqrt(share), 1))
        planes = blurred(planes, bells(grid, window["blur"]))
        spread = _spread_within_labels(survey, planes)
        guided = survey.agreement(planes / spread) if kappa else []
    if len(kappa) > 1:
        reach, grainy = _reach(survey, kappa, guided)
    window["reach"] = given.get("reach", max(round(reach, 1), 0.45))
    window["inertia"] = round(0.15 / max(window["reach"], 0.7), 2)
    if planes is not None:
        # Paths from scribbles need sharper edges than averages do.
        factor = 0.5 if survey.blank else _between(0.8, 1.7, grainy)
        window["contrast"] = spread * round(factor * math.exp(0.8 * share**3), 2)
    window |= {name: float(value) for name, value in given.items()}
    return window, round(_between(1.5, 0.35, grainy), 2)


def _between(for_blobs: float, for_noise: float, grainy: float) -> float:
    return for_blobs ** (1 - grainy) * for_noise**grainy


def _reach(survey: Survey, kappa: list[float], guided: list[float]) -> tuple[float, float]:
    """Return the reach, and how far the errors are noise (1) and not blobs (0)."""
    lag = min(len(kappa), len(guided), 8) - 1  # Up to 16 cells.
    explained = (guided[lag] - kappa[lag]) / max(1 - kappa[lag], 1e-3) if lag >= 0 else 0
    # κ is continued to distance 0 from lags 1 and 2, and for clumps of noise from lags 4 and 8.
    fine = float(np.clip(min(1 - 2 * kappa[0] + kappa[1], survey.noise_bound(1)), 1e-3, 0.98))
    # Small islands may go if they look like errors, noise is heavy, or a guide keeps true ones.
    licence = float(
        np.clip(max(survey.doubt, (fine - 0.18) / 0.12, (explained - 0.05) / 0.1), 0, 1)
    )
    noise, part = fine, fine / max(1 - kappa[0], 1e-3)
    if len(kappa) > 5 and min(kappa[3:6]) > 0.3 * abs(kappa[0]):
        coarse = licence * min(1 - kappa[3] ** 2 / kappa[5], survey.noise_bound(4), 0.98)
        noise, part = max(noise, coarse), max(part, coarse / max(1 - kappa[3], 1e-3))
    grainy = float(np.clip((part - 0.22) / 0.6, 0, 1))
    length = _length(kappa) if kappa[0] > 0.45 * (1 - fine) else 0.3
    clumps = min((noise / fine) ** 2.5, 3.5)
    small = 1.15 * (noise / (1 - noise)) ** 0.36 * clumps * min(length, 3.5) ** 0.2
    if survey.planes is None:  # Nothing protects thin structures.
        wide, small = min(0.5 * length**0.6, 1.5), 0.9 * small * min(length, 1) ** 0.4
    else:
        trust = math.exp(4 * min(max(explained - 0.2, 0), 0.3))
        # A guide may share the noise of the costs, and so only seem to explain it.
        wide = 0.9 * (length * _length(guided)) ** 0.45 * trust ** max(1 - 1.5 * grainy, 0)
        small *= trust ** min(length / 20, 0.4)
    return _between(min(wide, 20, 0.6 * 34**licence), small, grainy), grainy


def _length(kappa: list[float]) -> float:
    """Return how far beyond the next cell κ has fallen to 75 % of its value there."""
    if not kappa or kappa[0] <= 0:
        return 1.0
    return float(np.interp(-0.75 * kappa[0], -np.minimum.accumulate(kappa), LAGS[: len(kappa)])) - 1


def _noise_share(survey: Survey, planes: Array) -> float:
    """Return the share of the guide's variance that is lost between adjacent cells at once."""
    near, far = (_mean(survey.differences(lag, planes)[2]) for lag in (1, 2))
    variance = sum(_mean((plane - _mean(plane)) ** 2) for plane in planes)
    return float(np.clip((2 * near - far) / (2 * variance), 0, 1)) if variance else 0.0


def _spread_within_labels(survey: Survey, planes: Array) -> float:
    """Return the guide's root mean square difference between cells two apart with one label."""
    _, differ, squares = survey.differences(2, planes)
    overall = _mean(squares) or sum(_mean((plane - _mean(plane)) ** 2) for plane in planes)
    # A guide that is flat within labels still needs a scale, well below its steps.
    return math.sqrt(max(_mean(squares[~differ]), overall / 100)) or 1.0


def _mean(values: Array) -> float:
    values = values[~np.isnan(values)]
    return float(values.mean(dtype=float)) if values.size else 0.0
