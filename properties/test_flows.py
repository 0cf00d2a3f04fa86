"""Boundary conditions, the forms of the flow, and the balance law."""

import numpy as np
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.equations._system import System
from gpde_ops.testing import strategies as gst
from properties.dense import Dense, assert_close, replicator, softmax

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)


def on_grid(kernel, rows):
    field = np.full(kernel.grid.shape + rows.shape[1:], np.nan)
    field[np.ones(kernel.grid.shape, bool) if kernel.grid.mask is None else kernel.grid.mask] = rows
    return field


def on_vertices(kernel, field):
    return np.asarray(field)[
        np.ones(kernel.grid.shape, bool) if kernel.grid.mask is None else kernel.grid.mask
    ]


def mixed_boundary(kernel, rng, labels):
    """Return Dirichlet and Neumann conditions on random parts, and the dense extension to V̄."""
    dense, n, m = Dense(kernel), kernel.n_interior, kernel.n_interaction
    weights = dense.weights[n:, :n]
    fixed = (rng.random(m) < 0.5) | (weights.sum(axis=1) < 1e-2)
    values, flux = rng.random((m, labels)), rng.normal(size=(m, labels)) / 100

    def extend(f):
        free = (weights @ f + flux / 2) / np.where(fixed, 1, weights.sum(axis=1))[:, None]
        return np.vstack([f, np.where(fixed[:, None], values, free)])

    return [gp.Dirichlet(values, where=fixed), gp.Neumann(flux)], extend, fixed, flux


@given(gst.kernels(), SEEDS)
def test_neumann_vertices_carry_their_flux(kernel, rng):
    boundary, _, fixed, flux = mixed_boundary(kernel, rng, 2)
    dense = Dense(kernel)
    model = gp.Model(gp.Diffusion(kernel), boundary=boundary)
    system = System(model, on_grid(kernel, rng.random((dense.n, 2))), "start")
    extended = system.terms[0].values(0).extend(system.start)
    assert_close(
        -dense.diffusion(extended)[dense.n :][~fixed], flux[~fixed], 10 * (1 + dense.weights.sum())
    )


@given(st.data(), gst.kernels(), SEEDS)
def test_the_forms_of_the_flow_agree(data, kernel, rng):
    point, dense = data.draw(gst.assignments(kernel.n_interior, 3)), Dense(kernel)
    boundary, extend, _, _ = mixed_boundary(kernel, rng, 3)
    drive = dense.omega @ point + dense.weights[: dense.n, dense.n :] @ extend(point)[dense.n :]
    field, size = on_grid(kernel, point), 4 * dense.fidelity.max()
    for flow in models.s_flow, models.graph_pde:
        assert_close(
            on_vertices(kernel, flow(kernel, boundary=boundary).rate(field)),
            replicator(point, drive),
            size,
        )
    tangent = models.tangent_pde(kernel, field, boundary=boundary).rate(0 * field)
    assert_close(on_vertices(kernel, tangent), drive - drive.mean(axis=1, keepdims=True), size)


@given(st.data(), gst.kernels(), SEEDS)
def test_balance_law(data, kernel, rng):
    point, dense = data.draw(gst.assignments(kernel.n_interior, 3)), Dense(kernel)
    boundary, extend, _, _ = mixed_boundary(kernel, rng, 3)
    step = 1e-5 / (1 + dense.fidelity.max())
    path = gp.evolve(
        models.s_flow(kernel, boundary=boundary),
        on_grid(kernel, point),
        [0, step, 2 * step],
        tolerance=1e-12,
    )
    terms, size = models.balance_law(kernel, path, boundary=boundary), 10 * dense.fidelity.sum()
    assert_close(terms.to_dataarray().sum("variable"), 0, size)
    energy = np.einsum("xy,xyj->j", dense.theta, dense.gradient(extend(point)) ** 2) / 2
    assert_close(terms.diffusion[0], energy, size)
    mass = path.sum(kernel.grid.dims)
    np.testing.assert_allclose(
        (mass[2] - mass[0]) / (2 * step), terms.mass_rate[1], atol=1e-7 * (1 + size)
    )


@given(st.data(), gst.kernels().filter(lambda kernel: kernel.n_interaction))
def test_the_barycenter_on_the_boundary_equals_zero(data, kernel):
    field = on_grid(kernel, data.draw(gst.assignments(kernel.n_interior, 4)))
    rates = [models.s_flow(kernel, boundary=gp.Dirichlet(value)).rate(field) for value in (0, 0.25)]
    closed = models.graph_pde(kernel.without_interaction()).rate(field)
    assert kernel.without_interaction().n_interaction == 0
    for rate in rates:
        assert_close(rate, closed, 4 * kernel.fidelity.max())


@given(st.data(), gst.kernels(), SEEDS)
def test_restriction_turns_vertices_into_seeds(data, kernel, rng):
    field, keep = (
        on_grid(kernel, data.draw(gst.assignments(kernel.n_interior, 3))),
        rng.random(kernel.grid.shape) < 0.6,
    )
    keep.flat[0] = True
    part = kernel.restrict(keep)
    was_inside = [
        all(0 <= i < n for i, n in zip(index, field.shape, strict=False))
        and not np.isnan(field[tuple(index)][0])
        for index in part.interaction_indices
    ]
    seeds = gp.Dirichlet(
        xr.DataArray(field, dims=(*kernel.grid.dims, "label")), where=np.array(was_inside, bool)
    )
    if kernel.grid.dims == ("vertex",):  # Spelled out by row, since V_I may be as long as the grid.
        seeds = gp.Dirichlet(
            field[np.minimum(part.interaction_indices[:, 0], len(field) - 1)], seeds.where
        )
    boundary = seeds if any(was_inside) else None  # A condition on no vertex is refused.
    expected = on_vertices(part, models.s_flow(kernel).rate(field))
    assert_close(
        on_vertices(part, models.s_flow(part, boundary=boundary).rate(field)),
        expected,
        4 * kernel.fidelity.max(),
    )


@given(st.data(), gst.kernels(), st.floats(0.5, 2))
def test_likelihood_and_similarity_maps(data, kernel, rho):
    point, simplex = data.draw(gst.assignments(kernel.n_interior, 3)), gp.Simplex()
    costs, omega = data.draw(gst.fields(kernel, 3, closure=False)), Dense(kernel).omega
    lifted = softmax(np.log(point) - costs / rho)
    tangent = np.einsum(
        "xy,xyj->xj", omega, simplex.log(*np.broadcast_arrays(point[:, None], lifted[None]))
    )
    arguments = kernel, on_grid(kernel, point), on_grid(kernel, costs), rho
    assert_close(on_vertices(kernel, models.likelihood(*arguments)), lifted, 30)
    assert_close(
        on_vertices(kernel, models.similarity(*arguments)),
        simplex.exp(point, tangent),
        30 * (1 + omega.sum()),
    )
