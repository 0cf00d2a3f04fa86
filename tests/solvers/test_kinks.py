"""A g given by its prox, on curved manifolds and on sets, and complex points."""

import numpy as np
import pyproximal
import pytest
from pymanopt import manifolds
from scipy import optimize

import gpde_ops as gp
from tests.benchmarks.kit import Sphere, lasso

pytestmark = pytest.mark.filterwarnings("error")
SOLVERS = pytest.mark.parametrize(
    "solver", [gp.GeometricDC(), gp.AcceleratedDC()], ids=["plain", "accelerated"]
)
SMALL = np.array([[4, 2, 0.2], [2, 3, 0.1], [0.2, 0.1, 1]])
UNIT = np.ones(3) / 3**0.5


def solve(solver, manifold, g, h, start, tolerance=1e-9):
    problem = gp.DCProblem(manifold=manifold, g=g, h=h)
    stop = gp.GradientNorm(tolerance) | gp.MaxIterations(3000)
    solution = gp.minimize(problem, start, solver=solver, stop=stop)
    potential = solution.history["potential"]
    assert np.diff(potential).max(initial=0) <= 1e-13 * np.abs(potential).max()
    return solution


def covariance(n, p, seed):
    rng = np.random.default_rng(seed)
    data = rng.standard_normal((n, n)) * np.linspace(2, 0.5, n)
    return data.T @ data / n, np.linalg.qr(rng.standard_normal((n, p)))[0]


@SOLVERS
@pytest.mark.parametrize("manifold", [manifolds.Sphere(3), Sphere()], ids=["pymanopt", "own"])
@pytest.mark.parametrize("scale", [0.1, 1, 1e5])
def test_sparse_pca_on_the_sphere(solver, manifold, scale):
    found = solve(
        solver, manifold, lasso(scale / 2), gp.Quadratic(scale * SMALL), UNIT, 1e-9 * scale
    )
    assert found.history["potential"][-1] / scale == pytest.approx(-2.08005849, abs=1e-8)
    np.testing.assert_allclose(found.point, [0.8034958, 0.5953104, 0], rtol=1e-6)


@SOLVERS
@pytest.mark.parametrize(
    ("retraction", "weight", "seed"), [("qr", 0.2, 0), ("polar", 0.4, 1), ("qr", 3, 2)]
)
def test_sparse_pca_on_stiefel_meets_the_optimality_conditions(solver, retraction, weight, seed):
    """A linear program finds a symmetric S for which A X − X S is a subgradient of g."""
    A, start = covariance(12, 3, seed)
    stiefel = manifolds.Stiefel(12, 3, retraction=retraction)
    X = solve(solver, stiefel, pyproximal.L1(sigma=weight), gp.Quadratic(A), start).point
    np.testing.assert_allclose(X.T @ X, np.eye(3), atol=1e-13)
    assert (X == 0).sum() >= 3
    units = np.eye(9).reshape(9, 3, 3)
    normals = np.column_stack([(X @ (unit + unit.T)).ravel() for unit in units])
    centre, slack = (A @ X - weight * np.sign(X)).ravel(), weight * (X == 0).ravel()
    excess = optimize.linprog(
        np.eye(10)[-1],
        np.column_stack([np.vstack([normals, -normals]), -np.ones(72)]),
        np.concatenate([slack + centre, slack - centre]),
        bounds=(None, None),
    )
    assert excess.fun < 1e-7


@SOLVERS
def test_oblique_and_complex_manifolds_against_closed_forms(solver):
    """For a linear h, the minimiser on a sphere is its soft threshold, normalised."""
    slope = np.array([[3, 0.2], [-0.5, -2], [2, 4]])
    h, shrunk = gp.Quadratic(np.zeros((3, 3)), slope), lasso(1).prox(slope, 1)
    X = solve(solver, manifolds.Oblique(3, 2), lasso(1), h, np.column_stack([UNIT, UNIT])).point
    np.testing.assert_allclose(X, shrunk / np.linalg.norm(shrunk, axis=0), rtol=1e-7)
    b, start = np.array([3 + 4j, 0.5j, -2]), np.exp([1j, 2j, 2j])
    h = gp.Function(lambda z: np.vdot(b - z / 2, z).real, lambda z: b - z)
    z = solve(solver, manifolds.ComplexEuclidean(3), pyproximal.L1(), h, start).point
    np.testing.assert_allclose(z, [2.4 + 3.2j, 0, -1], rtol=1e-7)
    z = solve(solver, manifolds.ComplexCircle(3), pyproximal.L1(), h, start).point
    np.testing.assert_allclose(z, b / abs(b), atol=1e-7)


@SOLVERS
def test_a_set_on_the_sphere_from_a_start_outside_it(solver):
    h, box = gp.Quadratic(np.zeros((3, 3)), [5, -1, 1]), pyproximal.Box(0, 0.8)
    x = solve(solver, manifolds.Sphere(3), box, h, UNIT * [1, -1, 1]).point
    np.testing.assert_allclose(x, [0.8, 0, 0.6], rtol=1e-7)


