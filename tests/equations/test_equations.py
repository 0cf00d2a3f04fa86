"""Models that depend on position and time, pins, waves, and verdicts on stability."""

import numpy as np
import pytest
import scipy.linalg
import xarray as xr

import gpde_ops as gp
from gpde_ops import models

LINE = gp.uniform_kernel(gp.Grid({"x": 20}), 5)


def ring(cells):
    kernel = models.laplacian_kernel(gp.Grid({"x": cells}, spacing=1 / cells, periodic=True))
    return kernel, 0.5 * gp.Diffusion(kernel), kernel.positions[:, 0]


def test_positions_continue_the_coordinates():
    grid = gp.Grid({"y": 2, "x": 3}, coords={"y": [5.0, 3.0]}, spacing={"x": 0.5})
    kernel = gp.uniform_kernel(grid, {"y": 3, "x": 3}).restrict([[1, 1, 0], [1, 1, 1]])
    cells = np.vstack([[[0, 0], [0, 1], [1, 0], [1, 1], [1, 2]], kernel.interaction_indices])
    np.testing.assert_allclose(kernel.positions, [5, 0] + cells * [-2, 0.5])


def test_uneven_coordinates_get_a_warning():
    with pytest.warns(UserWarning, match="'x' is uneven"):
        models.laplacian_kernel(gp.Grid({"x": 4}, coords={"x": [0, 0.1, 0.3, 0.7]}))
    rounded = (5e5 + 0.3 * np.arange(9)).astype(np.float32)
    assert not gp.Grid({"x": 9}, coords={"x": rounded}).uneven_dims()


@pytest.mark.parametrize("form", ["rate", "operator", "flux"])
def test_a_coefficient_that_depends_on_time(form):
    kernel = models.laplacian_kernel(gp.Grid({"x": 16}, periodic=True))
    L, G = 0.5 * gp.Diffusion(kernel), gp.Gradient(kernel)
    arguments = {
        "rate": {"operator": lambda f, t: (1 + np.sin(t)) * (L @ f)},
        "operator": {"operator": lambda f, t: (1 + np.sin(t)) * L},
        "flux": {"flux": lambda f, t: (1 + np.sin(t)) / 2 * (G @ f)},
    }
    model = gp.Model(**arguments[form], kernel=kernel)
    end = gp.evolve(model, np.cos(2 * np.pi * np.arange(16) / 16), 3)
    assert end.values[0, 0] == pytest.approx(0.46781557875689, abs=1e-8)
    with pytest.raises(ValueError, match="depends on time"):
        gp.steady_state(model, np.zeros(16))


def test_a_parameter_with_a_default_is_not_the_time():
    assert gp.Model(lambda f, k=3: k * f).rate([1.0], time=7) == 3
    outside = gp.Dirichlet(lambda index, k=3: k + 0.0 * index[:, 0])
    model = models.linear_diffusion(LINE, boundary=outside)
    np.testing.assert_allclose(gp.steady_state(model, np.zeros(20)), 3)


def test_a_manufactured_solution_in_position_and_time():
    coords = {"y": np.linspace(2, 1, 6), "x": np.linspace(-1, 0, 5)}
    mask = np.arange(30).reshape(6, 5) != 12
    kernel = models.laplacian_kernel(gp.Grid({"y": 6, "x": 5}, coords=coords, mask=mask))
    exact = gp.at_positions(lambda x, t: np.cos(t) * (x[:, 0] ** 2 + x[:, 1]))
    source = gp.at_positions(lambda x, t: -np.sin(t) * (x[:, 0] ** 2 + x[:, 1]) - 2 * np.cos(t))
    model = models.linear_diffusion(kernel, boundary=gp.Dirichlet(exact), source=source)
    for start in exact, exact(kernel.positions):
        end = gp.evolve(model, start, 0.5)[0]
        xr.testing.assert_allclose(end, (np.cos(0.5) * (end.y**2 + end.x)).where(mask), atol=1e-7)


def test_rows_for_all_vertices_serve_as_values_and_sources():
    kernel = models.laplacian_kernel(gp.Grid((4, 5), spacing=0.25))
    y, x = kernel.positions.T
    boundary = [gp.Dirichlet(x**3, where=gp.at_positions(lambda p: abs(p[:, 1] - 0.5) > 0.6))]
    model = models.linear_diffusion(kernel, boundary=[*boundary, gp.Neumann(0 * y)], source=-6 * x)
    np.testing.assert_allclose(gp.steady_state(model, 0 * x), x[:20].reshape(4, 5) ** 3, atol=1e-9)


