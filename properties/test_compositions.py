"""Random compositions of operators, boundaries and integrators, against laws and dense algebra."""

from typing import NamedTuple

import numpy as np
import pytest
import scipy.linalg
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import gpde_ops as gp
from gpde_ops import models
from gpde_ops.testing import strategies as gst
from properties.dense import Dense

SEEDS = st.integers(0, 2**16).map(np.random.default_rng)
METHODS = st.sampled_from(["adaptive", "euler", "two-stage", "implicit", "exponential"])
LABELS = ["a", "b", "c"]


class Composition(NamedTuple):
    """A sum of diffusions on one grid, and its conductances between pairs of cells."""

    grid: gp.Grid
    operator: object
    links: dict
    weights: dict  # Those of the kernels, which give the means of a Neumann condition.

    def field(self, rng):
        values = rng.random((*self.grid.shape, 3))
        return xr.DataArray(values, {"label": LABELS}, (*self.grid.dims, "label"))

    def dense(self, fixed):
        """Return A and b of df/dt = A f + b, with f = fixed(cell) or where that is None no flux."""
        inside = list(np.ndindex(self.grid.shape))
        cells = inside + sorted({cell for pair in self.links for cell in pair} - set(inside))
        (matrix, weights), n = np.zeros((2, len(cells), len(cells))), len(inside)
        for (x, y), weight in self.links.items():
            matrix[cells.index(x), cells.index(y)] += weight
            weights[cells.index(x), cells.index(y)] = self.weights[x, y]
        matrix -= np.diag(matrix.sum(axis=1))
        means, values = np.eye(len(cells), n), np.zeros(len(cells))
        for y in range(n, len(cells)):
            if (value := fixed(cells[y])) is None:
                means[y] = weights[y, :n] / weights[y].sum()
            else:
                values[y] = value
        return means.T @ matrix @ means, means.T @ matrix @ values


@st.composite
def compositions(draw):
    """Draw one to three terms, each with its own stencil, factor, form and conductances."""
    rng, shape = draw(SEEDS), draw(st.sampled_from([(5,), (3, 4), (4, 2)]))
    dims = "yx"[-len(shape) :]
    grid = gp.Grid(
        dict(zip(dims, shape, strict=True)),
        periodic=draw(st.sampled_from([False, False, dims[:-1] or False])),
    )
    operator, links, plain = None, {}, {}
    for _ in range(draw(st.integers(1, 3))):
        weights = rng.random([3] * len(shape)) * (rng.random([3] * len(shape)) < 0.4)
        weights[(1,) * (len(shape) - 1)] += 0.2
        kernel, factor = gp.stencil_kernel(grid, weights + np.flip(weights)), 0.2 + rng.random()
        conductance = own = Dense(kernel).weights
        term = gp.Diffusion(kernel)
        if draw(st.booleans()):
            theta = 0.1 + rng.random(conductance.shape)
            conductance = (theta + theta.T) * Dense(kernel).alpha ** 2
            term = (
                gp.Divergence(kernel) @ gp.Weighting(kernel, theta + theta.T) @ gp.Gradient(kernel)
            )
        operator = factor * term if operator is None else operator + factor * term
        cells = list(np.ndindex(shape)) + list(map(tuple, kernel.interaction_indices.tolist()))
        for x, y in np.argwhere(conductance):
            links[cells[x], cells[y]] = (
                links.get((cells[x], cells[y]), 0) + 2 * factor * conductance[x, y]
            )
            plain[cells[x], cells[y]] = plain.get((cells[x], cells[y]), 0) + factor * own[x, y]
    return Composition(grid, operator, links, plain)


LEFT = gp.Dirichlet(lambda index: 1 + 0.1 * index[:, 0], where=lambda index: index[:, -1] < 0)
BOUNDARIES = {
    "zero": (None, lambda cell: 0),
    "insulated": (gp.Neumann(), lambda cell: None),
    "mixed": ([LEFT, gp.Neumann()], lambda cell: 1 + 0.1 * cell[0] if cell[-1] < 0 else None),
}


