"""Thresholds, fronts, edges of a domain, unlike units, instabilities and stiffness."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import xarray as xr
from scipy.integrate import solve_ivp

import gpde_ops as gp


def laplacian(*shape, **options):
    return 0.5 * gp.Diffusion(gp.models.laplacian_kernel(gp.Grid(shape, **options)))


def differences(n):
    return np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)


def species(rows):
    return xr.DataArray(rows, dims=("x", "species"))


def by_scipy(rate, start, end, method="RK45"):
    with np.errstate(all="ignore"):
        run = solve_ivp(lambda t, f: rate(f), (0, end), start, method, rtol=1e-9, atol=1e-12)
    return run.y[:, -1]


@pytest.mark.parametrize("offset", [0, 300])
@pytest.mark.parametrize("jump", [lambda f: f > 0, lambda f: f >= 0, np.sign, np.floor])
def test_a_cell_on_a_threshold_does_not_freeze_the_others(jump, offset):
    model = gp.Model(lambda f: 0.25 * jump(f - offset) - (f - offset))
    start = offset + np.array([-0.875, 0, 0.75])
    expected = gp.evolve(model, start, 0.5, method="euler", step=1e-3)[0]
    try:
        found = gp.evolve(model, start, 0.5, method="implicit", step=0.01)[0]
        assert np.abs(model.rate(gp.steady_state(model, start))).max() < 1e-6
    except gp.SolverError:
        return
    np.testing.assert_allclose(found[::2], expected[::2], atol=0.01, rtol=0)


def test_a_random_rate_has_no_steady_state():
    rng = np.random.default_rng(1)
    with pytest.raises(gp.SolverError):
        gp.steady_state(gp.Model(lambda f: 1 - f + rng.normal(size=f.shape)), np.zeros(5))


@pytest.mark.parametrize(("periodic", "wide"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize("method", ["semi-implicit", "two-stage"])
def test_nothing_grows_far_ahead_of_a_front(periodic, wide, method):
    n, size = (6000, 121) if wide else (500, 3)
    kernel = gp.uniform_kernel(gp.Grid({"x": n}, periodic=periodic), size)
    model = gp.Model(0.5 * gp.Diffusion(kernel), boundary=None if periodic else gp.Neumann())
    model += gp.Model(lambda f: f * (1 - f))
    found = gp.evolve(model, 1.0 * (np.arange(n) < n // 50), 40, method=method, step=0.5)[0]
    assert found.min() >= -1e-12
    assert found[n // 2] < 1e-12
    assert found[n // 15] > 0.9


@pytest.mark.parametrize("shape", [(2000,), (90, 90)])
def test_the_rounding_of_a_huge_value_stays_near_it(shape):
    L = gp.Diffusion(gp.uniform_kernel(gp.Grid(shape), 201 if len(shape) == 1 else 21))
    f = np.random.default_rng(0).random(L.shape[1])
    f[3], f[40] = 1e25, -1e12
    far = slice(L.kernel.n_interior // 2, L.kernel.n_interior)
    np.testing.assert_allclose((L @ f)[far], (L.tosparse() @ f)[far], atol=1e-8)


@pytest.mark.parametrize("step", [None, 0.01])
@pytest.mark.parametrize("method", ["adaptive", "implicit", "two-stage"])
def test_a_power_of_a_field_with_zeros(method, step):
    start = np.maximum(0, 1 - np.linspace(-4, 4, 30) ** 2)
    model = gp.Model(lambda f: differences(30) @ f**1.5 - f**1.25)
    expected = gp.evolve(model, start, 1, method="euler", step=1e-4)
    found = gp.evolve(
        model, start, 1, method=method, step=step or (method == "two-stage") / 100 or None
    )
    np.testing.assert_allclose(found, expected, atol=5e-3)


def test_a_steady_state_near_both_ends_of_a_domain():
    model = gp.Model(lambda f: np.sqrt(1 - f) - 2 * np.sqrt(f))
    np.testing.assert_allclose(gp.steady_state(model, [0.0, 0.5, 1.0]), 0.2, atol=1e-8)


@pytest.mark.parametrize("step", [None, 0.1])
@pytest.mark.parametrize("error", [ValueError, ZeroDivisionError, KeyError])
def test_the_error_of_a_function_is_shown(error, step):
    def rate(f):
        if f.max() > 2:
            raise error("beyond the table")
        return f

    with pytest.raises((error, gp.SolverError), match="beyond the table"):
        gp.evolve(gp.Model(rate), np.ones(3), 2, method="implicit", step=step)


@pytest.mark.parametrize("method", ["adaptive", "euler", "two-stage", "implicit", "semi-implicit"])
def test_a_function_may_work_in_place_and_reuse_its_buffer(method):
    buffer, start = np.zeros(4), np.arange(4.0)

    def rate(f):
        f *= 0.5
        return np.negative(f, out=buffer)

    found = gp.evolve(gp.Model(rate), start, 1, method=method, step=0.01)
    np.testing.assert_allclose(found[0], np.arange(4) * np.exp(-0.5), rtol=3e-3)
    np.testing.assert_array_equal(start, np.arange(4))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("method", ["adaptive", "implicit", "semi-implicit", "exponential", None])
@pytest.mark.parametrize("cubic", [False, True])
def test_each_component_has_its_own_unit(method, unit, cubic):
    if cubic and method == "exponential":
        return
    f = np.random.default_rng(0).random((145, 145, 2) if method == "implicit" else (12, 12, 2))

    def run(units):
        model = gp.Model(laplacian(*f.shape[:2]), source=list(0.1 * units)) * [1, 0.1]
        if cubic:
            model += gp.Model(lambda f: -units * (f / units)[:, ::-1] * (f / units) ** 2)
        if method is None:
            return gp.steady_state(model, f * units) / units
        return gp.evolve(model, f * units, 1, method=method, step=0.5)[0] / units

    np.testing.assert_allclose(run(np.array([unit, 1])), run(np.ones(2)), atol=2e-6)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
@pytest.mark.parametrize(
    "method", ["adaptive", "implicit", "semi-implicit", "exponential", "euler"]
)
def test_extreme_units(method, unit):
    f, options = np.random.default_rng(0).random(20), {"method": method, "step": 0.25}
    found, expected = (gp.evolve(laplacian(20), u * f, 5, **options) / u for u in (unit, 1))
    np.testing.assert_allclose(found, expected, atol=1e-6)


SHIFT = np.roll(np.eye(100), 1, 0)


@pytest.mark.parametrize(
    ("matrix", "method", "step"),
    [
        (SHIFT - np.eye(100), "euler", 1.2),
        (SHIFT - SHIFT.T, "euler", 0.3),
        (SHIFT - SHIFT.T, "two-stage", 0.8),
        (SHIFT - SHIFT.T, "semi-implicit", 0.8),
    ],
)
def test_an_unstable_drift_is_reported(matrix, method, step):
    start = np.exp(-(((np.arange(100) - 50) / 3) ** 2))
    with pytest.raises(gp.SolverError, match="unstable"):
        gp.evolve(gp.Model(lambda f: matrix @ f), start, 150, method=method, step=step)


@pytest.mark.parametrize("method", ["euler", "two-stage", "semi-implicit", "verlet"])
def test_an_unstable_component_in_a_small_unit_is_reported(method):
    model = gp.Model(lambda f: f * [-0.01, -5.0 if method == "verlet" else -2.2])
    start, options = (
        species(np.ones((3, 2)) * [1e12, 1]),
        {"velocity": 0} if method == "verlet" else {},
    )
    with pytest.raises(gp.SolverError, match="unstable"):
        gp.evolve(model, start, 20, method=method, step=1, **options)


@pytest.mark.parametrize("method", ["euler", "two-stage", "semi-implicit", "implicit"])
@pytest.mark.parametrize(
    "rate",
    [
        lambda f: f * (1 - f),
        lambda f: np.column_stack([f[:, 0] * (1 - f[:, 1]), f[:, 1] * (f[:, 0] - 1)]),
        lambda f: np.column_stack(
            [1e4 * f[:, 1], 2 * (1 - f[:, 0] ** 2) * f[:, 1] - f[:, 0] / 1e4]
        ),
        lambda f: f @ np.array([[0.3, 1e-3], [-1e3, 0.1]]),
    ],
)
def test_growth_and_oscillation_of_the_model_itself_are_no_instability(rate, method):
    start = np.array([[0.3, 1e-4]])
    found = gp.evolve(gp.Model(rate), species(start), 12, method=method, step=0.004)[0, 0]
    expected = by_scipy(lambda f: rate(f[None])[0], start[0], 12)
    np.testing.assert_allclose(found, expected, atol=0.5 * np.abs(expected).max())


def test_a_float32_field_that_overflows_is_reported():
    with pytest.raises(gp.SolverError, match="blew up"):
        gp.evolve(np.eye(2), np.ones(2, np.float32), 95, method="exponential")


@pytest.mark.parametrize("time", [1e-3, 0.5, 40, 3e3, 1e9])
@pytest.mark.parametrize("boundary", [gp.Dirichlet(2.0), gp.Neumann()])
def test_the_exponential_at_any_stiffness(time, boundary):
    n, f = 120, np.random.default_rng(0).random(120)
    A, rest = differences(n), 2
    if isinstance(boundary, gp.Neumann):
        A, rest = A - np.diag(A.sum(axis=0)), f.mean()
    values, modes = np.linalg.eigh(A)
    expected = rest + modes @ (np.exp(time * np.minimum(values, 0)) * ((f - rest) @ modes))
    model = gp.Model(laplacian(n, spacing=1e-7), boundary=boundary)
    found = gp.evolve(model, f, time * 1e-14, method="exponential")[0]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_exponential_keeps_the_digits_of_a_decay():
    f = np.sin(np.pi * np.arange(1, 51) / 51)
    found = gp.evolve(laplacian(50), f, 1e4, method="exponential")[0]
    np.testing.assert_allclose(found, f * np.exp(-4e4 * np.sin(np.pi / 102) ** 2), rtol=1e-7)


@pytest.mark.parametrize("cells", [3, 300, 1e6])
def test_the_exponential_of_a_wave(cells):
    f, h = np.random.default_rng(0).random(20), 1e-6
    found = gp.evolve(laplacian(20, spacing=h), f, cells * h, velocity=0, method="exponential")
    squares, modes = np.linalg.eigh(-differences(20))
    np.testing.assert_allclose(
        found[0], modes @ (np.cos(cells * squares**0.5) * (f @ modes)), atol=1e-7
    )


@pytest.mark.parametrize("time", [1, 60, 400])
def test_the_exponential_of_a_drift_with_no_adjoint(time):
    A, f = 3 * np.eye(150, k=-1) - 3 * np.eye(150) + 0.1 * differences(150), np.arange(150.0) % 7
    state = np.random.get_state()  # noqa: NPY002
    found = gp.evolve(
        spla.LinearOperator(A.shape, A.dot, dtype=float), f, time, method="exponential"
    )
    np.testing.assert_allclose(found[0], scipy.linalg.expm(time * A) @ f, atol=1e-8)
    np.testing.assert_equal(np.random.get_state(), state)  # noqa: NPY002


def test_a_hopeless_exponential_is_refused():
    with pytest.raises(gp.SolverError, match="products"):
        gp.evolve(laplacian(40, 40), np.eye(40), 1e7, velocity=0, method="exponential")


def test_a_short_pulse_is_seen_with_a_step():
    model = gp.Model(sp.csr_array((2, 2)), source=lambda t: 1e3 * (0.3331 < t < 0.3341))
    np.testing.assert_allclose(gp.evolve(model, np.zeros(2), 1, step=4e-4), 1, rtol=1e-5)


@pytest.mark.parametrize("n", [60, 400])
def test_the_stiff_method_finds_the_pattern_of_a_function(n):
    calls = []

    def rate(f):
        calls.append(None)
        return 1e5 * (np.roll(f, 3) + np.roll(f, -3) - 2 * f) - f

    found = gp.evolve(gp.Model(rate), np.arange(n) / n, 1, method="implicit")
    assert found.mean() == pytest.approx((n - 1) / n / 2 / np.e, rel=1e-5)
    assert len(calls) < 10_000


def test_multigrid_prints_nothing_in_small_units(capfd):
    gp.steady_state(gp.Model(laplacian(150, 150, spacing=1e-9), source=1), np.zeros((150, 150)))
    assert capfd.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform != "linux", reason="It needs a cap on the address space.")
def test_a_lack_of_memory_is_explained():
    code = """
