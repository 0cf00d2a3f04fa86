import pickle

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
import sparse
import xarray as xr

import gpde_ops as gp

ALPHA = np.array([[0, 1, 2], [-1, 0, 0], [-2, 0, 0.0]])
THETA = np.array([[1, 2, 3], [2, 4, 5], [3, 5, 6.0]])


def omega(kernel):
    return gp.Averaging(kernel).todense()


@pytest.mark.parametrize(
    "convert",
    [
        np.asarray,
        sp.csr_array,
        sp.coo_matrix,
        sparse.COO.from_numpy,
        lambda m: xr.DataArray(m.T, dims=("target", "source")),
    ],
)
def test_matrices_go_in_and_out(convert):
    kernel = gp.Kernel.from_matrices(convert(ALPHA), convert(THETA), n_interior=2)
    assert isinstance(kernel.alpha, sparse.COO)
    np.testing.assert_array_equal(kernel.alpha.todense(), ALPHA)
    np.testing.assert_array_equal(kernel.theta.todense(), THETA)
    np.testing.assert_array_equal(omega(kernel), [[1, 2], [2, 4]])


@pytest.mark.parametrize(
    ("alpha", "theta", "n", "message"),
    [
        (np.abs(ALPHA), THETA, 3, "alpha must be antisymmetric"),
        (ALPHA + np.eye(3), THETA, 3, "alpha must be antisymmetric"),
        (ALPHA, np.triu(THETA), 3, r"theta must be symmetric, but theta\[1, 2\] = 5"),
        (ALPHA, THETA * np.nan, 3, "theta must be finite"),
        (ALPHA * 1e200, THETA, 3, "must be finite"),
        (ALPHA, THETA[:2, :2], 2, "one shape"),
        (ALPHA[:2], THETA, 2, "alpha must be a square"),
        (ALPHA[::-1, ::-1], THETA, 1, "zero between vertices of the interaction domain"),
        (ALPHA, THETA, 4, "n_interior"),
        (ALPHA, sparse.COO.from_numpy(THETA, fill_value=1), 3, "fill value"),
    ],
)
def test_bad_matrices_are_refused(alpha, theta, n, message):
    with pytest.raises(ValueError, match=message):
        gp.Kernel.from_matrices(alpha, theta, n_interior=n)


@pytest.mark.parametrize("size", [0, -3, 4, 3.0, (3, 3, 3), {"t": 3}])
def test_bad_window_sizes_are_refused(size):
    with pytest.raises(ValueError, match="size"):
        gp.uniform_kernel(gp.Grid({"y": 4, "x": 4}), size)


def test_windows_follow_physical_distance():
    field = xr.DataArray(np.zeros((9, 9)), {"z": 3.0 * np.arange(9), "x": np.arange(9)})
    for grid in gp.Grid.like(field), gp.Grid({"z": 9, "x": 9}, spacing=(3, 1)):
        window = omega(gp.uniform_kernel(grid, 7))[40].reshape(9, 9) > 0
        assert (window.any(axis=1).sum(), window.any(axis=0).sum()) == (3, 7)
    weights = omega(gp.patch_kernel(field, 7, reach=2, normalize=False))[40].reshape(9, 9)
    assert weights[5, 4] == pytest.approx(weights[4, 7]) == pytest.approx(np.exp(-9 / 8))


def test_patch_weights_equal_a_loop_over_patches():
    image = np.random.default_rng(0).random((6, 7, 2))
    guide = xr.DataArray(image, dims=("y", "x", "channel"))
    weights = omega(gp.patch_kernel(guide, 5, contrast=0.8, reach=1.5, normalize=False))
    padded, cells = np.pad(image, [(1, 1), (1, 1), (0, 0)]), list(np.ndindex(6, 7))
    expected = np.zeros((42, 42))
    for (i, (a, b)), (j, (c, d)) in ((p, q) for p in enumerate(cells) for q in enumerate(cells)):
        if max(abs(a - c), abs(b - d)) <= 2:
            distance = (
                np.sum((padded[a : a + 3, b : b + 3] - padded[c : c + 3, d : d + 3]) ** 2) / 9
            )
            expected[i, j] = np.exp(-distance / 0.64 - ((a - c) ** 2 + (b - d) ** 2) / 4.5)
    np.testing.assert_allclose(weights, expected, atol=1e-14)


@pytest.mark.parametrize("options", [{}, {"sigma_patch": 1.5, "reach": 1}, {"stride": 2}])
def test_scaled_patch_weights_have_fidelity_one(options):
    guide = np.random.default_rng(0).random((12, 13))
    guide[3, 4] = np.nan
    kernel = gp.patch_kernel(guide, 5, **options)
    assert kernel.n_interior == 155
    np.testing.assert_allclose(kernel.fidelity, 1, atol=1e-14)
    assert omega(kernel).min() >= 0
    np.testing.assert_allclose(
        omega(gp.patch_kernel(255 * guide + 7, 5, **options)), omega(kernel), atol=1e-12
    )


def test_an_axis_is_never_guessed():
    with pytest.raises(ValueError, match="depth or channel"):
        gp.patch_kernel(np.zeros((5, 5, 3)))


def test_graph_formats_agree():
    graph = nx.karate_club_graph()
    matrix = nx.to_numpy_array(graph)
    for adjacency in graph, sp.csr_array(matrix), sparse.COO.from_numpy(matrix):
        np.testing.assert_array_equal(omega(gp.graph_kernel(adjacency, normalize=False)), matrix)
        np.testing.assert_array_equal(
            omega(gp.graph_kernel(adjacency)), omega(gp.graph_kernel(matrix))
        )


def test_directed_graphs_need_a_way_to_symmetrise():
    with pytest.raises(ValueError, match="symmetrize="):
        gp.graph_kernel([[0, 4], [2, 0]])
    for way, weight in {"mean": 3, "max": 4, "min": 2}.items():
        assert (
            omega(gp.graph_kernel([[0, 4], [2, 0]], normalize=False, symmetrize=way))[0, 1]
            == weight
        )


def test_duplicate_points_are_neighbours_of_each_other_only():
    weights = omega(gp.knn_kernel(np.repeat([[0.0], [9.0]], 6, axis=0), k=2, normalize=False))
    assert not np.diag(weights).any()
    assert not weights[:6, 6:].any()
    assert (np.count_nonzero(weights, axis=1) >= 2).all()


def test_kernels_and_operators_pickle():
    for kernel in (
        gp.patch_kernel(np.eye(4), 3),
        gp.graph_kernel(THETA),
        gp.uniform_kernel(gp.Grid((3, 2))),
    ):
        operator = 2 * gp.Divergence(kernel) @ gp.Gradient(kernel)
        x = np.arange(operator.shape[1]) ** 2
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(operator)) @ x, operator @ x)


@pytest.mark.parametrize("apart", [0, 1e9])
def test_neighbours_among_many_features_are_exact(apart):
    points = np.random.default_rng(0).standard_normal((1100, 20))
    points[::3] += apart  # Far clusters make ‖x‖² − 2⟨x, y⟩ + ‖y‖² cancel.
    distances = np.linalg.norm(points[:, None] - points, axis=2) + np.diag(np.full(1100, np.inf))
    reach = np.sort(distances, axis=1)[:, 4:5]
    weights = np.exp(-((distances / reach) ** 2)) * (distances <= reach)
    found = gp.Averaging(gp.knn_kernel(points, 5, normalize=False)).todense()
    np.testing.assert_allclose(found, np.maximum(weights, weights.T), rtol=1e-6)
