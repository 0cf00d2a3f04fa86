"""The DC solvers on manifolds with a retraction and with kinks, against closed forms."""

import numpy as np
import pyproximal
import pytest
import scipy.linalg
import xarray as xr
from pymanopt import manifolds

import gpde_ops as gp
from tests.benchmarks.kit import Sphere, lasso

RNG = np.random.default_rng(0)
B = RNG.standard_normal((6, 6))
A = B @ B.T + np.eye(6)
VALUES, VECTORS = np.linalg.eigh(A)
UNIT = np.ones(6) / 6**0.5
SOLVERS = pytest.mark.parametrize(
    "solver", [gp.GeometricDC(), gp.AcceleratedDC()], ids=["plain", "accelerated"]
)


def solve(solver, start, stop=None, **parts):
    stop = (gp.GradientNorm() if stop is None else stop) | gp.MaxIterations(3000)
    solution = gp.minimize(gp.DCProblem(**parts), start, solver=solver, stop=stop)
    potential = solution.history["potential"]
    assert np.diff(potential).max() <= 1e-13 * np.abs(potential).max()
    return solution


@SOLVERS
@pytest.mark.parametrize("manifold", [manifolds.Sphere(6), Sphere()], ids=["pymanopt", "own"])
@pytest.mark.parametrize("scale", [0.1, 1, 1e5])
def test_extreme_eigenvectors_on_the_sphere(solver, manifold, scale):
    quadratic, zero = gp.Quadratic(scale * A), gp.Quadratic(0 * A)
    for column, parts in (-1, {"h": quadratic}), (0, {"g": quadratic, "h": zero}):
        point = solve(solver, UNIT, gp.GradientNorm(1e-8 * scale), manifold=manifold, **parts).point
        assert abs(point @ VECTORS[:, column]) == pytest.approx(1, abs=1e-10)


@SOLVERS
@pytest.mark.parametrize("manifold", [manifolds.Stiefel(6, 2), manifolds.Grassmann(6, 2)], ids=str)
def test_the_leading_subspace(solver, manifold):
    point = solve(solver, np.eye(6)[:, :2], manifold=manifold, h=gp.Quadratic(A)).point
    np.testing.assert_allclose(point @ point.T, VECTORS[:, -2:] @ VECTORS[:, -2:].T, atol=1e-6)


def log_determinants(*shifts):
    """Return Σ log det(X + shift), which is convex along geodesics."""
    return gp.Function(
        lambda X: sum(np.linalg.slogdet(X + shift)[1] for shift in shifts),
        lambda X: sum(np.linalg.inv(X + shift) for shift in shifts),
    )


@pytest.mark.parametrize("solver", [gp.GeometricDC(), gp.GeometricDC(np.inf), gp.AcceleratedDC()])
def test_the_barycenter_for_the_s_divergence_is_the_geometric_mean(solver):
    other, root = np.diag([1, 2, 3, 4, 5, 60.0]), scipy.linalg.sqrtm(A)
    inverse = np.linalg.inv(root)
    manifold = manifolds.SymmetricPositiveDefinite(6)
    solution = solve(
        solver,
        np.eye(6),
        gp.GradientNorm(1e-9),
        manifold=manifold,
        g=log_determinants(A, other),
        h=log_determinants(0),
    )
    np.testing.assert_allclose(
        solution.point, root @ scipy.linalg.sqrtm(inverse @ other @ inverse) @ root, atol=1e-6
    )
    if solver == gp.GeometricDC(np.inf):  # The subproblem is then the whole problem.
        assert solution.iterations < 25


@SOLVERS
def test_a_product_of_manifolds_and_a_complex_one(solver):
    product = manifolds.Product([manifolds.Sphere(6), manifolds.Sphere(6)])
    form = gp.Function(lambda p: p[0] @ B @ p[1], lambda p: [B @ p[1], B.T @ p[0]])
    solution = solve(solver, [UNIT, UNIT], manifold=product, h=form)
    assert -solution.history["potential"][-1] == pytest.approx(np.linalg.norm(B, 2))
    target = B[0] + 1j * B[1]
    overlap = gp.Function(lambda z: np.vdot(target, z).real, lambda z: target)
    point = solve(solver, np.ones(6, complex), manifold=manifolds.ComplexCircle(6), h=overlap).point
    np.testing.assert_allclose(point, target / abs(target), atol=1e-6)


