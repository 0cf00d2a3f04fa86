"""Nonlocal calculus on grids and graphs, and a Riemannian DC solver for labeling."""

# These cannot be imported once the main thread has ended, and pandas and Dask need them.
from concurrent.futures import process as _process  # noqa: F401
from concurrent.futures import thread as _thread  # noqa: F401
from importlib import import_module as _import
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from . import (
        datasets,
        geometry,
        io,
        kernels,
        models,
        operators,
        plot,
        solvers,
        symbolic,
        testing,
    )
    from .geometry import Euclidean, Orthant, Simplex
    from .kernels import (
        Dirichlet,
        Grid,
        Kernel,
        Neumann,
        at_positions,
        function_kernel,
        gaussian_kernel,
        graph_kernel,
        integral_kernel,
        knn_kernel,
        multiscale_kernel,
        patch_kernel,
        radial_kernel,
        stencil_kernel,
        uniform_kernel,
    )
    from .labeling import Certified, Labeler, Labeling, fit, label
    from .models import (
        Model,
        SolverError,
        denoise,
        evolve,
        inpaint,
        steady_state,
    )
    from .operators import (
        Averaging,
        Convection,
        Diffusion,
        Divergence,
        Extension,
        Fidelity,
        Gradient,
        Interaction,
        PairFields,
        Replicator,
        TangentProjection,
        Weighting,
    )
    from .solvers import (
        AcceleratedDC,
        ConvergenceWarning,
        DCProblem,
        Function,
        GeometricDC,
        GradientNorm,
        MaxIterations,
        MeanEntropy,
        Quadratic,
        minimize,
    )
    from .stepping import Calibration, calibrate, differentiate, spectrum
    from .testing import verify

__version__ = "0.1.0"
__all__ = [
    "AcceleratedDC",
    "Averaging",
    "Calibration",
    "Certified",
    "Convection",
    "ConvergenceWarning",
    "DCProblem",
    "Diffusion",
    "Dirichlet",
    "Divergence",
    "Euclidean",
    "Extension",
    "Fidelity",
    "Function",
    "GeometricDC",
    "Gradient",
    "GradientNorm",
    "Grid",
    "Interaction",
    "Kernel",
    "Labeler",
    "Labeling",
    "MaxIterations",
    "MeanEntropy",
    "Model",
    "Neumann",
    "Orthant",
    "PairFields",
    "Quadratic",
    "Replicator",
    "Simplex",
    "SolverError",
    "TangentProjection",
    "Weighting",
    "at_positions",
    "calibrate",
    "datasets",
    "denoise",
    "differentiate",
    "evolve",
    "fit",
    "function_kernel",
    "gaussian_kernel",
    "geometry",
    "graph_kernel",
    "inpaint",
    "integral_kernel",
    "io",
    "kernels",
    "knn_kernel",
    "label",
    "minimize",
    "models",
    "multiscale_kernel",
    "operators",
    "patch_kernel",
    "plot",
    "radial_kernel",
    "solvers",
    "spectrum",
    "steady_state",
    "stencil_kernel",
    "symbolic",
    "testing",
    "uniform_kernel",
    "verify",
]
# From the bottom up, so that finding a name imports no layer above its own.
_LAYERS = "kernels", "operators", "geometry", "solvers", "models", "labeling", "testing"

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import a layer when it is first used, as Scientific Python's SPEC 1 describes."""
        if name in (*_LAYERS, "datasets", "io", "plot", "symbolic"):
            return _import(f".{name}", __name__)
        for layer in (*_LAYERS[:4], "stepping", *_LAYERS[4:]) if name in __all__ else ():
            if name in (module := _import(f".{layer}", __name__)).__all__:
                return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*__all__, *_LAYERS, "__version__"})
