"""The paper's identities proved, its misprints refuted, and what `prove` refuses."""

from fractions import Fraction

import numpy as np
import pytest

import gpde_ops as gp
from gpde_ops import symbolic as s
from gpde_ops.symbolic.proof._expansion import expansion
from gpde_ops.symbolic.proof._paper import paper_proofs

u, v, F, c = s.field("u"), s.field("v"), s.pairs("F"), s.constant("c")
L, PAPER = s.D @ s.Theta @ s.G, paper_proofs()
GREEN = s.total(u * (s.D @ F), "V"), s.total((s.G @ u) * F), s.total(u * (s.N @ F), "V_I")


@pytest.mark.parametrize("name", PAPER)
def test_the_paper_is_proved(name):
    proof, printed = PAPER[name]
    assert proof.status == "proved"
    assert expansion(proof.left)  # So the claim is not 0 = 0.
    misprinted = {"Green 1", "two forms of the potential", "convection", "balance law"}
    assert (printed is not None) == (name in misprinted)
    assert printed is None or printed.status == "refuted"


def test_the_convection_term_as_a_difference_is_refuted():
    nu = F + F.T
    assert s.prove(s.D @ (nu * u.x), s.row_sum(s.alpha * nu * (u.y + u.x)))
    assert s.prove(s.D @ (nu * u.x), s.row_sum(s.alpha * nu * (u.y - u.x))).status == "refuted"


def test_a_wrong_sign_has_its_defect_and_a_least_counterexample():
    a, b, boundary = GREEN
    proof = s.prove(a - b, boundary)
    assert s.prove(proof.defect, -2 * b)
    found = proof.counterexample
    assert len(found.kernel.alpha) == 2
    assert [np.abs(value).sum() for value in found.values.values()] == [1, 1]
    assert (abs(found.left), found.right) == (2, 0)
    assert "6 terms" in str(proof)
    assert s.relations(GREEN) == [(1, 1, -1)]


def test_three_diffusions_are_symmetric_on_all_vertices_only():
    sides = u * (L**3 @ v), v * (L @ L @ L @ u)
    assert s.prove(*map(s.total, sides))
    assert s.prove(*(s.total(side, "V") for side in sides)).counterexample.kernel.n_interaction == 1


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (s.G @ (u * v), u.x * (s.G @ v) + v.y * (s.G @ u)),
        (L @ u**2 - 2 * u * (L @ u), 2 * s.row_sum(s.theta * (s.G @ u) ** 2)),
        (s.D @ (F - F.T), 0),
        (s.total(s.alpha * u.x * u.y), 0),
        (s.total(u) ** 2, (s.total(u, "V") + s.total(u, "V_I")) ** 2),
        (s.total(c * u / 3), Fraction(1, 3) * c * s.total(u)),
        (0.1 * u + 0.2 * u, 0.3 * u),
        (np.float32(0.5) * u, u / np.int64(2)),
        ((u * s.D) @ F, u * (s.D @ F)),
    ],
)
def test_true_identities(left, right):
    assert s.prove(left, right)


DEGREE = s.row_sum(1)


@pytest.mark.parametrize(
    ("left", "right", "vertices"),
    [
        (s.total(u.x * v.y), s.total(u) * s.total(v), 1),  # Only linked pairs count.
        (s.alpha**3, s.alpha, 2),
        (s.total(F), s.total(F.T * s.alpha**2), 2),
        (u * (u**2 - 1) * (u**2 - 4) * (u**2 - 9), 0, 1),
        (DEGREE * (DEGREE - 1) * (DEGREE - 2), 0, 4),
        (s.total(1, "V_I") * (s.total(1, "V_I") - 1), 0, 3),
        (s.Omega @ u, (L / 2 + s.Lambda) @ u, 2),
        (c * u, u, 1),
        (1, 2, 1),
        (s.N @ F, -s.D @ F, 2),
    ],
)
def test_false_identities_are_refuted_on_the_fewest_vertices(left, right, vertices):
    proof = s.prove(left, right)
    assert not proof
    assert len(proof.counterexample.kernel.alpha) == vertices


def test_a_claim_on_one_part():
    assert "on='V_I'" in str(s.prove(s.N @ F, -s.D @ F))
    assert s.prove(s.N @ F, -s.D @ F, on="V_I")
    assert s.prove(u, 0, on="V_I").counterexample.left.tolist() == [1]
    parts = [s.Omega @ u, L @ s.E @ u, s.fidelity * u]
    assert (s.relations(parts), s.relations(parts, on="V")) == ([], [(2, -1, -2)])


def test_a_defect_below_rounding_is_neither_proved_nor_called_refuted():
    proof = s.prove(u, (1 + Fraction(1, 10**30)) * u)
    assert (bool(proof), proof.status) == (False, "undecided")
    assert "No counterexample" in str(proof)


def test_the_steps_show_the_expansion_the_renamings_and_what_cancels():
    steps = s.prove(s.total(s.row_sum(s.alpha * (u.x + u.y))), 0).steps
    assert "In Σ_{x∈V, y∈V} α(x,y) u(y), swap x and y." in steps
    assert "It becomes −Σ_{x∈V, y∈V} u(x) α(x,y)." in steps
    assert "Σ_{x∈V, y∈V} u(x) α(x,y):  1 − 1 = 0, so it cancels" in steps
    assert "its own negative" in s.prove(s.total(s.alpha), 0).steps


def test_formulas_keep_their_brackets():
    assert str(u - (v - u) * -u) == "u − (v − u) · (−u)"
    assert str(s.total(u) * s.total(v) ** 2) == "(Σ_{V̄} u) · (Σ_{V̄} v)²"
    assert str((s.D @ (s.Theta + s.Theta) @ s.G).H) == "(−D) (Θ + Θ) (−G)"
    latex = s.total(s.Theta @ (s.G @ s.field("u2")) ** 2 / 3)._repr_latex_()
    assert latex == r"$\displaystyle \sum_{x,y}\,\tfrac{1}{3}\,\Theta \,(G\,u_{2})^{2}$"


def test_evaluation_takes_fields_on_the_grid():
    kernel, field = gp.uniform_kernel(gp.Grid((2, 3))), np.arange(6).reshape(2, 3)
    found = (s.Omega @ u).evaluate(kernel, u=field)
    np.testing.assert_allclose(found[:6], (gp.Averaging(kernel) @ field).ravel())
    assert not found[6:].any()


def deep():
    found = u
    for _ in range(1000):
        found = -found


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: u * F, "u is a field, and F a two-point field"),
        (lambda: s.prove(u, F), "u is a field"),
        (lambda: s.D @ u, "D needs a two-point field, but u is a field"),
        (lambda: F.x, "needs a field"),
        (lambda: s.total(F, "V"), "row_sum"),
        (lambda: s.total(u, "W"), "over must be"),
        (lambda: s.G @ np.ones(3), "ndarray"),
        (lambda: s.prove(L, L), "type Operator"),
        (lambda: s.total(s.pairs("u")) + u, "'u' stands for two kinds"),
        (lambda: u / 0, "divided by 0"),
        (lambda: (u**0.5).expand(), "no polynomial"),
        (lambda: u == v, "use prove"),
        (lambda: max(u, 0), "np.maximum"),
        (lambda: np.nan * u, "finite"),
        (lambda: s.prove(L**12 @ u), "too large"),
        (lambda: s.prove((u**60) ** 60), "too large"),
        (deep, "too large"),
        (lambda: u.evaluate(gp.graph_kernel([[0]])), "pass u="),
    ],
)
def test_refusals(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()
