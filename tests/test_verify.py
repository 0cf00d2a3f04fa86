"""The kit passes what is right, and catches each planted fault."""

import numpy as np
import pylops
import pytest

import gpde_ops as gp
from gpde_ops.cli import main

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
