"""Models that are stated by formulas, against the other ways to state them and closed forms."""

import dataclasses
import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pylops
import pytest
import scipy.linalg
import xarray as xr
from scipy import ndimage, special

import gpde_ops as gp
from gpde_ops import models
from gpde_ops import symbolic as s
from gpde_ops._compiled.formulas import compiled

u, v, a = s.field("u"), s.field("v"), s.constant("a")
GRID, RNG = gp.Grid({"y": 6, "x": 7}, spacing=(0.5, 0.25)), np.random.default_rng(0)
WIDE, LINE = gp.uniform_kernel(GRID, 5), models.laplacian_kernel(gp.Grid({"x": 20}, spacing=0.05))
KERNELS = [
    WIDE,
    gp.patch_kernel(RNG.random((6, 7)), size=3),
    gp.uniform_kernel(gp.Grid((40, 40)), 21),
]
LEFT = gp.at_positions(lambda x: x[:, -1] < 0)
BOUNDARIES = [
    None,
    gp.Neumann(),
    gp.Neumann(0.3),
    [gp.Dirichlet(2.0, where=LEFT), gp.Neumann(-1.0)],
]
METHODS = ["adaptive", "euler", "two-stage", "implicit", "semi-implicit"]


@pytest.fixture(autouse=True)
def same_numbers_in_any_order():
    RNG.bit_generator.state = np.random.default_rng(0).bit_generator.state


def field(kernel, *more):
    return 1 + np.random.default_rng(1).random(kernel.grid.shape + more)


def laplacian(kernel=LINE):
    return 0.5 * gp.Diffusion(kernel)


def assert_same(formula, other, kernel, boundary, start=None, **options):
    start = field(kernel) if start is None else start
    expected = gp.Model(**other, kernel=kernel, boundary=boundary).rate(start)
    for engine in ["numpy", "numba"][: 1 if kernel.transforms else 2]:
        model = gp.Model({"u": formula}, kernel=kernel, boundary=boundary, engine=engine, **options)
        np.testing.assert_allclose(model.rate(start), expected, atol=1e-11, err_msg=str(formula))


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_formula_equals_operators_and_fluxes(kernel, boundary):
    L, G, D, Theta = (A(kernel) for A in (gp.Diffusion, gp.Gradient, gp.Divergence, gp.Weighting))
    own = s.D @ s.Theta @ s.G
    for A in own, L, L.tosparse():
        assert_same(A @ u, {"operator": L}, kernel, boundary)
        assert_same(A @ (A @ u), {"operator": L @ L}, kernel, boundary)
        assert_same(
            A @ (u**3 - u - A @ u), {"operator": lambda f: L @ (f**3 - f - L @ f)}, kernel, boundary
        )
    edges = {"flux": lambda f: Theta @ G @ f / (1 + 3 * (G @ f) ** 2)}
    assert_same(
        s.D @ (s.Theta @ s.G @ u / (1 + a * (s.G @ u) ** 2)),
        edges,
        kernel,
        boundary,
        parameters={"a": 3},
    )
    assert_same(D @ (Theta @ G @ u / (1 + 3 * (G @ u) ** 2)), edges, kernel, boundary)
    weight, d = s.theta * s.alpha**2, u.y - u.x
    assert_same(2 * s.row_sum(weight * d / (1 + 3 * s.alpha**2 * d**2)), edges, kernel, boundary)
    assert_same(
        -s.gradient(s.total(s.theta * np.log1p(3 * (s.G @ u) ** 2)) / 6, u), edges, kernel, boundary
    )
    nested = {"operator": lambda f: L @ (D @ (G @ f) ** 3)}
    assert_same(own @ s.D @ (s.G @ u) ** 3, nested, kernel, boundary)


def test_a_scalar_formula_serves_each_channel():
    assert_same(
        s.D @ (s.G @ u) ** 3,
        {"flux": lambda f: (gp.Gradient(WIDE) @ f) ** 3},
        WIDE,
        gp.Neumann(),
        field(WIDE, 3),
    )


def test_kernels_mix_and_each_has_its_own_closure():
    A, B, K = laplacian(WIDE), laplacian(models.laplacian_kernel(GRID)), gp.Averaging(WIDE)
    first, second = (gp.Model(L, boundary=gp.Neumann()).rate for L in (A, B))
    f, rate = field(WIDE), B @ (u**3 - A @ u) + a * A @ u + u * (K @ u)
    model = gp.Model({"u": rate}, boundary=gp.Neumann(), parameters={"a": 2})
    np.testing.assert_allclose(model.rate(f), second(f**3 - first(f)) + 2 * first(f) + f * (K @ f))


