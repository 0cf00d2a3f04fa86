"""The defaults for an input and the user's options, combined into the settings of a run."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import null_space

from ..._helpers.checks import Array, working_dtype
from ..._helpers.memory import check_memory
from ...fields import Grid
from ...kernels import Kernel, gaussian_kernel
from ...kernels.internal import (
    ChunkedKernel,
    Recipe,
    Rings,
    check_guided,
    gaussian_recipe,
    ring_offsets,
    ring_recipe,
)
from ...models.internal import Omega
from ...solvers import GeometricDC, GradientNorm, MaxIterations, MeanEntropy, StoppingRule
from ...solvers.internal import Solver
from .._checkpoint import Folder
from .._evidence import Evidence
from ._defaults import SCRIBBLE_REACH, Defaults, find_defaults, rings_as_json
from ._options import Options
from ._strength import diffusion_time, weakened
from ._tuning import kernel_tuning

# Steps of the flow that rings take at least. Later ones change little.
FITTED_STEPS = 6
_LONGEST_STEP = 16.0  # Longer steps change the labels, although they may still descend.
_WINDOW_INERTIA = 0.15  # Over the reach, since a narrow window has the most negative eigenvalue.
_TIE_BREAK = 1e-11  # In gaps: too little to reorder costs, and much beside ρ at strength 0.
_SAME = 0.005  # A setting this close to the automatic one is that one, printed with three digits.


class Budget(MaxIterations):
    """The default stopping rule, with this many steps at most."""


@dataclass(frozen=True, eq=False)
class Settings:
    """How to label one field, with nothing left open."""

    options: Options
    defaults: Defaults
    dtype: np.dtype[Any]  # That the steps are taken in.
    compatibility: Array | None
    bias: Array | None  # In the units of the costs.
    omega: Omega | Recipe  # Or how it follows from the guide.
    about_omega: dict[str, Any]  # For display alone.
    default_step: float
    default_rho: float
    own_share: float = 0.0  # Of a vertex's own costs in the start.
    has_rings: bool = False  # Whether Ω is the automatic kernel with several scales.

    @property
    def diffusion_time(self) -> float:
        return 0 if self.has_rings else diffusion_time(self.options.total_strength)

    @property
    def rho(self) -> float:
        return float(self.options.rho or self.default_rho)

    @property
    def solver(self) -> Solver:
        solver = self.options.solver
        return GeometricDC(self.default_step) if solver is None else solver

    @property
    def stop(self) -> StoppingRule:
        stop = Budget(1000) if self.options.stop is None else self.options.stop
        if not isinstance(stop, Budget):
            return stop
        size = 1 if self.compatibility is None else min(np.abs(self.compatibility).max(), 1)
        tolerance = GradientNorm.tolerance * self.defaults.scale * size
        converged = MeanEntropy() | GradientNorm(float(f"{tolerance:.3g}"))
        # A start with rings may be so sure that it looks converged before any vote has counted.
        if self.has_rings and stop.count >= FITTED_STEPS:
            converged &= MaxIterations(FITTED_STEPS)
        return converged | MaxIterations(stop.count)

    @property
    def record(self) -> dict[str, Any]:
        """What `Labeling.settings` shows."""
        start = {"rho": self.rho, "init": self.options.init, "floor": float(self.options.floor)}
        start["strength"] = float(self.options.strength)
        return self.about_omega | start | {"solver": repr(self.solver), "stop": repr(self.stop)}


def choose_settings(
    evidence: Evidence, options: Options, checkpoint: Folder | None, part: Evidence | None = None
) -> Settings:
    """Choose Ω, ρ, the solver and the stopping rule where they are not given, for all or a part."""
    if not evidence.chunked and part is None:
        _check_size(evidence, options)
    if evidence.kernel is not None and options.shaping:
        raise ValueError(
            f"{' and '.join(options.shaping)} would shape the automatic kernel, but kernel is "
            "given; pass one or the other."
        )
    if options.strength != 1 and not isinstance(evidence.kernel, Kernel | None):
        raise ValueError(
            "strength needs the automatic kernel or a Kernel in memory; pass guide= in place of a "
            "chunked kernel, or turn a matrix into a Kernel with graph_kernel."
        )
    options = replace(options, tuning=options.tuning and options.tuning.matched_to(evidence))
    return settle(part or evidence, options, find_defaults(evidence, options, checkpoint))


def settle(evidence: Evidence, options: Options, defaults: Defaults) -> Settings:
    """Put the user's options in place of the defaults."""
    if not (strength := options.total_strength):  # No other setting may then change a label.
        options = replace(options, shaping=options.shaping.copy(), rho=None, init="likelihood")
        options.shaping.pop("inertia", None)
    tuning, given, kernel, grid = options.tuning, options.shaping, evidence.kernel, evidence.grid
    dtype, table = working_dtype(evidence.values.dtype), evidence.compatibility
    if kernel is None and options.solver is None and options.engine == "auto" and not options.floor:
        dtype = np.dtype(np.float32)  # Enough, since the start rounds D/ρ to 12 binary places.
    table = tuning.compatibility if tuning and table is None else table
    bias: Array | None
    bias = None if tuning is None or tuning.bias is None else defaults.gap * tuning.bias
    if not strength:
        bias = _TIE_BREAK * defaults.gap * np.arange(evidence.rule.count)
    elif bias is not None:
        bias *= min(options.strength, 1)
    settings = partial(Settings, options, defaults, dtype, table, bias)
    guided = evidence.guide is not None
    omega: Omega | Recipe
    shown: dict[str, Any]

    def window_step(inertia: float) -> float:
        return defaults.window_step * min(safe_step(inertia, table) / safe_step(inertia), 1)

    if kernel is not None:
        shown = {"kernel": kernel.outline if isinstance(kernel, Kernel) else type(kernel).__name__}
        omega = kernel.recipe if isinstance(kernel, ChunkedKernel) else kernel
        own_share, factor = 0.0, 1.0
        if strength < 1 or (tuning and tuning.shift.any()):
            assert isinstance(kernel, Kernel)
            learned = kernel_tuning(tuning.shift) if tuning else (0.0, own_share, factor)
            inertia, own_share, factor = weakened(*learned, strength)
            omega = kernel.scaled(1 - inertia, inertia * defaults.scale)
            shown["own_share"] = own_share
        return settings(omega, shown, window_step(0), factor * defaults.window_rho, own_share)
    check_guided(guided, "contrast" in given or bool(given.get("blur")))
    if rings := defaults.rings:
        inertia, own_share, rho = weakened(
            rings.inertia, defaults.own_share, defaults.rho, strength
        )
        if adjusted := _adjusted(rings._replace(inertia=inertia), grid, guided, given):
            rings, shown = adjusted
            recipe, step = ring_recipe(grid, rings), safe_step(rings.inertia, table)
            omega = recipe if guided else recipe.unguided(grid)
            shown["own_share"] = own_share
            return settings(omega, shown, step, rho, own_share, has_rings=True)
    inertia = round(_WINDOW_INERTIA / max(given.get("reach", 0), SCRIBBLE_REACH), 2)
    inertia, own_share, rho = weakened(inertia, 0, defaults.window_rho, strength)
    shown = {"inertia": inertia} | defaults.window | given
    omega = gaussian_recipe(grid, **shown) if guided else gaussian_kernel(grid, **shown)
    return settings(omega, shown, window_step(shown["inertia"]), rho, own_share)


