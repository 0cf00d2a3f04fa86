"""`verify` and `check_law` find what breaks a false law, and leave a true one alone."""

import sys

import numpy as np
import pylops
import pytest

import gpde_ops as gp
from gpde_ops.testing import check_law

N = 32
RING = gp.models.laplacian_kernel(gp.Grid({"x": N}, spacing=1 / N, periodic=True))
LINE = gp.uniform_kernel(gp.Grid({"x": N}), 3)
L = (0.5 * gp.Diffusion(RING)).todense()
WAVE = np.sin(2 * np.pi * np.arange(N) / N)
HEAT = gp.Model(L, kernel=RING)
ALLEN_CAHN = 0.01 * HEAT + gp.Model(lambda f: f - f**3)
G, THETA = gp.Gradient(LINE), gp.Weighting(LINE)
MASS, MAXIMUM, ENERGY = "conservation", "maximum principle", "falling energy"


def free_energy(stiffness=1.0, well=1.0):
    def energy(f):
        f = f.values
        return -0.005 * stiffness * f @ L @ f + np.sum(f**4 / 4 - well * f**2 / 2)

    return energy


def flux(function, **options):
    return gp.Model(flux=function, kernel=LINE, **{"boundary": gp.Neumann()} | options)


def entropy(f):
    return np.sum(f.values * np.log(f.values))


