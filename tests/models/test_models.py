import numpy as np
import pylops
import pytest
import xarray as xr
from scipy import ndimage
from skimage import data, metrics, restoration

import gpde_ops as gp
from gpde_ops import models

LINE = gp.uniform_kernel(gp.Grid({"x": 30}), 5)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize("share", [0, 1 / 3, 1])
def test_local_stencils_converge_to_the_laplacian_at_second_order(share):
    def error(n):
        def exact(index):
            y, x = np.moveaxis((index + 1) / (n + 1), -1, 0)
            return np.sin(2 * x) * np.exp(y)

        kernel = models.laplacian_kernel(gp.Grid((n, n), spacing=1 / (n + 1)), share)
        f = exact(np.stack(np.indices((n, n)), axis=-1))
        return np.abs(
            models.linear_diffusion(kernel, boundary=gp.Dirichlet(exact)).rate(f).values + 3 * f
        ).max()

    assert np.log2(error(15) / error(31)) == pytest.approx(2, abs=0.1)


def test_local_pde():
    point = RNG.dirichlet(np.ones(3), (5, 6))
    drive = ndimage.laplace(point, mode="constant", axes=(0, 1)) + point
    np.testing.assert_allclose(
        models.local_pde(gp.Grid((5, 6))).rate(point), gp.Replicator(point) @ drive, atol=1e-14
    )


def test_decay_at_the_dirichlet_eigenvalue():
    norms = np.linalg.norm(
        gp.evolve(models.linear_diffusion(LINE), np.ones(30), [300, 400], method="exponential"),
        axis=1,
    )
    assert np.log(norms[0] / norms[1]) / 100 == pytest.approx(
        gp.Averaging(LINE).dirichlet_eigenvalue(), rel=1e-6
    )


