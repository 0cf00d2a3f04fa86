"""Kernels that discretise an integral, and the convergence study that measures them."""

import math

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, special

import gpde_ops as gp
from gpde_ops.testing import convergence

LINE = gp.Grid({"x": 9})


def integral(kernel, u):
    return (0.5 * gp.Diffusion(kernel) @ u(kernel.positions))[: kernel.n_interior]


def quartic(x):
    return x[:, 0] ** 2 * (1 - x[:, 0] ** 2)


def test_the_weights_of_a_constant():
    row = gp.Averaging(gp.integral_kernel(LINE, 1 / 9, 3)).todense()[4, 4:]
    np.testing.assert_allclose(row, [0, 1 / 9, 1 / 9, 4 / 81, 0], rtol=1e-12)


@pytest.mark.parametrize(
    ("sampled", "fixed", "errors"),
    [
        (True, True, [8.8e-2, 4.9e-2, 2.6e-2, 1.4e-2]),
        (False, True, [8.7e-5, 2.2e-5, 5.5e-6, 1.4e-6]),
        (True, False, [1.04e-1, 9.6e-2, 9.3e-2, 9.1e-2]),
        (False, False, [1.0e-3, 2.4e-4, 5.9e-5, 1.5e-5]),
    ],
)
def test_the_errors_of_the_poisson_problem(sampled, fixed, errors):
    def solve(n):
        grid = gp.Grid({"x": n}, coords={"x": (np.arange(n) + 0.5) / n})
        horizon = 0.1 if fixed else 3 / n
        kernel = (
            gp.radial_kernel(grid, lambda r: 3 / horizon**3 / n + 0 * r, horizon, normalize=False)
            if sampled
            else gp.integral_kernel(grid, "constant", horizon)
        )
        model = gp.Model(
            0.5 * gp.Diffusion(kernel),
            boundary=gp.Dirichlet(gp.at_positions(quartic)),
            source=gp.at_positions(lambda x: 12 * x[:, 0] ** 2 - 2 + fixed * 1.2 * horizon**2),
        )
        return gp.steady_state(model, np.zeros(n))

    study = convergence(solve, [40, 80, 160, 320], quartic)
    np.testing.assert_allclose(study.errors, errors, rtol=0.05)


def test_the_multiplier_of_a_plane_wave():
    horizon, k = 0.23, 2 * np.pi * math.hypot(1, 2)
    multiplier = -8 / horizon**2 * (1 - 2 * special.j1(k * horizon) / (k * horizon))

    def wave(x):
        return np.cos(2 * np.pi * x @ [1, 2])

    def solve(n):
        kernel = gp.integral_kernel(gp.Grid((n, n), spacing=1 / n, periodic=True), "constant", 0.23)
        return integral(kernel, wave) / multiplier, kernel

    study = convergence(solve, [16, 32, 64], wave)
    assert study.order == pytest.approx(2, abs=0.15)
    assert study.errors[-1] < 2e-3


@pytest.mark.parametrize("aspect", [(1,), (1, 1), (1, 2.5), (1, 1, 1), (1, 1.5, 2)])
@pytest.mark.parametrize("shape", ["gaussian", "singular", "step"])
def test_second_order_at_a_fixed_horizon(aspect, shape):
    rank, k = len(aspect), np.array([2.0, 1, 0.5])[: len(aspect)]
    gamma = {
        "gaussian": lambda r: np.exp(-3 * r**2),
        "singular": lambda r: r ** -(rank + 1.5),
        "step": lambda r: np.where(r < 0.618, 3.0, 1.0),
    }[shape]

    def shell(r):  # The mean of cos(k z) − 1 over a sphere, times its area.
        q = (np.linalg.norm(k) * r / 2) ** 2
        mean = sum((-q) ** j / math.factorial(j) / special.poch(rank / 2, j) for j in range(1, 15))
        return gamma(r) * mean * [2, 2 * np.pi * r, 4 * np.pi * r**2][rank - 1]

    def solve(n):
        kernel = gp.integral_kernel(gp.Grid((1,) * rank, spacing=np.divide(aspect, n)), gamma, 1)
        return integral(kernel, lambda x: np.cos(x @ k))

    exact = integrate.quad(shell, 0, 1, points=[0.618], epsabs=1e-11)[0]
    assert convergence(solve, [5.3, 13.4] if rank == 3 else [10.3, 41.2], exact).order > 1.8


