"""The second stage: whatever the options leave open is chosen from the evidence."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, working_dtype
from .._memory import check_memory
from ..kernels import Kernel, gaussian_kernel
from ..kernels.internal import (
    ChunkedKernel,
    Recipe,
    check_guided,
    gather,
    gaussian_recipe,
    ring_recipe,
)
from ..models.internal import Agreement, Omega
from ..solvers import GeometricDC, GradientNorm, MaxIterations, MeanEntropy, StoppingRule
from ..solvers.internal import Solver
from ._checkpoint import Folder, recall
from ._choice import Choice, adjusted_rings, choose, rings_as_json, window_arguments
from ._evidence import Evidence
from ._options import Options
from ._rule import FITTED_STEPS, safe_step
from ._statistics import describe
from ._survey import Survey
from ._tuning import kernel_tuning

CONVERGED = MeanEntropy() | GradientNorm()
_WINDOW_STEP = 10.0  # J falls up to 4 / |λ_min|, and a Gaussian's λ_min is seldom below −0.4.
_KERNEL_RHO = 0.4  # In gaps, for a user's kernel. The best of a few values on generated scenes.
# On a graph, ρ grows by exp(_DEPTH_GAIN / (1 − μ) − _DEPTH_START), up to _DEEPEST. The three were
# set on the Cora citations and on nearest-neighbour graphs.
_DEPTH_GAIN, _DEPTH_START, _DEEPEST = 0.25, 0.75, 60
_HOPS = 7  # After which the rate μ has settled.


class Budget(MaxIterations):
    """The default stopping rule, with this many steps at most."""


class Weights(NamedTuple):
    """Ω, and the settings that go with it."""

    omega: Omega | Recipe  # Or how it follows from the guide.
    norm: float  # A bound on its row sums.
    step: float  # One that lowers J.
    rho: float
    own_share: float  # Of a vertex's own costs in the start.
    gap: float  # The typical difference between a vertex's two lowest costs.
    record: dict[str, Any]
    radius: float = 1.0  # About the largest eigenvalue of Ω.


@dataclass(frozen=True, eq=False)
class Settings:
    """How to label one field, with nothing left open."""

    options: Options  # As the user gave them.
    choice: Choice | None  # What was chosen for the automatic kernel.
    omega: Omega | Recipe
    norm: float
    rho: float
    own_share: float
    bias: Array | None  # In the units of the costs.
    automatic: bool  # Whether ρ or Ω was chosen from the evidence.
    dtype: np.dtype[Any]  # That the steps are taken in.
    solver: Solver
    stop: StoppingRule
    record: dict[str, Any]  # What `Labeling.settings` shows.


def choose_settings(evidence: Evidence, options: Options, checkpoint: Folder | None) -> Settings:
    """Choose Ω, ρ, the solver and the stopping rule, where they are not given."""
    if not evidence.chunked:
        _check_size(evidence, options)
    choice = None
    if evidence.kernel is None:
        if checkpoint is not None:
            choice = recall(checkpoint, evidence, options.kernel_arguments)
        choice = choice or choose(evidence, describe(evidence))
        weights = automatic_weights(choice, evidence, options.kernel_arguments)
    else:
        weights = tuned_weights(given_weights(evidence.kernel, evidence, options), evidence)
    return settle(evidence, options, weights, choice)


def settle(
    evidence: Evidence, options: Options, weights: Weights, choice: Choice | None = None
) -> Settings:
    """Complete the settings around Ω, with the user's options in place of the chosen ones."""
    dtype = working_dtype(evidence.values.dtype)
    if (
        evidence.kernel is None
        and options.solver is None
        and options.engine == "auto"
        and not options.floor
    ):
        dtype = np.dtype(np.float32)  # Enough, since the start rounds D/ρ to 12 binary places.
    rho, tuning = float(options.rho or weights.rho), evidence.tuning
    solver = GeometricDC(weights.step) if options.solver is None else options.solver
    stop = Budget(1000) if options.stop is None else options.stop
    if isinstance(stop, Budget):
        # A start with rings may be so sure that it looks converged before any vote has counted.
        least = "rings" in weights.record and stop.count >= FITTED_STEPS
        stop = (CONVERGED & MaxIterations(FITTED_STEPS) if least else CONVERGED) | MaxIterations(
            stop.count
        )
    record = weights.record | {"rho": rho, "init": options.init, "floor": float(options.floor)}
    return Settings(
        options=options,
        choice=choice,
        omega=weights.omega,
        norm=weights.norm,
        rho=rho,
        own_share=weights.own_share,
        bias=None if tuning is None or tuning.bias is None else weights.gap * tuning.bias,
        automatic=evidence.kernel is None or options.rho is None,
        dtype=dtype,
        solver=solver,
        stop=stop,
        record=record | {"solver": repr(solver), "stop": repr(stop)},
    )