def test_operators_of_any_kind():
    grid, f = LINE.grid, field(LINE)
    fractional, slope = models.fractional_laplacian(grid, 0.4).operator, pylops.FirstDerivative(20)
    dense = RNG.random((20, 20))
    model = gp.Model({"u": fractional @ u**2 + s.Operator(slope) @ u + dense @ u})
    np.testing.assert_allclose(model.rate(f), fractional @ f**2 + slope @ f + dense @ f)
    step = 1 + 0.1 * s.D @ s.G
    assert s.prove(step @ u, u + 0.1 * (s.D @ s.G @ u))
    with pytest.raises(AttributeError, match=r"Operator\(A\)"):
        slope @ u


def test_an_operator_that_couples_components():
    kernel, n = gp.integral_kernel(gp.Grid((5, 6)), lambda r: 1 / r, 2.0), s.field("n", 2)
    solid = models.peridynamics(kernel)
    stretch = s.dot(s.bond(0, 1), n.y - n.x) / s.distance**2
    for rate in solid.operator @ n, s.row_sum(s.theta * s.alpha**2 * stretch * s.bond(0, 1)):
        found = gp.Model({"n": rate}, kernel=kernel).rate(field(kernel, 2))
        np.testing.assert_allclose(found, solid.rate(field(kernel, 2)), atol=1e-12)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("x", [0.1 * np.arange(9), -0.3 * np.arange(9)])
def test_bonds_cross_a_seam_and_follow_the_coordinates(x, periodic):
    kernel = gp.uniform_kernel(gp.Grid({"x": 9}, coords={"x": x}, periodic=periodic), 3)
    f, h = np.arange(9.0) ** 2, x[1] - x[0]
    found = gp.Model({"u": s.row_sum(s.bond("x") * u.y / s.distance**2)}, kernel=kernel).rate(f)
    padded = np.pad(f, 1, "wrap" if periodic else "constant")
    np.testing.assert_allclose(found, (padded[2:] - padded[:-2]) / h)


@pytest.mark.parametrize(
    "function",
    [
        np.exp,
        np.log,
        np.sqrt,
        np.tan,
        np.arcsin,
        np.arccos,
        np.arctanh,
        np.sinh,
        np.cosh,
        np.cbrt,
        np.log10,
        np.expm1,
        np.arcsinh,
        np.floor,
        np.ceil,
        np.sign,
        special.erf,
        special.expit,
        lambda f: 2**f + f**f + f**-1.5,
        lambda f: np.arctan2(f, 1 - f) + np.hypot(f, 2) + np.logaddexp(f, 1),
        lambda f: np.clip(f, 0.3, 0.6) + np.clip(f, None, 0.5) + np.heaviside(f - 0.5, 0),
        lambda f: ((f > 0.3) & ~(f >= 0.7) | (f < 0.2)) * f,
    ],
)
def test_functions_have_their_values_and_slopes(function):
    f = np.linspace(0.11, 0.87, 20)
    model = gp.Model({"u": s.row_sum(function(u.x))}, kernel=LINE)
    np.testing.assert_allclose(model.rate(f), 2 * function(f))
    slope = s.gradient(s.total(function(u), "V"), u).evaluate(LINE, u=np.r_[f, 0.4, 0.4])[:20]
    np.testing.assert_allclose(
        slope, (function(f + 1e-7) - function(f - 1e-7)) / 2e-7, rtol=1e-5, atol=1e-6
    )


def test_slopes_at_kinks():
    kernel = gp.graph_kernel([[0]])
    for kink, slope in (abs(u), 0), (np.maximum(u, 0), 0.5), (np.sqrt(u**2), 0), (u**1.5, 0):
        assert s.gradient(s.total(kink), u).evaluate(kernel, u=0) == slope


