"""Oversized input is refused with an estimate before it is allocated, and what fits is not."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import special

import gpde_ops as gp
from gpde_ops import datasets, models
from gpde_ops._helpers import memory

AVAILABLE = 2**25
IMAGE = np.random.default_rng(0).random((16, 16))
LOSS = gp.Function(lambda point: float(point.sum()), np.ones_like)
PROBLEM = gp.DCProblem(manifold=gp.Simplex(), h=LOSS)


def grid(side, **options):
    return gp.Grid((side, side), **options)


def box(side, size=3, **options):
    return gp.uniform_kernel(grid(side, **options), size)


def wide():
    return box(200, 21)


def undecided(side, labels=2):
    return np.full((side, side, labels), 1 / labels)


def one(x, y):
    return 1.0


def heat(side):
    return gp.Diffusion(box(side)), np.eye(side)


def cubic(side):
    return gp.Model(lambda f: -(f**3), kernel=box(side)), np.eye(side)


OVERSIZED = {
    "size": lambda: box(16, 10**30 + 1),
    "periodic size": lambda: box(32, 101, periodic=True),
    "radius": lambda: gp.radial_kernel(grid(16), np.exp, 1e4),
    "blur": lambda: gp.gaussian_kernel(grid(16), guide=IMAGE, blur=1e7),
    "periodic blur": lambda: gp.multiscale_kernel(grid(16, periodic=True), guide=IMAGE, blur=300),
    "patch_size": lambda: gp.denoise(IMAGE, patch_size=10**7 + 1),
    "stride": lambda: gp.patch_kernel(IMAGE, stride=1000),
    "function on a grid": lambda: gp.function_kernel(grid(200), one, 31),
    "function on points": lambda: gp.function_kernel(np.arange(3000), one),
    "graph": lambda: gp.graph_kernel(sp.coo_array((10**8, 10**8))),
    "axes": lambda: models.laplacian_kernel(gp.Grid((3,) * 14)),
    "alpha": lambda: wide().alpha,
    "theta": lambda: wide().theta,
    "edges": lambda: wide().edges,
    "fidelity": lambda: box(5000).fidelity,
    "interaction domain": lambda: box(10**4).n_interaction,
    "sum of graphs": lambda: wide().without_interaction() + wide(),
    "sum of stencils": lambda: gp.function_kernel(grid(200), one) + wide(),
    "two-point field": lambda: gp.Gradient(wide()) @ np.zeros(220**2),
    "Weighting": lambda: gp.Weighting(wide()).tosparse(),
    "tosparse": lambda: gp.Averaging(wide()).tosparse(),
    "todense": lambda: gp.Averaging(box(70)).todense(),
    "product": lambda: (gp.Gradient(box(20, 9)) @ gp.Divergence(box(20, 9))).tosparse(),
    "blocks": lambda: gp.Replicator(undecided(4, 1000)).tosparse(),
    "Lanczos": lambda: gp.Averaging(gp.gaussian_kernel(grid(400))).smallest_eigenvalue(),
    "band": lambda: gp.Averaging(gp.uniform_kernel(gp.Grid((10**4,)), 2001)).step_bound(),
    "minimize": lambda: gp.minimize(PROBLEM, undecided(600)),
    "times": lambda: gp.evolve(*heat(100), np.linspace(0, 1, 1000)),
    "adaptive": lambda: gp.evolve(*heat(600), 1),
    "BDF": lambda: gp.evolve(*cubic(100), 1, method="implicit"),
    "linear steady state": lambda: gp.steady_state(*heat(600)),
    "nonlinear steady state": lambda: gp.steady_state(*cubic(400)),
    "flow_gradient": lambda: models.flow_gradient(box(50), undecided(50), LOSS, steps=2000),
    "fractional": lambda: models.fractional_laplacian(grid(2000), 0.5),
    "p_laplacian": lambda: models.p_laplacian(wide(), 3),
    "inpaint": lambda: gp.inpaint(np.eye(200), np.eye(200) == 0),
    "verify a kernel": lambda: gp.verify(box(100, 9)),
    "verify an operator": lambda: gp.verify(gp.Averaging(box(2000))),
    "verify a model": lambda: gp.verify(gp.Model(gp.Diffusion(box(400)))),
    "verify a problem": lambda: gp.verify(PROBLEM, point=undecided(400)),
    "voronoi_scene": lambda: datasets.voronoi_scene((1000, 1000)),
    "layered_scene": lambda: datasets.layered_scene((8, 8), thickness=1e-6),
}


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: AVAILABLE)


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("name", OVERSIZED)
def test_oversized_input_is_refused_before_it_fills_the_memory(name):
    def refuse():
        with pytest.raises(ValueError, match=r"needs about .* GB of memory"):
            OVERSIZED[name]()

    refuse()  # Once untraced, for what is imported and compiled.
    tracemalloc.start()
    try:
        refuse()
        assert tracemalloc.get_traced_memory()[1] < AVAILABLE
    finally:
        tracemalloc.stop()


@pytest.mark.usefixtures("little_memory")
def test_a_kernel_whose_edges_do_not_fit_is_still_applied():
    assert (gp.Averaging(wide()) @ np.ones((200, 200)))[100, 100] == pytest.approx(1)
    assert (gp.Diffusion(wide()) @ np.ones(220**2)) == pytest.approx(0)


def test_a_reach_or_blur_beyond_the_grid_gives_its_limit():
    adjacent = gp.gaussian_kernel(grid(16), 1e30)
    assert adjacent.edge_starts[1] == 4
    flat, blurred = (
        gp.Averaging(gp.gaussian_kernel(grid(16), guide=guide, contrast=1, blur=blur)).todense()
        for guide, blur in ((0 * IMAGE, 0), (IMAGE, 1e5))
    )
    np.testing.assert_allclose(blurred, flat, atol=1e-6)


def test_the_fractional_laplacian_on_a_long_line_has_the_known_weights():
    n, s = 50_000, 0.3  # Long enough for its table to be made in several parts.
    weights = models.fractional_laplacian(gp.Grid((n,)), s).rate(np.eye(1, n)[0]).values[1:]
    factor = special.gamma(2 * s + 1) * np.sin(np.pi * s) / np.pi
    np.testing.assert_allclose(weights, factor / special.poch(np.arange(1, n) - s, 2 * s + 1), 1e-5)
