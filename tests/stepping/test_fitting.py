"""Gradients of runs against differences, and fits against known parameters."""

import dataclasses
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import curve_fit

import gpde_ops as gp
from gpde_ops import models
from gpde_ops import symbolic as s

u, v, k, w = s.field("u"), s.field("v"), s.field("k"), s.pairs("w")
a, b, RNG = s.constant("a"), s.constant("b"), np.random.default_rng(0)
LINE = models.laplacian_kernel(gp.Grid({"x": 12}))
L = 0.5 * gp.Diffusion(LINE)
METHODS = ["euler", "two-stage", "implicit", "semi-implicit", "adaptive", "BDF"]


@pytest.fixture(autouse=True)
def same_numbers_in_any_order():
    RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state


def assert_gradient(model, start, times, unknown, error=1e-6, **options):
    def run(values):
        own = {name: value for name, value in values.items() if name in model.parameters}
        first = {name: values.get(name, value) for name, value in start.items()}
        changed = dataclasses.replace(model, parameters=model.parameters | own)
        return (
            gp.steady_state(changed, first)
            if times is None
            else gp.evolve(changed, first, times, **options)
        )

    result, gradient = gp.differentiate(model, start, times, unknown=unknown, **options)
    xr.testing.assert_allclose(result, run({}).reset_coords(drop=True))
    weights = result.map(lambda field: field.copy(data=RNG.normal(size=field.shape)))
    for name, slope in gradient(weights).items():
        value, move = (model.parameters | start)[name], RNG.normal(size=np.shape(slope))
        ends = [
            float((run({name: value + h * move}) * weights).to_array().sum()) for h in (-1e-4, 1e-4)
        ]
        assert np.sum(np.asarray(slope) * move) == pytest.approx(
            np.diff(ends)[0] / 2e-4, rel=error, abs=error
        ), name


def options_for(method, step=0.05):
    if method in ("adaptive", "BDF"):
        return {"method": method.replace("BDF", "implicit"), "tolerance": 1e-9, "error": 1e-4}
    return {"method": method, "step": step, "tolerance": 1e-12}


@pytest.mark.parametrize("method", [*METHODS, None])
@pytest.mark.parametrize("engine", ["numpy", "numba"])
def test_the_gradient_of_a_nonlinear_run(method, engine):
    kernel, forcing = gp.uniform_kernel(LINE.grid, 5), np.sin(s.time) if method else 1
    left = s.position("x") < 0
    model = gp.Model(
        {
            "u": s.D @ ((k.x + k.y) * np.tanh(s.G @ u)) / 4 - a * u * v + forcing,
            "v": s.row_sum(w * (v.y - v.x)) + b * L @ v + u - v,
        },
        kernel=kernel,
        boundary={
            "u": [gp.Dirichlet(b, where=left), gp.Neumann(-a * u**2)],
            "v": gp.Dirichlet(1.0, np.arange(12) == 5, pin=True),
        },
        capacity={"u": 1 + b},
        parameters={"a": 0.7, "b": 0.4, "k": 1 + RNG.random(12), "w": RNG.random(5)},
        engine=engine,
    )
    start, times = {"u": RNG.random(12), "v": RNG.random(12)}, [0, 0.33, 1.5] if method else None
    assert_gradient(
        model,
        start,
        times,
        ["a", "b", "k", "w", "u", "v"],
        **options_for(method) if method else {"error": 1e-5},
    )


@pytest.mark.parametrize("method", [*METHODS, "exponential"])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_gradient_of_a_linear_run(method, periodic):
    kernel = gp.uniform_kernel(gp.Grid({"x": 12}, periodic=periodic), 3)
    model = gp.Model(
        {"u": a * s.D @ s.G @ u + b * s.row_sum(s.bond("x") * u.y) + k},
        kernel=kernel,
        parameters={"a": 1.0, "b": 0.3, "k": RNG.random(12)},
    )
    assert_gradient(
        model, {"u": RNG.random(12)}, [0.5, 6], ["a", "b", "k", "u"], **options_for(method, 0.01)
    )


@pytest.mark.parametrize("method", ["verlet", "implicit", "adaptive"])
def test_the_gradient_of_a_wave(method):
    model = gp.Model(
        {"u": k * L @ u - a * np.sin(u)}, parameters={"a": 1.0, "k": 1 + RNG.random(12)}
    )
    assert_gradient(
        model, {"u": RNG.random(12)}, [1, 2], ["a", "k", "u"], velocity=0.3, **options_for(method)
    )


def test_the_gradient_of_a_steady_state_that_keeps_its_mass():
    model = gp.Model(
        {"u": L @ (k * u) / (1 + a * s.position("x"))},
        boundary=gp.Neumann(),
        parameters={"a": 0.1, "k": 1 + RNG.random(12)},
    )
    assert_gradient(model, {"u": RNG.random(12)}, None, ["a", "k", "u"], error=1e-4)


def test_the_gradient_passes_the_taylor_test():
    model, start = (
        gp.Model({"u": (2 + np.sin(k)) / 3 * L @ u**2}, parameters={"k": 1.0}),
        RNG.random(12),
    )

    def both(values):
        path, gradient = gp.differentiate(
            dataclasses.replace(model, parameters={"k": values}),
            start,
            1,
            unknown="k",
            method="two-stage",
            step=0.02,
        )
        return float((path**2).sum()) / 2, gradient(path)["k"].values

    loss = gp.Function(lambda x: both(x)[0], lambda x: both(x)[1])
    report = gp.verify(gp.DCProblem(manifold=gp.Euclidean(), h=loss), point=np.ones(12))
    assert [check.passed for check in report.checks if "gradient" in check.name] == [True]


