"""The second stage: whatever the options leave open is chosen from the evidence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import working_dtype
from .._memory import check_memory
from ..kernels import Kernel, gaussian_kernel
from ..kernels.internal import ChunkedKernel, Recipe, gaussian_recipe
from ..models.internal import Agreement, Omega
from ..solvers import GeometricDC, GradientNorm, MaxIterations, MeanEntropy, StoppingRule
from ..solvers.internal import Solver
from ._automatic import choose_window, diffusion_depth
from ._evidence import Evidence
from ._options import Options
from ._survey import Survey

CONVERGED = MeanEntropy() | GradientNorm()


@dataclass(frozen=True, eq=False)
class Settings:
    """How to label one field, with nothing left open."""

    options: Options  # As the user gave them.
    omega: Omega | Recipe  # Ω, or how it follows from the guide.
    norm: float  # A bound on the row sums of Ω.
    rho: float
    automatic: bool  # Whether ρ or Ω was chosen from the evidence.
    dtype: np.dtype[Any]  # That the steps are taken in.
    solver: Solver
    stop: StoppingRule
    record: dict[str, Any]  # What `Labeling.settings` shows.


def choose_settings(evidence: Evidence, options: Options) -> Settings:
    """Choose Ω, ρ, the solver and the stopping rule, where they are not given."""
    if not evidence.chunked:
        _check_size(evidence, options)
    kernel, grid, dtype = evidence.kernel, evidence.grid, working_dtype(evidence.values.dtype)
    automatic = kernel is None or options.rho is None
    survey: Any = Survey(evidence) if automatic else None
    record: dict[str, Any]
    omega: Omega | Recipe
    if kernel is None:
        record, rho_factor = choose_window(survey, grid, options.kernel_arguments)
        omega = (gaussian_kernel if evidence.guide is None else gaussian_recipe)(grid, **record)
        # J falls for steps up to 4 / |λ_min|, and this window's λ_min is seldom below −0.4.
        norm, step = 1.0, 10.0
        if options.solver is None and options.engine == "auto" and not options.floor:
            dtype = np.dtype(np.float32)  # Enough, since the start rounds D/ρ to 12 binary places.
    else:
        if options.kernel_arguments:
            raise ValueError(
                f"{' and '.join(options.kernel_arguments)} would shape the automatic kernel, but "
                "kernel is given; pass one or the other."
            )
        agreement = Agreement(kernel)
        omega = kernel.recipe if isinstance(kernel, ChunkedKernel) else kernel
        record = {"kernel": repr(kernel) if isinstance(kernel, Kernel) else type(kernel).__name__}
        norm, radius = agreement.norm, float(f"{agreement.spectral_radius():.2g}") or 1.0
        # J falls for every step up to 4 / ‖Ω‖.
        rho_factor, step = 0.4 * (radius if options.init == "averaged" else 1), 4 / radius
        if grid.dims == ("vertex",) and automatic and not survey.blank:
            rho_factor, step = rho_factor * diffusion_depth(evidence, agreement, radius), step / 2
    # The gap is the typical difference between a vertex's two lowest costs.
    rho = float(options.rho or rho_factor * survey.gap)
    solver = GeometricDC(step) if options.solver is None else options.solver
    stop = CONVERGED | MaxIterations(1000) if options.stop is None else options.stop
    record |= {"rho": rho, "init": options.init, "floor": float(options.floor)}
    record |= {"solver": repr(solver), "stop": repr(stop)}
    return Settings(options, omega, norm, rho, automatic, dtype, solver, stop, record)


def _check_size(evidence: Evidence, options: Options) -> None:
    """Refuse a run that cannot fit, by the measured needs that docs/labeling.md states."""
    rule, vertices = evidence.rule, evidence.grid.size
    fast = options.engine != "numpy" and evidence.compatibility is None and not options.floor
    row = (3.3 if fast else 9) * rule.count * working_dtype(evidence.values.dtype).itemsize
    weights = 0 if evidence.guide is None else 250 + 24 * evidence.guide.shape[-1]
    check_memory(
        vertices * (row + 50 + weights),
        f"{rule.name}, with {vertices:,} vertices and {rule.count:,} labels,",
        f"run it in chunks: pass a DataArray as {rule.name}.chunk(...), or use --chunks",
    )
