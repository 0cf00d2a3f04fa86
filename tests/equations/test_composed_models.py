"""Composed models that must be right or refused, stiff solves, and singular kernels."""

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import sparse
import xarray as xr
from scipy import optimize, special

import gpde_ops as gp
from gpde_ops import models

RNG = np.random.default_rng(0)
GRID = gp.Grid((6, 6))
KX, KY = gp.stencil_kernel(GRID, [[1, 0, 1]]), gp.stencil_kernel(GRID, [[1], [0], [1]])
LINE = gp.uniform_kernel(gp.Grid({"x": 30}), 3)
WAVE = np.cos(np.pi * (np.arange(30) + 0.5) / 30)
PATH = gp.graph_kernel(np.eye(5, k=1) + np.eye(5, k=-1), normalize=False)


def test_sums_over_one_grid_act_on_the_union_of_the_interaction_domains():
    ramp = gp.Dirichlet(lambda index: 1.0 * index[:, 1])
    parts = [gp.Model(gp.Diffusion(kernel), boundary=ramp) for kernel in (KX, KY)]
    for model in gp.Model(gp.Diffusion(KX) + gp.Diffusion(KY), boundary=ramp), sum(parts):
        np.testing.assert_allclose(
            gp.steady_state(model, np.zeros((6, 6))), np.indices((6, 6))[1], atol=1e-9
        )
    field = xr.DataArray(RNG.random((6, 6)), dims=("y", "x"))
    mixed = gp.Averaging(KX), gp.Diffusion(KY.without_interaction()), gp.Diffusion(KY)
    xr.testing.assert_allclose(
        (mixed[0] + mixed[1] - mixed[2]).apply(field),
        mixed[0].apply(field) + mixed[1].apply(field) - mixed[2].apply(field),
    )


def test_spaces_of_one_size_are_not_confused():
    swapped = gp.stencil_kernel(gp.Grid({"x": 6, "y": 6}), [[1, 0, 1]])
    masks = [gp.Averaging(KX.restrict(np.arange(36).reshape(6, 6) != hole)) for hole in (3, 4)]
    for compose in [
        lambda: gp.Diffusion(KX) @ gp.Diffusion(KY),
        lambda: gp.Divergence(KX) @ gp.Gradient(KY),
        lambda: gp.Averaging(KX) + gp.Averaging(swapped),
        lambda: masks[0] + masks[1],
        lambda: gp.Model(gp.Diffusion(KX), kernel=KY).rate(np.ones((6, 6))),
        lambda: gp.Model(pylops.Identity(48) @ gp.Diffusion(KX) + gp.Diffusion(KY)).rate(
            np.ones((6, 6))
        ),
    ]:
        with pytest.raises(ValueError, match="other vertices"):
            compose()
    with pytest.raises(ValueError, match="one grid"):
        gp.Model(gp.Diffusion(KX)) + gp.Model(gp.Diffusion(LINE))
    with pytest.raises(ValueError, match="same manifold"):
        models.s_flow(LINE) + gp.Model(gp.Diffusion(LINE))


def test_values_for_each_label_are_never_read_for_each_vertex():
    def steady(values):
        return gp.steady_state(
            models.linear_diffusion(LINE, boundary=gp.Dirichlet(values)), np.zeros((30, 2))
        )

    for values in xr.DataArray([1.0, 0], dims="label"), [[1, 0]]:
        np.testing.assert_allclose(steady(values), np.tile([1, 0], (30, 1)), atol=1e-9)
    np.testing.assert_allclose(steady([[31], [0]])[0], 30)
    with pytest.raises(ValueError, match="each vertex or for each label"):
        steady([1, 0])


