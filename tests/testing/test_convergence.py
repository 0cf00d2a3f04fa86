import numpy as np
import pytest
from scipy import ndimage, special

import gpde_ops as gp

SCENE = gp.datasets.voronoi_scene((64, 64), 8, dtype=float)
TO_REST = gp.GradientNorm(1e-7) | gp.MaxIterations(30_000)


def solve(size, costs=SCENE.costs, **options):
    kernel = gp.uniform_kernel(gp.Grid(costs.shape[:-1]), size)
    return gp.label(costs, kernel=kernel, **{"rho": 1.0, "init": "likelihood"} | options)


@pytest.mark.parametrize("size", [3, 5, 7])
def test_acceleration(size):
    plain = solve(size, solver=gp.GeometricDC(step=0.5), stop=TO_REST)
    fast = solve(size, solver=gp.AcceleratedDC(initial_step=0.5), stop=TO_REST)
    assert 3 * fast.iterations <= plain.iterations
    assert fast.history.gradient_norm[-1] <= 1e-7
    assert fast.history.potential.diff("iteration").max() <= 0
    assert (fast.labels == plain.labels).mean() >= 0.97
    assert fast.history.second_order[-1] < 1e-6 < 0.1 < fast.history.second_order.max()
    assert fast.history.products[-1] >= 2 * fast.iterations


@pytest.mark.parametrize("size", [3, 5])
def test_most_labels_are_certain_by_step_50(size):
    with pytest.warns(gp.ConvergenceWarning):
        early = solve(size, solver=gp.GeometricDC(2.0), stop=gp.MaxIterations(50))
    late = solve(size, solver=gp.GeometricDC(2.0), stop=TO_REST & gp.MaxIterations(500))
    assert early.certified.mean() > 0.9
    assert (early.labels == late.labels).where(early.certified, True).all()


def test_a_window_as_wide_as_half_a_cell_leaves_labels_uncertain():
    """Whole boundaries creep under a 7 × 7 window here, and the certificate must not claim them."""
    with pytest.warns(gp.ConvergenceWarning):
        early, late = (
            solve(7, solver=gp.GeometricDC(2.0), stop=gp.MaxIterations(k)) for k in (50, 1000)
        )
    changed = early.labels != late.labels
    assert changed.any()
    assert early.certified.any()
    assert not (changed & early.certified).any()


def test_a_rule_ends_the_run_once_labels_are_certain():
    result = solve(5, stop=gp.Certified(0.9, every=5))
    assert result.iterations <= 50
    assert result.certified.mean() >= 0.9
    with pytest.warns(gp.ConvergenceWarning, match="stalled"):
        solve(5, stop=gp.Certified(every=200))


def test_the_certificate_refuses_negative_weights():
    with pytest.raises(ValueError, match="negative"):
        _ = gp.label(np.eye(2), kernel=np.array([[1, -0.1], [-0.1, 1]])).certified


def test_the_floor_is_the_papers_renormalisation():
    point = special.softmax(-SCENE.costs.values, axis=-1)
    for _ in range(30):
        point = special.softmax(
            np.log(point) + 4 * ndimage.uniform_filter(point, (3, 3, 1), mode="constant"), axis=-1
        )
        least = point.min(axis=-1, keepdims=True)
        point = np.where(least < 1e-10, point - least + 1e-10, point)
        point /= point.sum(axis=-1, keepdims=True)
    with pytest.warns(gp.ConvergenceWarning):
        result = solve(3, floor=1e-10, solver=gp.GeometricDC(4.0), stop=gp.MaxIterations(30))
    np.testing.assert_allclose(result.assignment, point, rtol=1e-5)
    assert result.assignment.min() > 0.99e-10


@pytest.mark.parametrize("solver", [gp.GeometricDC(), gp.AcceleratedDC()])
@pytest.mark.parametrize("stop", [gp.GradientNorm(), gp.MeanEntropy(), gp.Certified()])
def test_the_barycenter_is_not_convergence(solver, stop):
    with pytest.warns(gp.ConvergenceWarning, match="stalled"):
        result = solve(3, np.ones((5, 6, 3)), solver=solver, stop=stop)
    assert result.iterations == 0
    assert not result.certified.any()
    assert np.isfinite(result.assignment).all()


@pytest.mark.parametrize("solver", [gp.GeometricDC(), gp.AcceleratedDC()])
def test_a_tie_is_reported_and_not_waited_for(solver):
    costs = np.array([[0, 1]] * 3 + [[0, 0]] + [[1, 0]] * 3)
    with pytest.warns(gp.ConvergenceWarning, match="tied"):
        result = solve(3, costs, solver=solver, stop=gp.MeanEntropy())
    assert result.iterations < 100
    np.testing.assert_allclose(result.assignment[3], 0.5, atol=1e-3)
    assert not result.certified[3]


def test_a_vanishing_gradient_does_not_stop_the_accelerated_solver():
    costs = 1 - np.eye(2)[[0, 0, 0, 1, 0, 0, 0]]
    result = solve(5, costs, rho=1e-3, solver=gp.AcceleratedDC(), stop=TO_REST)
    assert result.history.gradient_norm[0] == 0
    assert not result.labels.any()
    assert np.isfinite(result.history.to_dataarray()).all()


def test_a_failed_line_search_is_reported():
    wrong = gp.Function(lambda x: -np.sum(x**2), lambda x: 2 * x)
    with pytest.warns(gp.ConvergenceWarning, match="check the gradient"):
        solution = gp.minimize(
            gp.DCProblem(manifold=gp.Simplex(), h=wrong), [0.6, 0.4], solver=gp.AcceleratedDC(tau=0)
        )
    assert solution.status == "line search failed"
    np.testing.assert_allclose(solution.point, [0.6, 0.4])


def test_the_step_bound_is_sharp():
    omega, start = -np.eye(1), [[0.501, 0.499]]
    problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(omega))
    assert gp.minimize(problem, start, solver=gp.GeometricDC(3.9)).converged
    with pytest.warns(gp.ConvergenceWarning, match="still rises; shorten the step"):
        gp.minimize(problem, start, solver=gp.GeometricDC(4.2), stop=gp.MaxIterations(5))
