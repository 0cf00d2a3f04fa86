"""The one entry to labeling, and its five stages."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from ..kernels.internal import Boundary
from ..solvers import StoppingRule, Verdict
from ..solvers.internal import Callback, Solver, warn_unless_converged
from ._checkpoint import keeps_spacing
from ._evidence import Batch
from ._reading import read_evidence
from ._result import Labeling, joined, make_result
from ._solve import solve
from ._start import make_start
from .settings import Engine, Init, Options, Tuning, choose_settings


def label(
    costs: Any = None,
    *,
    probabilities: Any = None,
    logits: Any = None,
    labels: Any = None,
    data: Any = None,
    prototypes: Any = None,
    metric: Any = "euclidean",
    kmeans_seed: int = 0,
    seeds: Any = None,
    unknown: float | str | None = None,
    batch: str | None = None,
    resample: bool = False,
    guide: Any = None,
    strength: float = 1.0,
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
    r"""Give each vertex of an image, a volume or a graph a label that fits its neighbours.

    The evidence becomes *costs* :math:`D(x)`: one number for each label at each vertex :math:`x`.
    Each vertex holds probabilities :math:`S(x)` over the labels, and the matrix :math:`\Omega` says
    how much its neighbours count. From a start that `init` describes, the run lowers

    .. math::

       J(S) = -\tfrac12 \langle S, \Omega S \rangle,

    which is low where neighbours agree and are sure. NaN masks a vertex. Dask-backed input is
    labelled in chunks, with the same labels. Most calls need only the evidence and a guide:
    whatever you leave out is chosen from the input, and recorded in ``result.settings``.

    =====================  ====================================================================
    Purpose                Parameters
    =====================  ====================================================================
    The evidence, one of   `costs`, `probabilities`, `logits`, `labels`, `data`
    Reading the evidence   `prototypes`, `metric`, `kmeans_seed`, `seeds`, `unknown`
    Its axes               `batch`, `resample`
    How much to change     `strength`
    How neighbours count   `guide`, `reach`, `contrast`, `blur`, `inertia`, or `kernel`
    The start and flow     `rho`, `init`, `boundary`, `compatibility`, `floor`
    Running it             `solver`, `stop`, `engine`, `callback`, `checkpoint`
    =====================  ====================================================================

    Parameters
    ----------
    costs : DataArray or array_like, optional
        The cost of each label, over a ``"label"`` dimension or a last axis. Lower is better, and
        +inf forbids a label.
    probabilities : DataArray or array_like, optional
        A classifier's probabilities :math:`p`, which sum to 1 ± 0.02 over the labels. The costs are
        :math:`-\log\max(p, 10^{-6})`.
    logits : DataArray or array_like, optional
        A network's raw scores or log-probabilities, of which the highest is best. The labels may
        come last, first, or after the axis of a batch. A single channel is the logit of label 1
        against label 0, as before a sigmoid.
    labels : DataArray or array_like, optional
        A noisy map of classes, which are whole numbers from 0 up. The result keeps their values.
        Classes that are text are numbered, and their names become the ``"label"`` coordinate.
    data : DataArray or array_like, optional
        Colours or features, with or without a ``"channel"`` dimension. The costs are their
        distances to the `prototypes`. They are also the default guide.
    prototypes : int or array_like
        For `data`: a table with a row for each label, or how many to find by k-means.
    metric : str or callable
        The distance from data to a prototype, as for `scipy.spatial.distance.cdist`.
    kmeans_seed : int
        The seed of the k-means search for prototypes. Another one may find other prototypes.
    seeds : DataArray, array_like or mapping, optional
        A map of labels that stay fixed, with −1 or NaN at the free vertices. On a graph, also
        ``{vertex: label}``. Seeds may be the only evidence, or come beside any other.
    unknown : int or str, optional
        The value of unlabelled vertices in `labels` and `seeds`. They are filled in.
    batch : str, optional
        A dimension to label slice by slice. By default ``"batch"``, if there is one.
    resample : bool
        Whether to bring the evidence to the grid of the guide first, by their coordinates or
        affines. If either has none, both are taken to cover the same area.
    guide : DataArray or array_like, or a list of them, optional
        An image on the same grid, with or without channels, whose edges the labels should follow.
        Several count alike, whatever their units. One image can guide every step of a time axis.
    strength : float
        How much to change, from 0 to 8. At 0 each vertex keeps its cheapest label. Larger values
        remove larger errors, and larger true details with them, up to blobs some 50 cells across
        at 8. `plot.strengths` draws several side by side. It moves the automatic settings, and
        those that you pass stay as they are.
    reach : float, optional
        How far neighbours count, in cells. A larger value removes larger errors, and larger details
        with them. Any value but the automatic one replaces the automatic `multiscale_kernel` by a
        `gaussian_kernel` of that width.
    contrast : float, optional
        The difference in the guide that divides a weight by e. A larger value lets labels cross the
        guide's edges more easily.
    blur : float, optional
        The deviation, in cells, of a Gaussian that smooths the guide first. Raise it for a noisy
        guide.
    inertia : float, optional
        The share, below 1, of a vertex's weight that is its own vote. A larger value keeps thin
        structures, and more of the noise.
    kernel : Kernel or operator, optional
        Your own weights Ω in place of the automatic ones: a kernel, or any symmetric PyLops or
        SciPy operator. A graph is given here.
    rho : float, optional
        Softness of the start, in the units of the costs. A larger value lets neighbours outvote a
        vertex's own evidence.
    init : {"averaged", "likelihood"}
        Start from the averaged costs, :math:`\mathrm{softmax}(-\Omega D/\rho)`, or from each
        vertex's own, :math:`\mathrm{softmax}(-D/\rho)`. With the automatic kernel, the first mixes
        in a share of the second.
    boundary : Dirichlet, Neumann or a list of them, optional
        The probabilities that the vertices just outside the grid hold. By default they are zero, so
        the outside favours no label.
    compatibility : array_like, optional
        A symmetric matrix :math:`C` over the labels: a neighbour with label :math:`i` supports
        label :math:`j` by :math:`C_{ij}`. By default a label supports only itself.
    floor : float
        The least probability that S keeps. The paper has 1e-10, which slows convergence.
    solver : GeometricDC or AcceleratedDC, optional
        How steps are taken. By default `GeometricDC`, with a step that suits the kernel.
    stop : StoppingRule, optional
        When the run ends. By default ``MeanEntropy() | GradientNorm() | MaxIterations(1000)``,
        after at least six steps with the automatic kernel. The gradient's tolerance is in
        proportion to the scale of Ω.
    engine : {"auto", "numpy", "numba"}
        Which code takes the steps. ``"numpy"`` is the plain reference. ``"numba"`` is compiled, and
        skips vertices at rest. With the automatic kernel and solver, ``"auto"`` steps in float32
        whatever the input.
    callback : callable, optional
        Called with the `~solvers.Progress` of each iterate. It may raise `StopIteration` to end the
        run.
    checkpoint : path, optional
        For chunked input, a folder that keeps the run and its result, and that all workers see. The
        same call resumes from it. By default, a temporary folder.

    Returns
    -------
    Labeling
        The label of each vertex in ``labels``, with the input's dimensions and coordinates. It also
        holds the final probabilities, a confidence, and whether the run converged.

    Warns
    -----
    ConvergenceWarning
        If the run ends without converging.

    See Also
    --------
    gpde_ops.fit : Learn the settings from examples with known labels.
    gpde_ops.Labeling : All that the result holds.
    gpde_ops.minimize : The same solver, for a problem of your own.

    Notes
    -----
    The flow is that of sections 2.2 and 3.1 of the paper, and the steps are those of section 5. The
    automatic settings are not in the paper; :doc:`/labeling/index` explains them.
    :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> scene = gp.datasets.voronoi_scene((64, 64), labels=4, noise=0.5)
    >>> result = gp.label(scene.costs)
    >>> result.converged, bool((result.labels == scene.truth).mean() > 0.95)
    (True, True)
    """
    return run_stages(dict(locals()))


def run_stages(arguments: dict[str, Any], tuning: Tuning | None = None) -> Labeling:
    """Label, given every argument of `label` by name, and what a labeler has learned."""
    checkpoint = arguments.pop("checkpoint")
    inputs, options = read_arguments(arguments | {"respace": not keeps_spacing(checkpoint)}, tuning)
    results = []
    for index, evidence in enumerate(inputs.slices):
        folder = Path(checkpoint, str(index)) if checkpoint and inputs.dim else checkpoint
        settings = choose_settings(evidence, options, folder)
        start = make_start(evidence, settings)
        outcome = solve(evidence, settings, start, folder)
        results.append(make_result(evidence, settings, outcome))
    result = joined(results, inputs)
    warn_unless_converged(Verdict(result.status, result.message), stacklevel=4)
    return result


def read_arguments(arguments: dict[str, Any], tuning: Tuning | None) -> tuple[Batch, Options]:
    """Check the arguments of `label`, but for `checkpoint`."""

    def take(*names: str) -> dict[str, Any]:
        return {name: arguments.pop(name) for name in names}

    shaping = take("reach", "contrast", "blur", "inertia")
    options = Options(
        {name: value for name, value in shaping.items() if value is not None},
        **take(
            "strength", "rho", "init", "boundary", "floor", "solver", "stop", "engine", "callback"
        ),
        tuning=tuning,
    )
    ways = take("costs", "probabilities", "logits", "labels", "data")
    return read_evidence(ways, **arguments, colours_are_names=tuning is not None), options