def test_names_are_matched_in_flows_and_in_labeling():
    point = xr.DataArray(RNG.dirichlet(np.ones(3), 30), {"label": list("abc")}, ("x", "label"))
    costs, other = point[::-1], point[::-1, ::-1]
    xr.testing.assert_allclose(
        models.likelihood(LINE, point, other), models.likelihood(LINE, point, costs)
    )
    xr.testing.assert_allclose(
        *(models.assignment_flow(LINE, c).rate(point) for c in (costs, other))
    )
    xr.testing.assert_allclose(*(gp.Replicator(point).apply(c) for c in (costs, other)))
    table = xr.DataArray(np.diag([1, 2, 3.0]), {"i": list("abc"), "j": list("abc")})
    xr.testing.assert_equal(
        *(
            gp.label(costs, kernel=LINE, compatibility=C).assignment
            for C in (table, table[::-1, ::-1])
        )
    )
    with pytest.raises(ValueError, match="source has other coordinates along 'label'"):
        gp.Model(gp.Diffusion(LINE), source=point.assign_coords(label=list("abd"))).rate(point)


@pytest.mark.parametrize(
    "where", [[0, 4], np.arange(5) % 4 == 0, lambda index: index[:, 0] % 4 == 0]
)
def test_dirichlet_pins_vertices_of_a_graph(where):
    model = models.linear_diffusion(
        PATH, boundary=gp.Dirichlet([2, np.nan, np.nan, np.nan, 6], where)
    )
    np.testing.assert_allclose(gp.steady_state(model, np.zeros(5)), [2, 3, 4, 5, 6])
    for method in "adaptive", "implicit", "exponential":
        np.testing.assert_allclose(
            gp.evolve(model, np.zeros(5), 60, method=method)[0], [2, 3, 4, 5, 6], atol=1e-6
        )


def test_a_pinned_value_may_move():
    pair = gp.graph_kernel([[0, 1], [1, 0]], normalize=False)
    model = models.linear_diffusion(
        pair, boundary=gp.Dirichlet(lambda index, t: t, where=[True, False])
    )
    np.testing.assert_allclose(gp.evolve(model, [0, 0], 2)[0], [2, 1 + np.exp(-2)], atol=1e-7)
    with pytest.raises(ValueError, match="depends on time"):
        gp.steady_state(model, [0, 0])


@pytest.mark.parametrize(
    ("kernel", "boundary"),
    [
        (PATH, gp.Dirichlet(5.0)),
        (PATH, gp.Neumann(1.0)),
        (LINE, gp.Dirichlet(1, lambda index: index[:, 0] > 99)),
    ],
)
def test_a_boundary_that_covers_nothing_is_refused(kernel, boundary):
    with pytest.raises(ValueError, match="covers no vertex"):
        models.linear_diffusion(kernel, boundary=boundary).rate(np.zeros(kernel.grid.shape))


def test_a_reaction_inside_a_function_is_told_from_a_flux():
    L, field = gp.Diffusion(KX + KY), RNG.random((6, 6))
    options = {"kernel": L.kernel, "boundary": gp.Neumann()}
    for operator in lambda f: L @ f - f, L - pylops.Identity(60), L.tosparse() - sp.eye_array(60):
        assert float(gp.Model(operator, **options).rate(field).sum()) == pytest.approx(-field.sum())
    square, matrix = gp.Diffusion(gp.uniform_kernel(GRID)), L.tosparse()
    plain = gp.Model(lambda f: matrix @ f - f, **options)
    assert float(plain.rate(field).sum()) == pytest.approx(-field.sum())
    options["kernel"], matrix = square.kernel, square.tosparse()
    model = gp.Model(lambda f: square @ f**3 - f, **options)
    assert float(model.rate(field).sum()) == pytest.approx(-field.sum())
    for function in lambda f: matrix @ f**3 - f, lambda f: (matrix @ f**3)[:36]:
        with pytest.raises(ValueError, match=r"Model\(flux="):
            gp.Model(function, **options).rate(field)


def test_implicit_euler_moves_whatever_the_offset():
    model = models.linear_diffusion(LINE, boundary=gp.Neumann())
    exact = gp.evolve(model, WAVE, 0.2, method="exponential")
    for dtype, error in (float, 1e-8), (np.float32, 1e-4):
        found = gp.evolve(model, (300 + WAVE).astype(dtype), 0.2, method="implicit", step=1e-3)
        np.testing.assert_allclose(found - 300, exact, atol=error)


