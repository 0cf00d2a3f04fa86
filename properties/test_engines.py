"""The fast engine takes the plain engine's steps."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops._compiled import runtime
from gpde_ops.labeling.fast import FastState
from gpde_ops.labeling.settings._settings import Budget
from gpde_ops.testing import strategies as gst

pytestmark = pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
KERNELS = gst.kernels() | gst.grid_kernels(gst.grids(max_dims=2, max_side=14))
SCALES = st.floats(-6, 6).map(lambda exponent: 10**exponent)
BOUNDARIES = st.sampled_from([None, gp.Dirichlet("nearest"), gp.Neumann()])


@st.composite
def boxes(draw, shapes=((150,), (1, 40), (17, 23), (3, 30), (6, 7, 9), (3, 4, 3, 5))):
    shape = draw(st.sampled_from(shapes))
    sizes = [draw(st.sampled_from([1, 3, 3, 5, 11])) for _ in shape]
    return gp.uniform_kernel(gp.Grid(shape), sizes)


# Most of such a window lies outside the grid.
THIN = boxes(shapes=[(1, 9, 8), (12, 1), (2, 1, 15)])


@st.composite
def problems(draw, dtypes=("float32", "float64"), kernels=KERNELS | THIN):
    """Draw costs without ties, some labels forbidden or vertices masked, and maybe a boundary."""
    kernel, labels = draw(kernels), draw(st.sampled_from([1, 2, 3, 8, 11, 17]))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    costs = rng.random((*kernel.grid.shape, labels)) * draw(st.sampled_from([1, 60]))
    if draw(st.booleans()):
        costs[..., 1:][rng.random(costs[..., 1:].shape) < 0.3] = np.inf
        costs.reshape(-1, labels)[1:][rng.random(costs.size // labels - 1) < 0.1] = np.nan
    if scale := draw(st.none() | SCALES):
        kernel = scale * kernel
    boundary = draw(BOUNDARIES)
    step = 3 / (kernel.fidelity.max() or 1)
    options = {"kernel": kernel, "rho": 1, "init": "likelihood", "boundary": boundary}
    if draw(st.booleans()):
        table = np.eye(labels) + rng.normal(0, 0.1, (labels, labels))
        options["compatibility"] = (table + table.T) / np.linalg.norm(table + table.T, 2)
    return costs.astype(draw(st.sampled_from(dtypes))), step, options


def run(costs, local, backlog=0, **options):
    """Label with the fast engine, held to sweeps or to local steps with a backlog of some steps."""
    build = FastState.__init__

    def held(self, *arguments):
        build(self, *arguments)
        self.plan = type(self.plan)(0, np.inf if local else -1, int(backlog * self.point.size))

    # Sweeps then use the loops for few labels, and so are compared with the general ones.
    large = mock.patch("gpde_ops.labeling.fast._state.LARGE", np.inf if local else 0)
    with mock.patch.object(FastState, "__init__", held), large:
        return gp.label(costs, engine="numba", **options)


@given(problems(), st.booleans())
def test_fast_euler_steps_equal_plain_ones(problem, local):
    costs, step, options = problem
    options |= {"solver": gp.GeometricDC(step), "stop": gp.MaxIterations(6)}
    fast, plain = run(costs, local, **options), gp.label(costs, engine="numpy", **options)
    # A rounding error of V, which reaches 100, may grow by 1 + step ‖Ω‖ / 2 = 2.5 in each step.
    tolerance = 100 * np.finfo(costs.dtype).eps * 2.5**6
    assert fast.assignment.dtype == costs.dtype
    np.testing.assert_allclose(fast.assignment, plain.assignment, atol=tolerance, rtol=0)
    for name, size in (
        ("potential", costs.size / step),
        ("gradient_norm", 3 / step),
        ("entropy", 10),
    ):
        np.testing.assert_allclose(
            fast.history[name], plain.history[name], atol=tolerance * size, rtol=0
        )
    if costs.dtype == np.float64:
        np.testing.assert_allclose(
            fast.history[["unsettled", "opposed"]].to_array(),
            plain.history[["unsettled", "opposed"]].to_array(),
        )


@given(problems())
def test_sleeping_changes_no_bit(problem):
    costs, step, options = problem
    options |= {"solver": gp.GeometricDC(2 * step), "stop": gp.MaxIterations(80)}
    local, swept = run(costs, True, **options), run(costs, False, **options)
    np.testing.assert_array_equal(local.assignment, swept.assignment)
    np.testing.assert_allclose(local.history.to_array(), swept.history.to_array(), rtol=1e-11)


@given(problems(kernels=boxes()), st.sampled_from([0.3, 1, 1.5, 80]), st.sampled_from([0, 7, 40]))
def test_a_backlog_changes_no_bit(problem, backlog, period):
    """The smaller backlogs overflow, or give way to sweeps. Reading V also ends one."""
    costs, step, options = problem
    options |= {"solver": gp.GeometricDC(2 * step), "stop": gp.MaxIterations(80)}

    def outcome(local):
        tangents = []

        def keep(now):
            if period and now.iteration % period == 0:
                tangents.append(now.state.tangent().copy())

        return run(costs, local, backlog * local, callback=keep, **options), tangents

    (deferred, tangents), (swept, expected) = outcome(True), outcome(False)
    np.testing.assert_array_equal(tangents, expected)
    np.testing.assert_array_equal(deferred.assignment, swept.assignment)
    np.testing.assert_array_equal(deferred.confidence, swept.confidence)
    np.testing.assert_allclose(deferred.history.to_array(), swept.history.to_array(), rtol=1e-11)


@given(problems(dtypes=["float64"]), st.booleans())
def test_fast_accelerated_steps_equal_plain_ones(problem, local):
    costs, step, options = problem
    options |= {
        "solver": gp.AcceleratedDC(step / 4, step),
        "stop": gp.GradientNorm(1e-6) | gp.MaxIterations(8),
    }
    fast, plain = run(costs, local, **options), gp.label(costs, engine="numpy", **options)
    np.testing.assert_allclose(fast.assignment, plain.assignment, atol=1e-6, rtol=0)


@given(problems())
def test_results_do_not_depend_on_the_thread_count(problem):
    costs, step, options = problem
    results = []
    for threads in 1, 3:
        with mock.patch.multiple(runtime, thread_count=lambda n=threads: n, _WORTH_A_THREAD=1):
            results.append(
                gp.label(
                    costs,
                    **options | {"init": "averaged"},
                    solver=gp.GeometricDC(step),
                    stop=gp.MaxIterations(5),
                )
            )
    np.testing.assert_array_equal(results[0].assignment, results[1].assignment)
    assert results[0].history.equals(results[1].history)


@given(
    KERNELS | THIN,
    SCALES,
    BOUNDARIES,
    st.sampled_from(["float32", "float64"]),
    st.sampled_from(["numba", "numpy"]),
    st.sampled_from(["averaged", "likelihood"]),
    st.integers(0, 2**16),
)
def test_the_defaults_do_not_depend_on_the_scale_of_the_kernel(
    kernel, scale, boundary, dtype, engine, init, seed
):
    rng = np.random.default_rng(seed)
    costs = rng.random((*kernel.grid.shape, 3)).astype(dtype)
    costs[..., 1:][rng.random(costs[..., 1:].shape) < 0.2] = np.inf
    options = {"boundary": boundary, "engine": engine, "init": init, "stop": Budget(8)}
    plain, scaled = (gp.label(costs, kernel=k, **options) for k in (kernel, scale * kernel))
    assert (scaled.status, scaled.iterations) == (plain.status, plain.iterations)
    # The start rounds D/ρ to 12 binary places, and each step may enlarge what that changes.
    np.testing.assert_allclose(scaled.assignment, plain.assignment, atol=0.02)
    np.testing.assert_array_equal(scaled.undecided, plain.undecided)
