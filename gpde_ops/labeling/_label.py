"""The one entry to labeling, and its five stages."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from ..kernels.internal import Boundary
from ..solvers import StoppingRule, Verdict
from ..solvers.internal import Callback, Solver, warn_unless_converged
from ._evidence import read_evidence
from ._options import Engine, Init, Options
from ._result import Labeling, joined, make_result
from ._settings import choose_settings
from ._solve import solve
from ._start import make_start


def label(
    costs: Any = None,
    *,
    probabilities: Any = None,
    labels: Any = None,
    data: Any = None,
    prototypes: Any = None,
    metric: Any = "euclidean",
    kmeans_seed: int = 0,
    seeds: Any = None,
    unknown: float | None = None,
    batch: str | None = None,
    guide: Any = None,
    reach: float | None = None,
    contrast: float | None = None,
    blur: float | None = None,
    inertia: float | None = None,
    kernel: Any = None,
    rho: float | None = None,
    init: Init = "averaged",
    boundary: Boundary = None,
    compatibility: Any = None,
    floor: float = 0.0,
    solver: Solver | None = None,
    stop: StoppingRule | None = None,
    engine: Engine = "auto",
    callback: Callback | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Labeling:
    """Assign a label to each vertex, by descent on J(S) = −½⟨S, ΩS⟩ from the evidence.

    Pass one of `costs`, `probabilities`, `labels` and `data`, or `seeds` alone. NaN masks a
    vertex. What is left open is chosen from the input, and recorded in ``result.settings``.
    Dask-backed input is labelled in chunks on the active scheduler, with the same labels.

    Parameters
    ----------
    costs : DataArray or array_like
        D, over a ``"label"`` dimension or a last axis. Lower is better; +inf forbids a label.
    probabilities : DataArray or array_like
        They sum to 1 ± 0.02 over the labels. The costs are −log max(p, 1e-6).
    labels : DataArray or array_like
        A noisy map of classes, which are whole numbers from 0 up. The result keeps their values.
    data : DataArray or array_like
        Values, with or without a ``"channel"`` dimension. They are also the default guide.
    prototypes : int or array_like
        For `data`: a table with a row for each label, or how many to find by k-means.
    metric : str or callable
        The distance from data to a prototype, as for `scipy.spatial.distance.cdist`.
    kmeans_seed : int
    seeds : DataArray, array_like or mapping
        A map of labels that stay fixed, with −1 or NaN at the free vertices. On a graph, also
        ``{vertex: label}``.
    unknown : int, optional
        The value of unlabelled vertices in `labels` and `seeds`. They are filled in.
    batch : str, optional
        A dimension to label slice by slice. By default ``"batch"``, if there is one.
    guide : DataArray or array_like, optional
        An image on the same grid, with or without channels, whose edges the labels should follow.
    reach, contrast, blur, inertia : float, optional
        Change the automatic `multiscale_kernel`. They mean what they do in `gaussian_kernel`, and
        a `reach` other than the automatic one selects that single window.
    kernel : Kernel or operator, optional
        Ω in place of the automatic one: a kernel, or any symmetric PyLops or SciPy operator.
    rho : float, optional
        ρ, in the units of the costs.
    init : {"averaged", "likelihood"}
        Start from softmax(−ΩD/ρ), or from softmax(−D/ρ). With the automatic kernel, the first mixes
        in a share of the second.
    boundary : Dirichlet, Neumann or a list of them, optional
        The values of S on the interaction domain. By default zero.
    compatibility : array_like, optional
        A symmetric matrix C over the labels, so that the drive is ΩSC.
    floor : float
        The least probability that S keeps. The paper has 1e-10, which slows convergence.
    solver : GeometricDC or AcceleratedDC, optional
        By default `GeometricDC`, with a step that suits the kernel.
    stop : StoppingRule, optional
        By default ``MeanEntropy() | GradientNorm() | MaxIterations(1000)``, after at least six
        steps with the automatic kernel.
    engine : {"auto", "numpy", "numba"}
        ``"numpy"`` is the reference. ``"numba"`` is compiled, and skips vertices at rest.
        With the automatic kernel and solver, ``"auto"`` steps in float32 whatever the input.
    callback : callable, optional
        As for `minimize`.
    checkpoint : path, optional
        For chunked input, a folder that keeps the run and its result, and that all workers see.
        The same call resumes from it. By default, a temporary folder.

    Warns
    -----
    ConvergenceWarning
        If the run ends without converging.

    Examples
    --------
    >>> scene = gp.datasets.voronoi_scene((64, 64), labels=4, noise=0.5)
    >>> result = gp.label(scene.costs)
    >>> result.converged, bool((result.labels == scene.truth).mean() > 0.95)
    (True, True)
    """
    shaping = {"reach": reach, "contrast": contrast, "blur": blur, "inertia": inertia}
    given = {name: value for name, value in shaping.items() if value is not None}
    options = Options(given, rho, init, boundary, floor, solver, stop, engine, callback)
    inputs = read_evidence(
        {"costs": costs, "probabilities": probabilities, "labels": labels, "data": data},
        seeds=seeds,
        unknown=unknown,
        guide=guide,
        kernel=kernel,
        compatibility=compatibility,
        batch=batch,
        prototypes=prototypes,
        metric=metric,
        kmeans_seed=kmeans_seed,
    )
    results = []
    for index, evidence in enumerate(inputs.slices):
        folder = Path(checkpoint, str(index)) if checkpoint and inputs.dim else checkpoint
        settings = choose_settings(evidence, options, folder)
        start = make_start(evidence, settings)
        outcome = solve(evidence, settings, start, folder)
        results.append(make_result(evidence, settings, outcome))
    result = joined(results, inputs)
    warn_unless_converged(Verdict(result.status, result.message))
    return result