def test_a_condition_may_move_along_the_boundary():
    inlet = gp.Neumann(1.0, where=gp.at_positions(lambda x, t: (x[:, 0] < 0) & (t < 1)))
    model = models.linear_diffusion(LINE, boundary=[inlet, gp.Neumann()])
    mass = gp.evolve(model, np.zeros(20), [0.5, 3]).sum("x")
    np.testing.assert_allclose(mass, [1, 2], atol=1e-5)
    opened = [gp.Dirichlet(1.0, where=lambda index, t: t > 1 + 0 * index[:, 0]), gp.Neumann()]
    path = gp.evolve(models.linear_diffusion(LINE, boundary=opened), np.zeros(20), [1, 2])
    fixed = models.linear_diffusion(LINE, boundary=gp.Dirichlet(1.0))
    np.testing.assert_allclose(path, gp.evolve(fixed, np.zeros(20), [0, 1]), atol=1e-6)


def test_a_cell_that_is_let_go_keeps_its_value():
    held = gp.Dirichlet(5.0, where=lambda index, t: (index[:, 0] == 3) & (0.5 < t < 1), pin=True)
    model = gp.Model(0 * gp.Diffusion(LINE), boundary=held)
    for method in "euler", "implicit":
        end = gp.evolve(model, np.zeros(20), 2, method=method, step=0.25)
        np.testing.assert_array_equal(end[0], 5 * np.eye(20)[3])
    with pytest.raises(ValueError, match="pass step="):
        gp.evolve(model, np.zeros(20), 2)


CENTRE = np.arange(7) == 3


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (gp.Dirichlet(4.0, where=CENTRE), [1, 2, 3, 4, 3, 2, 1]),
        (gp.Dirichlet(4.0, where=xr.DataArray(CENTRE, dims="x")), [1, 2, 3, 4, 3, 2, 1]),
        (gp.Dirichlet(4.0, where=gp.at_positions(lambda x: x == 3)), [1, 2, 3, 4, 3, 2, 1]),
        (gp.Dirichlet(4.0, where=np.arange(7) < 4), [4, 4, 4, 4, 3, 2, 1]),
        (gp.Dirichlet(8.0, where=np.arange(7) < 1), [7, 6, 5, 4, 3, 2, 1]),
        (gp.Dirichlet(7.0, where=np.arange(7) < 1, pin=True), [7, 6, 5, 4, 3, 2, 1]),
        (gp.Dirichlet(8.0, where=np.arange(7) < 4, pin=False), [7, 6, 5, 4, 3, 2, 1]),
        (gp.Dirichlet(8.0, where=lambda index: index[:, 0] < 4), [7, 6, 5, 4, 3, 2, 1]),
    ],
)
def test_what_dirichlet_pins_inside_a_grid(condition, expected):
    model = models.linear_diffusion(models.laplacian_kernel(gp.Grid({"x": 7})), boundary=condition)
    np.testing.assert_allclose(gp.steady_state(model, np.zeros(7)), expected)


def test_the_insulated_stefan_problem_keeps_its_heat():
    L = 0.5 * gp.Diffusion(LINE)
    matrix = L.tosparse()
    for operator in L, matrix:
        model = gp.Model(
            lambda f, A=operator: A @ np.maximum(f - 1, 0),
            kernel=LINE,
            boundary=gp.Neumann(),
            source=np.eye(20)[0],
        )
        assert float(gp.evolve(model, np.zeros(20), 20).sum()) == pytest.approx(20)


@pytest.mark.parametrize("gain", [lambda f: 1e-3, lambda f: -1e-7, lambda f: np.exp(-f / 9)])
def test_a_model_that_only_gains_or_loses_has_no_steady_state(gain):
    L = gp.Diffusion(LINE)
    model = gp.Model(lambda f: L @ f + gain(f), kernel=LINE, boundary=gp.Neumann())
    with pytest.raises(gp.SolverError, match="no steady state"):
        gp.steady_state(model, np.arange(20.0))


@pytest.mark.parametrize(
    ("method", "step", "error"),
    [
        ("adaptive", None, 1e-6),
        ("exponential", None, 1e-10),
        ("implicit", None, 1e-5),
        ("implicit", 1e-3, 2e-2),
        ("verlet", 1e-2, 1e-4),
    ],
)
def test_a_nonlocal_wave_has_its_frequency(method, step, error):
    weights = np.array([0.5, 2, 0, 2, 0.5])
    kernel = gp.stencil_kernel(gp.Grid({"x": 12}, periodic=True), weights)
    k, x = 2 * np.pi / 6, np.arange(12)
    omega = np.sqrt(weights @ (1 - np.cos(k * np.arange(-2, 3))))
    options = {"velocity": -omega * np.cos(k * x), "method": method, "step": step}
    end = gp.evolve(0.5 * gp.Diffusion(kernel), np.sin(k * x), [1, 2], **options)[-1]
    np.testing.assert_allclose(end, np.sin(k * x - 2 * omega), atol=error)
    np.testing.assert_allclose(end.velocity, -omega * np.cos(k * x - 2 * omega), atol=3 * error)


