"""The second stage: whatever the options leave open is chosen from the evidence."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import working_dtype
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
    kernel, grid, dtype = evidence.kernel, evidence.grid, working_dtype(evidence.values.dtype)
    automatic = kernel is None or options.rho is None
    survey: Any = Survey(evidence) if automatic else None
    record: dict[str, Any]
    omega: Omega | Recipe
    if kernel is None:
        record, softness = choose_window(survey, grid, options.window)
        omega = (gaussian_kernel if evidence.guide is None else gaussian_recipe)(grid, **record)
        # J falls for steps up to 4 / |λ_min|, and this window's λ_min is seldom below −0.4.
        norm, step = 1.0, 10.0
        if options.solver is None and options.engine == "auto" and not options.floor:
            dtype = np.dtype(np.float32)  # The costs are rounded far more coarsely than that.
    else:
        if options.window:
            raise ValueError(
                f"{' and '.join(options.window)} would shape the automatic kernel, but kernel is "
                "given; pass one or the other."
            )
        agreement = Agreement(kernel)
        omega = kernel.recipe if isinstance(kernel, ChunkedKernel) else kernel
        record = {"kernel": repr(kernel) if isinstance(kernel, Kernel) else type(kernel).__name__}
        norm, gain = agreement.norm, float(f"{agreement.spectral_radius():.2g}") or 1.0
        # J falls for every step up to 4 / ‖Ω‖.
        softness, step = 0.4 * (gain if options.init == "averaged" else 1), 4 / gain
        if grid.dims == ("vertex",) and automatic and not survey.blank:
            softness, step = softness * diffusion_depth(evidence, agreement, gain), step / 2
    rho = float(options.rho or softness * survey.gap)
    solver = GeometricDC(step) if options.solver is None else options.solver
    stop = CONVERGED | MaxIterations(1000) if options.stop is None else options.stop
    record |= {"rho": rho, "init": options.init, "floor": float(options.floor)}
    record |= {"solver": repr(solver), "stop": repr(stop)}
    return Settings(options, omega, norm, rho, automatic, dtype, solver, stop, record)
