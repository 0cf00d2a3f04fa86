"""Five formulas of the paper: as printed they fail on one example, and corrected they hold."""

import numpy as np
import pytest

import gpde_ops as gp
from gpde_ops import models

RNG = np.random.default_rng(1)
KERNEL = gp.uniform_kernel(gp.Grid({"y": 6, "x": 6}), 3)
N = KERNEL.n_interior
G, D, INTERACTION = gp.Gradient(KERNEL), gp.Divergence(KERNEL), gp.Interaction(KERNEL)
POINT = gp.Simplex().point(3 * RNG.normal(size=(N, 3)))


def assert_misprint(printed, corrected):
    assert np.abs(printed).max() > 1
    assert np.abs(corrected).max() < 1e-12


def test_sign_in_greens_first_identity():
    u = np.arange(G.shape[1]) % 5
    flux = G @ u + 1
    rest = u[:N] @ (D @ flux)[:N] - u[N:] @ (INTERACTION @ flux)
    assert_misprint(rest - (G @ u) @ flux, rest + (G @ u) @ flux)


def test_balance_law():
    boundary = gp.Dirichlet([1, 0, 0])
    path = gp.evolve(models.s_flow(KERNEL, boundary=boundary), POINT.reshape(6, 6, 3), 0)
    terms = models.balance_law(KERNEL, path, boundary=boundary).isel(time=0)
    # Π₀ lowers φ by the mean of the drive, which is λ / c = 1/3 here.
    printed = (
        terms.mass_rate / 2
        + terms.diffusion
        + terms.exchange
        - POINT.sum(axis=0) / 3
        - 2 * terms.boundary
    )
    assert_misprint(printed, terms.to_dataarray().sum("variable"))


def test_second_form_of_the_potential():
    omega = gp.Averaging(KERNEL).todense()
    rest = np.sum(omega * np.sum((POINT[:, None] - POINT) ** 2, axis=2)) / 4 - models.potential(
        KERNEL, POINT.reshape(6, 6, 3)
    )
    assert_misprint(
        rest - np.sum(POINT**2) / 2, rest - omega.sum(axis=1) @ np.sum(POINT**2, axis=1) / 2
    )


def test_convection():
    k, f = np.random.default_rng(2).random((5, 5)) * (1 - np.eye(5)), np.array([3, -1, 4, 1, -5.0])
    alpha = np.sign(np.arange(5) - np.arange(5)[:, None])
    kernel, nu = gp.Kernel.from_matrices(alpha, (k + k.T) / 4), (k - k.T) / 2 * alpha
    rest = gp.Diffusion(kernel) @ f - (k.T @ f - k.sum(axis=1) * f)
    printed = rest - np.sum(alpha * nu * (f - f[:, None]), axis=1) + kernel.fidelity * f
    assert_misprint(printed, rest - gp.Divergence(kernel) @ (nu * f[:, None])[kernel.edges])


@pytest.mark.parametrize("theta", [0.75, 1.0])
def test_centre_of_the_nine_point_stencil(theta):
    laplacian = 0.5 * gp.Diffusion(gp.models.laplacian_kernel(gp.Grid((3, 3)), theta))
    row = -2 * laplacian.todense()[4]  # The paper prints twice the negative Laplacian.
    neighbours = row.sum() - row[4]
    assert_misprint((neighbours + 8 - 8 * theta) / 2, (neighbours + 8 - 4 * theta) / 2)