def test_a_short_step_is_the_retraction_of_the_gradient():
    problem = gp.DCProblem(manifold=Sphere(), h=gp.Quadratic(A))
    with pytest.warns(gp.ConvergenceWarning):
        short, long = (
            gp.minimize(problem, UNIT, solver=gp.GeometricDC(h), stop=gp.MaxIterations(1))
            for h in (0.01, 64)
        )
    gradient = A @ UNIT - UNIT * (UNIT @ A @ UNIT)
    assert short.history["gradient_norm"][0] == pytest.approx(np.linalg.norm(gradient))
    for solution in short, long:
        moved = UNIT + solution.history["step"][1] * gradient
        np.testing.assert_allclose(solution.point, moved / np.linalg.norm(moved))
    assert short.history["step"][1] == 0.01 < long.history["step"][1] < 64


@pytest.mark.parametrize("step", [0.05, 0.5])
def test_a_step_with_g_nearly_minimises_its_model(step):
    manifold, g, h = manifolds.Euclidean(6), gp.Quadratic(A), gp.Quadratic(np.eye(6), B[0])
    with pytest.warns(gp.ConvergenceWarning):
        found = gp.minimize(
            gp.DCProblem(manifold=manifold, g=g, h=h),
            UNIT,
            solver=gp.GeometricDC(step),
            stop=gp.MaxIterations(1),
        )
    exact = np.linalg.solve(A + np.eye(6) / step, h.gradient(UNIT) + UNIT / step)
    assert np.linalg.norm(found.point - exact) < 0.2 * np.linalg.norm(exact - UNIT)


@SOLVERS
@pytest.mark.parametrize("manifold", [Sphere(), gp.Euclidean()], ids=["retraction", "prox"])
def test_a_wrong_gradient_is_reported(solver, manifold):
    wrong = gp.Function(gp.Quadratic(-A).value, lambda x: A @ x)
    problem = gp.DCProblem(
        manifold=manifold, h=wrong, g=lasso(0) if isinstance(manifold, gp.Euclidean) else None
    )
    with pytest.warns(gp.ConvergenceWarning, match="line search failed"):
        gp.minimize(problem, UNIT, solver=solver, stop=gp.GradientNorm() | gp.MaxIterations(200))


@SOLVERS
@pytest.mark.parametrize("g", [pyproximal.L1(sigma=0.01), lasso(0.01)], ids=["pyproximal", "own"])
def test_sparse_recovery_with_l1_minus_l2(solver, g):
    rng, truth = np.random.default_rng(1), np.zeros(60)
    sensing, truth[[3, 17, 40]] = rng.standard_normal((25, 60)) / 5, [1, -2, 1.5]
    observed = sensing @ truth
    h = gp.Function(
        lambda x: 0.01 * np.linalg.norm(x) - np.sum((sensing @ x - observed) ** 2) / 2,
        lambda x: 0.01 * x / (np.linalg.norm(x) or 1) - sensing.T @ (sensing @ x - observed),
    )
    point = solve(solver, np.zeros(60), manifold=gp.Euclidean(), g=g, h=h).point
    assert list(np.flatnonzero(point)) == [3, 17, 40]
    np.testing.assert_allclose(point, truth, atol=0.02)


@SOLVERS
def test_a_set_as_g_and_a_start_outside_it(solver):
    target = 3 * B[:2]
    h = gp.Quadratic(-np.eye(12), target)
    point = solve(
        solver, np.full((2, 6), 5.0), manifold=gp.Euclidean(), g=pyproximal.Box(-1, 2), h=h
    ).point
    np.testing.assert_allclose(point, target.clip(-1, 2), atol=1e-6)


@SOLVERS
def test_an_exact_subproblem_converges_at_a_kink(solver):
    g, target = gp.Function(lambda x: np.abs(x).sum(), np.sign), np.array([3, 0.5, -0.2, -2])
    parts = {"manifold": gp.Euclidean(), "g": g, "h": gp.Quadratic(-np.eye(4), target)}
    exact = solve(
        solver, np.ones(4), **parts, subproblem=lambda slope, x, t: lasso(1).prox(x + t * slope, t)
    )
    np.testing.assert_allclose(exact.point, [2, 0, 0, -1], atol=1e-6)
    with pytest.warns(gp.ConvergenceWarning):  # One that never moves has not converged.
        gp.minimize(
            gp.DCProblem(**parts, subproblem=lambda slope, x, t: x),
            np.ones(4),
            solver=solver,
            stop=gp.GradientNorm() | gp.MaxIterations(5),
        )


def test_a_dataarray_keeps_its_coordinates():
    start = xr.DataArray([[0.6, 0.1, 0.3], [0.4, 0.9, 0.7]], {"label": ["a", "b"], "x": [5, 6, 7]})
    point = gp.minimize(gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(np.eye(3))), start).point
    xr.testing.assert_allclose(point, start.round(), atol=1e-6)
    named = xr.DataArray(UNIT, {"gene": list("abcdef")})
    assert gp.minimize(gp.DCProblem(manifold=Sphere(), h=gp.Quadratic(A)), named).point.gene.equals(
        named.gene
    )