@pytest.mark.parametrize("method", [*METHODS, "exponential"])
def test_a_dataset_goes_in_and_comes_out(method):
    L, x = laplacian(), 0.05 * np.arange(20)
    start = xr.Dataset(
        {"v": ("x", np.cos(x), {"units": "K"}), "u": ("x", x**2), "note": ("x", -x)},
        {"x": x},
        {"title": "two"},
    )
    model = gp.Model(
        {"u": 0.01 * L @ u - a * v, "v": L @ v / 50 + u},
        boundary={"u": gp.Neumann(), "v": gp.Dirichlet(2.0)},
        capacity={"v": 2},
        parameters={"a": 3},
    )
    path = gp.evolve(model, start, [0, 0.5], method=method, step=1e-3)
    assert (path.attrs, path.v.attrs, path.u.dims) == (start.attrs, start.v.attrs, ("time", "x"))
    xr.testing.assert_identical(path.isel(time=0, drop=True), start)
    A = 400 * (np.eye(20, k=1) + np.eye(20, k=-1) - 2 * np.eye(20))
    whole = np.zeros((41, 41))
    whole[:40, :40] = np.block(
        [[(A - np.diag(A.sum(0))) / 100, -3 * np.eye(20)], [np.eye(20) / 2, A / 100]]
    )
    whole[[20, 39], 40] = 8
    expected = scipy.linalg.expm(whole / 2) @ np.r_[start.u, start.v, 1]
    np.testing.assert_allclose(np.r_[path.u[1], path.v[1]], expected[:40], atol=3e-3)
    again = gp.evolve(pickle.loads(pickle.dumps(model)), path.isel(time=1), 0)
    np.testing.assert_array_equal(again.u[0], path.u[1])


@pytest.mark.parametrize("method", METHODS)
def test_time_position_and_moving_parameters(method):
    ring = models.laplacian_kernel(gp.Grid({"x": 16}, periodic=True))
    start, options = np.cos(2 * np.pi * np.arange(16) / 16), {"method": method, "step": 5e-3}
    for factor, given in (1 + np.sin(s.time), {}), (a, {"a": lambda t: 1 + np.sin(t)}):
        model = gp.Model({"u": factor * laplacian(ring) @ u}, parameters=given)
        assert gp.evolve(model, start, 3, **options)[0, 0] == pytest.approx(
            0.46781557875689, abs=3e-4
        )
    walls = gp.Dirichlet(s.time + s.position("x") ** 2 / 2)
    x = LINE.positions[:20, 0]
    found = gp.evolve(
        gp.Model({"u": laplacian() @ u}, boundary=walls), x**2 / 2, 0.01, method=method, step=5e-4
    )
    np.testing.assert_allclose(found[0], 0.01 + x**2 / 2, atol=1e-4)


def test_a_robin_wall_converges():
    def end(n):
        kernel = models.laplacian_kernel(gp.Grid({"x": n}, coords={"x": np.arange(1, n + 1) / n}))
        walls = [
            gp.Dirichlet(1.0, where=gp.at_positions(lambda x: x[:, 0] < 0.5)),
            gp.Neumann(-2 * u, per_area=True),
        ]
        return float(
            gp.steady_state(gp.Model({"u": laplacian(kernel) @ u}, boundary=walls), np.zeros(n))[-1]
        )

    assert end(200) == pytest.approx(1 / 3, abs=2e-3)


def test_each_field_has_its_own_pins_and_unit():
    L = gp.Diffusion(gp.graph_kernel(nx.path_graph(list("abc")), normalize=False))
    model = gp.Model(
        {"u": L @ u - u**3 / 1e18, "v": L @ v},
        boundary={"v": gp.Dirichlet(1e-9, where=["a"])},
        source={"u": 8e9},
    )
    rest = gp.steady_state(model, {"u": 1e9, "v": 0})
    np.testing.assert_allclose([rest.u / 2e9, rest.v / 1e-9], 1, rtol=1e-7)


@pytest.mark.parametrize("method", ["verlet", "adaptive", "exponential", "implicit"])
def test_waves_of_named_fields(method):
    path = gp.evolve(
        gp.Model({"u": -u, "v": -4 * v}),
        {"u": [1.0], "v": 0},
        1,
        velocity={"u": 0, "v": 2},
        method=method,
        step=1e-3,
    )
    found = [path[name].item() for name in ("u", "v", "v_velocity")]
    np.testing.assert_allclose(found, [np.cos(1), np.sin(2), 2 * np.cos(2)], atol=3e-3)


