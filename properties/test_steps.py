"""Single steps of the solvers, and the parameters of the models, against their formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.equations._system import System
from gpde_ops.models.assignment._agreement import Agreement
from gpde_ops.models.assignment._certificate import certify_rows
from gpde_ops.testing import strategies as gst
from properties.dense import Dense, replicator, softmax

pytestmark = pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")
SEEDS = st.integers(0, 2**16).map(np.random.default_rng)


@given(gst.graph_kernels(), SEEDS)
def test_convection_equals_its_formula_for_any_velocity(kernel, rng):
    dense = Dense(kernel)
    velocity, f = rng.normal(size=dense.alpha.shape), rng.normal(size=len(dense.alpha))
    np.testing.assert_allclose(
        gp.Convection(kernel, velocity) @ f, dense.divergence(velocity * f[:, None]), atol=1e-12
    )


@given(SEEDS)
def test_the_arguments_of_the_models_reach_their_rates(rng):
    k, f, point = rng.random((6, 6)), rng.random(6), rng.dirichlet(np.ones(3), 6)
    k[4:, 4:] = 0
    generator = (k.T - np.diag(k.sum(axis=1)))[:4]
    np.testing.assert_allclose(
        models.convection_diffusion(k, 4, boundary=gp.Dirichlet(f[4:])).rate(f[:4]), generator @ f
    )
    fidelity = ((k + k.T) / 4).sum(axis=1)[:4, None]
    rate = models.general_pde(k, 4, boundary=gp.Dirichlet(point[4:])).rate(point[:4])
    np.testing.assert_allclose(
        rate, replicator(point[:4], generator @ point + fidelity * point[:4])
    )
    drive = ndimage.laplace(point, mode="nearest", axes=0) + point
    rate = models.local_pde(gp.Grid((6,)), boundary=gp.Dirichlet("nearest")).rate(point)
    np.testing.assert_allclose(rate, replicator(point, drive))
    heat = models.linear_diffusion(gp.stencil_kernel(gp.Grid((6,)), [1, 0, 1]), source=f**2)
    np.testing.assert_allclose(heat.rate(f), ndimage.laplace(f, mode="constant") + f**2)


@given(gst.graph_kernels(interaction=True), SEEDS, st.booleans(), st.booleans())
def test_a_system_has_its_adjoint(kernel, rng, own_theta, pinned):
    theta = 1 + rng.random((len(Dense(kernel).alpha),) * 2)
    operator = (
        gp.Divergence(kernel)
        @ gp.Weighting(kernel, theta + theta.T if own_theta else None)
        @ gp.Gradient(kernel)
    )
    boundary = [gp.Dirichlet(1.0, where=np.arange(kernel.n_interior) == 0)] * (
        pinned and kernel.n_interior != kernel.n_interaction
    )
    model = gp.Model(operator, boundary=[*boundary, gp.Neumann()]) - 0.5 * gp.Model(
        gp.Convection(kernel, theta)
    )
    u, v = rng.normal(size=(2, kernel.n_interior, 2))
    system = System(model, u, "start")
    assert np.vdot(u, system.slope(u).forward(v)) == pytest.approx(
        np.vdot(system.slope(u).backward(u), v), abs=1e-9
    )


def quadratics(rng):
    G, H = (B @ B.T for B in rng.normal(size=(2, 4, 4)))
    b = rng.normal(size=4)
    G += H + np.eye(4)
    return G, H, b, gp.DCProblem(manifold=gp.Euclidean(), g=gp.Quadratic(G), h=gp.Quadratic(H, b))


@given(SEEDS, st.sampled_from([0.1, 2.0]))
def test_a_step_solves_its_subproblem(rng, step):
    (G, H, b, problem), x = quadratics(rng), rng.normal(size=4)
    exact = np.linalg.solve(G + np.eye(4) / step, H @ x + b + x / step)
    found = gp.minimize(problem, x, solver=gp.GeometricDC(step), stop=gp.MaxIterations(1))
    np.testing.assert_allclose(found.point, exact, atol=1e-5)
    direction, gradient = (exact - x) / step, (G - H) @ x - b
    correction = -(G - H) @ direction
    weight = min(0.1 * abs(gradient @ direction) / abs(gradient @ correction), 10)
    fast = gp.minimize(problem, x, solver=gp.AcceleratedDC(step), stop=gp.MaxIterations(1))
    assert fast.history["second_order"][1] == pytest.approx(weight, rel=1e-3)
    np.testing.assert_allclose(
        fast.point, x + fast.history["step"][1] * (direction + weight / 2 * correction), atol=1e-4
    )


@given(st.floats(0.02, 9.9), st.floats(0.05, 0.6), st.floats(-2, 2), st.sampled_from([2, 4]))
def test_the_search_meets_the_strong_wolfe_conditions(first, curvature, shift, power):
    def potential(x):
        return float(np.sum(x**power / power + x**2 / 2 - shift * x))

    def gradient(x):
        return x ** (power - 1) + x - shift

    problem = gp.DCProblem(
        manifold=gp.Euclidean(), h=gp.Function(lambda x: -potential(x), lambda x: -gradient(x))
    )
    solver, x = gp.AcceleratedDC(first, tau=0, armijo=0.01, curvature=curvature), np.array([1.7])
    found = gp.minimize(problem, x, solver=solver, stop=gp.MaxIterations(1))
    theta, slope = found.history["step"][1], gradient(x)[0]
    assert not found.history["curvature_miss"][1]
    assert potential(found.point) <= potential(x) - 0.01 * theta * slope**2
    assert abs(gradient(found.point)[0]) <= curvature * abs(slope)


@given(gst.graph_kernels(interaction=False), SEEDS)
def test_the_certificate_with_a_compatibility_is_the_worst_case(kernel, rng):
    omega, table = Dense(kernel).omega, np.eye(3) + 0.6 * rng.random((3, 3)) * [1, 0.1, 2]
    table, point = (
        table + table.T,
        softmax(rng.normal(0, 2, (len(omega), 3)) + 2 * rng.normal(size=3)),
    )
    labels, certain = point.argmax(axis=1), np.ones(len(omega), bool)
    for _ in range(len(omega) + 1):
        sure = point.max(axis=1) * certain
        for x, own in enumerate(labels):
            # A neighbour's sure share votes as its label does, and the rest as badly as it can.
            leads = [
                omega[x]
                @ (
                    sure * (table[labels, own] - table[labels, j])
                    + (1 - sure) * (table[:, own] - table[:, j]).min()
                )
                for j in range(3)
                if j != own
            ]
            certain[x] &= min(leads) > 1e-11
    np.testing.assert_array_equal(
        certify_rows(Agreement(kernel, compatibility=table), point), certain
    )