def exact(A, b, start, time):
    generator = np.block([[A, b[:, None]], [np.zeros((1, len(b) + 1))]])
    rows = np.vstack([start.reshape(len(b), -1), np.ones(start.size // len(b))])
    return (scipy.linalg.expm(time * generator) @ rows)[:-1].reshape(start.shape)


@given(compositions(), st.sampled_from(sorted(BOUNDARIES)), METHODS, SEEDS)
def test_compositions_equal_their_dense_transcription(composition, kind, method, rng):
    boundary, fixed = BOUNDARIES[kind]
    (A, b), start = composition.dense(fixed), composition.field(rng)
    model, time = gp.Model(composition.operator, boundary=boundary), 1 / np.abs(A).max()
    rows = start.values.reshape(len(b), 3)
    np.testing.assert_allclose(
        model.rate(start).values.reshape(-1, 3), A @ rows + b[:, None], atol=1e-11
    )
    found = gp.evolve(model, start, time, method=method, step=time / 40)[0]
    error = {"adaptive": 1e-7, "exponential": 1e-11, "two-stage": 1e-3}.get(method, 0.02)
    np.testing.assert_allclose(found, exact(A, b, start.values, time), atol=error)
    if kind == "insulated":
        np.testing.assert_allclose(found.sum(composition.grid.dims), rows.sum(axis=0), rtol=1e-9)
        assert rows.min() - 1e-9 <= found.min() <= found.max() <= rows.max() + 1e-9
    else:
        steady = gp.steady_state(model, start).values.reshape(-1, 3)
        np.testing.assert_allclose(steady, np.linalg.solve(A, -b)[:, None] * np.ones(3), atol=1e-8)


@given(
    compositions(),
    st.sampled_from(["adaptive", "euler", "two-stage", "implicit", "stiff"]),
    st.booleans(),
    st.sampled_from([(1e-6, 0), (1e6, 0), (1, 300), (1e-3, -20)]),
    SEEDS,
)
def test_units_offsets_and_orders_do_not_matter(composition, method, nonlinear, units, rng):
    start, (unit, offset) = composition.field(rng), units
    values, source = start.isel(dict.fromkeys(composition.grid.dims, 0)), composition.field(rng)
    time = 0.3 / max(composition.links.values())
    options = {"method": "implicit"} if method == "stiff" else {"method": method, "step": time / 20}

    def run(start, values, source, unit=1, offset=0):
        boundary = [gp.Dirichlet(unit * values + offset, where=LEFT.where), gp.Neumann()]
        model = gp.Model(composition.operator, boundary=boundary, source=unit * source)
        if nonlinear:
            model += gp.Model(lambda f: -unit * ((f - offset) / unit) ** 3)
        return (gp.evolve(model, unit * start + offset, time, **options) - offset) / unit

    plain = run(start, values, source)
    xr.testing.assert_allclose(run(start, values, source, unit, offset), plain, atol=2e-6)
    shuffled = run(
        start.T[::-1], values[[1, 2, 0]], source[::-1][::-1].sel(label=["b", "a", "c"]).T
    )
    xr.testing.assert_allclose(shuffled.sel(label=LABELS).transpose(*plain.dims), plain, atol=2e-6)


@given(
    compositions(),
    st.sampled_from([("euler", 1), ("implicit", 1), ("two-stage", 2)]),
    st.booleans(),
    SEEDS,
)
def test_integrators_keep_their_order_when_sources_and_boundaries_move(
    composition, scheme, nonlinear, rng
):
    (method, order), start = scheme, composition.field(rng)
    time = 0.3 / max(composition.links.values())
    boundary = gp.Dirichlet(lambda index, t: np.sin(2 * t / time + index[:, 0]))
    model = gp.Model(
        composition.operator, boundary=boundary, source=lambda t: np.cos(3 * t / time) / time
    )
    model = model - gp.Model(lambda f: f**3) / time if nonlinear else model
    reference = gp.evolve(model, start, time, tolerance=1e-10)
    coarse, fine = (
        float(abs(gp.evolve(model, start, time, method=method, step=time / n) - reference).max())
        for n in (16, 32)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@given(
    gst.grid_kernels(gst.grids(max_dims=2, masked=False)),
    SEEDS,
    st.sampled_from(["isotropic", "anisotropic", "p", "operator"]),
)
def test_nonlinear_diffusions_keep_mass_and_range_under_zero_flux(kernel, rng, kind):
    G, D, Theta = gp.Gradient(kernel), gp.Divergence(kernel), gp.Weighting(kernel)
    options = {"boundary": gp.Neumann()}
    if kind == "p":
        model = models.p_laplacian(kernel, rng.choice([1.7, 3, 4]), **options)
    elif kind == "operator":
        model = gp.Model(
            lambda f: D @ gp.Weighting(kernel, 1 / (1 + 9 * (G @ f) ** 2)) @ Theta @ G,
            kernel=kernel,
            **options,
        )
    else:
        model = models.gilboa_osher(
            kernel, models.total_variation(0.3), isotropic=kind == "isotropic", **options
        )
    start, time = rng.random(kernel.grid.shape), 0.05 / kernel.fidelity.max()
    end = gp.evolve(model, start, time, method="euler", step=time / 10).values
    assert end.sum() == pytest.approx(start.sum(), abs=1e-11)
    assert start.min() - 1e-12 <= end.min() <= end.max() <= start.max() + 1e-12


@given(
    st.sampled_from([(7,), (2,), (1,), (6, 7), (2, 5), (4, 3, 6)]),
    st.data(),
    SEEDS,
    st.sampled_from([1, 9]),
)
def test_periodic_stencils_equal_wrapped_correlation(shape, data, rng, labels):
    wraps = data.draw(st.tuples(*[st.booleans()] * len(shape)))
    grid = gp.Grid(
        shape, periodic=[d for d, w in zip("zyx"[-len(shape) :], wraps, strict=True) if w]
    )
    weights = rng.random(data.draw(st.tuples(*[st.sampled_from([1, 3, 5])] * len(shape))))
    weights, field = weights + np.flip(weights), rng.random((*shape, labels))
    kernel = gp.stencil_kernel(grid, weights)
    padded = np.pad(field, [(2 * w, 2 * w) for w in (*wraps, 0)], "wrap")
    expected = ndimage.correlate(padded, weights[..., None], mode="constant")
    expected = expected[tuple(slice(2 * w, 2 * w + n) for w, n in zip(wraps, shape, strict=True))]
    np.testing.assert_allclose(gp.Averaging(kernel) @ field, expected)
    np.testing.assert_allclose(kernel.fidelity, weights.sum())
    assert kernel.n_interaction == 0 or not all(wraps)
    assert gp.verify(kernel).passed


def periodic_kernels(grid, guide):
    options = {"guide": guide, "contrast": 0.5, "blur": 0.7}
    return [
        gp.uniform_kernel(grid, 3),
        gp.radial_kernel(grid, lambda r: 1 / r, 2),
        gp.function_kernel(grid, lambda x, y: 1 / (1 + np.sum((x - y) ** 2, axis=1))),
        gp.gaussian_kernel(grid, 1.0),
        gp.gaussian_kernel(grid, 1.0, **options),
        gp.multiscale_kernel(grid, [1, 3], **options),
        gp.patch_kernel(guide, 3, periodic=grid.periodic, mask=grid.mask),
    ]


@given(st.sampled_from([(9, 8), (4, 7)]), st.sampled_from([True, "x"]), st.booleans(), SEEDS)
def test_every_builder_commutes_with_a_shift_along_a_periodic_axis(shape, periodic, masked, rng):
    guide, costs, mask = (
        rng.random(shape),
        rng.random((*shape, 3)),
        rng.random(shape) > 0.1 * masked,
    )
    moved_guide, moved_costs, moved_mask = (np.roll(a, 3, axis=1) for a in (guide, costs, mask))
    plain = periodic_kernels(gp.Grid(shape, periodic=periodic, mask=mask), guide)
    moved = periodic_kernels(gp.Grid(shape, periodic=periodic, mask=moved_mask), moved_guide)
    for kernel, other in zip(plain, moved, strict=True):
        assert gp.verify(kernel).passed
        for build in gp.Averaging, gp.Diffusion:
            before, after = (
                build(kernel).apply(xr.DataArray(costs, dims=("y", "x", "label"))),
                build(other).apply(xr.DataArray(moved_costs, dims=("y", "x", "label"))),
            )
            np.testing.assert_allclose(np.roll(before, 3, axis=1), after, atol=1e-5)