def test_the_semi_implicit_method_finds_the_linear_part():
    grid, (y, x) = (
        gp.Grid((128, 128), spacing=1 / 128, periodic=True),
        np.indices((128, 128)) * np.pi / 64,
    )
    model = gp.Model({"u": 0.0016 * laplacian(models.laplacian_kernel(grid)) @ u + u - u**3})
    start = 0.3 * np.sin(x) * np.cos(2 * y) + 0.1 * np.cos(x) ** 2
    found = gp.evolve(model, start, 4, method="semi-implicit", step=0.05)[0]
    np.testing.assert_allclose([found.mean(), found[0, 32]], [0.548809, 0.960765], atol=1e-3)


def test_a_formula_adds_to_the_other_kinds():
    parts = (
        gp.Model({"u": np.sin(u)}),
        gp.Model(laplacian(), boundary=gp.Neumann()),
        gp.Model(lambda f: -(f**2)),
    )
    f = field(LINE)
    np.testing.assert_allclose(
        (2 * parts[0] + parts[1] - parts[2]).rate(f), 2 * np.sin(f) + parts[1].rate(f) + f**2
    )
    ends = [
        gp.evolve(sum(parts), f, 0.1, method=method, step=1e-3)
        for method in ("adaptive", "semi-implicit")
    ]
    np.testing.assert_allclose(*ends, atol=1e-4)


def test_a_fixed_field_goes_on_outside_and_new_values_compile_nothing():
    k = s.field("k")
    model = gp.Model(
        {"u": s.D @ (a * (k.x + k.y) / 4 * s.Theta @ s.G @ u)},
        kernel=LINE,
        parameters={"a": 1, "k": np.full(20, 3.0)},
    )
    f, before = field(LINE), model.rate(field(LINE))
    np.testing.assert_allclose(before, 3 * gp.Model(laplacian()).rate(f))
    count = compiled.cache_info().misses
    other = dataclasses.replace(model, parameters={"a": 2, "k": np.ones(20)})
    np.testing.assert_allclose(other.rate(f), 2 * before / 3)
    assert compiled.cache_info().misses == count


def test_weights_for_each_offset_or_pair():
    w, f, window = s.pairs("w"), field(WIDE), RNG.random((3, 5))
    window[1, 2] = 0
    cells = np.vstack([GRID.cells(), WIDE.interaction_indices])
    listed = window[*([1, 2] + cells[WIDE.edges[1]] - cells[WIDE.edges[0]]).T]
    for weights, engine in (window, "numba"), (window, "numpy"), (listed, "numba"):
        model = gp.Model(
            {"u": s.row_sum((w + 2 * w.T) * u.y)},
            kernel=WIDE,
            parameters={"w": weights},
            engine=engine,
        )
        expected = ndimage.correlate(f, window + 2 * window[::-1, ::-1], mode="constant")
        np.testing.assert_allclose(model.rate(f), expected)


