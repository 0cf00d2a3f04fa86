"""The fractional Laplacian: its mass, its data outside the domain, and its eigenvalues."""

import numpy as np
import pytest
import scipy.sparse.linalg as spla
from scipy import special

import gpde_ops as gp
from gpde_ops.models import fractional_laplacian
from gpde_ops.testing import convergence

RIGHT = gp.at_positions(lambda x: x[:, -1] > 0)


def centres(n):
    return (2 * np.arange(n) + 1) / n - 1


def box(n, rank, **options):
    dims = "zyx"[-rank:]
    return gp.Grid(dict.fromkeys(dims, n), coords=dict.fromkeys(dims, centres(n)), **options)


def outside(function):
    return gp.Dirichlet(gp.at_positions(function))


@pytest.mark.parametrize("s", [0.1, 0.5, 1])
@pytest.mark.parametrize(
    ("options", "boundary"),
    [
        ({"periodic": True}, None),
        ({}, gp.Neumann()),
        ({"periodic": "x", "mask": ~np.eye(6, dtype=bool) | (centres(6) > 0)}, gp.Neumann()),
    ],
)
def test_a_closed_domain_keeps_its_mass(s, options, boundary):
    grid, start = box(6, 2, **options), 5 + np.random.default_rng(0).random((6, 6))
    model, inside = fractional_laplacian(grid, s, boundary=boundary), tuple(grid.cells().T)
    rest = gp.steady_state(model, start).values
    np.testing.assert_allclose(rest[inside], start[inside].mean(), rtol=1e-9)
    links = fractional_laplacian(grid, s).operator.tosparse().toarray()
    regional = links - np.diag(links.sum(axis=1))
    np.testing.assert_allclose(model.operator.tosparse().toarray(), regional, atol=1e-12)
    np.testing.assert_allclose(model.operator @ start[inside], regional @ start[inside], atol=1e-11)


@pytest.mark.parametrize("periodic", [False, "x"])
@pytest.mark.parametrize("shape", [(1, 4), (5, 300)])
def test_order_one_is_the_laplacian(shape, periodic):
    grid = gp.Grid(shape, spacing=(0.1, 0.01), periodic=periodic)
    f, boundary = np.random.default_rng(0).random(shape), outside(lambda x: np.exp(x.sum(axis=1)))
    local = gp.models.linear_diffusion(gp.models.laplacian_kernel(grid), boundary=boundary)
    found = fractional_laplacian(grid, 1, boundary=boundary).rate(f)
    np.testing.assert_allclose(found, local.rate(f), atol=1e-8, rtol=0)


@pytest.mark.parametrize("step", [gp.Dirichlet(RIGHT), [gp.Dirichlet(1, RIGHT), gp.Dirichlet(0)]])
def test_the_arcsin_solution(step):
    def solve(n):
        return gp.steady_state(fractional_laplacian(box(n, 1), 0.5, boundary=step), np.zeros(n))

    study = convergence(solve, [100, 400, 1600], lambda x: 0.5 + np.arcsin(x) / np.pi, norm="mean")
    assert study.order > 0.9
    assert study.errors[-1] < 1e-4


@pytest.mark.parametrize("s", [0.2, 0.8])
@pytest.mark.parametrize(("rank", "periodic"), [(1, False), (2, False), (2, "y"), (3, False)])
def test_data_that_do_not_decay(s, rank, periodic):
    """arctan x is the imaginary part of log(1 + ix), whose fractional Laplacian is known."""

    def solve(n):
        grid = box(n, rank, periodic=periodic, mask=np.indices((n,) * rank)[-1] != n // 2)
        model = fractional_laplacian(grid, s, boundary=outside(lambda x: np.arctan(x[:, -1])))
        return model.rate(np.arctan(centres(n)) + np.zeros(grid.shape)), grid

    def exact(x):
        return -special.gamma(2 * s) * ((1 - 1j * x[:, -1]) ** (-2 * s)).imag

    assert convergence(solve, [8, 16] if rank == 3 else [16, 64], exact).order > 1.8


def test_constant_and_moving_data_with_a_source():
    grid, f = box(8, 2), np.full((8, 8), 3.0)
    for boundary in gp.Dirichlet(3), outside(lambda x, t: t + 1):
        rate = fractional_laplacian(grid, 0.3, source=2, boundary=boundary).rate(f, time=2)
        np.testing.assert_allclose(rate, 2)


@pytest.mark.parametrize(("s", "value"), [(0.25, 1.3437291), (0.5, 2.0061190), (0.75, 3.2759375)])
def test_the_least_eigenvalue_on_the_disc(s, value):
    def least(n):
        mask = np.hypot(centres(n)[:, None], centres(n)) < 1
        operator = spla.aslinearoperator(fractional_laplacian(box(n, 2, mask=mask), s).operator)
        found = -spla.eigsh(operator, 1, which="LA", v0=np.ones(mask.sum()), tol=1e-6)[0][0]
        return found * (mask.mean() * 4 / np.pi) ** s  # As if the cells had the disc's area.

    assert 2 * least(128) - least(64) == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        (gp.Neumann(1), "Neumann"),
        ([gp.Neumann(where=RIGHT), gp.Dirichlet(1)], "alone"),
        (gp.Dirichlet(lambda index: index[:, 0]), "at_positions"),
        (outside(lambda x: x[:, 0] ** 2), "diverges"),
        (outside(lambda x: np.abs(x[:, 0])), "diverges"),
        (outside(lambda x: x[:2, 0]), "for each"),
    ],
)
def test_conditions_that_cannot_hold_are_refused(boundary, message):
    with pytest.raises(ValueError, match=message):
        fractional_laplacian(box(8, 1), 0.5, boundary=boundary)