def test_verlet_has_order_two_and_keeps_the_energy_of_a_pendulum():
    pendulum = gp.Model(lambda f: -np.sin(f))
    path = gp.evolve(pendulum, [2.0], np.arange(1, 500), velocity=0, method="verlet", step=0.2)
    assert abs(path.velocity**2 / 2 - np.cos(path) + np.cos(2)).max() < 0.02
    forced = pendulum + gp.Model(lambda f, t: np.cos(3 * t) + 0 * f)
    exact = gp.evolve(forced, [2.0], 2, velocity=0.5, tolerance=1e-11)
    coarse, fine = (
        abs(gp.evolve(forced, [2.0], 2, velocity=0.5, method="verlet", step=h) - exact).item()
        for h in (0.1, 0.05)
    )
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.05)


def test_a_wave_goes_on_from_its_result_and_respects_pins():
    pin = gp.Dirichlet(1.0, where=np.arange(20) == 9)
    model = models.linear_diffusion(LINE, boundary=[pin, gp.Neumann()])
    path = gp.evolve(model, np.zeros(20), [1, 2], velocity=1)
    again = gp.evolve(model, path[0], 1, velocity=path[0].velocity, method="exponential")
    np.testing.assert_allclose(again[0], path[1], atol=1e-6)
    assert (path[:, 9] == 1).all()


@pytest.mark.parametrize("step", [0.03, 0.02])
def test_verlet_reports_a_step_that_is_too_long(step):
    _, L, x = ring(64)
    with pytest.raises(gp.SolverError, match="unstable"):
        gp.evolve(L, 1.0 * (x < 0.5), 1, velocity=0, method="verlet", step=step)
    assert abs(gp.evolve(L, 1.0 * (x < 0.5), 1, velocity=0, method="verlet", step=0.015)).max() < 2


