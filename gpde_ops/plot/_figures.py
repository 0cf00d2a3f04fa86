"""Labels, convergence, neighbourhoods and the balance law."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from .._helpers.checks import Array, as_finite, as_real, whole
from .._helpers.colours import label_colours
from .._helpers.extras import require
from ..fields import Grid
from ..fields.internal import gather
from ..kernels import Kernel
from ..kernels.internal import check_kernel, read_guide
from ..labeling import Labeler, Labeling
from ._graphs import draw_edges, layout, principal_plane

_LARGEST = 2000  # Cells drawn along an axis.
_COLOURS = label_colours(256) / 255


def _axes(ax: Any) -> Any:
    return (
        require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax
    )


def _verbatim(*texts: Any) -> None:
    """Keep a user's names from being read as formulas."""
    for text in texts:
        text.set_parse_math(False)


def labels(
    result: Any,
    image: Any = None,
    *,
    opacity: float = 0.55,
    legend: bool = True,
    ax: Any = None,
    kernel: Kernel | None = None,
    positions: Any = None,
) -> Any:
    """Draw labels on a grid or a graph. A volume shows its middle slice.

    Parameters
    ----------
    result : Labeling, DataArray or array_like
        A result, or a label map in which −1 is left blank.
    image : DataArray or array_like, optional
        An image on the same grid, which is drawn in grey beneath the labels.
    opacity : float
        How much the labels hide the image, from 0 to 1.
    legend : bool
        Name the labels of a result, if at most 12 are shown.
    ax : Axes, optional
        Where to draw. By default in a new figure.
    kernel : Kernel, optional
        For labels on a graph, its kernel. The vertices are then drawn as dots, with the edges
        between them.
    positions : array_like, optional
        For labels on a graph, a point for each vertex. Points with more than two coordinates are
        projected. By default linked vertices are placed near each other.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    gpde_ops.plot.history : Draw the course of the run.

    Examples
    --------
    >>> scene = gp.datasets.layered_scene((32, 48))
    >>> len(gp.plot.labels(gp.label(scene.costs, guide=scene.image), scene.image).images)
    2
    """
    field = result.labels if isinstance(result, Labeling) else result
    if kernel is None and positions is None:
        shown = _draw_image(ax := _axes(ax), field, image, opacity)
    else:
        shown = _draw_graph(ax := _axes(ax), np.asarray(field), kernel, positions)
    present = np.unique(shown[shown >= 0])
    if legend and isinstance(result, Labeling):
        names = result.assignment["label"].values
        draw_legend(ax, present, names[present] if names.dtype.kind not in "iu" else present)
    return ax


def draw_legend(ax: Any, numbers: Any, names: Any) -> None:
    """Name the colours of some labels, if they are few."""
    if 0 < len(numbers) <= 12:
        patch = require("matplotlib.patches", "plot").Patch
        box = ax.legend(
            [patch(color=_COLOURS[j % 256]) for j in numbers],
            [f" {n}" for n in names],
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
        )
        _verbatim(*box.get_texts())


def _draw_image(ax: Any, field: Any, image: Any, opacity: float) -> Array:
    """Draw labels on a grid, and return those that are shown."""
    grid = Grid.like(field) if isinstance(field, xr.DataArray) else Grid(np.shape(field))
    view = tuple(
        n // 2 if axis < len(grid.shape) - 2 else slice(None, None, -(-n // _LARGEST))
        for axis, n in enumerate(grid.shape)
    )
    shown = np.atleast_2d(np.asarray(xr.DataArray(field)[view]))
    flat = len(grid.shape) == 1
    options = {
        "aspect": "auto" if flat else grid.spacing[-2] / grid.spacing[-1],
        "interpolation": "nearest",
    }
    if image is not None:
        grey = as_real(read_guide(image, grid)[view].values, "image")[..., :3].mean(axis=-1)
        ax.imshow(np.atleast_2d(grey), cmap="gray", **options)
    alpha = (shown >= 0) * (1.0 if image is None else opacity)
    ax.imshow(np.dstack([_COLOURS[shown % 256], alpha]), **options)
    ax.set(yticks=[], **({} if flat else {"xticks": []}))
    return shown


