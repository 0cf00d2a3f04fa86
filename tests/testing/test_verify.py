"""The kit passes what is right, and catches each planted fault."""

import re

import numpy as np
import pylops
import pytest
from pymanopt import manifolds

import gpde_ops as gp
from gpde_ops.cli import main
from tests.benchmarks import kit

KERNEL = gp.patch_kernel(np.random.default_rng(0).random((20, 20)), 5)
G, D, N, OMEGA = (
    gp.Gradient(KERNEL),
    gp.Divergence(KERNEL),
    gp.Interaction(KERNEL),
    gp.Averaging(KERNEL),
)
LOPSIDED = OMEGA.tosparse()
LOPSIDED[3, 4] *= 1.001
POINT = np.random.default_rng(1).dirichlet(np.ones(2), 400)


def failures(subject, **options):
    return {
        check.name.split(" (")[0] for check in gp.verify(subject, **options) if not check.passed
    }


@pytest.mark.parametrize(
    ("fault", "caught"),
    [
        ({"divergence": -D}, "D* = -G"),
        ({"gradient": -G}, "gradient formula"),
        ({"divergence": 0.5 * D}, "Green 1"),
        ({"diffusion": 0.5 * gp.Diffusion(KERNEL)}, "Lemma 3.1"),
        ({"interaction": 0 * N}, "Gauss"),
        ({"averaging": LOPSIDED}, "symmetry of averaging"),
        (
            {"gradient": pylops.FunctionOperator(G.matvec, D.matvec, *G.shape)},
            "adjoint of gradient",
        ),
        ({"averaging": np.nan * OMEGA}, "Lemma 3.1"),
    ],
)
def test_planted_faults_in_the_calculus(fault, caught):
    assert caught in failures(KERNEL, **fault)


def test_operators():
    assert not failures(KERNEL, divergence=-G.H, averaging=OMEGA.tosparse())
    assert failures(LOPSIDED, symmetric=True) == {"symmetry"}
    assert failures(pylops.FunctionOperator(np.abs, np.abs, 5, 5)) == {"linearity", "adjointness"}
    for seed in range(200):
        assert gp.verify(pylops.FirstDerivative(50, dtype="float32"), seed=seed)


def test_planted_faults_in_a_problem():
    right, step = gp.Quadratic(OMEGA), OMEGA.step_bound(sharp=False)

    def check(h, step=step):
        return failures(gp.DCProblem(manifold=gp.Simplex(), h=h), point=POINT, step=step)

    assert not check(right)
    assert "gradient of h" in check(gp.Function(right.value, lambda s: 1.01 * right.gradient(s)))
    assert {"gradient of h", "descent"} <= check(
        gp.Function(right.value, lambda s: -right.gradient(s))
    )
    assert check(gp.Function(right.value, right.gradient, lambda s, v: 2 * right.gradient(v))) == {
        "Hessian of h"
    }
    assert "convexity of h + psi / step" in check(right, step=8 * step)


def test_a_concave_g_is_caught():
    A = np.diag([1.0] * 49 + [-0.1])
    problem = gp.DCProblem(
        manifold=gp.Euclidean(), g=gp.Quadratic(A), h=gp.Quadratic(np.zeros((50, 50)))
    )
    assert "convexity of g + psi / step" in failures(problem, point=np.ones(50), step=np.inf)


def test_a_report_prints_and_renders():
    report = gp.testing.Report((gp.testing.Check("a < b", 2, 1),))
    assert str(report).split("\n")[1].split()[-3:] == ["2.0e+00", "1.0e+00", "FAIL"]
    assert "<td>a &lt; b</td>" in report._repr_html_()
    assert not report


def test_the_command_exits_with_the_verdict(monkeypatch, capsys):
    assert main(["verify"]) == 0
    assert "FAIL" not in capsys.readouterr().out
    monkeypatch.setattr(gp.Interaction, "forward", lambda self, rows: np.zeros((self.shape[0], 1)))
    assert main(["verify"]) == 1


def test_the_kit_raises_no_false_alarm_and_misses_no_planted_fault():
    assert [seed for seed, report in kit.correct_reports(range(100)) if not report] == []
    assert kit.missed([1e-6, 1e3])[1] == []


def test_a_fault_just_above_rounding_is_caught_and_shown_small():
    A = np.random.default_rng(0).standard_normal((30, 30))
    B = A.copy()
    B[7, 21] += 1e-10
    check = gp.verify(pylops.FunctionOperator(A.dot, B.T.dot, 30, 30))["adjointness"]
    assert check.verdict == "FAIL"
    assert re.fullmatch(r"x = \{\S+ at 21\}, y = \{\S+ at 7\}", check.counterexample)
    assert len(check) == 3


