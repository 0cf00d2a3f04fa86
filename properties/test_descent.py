"""The geometric DC algorithm."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpde_ops as gp
from gpde_ops.testing import strategies as gst
from properties.dense import Dense, assert_close, softmax

pytestmark = pytest.mark.filterwarnings("ignore::gpde_ops.ConvergenceWarning")


def run(kernel, start, step, count):
    problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(gp.Averaging(kernel)))
    return gp.minimize(problem, start, solver=gp.GeometricDC(step), stop=gp.MaxIterations(count))


@given(st.data(), gst.kernels(), st.floats(0.1, 4))
def test_dc_step_is_the_geometric_euler_step(data, kernel, step):
    start, omega = data.draw(gst.assignments(kernel.n_interior, 3)), Dense(kernel).omega
    point, size = run(kernel, start, step, 1).point, 10 + step * np.abs(omega).sum(axis=1).max()
    assert_close(point, gp.Simplex().lift(start, step * omega @ start), size)
    # The minimum of γ⟨S, log S⟩ − ⟨S̃, S⟩ over the simplex is the softmax of S̃ / γ.
    assert_close(point, softmax((omega @ start + np.log(start) / step) * step), size)


@given(st.data(), gst.kernels(signed=True), st.floats(1e-3, 1e6))
def test_iterates_stay_on_the_simplex(data, kernel, step):
    point = run(kernel, data.draw(gst.assignments(kernel.n_interior, 4)), step, 5).point
    assert point.min() >= 0
    assert_close(point.sum(axis=1), 1, 1)


@given(st.data(), gst.kernels(), st.sampled_from([0.3, 1, 4]))
def test_potential_falls_up_to_the_step_bound(data, kernel, factor):
    start, omega = data.draw(gst.assignments(kernel.n_interior, 3)), Dense(kernel).omega
    step = factor / max(-np.linalg.eigvalsh(omega)[0], 1e-3)
    potential = run(kernel, start, step, 8).history["potential"]
    assert_close(potential[0], -np.sum(start * (omega @ start)) / 2, omega.sum())
    assert np.diff(potential).max() <= 1e-13 * omega.sum()


@given(
    st.integers(0, 2**16),
    st.permutations(range(4)),
    st.permutations(["z", "y", "x", "label"]),
    st.booleans(),
)
def test_equivariance_under_permuting_labels_and_dimensions(seed, labels, dims, guided):
    rng = np.random.default_rng(seed)
    costs = xr.DataArray(rng.random((3, 4, 5, 4)), dims=("z", "y", "x", "label"))
    guide = xr.DataArray(rng.random((3, 4, 5)), dims=("z", "y", "x"))

    def solve(costs):
        grid = gp.Grid.like(costs)
        kernel = (
            gp.patch_kernel(guide.transpose(*grid.dims), 3)
            if guided
            else gp.uniform_kernel(grid, 3)
        )
        return gp.label(costs, kernel=kernel, rho=0.2, stop=gp.MaxIterations(4)).assignment

    expected = solve(costs).isel(label=labels).transpose(*dims)
    xr.testing.assert_allclose(
        solve(costs.isel(label=labels).transpose(*dims)), expected, rtol=0, atol=1e-12
    )