def _draw_graph(ax: Any, found: Array, kernel: Kernel | None, positions: Any) -> Array:
    """Draw labels as dots, with undecided ones in white, and return them."""
    n = len(found) if kernel is None else check_kernel(kernel).n_interior
    if kernel is not None and found.shape == kernel.grid.shape:
        found = gather(found, kernel.grid)
    if found.shape != (n,) or (positions is not None and len(positions) != n):
        raise ValueError(
            f"kernel and positions must be those of the result's vertices, got {n} vertices and "
            f"labels of shape {found.shape}; leave both out to draw a grid."
        )
    weights = sp.csr_array((n, n)) if kernel is None else kernel.matrix("weight")[:n, :n]
    places = (
        layout(weights)
        if positions is None
        else principal_plane(as_finite(positions, "positions").reshape(n, -1))
    )
    draw_edges(ax, weights, places)
    colours = np.where(found[:, None] >= 0, _COLOURS[found % 256], 1)
    ax.scatter(*places.T, _dot_size(n), colours, edgecolors="0.3", linewidths=min(200 / n, 0.6))
    ax.set(xticks=[], yticks=[])
    ax.set_aspect("equal", adjustable="datalim")
    return found


def _dot_size(count: int) -> float:
    return float(np.clip(20_000 / count, 1, 120))


def history(result: Any, *, ax: Any = None) -> Any:
    """Draw how a run converged.

    The curves are the gradient norm, the entropy, and J above its least value, against the
    iteration.

    Parameters
    ----------
    result : Labeling or Solution
        What `label` or `minimize` returned.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    gpde_ops.plot.labels : Draw the labels.

    Notes
    -----
    Section 7 of the paper has such plots.

    Examples
    --------
    >>> len(gp.plot.history(gp.label(gp.datasets.voronoi_scene((32, 32), 3).costs)).lines)
    3
    """
    ax, table = _axes(ax), result.history
    potential = np.asarray(table["potential"]).T
    curves = {
        "mean gradient norm": np.asarray(table["gradient_norm"]).T,
        "mean entropy": np.asarray(table["entropy"]).T,
        "J above its least value": potential - np.nanmin(potential, axis=0),
    }
    for colour, (name, values) in enumerate(curves.items()):
        ax.plot(np.where(values > 0, values, np.nan), f"C{colour}.-", markersize=3)[0].set_label(
            name
        )
    ax.set(
        xlabel="iteration",
        yscale="log" if any((v > 0).any() for v in curves.values()) else "linear",
    )
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return ax


def labeler(fitted: Labeler, *, figure: Any = None) -> Any:
    """Draw what a labeler has learned: its kernel beside the default, its bias and compatibility.

    Parameters
    ----------
    fitted : Labeler
        What `fit` returned.
    figure : Figure, optional
        An empty figure to draw on.

    Returns
    -------
    ndarray of Axes
        The three panels.

    See Also
    --------
    gpde_ops.fit : Learn a labeler.

    Examples
    --------
    >>> scene = gp.datasets.layered_scene((32, 48))
    >>> len(gp.plot.labeler(gp.fit(scene.costs, scene.truth)))
    3
    """
    if not isinstance(fitted, Labeler):
        raise ValueError(f"fitted must be a Labeler from fit, got {type(fitted).__name__}.")
    figure = figure or require("matplotlib.pyplot", "plot").figure(
        figsize=(12, 3.8), layout="constrained"
    )
    kernel, bias, compatibility = axes = figure.subplots(1, 3)
    table, places = fitted.comparison(), np.arange(len(fitted.labels))
    for side, (kind, row) in zip((-0.2, 0.2), table.groupby("settings"), strict=True):
        if "radius" in table.dims:
            kernel.loglog(row["radius"], row["weight"][0], "o-", label=kind)
            kernel.set(xlabel="radius of the ring, in cells", ylabel="weight of a like neighbour")
        else:
            kernel.bar(np.arange(3) + side, row.to_dataarray()[:, 0], 0.4, label=kind)
            kernel.set_xticks(range(3), list(table))
    kernel.set_title("kernel")
    kernel.legend(frameon=False)
    bias.barh(places, fitted.bias)
    bias.set(title="bias", xlabel="added cost, in gaps", ylim=(len(places) - 0.5, -0.5))
    change = fitted.compatibility - np.eye(len(places))
    limit = np.abs(change).max() or 1
    figure.colorbar(compatibility.imshow(change, cmap="RdBu_r", vmin=-limit, vmax=limit))
    compatibility.set_title("compatibility less the identity")
    compatibility.tick_params("x", rotation=90)
    for axis in bias.yaxis, compatibility.xaxis, compatibility.yaxis:
        axis.set_ticks(places, list(map(str, fitted.labels)), parse_math=False)
    figure.suptitle(fitted.message)
    return axes


