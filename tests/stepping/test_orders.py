"""Each method of `evolve` has its order on models that depend on time."""

from typing import get_args, get_type_hints

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import gpde_ops as gp

KERNEL = gp.uniform_kernel(gp.Grid({"x": 5}))
OMEGA = (np.eye(5, k=-1) + np.eye(5) + np.eye(5, k=1)) / 3
ENDS = np.array([1, 0, 0, 0, 1]) / 3
START = np.linspace(0.5, 1.5, 5)
CUBIC = gp.Model(lambda f: -(f**3), kernel=KERNEL)
ORDERS = {"euler": 1, "two-stage": 2, "implicit": 1, "semi-implicit": 2}
TIMES = [0.4, 1]


def forcing(t):
    return 2 * np.cos(3 * t)


# Each model, beside its right side written out.
MODELS = {
    "source": (
        gp.Model(-gp.Averaging(KERNEL), source=forcing),
        lambda t, f: forcing(t) - OMEGA @ f,
    ),
    "boundary": (
        gp.Model(0.5 * gp.Diffusion(KERNEL), boundary=gp.Dirichlet(lambda x, t: forcing(t))),
        lambda t, f: OMEGA @ f - f + ENDS * forcing(t),
    ),
    "nonlinear": (
        gp.Model(-gp.Averaging(KERNEL), source=forcing) + CUBIC,
        lambda t, f: forcing(t) - f**3 - OMEGA @ f,
    ),
}


def error(name, **options):
    model, rate = MODELS[name]
    exact = solve_ivp(rate, (0, 1), START, "DOP853", TIMES, rtol=1e-12, atol=1e-12).y.T
    return np.abs(gp.evolve(model, START, TIMES, **options).values - exact).max()


def test_no_method_is_left_out():
    methods = get_args(get_type_hints(gp.evolve)["method"])
    assert set(methods) == {*ORDERS, "adaptive", "exponential", "verlet"}  # See test_equations.py.


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ORDERS)
def test_the_order_of_a_fixed_step(method, name):
    coarse, fine = (error(name, method=method, step=step) for step in (0.02, 0.01))
    assert np.log2(coarse / fine) == pytest.approx(ORDERS[method], abs=0.1)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", ["adaptive", "implicit"])
def test_adaptive_steps_meet_the_tolerance(method, name):
    assert error(name, method=method) < 1e-6


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("method", "end"), [("euler", 0), ("implicit", 1)])
def test_an_euler_step_takes_the_rate_at_its_own_end(method, end, name):
    """The rate at the other end would give order 1 too."""
    (model, rate), times = MODELS[name], [0, 0.25, 0.5]
    fields = gp.evolve(model, START, times, method=method, step=0.25).values
    expected = [rate(times[k + end], fields[k + end]) for k in range(2)]
    np.testing.assert_allclose(np.diff(fields, axis=0) / 0.25, expected, atol=1e-6)


@pytest.mark.parametrize("method", ORDERS)
def test_a_field_at_rest_follows_a_forcing_that_starts_at_zero(method):
    model = gp.Model(-gp.Averaging(KERNEL), source=lambda t: t) + CUBIC
    found = gp.evolve(model, np.zeros(5), 0.01, method=method, step=0.01)
    share = {"euler": 0, "two-stage": 0.5, "semi-implicit": 0.5, "implicit": 1}[method]
    np.testing.assert_allclose(found, share * 0.01**2, rtol=0.02)
