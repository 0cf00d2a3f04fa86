"""Both solvers, unchanged, on problems that are not image labeling."""

import networkx as nx
import numpy as np
import pylops
import pytest
from scipy import optimize, special

import gpde_ops as gp

KARATE = nx.karate_club_graph()
ADJACENCY = nx.to_numpy_array(KARATE, weight=None)
SOLVERS = pytest.mark.parametrize(
    "solver", [gp.GeometricDC(1.0), gp.AcceleratedDC()], ids=["plain", "accelerated"]
)
LAPLACIAN = 0.05 * nx.laplacian_matrix(KARATE, weight=None).toarray()
START = 0.3 * np.linalg.eigh(LAPLACIAN)[1][:, 1]
QUARTIC = gp.Function(
    lambda u: u @ LAPLACIAN @ u / 2 + np.sum(u**4) / 4,
    lambda u: LAPLACIAN @ u + u**3,
    lambda u, v: LAPLACIAN @ v + 3 * u**2 * v,
)


def double_well(**options):
    return gp.DCProblem(manifold=gp.Euclidean(), g=QUARTIC, h=gp.Quadratic(np.eye(34)), **options)


@SOLVERS
def test_largest_clique(solver):
    problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(ADJACENCY + np.eye(34) / 2))
    sizes = []
    for vertex in 0, 1, 5, 33:  # Each local minimum is a maximal clique.
        start = (
            0.01
            + ADJACENCY[vertex]
            + np.eye(34)[vertex]
            + 0.01 * np.random.default_rng(0).random(34)
        )
        solution = gp.minimize(problem, start / start.sum(), solver=solver)
        clique = set(np.flatnonzero(solution.point > 1e-3))
        assert clique in map(set, nx.find_cliques(KARATE))
        assert solution.history["potential"][-1] == pytest.approx(
            0.25 / len(clique) - 0.5, abs=1e-6
        )
        sizes.append(len(clique))
    assert max(sizes) == 5


@pytest.mark.parametrize(
    "solver", [gp.GeometricDC(1.0), gp.GeometricDC(np.inf), gp.AcceleratedDC()]
)
def test_ginzburg_landau(solver):
    solution = gp.minimize(double_well(), START, solver=solver)
    peer = optimize.minimize(
        lambda u: QUARTIC.value(u) - u @ u / 2,
        solution.point,
        jac=lambda u: QUARTIC.gradient(u) - u,
        tol=1e-12,
    )
    np.testing.assert_allclose(solution.point, peer.x, atol=1e-5)
    assert np.linalg.eigvalsh(LAPLACIAN + np.diag(3 * solution.point**2 - 1))[0] > 0
    clubs = np.array([club == "Officer" for _, club in KARATE.nodes(data="club")])
    assert abs(np.mean((solution.point > 0) == clubs) - 0.5) > 0.4
    assert np.diff(solution.history["potential"]).max() < 1e-13


@SOLVERS
def test_a_closed_form_subproblem(solver):
    wells = gp.Function(
        lambda u: np.sum(np.log(np.cosh(2 * u))) / 2,
        lambda u: np.tanh(2 * u),
        lambda u, v: 2 * v / np.cosh(2 * u) ** 2,
    )
    A = LAPLACIAN + np.eye(34)
    parts = {"manifold": gp.Euclidean(), "g": gp.Quadratic(A), "h": wells}
    closed = gp.DCProblem(
        **parts,
        subproblem=lambda slope, u, step: np.linalg.solve(A + np.eye(34) / step, slope + u / step),
    )
    exact, inner = (
        gp.minimize(problem, START, solver=solver) for problem in (closed, gp.DCProblem(**parts))
    )
    np.testing.assert_allclose(exact.point, inner.point, atol=1e-5)
    np.testing.assert_allclose(A @ exact.point, np.tanh(2 * exact.point), atol=1e-5)