@pytest.mark.parametrize("method", ["adaptive", "implicit"])
def test_the_adaptive_tolerance_follows_a_decay(method):
    model = models.linear_diffusion(gp.uniform_kernel(gp.Grid({"x": 5}), 3))
    exact = gp.evolve(model, np.ones(5), 300, method="exponential")
    np.testing.assert_allclose(gp.evolve(model, np.ones(5), 300, method=method), exact, rtol=1e-4)


@pytest.mark.parametrize("weak", [1e-11, 1e-30])
def test_weak_links_count(weak):
    weights = np.diag([1, 1, weak], 1)
    kernel = gp.graph_kernel(weights + weights.T, normalize=False)
    for p in 1.5, 2, 4:
        np.testing.assert_allclose(
            gp.inpaint([10, np.nan, 20, np.nan], kernel=kernel, p=p), [10, 15, 20, 20], atol=1e-5
        )
    model = models.linear_diffusion(kernel, boundary=gp.Dirichlet([10, 0, 20, 0], where=[0, 2]))
    np.testing.assert_allclose(gp.steady_state(model, np.zeros(4)), [10, 15, 20, 20], atol=1e-4)


def test_a_group_that_is_linked_too_weakly_is_reported():
    weights = np.diag([1e-20, 1], 1)
    with pytest.raises(gp.SolverError, match="too weakly"):
        gp.inpaint(
            [3, np.nan, np.nan], kernel=gp.graph_kernel(weights + weights.T, normalize=False)
        )


def test_inpainting_tends_to_the_lipschitz_extension():
    field = np.full((11, 11), np.nan)
    field[0, 0], field[5, 5], field[10, 10] = 1e6, 1e6 + 1, 1e6
    assert abs(gp.inpaint(field, p=1000) - gp.inpaint(field, p=np.inf)).max() < 0.01


@pytest.mark.parametrize("p", [1.2, 1.6, 3.5])
def test_inpainting_minimises_its_energy(p):
    field = RNG.random((5, 5))
    field[1:4, 1:4] = np.nan

    def energy(values):
        whole = field.copy()
        whole[1:4, 1:4] = np.reshape(values, (3, 3))
        return sum(np.sum(np.abs(np.diff(whole, axis=axis)) ** p) for axis in (0, 1))

    best = optimize.minimize(energy, np.full(9, 0.5), tol=1e-12)
    assert energy(gp.inpaint(field, p=p).values[1:4, 1:4]) <= best.fun + 1e-9


MATRIX = np.array([[0, 1, 2.0], [1, 0, 0], [3, 0, 0]])


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        np.ndarray.tolist,
        sp.coo_matrix,
        sparse.COO.from_numpy,
        lambda m: xr.DataArray(m.T, dims=("target", "source")),
    ],
)
@pytest.mark.parametrize("shape", [(3,), (3, 2), (3, 3)])
def test_plain_matrices(convert, shape):
    field, kernel = RNG.random(shape), gp.graph_kernel(np.ones((3, 3)))
    for model in (
        gp.Model(convert(MATRIX)),
        gp.Model(lambda f: convert(MATRIX), kernel=kernel),
        gp.Model(lambda f: MATRIX @ f, kernel=kernel),
    ):
        np.testing.assert_allclose(model.rate(field), MATRIX @ field)


def test_a_plain_matrix_on_the_simplex():
    point = RNG.dirichlet([1, 1], 3)
    rate = gp.Model(MATRIX, manifold=gp.Simplex()).rate(point)
    np.testing.assert_allclose(rate, gp.Replicator(point) @ (MATRIX @ point))


def allen_cahn(n):
    kernel = gp.uniform_kernel(gp.Grid({"x": n}, periodic=True))
    return 50 * gp.Model(0.5 * gp.Diffusion(kernel)) + gp.Model(lambda f: f - f**3, kernel=kernel)


def test_stiff_nonlinear_models():
    model, start = allen_cahn(128), 0.5 * np.sin(2 * np.pi * (np.arange(128) + 0.5) / 128)
    exact = gp.evolve(model, start, 1)
    assert abs(gp.evolve(model, start, 1, method="implicit", step=0.02) - exact).max() < 5e-3
    assert abs(gp.evolve(model, start, 1, method="implicit") - exact).max() < 1e-6
    # A front of u_t = κ u_xx + u − u³ is tanh(x / √(2κ)).
    front = np.tanh((np.arange(16) + 0.5) / np.sqrt(2 * 50 / 3))
    np.testing.assert_allclose(gp.steady_state(model, start)[:16], front, atol=3e-3)
    np.testing.assert_allclose(gp.steady_state(model, np.full(128, 1e-3)), 1)


