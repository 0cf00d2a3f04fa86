"""What data outside the domain add to the rate of fractional diffusion."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special
from scipy.spatial.distance import cdist

from .._helpers.checks import Array
from ..fields import Grid
from ..fields.internal import gather
from ..operators.internal import TableOperator

Data = Callable[[Array], Array]  # From positions to a row for each.

_LEAST_MARGIN = 8  # Cells. So far out, the weights are within a few percent of the power law.
_PERIODS = 2  # So far out, the weights vary along a periodic axis by about e^(−4π).
# By the number of open axes: Gauss nodes along a ray and along half a side of the frame, and
# Chebyshev nodes along the grid. Their table then stays below 100 MB.
_NODES = {1: (2**15, 1, 16), 2: (256, 32, 10), 3: (24, 6, 8)}
_HIGHER = 16, 2, 3
_FRAME = 2**20  # Cells, above which a frame is made narrower. It then takes about 300 MB.
_FEWEST = 2  # Chebyshev nodes across a strip, where the mean is all but linear.
_PANEL = 8  # Nodes in each Gauss rule along a ray.
_AROUND = 8  # Samples of the far data along a periodic axis.
_FARTHEST = 1e30  # Times the frame. Data are taken as constant along a ray beyond it.


class Exterior:
    """The map from data g to Σ_y k(x − y) g(y), over all cells y of the endless grid outside V.

    Masked cells and a frame around the grid are summed by a convolution. The total weight beyond
    the frame is known too, and multiplies a weighted mean of g there. So constants are exact.
    """

    def __init__(self, grid: Grid, s: float, weights: Callable[[Grid, float], Array]) -> None:
        wraps, shape, spacing = np.array(grid.wraps), np.array(grid.shape), np.array(grid.spacing)
        widths = shape * spacing * np.where(wraps, _PERIODS, 0.5)
        # Around a thin strip, so wide a frame would be vast. A narrower one takes more nodes.
        width, lateral = widths.max(), _NODES.get(int((~wraps).sum()), _HIGHER)[1]
        least = max(
            widths[wraps].max(initial=np.sort(widths)[:-1].max(initial=0)), 2 * width / lateral
        )
        while width / 2 >= least and np.prod(shape + 2 * ~wraps * width / spacing) > _FRAME:
            width /= 2
        margins = np.maximum(np.ceil(width / spacing), _LEAST_MARGIN).astype(int) if s < 1 else 1
        margins = margins * ~wraps
        sizes = dict(zip(grid.dims, (shape + 2 * margins).tolist(), strict=True))
        framed = Grid(sizes, spacing=grid.spacing, periodic=grid.periodic)
        self.near = TableOperator(framed, weights(framed, s))
        self.inside = np.ravel_multi_index(tuple((grid.cells() + margins).T), framed.shape)
        self.outside = np.delete(np.arange(framed.size), self.inside)
        self.positions = grid.positions(framed.cells()[self.outside] - margins)
        self.beyond = -self.near.forward(np.ones((framed.size, 1)))[self.inside]
        self.far = (
            None
            if s == 1 or wraps.all()
            else _FarMean(grid, s, shape / 2 + margins, width < widths.max())
        )

    def __call__(self, data: Data) -> Array:
        values = data(self.positions)
        cells = np.zeros((self.near.shape[1], values.shape[1]))
        cells[self.outside] = values
        rates = self.near.forward(cells)[self.inside]
        return rates + self.beyond * self.far(data) if self.far else rates


class _FarMean:
    """The mean of data beyond a box, weighted by the power law as each vertex sees it.

    The box has the grid's centre, and reaches `half` cells from it. The mean is smooth on the grid,
    so it is found at a few points and interpolated.
    """

    def __init__(self, grid: Grid, s: float, half: Array, is_near: bool) -> None:
        self.grid, self.axes = grid, np.flatnonzero(~np.array(grid.wraps))
        shape, rank = np.array(grid.shape), len(self.axes)
        centre, spacing = (shape - 1) / 2, np.array(grid.spacing)[self.axes]
        radial, lateral, targets = _NODES.get(rank, _HIGHER)
        # A share v³ of the weight lies beyond the node v, which also suits data that grow.
        (v, shares), panels = special.roots_sh_legendre(_PANEL), radial // _PANEL
        v, shares = np.add.outer(np.arange(panels), v).ravel() / panels, np.tile(shares, panels)
        self.tails = np.maximum(v**3, _FARTHEST ** (-2 * s))
        stretch = self.tails[:, None, None] ** (-0.5 / s)
        surface, areas = _cube_surface(rank, lateral)
        rays = (stretch * surface * half[self.axes]).reshape(-1, rank)

        counts = np.full(rank, targets)
        if is_near:  # The mean varies over the distance to the box.
            ratios = (shape / (2 * half - shape + np.array(grid.wraps)))[self.axes]
            counts = np.maximum(np.ceil(targets * ratios), _FEWEST).astype(int)
        nodes = [chebyshev.chebpts1(count) for count in counts]
        seen_from = _product([x * n / 2 for x, n in zip(nodes, shape[self.axes], strict=True)])
        table = cdist(seen_from * spacing, rays * spacing).reshape(len(seen_from), radial, -1)
        table /= stretch[..., 0] * (half[self.axes] * spacing).max()
        table **= -rank - 2 * s
        table *= np.outer(v**2 * shares, areas)
        table /= table.sum(axis=(1, 2), keepdims=True)
        self.table = table.reshape(len(table), -1)
        self.interpolations = [
            chebyshev.chebvander((2 * np.arange(n) + 1) / n - 1, len(x) - 1)
            @ np.linalg.inv(chebyshev.chebvander(x, len(x) - 1))
            for x, n in zip(nodes, shape[self.axes], strict=True)
        ]

        around = _product(
            [
                (np.arange(_AROUND) + 0.5) * n / _AROUND - 0.5 if wraps else centre[[axis]]
                for axis, (n, wraps) in enumerate(zip(shape, grid.wraps, strict=True))
            ]
        )
        cells = np.tile(around, (len(rays), 1, 1))
        cells[..., self.axes] += rays[:, None]
        first, last = grid.positions(np.array([0 * shape, shape]))
        self.positions = first + cells.reshape(-1, len(shape)) * (last - first) / shape

    def __call__(self, data: Data) -> Array:
        with np.errstate(over="ignore"):
            values = data(self.positions)
        # What lies beyond a distance must shrink as that grows.
        beyond = np.abs(values).reshape(len(self.tails), -1).max(axis=1) * self.tails
        if beyond[0] > beyond.max() / 2:
            raise ValueError(
                "boundary has values that grow like the distance to the power 2s or faster, so "
                "their integral diverges; bound them, for example with np.clip."
            )
        means = self.table @ values.reshape(self.table.shape[1], -1, values.shape[1]).mean(axis=1)
        nodes = (matrix.shape[1] for matrix in self.interpolations)
        means = means.reshape(*(1 if wraps else next(nodes) for wraps in self.grid.wraps), -1)
        for axis, matrix in zip(self.axes, self.interpolations, strict=True):
            means = np.moveaxis(np.tensordot(matrix, means, (1, axis)), 0, axis)
        return gather(np.broadcast_to(means, (*self.grid.shape, values.shape[1])), self.grid)


def _product(lines: list[Array]) -> Array:
    """Return all combinations of one entry from each line, as rows in C order."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), -1).reshape(math.prod(map(len, lines)), -1)


def _cube_surface(rank: int, nodes: int) -> tuple[Array, Array]:
    """Return a Gauss rule on the surface of the cube from −1 to 1, cut at its mirror planes."""
    points, weights = special.roots_sh_legendre(nodes)
    face = _product([np.array([-1.0, 1.0]), *[np.r_[-points, points]] * (rank - 1)])
    areas = _product([np.ones(2), *[np.tile(weights, 2)] * (rank - 1)]).prod(axis=1)
    return np.vstack([np.roll(face, axis, 1) for axis in range(rank)]), np.tile(areas, rank)