CROWDED = gp.Model(lambda f: L @ (f**2 / 2 - f**3 / 3), kernel=RING)
DENSITY = 2 + WAVE
WRONG = {
    "decay at mean zero": (HEAT + gp.Model(lambda f: -f), MASS, {"point": WAVE}),
    "a leak above 50": (HEAT + gp.Model(lambda f: -1e-3 * (f > 50)), MASS, {}),
    "a leak in a window": (HEAT + gp.Model(lambda f: 1e-3 * (abs(f - 7) < 0.1)), MASS, {}),
    "a late leak": (HEAT + gp.Model(lambda f, t: -f * (t > 20)), MASS, {}),
    "a leak if smooth": (HEAT + gp.Model(lambda f: f * (np.ptp(f) < 0.01)), MASS, {}),
    "backward above 1": (CROWDED, MAXIMUM, {"point": 0.5 + WAVE / 4}),
    "fourth order": (gp.Model(L - 1e-6 * L @ L, kernel=RING), MAXIMUM, {"point": WAVE}),
    "stiffness at 102 %": (ALLEN_CAHN, ENERGY, {"energy": free_energy(stiffness=1.02)}),
    "stiffness at 50 %": (ALLEN_CAHN, ENERGY, {"energy": free_energy(stiffness=0.5)}),
    "well at 99 %": (ALLEN_CAHN, ENERGY, {"energy": free_energy(well=0.99)}),
    "squares": (ALLEN_CAHN, ENERGY, {"energy": lambda f: np.sum(f.values**2)}),
    "a late drift": (
        HEAT + gp.Model(lambda f, t: (t > 5) * np.roll(f, 1), kernel=RING),
        ENERGY,
        {},
    ),
}
RIGHT = {
    "Allen-Cahn": (ALLEN_CAHN, [], {"energy": free_energy()}),
    "stiff, far from 0": (1e9 * HEAT, [MASS, MAXIMUM, ENERGY], {"point": 1e7 + WAVE}),
    "float32 inside": (
        gp.Model(lambda f: L.astype("f4") @ np.exp(f.astype("f4")), kernel=RING),
        [MASS, MAXIMUM],
        {"energy": lambda f: np.sum(f.values.astype("f4") ** 2)},
    ),
    "porous": (
        flux(lambda f: THETA @ (G @ f**2)),
        [MASS, MAXIMUM],
        {"point": DENSITY, "energy": entropy},
    ),
    "bounded": (CROWDED, [MASS, MAXIMUM], {"bounds": (0, 1), "energy": entropy}),
    "capacity": (flux(lambda f: THETA @ (G @ f), capacity=DENSITY), [MASS, MAXIMUM, ENERGY], {}),
    "moving flux": (
        flux(lambda f: G @ f, boundary=gp.Neumann(gp.at_positions(lambda x, t: t + 0 * x[:, 0]))),
        [],
        {},
    ),
    "pins": (
        gp.Model(gp.Diffusion(LINE), boundary=gp.Dirichlet(3.0, where=WAVE > 0.9, pin=True)),
        [MAXIMUM, ENERGY],
        {},
    ),
    "a kinked energy": (
        HEAT,
        [],
        {"energy": lambda f: np.abs(f.values - np.roll(f.values, 1)).sum()},
    ),
    "a conserved energy": (
        gp.Model(lambda f: np.column_stack([f[:, 1], L @ f[:, 0]]), kernel=RING),
        [],
        {
            "point": np.column_stack([WAVE, WAVE]),
            "energy": lambda f: (
                f.values[:, 1] @ f.values[:, 1] - f.values[:, 0] @ L @ f.values[:, 0]
            ),
        },
    ),
    "fractional": (gp.models.fractional_laplacian(LINE.grid, 0.5), [MAXIMUM, ENERGY], {}),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_false_law_of_a_model_is_caught(name):
    model, law, options = WRONG[name]
    assert gp.verify(model, laws=law, **options)[law].verdict == "FAIL"


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_model_raises_no_alarm(name):
    model, laws, options = RIGHT[name]
    report = gp.verify(model, laws=laws, **options)
    assert report.passed, report


def test_the_energy_truly_rises_at_the_counterexample():
    inputs = gp.verify(ALLEN_CAHN, energy=free_energy(stiffness=1.1)).inputs
    f = inputs["field"].values
    assert (f**3 - f - 0.011 * L @ f) @ ALLEN_CAHN.rate(**inputs).values > 0


@pytest.mark.parametrize("options", [{"bounds": (1, 0)}, {"bounds": (0, 1), "point": WAVE}])
def test_bad_bounds_are_refused(options):
    with pytest.raises(ValueError, match="bounds"):
        gp.verify(HEAT, **options)


@pytest.mark.parametrize("centre", [0, 5])
@pytest.mark.parametrize("radius", [1, 1.001, 0.9])
def test_only_the_exact_projection_onto_a_ball_passes(centre, radius):
    ball = gp.Function(
        lambda x: 0.0 if np.linalg.norm(x - centre) <= 1 else np.inf,
        prox=lambda x, t: centre + (x - centre) / max(1, np.linalg.norm(x - centre) / radius),
    )
    h = gp.Quadratic(np.zeros((30, 30)), np.arange(30.0))
    problem = gp.DCProblem(manifold=gp.Euclidean(), g=ball, h=h)
    checks = [gp.verify(problem, point=np.full(30, centre + 0.5), seed=s) for s in range(3)]
    assert all(checks) == all(report["prox of g"].passed for report in checks) == (radius == 1)


@pytest.mark.parametrize("corner", [1, 0])
def test_an_operator_with_tensors_is_verified(corner):
    A = gp.Divergence(LINE) @ gp.Weighting(LINE, [[2, 1], [corner, 3]]) @ G
    assert gp.verify(A)
    assert gp.verify(pylops.Identity(N + 2) @ A.H)
    assert gp.verify(A, symmetric=True).passed == bool(corner)


def dissipates(kernel, u):
    return u @ (gp.Diffusion(kernel) @ u) <= 0


def test_a_false_law_is_shrunk_to_small_whole_numbers():
    report = check_law(dissipates, u="field", signed=True)
    assert not dissipates(**report.inputs)
    assert sorted(report.inputs["u"]) == [0, 1]
    assert "theta = [[0, -1], [-1, 0]]" in repr(report)
    assert repr(report) == repr(check_law(dissipates, u="field", signed=True))


def test_the_interaction_domain_can_be_left_out():
    def conserves(kernel, F):
        return (gp.Divergence(kernel) @ F)[: kernel.n_interior].sum() == 0

    assert check_law(conserves, F="two-point field", interaction=False, examples=100)
    assert check_law(conserves, F="two-point field").inputs["kernel"].n_interaction == 1


@pytest.mark.parametrize(
    ("law", "kinds", "holds"),
    [
        (lambda u: u**2 >= u, {"u": "field on V"}, False),
        (lambda c: c**2 < 1e4 * c, {"c": "positive number"}, False),
        (lambda c: np.exp(c) >= 1 + c, {"c": "number"}, True),
        (lambda u: (1 + u) ** 3 == 1 + 3 * u + 3 * u**2 + u**3, {"u": "field"}, True),
        (lambda u: u @ u <= np.linalg.norm(u) ** 2, {"u": "field"}, True),
        (lambda S: (S.sum(axis=1) == 1) & (S.min(axis=1) > 0), {"S": "assignment"}, True),
        (lambda S: S > 0.01, {"S": "assignment"}, False),
    ],
)
def test_scales_are_searched_and_rounding_is_no_failure(law, kinds, holds):
    assert check_law(law, examples=200, **kinds).passed == holds


def test_a_law_that_raises_fails_and_one_that_says_nothing_is_refused(monkeypatch):
    assert "IndexError" in repr(check_law(lambda u: u[1] == u[1], u="field"))
    assert (
        check_law(lambda c: np.exp(1e300 * c) > 0, c="positive number", examples=10)["law"].verdict
        == "inconclusive"
    )
    for law in (lambda u: None), (lambda u: u - 1):
        with pytest.raises(ValueError, match="must return True or False"):
            check_law(law, u="field")
    with pytest.raises(ValueError, match="say what each"):
        check_law(dissipates)
    with pytest.raises(ValueError, match="u must be one of"):
        check_law(dissipates, u="vector")
    monkeypatch.setitem(sys.modules, "hypothesis", None)
    with pytest.raises(ImportError, match="extra 'testing'"):
        check_law(dissipates, u="field")