@pytest.mark.parametrize("spacing", [(1,), (1, 1), (1, 0.1), (0.5, 1, 0.8)])
@pytest.mark.parametrize("horizon", [1, 1.2, 2.7])
@pytest.mark.parametrize("gamma", ["constant", "gaussian", "power"])
def test_named_kernels_give_the_laplacian_of_a_quadratic(spacing, horizon, gamma):
    rank = len(spacing)
    exponent = rank + 1.98 if gamma == "power" else None
    grid = gp.Grid((2,) * rank, spacing=spacing)
    kernel = gp.integral_kernel(grid, gamma, horizon, exponent=exponent)
    form = np.arange(1.0, 10).reshape(3, 3)[:rank, :rank] ** 2
    found = integral(kernel, lambda x: np.sum(x @ form * x, axis=1))
    np.testing.assert_allclose(found, 2 * np.trace(form), rtol=1e-6)
    assert kernel.nonnegative


def test_the_local_limit_on_a_disc_with_oblong_cells():
    def u(x):
        return np.sin(x @ [1, 2])

    def solve(n):
        y, x = np.linspace(-1, 1, n + 1), np.linspace(-1, 1, 2 * n + 1)
        mask = np.hypot(y[:, None], x) < 1
        grid = gp.Grid({"y": len(y), "x": len(x)}, coords={"y": y, "x": x}, mask=mask)
        kernel = gp.integral_kernel(grid, "power", 4.6 / n)
        model = gp.Model(
            0.5 * gp.Diffusion(kernel),
            boundary=gp.Dirichlet(gp.at_positions(u)),
            source=gp.at_positions(lambda x: 5 * u(x)),
        )
        return gp.steady_state(model, np.zeros(grid.shape)), kernel

    assert convergence(solve, [16, 32, 64], u).order == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("offset", [(0, 1), (1, 1), (1, 2), (0, 3)])
def test_weights_against_adaptive_quadrature(offset):
    def density(angle, r):
        z = r * np.array([np.cos(angle), np.sin(angle)])
        hat = np.prod(np.maximum(1 - np.abs(z - offset), 0))
        return hat * r**-0.5 / np.abs(z).sum() * r

    def ring(r):
        kinks = [f(c / r) for c in (1, 2) if c < r for f in (np.arccos, np.arcsin)]
        return integrate.quad(density, 0, np.pi / 2, (r,), points=kinks or None)[0]

    wanted = integrate.quad(ring, 0, 2.4, points=[1, 2**0.5, 2, 5**0.5], epsrel=1e-7)[0]
    wanted *= (2 if 0 in offset else 1) * sum(offset) / np.dot(offset, offset)
    kernel = gp.integral_kernel(gp.Grid((7, 7)), lambda r: r**-2.5, 2.4)
    found = gp.Averaging(kernel).todense()[0].reshape(7, 7)[offset]
    assert found == pytest.approx(wanted, rel=1e-6)


def test_points_follow_the_sum_and_keep_their_mass(tmp_path):
    rng = np.random.default_rng(0)
    points, m, u = rng.random((60, 2)), rng.uniform(0.5, 2, 60) / 60, rng.random(60)
    kernel = gp.integral_kernel(points, lambda r: 1 / r, 0.4, volumes=m)
    r = np.linalg.norm(points[:, None] - points, axis=2) + np.eye(60)
    model = gp.models.linear_diffusion(kernel)
    np.testing.assert_allclose(model.rate(u), ((r < 0.4) / r * (u - u[:, None])) @ m)
    assert m @ gp.evolve(model, u, 1).values[-1] == pytest.approx(m @ u)

    inside = points[:, 0] < 0.7
    part = (kernel + 2 * kernel).restrict(inside)
    gp.io.save(part, tmp_path / "kernel.nc")
    for found in part, gp.io.load(tmp_path / "kernel.nc"):
        np.testing.assert_array_equal(found.volumes, m[inside])
        np.testing.assert_array_equal(found.positions, np.vstack([points[inside], points[~inside]]))


