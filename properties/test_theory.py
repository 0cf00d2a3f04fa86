"""Spectra, the accelerated algorithm, and convergence."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.testing import strategies as gst
from properties.dense import Dense, assert_close, replicator, softmax

pytestmark = pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
UNMASKED = gst.graph_kernels() | gst.grid_kernels(gst.grids(max_dims=1, max_side=12, masked=False))


def iterates(kernel, start, solver, stop):
    points = []
    problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(gp.Averaging(kernel)))
    solution = gp.minimize(
        problem, start, solver=solver, stop=stop, callback=lambda now: points.append(now.point)
    )
    return np.array(points), solution


def segments(rng, size=3):
    """Return a line with a stable labeling in runs, as a kernel and a one-hot assignment."""
    labels = np.repeat(rng.integers(3, size=4), rng.integers(size, 2 * size, size=4))
    return gp.uniform_kernel(gp.Grid({"x": len(labels)}), size), np.eye(3)[labels]


@given(gst.kernels())
def test_both_forms_of_the_dirichlet_eigenvalue(kernel):
    dense = Dense(kernel)
    expected = np.linalg.eigvalsh(np.diag(dense.fidelity) - dense.omega)[0]
    for operator in gp.Averaging(kernel), gp.Diffusion(kernel):
        assert_close(operator.dirichlet_eigenvalue(), expected, 8 * dense.fidelity.max())


@given(gst.grids(), st.sampled_from([3, 5]))
def test_an_interaction_domain_keeps_the_spectrum_inside_the_unit_interval(grid, size):
    omega = gp.Averaging(gp.uniform_kernel(grid, size))
    assert omega.dirichlet_eigenvalue() > 1e-3
    assert omega.smallest_eigenvalue() > -1 + 1e-3
    assert omega.step_bound() == 4 * omega.step_bound(sharp=False) > 4


@given(st.data(), UNMASKED)
def test_tangent_gradient_and_acceleration(data, kernel):
    """∂J/∂V = −R_S ΩS, and the derivative of ΩS along the flow is Ω R_S ΩS."""
    point, omega = data.draw(gst.assignments(kernel.n_interior, 3)), Dense(kernel).omega
    v, size = data.draw(gst.fields(kernel, 3, closure=False)), 1 + omega.sum()
    ahead, behind = (gp.Simplex().lift(point, side * 1e-5 * v) for side in (1, -1))
    slope = (models.potential(kernel, ahead) - models.potential(kernel, behind)) / 2e-5
    assert slope == pytest.approx(-np.sum(replicator(point, omega @ point) * v), abs=1e-7 * size)
    np.testing.assert_allclose(
        omega @ (ahead - behind) / 2e-5, omega @ replicator(point, v), atol=1e-7 * size
    )


@given(st.data(), UNMASKED)
def test_constant_labelings_minimise_the_potential(data, kernel):
    point = data.draw(gst.assignments(kernel.n_interior, 3))
    least = models.potential(kernel, np.eye(3)[[1] * kernel.n_interior])
    assert models.potential(kernel, point) >= least * (1 + 1e-14)


@given(st.data(), gst.kernels(), st.sampled_from([0, 0.1, 0.9]))
def test_accelerated_steps_follow_the_formula_and_the_wolfe_conditions(data, kernel, tau):
    start, omega = data.draw(gst.assignments(kernel.n_interior, 3)), Dense(kernel).omega
    points, solution = iterates(kernel, start, gp.AcceleratedDC(tau=tau), gp.MaxIterations(4))
    history, slack = solution.history, 1e-11 * (1 + omega.sum()) ** 2
    for k in range(solution.iterations):
        s, following, theta, h = (
            points[k],
            points[k + 1],
            history["step"][k + 1],
            history["second_order"][k + 1],
        )
        velocity = replicator(s, omega @ s)
        descent, bend = np.sum(velocity * (omega @ s)), abs(np.sum(velocity * (omega @ velocity)))
        assert h * bend <= tau * descent + slack
        assert h == 10 or h * bend == pytest.approx(tau * descent, abs=slack) or bend < slack
        d = omega @ s + h / 2 * omega @ velocity
        if s.min() > 1e-200:
            np.testing.assert_allclose(following, softmax(np.log(s) + theta * d), atol=slack)
        slope = -np.sum(velocity * d)
        assert history["potential"][k + 1] - history["potential"][k] <= 0.4 * theta * slope + slack
        if not history["curvature_miss"][k + 1]:
            assert (
                abs(np.sum(replicator(following, omega @ following) * d))
                <= 0.95 * abs(slope) + slack
            )


@given(SEEDS, st.integers(4, 12))
def test_accelerated_iterates_converge_to_an_integral_equilibrium(rng, n):
    kernel = gp.patch_kernel(rng.random(n), 3)
    start, omega = softmax(rng.normal(size=(n, 3))), Dense(kernel).omega
    points, solution = iterates(
        kernel,
        start,
        gp.AcceleratedDC(decay_after=2),
        gp.GradientNorm(1e-12) | gp.MaxIterations(3000),
    )
    assume(solution.converged)
    assert models.is_equilibrium(kernel, solution.point, 1e-10)
    assert solution.point.max(axis=1).min() > 1 - 1e-5
    assert np.diff(solution.history["potential"]).max() <= 1e-14 * n
    for k in range(2, solution.iterations):  # The theorem's bound on h_k.
        squared_norm = np.sum(replicator(points[k], omega @ points[k]) * (omega @ points[k]))
        bound = 2 * 0.4 * solution.history["step"][1 : k + 1].min() * squared_norm / n
        assert solution.history["second_order"][k + 1] <= bound + 1e-14
    limit = np.eye(3)[solution.point.argmax(axis=1)]
    assert gp.Simplex().divergence(limit, solution.point) < 1e-4


@given(SEEDS, st.sampled_from([3, 5]), st.floats(0.1, 20))
def test_linear_convergence_inside_the_basin(rng, size, step):
    kernel, limit = segments(rng, size)
    assert models.is_stable(kernel, limit)
    for solver, weight in (
        (gp.GeometricDC(step), None),
        (gp.AcceleratedDC(0.25, max_step=0.25), 0.25),
    ):
        radius = models.basin_radius(kernel, limit, weight)
        assert 0 < radius <= models.basin_radius(kernel, limit)
        noise = softmax(np.where(limit, -50, rng.normal(size=limit.shape)))
        start = limit + 0.495 * min(radius, 1) * rng.random((len(limit), 1)) ** 0.1 * (
            noise - limit
        )
        points, solution = iterates(kernel, start, solver, gp.MaxIterations(6))
        rate = models.linear_rate(kernel, start, solution.history["step"][1:].min(), weight).values
        distances = 2 * np.sum(points * (1 - limit), axis=2)  # Also the lemma's Q, the losing mass.
        assert rate.max() < 1
        assert (distances[1:] <= rate * distances[:-1] * (1 + 1e-9)).all()


@given(SEEDS)
def test_an_unstable_equilibrium_repels(rng):
    kernel, limit = segments(rng, 5)
    limit[1] = np.roll(limit[1], 1)
    assert models.is_equilibrium(kernel, limit)
    assert not models.is_stable(kernel, limit)
    assert models.basin_radius(kernel, limit) == 0
    end = iterates(kernel, 0.999 * limit + 0.001 / 3, gp.GeometricDC(4), gp.MaxIterations(30))[
        1
    ].point
    assert end[1].argmax() != limit[1].argmax()


@given(st.data(), UNMASKED, st.integers(0, 6), SEEDS)
def test_no_certified_label_changes_later(data, kernel, warm_up, rng):
    omega = Dense(kernel).omega
    scale = 1 / (omega.sum(axis=1).max() or 1)
    logs = np.log(data.draw(gst.assignments(kernel.n_interior, 3)))
    for _ in range(warm_up):
        logs = logs + 3 * scale * omega @ softmax(logs)
    certain, labels = models.certify(kernel, softmax(logs)).values, softmax(logs).argmax(axis=1)
    for step in 10 ** rng.uniform(-1, 2, 60):
        logs = logs + step * scale * omega @ softmax(logs)
        np.testing.assert_array_equal(softmax(logs).argmax(axis=1)[certain], labels[certain])