@SOLVERS
def test_nonnegative_deconvolution(solver):
    blur = pylops.signalprocessing.Convolve1D(30, np.array([0.2, 0.6, 0.2]), offset=1)
    rng = np.random.default_rng(0)
    observed = blur @ (rng.random(30) < 0.2) + 0.1 * rng.normal(size=30)
    problem = gp.DCProblem(manifold=gp.Orthant(), h=gp.Quadratic(-blur.H @ blur, blur.H @ observed))
    solution = gp.minimize(problem, np.ones(30), solver=solver, stop=gp.GradientNorm(1e-8))
    np.testing.assert_allclose(
        solution.point, optimize.nnls(blur.todense(), observed)[0], atol=1e-3
    )


@SOLVERS
def test_a_g_on_the_simplex(solver):
    entropy = gp.Function(lambda p: p @ np.log(p), lambda p: np.log(p) + 1, lambda p, v: v / p)
    problem = gp.DCProblem(
        manifold=gp.Simplex(), g=entropy, h=gp.Quadratic(np.zeros((3, 3)), [1, 2, 3])
    )
    np.testing.assert_allclose(
        gp.minimize(problem, [0.5, 0.3, 0.2], solver=solver).point,
        special.softmax([1, 2, 3]),
        atol=1e-6,
    )


@SOLVERS
@pytest.mark.parametrize(
    "answer", [optimize.OptimizeResult(x=START, success=False, message="gave up"), START * np.nan]
)
def test_a_failing_inner_solver_is_reported(solver, answer):
    with pytest.warns(gp.ConvergenceWarning, match="gave up|finite"):
        solution = gp.minimize(double_well(subproblem=lambda *_: answer), START, solver=solver)
    assert solution.status == "subproblem failed"
    np.testing.assert_array_equal(solution.point, START)


@SOLVERS
def test_an_unbounded_problem_is_reported(solver):
    with pytest.warns(gp.ConvergenceWarning):
        solution = gp.minimize(
            gp.DCProblem(manifold=gp.Euclidean(), h=gp.Quadratic(np.eye(2))), [1, 1], solver=solver
        )
    assert solution.status in ("diverged", "line search failed")
    assert np.isfinite(solution.point).all()


def test_label_compatibility_is_the_kronecker_product():
    rng = np.random.default_rng(0)
    costs, C = rng.random((12, 3)), np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]])
    kernel = gp.uniform_kernel(gp.Grid({"x": 12}), 3)
    problem = gp.DCProblem(
        manifold=gp.Simplex(), h=gp.Quadratic(np.kron(gp.Averaging(kernel).todense(), C))
    )
    options = {
        "kernel": kernel,
        "rho": 0.2,
        "init": "likelihood",
        "compatibility": C,
        "solver": gp.GeometricDC(1),
    }
    result = gp.label(costs, **options, stop=gp.GradientNorm())
    np.testing.assert_allclose(
        result.assignment,
        gp.minimize(problem, special.softmax(-5 * costs, axis=1)).point,
        atol=1e-12,
    )
    early = gp.label(costs, **options, stop=gp.MeanEntropy(0.3))
    assert early.certified.any()
    assert (early.labels == result.labels)[early.certified].all()
    with pytest.raises(ValueError, match="compatibility must be symmetric"):
        gp.label(costs, compatibility=np.triu(C))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_inner_solver_follows_the_scale_of_the_problem(scale):
    g = gp.Function(lambda x: scale * np.sum(x**4) / 4, lambda x: scale * x**3)
    problem = gp.DCProblem(manifold=gp.Euclidean(), g=g, h=gp.Quadratic(scale * np.eye(2)))
    with pytest.warns(gp.ConvergenceWarning):
        step = gp.minimize(
            problem, [0.5, 3], solver=gp.GeometricDC(np.inf), stop=gp.MaxIterations(1)
        )
    np.testing.assert_allclose(step.point, np.cbrt([0.5, 3]), rtol=1e-5)


def test_a_subproblem_with_no_minimiser_is_explained():
    g = gp.Function(lambda x: np.sum(np.hypot(1, x)), lambda x: x / np.hypot(1, x))
    problem = gp.DCProblem(manifold=gp.Euclidean(), g=g, h=gp.Quadratic(np.eye(2)))
    with pytest.warns(gp.ConvergenceWarning, match="found no minimiser"):
        assert (
            gp.minimize(problem, [2, 3], solver=gp.GeometricDC(np.inf)).status
            == "subproblem failed"
        )