def test_points_converge_at_a_fixed_horizon():
    def solve(n):
        faces = np.linspace(-1, 1, n + 1)
        faces += 0.2 * np.sin(np.pi * faces)
        x = (faces[1:] + faces[:-1]) / 2
        kernel = gp.integral_kernel(x, lambda r: (1 - 4 * r**2) ** 2, 0.5, volumes=np.diff(faces))
        return gp.models.linear_diffusion(kernel).rate(x**2).values[np.abs(x) < 0.4]

    assert convergence(solve, [50, 100, 200], 2 / 105).order > 1.8


UNEVEN = gp.Grid({"x": 4}, coords={"x": [0, 1, 3, 7]})


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((LINE, 1, 0.9), {}, "at least one cell"),
        ((gp.Grid((3, 3), spacing=(1, 3)), 1, 2), {}, "at least one cell"),
        ((LINE, lambda r: r**-3, 2), {}, "second moment"),
        ((LINE, lambda r: (1 + r) / r**3, 2), {}, "second moment"),
        ((LINE, lambda r: r**-3 / np.log(9 / r), 2), {}, "second moment"),
        ((LINE, lambda r: r**-30, 2), {}, "second moment"),
        ((gp.Grid((3, 3)), "power", 2), {"exponent": 4.5}, "second moment"),
        (([0, 1], lambda r: r**-3, 2), {"volumes": 1}, "second moment"),
        ((LINE, math.exp, 2), {}, "np.vectorize"),
        ((LINE, lambda r: 1 if r < 1 else 0, 2), {}, "np.vectorize"),
        ((LINE, 0, 2), {}, "gamma is zero"),
        ((LINE, "cubic", 2), {}, "gamma must be one of"),
        ((LINE, 1, 2), {"exponent": 1}, "exponent"),
        ((LINE, 1, 2), {"volumes": 1}, "volumes"),
        ((UNEVEN, 1, 5), {}, "uneven.*points"),
        (([0, 1], 1, 2), {}, "volumes"),
        (([0, 1, 5], 1, 2), {"volumes": 1}, "above 4"),
        (([0, 0, 1], "power", 2), {"volumes": 1}, "coincide"),
    ],
)
def test_bad_input(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        gp.integral_kernel(*arguments, **options)


@pytest.mark.parametrize(
    "build",
    [
        lambda: gp.radial_kernel(UNEVEN, np.exp, 3),
        lambda: gp.function_kernel(UNEVEN, lambda x, y: 1),
        lambda: gp.models.fractional_laplacian(UNEVEN, 0.5),
    ],
)
def test_uneven_coordinates_get_a_warning(build):
    with pytest.warns(UserWarning, match="uneven"):
        build()


@pytest.mark.parametrize(("norm", "size"), [("max", 4), ("rms", 12.5**0.5), ("mean", 3.5)])
def test_a_study_measures_and_draws_a_known_error(norm, size):
    figure = pytest.importorskip("matplotlib.figure").Figure()

    def solve(n):
        return xr.DataArray([5 + 3 / n**3, 7 - 4 / n**3], {"x": [5, 7]})

    study = convergence(solve, [1, 2, 5], lambda x: x, norm=norm)
    np.testing.assert_allclose(study.errors, size / np.array([1, 8, 125]))
    np.testing.assert_allclose([study.order, *study.orders], 3)
    np.testing.assert_allclose(study.plot(figure.subplots()).lines[0].get_ydata(), study.errors)


@pytest.mark.parametrize(
    ("result", "sizes", "exact", "message"),
    [
        (1.0, [4], 0, "two or more"),
        (1.0, [0.1, 0.05], 0, "rise"),
        (np.nan, [1, 2], 0, "not finite"),
        (np.ones(3), [1, 2], np.ones(2), "shape"),
        (xr.DataArray(np.ones(3)), [1, 2], np.sin, "no coordinates"),
    ],
)
def test_a_study_refuses_what_it_cannot_compare(result, sizes, exact, message):
    with pytest.raises(ValueError, match=message):
        convergence(lambda n: result, sizes, exact)