def safe_step(inertia: float, compatibility: Array | None = None) -> float:
    """Return a step that lowers J for any Ω with eigenvalues from 2 inertia − 1 to 1.

    J falls for steps up to 4 / |λ|, where λ is the least eigenvalue of S ↦ ΩSC on tangent vectors.
    """
    least, largest = 1.0, 1.0
    if compatibility is not None and len(compatibility) > 1:
        tangents = null_space(np.ones((1, len(compatibility))))
        least, largest = np.linalg.eigvalsh(tangents.T @ compatibility @ tangents)[[0, -1]]
    size = max(-least, largest) or 1.0
    return float(4 / max((1 - 2 * inertia) * largest, -least, size * 4 / _LONGEST_STEP))


def _adjusted(
    rings: Rings, grid: Grid, guided: bool, given: dict[str, float]
) -> tuple[Rings, dict[str, Any]] | None:
    """Return the rings with the user's arguments, and their summary. None asks for a window."""
    summary = {"reach": _reach(rings, grid), "inertia": rings.inertia}
    if guided:
        summary |= {"contrast": _contrast(rings), "blur": rings.blur}
    changed = {
        k: v for k, v in given.items() if not math.isclose(v, summary.get(k, 0), rel_tol=_SAME)
    }
    if "reach" in changed:
        return None
    factor = changed["contrast"] / summary["contrast"] if "contrast" in changed else 1
    rings = rings._replace(
        contrast=factor * rings.contrast,
        sharp_contrast=factor * rings.sharp_contrast,
        blur=changed.get("blur", rings.blur),
        inertia=changed.get("inertia", rings.inertia),
    )
    arguments = rings_as_json(rings)
    if not guided:
        arguments = {k: v for k, v in arguments.items() if "contrast" not in k and k != "blur"}
    return rings, summary | given | {"rings": arguments}


def _reach(rings: Rings, grid: Grid) -> float:
    """Return the deviation of the weights along one axis, where the guide is constant."""
    flat: Array = rings.weights + rings.base_weights
    offsets, owners = ring_offsets(grid, rings.radii, flat > 0)
    squares = np.sum((offsets * grid.relative_spacing()) ** 2, axis=1)
    variance = 2 * flat[owners] @ squares / (1 + 2 * flat[owners].sum())
    return math.sqrt(variance / max(sum(n > 1 for n in grid.shape), 1)) or SCRIBBLE_REACH


def _contrast(rings: Rings) -> float:
    """Return the step in the guide that divides a weight by e, as a mean over the rings."""
    steps = 1 / np.hypot(1 / rings.contrast, 1 / rings.sharp_contrast)
    return math.exp(np.average(np.log(steps), weights=rings.weights))


def _check_size(evidence: Evidence, options: Options) -> None:
    """Refuse a run that cannot fit, by the estimate that docs/benchmarks.md gives under Speed."""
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
