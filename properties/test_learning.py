"""The kernel with several scales against its formula, and derivatives against differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, special

import gpde_ops as gp
from gpde_ops.kernels._multiscale import Rings, RingWeights, ring_recipe
from gpde_ops.testing import strategies as gst

SEEDS = st.integers(0, 2**16)


def dense_flow(omega, costs, table, steps, step, rho, init):
    tangent = -(omega @ costs if init == "averaged" else costs) / rho
    for _ in range(steps):
        tangent = tangent + step * omega @ special.softmax(tangent, axis=1) @ table
    return special.softmax(tangent, axis=1)


@given(
    gst.kernels(),
    SEEDS,
    st.integers(0, 4),
    st.sampled_from(["averaged", "likelihood"]),
    st.sampled_from([2, 3, 9]),
)
def test_the_flow_gradient_matches_finite_differences(kernel, seed, steps, init, labels):
    rng, omega = np.random.default_rng(seed), gp.Averaging(kernel).todense()
    size = np.abs(omega).sum(axis=1).max() + 1
    costs, table = rng.random((*kernel.grid.shape, labels)), rng.normal(size=(labels, labels))
    rows = costs.reshape(-1, labels) if kernel.grid.mask is None else costs[kernel.grid.mask]
    table, target = (table + table.T) / 2, rng.random(rows.shape)
    loss = gp.Function(lambda S: np.sum((S - target) ** 2) / 2, lambda S: S - target)
    options = {"steps": steps, "step": 2 / size, "rho": size / 2, "init": init}
    found = gp.models.flow_gradient(kernel, costs, loss, compatibility=table, **options)
    point = {"omega": omega, "costs": rows, "table": table}
    assert found.loss == pytest.approx(loss.value(dense_flow(**point, **options)))
    by_costs = found.costs.values.reshape(-1, labels)
    gradients = {
        "omega": np.triu(found.weights.todense()),
        "costs": by_costs[~np.isnan(by_costs[:, 0])],
        "table": np.triu(found.compatibility),
    }
    np.testing.assert_allclose(found.weights.todense(), found.weights.todense().T)
    for name, gradient in gradients.items():
        move = rng.normal(size=gradient.shape)
        if name != "costs":
            move = (move + move.T) * (point[name] != 0)
        ahead, behind = (
            loss.value(dense_flow(**point | {name: point[name] + h * move}, **options))
            for h in (1e-6, -1e-6)
        )
        assert np.sum(gradient * move) == pytest.approx((ahead - behind) / 2e-6, rel=1e-5, abs=1e-7)


def random_rings(rng):
    columns = np.exp(rng.normal(-0.5, 0.5, (4, 3)))
    return Rings(
        np.array([1, 2.2, 4]), *columns, blur=rng.choice([0, 0.8]), inertia=0.5 * rng.random()
    )


@given(gst.grids(max_side=9), SEEDS)
def test_multiscale_weights_follow_their_formula(grid, seed):
    rng = np.random.default_rng(seed)
    rings, guide = random_rings(rng), rng.random((*grid.shape, 2))
    kernel = gp.multiscale_kernel(grid, guide=guide, **rings._asdict())
    omega, inside = (
        gp.Averaging(kernel).todense(),
        np.ones(grid.shape, bool) if grid.mask is None else grid.mask,
    )
    blur = {"sigma": rings.blur, "mode": "constant", "radius": 2, "axes": range(inside.ndim)}
    smooth = ndimage.gaussian_filter(guide * inside[..., None], **blur)[inside]
    smooth /= ndimage.gaussian_filter(1.0 * inside, **blur)[inside][:, None]
    apart, near, sharp = (
        np.sum((a[:, None] - a) ** 2, axis=-1) for a in (np.argwhere(inside), smooth, guide[inside])
    )
    ring = np.digitize(apart, [3.5, 9])  # Rounded to cells, the rings have these squared radii.
    likeness = np.exp(-near / rings.contrast[ring] ** 2 - sharp / rings.sharp_contrast[ring] ** 2)
    weights = (rings.weights[ring] * likeness + rings.base_weights[ring]) * (omega > 0)
    np.fill_diagonal(weights, 1)
    scale = weights.sum(axis=1) ** -0.5
    expected = (1 - rings.inertia) * scale[:, None] * weights * scale + rings.inertia * np.eye(
        grid.size
    )
    np.testing.assert_allclose(omega, expected, atol=2e-6)
    assert (omega[apart == 1] > 0).all()
    spectrum = np.linalg.eigvalsh(omega)
    assert 2 * rings.inertia - 1 < spectrum[0] <= spectrum[-1] < 1 + 1e-6
    assert gp.verify(kernel).passed


@given(st.sampled_from([(20,), (9, 11), (5, 6, 7)]), SEEDS)
def test_the_chain_rule_through_the_rings(shape, seed):
    rng, grid = np.random.default_rng(seed), gp.Grid(shape)
    rings, channels = random_rings(rng), rng.random((2, *shape))
    channels[:, rng.random(shape) < 0.1] = np.nan
    weights = RingWeights(ring_recipe(grid, rings), grid, channels)
    by_weight, by_diagonal = (
        rng.random(s, np.float32) for s in (weights.kernel.thetas.shape, grid.size)
    )

    def loss(rings):
        kernel = ring_recipe(grid, rings).kernel(grid, channels)
        return np.sum(
            by_weight * kernel.thetas, dtype=float
        ) + by_diagonal @ kernel.self_weight.ravel().astype(float)

    by_table, by_inertia = weights.pull_back(by_weight.copy(), by_diagonal)
    expected = [*by_table.sum(axis=0) * [1, 1, -2, -2], by_inertia * rings.inertia]
    for name, slope in zip([*Rings._fields[1:5], "inertia"], expected, strict=True):
        ahead, behind = (
            loss(rings._replace(**{name: getattr(rings, name) * np.exp(h)})) for h in (0.01, -0.01)
        )
        assert slope == pytest.approx((ahead - behind) / 0.02, rel=2e-3, abs=2e-3)