def test_no_pair_is_stored():
    kernel, f = gp.uniform_kernel(gp.Grid((256, 256)), 15), RNG.random((256, 256))
    model = gp.Model(
        {"u": s.D @ (s.Theta @ s.G @ u / (1 + (s.G @ u) ** 2))},
        kernel=kernel,
        boundary=gp.Neumann(),
    )
    model.rate(f)
    tracemalloc.start()
    model.rate(f)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * f.nbytes


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: gp.Model({"u": a * u}), "'a' with no value"),
        (lambda: gp.Model({"u": v}), "field 'v' with no value"),
        (lambda: gp.Model({"u": u.y - u.x}, kernel=LINE), "rate of u needs a field"),
        (lambda: gp.Model({"u": s.D @ s.G @ u}), "pass kernel="),
        (lambda: gp.Model({"u": u}, boundary={"w": gp.Neumann()}), "names the field 'w'"),
        (lambda: gp.Model({"u": u}, boundary=gp.Neumann(a)), "'a' with no value"),
        (lambda: gp.Model({"u": u}, boundary=gp.Dirichlet(u)), "only a Neumann flux"),
        (lambda: gp.Model({"u": u}, parameters={"u": 1}), "keep one"),
        (lambda: gp.Model({"u": [u, u]}), "components"),
        (lambda: gp.Model(laplacian(), boundary=gp.Neumann(-u)), "model of formulas"),
        (lambda: gp.Model({"u": 1j * u}), "two fields"),
        (lambda: gp.Model({"u": u}).rate([1j]), "two fields"),
        (lambda: gp.Model({"u": v, "v": u}).rate([1.0]), "Dataset"),
        (lambda: gp.Model({"u": v, "v": u}) + gp.Model(laplacian()), "only to other formulas"),
        (
            lambda: gp.Model({"u": a * u}, parameters={"a": [1, 2]}).rate([1, 2]),
            "declare it with field",
        ),
        (lambda: gp.Model({"u": s.position("z")}, kernel=LINE).rate(np.ones(20)), "axis 'z'"),
        (lambda: u * np.ones(3), "parameters="),
        (lambda: np.mean(u), "total"),
    ],
)
def test_refusals(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()


Z = s.bond("x")


@pytest.mark.parametrize(
    "F", [np.where(Z > 0, -u.x, u.y), np.log(u.y / u.x), (Z < 0) * u.y - (Z > 0) * u.x]
)
def test_an_antisymmetric_sum_keeps_mass_however_it_is_spelt(F):
    kernel = gp.uniform_kernel(LINE.grid, 5)
    found, twin = (
        gp.Model({"u": s.row_sum(G)}, kernel=kernel, boundary=gp.Neumann()).rate(field(kernel))
        for G in (F, (F - F.T) / 2)
    )
    np.testing.assert_allclose(found, twin, atol=1e-12)
    assert abs(found.sum()) < 1e-12


def test_formulas_of_time_and_position_serve_as_values():
    L, x = gp.Diffusion(gp.graph_kernel(nx.path_graph(3))), s.position("x")
    assert gp.evolve(
        gp.Model({"u": L @ u}, boundary=gp.Dirichlet(np.sin(s.time), where=[0])), 0, 1
    )[0, 0] == np.sin(1)
    with pytest.raises(ValueError, match="pins u"):
        gp.Model({"u": L @ u}, boundary=gp.Dirichlet(a, where=[0]), parameters={"a": 5}).rate(0)
    n, at = s.field("n", 2), LINE.positions[:20, 0]
    walls = [gp.Neumann([a, -n[0]], where=x < 0), gp.Neumann()]
    model = gp.Model(
        {"n": [v, a]},
        kernel=LINE,
        boundary=walls,
        source=[0, s.time],
        parameters={v: x**2, a: 1 + s.time},
    )
    expected = np.column_stack([at**2, 5 + 0 * at])
    expected[0] += 3, -7
    np.testing.assert_allclose(model.rate([x + 7, 0], time=2), expected)


def test_sums_of_models_take_new_parameters_and_a_robin_wall_is_linear():
    model = 2 * gp.Model(
        {"u": a * (1 + laplacian()) @ u}, boundary=gp.Neumann(1 - u), parameters={"a": 1}
    )
    other, f = dataclasses.replace(model, parameters={"a": 0}), field(LINE)
    np.testing.assert_allclose(
        gp.evolve(other, f, 1, method="exponential")[0, :2], [1 + (f[0] - 1) * np.exp(-2), f[1]]
    )


def test_fields_may_be_named_x_and_y_and_are_typeset():
    model = gp.Model(
        {"x": s.field("y"), "y": -1e-7 * s.constant("mu_1") * s.field("x")},
        parameters={"mu_1": 1e7},
    )
    assert gp.evolve(model, {"x": 1, "y": 0}, 1)["x"].item() == pytest.approx(np.cos(1))
    assert r"10^{-7}" in model._repr_latex_()
    assert r"{\mu}_{1}" in model._repr_latex_()


def test_the_catalogue_adds_to_a_formula_of_any_one_field():
    n, f = s.field("n", 2), field(WIDE, 2)
    for other in (
        models.p_laplacian(WIDE, 3, 0.2),
        models.gilboa_osher(WIDE, models.total_variation()),
    ):
        np.testing.assert_allclose(
            (gp.Model({"n": -n}) + other).rate({"n": f})["n"], other.rate(f) - f
        )
        with pytest.raises(ValueError, match="only to other formulas"):
            gp.Model({"u": v, "v": u}) + other


@pytest.mark.parametrize("isotropic", [False, True])
def test_a_penalty_that_takes_only_arrays_gives_the_same_flow(isotropic):
    penalty = models.total_variation()
    plain = models.Penalty(penalty.value, lambda t: penalty.derivative(t.astype(float)))
    rates = (
        models.gilboa_osher(WIDE, own, isotropic=isotropic, boundary=gp.Neumann()).rate(
            field(WIDE, 3)
        )
        for own in (penalty, plain)
    )
    np.testing.assert_allclose(*rates, atol=1e-12)
