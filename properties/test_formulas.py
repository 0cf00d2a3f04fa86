"""Random formulas: both engines, their derivatives, and a dense transcription."""

import pickle

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops import symbolic as s
from gpde_ops.equations._system import System
from gpde_ops.testing import strategies as gst
from properties.dense import Dense

u, v, k, c = s.field("u"), s.field("v"), s.field("k"), s.constant("c")
SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
MASK = np.random.default_rng(0).random((5, 6)) < 0.7
KERNELS = gst.kernels() | st.sampled_from(
    [
        gp.uniform_kernel(gp.Grid({"y": 5, "x": 6}, mask=MASK), 3),
        gp.uniform_kernel(gp.Grid({"y": 5, "x": 6}, mask=MASK), 5).without_interaction(),
        gp.uniform_kernel(gp.Grid({"z": 2, "y": 4, "x": 5}, periodic=("x",)), 3),
        gp.uniform_kernel(gp.Grid({"y": 7, "x": 1}, periodic=("y",)), 5),
        gp.patch_kernel(np.random.default_rng(0).random((4, 5)), size=3),
    ]
)
# Each operation on formulas, and on dense arrays over V̄ or V̄ × V̄ with the kernel d.
POINTWISE = [
    lambda a, b: a + b,
    lambda a, b: a - 2 * b,
    lambda a, b: a * b,
    lambda a, b: a / (1 + b**2),
    lambda a, b: np.tanh(a) * np.cos(b),
    lambda a, b: np.maximum(a, 0.31 + b),
    lambda a, b: np.where(a > b + 0.13, np.sqrt(abs(a - b)), np.exp(-(b**2))),
    lambda a, b: (1 + a**2) ** 0.3 - np.log(2 + np.sin(b)) ** 1.5,
]
LIFTS = [
    (lambda f: f.x, lambda d, f: f[:, None] + 0 * d.alpha),
    (lambda f: f.y, lambda d, f: f[None] + 0 * d.alpha),
    (s.G, lambda d, f: d.alpha * (f[None] - f[:, None])),
    (lambda f: (s.theta * f.x).T, lambda d, f: d.theta * f[None]),
]
SUMS = [
    (s.row_sum, lambda d, F: (F * (d.alpha != 0)).sum(axis=1)),
    (s.D, lambda d, F: ((F + F.T) * d.alpha).sum(axis=1)),
]


@st.composite
def formulas(draw, on_pairs=False, depth=3):
    """Draw a formula, and the same as a function of a dense kernel and of values."""
    if depth > 0 and draw(st.booleans()):
        (a, f), (b, g) = (draw(formulas(on_pairs, depth - 1)) for _ in range(2))
        both = draw(st.sampled_from(POINTWISE))
        return both(a, b), lambda *at: both(f(*at), g(*at))
    if depth > 0 or on_pairs:
        (a, f), (ours, dense) = (
            draw(formulas(not on_pairs, depth - 1)),
            draw(st.sampled_from(LIFTS if on_pairs else SUMS)),
        )
        return ours(a), lambda d, x: dense(d, f(d, x))
    return draw(
        st.sampled_from(
            [
                (u, lambda d, x: x["u"]),
                (v, lambda d, x: x["v"]),
                (c * k, lambda d, x: x["c"] * x["k"]),
            ]
        )
    )


def values(kernel, rng):
    size = kernel.n_interior + kernel.n_interaction
    return {"c": 0.7} | {name: rng.normal(size=size) for name in "uvk"}


def system(rates, kernel, x, boundary, engine="numpy"):
    model = gp.Model(
        rates,
        kernel=kernel,
        boundary=boundary,
        parameters={"c": x["c"], "k": x["k"]},
        engine=engine,
    )
    return System(model, {name: x[name] for name in rates}, "start")


def mixed(kernel):
    if kernel.n_interaction < 2:
        return None
    first = np.arange(kernel.n_interaction) == 0
    return {"u": [gp.Dirichlet(c, where=first), gp.Neumann()], "v": gp.Neumann()}


@settings(max_examples=100)
@given(formulas(), KERNELS, SEEDS)
def test_a_formula_equals_its_dense_transcription(formula, kernel, rng):
    (formula, dense), x = formula, values(kernel, rng)
    assert pickle.loads(pickle.dumps(formula)) is formula
    np.testing.assert_allclose(
        formula.evaluate(kernel, **x), dense(Dense(kernel), x), rtol=1e-9, atol=1e-9
    )


@settings(max_examples=25)
@given(formulas(), formulas(depth=2), KERNELS, st.booleans(), SEEDS)
def test_the_engines_agree(first, second, kernel, walled, rng):
    rates, x = {"u": first[0], "v": second[0]}, values(kernel, rng)
    plain, fast = (
        system(rates, kernel, x, mixed(kernel) if walled else None, e) for e in ("numpy", "numba")
    )
    np.testing.assert_allclose(
        fast.drive(fast.start), plain.drive(plain.start), rtol=1e-10, atol=1e-10
    )


@settings(max_examples=100)
@given(formulas(), formulas(depth=2), KERNELS, SEEDS)
def test_the_jacobian_has_its_differences_its_adjoint_and_its_matrix(first, second, kernel, rng):
    found = system({"u": first[0], "v": second[0]}, kernel, values(kernel, rng), mixed(kernel))
    (a, b), at, h = rng.normal(size=(2, *found.start.shape)), found.start, 1e-6
    slope = found.slope(at)
    image, size = slope.forward(a), 1 + np.abs(slope.forward(a)).max()
    differences = (found.drive(at + h * a) - found.drive(at - h * a)) / (2 * h)
    np.testing.assert_allclose(image, differences, atol=1e-4 * size)
    np.testing.assert_allclose(np.vdot(b, image), np.vdot(slope.backward(b), a), atol=1e-9 * size)
    np.testing.assert_allclose(slope.matrix() @ a.ravel(), image.ravel(), atol=1e-9 * size)
    parts = [found.part(linear) for linear in (True, False)]
    np.testing.assert_allclose(
        sum(p.drive(at) for p in parts), found.drive(at), rtol=1e-9, atol=1e-9
    )
    assert parts[0].linear


@given(st.booleans().flatmap(formulas), KERNELS, SEEDS)
def test_the_gradient_of_an_energy_has_its_differences(formula, kernel, rng):
    energy, x, h = s.total(formula[0] ** 2) + s.total(u * v, "V") ** 2, values(kernel, rng), 1e-6
    for by, move in (u, rng.normal(size=len(x["u"]))), (c, 1.0):
        ends = (
            energy.evaluate(kernel, **x | {str(by): x[str(by)] + side * move}) for side in (-h, h)
        )
        slope = np.sum(s.gradient(energy, by).evaluate(kernel, **x) * move)
        np.testing.assert_allclose(slope, np.diff([*ends])[0] / (2 * h), rtol=1e-4, atol=1e-4)