def test_what_cannot_work_is_refused():
    h = gp.Quadratic(A)
    for call, complaint in [
        (
            lambda: gp.minimize(gp.DCProblem(manifold=Sphere(), h=h), np.ones(6)),
            "start is not on the manifold",
        ),
        (lambda: gp.minimize(gp.DCProblem(manifold=Sphere(metric=-1), h=h), UNIT), "not positive"),
        (lambda: gp.DCProblem(manifold=Sphere, h=h), "manifold must be an instance"),
        (lambda: gp.DCProblem(manifold=gp.Simplex(), g=lasso(1), h=h), "only on Euclidean"),
        (lambda: gp.DCProblem(manifold=Sphere(), g=h, h=h, subproblem=print), "flat coordinates"),
        (lambda: gp.Function(np.sum), "needs a gradient"),
        (lambda: gp.minimize(gp.DCProblem(manifold=gp.Euclidean(), h=lasso(1)), UNIT), "only be g"),
        (
            lambda: gp.minimize(
                gp.DCProblem(manifold=gp.Euclidean(), g=lasso(1), h=h),
                UNIT,
                solver=gp.GeometricDC(np.inf),
            ),
            "finite",
        ),
    ]:
        with pytest.raises(ValueError, match=complaint):
            call()


@pytest.mark.parametrize("step", [0.01, 0.1, 3])
def test_a_proximal_step_and_its_gradient_norm(step):
    """For g = ‖x‖₁ and a linear h, the step is a soft threshold."""
    slope = np.array([0.5, -0.5, 0.2, 0.9, 0, -0.8])
    problem = gp.DCProblem(
        manifold=gp.Euclidean(), g=pyproximal.L1(), h=gp.Function(slope.dot, lambda x: slope)
    )
    with pytest.warns(gp.ConvergenceWarning):
        found = gp.minimize(
            problem, 20 * UNIT, solver=gp.GeometricDC(step), stop=gp.MaxIterations(1)
        )
    np.testing.assert_allclose(found.point, 20 * UNIT + step * (slope - 1))
    # Away from the kinks it is the ordinary gradient's, whatever the step.
    norms = found.history["gradient_norm"]
    assert norms[0] == pytest.approx(np.abs(1 - slope).mean())
    following = np.maximum(found.point + step * (slope - 1), 0)
    assert norms[1] == pytest.approx(np.abs(following - found.point).mean() / step)


@pytest.mark.parametrize("curvature", [1e-3, 1, 1e3])
def test_a_proximal_step_is_accepted_whatever_the_scale_of_j(curvature):
    """For J = c‖x‖² / 2, a step of 1 / c halves x, and needs no shortening."""
    g = gp.Function(
        lambda x: curvature * x @ x / 2, prox=lambda x, step: x / (1 + curvature * step)
    )
    problem = gp.DCProblem(manifold=gp.Euclidean(), g=g, h=gp.Quadratic(0 * A))
    with pytest.warns(gp.ConvergenceWarning):
        found = gp.minimize(
            problem, UNIT, solver=gp.GeometricDC(1 / curvature), stop=gp.MaxIterations(3)
        )
    np.testing.assert_allclose(found.point, UNIT / 8)


class StrictSphere(manifolds.Sphere):
    """It notes how far each vector that it is given is from tangent at the point it comes with."""

    def __init__(self):
        super().__init__(6)
        self.defects, self.transports = [], 0

    def note(self, point, *vectors):
        self.defects += [abs(point @ vector) for vector in vectors]

    def projection(self, point, vector):  # Pymanopt's own calls inner_product on any vector.
        return vector - (point @ vector) * point

    def inner_product(self, point, a, b):
        self.note(point, a, b)
        return super().inner_product(point, a, b)

    def retraction(self, point, vector):
        self.note(point, vector)
        return super().retraction(point, vector)

    def transport(self, point, other, vector):
        self.note(point, vector)
        self.transports += 1
        return super().transport(point, other, vector)


@SOLVERS
@pytest.mark.parametrize("g", [None, gp.Quadratic(np.diag(np.arange(6.0)))], ids=["h", "g and h"])
def test_every_vector_is_used_at_the_point_where_it_is_tangent(solver, g):
    sphere = StrictSphere()
    assert solve(solver, UNIT, manifold=sphere, g=g, h=gp.Quadratic(A)).converged
    assert sphere.transports
    assert max(sphere.defects) < 1e-10
