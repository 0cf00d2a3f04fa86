"""What objects say of themselves, as text, in notebooks and in pictures."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

import gpde_ops as gp

GRID = gp.Grid({"y": 4, "x": 6})
KERNEL = gp.uniform_kernel(GRID, 3)
D, G, THETA, LAMBDA = (f(KERNEL) for f in (gp.Divergence, gp.Gradient, gp.Weighting, gp.Fidelity))


@pytest.mark.parametrize(
    ("operator", "formula"),
    [
        (0.5 * D @ THETA @ G, "0.5 D Θ G"),
        (0.5 * D @ THETA @ G + LAMBDA, "0.5 D Θ G + Λ"),
        (LAMBDA - 2 * (D @ G + LAMBDA), "Λ − (2 (D G + Λ))"),
        (LAMBDA @ (-LAMBDA), "Λ (−Λ)"),
        ((D @ G - LAMBDA) @ LAMBDA, "(D G − Λ) Λ"),
        ((LAMBDA @ D @ G).H, "(Λ D G)ᵀ"),
    ],
)
def test_a_composition_prints_its_formula_and_spaces(operator, formula):
    spaces = "from V̄ (48 vertices) to V̄ (48 vertices), on Grid({'y': 4, 'x': 6})"
    assert repr(operator) == f"<Operator {formula}: {spaces}>"


def test_an_operator_prints_its_definition():
    assert "(f(y) − f(x)) α(x,y): from V̄ (48 vertices) to 248 pairs" in repr(G)
    assert "arrays of shape (5, 3)" in repr(gp.TangentProjection((5, 3)))


@pytest.mark.parametrize(
    ("kernel", "words"),
    [
        (KERNEL, ["uniform", "window 3 × 3", "λ = 1>"]),
        (2 * KERNEL, ["λ = 2>"]),
        (KERNEL.without_interaction(), ["uniform", "λ from 0.444 to 1>"]),
        (gp.patch_kernel(np.eye(6), 5), ["patch", "window 5 × 5 with 24 neighbours"]),
        (gp.graph_kernel(nx.path_graph(4), normalize=False), ["graph", "3 edges", "from 1 to 2"]),
        (gp.patch_kernel(xr.DataArray(np.eye(9)).chunk(3), 3), ["patch", "chunk by chunk"]),
    ],
)
def test_a_kernel_prints_its_kind_window_and_fidelity(kernel, words):
    assert [word for word in words if word not in repr(kernel)] == []


def test_names_stay_text_in_html():
    scene = gp.datasets.layered_scene((48, 48), 3, thickness=8)
    costs = (scene.costs - [0.3, 0, 0]).assign_coords(label=["<b>x</b>", "a & b", "$c$"])
    result = gp.label(costs.rename(y="<i>"))
    for thing in result, gp.fit(costs, scene.truth):
        page = thing._repr_html_()
        assert "<b>x</b>" in repr(thing)
        assert "&lt;b&gt;x&lt;/b&gt;" in page
        assert "<b>" not in page
        assert "<i>" not in page
    assert repr(result).startswith(f"Labeling: converged after {result.iterations} iterations")


def test_a_problem_and_its_solution_are_short():
    problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(np.eye(2)))
    assert "J = −h" in repr(problem)
    assert "shape (2, 2)" in repr(problem)
    assert "-0.5, from -0.26 at the start" in repr(gp.minimize(problem, [0.6, 0.4]))


@pytest.mark.parametrize("side", [1, 6, 30])
def test_a_graph_is_drawn_with_linked_vertices_close(side):
    graph = nx.disjoint_union(nx.grid_2d_graph(side, side), nx.path_graph(2))
    ax = Figure().subplots()
    gp.plot.labels(np.arange(len(graph)) % 3 - 1, kernel=gp.graph_kernel(graph), ax=ax)
    edges, dots = ax.collections
    assert (len(edges.get_segments()), len(dots.get_offsets())) == (graph.size(), len(graph))
    distances = cdist(dots.get_offsets(), dots.get_offsets())
    assert distances[*np.transpose(graph.edges)].mean() < distances.max() / side


def test_a_graph_of_another_size_is_refused():
    with pytest.raises(ValueError, match="kernel and positions must be those of the result"):
        gp.plot.labels([0, 1, 1], kernel=KERNEL, ax=Figure().subplots())


def test_a_restricted_graph_is_drawn_without_the_removed_vertices():
    kernel = gp.graph_kernel(nx.path_graph(6)).restrict(np.arange(6) != 5)
    ax = gp.plot.labels(
        gp.label(seeds={0: 0, 4: 1}, kernel=kernel), kernel=kernel, ax=Figure().subplots()
    )
    assert len(ax.collections[1].get_offsets()) == 5


def test_a_model_lists_its_terms():
    model = 3 * gp.Model(0.5 * D @ G, boundary=gp.Neumann(), source=1) - gp.Model(np.sin)
    assert repr(model).splitlines()[1:] == [
        "  +3 ×  0.5 D G, with a Neumann condition and a source",
        "  -1 ×  a function of the field",
    ]


def test_a_grid_prints_its_spacing_unless_that_is_one():
    assert (
        repr(gp.Grid({"y": 2, "x": 3}, spacing=[2.5, 1]))
        == "Grid({'y': 2, 'x': 3}, spacing=[2.5, 1])"
    )
    assert "spacing" not in repr(GRID)