def neighbourhood(kernel: Kernel, vertex: int = 0, *, positions: Any = None, ax: Any = None) -> Any:
    """Draw a kernel's domain, its interaction domain, and the weights around one vertex.

    Parameters
    ----------
    kernel : Kernel
        A kernel on a line, a plane or a graph.
    vertex : int
        The number of the vertex whose weights are shown.
    positions : array_like, optional
        A point in the plane for each vertex of V̄. By default a graph is drawn on a circle.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    gpde_ops.Kernel : What the parts mean.

    Notes
    -----
    Section 2.1 of the paper has such a picture.

    Examples
    --------
    >>> ax = gp.plot.neighbourhood(gp.uniform_kernel(gp.Grid((6, 8)), size=5), vertex=9)
    >>> len(ax.collections[-2].get_offsets())
    24
    """
    n = check_kernel(kernel).n_interior
    if whole(vertex, "vertex", least=0) >= n:
        raise ValueError(f"vertex must be below the {n} vertices of V, got {vertex}.")
    points = _positions(kernel) if positions is None else as_real(positions, "positions")
    if points.shape != (n + kernel.n_interaction, 2):
        raise ValueError(
            f"positions must have the shape {(n + kernel.n_interaction, 2)}, got {points.shape}; "
            "a volume has no default."
        )
    row, ax = kernel.matrix("weight")[[vertex]], _axes(ax)
    size = _dot_size(len(points))
    if kernel.grid.dims == ("vertex",):
        draw_edges(ax, kernel.matrix("weight"), points)
    ax.scatter(*points[:n].T, size, "0.75", label="$V$")
    ax.scatter(*points[n:].T, size, "none", marker="s", edgecolors="C1", label="$V_I$")
    dots = ax.scatter(*points[row.indices].T, 0.6 * size, row.data, vmin=row.data.min(initial=0))
    ax.scatter(*points[vertex], 1.5 * size, "k", marker="*", label="$x$")
    ax.figure.colorbar(dots, ax=ax, label=r"$\Theta(x,y)\,\alpha(x,y)^2$", shrink=0.8)
    ax.set(aspect="equal", xticks=[], yticks=[])
    ax.legend(
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        markerscale=(40 / size) ** 0.5,
    )
    return ax


def _positions(kernel: Kernel) -> Array:
    grid = kernel.grid
    if grid.dims == ("vertex",):
        angles = np.linspace(0, 2 * np.pi, grid.size + kernel.n_interaction, endpoint=False)
        return np.stack([np.sin(angles), np.cos(angles)], axis=1)
    points = np.vstack([grid.cells(), kernel.interaction_indices]) * grid.spacing
    points = np.pad(points, [(0, 0), (max(2 - len(grid.shape), 0), 0)])
    points[:, 0] *= -1  # The first row is on top, as in an image.
    return points[:, ::-1]


def balance(terms: xr.Dataset, label: int = 0, *, ax: Any = None) -> Any:
    """Draw the terms of the balance law over time, and their sum.

    Parameters
    ----------
    terms : Dataset
        What `~models.balance_law` returned.
    label : int
        The position of the label whose terms are shown.
    ax : Axes, optional
        Where to draw. By default in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.

    See Also
    --------
    gpde_ops.models.balance_law : Compute the terms.

    Notes
    -----
    Section 3.3 of the paper.

    Examples
    --------
    >>> kernel, start = gp.uniform_kernel(gp.Grid({"x": 2})), [[0.9, 0.1], [0.4, 0.6]]
    >>> trajectory = gp.evolve(gp.models.s_flow(kernel), start, np.arange(5))
    >>> len(gp.plot.balance(gp.models.balance_law(kernel, trajectory)).lines)
    5
    """
    ax, own = _axes(ax), terms.isel(label=label)
    for name, values in own.items():
        ax.plot(own["time"], values, label=str(name).replace("_", " "))
    ax.plot(own["time"], sum(own.values()), "k:", label="sum")
    ax.set(xlabel="time")
    _verbatim(ax.set_title(f"label {terms['label'].values[label]}"))
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax
