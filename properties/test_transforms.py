"""Products by the Fourier transform, and by runs of vertices, equal those of the listed weights."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops.kernels import _stencil
from gpde_ops.kernels._convolution import plain_products


def forced(transforms):
    """Overrule the cost rule, so that small grids reach both paths."""
    return patch.object(_stencil, "transform_is_faster", lambda *_: transforms)


@st.composite
def recipes(draw):
    """Draw a function that builds two kernels on one grid, and a seed."""
    shape = draw(st.lists(st.integers(5, 8), min_size=1, max_size=3))
    shape[-1] *= draw(st.sampled_from([1, 6])) if len(shape) < 3 else 1
    sizes = dict(zip("zyx", shape, strict=False))
    periodic = [dim for dim in sizes if draw(st.booleans())]
    seed, masked, signed = draw(st.integers(0, 999)), draw(st.booleans()), draw(st.booleans())
    cut, restricted, decades = draw(st.booleans()), draw(st.booleans()), draw(st.integers(0, 30))

    def build():
        rng, kernels = np.random.default_rng(seed), []
        mask, smaller = rng.random((2, *shape)) < 0.8
        mask.flat[0] = smaller.flat[0] = True
        grid = gp.Grid(sizes, periodic=periodic, mask=mask if masked else None)
        for is_cut in cut, False:
            window = 2 * rng.integers(1, 3, len(shape)) + 1
            weights = rng.uniform(-signed, 1, window) * 10 ** -rng.uniform(0, decades, window)
            weights *= rng.random(window) < 0.7
            weights[(1,) * (len(shape) - 1)][0] = 1
            kernel = gp.stencil_kernel(grid, weights + np.flip(weights))
            kernel = kernel.without_interaction() if is_cut else kernel
            kernels.append(kernel.restrict(smaller & mask) if restricted else kernel)
        return kernels

    return build, seed


def operators(a, b):
    D, Theta, G, E = gp.Divergence(a), gp.Weighting(a), gp.Gradient(a), gp.Extension(a)
    yield from (gp.Averaging(a), gp.Diffusion(a), D @ (2 * Theta @ G), E.H @ G.H @ Theta @ -G)
    yield gp.Averaging(a) - 2 * gp.Averaging(b) + E.H @ gp.Diffusion(a) @ E
    yield 0.5 * D @ Theta @ G + gp.Fidelity(a) - gp.Diffusion(b)
    yield gp.Averaging(a) + gp.Diffusion(b) + 3 * gp.Diffusion(a)
    yield E @ E.H @ gp.Diffusion(a) + gp.Diffusion(a) + gp.Diffusion(a)


@pytest.mark.parametrize("transforms", [True, False])
@given(recipes(), st.sampled_from([np.float64, np.float32]), st.integers(1, 3))
def test_products_equal_those_of_the_matrix(transforms, recipe, dtype, labels):
    build, seed = recipe
    with forced(transforms):
        for operator in operators(*build()):
            matrix, n = operator.tosparse(), operator.kernel.n_interior
            rng, atol = np.random.default_rng(seed), 2000 * np.finfo(dtype).eps
            f, g = (rng.normal(size=(size, labels)).astype(dtype) for size in matrix.shape[::-1])
            assert operator.matmat(f).dtype == dtype
            np.testing.assert_allclose(operator.matmat(f), matrix @ f, atol=atol)
            np.testing.assert_allclose(operator.leading(f, n), (matrix @ f)[:n], atol=atol)
            np.testing.assert_allclose(operator.rmatmat(g), matrix.T @ g, atol=atol)


@given(recipes())
def test_set_up_and_boundary_conditions_equal_the_plain_ones(recipe):
    build, seed = recipe
    found = []
    for transforms in True, False:
        with forced(transforms):
            kernel, rng = build()[0], np.random.default_rng(seed)
            f = rng.dirichlet([1, 1], kernel.n_interior)
            found.append([kernel.interaction_indices, kernel.n_pairs, kernel.fidelity])
            conditions = [None, gp.Neumann()]
            if kernel.n_interaction and kernel.nonnegative:
                half = np.arange(kernel.n_interaction) % 2 == 0
                conditions += [gp.Neumann(1.0), [gp.Dirichlet(2.0, half, pin=False), gp.Neumann()]]
            for boundary in conditions:
                found[-1].append(gp.models.linear_diffusion(kernel, boundary=boundary).rate(f))
                found[-1].append(gp.models.s_flow(kernel, boundary=boundary).rate(f))
    for fast, plain in zip(*found, strict=True):
        np.testing.assert_allclose(fast, plain, rtol=1e-8, atol=1e-8)


@given(recipes(), st.sampled_from([np.nan, np.inf]))
def test_an_offset_changes_nothing_and_a_gap_stays_local(recipe, gap):
    build, seed = recipe
    with forced(True):
        a, b = build()
        for operator in gp.Diffusion(a), gp.Diffusion(a) + gp.Diffusion(b):
            f = np.random.default_rng(seed).integers(-9, 9, operator.shape[1]).astype(float)
            assert not operator.matvec(np.full_like(f, 0.1)).any()
            rates = operator.matvec(f + 1e12)
            np.testing.assert_allclose(rates, operator.tosparse() @ f, atol=1e-11)
            assert abs(rates.sum()) < 1e-10
            f[0] = gap
            with np.errstate(invalid="ignore"):
                fast = operator.matvec(f)
                with plain_products():
                    np.testing.assert_allclose(fast, operator.matvec(f), atol=1e-11)