def automatic_weights(choice: Choice, evidence: Evidence, given: dict[str, float]) -> Weights:
    """Return rings, or for scribbles and for a reach of the user's own a Gaussian window."""
    grid, guided = evidence.grid, evidence.guide is not None
    check_guided(guided, "contrast" in given or bool(given.get("blur")))
    omega: Omega | Recipe
    if (adjusted := adjusted_rings(choice, evidence, given)) is None:
        window: dict[str, Any] = window_arguments(choice, given)
        omega = gaussian_recipe(grid, **window) if guided else gaussian_kernel(grid, **window)
        step = _WINDOW_STEP * _shortening(evidence, window["inertia"])
        return Weights(omega, 1.0, step, choice.window_rho, 0.0, choice.gap, window)
    rings, summary = adjusted
    recipe, arguments = ring_recipe(grid, rings), rings_as_json(rings)
    omega, norm = (recipe, recipe.row_bound) if guided else (recipe.unguided(grid), 1.0)
    if not guided:
        arguments = {k: v for k, v in arguments.items() if "contrast" not in k and k != "blur"}
    record = summary | {"rings": arguments, "own_share": choice.own_share}
    step = safe_step(rings.inertia, evidence.compatibility)
    return Weights(omega, norm, step, choice.rho, choice.own_share, choice.gap, record)


def given_weights(kernel: Omega, evidence: Evidence, options: Options) -> Weights:
    """Return the settings for a user's kernel."""
    if options.kernel_arguments:
        raise ValueError(
            f"{' and '.join(options.kernel_arguments)} would shape the automatic kernel, but "
            "kernel is given; pass one or the other."
        )
    agreement = Agreement(kernel)
    record: dict[str, Any] = {
        "kernel": kernel.outline if isinstance(kernel, Kernel) else type(kernel).__name__
    }
    radius = float(f"{agreement.spectral_radius():.2g}") or 1.0
    # J falls for every step up to 4 / ‖Ω‖.
    rho, step, gap = _KERNEL_RHO * (radius if options.init == "averaged" else 1), 4 / radius, 1.0
    if options.rho is None or evidence.tuning:
        survey = Survey(evidence)
        gap = survey.gap
        if evidence.grid.dims == ("vertex",) and options.rho is None and not survey.blank:
            rho, step = rho * _diffusion_depth(evidence, agreement, radius), step / 2
    omega = kernel.recipe if isinstance(kernel, ChunkedKernel) else kernel
    return Weights(omega, agreement.norm, step, rho * gap, 0.0, gap, record, radius)


def tuned_weights(weights: Weights, evidence: Evidence) -> Weights:
    """Adapt the settings for a user's kernel to the compatibility, and to a labeler's tuning."""
    weights = weights._replace(step=weights.step * _shortening(evidence, 0))
    if evidence.tuning is None or not evidence.tuning.shift.any():
        return weights
    assert isinstance(evidence.kernel, Kernel)
    inertia, own_share, factor = kernel_tuning(evidence.tuning.shift)
    return weights._replace(
        omega=evidence.kernel.scaled(1 - inertia, inertia * weights.radius),
        norm=max(weights.norm, weights.radius),
        rho=factor * weights.rho,
        own_share=own_share,
        record=weights.record | {"own_share": own_share},
    )


def _shortening(evidence: Evidence, inertia: float) -> float:
    """Return the factor by which a compatibility shortens the longest safe step."""
    return min(safe_step(inertia, evidence.compatibility) / safe_step(inertia), 1)


def _diffusion_depth(evidence: Evidence, agreement: Agreement, radius: float) -> float:
    """Return by how much to raise ρ on a graph, where a window is one hop.

    From a softer start the flow diffuses for longer before it decides. That helps as long as
    diffusion keeps the labels' pattern, at a rate μ a hop, and does not drown it in the majority.
    """
    costs = evidence.rule.relative_costs(gather(evidence.values.values, evidence.grid))
    votes = np.column_stack([costs == 0, np.isfinite(costs).any(axis=1)]).astype(float)
    sizes = []
    for _ in range(_HOPS):
        votes = agreement.average(votes) / radius
        level = votes[:, -1:] / (np.linalg.norm(votes[:, -1]) or 1)
        sizes.append(np.linalg.norm(votes - level @ (level.T @ votes)))
    rate = sizes[-1] / sizes[-2] if sizes[-2] > 1e-9 else 0
    return round(min(math.exp(_DEPTH_GAIN / max(1 - rate, 0.01) - _DEPTH_START), _DEEPEST), 1)


def _check_size(evidence: Evidence, options: Options) -> None:
    """Refuse a run that cannot fit, by the measured needs that docs/benchmarks.md states."""
    rule, vertices = evidence.rule, evidence.grid.size
    fast = options.engine != "numpy" and not options.floor
    row = (
        (3.3 + (evidence.compatibility is not None) if fast else 9)
        * rule.count
        * working_dtype(evidence.values.dtype).itemsize
    )
    weights = 0 if evidence.guide is None else 250 + 24 * evidence.guide.shape[-1]
    check_memory(
        vertices * (row + 50 + weights),
        f"{rule.name}, with {vertices:,} vertices and {rule.count:,} labels,",
        f"run it in chunks: pass a DataArray as {rule.name}.chunk(...), or use --chunks",
    )