def test_heat_equation_as_the_horizon_shrinks():
    grid, x = gp.Grid({"x": 401}, spacing=0.02), np.linspace(-4, 4, 401)

    def error(horizon):
        kernel = gp.radial_kernel(grid, lambda r: 1 - r / horizon, horizon)
        moment = gp.Averaging(kernel).todense()[200] @ x**2
        field = gp.evolve(
            models.linear_diffusion(2 / moment * kernel),
            np.exp(-4 * x**2),
            0.1,
            method="exponential",
        )
        return np.abs(field.values[0] - np.exp(-4 * x**2 / 2.6) / np.sqrt(2.6)).max()

    errors = np.array([error(horizon) for horizon in (0.4, 0.2, 0.1)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.2)


def test_a_formula_with_a_state_dependent_theta():
    D, G, Lambda = gp.Divergence(LINE), gp.Gradient(LINE), gp.Fidelity(LINE, -0.5)
    model = gp.Model(
        lambda f: D @ gp.Weighting(LINE, 1 / (1 + (G @ f) ** 2)) @ G + Lambda, kernel=LINE
    )
    f = xr.DataArray(RNG.random(30), {"x": np.arange(30) * 2})
    flow = models.gilboa_osher(
        LINE, models.Penalty(np.log1p, lambda t: 1 / (1 + t)), isotropic=False
    )
    xr.testing.assert_allclose(model.rate(f), flow.rate(f) / 2 - f / 2)
    assert gp.evolve(model, f, [1, 2]).x.equals(f.x)


def test_stock_operators_in_a_model():
    f = RNG.random(30)
    mixed = pylops.Identity(34) @ gp.Diffusion(LINE) - pylops.Identity(34)
    np.testing.assert_allclose(
        gp.evolve(mixed, f, 1, method="exponential"),
        gp.evolve(gp.Diffusion(LINE), f, 1) / np.e,
        atol=1e-7,
    )
    np.testing.assert_allclose(gp.evolve(-pylops.Identity(30), f, 1)[0], f / np.e, atol=1e-7)


def test_implicit_euler_has_order_one_and_takes_long_steps():
    model, f = models.linear_diffusion(1e4 * LINE, boundary=gp.Dirichlet(2.0)), RNG.random(30)
    exact = gp.evolve(model, f, 1e-3, method="exponential")
    errors = [
        float(abs(gp.evolve(model, f, 1e-3, method="implicit", step=h) - exact).max())
        for h in (2e-5, 1e-5)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(gp.evolve(model, f, 50, method="implicit", step=10), 2, atol=1e-6)


def test_steady_states():
    source = RNG.random(30)
    operator = gp.Diffusion(LINE) - gp.Convection(LINE, 0.05)
    expected = np.linalg.solve(-operator.todense()[:30, :30], source)
    np.testing.assert_allclose(
        gp.steady_state(gp.Model(operator, source=source), np.zeros(30)), expected, rtol=1e-7
    )
    insulated = models.linear_diffusion(LINE, boundary=gp.Neumann())
    np.testing.assert_allclose(gp.steady_state(insulated, source), source.mean())


def test_failures_name_their_cause():
    f = RNG.random(30)
    for method in "euler", "two-stage":
        with pytest.raises(gp.SolverError, match=r"unstable.*step below"):
            gp.evolve(gp.Diffusion(LINE), f, 50, method=method, step=1.0)
    with pytest.raises(gp.SolverError, match="blew up"):
        gp.evolve(gp.Model(lambda f: f**2), [1.0], 2)
    with pytest.raises(gp.SolverError, match="singular"):
        gp.steady_state(models.linear_diffusion(LINE, boundary=gp.Neumann(1.0)), f)
    with pytest.raises(ValueError, match="needs a linear model"):
        gp.evolve(models.p_laplacian(LINE, 3), f, 1, method="exponential")
    with pytest.raises(ValueError, match="no effect"):
        gp.Model(gp.Averaging(LINE), boundary=gp.Dirichlet(1)).rate(f)


def test_kernel_builders_agree():
    grid = gp.Grid({"y": 5, "x": 6}, spacing=(2, 1))
    y, x = np.mgrid[-2:3:2, -2:3]
    weights = np.maximum(2.5 - np.hypot(y, x), 0)
    field = RNG.random((5, 6))
    for kernel in (
        gp.stencil_kernel(grid, weights),
        gp.radial_kernel(grid, lambda r: 2.5 - r, 2.5, normalize=False),
        gp.function_kernel(
            grid, lambda a, b: np.maximum(2.5 - np.linalg.norm(a - b, axis=1), 0), 5
        ),
    ):
        np.testing.assert_allclose(
            gp.Averaging(kernel) @ field, ndimage.correlate(field, weights, mode="constant")
        )
        np.testing.assert_allclose(kernel.fidelity, weights.sum())
    with pytest.raises(ValueError, match="mirrored"):
        gp.stencil_kernel(grid, [[1, 0, 2]])
    for domain in grid, np.eye(3):
        with pytest.raises(ValueError, match="must be symmetric"):
            gp.function_kernel(domain, lambda a, b: a[:, 0])


@pytest.mark.parametrize(
    "photo", [data.camera()[100:228, 180:308], data.astronaut()[50:178, 160:288]]
)
def test_denoise_is_within_half_a_decibel_of_nonlocal_means(photo):
    clean = photo / 255
    noisy = clean + np.random.default_rng(0).normal(0, 0.08, clean.shape)
    peer = restoration.denoise_nl_means(
        noisy, 5, 6, 0.8 * 0.08, sigma=0.08, channel_axis=-1 if clean.ndim == 3 else None
    )
    ours = gp.denoise(xr.DataArray(noisy, dims=("y", "x", "channel")[: clean.ndim])).values
    assert (
        metrics.peak_signal_noise_ratio(clean, ours)
        > metrics.peak_signal_noise_ratio(clean, peer) - 0.5
    )


@pytest.mark.parametrize("p", [2, 4, np.inf])
def test_inpainting_keeps_a_ramp(p):
    ramp = xr.DataArray(
        np.arange(12.0)[:, None, None] * np.ones((1, 9, 1)) * [1, -2], dims=("y", "x", "channel")
    )
    holed = ramp.copy()
    holed[3:8, :5] = np.nan
    xr.testing.assert_allclose(gp.inpaint(holed.T, p=p), ramp.T, atol=1e-5)
    with pytest.raises(ValueError, match="no edge joins to a known value"):
        gp.inpaint(np.full((3, 3), np.nan))


@pytest.mark.parametrize("flux", [1, 1e-3, 1e-6])
def test_a_flux_with_no_outlet_has_no_steady_state(flux):
    model = models.linear_diffusion(LINE, boundary=gp.Neumann(flux))
    for start in np.random.default_rng(1).random((4, 30)):
        with pytest.raises(gp.SolverError, match="singular"):
            gp.steady_state(model, start)