def test_where_rounding_decides_the_verdict_is_inconclusive():
    theta = gp.Weighting(KERNEL, KERNEL.theta)  # Given as values, it is applied pair by pair.
    report = gp.verify(gp.Diffusion(KERNEL) - D @ theta @ G)
    assert report.passed
    assert {check.verdict for check in report} == {"inconclusive"}
    assert {check.verdict for check in gp.verify(OMEGA)} == {"pass"}
    drowned = gp.Function(lambda x: 1e17 + np.sin(x).sum(), np.cos)
    kinked = gp.Function(lambda x: np.abs(x).sum(), np.sign)
    for h in drowned, kinked:
        report = gp.verify(gp.DCProblem(manifold=gp.Euclidean(), h=h), point=np.zeros(3))
        assert report["gradient of h (2 - Taylor slope)"].verdict == "inconclusive"


@pytest.mark.parametrize(("curvature", "convex"), [(0.99, True), (1.01, False)])
def test_the_margin_of_convexity_is_one_over_the_step(curvature, convex):
    problem = gp.DCProblem(manifold=gp.Euclidean(), h=gp.Quadratic(np.diag([1, 0, -curvature / 2])))
    report = gp.verify(problem, point=np.ones(3), step=2)
    assert report["convexity of h + psi / step"].passed == convex


def test_true_problems_verify_at_zero_and_at_long_steps():
    rng = np.random.default_rng(1)
    b, B = rng.normal(size=50), rng.normal(size=(50, 50))
    zero = np.zeros((50, 50))
    linear = gp.DCProblem(
        manifold=gp.Euclidean(), g=gp.Quadratic(np.eye(50)), h=gp.Quadratic(zero, b)
    )
    assert all(gp.verify(linear, point=0 * b, seed=seed) for seed in range(5))
    convex = gp.DCProblem(
        manifold=gp.Euclidean(), g=gp.Quadratic(B @ B.T / 50 + np.eye(50), b), h=gp.Quadratic(zero)
    )
    assert gp.verify(convex, point=np.ones(50), step=10)["descent"].verdict == "pass"


def test_the_laws_of_a_model_are_found_and_can_be_demanded():
    line = gp.uniform_kernel(gp.Grid({"x": 9}))

    def holding(model):
        report = gp.verify(model)
        assert report.passed
        return {check.name for check in report if check.verdict == "pass"} - {
            "staying on the manifold"
        }

    heat = gp.models.linear_diffusion(line, boundary=gp.Neumann())
    assert holding(heat) == {"conservation", "maximum principle", "falling energy"}
    assert holding(gp.models.linear_diffusion(line)) == {"maximum principle", "falling energy"}
    assert holding(heat + gp.Model(lambda f: f)) == {"falling energy"}
    assert holding(gp.models.convection_diffusion(np.triu(np.ones((4, 4))))) == {"conservation"}
    assert failures(-heat, laws=["conservation", "maximum principle"]) == {"maximum principle"}
    assert gp.verify(heat, energy=lambda f: float((f**2).sum()))
    assert (
        gp.verify(gp.models.linear_diffusion(line), laws="conservation")[
            "conservation"
        ].counterexample.count(" at ")
        == 1
    )
    with pytest.raises(ValueError, match="laws must be one of"):
        gp.verify(heat, laws="mass")


@pytest.mark.parametrize(
    "manifold",
    [
        manifolds.Sphere(4),
        manifolds.Oblique(3, 4),
        manifolds.Grassmann(5, 2),
        manifolds.SpecialOrthogonalGroup(3),
        manifolds.ComplexCircle(3),
        manifolds.PoincareBall(3),
        manifolds.FixedRankEmbedded(4, 5, 2),
        manifolds.Product([manifolds.Sphere(3), manifolds.Stiefel(4, 2)]),
    ],
    ids=str,
)
def test_pymanopts_manifolds_verify(manifold):
    np.random.seed(0)  # noqa: NPY002  Pymanopt draws from the global generator.
    report = gp.verify(manifold, point=manifold.random_point())
    assert report.passed, report


@pytest.mark.parametrize(
    "subject",
    [
        kit.Sphere(speed=2),
        gp.DCProblem(
            manifold=gp.Euclidean(),
            g=gp.Function(lambda x: np.abs(x).sum(), prox=lambda x, t: x + t),
            h=gp.Quadratic(np.eye(2)),
        ),
    ],
    ids=["retraction", "prox"],
)
def test_a_printed_failure_shows_where_it_was_found(subject):
    report = gp.verify(subject, point=np.array([0.6, 0.8]))
    first = next(check for check in report if not check.passed)
    assert re.search(r"x = \[", first.counterexample)
    assert first.counterexample in repr(report)


@pytest.mark.parametrize("kappa", [0.5, 0.03, 0.003])
@pytest.mark.parametrize("lopsided", [False, True])
def test_a_sharply_nonlinear_gradient_flow_is_recognised(kappa, lopsided):
    line = gp.uniform_kernel(gp.Grid({"x": 160}), 9).without_interaction()
    grad, div = gp.Gradient(line), gp.Divergence(line)

    def rate(f):
        return div @ (grad @ f / (1 + (grad @ f / kappa) ** 2)) * (1 + lopsided * np.arange(160))

    assert gp.verify(gp.Model(rate, kernel=line), laws="falling energy").passed != lopsided
