"""The mass balance under a prescribed flux, over many ways of writing one model."""

import numpy as np
import pylops
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.equations._system import System
from gpde_ops.testing import strategies as gst
from properties.dense import Dense

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
KERNELS = gst.kernels().filter(lambda kernel: kernel.n_interaction)


def operators(kernel, rng):
    """Return a diffusion with conductances of its own, a drift, and their parts."""
    conductance = 0.1 + rng.random(Dense(kernel).alpha.shape)
    W = gp.Weighting(kernel, conductance + conductance.T) @ gp.Weighting(kernel)
    D, G = gp.Divergence(kernel), gp.Gradient(kernel)
    return 0.5 * D @ W @ G, gp.Convection(kernel, 0.01), D, W, G


def linear_forms(kernel, rng):
    A, drift, D, W, G = operators(kernel, rng)
    matrix, L = A.tosparse(), gp.Diffusion(kernel)
    return {
        "operator": A,
        "matrix": matrix,
        "dense": matrix.toarray(),
        "pylops": pylops.Identity(A.shape[0]) @ A,
        "drift": A - drift,
        "drift alone": drift,
        "fourth order": -L @ A,
        "spelled out": L @ D @ W @ G + A,
        "of a multiple": L @ gp.Fidelity(kernel, 1 + rng.random(kernel.n_interior)),
        "restricted": gp.Extension(kernel).H @ A,
    }


def ways(kernel, rng):
    """Return the arguments of `Model` for each way, none of which makes or destroys mass."""
    A, _, D, W, G = operators(kernel, rng)
    matrix, L, n = A.tosparse(), gp.Diffusion(kernel), kernel.n_interior
    functions = {
        "function": lambda f: A @ f,
        "of time": lambda f, t: (1 + t) * (A @ f),
        "on V": lambda f: (A @ f**3)[:n],
        "returned": lambda f: A,
        "with a matrix": lambda f: matrix @ np.tanh(f),
        "threshold": lambda f: L @ np.maximum(f - 0.5, 0),
        "divergence": lambda f: D @ np.tanh(W @ (G @ f)),
        "Cahn-Hilliard": lambda f: L @ (f**3 - f - L @ f),
    }
    found = {k: {"operator": v} for k, v in (linear_forms(kernel, rng) | functions).items()}
    return found | {"flux": {"flux": lambda f, t: np.exp(W @ (G @ f) / 99 + t)}}


def prescribed(kernel, rng, labels=()):
    linked = Dense(kernel).weights[kernel.n_interior :].sum(axis=1) > 1e-2
    return linked[:, None] * rng.normal(size=(kernel.n_interaction, *(labels or [1])))


@given(KERNELS, SEEDS, st.sampled_from([(), (2,)]))
def test_the_mass_grows_by_the_fluxes_and_sources_however_a_model_is_written(kernel, rng, labels):
    flux, field = prescribed(kernel, rng, labels), rng.random((*kernel.grid.shape, *labels))
    capacity = 0.5 + rng.random(kernel.grid.shape)
    options = {"boundary": gp.Neumann(flux), "source": 0.25, "capacity": capacity}
    inside = True if kernel.grid.mask is None else kernel.grid.mask
    expected = flux.sum(axis=0) + 0.25 * capacity.sum(where=inside)
    built = {k: gp.Model(**way, kernel=kernel, **options) for k, way in ways(kernel, rng).items()}
    for name, model in built.items():
        rate = model.rate(field, 0.5).values.reshape(capacity.size, -1) * capacity.reshape(-1, 1)
        size = 1 + np.nansum(np.abs(rate))
        assert np.nansum(rate, axis=0) == pytest.approx(expected, abs=1e-10 * size), name


@given(KERNELS, SEEDS)
def test_the_built_in_models_gain_their_flux(kernel, rng):
    flux, field = prescribed(kernel, rng), 5 * rng.random(kernel.grid.shape)
    options, penalty = {"boundary": gp.Neumann(flux)}, models.total_variation(0.1)
    for model in (
        models.linear_diffusion(kernel, **options),
        models.gilboa_osher(kernel, penalty, **options),
        models.gilboa_osher(kernel, penalty, isotropic=False, **options),
        models.p_laplacian(kernel, 3, **options),
    ):
        assert float(model.rate(field).sum()) == pytest.approx(flux.sum(), abs=1e-8)


@given(KERNELS, SEEDS)
def test_an_operator_means_the_same_inside_a_function(kernel, rng):
    fixed = np.arange(kernel.n_interaction) == 1
    boundary = [gp.Dirichlet(2.0, where=fixed), gp.Neumann(prescribed(kernel, rng))]
    field, forms = rng.random(kernel.grid.shape), linear_forms(kernel, rng)
    for name in "operator", "drift", "fourth order", "spelled out":
        plain, inside = (
            gp.Model(form, kernel=kernel, boundary=boundary).rate(field)
            for form in (forms[name], lambda f, A=forms[name]: A @ f)
        )
        np.testing.assert_allclose(inside, plain, rtol=1e-9, atol=1e-9, err_msg=name)


@given(KERNELS, SEEDS)
def test_insulated_operators_have_their_adjoints(kernel, rng):
    boundary = [gp.Dirichlet(where=np.arange(kernel.n_interaction) == 1), gp.Neumann()]
    u, v = rng.normal(size=(2, kernel.n_interior, 2))
    for name, form in linear_forms(kernel, rng).items():
        model = gp.Model(form, kernel=kernel, boundary=boundary, capacity=2)
        system = System(model, np.zeros((*kernel.grid.shape, 2)), "start")
        image = system.slope(u).forward(v)
        assert np.vdot(u, image) == pytest.approx(
            np.vdot(system.slope(u).backward(u), v), abs=1e-10 * (1 + np.abs(image).sum())
        ), name
