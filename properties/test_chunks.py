"""A chunked run has the bits of the run in memory, for any chunking."""

import warnings

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import gpde_ops as gp

FEWER = settings(max_examples=settings().max_examples // 2)


@st.composite
def scenes(draw):
    """Draw costs and a guide with masked cells and forbidden labels, and uneven chunks."""
    shape = draw(st.sampled_from([(150,), (45, 38), (70, 9), (14, 20, 17)]))
    seed, dtype = draw(st.integers(0, 99)), draw(st.sampled_from([np.float32, np.float64]))
    scene = gp.datasets.layered_scene(shape, 3, thickness=9, seed=seed, dtype=dtype)
    costs, guide, rng = scene.costs, scene.image, np.random.default_rng(seed)
    if draw(st.booleans()):
        costs = costs.round()  # Ties.
    if draw(st.booleans()):
        costs.values[rng.random(shape) < 0.05, 0] = np.inf
        costs[: shape[0] // 3], guide.values[rng.random(shape) < 0.02] = np.nan, np.nan
    cuts = [draw(st.sets(st.integers(1, n - 1), max_size=6 // len(shape))) for n in shape]
    sizes = [
        tuple(np.diff([0, *sorted(cut), n]).tolist()) for cut, n in zip(cuts, shape, strict=True)
    ]
    return costs, guide, dict(zip(costs.dims, sizes, strict=False))


def kernels(kind, costs, guide):
    grid = gp.Grid.like(costs)
    return {
        "uniform": lambda: gp.uniform_kernel(grid, 3),
        "masked": lambda: gp.uniform_kernel(
            gp.Grid.like(costs, mask=np.indices(grid.shape)[0] != 7), 5
        ),
        "patch": lambda: gp.patch_kernel(guide, 3, contrast=0.5),
        "gaussian": lambda: gp.gaussian_kernel(grid, 0.7, guide=guide, contrast=0.5, blur=0.5),
        "rings": lambda: gp.multiscale_kernel(grid, [1, 3], guide=guide, contrast=0.5, blur=0.5),
    }[kind]()


@FEWER
@given(
    scenes(),
    st.sampled_from(["auto", "guide", "uniform", "masked", "patch", "gaussian", "rings"]),
    st.booleans(),
    st.integers(0, 40),
)
def test_labeling(scene, kind, lazy_guide, budget):
    costs, guide, chunks = scene

    def run(costs, guide):
        options = {"auto": {}, "guide": {"guide": guide}}.get(kind)
        options = {"kernel": kernels(kind, costs, guide)} if options is None else options
        if budget % 2:
            options["compatibility"] = [[1, 0.3, -0.1], [0.3, 1.1, 0], [-0.1, 0, 0.9]]
        with warnings.catch_warnings(action="ignore", category=gp.ConvergenceWarning):
            return gp.label(costs, stop=gp.MeanEntropy() | gp.MaxIterations(budget), **options)

    whole, parts = (
        run(costs, guide),
        run(costs.chunk(chunks), guide.chunk(20) if lazy_guide else guide),
    )
    assert parts.labels.chunks
    assert (parts.status, parts.iterations) == (whole.status, whole.iterations)
    for name in "labels", "assignment", "confidence":
        xr.testing.assert_identical(getattr(parts, name).compute(), getattr(whole, name))
    xr.testing.assert_allclose(parts.history, whole.history, rtol=1e-9, atol=1e-12)


@FEWER
@given(
    scenes(), st.sampled_from(["uniform", "masked", "patch", "gaussian", "rings"]), st.booleans()
)
def test_operators(scene, kind, cut):
    field, guide, chunks = scene
    field, guide = field.clip(max=9).fillna(1).astype(float), guide.fillna(0)

    def operators(guide):
        kernel = kernels(kind, field, guide)
        kernel = kernel.without_interaction() if cut else kernel
        omega, G = gp.Averaging(kernel), gp.Gradient(kernel)
        return (
            omega @ omega,
            gp.Diffusion(kernel),
            gp.Fidelity(kernel) - 0.5 * G.H @ gp.Weighting(kernel) @ G,
        )

    for eager, lazy in zip(operators(guide), operators(guide.chunk(20)), strict=True):
        result = lazy.apply(field.transpose("label", ...).chunk(chunks))
        assert result.chunks
        xr.testing.assert_allclose(result, eager.apply(field.transpose("label", ...)), atol=1e-12)
