"""Wide kernels: what they never build, and how they round."""

import numpy as np
import pytest
from scipy import fft, signal

import gpde_ops as gp
from gpde_ops.fields._layout import unwrap
from gpde_ops.kernels._boundary import resolve_boundary
from gpde_ops.kernels._convolution import plain_products
from gpde_ops.kernels._stencil import StencilKernel
from gpde_ops.operators._parts import terms

GRID = gp.Grid({"y": 40, "x": 50})
FIELD = np.random.default_rng(0).random(GRID.shape)


def wide(horizon=12):
    return gp.integral_kernel(GRID, "gaussian", horizon)


@pytest.mark.parametrize("boundary", [None, gp.Dirichlet(0.5), gp.Neumann(), gp.Neumann(0.01)])
@pytest.mark.parametrize("model", ["linear_diffusion", "graph_pde", "s_flow"])
def test_a_wide_kernel_visits_no_neighbours(monkeypatch, model, boundary):
    monkeypatch.setattr(StencilKernel, "links", lambda *_, **__: pytest.fail("listed"))
    equation = getattr(gp.models, model)(wide().restrict(FIELD > 0.1), boundary=boundary)
    result = gp.evolve(equation, np.dstack([FIELD, 1 - FIELD]), 0.1).values[0]
    assert np.isfinite(result[FIELD > 0.1]).all()


def test_a_sum_of_kernels_takes_one_pair_of_transforms(monkeypatch):
    a, b = wide(), wide(9)
    operator = gp.Diffusion(a) - gp.Divergence(b) @ gp.Weighting(b) @ gp.Gradient(b) * 2
    expected, calls, rfftn = operator @ FIELD, [], fft.rfftn
    monkeypatch.setattr(fft, "rfftn", lambda box: calls.append(1) or rfftn(box))
    np.testing.assert_array_equal(operator @ FIELD, expected)
    assert len(calls) == 1


def test_the_written_out_product_is_a_diffusion():
    kernel = wide()
    D, Theta, G = gp.Divergence(kernel), gp.Weighting(kernel), gp.Gradient(kernel)
    for operator in 6 * D @ Theta @ G, (2 * D) @ (Theta @ (3 * G)), G.H @ (-6 * Theta) @ G:
        [(factor, term)] = terms(operator)
        assert (factor, type(term), term.kernel) == (6, gp.Diffusion, kernel)
    assert not isinstance(terms(D @ gp.Weighting(kernel, 2.0) @ G)[0][1], gp.Diffusion)


def test_the_far_corner_of_a_gaussian_gets_its_mean():
    line = np.exp(-(np.arange(-12.0, 13) ** 2) / 4)
    weights = np.outer(line, line)  # Down to 1e-31.
    kernel = gp.stencil_kernel(GRID, weights)
    rows, layout = unwrap(FIELD, GRID, "field")
    mixing = resolve_boundary(kernel, gp.Neumann(), rows, layout).mixing
    sums, degrees = (signal.convolve2d(f, weights) for f in (FIELD, np.ones(GRID.shape)))
    expected = (sums / degrees)[*(kernel.interaction_indices + 12).T]
    assert kernel.transforms
    np.testing.assert_allclose((mixing @ rows)[:, 0], expected, atol=1e-10)
    gap = np.where(np.arange(len(rows))[:, None], rows, np.nan)
    assert np.isnan(mixing @ gap).sum() == 25**2 - 13**2


def test_an_offset_over_a_zero_outside_spares_the_middle():
    diffusion, field = gp.Diffusion(wide()), FIELD + 1e10
    fast = diffusion.apply(field)
    with plain_products():
        np.testing.assert_allclose(fast[13:-13, 13:-13], diffusion.apply(field)[13:-13, 13:-13])


def test_whole_numbers_are_verified_exactly():
    kernel = gp.stencil_kernel(gp.Grid((30, 30)), np.ones((21, 21))).without_interaction()
    assert kernel.transforms
    assert gp.verify(kernel).passed