def test_the_tv_flow_takes_long_implicit_steps_and_settles_at_its_mean():
    start = 1.0 * (RNG.random((8, 8)) > 0.8)
    flow = models.gilboa_osher(
        gp.uniform_kernel(gp.Grid((8, 8))), models.total_variation(0.01), boundary=gp.Neumann()
    )
    end = gp.evolve(flow, start, 0.5, method="implicit", step=0.5)[0]
    np.testing.assert_allclose(end, start + 0.5 * flow.rate(end), atol=1e-7)
    np.testing.assert_allclose(gp.steady_state(flow, start), start.mean(), atol=1e-7)


def test_solves_that_fail_say_so():
    with pytest.raises(gp.SolverError, match="did not converge"):
        gp.evolve(gp.Model(lambda f: f**2), [1.0], 1, method="implicit", step=1)
    with pytest.raises(gp.SolverError, match="no steady state"):
        gp.steady_state(gp.Model(lambda f: 1 + f**2), [0.0])


@pytest.mark.parametrize("s", [0.2, 0.5, 0.85])
@pytest.mark.parametrize(("rank", "sides"), [(1, (100, 400)), (2, (32, 128))])
def test_the_fractional_laplacian_converges_on_an_interval_and_a_disc(s, rank, sides):
    def error(n):
        squares = np.sum(((np.indices((n,) * rank) + 0.5) * 2 / n - 1) ** 2, axis=0)
        grid = gp.Grid((n,) * rank, spacing=2 / n, mask=squares < 1)
        found = gp.steady_state(
            models.fractional_laplacian(grid, s, source=1.0), 0 * squares
        ).values
        height = special.gamma(rank / 2) / (
            4**s * special.gamma(1 + s) * special.gamma(rank / 2 + s)
        )
        return np.abs(found - height * np.abs(1 - squares) ** s)[squares < 1].mean()

    coarse, fine = map(error, sides)
    assert fine < 0.01
    assert np.log(coarse / fine) / np.log(4) > 0.85


@pytest.mark.parametrize("s", [0.05, 0.6, 0.99, 1])
def test_fourier_modes_of_the_periodic_fractional_laplacian(s):
    grid, (y, x) = gp.Grid((8, 12), spacing=(0.5, 2), periodic=True), np.indices((8, 12))
    mode = np.cos(2 * np.pi * (y / 8 + 5 * x / 12))
    eigenvalue = (16 * np.sin(np.pi / 8) ** 2 + np.sin(5 * np.pi / 12) ** 2) ** s
    model = models.fractional_laplacian(grid, s)
    np.testing.assert_allclose(model.rate(mode + 1), -eigenvalue * mode, atol=2e-6)
    np.testing.assert_allclose(
        model.operator.tosparse() @ mode.ravel(), -eigenvalue * mode.ravel(), atol=2e-6
    )


def test_a_singular_profile():
    kernel = gp.radial_kernel(gp.Grid({"x": 5}), lambda r: r**-2, 2, normalize=False)
    np.testing.assert_allclose(gp.Averaging(kernel).todense()[2], [0.25, 1, 0, 1, 0.25])


@pytest.mark.parametrize("width", [3, 9])
def test_periodic_kernels_are_saved_and_label(width, tmp_path):
    grid = gp.Grid({"y": 5, "x": 8}, periodic="x")
    kernel = gp.uniform_kernel(grid, {"y": 3, "x": width})
    gp.io.save(kernel, tmp_path / "kernel.nc")
    loaded = gp.io.load(tmp_path / "kernel.nc")
    assert loaded.grid.periodic == ("x",)
    np.testing.assert_array_equal(loaded.theta.todense(), kernel.theta.todense())
    np.testing.assert_array_equal(loaded.interaction_indices, kernel.interaction_indices)
    costs = xr.DataArray(RNG.random((5, 8, 3)), dims=("y", "x", "label"))
    plain, moved = (gp.label(c, kernel=loaded, rho=0.1).labels for c in (costs, costs.roll(x=3)))
    xr.testing.assert_equal(plain.roll(x=3), moved)
    xr.testing.assert_equal(gp.label(costs, kernel=loaded, rho=0.1, engine="numpy").labels, plain)
    with pytest.raises(ValueError, match="cannot run chunked"):
        gp.label(costs.chunk(x=4), kernel=loaded)