import resource, numpy as np, gpde_ops as gp
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
kernel = gp.models.laplacian_kernel(gp.Grid((4000, 4000)))
gp.steady_state(gp.Model(gp.Diffusion(kernel), source=1), np.zeros((4000, 4000)))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    last = run.stderr.splitlines()[-1]
    assert last.startswith("ValueError")
    assert "memory" in last


def test_a_solution_that_leaves_its_domain_is_reported():
    for method in "adaptive", "implicit":
        with pytest.raises(gp.SolverError):
            gp.evolve(gp.Model(lambda f: -1 - np.sqrt(f)), [0.5, 2], 1, method=method)


@pytest.mark.parametrize("method", ["euler", "two-stage", "semi-implicit", "adaptive"])
def test_a_rate_that_switches_off_is_no_instability(method):
    model = gp.Model(laplacian(20), boundary=gp.Neumann()) + gp.Model(lambda f: (f < 0.5) - 0.3 * f)
    if method == "adaptive":
        with pytest.raises(gp.SolverError, match=r"\d,000 adaptive steps .* not smooth"):
            gp.evolve(model, np.linspace(0, 1, 20), 5)
    else:
        found = gp.evolve(model, np.linspace(0, 1, 20), 5, method=method, step=0.01)
        np.testing.assert_allclose(found, 0.5, atol=0.05)


def test_semi_implicit_steps_keep_zeros_in_the_domain_of_a_power():
    model = gp.Model(laplacian(40, periodic=True)) + gp.Model(lambda f: -(f**1.5))
    start = 1.0 * (abs(np.arange(40) - 20) < 5)
    found = gp.evolve(model, start, 0.1, method="semi-implicit", step=1e-3)
    np.testing.assert_allclose(found, gp.evolve(model, start, 0.1), atol=1e-5)


def test_a_semi_implicit_instability_that_levels_off_is_reported():
    with pytest.raises(gp.SolverError, match="unstable"):
        gp.evolve(gp.Model(lambda f: f - f**3), [0.2, 0.7], 420, method="semi-implicit", step=1.05)