@pytest.mark.parametrize(
    ("manifold", "start"),
    [
        (manifolds.Grassmann(200, 2), np.eye(200)[:, :2]),
        (manifolds.SymmetricPositiveDefinite(3), np.eye(3)),
        (manifolds.SpecialOrthogonalGroup(3), np.eye(3)),
        (manifolds.PoincareBall(3), UNIT / 2),
        (manifolds.Product([manifolds.Sphere(3)] * 2), [UNIT, UNIT]),
        (manifolds.Sphere(3), UNIT * [1, 1j, 1]),
    ],
    ids=["quotient", "metric", "group", "hyperbolic", "product", "complex start"],
)
def test_a_prox_is_refused_where_the_method_does_not_apply(manifold, start):
    problem = gp.DCProblem(manifold=manifold, g=lasso(1), h=gp.Quadratic(SMALL))
    with pytest.raises(ValueError, match="only on an embedded manifold"):
        gp.minimize(problem, start)


def ball(centre=0.0, weight=0.0, radius=1.0):
    """Return weight ‖x‖₁ on a unit ball, with no tolerance. The prox projects onto `radius`."""

    def prox(x, step):
        x = lasso(weight).prox(x, step) - centre
        return centre + x / max(1, np.linalg.norm(x) / radius)

    return gp.Function(
        lambda x: weight * np.abs(x).sum() if np.linalg.norm(x - centre) <= 1 else np.inf, prox=prox
    )


@SOLVERS
@pytest.mark.parametrize(("centre", "weight"), [(0, 0), (7, 0), (0, 0.5)])
def test_projections_that_round_to_outside_their_set(solver, centre, weight):
    rng, g, outside = np.random.default_rng(0), ball(centre, weight, np.nextafter(1, 2)), 0
    for slope, far in rng.standard_normal((60, 2, 50)):
        h, shrunk = gp.Quadratic(np.zeros((50, 50)), slope), lasso(weight).prox(slope, 1)
        outside += g.value(g.prox(9 * far, 1)) == np.inf
        for start in 9 * far, g.prox(9 * far, 1):
            x = solve(solver, gp.Euclidean(), g, h, start).point
            np.testing.assert_allclose(x, centre + shrunk / np.linalg.norm(shrunk), atol=1e-7)
    assert outside


def test_verify_accepts_a_complex_prox_and_a_projection_that_rounds():
    for manifold, g, point in [
        (manifolds.ComplexEuclidean(30), pyproximal.L1(), np.full(30, 1j)),
        (manifolds.Sphere(30), ball(), np.ones(30) / 30**0.5),
    ]:
        problem = gp.DCProblem(manifold=manifold, g=g, h=gp.Quadratic(-np.diag(np.arange(30))))
        assert gp.verify(problem, point=point).passed


def test_a_projection_far_outside_its_set_is_not_forgiven():
    with pytest.raises(ValueError, match="not finite at the start"):
        solve(gp.GeometricDC(), gp.Euclidean(), ball(radius=1.001), gp.Quadratic(SMALL), 9 * UNIT)


@pytest.mark.parametrize("manifold", [manifolds.Sphere(3), manifolds.Stiefel(3, 2)], ids=str)
def test_verify_tells_a_right_prox_on_a_curved_manifold_from_a_wrong_one(manifold):
    point = UNIT if manifold.dim == 2 else covariance(3, 2, 0)[1]
    for g, right in (lasso(1), True), (gp.Function(lasso(1).value, prox=lasso(2).prox), False):
        problem = gp.DCProblem(manifold=manifold, g=g, h=gp.Quadratic(SMALL))
        assert gp.verify(problem, point=point).passed == right


@pytest.mark.parametrize("z", [np.array([1j, 2 - 1j, 3]), np.array([1, 0, 1]), [1, 2j, 0]])
def test_a_quadratic_at_complex_and_whole_points(z):
    b = np.array([0.5, -1, 2])
    quadratic = gp.Quadratic(SMALL, b)
    assert quadratic.value(z) == pytest.approx((np.conj(z) @ SMALL @ z / 2 + b @ z).real)
    np.testing.assert_allclose(quadratic.gradient(z), SMALL @ z + b)


@SOLVERS
def test_a_complex_problem_is_solved_or_refused(solver):
    start, b = UNIT * [1, 1j, 0.6 + 0.8j], np.array([1.0, 2, 3])
    z = solve(solver, manifolds.ComplexEuclidean(3), None, gp.Quadratic(-SMALL, b), start).point
    np.testing.assert_allclose(z, np.linalg.solve(SMALL, b), atol=1e-7)
    turning = gp.Function(np.sum, lambda x: b + 1j * b**2)
    for manifold, h, point, complaint in [
        (gp.Euclidean(), gp.Quadratic(SMALL), start, "start must hold real"),
        (manifolds.Sphere(3), gp.Quadratic(SMALL), start, "pass a real start"),
        (manifolds.Sphere(3), turning, UNIT, "real gradients"),
        (gp.Euclidean(), turning, UNIT, "gradient returned complex"),
        (manifolds.ComplexEuclidean(3), turning, start, "value must return a real"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            solve(solver, manifold, None, h, point)