def test_memory_grows_as_the_root_of_the_steps():
    ring = models.laplacian_kernel(gp.Grid({"x": 20_000}, periodic=True))
    model, peaks = gp.Model({"u": a * gp.Diffusion(ring) @ u - u**3}, parameters={"a": 1}), []
    for steps in 10, 64, 1024:
        tracemalloc.start()
        gp.differentiate(
            model, RNG.random(20_000), steps / 10, unknown="a", method="euler", step=0.1
        )[1](1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 4 * peaks[1]


def test_a_fit_and_its_standard_errors_equal_those_of_scipy():
    times, start = np.linspace(0.2, 3, 15), np.array([1.0, 2.0])

    def exact(t, rate, level):
        return (level + (start - level) * np.exp(-rate * t[:, None])).ravel()

    seen = exact(times, 1.3, 5000) + RNG.normal(0, 20, 30)
    expected, covariance = curve_fit(exact, times, seen, [1, 1000])
    observed = xr.DataArray(seen.reshape(15, 2), {"time": times}, ("time", "x"))
    fit = gp.calibrate(
        gp.Model({"u": a * (b - u)}, parameters={"a": 0.2, "b": 800}),
        start,
        observed,
        unknown=["a", "b"],
    )
    assert fit.converged
    assert (np.diff(fit.history) <= 0).all()
    np.testing.assert_allclose(list(fit.parameters.values()), expected, rtol=1e-5)
    np.testing.assert_allclose(list(fit.errors.values()), np.diag(covariance) ** 0.5, rtol=1e-3)
    assert fit.model.parameters == fit.parameters


def test_gaps_left_out_fields_bounds_and_failing_trials():
    def model(**values):
        return gp.Model(
            {"u": a * L @ u - b * v, "v": u - v}, boundary=gp.Neumann(), parameters=values
        )

    start = xr.Dataset(
        {"u": ("x", np.cos(np.arange(12) / 2) + np.eye(12)[3] / 9), "v": ("x", np.zeros(12))},
        {"x": np.arange(12.0)},
    )
    options = {"method": "euler", "step": 0.45}  # It is unstable for a above about 1.1.
    seen = gp.evolve(model(a=1, b=0.2), start, [0.9, 1.8, 9], **options)[["u"]].isel(x=[7, 1, 4])
    seen["u"][0, 0] = np.nan
    fit = gp.calibrate(model(a=0.1, b=1), start, seen, unknown=["a", "b"], **options)
    assert fit.parameters == pytest.approx({"a": 1, "b": 0.2}, rel=1e-5)
    fit = gp.calibrate(
        model(a=0.1, b=1), start, seen, unknown=["a", "b"], bounds={"a": (0, 0.5)}, **options
    )
    assert (fit.converged, fit.parameters["a"]) == (True, 0.5)


def test_a_start_with_weights_and_a_penalty_is_a_ridge_regression():
    model, weights = gp.Model({"u": L @ u}), xr.DataArray(RNG.random(12), dims="x")
    seen, A = (
        xr.DataArray(RNG.random(12), {"time": 0.5}, "x"),
        np.eye(12) + model.jacobian().todense() / 4,
    )
    fit = gp.calibrate(
        model,
        np.zeros(12),
        seen,
        unknown="start",
        weights=weights,
        penalty=s.total(u**2, "V") / 20,
        method="euler",
        step=0.25,
    )
    B = A @ A * weights.values
    np.testing.assert_allclose(
        fit.start, np.linalg.solve(B @ A @ A + np.eye(12) / 10, B @ seen.values), atol=1e-4
    )


def test_a_whole_field_from_a_steady_state():
    truth, model = 1 + RNG.random(12), gp.Model({"u": L @ u - k * u + 1}, parameters={"k": 1})
    seen = gp.steady_state(dataclasses.replace(model, parameters={"k": truth}), np.zeros(12))
    np.testing.assert_allclose(
        gp.calibrate(model, np.zeros(12), seen, unknown="k").parameters["k"], truth, rtol=1e-4
    )


def test_what_the_data_cannot_tell_and_a_fit_that_is_cut_short():
    seen = xr.DataArray(np.exp([[-1], [-2], [-3.1]]), {"time": [1, 2, 3]}, ("time", "x"))
    model = gp.Model({"u": -a * b * u}, parameters={"a": 0.3, "b": 1})
    with pytest.warns(UserWarning, match="cannot tell a and b apart"):
        assert gp.calibrate(model, [1.0], seen, unknown=["a", "b"]).errors["a"] == np.inf
    with pytest.warns(gp.ConvergenceWarning, match="raise iterations"):
        assert not gp.calibrate(model, [1.0], seen, unknown="a", iterations=1).converged
    with pytest.raises(ValueError, match="with formulas"):
        gp.calibrate(gp.Model(np.sin), [1.0], seen, unknown="start")
    with pytest.raises(ValueError, match="unknown must name"):
        gp.calibrate(model, [1.0], seen, unknown="c")


@pytest.mark.parametrize(
    ("guess", "units"), [((1e-9, 1), (1, 1)), ((0, 0), (1e9, 1e-7)), ((0.1, 20), (1, 1))]
)
def test_guesses_of_no_use_as_units(guess, units):
    def model(p, q):
        return gp.Model(
            {"u": a * units[0] * L @ u + b * units[1] * u},
            parameters={"a": p, "b": q},
            engine="numpy",
        )

    start, options = np.sin(np.arange(12)) + 2, {"method": "euler", "step": 0.05}
    seen = gp.evolve(model(0.5 / units[0], -1 / units[1]), start, [0.3, 1], **options)
    fit = gp.calibrate(model(*guess), start, seen, unknown=["a", "b"], **options)
    assert fit.converged
    np.testing.assert_allclose(np.multiply([*fit.parameters.values()], units), [0.5, -1], rtol=1e-5)