@pytest.mark.parametrize("method", ["implicit", "euler", "two-stage"])
@pytest.mark.parametrize("modes", [[8], [1, 5, 13]])
def test_a_wave_written_as_a_system_is_not_called_unstable(method, modes):
    _, L, x = ring(32)
    A = np.block([[np.zeros((32, 32)), np.eye(32)], [L.todense(), np.zeros((32, 32))]])
    start, h, one = (
        np.r_[np.sin(2 * np.pi * np.outer(modes, x)).sum(axis=0), 0 * x],
        1 / 128,
        np.eye(64),
    )
    step = {
        "implicit": scipy.linalg.inv(one - h * A),
        "euler": one + h * A,
        "two-stage": one + h * A + h**2 / 2 * A @ A,
    }[method]
    found = gp.evolve(A, start, 24 * h, method=method, step=h)[0]
    np.testing.assert_allclose(found, np.linalg.matrix_power(step, 24) @ start, atol=1e-4)


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: gp.Model(lambda f, x, t: f), "kernel.positions"),
        (lambda: gp.Model(np.sin, flux=np.sin, kernel=LINE), "in place of operator"),
        (lambda: gp.Model(flux=np.sin), "kernel must be"),
        (lambda: gp.Model(flux=np.sin, kernel=LINE).rate(np.ones(20)), "each of the 86 pairs"),
        (lambda: gp.Model(np.sin, source=lambda x, t: x).rate([1.0]), "at_positions"),
        (lambda: gp.Model(np.sin, capacity=0).rate([1.0]), "capacity must be positive"),
        (lambda: gp.evolve(np.sin, [1.0], 1, method="verlet", step=1), "pass velocity"),
        (lambda: gp.evolve(np.sin, [1.0], 1, method="euler", step=1, velocity=0), "verlet"),
        (lambda: gp.evolve(np.sin, [1.0], 1, velocity=[1, 2]), "velocity must be"),
        (
            lambda: gp.Model(
                lambda f: gp.Averaging(LINE), kernel=LINE, boundary=gp.Dirichlet(3.0)
            ).rate(np.ones(20)),
            "no effect",
        ),
    ],
)
def test_bad_input_is_refused(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


def test_sums_of_kernels_on_points_keep_the_volumes_and_refuse_other_points():
    points = np.linspace(0, 1, 9)[:, None]
    kernel, other = (gp.integral_kernel(p, 1.0, 0.3, volumes=0.1) for p in (points, points**2))
    np.testing.assert_array_equal((gp.knn_kernel(points, 2) + kernel).volumes, 0.1)
    with pytest.raises(ValueError, match="cannot be added"):
        kernel + other


def test_stiff_steps_take_a_tensor_on_each_pair():
    model = models.peridynamics(gp.integral_kernel(gp.Grid((4, 4)), 1.0, 1.5))
    start = np.random.default_rng(0).random((4, 4, 2))
    stiff, plain = (gp.evolve(model, start, 1, method=m) for m in ("implicit", "adaptive"))
    np.testing.assert_allclose(stiff, plain, atol=1e-5)


@pytest.mark.parametrize("horizon", [None, 2.5])
def test_a_flux_per_area_is_the_outward_derivative(horizon):
    def error(n):
        coords = {"x": (np.arange(n) + 0.5) / n}
        grid = gp.Grid({"y": 12, "x": n}, spacing={"y": 1 / n}, periodic="y", coords=coords)
        kernel = (
            gp.integral_kernel(grid, "constant", horizon / n)
            if horizon
            else models.laplacian_kernel(grid)
        )
        line = gp.at_positions(lambda p: 3 * p[:, 1])
        left = gp.Dirichlet(line, where=gp.at_positions(lambda p: p[:, 1] < 0))
        model = models.linear_diffusion(kernel, boundary=[left, gp.Neumann(3.0, per_area=True)])
        found = gp.steady_state(model, np.zeros((12, n)))
        return float(abs(found - 3 * found.x)[:, : n // 2].max())

    assert error(24) < 1e-6


def test_a_flux_per_area_enters_a_disc_through_its_circumference():
    y, x = np.indices((60, 80)) / [[[30]], [[40]]] - 0.99
    grid = gp.Grid((60, 80), spacing=[1 / 30, 1 / 40], mask=x**2 + y**2 < 0.64)
    kernel = gp.integral_kernel(grid, "gaussian", 0.12)
    model = 5 * models.linear_diffusion(7 * kernel, boundary=gp.Neumann(0.2, per_area=True))
    # The outside vertices lie on larger circles, by up to a quarter of the horizon on average.
    assert 0.8 < float(model.rate(0 * x).sum()) / 1200 / (2 * np.pi) < 0.8 + 0.12 / 4


def test_a_condition_that_earlier_ones_hide_gets_a_warning():
    boundary = [gp.Neumann(), gp.Dirichlet(1.0, where=lambda index: index[:, 0] < 0)]
    with pytest.warns(UserWarning, match="put it first"):
        models.linear_diffusion(LINE, boundary=boundary).rate(np.zeros(20))


@pytest.mark.parametrize("domain", ["torus", "masked", "graph"])
def test_long_runs_of_linear_euler_steps_equal_single_steps(domain):
    rng, mask = np.random.default_rng(0), np.arange(143).reshape(11, 13) % 17 > 0
    grid = gp.Grid((11, 13), periodic=domain == "torus", mask=mask if domain == "masked" else None)
    kernel = (
        gp.knn_kernel(rng.random((143, 2)), 4) if domain == "graph" else gp.uniform_kernel(grid)
    )
    pin = gp.Dirichlet(1e4, where=np.arange(143).reshape(kernel.grid.shape) == 70)
    model = models.linear_diffusion(kernel, boundary=[pin, gp.Neumann()], source=0.01) * [1, 0.5]
    start = 1e4 + rng.random((*kernel.grid.shape, 2))
    batched, single = (
        gp.evolve(form, start, [0.7, 9], method="euler", step=0.02)
        for form in (model, model + gp.Model(lambda f: 0 * f))
    )
    np.testing.assert_allclose(batched, single, rtol=1e-13)


def test_an_instability_that_starts_from_rounding_is_reported():
    _, L, x = ring(64)
    for model in L, gp.Model(L) + gp.Model(lambda f: 0 * f):
        with pytest.raises(gp.SolverError, match="unstable"):
            gp.evolve(model, np.sin(2 * np.pi * x), 0.1, method="euler", step=0.55 / 64**2)


@pytest.mark.parametrize("count", [30, 400])
def test_steady_states_keep_a_weighted_mass(count):
    rng = np.random.default_rng(0)
    volumes, start = 0.5 + rng.random((2, count))
    kernel = gp.integral_kernel(np.linspace(0, 1, count)[:, None], 1.0, 0.1, volumes=volumes)
    heat = models.linear_diffusion(kernel)
    for model, weights in (heat, volumes), (heat * start, volumes / start):
        expected = np.average(start, weights=weights)
        np.testing.assert_allclose(gp.steady_state(model, start), expected, rtol=1e-8)
