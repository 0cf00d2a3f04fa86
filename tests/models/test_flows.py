import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import gpde_ops as gp
from gpde_ops import models

RNG = np.random.default_rng(0)
RING = gp.graph_kernel(np.roll(np.eye(7), 1, axis=1), symmetrize="max")  # Rows sum to 1.
COSTS = RNG.random((7, 3)) * 3
START = gp.Simplex().point(-gp.Averaging(RING) @ COSTS)


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("two-stage", 2)])
@pytest.mark.parametrize(
    "flow", [models.s_flow(RING), models.graph_pde(RING), models.assignment_flow(RING, COSTS)]
)
def test_order_of_each_scheme(method, order, flow):
    exact = gp.evolve(flow, START, 2, tolerance=1e-12)
    errors = [
        float(abs(gp.evolve(flow, START, 2, method=method, step=step) - exact).max())
        for step in (0.1, 0.05)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_runge_kutta_has_order_five_and_matches_the_plain_ode():
    omega = gp.Averaging(RING).todense()

    def rate(_, flat):
        s = flat.reshape(7, 3)
        return (s * (omega @ s) - s * np.sum(s * (omega @ s), axis=1, keepdims=True)).ravel()

    exact = (
        solve_ivp(rate, (0, 4), START.ravel(), "DOP853", rtol=1e-13, atol=1e-15)
        .y[:, -1]
        .reshape(7, 3)
    )
    errors = [
        np.abs(
            gp.evolve(models.s_flow(RING), START, 4, step=step, tolerance=1).values - exact
        ).max()
        for step in (0.4, 0.2)
    ]
    assert np.log2(errors[0] / errors[1]) > 4.5
    np.testing.assert_allclose(gp.evolve(models.s_flow(RING), START, 4)[0], exact, atol=1e-7)


def test_the_formulations_agree_along_a_trajectory():
    times = np.linspace(0, 3, 61)
    S = gp.evolve(models.s_flow(RING), START, times)
    assert S.dims == ("time", "vertex", "label")
    V = gp.evolve(models.tangent_pde(RING, START), 0 * START, times)
    W = gp.evolve(models.assignment_flow(RING, COSTS), np.full((7, 3), 1 / 3), times)
    np.testing.assert_allclose(gp.Simplex().lift(START, V), S, atol=1e-7)
    xr.testing.assert_allclose(models.recover_assignment(S), W, atol=1e-6)
    np.testing.assert_allclose(models.similarity(RING, W[-1], COSTS), S[-1], atol=1e-7)


@pytest.mark.parametrize(
    "boundary", [gp.Dirichlet([0, 1, 0]), gp.Dirichlet("nearest"), gp.Neumann()]
)
def test_labeling_takes_the_flows_euler_steps_on_a_disc(boundary):
    y, x = np.mgrid[-4:5, -4:5]
    kernel, costs = (
        gp.uniform_kernel(gp.Grid({"y": 9, "x": 9}, mask=y**2 + x**2 <= 16), 3),
        RNG.random((9, 9, 3)),
    )
    path = gp.evolve(
        models.graph_pde(kernel, boundary=boundary),
        gp.Simplex().point(-costs),
        5,
        method="euler",
        step=1,
    )
    with pytest.warns(gp.ConvergenceWarning):
        result = gp.label(
            costs,
            kernel=kernel,
            rho=1,
            init="likelihood",
            boundary=boundary,
            solver=gp.GeometricDC(1),
            stop=gp.MaxIterations(5),
        )
    np.testing.assert_allclose(result.assignment, path[0], atol=1e-12)
    np.testing.assert_array_equal(result.labels < 0, y**2 + x**2 > 16)


def test_nearest_copies_the_edge_of_the_start():
    kernel = gp.uniform_kernel(gp.Grid({"x": 4}), 5)
    model = gp.Model(
        0.5 * gp.Diffusion(kernel) + gp.Fidelity(kernel), boundary=gp.Dirichlet("nearest")
    )
    np.testing.assert_allclose(model.rate([5, 0, 0, 10]), [3, 4, 5, 6])


def test_fixed_vertices_of_a_graph_are_seeds():
    path = gp.graph_kernel(np.eye(8, k=1), symmetrize="max")
    seeds = np.eye(2)[[0] * 7 + [1]]
    free = path.restrict(np.arange(8) % 7 > 0)
    result = gp.label(np.zeros((8, 2)), kernel=free, boundary=gp.Dirichlet(seeds))
    np.testing.assert_array_equal(result.labels, [-1, 0, 0, 0, 1, 1, 1, -1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": [1, 1]}, "increasing"),
        ({"method": "euler"}, "needs a step"),
        ({"method": "rk4"}, "method must be one of"),
        ({"start": COSTS}, "sum to 1"),
        ({"start": START[:3]}, "grid's shape"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        gp.evolve(**{"model": models.s_flow(RING), "start": START, "times": 1} | options)