@pytest.mark.parametrize("method", ["adaptive", "implicit"])
@pytest.mark.parametrize("times", [[100], np.arange(101.0)])
@pytest.mark.parametrize(
    ("source", "total"),
    [(lambda t: np.exp(-((t - 50) ** 2)), np.pi**0.5), (lambda t: float(50 < t < 53), 3)],
)
def test_a_pulse_into_a_field_at_rest_is_not_missed(method, times, source, total):
    model = gp.Model(gp.Diffusion(PATH), source=source)
    np.testing.assert_allclose(
        gp.evolve(model, np.zeros(5), times, method=method)[-1], total, rtol=1e-5
    )


def test_logistic_growth_from_afar_and_with_too_long_a_step():
    model = gp.Model(gp.Diffusion(PATH)) + gp.Model(lambda u: u * (1 - u))
    np.testing.assert_allclose(gp.steady_state(model, np.full(5, 1e7)), 1)
    np.testing.assert_allclose(
        gp.steady_state(gp.Model(lambda u: -u - u**3), [1.0, 2]), 0, atol=1e-12
    )
    with pytest.raises(gp.SolverError, match="too long"):
        gp.evolve(model, np.full(5, 0.01), 10, method="implicit", step=2)


def test_values_for_listed_vertices():
    named = xr.DataArray([2, 6], {"vertex": [0, 4]})
    for values in [6, 2], named:
        model = models.linear_diffusion(PATH, boundary=gp.Dirichlet(values, where=[4, 0]))
        np.testing.assert_allclose(gp.steady_state(model, np.zeros(5)), [2, 3, 4, 5, 6])


def test_a_plain_array_beside_a_transposed_field_is_refused():
    field = xr.DataArray(RNG.random((6, 6)), dims=("x", "y"))
    with pytest.raises(ValueError, match="pass a DataArray"):
        gp.Model(gp.Diffusion(KX), source=field.values).rate(field)


def test_a_tiny_component_may_decay_beside_a_large_one_that_is_conserved():
    kernel = gp.uniform_kernel(gp.Grid({"x": 8}, periodic=True), 3)
    model = gp.Model(gp.Diffusion(kernel)) + gp.Model(lambda f: f * [0, -1])
    start = np.column_stack([np.arange(8.0), np.full(8, 1e-14)])
    end = gp.evolve(model, start, 1, method="implicit", step=1)[0]
    np.testing.assert_allclose(end.sum("x"), [28, 4e-14], rtol=1e-5)


def test_an_implicit_step_on_the_simplex_solves_its_equation():
    kernel = gp.uniform_kernel(gp.Grid({"x": 8}), 3)
    start = np.random.default_rng(0).dirichlet(np.ones(3), 8)
    end = gp.evolve(gp.models.s_flow(kernel), start, 0.5, method="implicit", step=0.5).values[0]
    lifted = special.softmax(np.log(start) + 0.5 * (gp.Averaging(kernel) @ end), axis=1)
    np.testing.assert_allclose(end, lifted, atol=1e-7)


def test_a_long_implicit_step_resolves_a_small_variation_on_a_large_offset():
    wave = 1e-3 * np.cos(np.arange(8) * np.pi / 4)
    kernel = gp.uniform_kernel(gp.Grid({"x": 8}, periodic=True), 3)
    model = gp.Model(lambda f: -1e12 * (f - 1e4) ** 3, kernel=kernel)
    end = gp.evolve(model, 1e4 + wave, 10, method="implicit", step=10).values[0] - 1e4
    np.testing.assert_allclose(end, np.cbrt((wave - end) / 1e13), atol=1e-6)
