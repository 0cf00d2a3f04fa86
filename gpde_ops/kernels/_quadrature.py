"""Integrals of a radial function γ over a ball. It may be singular at 0, and may jump."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import special

from .._helpers.checks import Array

Radial = Callable[[Array], Array]

_NODES = 10  # Along each axis of a box. Weights then agree with adaptive quadrature to 1e-6.
_CORE = 1e-9  # Of a cell. Within this radius, hat functions are taken as linear.
_OCTAVES = 120  # Of the radius, below which γ is taken as a power. r⁻⁵ is still finite there.
_LEAST_POWER = 1e-4  # A moment that shrinks more slowly with the radius counts as divergent.
_DOUBT = 1e-4  # The share of a moment that may depend on where that power was measured.
_SAMPLES, _BISECTIONS = 4096, 42  # To bracket the jumps of γ, and to find them to rounding.
_BATCH, _MOST_NODES = 2**20, 2**22  # Nodes that are held at once, and that one box may have.
_FINE = 128  # Gauss rules that one rule along the radius is compared with.
_MISSED = 1e-4  # The share of the second moment that one rule may miss before it is halved.
_HALVINGS = 12


def second_moment(gamma: Radial, radius: float, rank: int) -> float:
    """Return ∫ |z|² γ over a ball, and refuse a γ for which it diverges at 0."""
    points, weights = special.roots_sh_legendre(_NODES)
    radii = radius * 0.5 ** (np.arange(_OCTAVES)[:, None] + points).ravel()
    density = (gamma(radii) * (radii / radius) ** (rank + 2)).reshape(_OCTAVES, -1)
    shells, rest = density @ weights * math.log(2), 0.0
    if shells[-1] and abs(shells[-1]) > np.finfo(float).eps * np.abs(shells).max():
        with np.errstate(all="ignore"):
            early, late = np.log2(shells[:-1] / shells[1:])[[_OCTAVES // 2, -1]]
            rest = shells[-1] / (2**late - 1)
            doubt = abs(rest * (early / late - 1) / (np.abs(shells).sum() + abs(rest)))
        if not (late > _LEAST_POWER and doubt < _DOUBT):
            raise ValueError(
                "gamma has a second moment that diverges at the distance 0, or nearly so; in "
                f"{rank}-D it must grow more slowly than r**-{rank + 2} there."
            )
    sphere = 2 * math.pi ** (rank / 2) / math.gamma(rank / 2)
    return float(sphere * radius ** (rank + 2) * (shells.sum() + rest))


def hat_integrals(gamma: Radial, horizon: float, spacing: Array) -> Array:
    """Return ∫ φ_j W γ over the ball, with W = |z|₂² / |z|₁, for each offset j ≥ 0."""
    rank, core = len(spacing), _CORE * spacing.min()
    counts = np.ceil(horizon / spacing).astype(int)
    integrals, inner = np.zeros(counts + 1), second_moment(gamma, core, rank)
    jumps = _jumps(gamma, horizon)
    spheres = np.sort(np.r_[core, jumps, _cuts(gamma, jumps, horizon, spacing), horizon])
    cells, lows, highs = _boxes(counts, spacing, core, horizon)
    near, far = (np.searchsorted(spheres, np.linalg.norm(c, axis=1)) for c in (lows, highs))
    # Each sphere that crosses a box cuts its first axis most often, and its last one once.
    nodes = np.prod([_NODES * (1 + (far - near) * 2.0 ** (k - 1)) for k in range(rank)], axis=0)
    if nodes.max() > _MOST_NODES:
        raise ValueError(
            f"gamma has {(far - near).max()} jumps or sharp turns within one cell, which are too "
            f"many to integrate in {rank}-D; if it is a table, interpolate it, as np.interp does."
        )
    starts = np.unique(
        np.cumsum(nodes + len(spheres) * nodes / _NODES) // _BATCH, return_index=True
    )[1]
    for part in itertools.starmap(slice, pairwise([*starts, len(cells)])):
        box, z, weights = _nodes(lows[part], highs[part], spheres)
        r = np.sqrt(sum(axis**2 for axis in z))
        shares = [weights * gamma(r) * r**2 / sum(z)]
        for along, h, index in zip(z, spacing, cells[part].T, strict=True):
            rise = along / h - index[box]
            shares = [share * hat for share in shares for hat in (1 - rise, rise)]
        for corner, share in zip(np.ndindex((2,) * rank), shares, strict=True):
            sums = np.bincount(box, share, len(cells[part]))
            np.add.at(integrals, tuple((cells[part] + corner).T), sums)
    for axis in range(rank):  # A hat that is centred on a mirror plane has a half on each side.
        np.moveaxis(integrals, axis, 0)[0] *= 2
    integrals[tuple(np.eye(rank, dtype=int))] += inner / (2 * rank * spacing)
    return integrals


def _jumps(gamma: Radial, horizon: float) -> Array:
    """Return the radii at which γ jumps."""
    radii = horizon * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    values = gamma(radii)
    steps = np.diff(values)
    excess = np.abs(steps[1:-1]) - np.abs(steps[:-2]) - np.abs(steps[2:])
    found = 1 + np.flatnonzero(excess > 1e-6 * np.abs(values[1:-2]))
    low, high = radii[found], radii[found + 1]
    for _ in range(_BISECTIONS if found.size else 0):
        middle = (low + high) / 2
        value = gamma(middle)
        is_before = np.abs(value - values[found]) < np.abs(value - values[found + 1])
        low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
    return low


def _cuts(gamma: Radial, jumps: Array, horizon: float, spacing: Array) -> Array:
    """Return radii that cut up those features of γ which are too narrow for one Gauss rule."""
    (points, weights), h = special.roots_sh_legendre(_NODES), spacing.max()

    def moments(lows: Array, highs: Array, rules: int) -> Array:
        shares = (np.arange(rules)[:, None] + points).ravel() / rules
        r = lows[:, None] + np.outer(highs - lows, shares)
        density = gamma(r.ravel()).reshape(r.shape) * (r / horizon) ** (len(spacing) + 1)
        return (highs - lows) * (density @ np.tile(weights, rules)) / rules

    edges = np.r_[h * 0.5 ** np.arange(-math.log2(_CORE)), np.arange(h, horizon, h), jumps]
    edges = np.unique(np.r_[edges[edges < horizon], horizon])
    lows, highs, cuts, total = edges[:-1], edges[1:], [np.empty(0)], 0.0
    for _ in range(_HALVINGS):
        fine = moments(lows, highs, _FINE)
        total = total or np.abs(fine).sum()
        if not (missed := np.abs(moments(lows, highs, 1) - fine) > _MISSED * total).any():
            return np.unique(np.concatenate(cuts))
        lows, highs = lows[missed], highs[missed]
        lows, highs = np.r_[lows, (lows + highs) / 2], np.r_[(lows + highs) / 2, highs]
        cuts += [lows, highs]
    raise ValueError(
        f"gamma varies too quickly near the distance {lows[0]:g} to be integrated; widen that "
        "feature, or give each offset its weight with stencil_kernel."
    )


def _boxes(counts: Array, spacing: Array, core: float, horizon: float) -> tuple[Array, ...]:
    """Halve the cells of one orthant until no box is longer than its distance from 0.

    Return the cell, the lower corner and the upper corner of each box.
    """
    cells = np.indices(tuple(counts)).reshape(len(counts), -1).T
    lows, highs, done = cells * spacing, (cells + 1) * spacing, []
    while len(cells):
        near, sides = np.linalg.norm(lows, axis=1), highs - lows
        counted = (near < horizon) & (np.linalg.norm(highs, axis=1) > core)
        is_long = sides.max(axis=1) > near * (1 + 1e-9)
        done.append([array[counted & ~is_long] for array in (cells, lows, highs)])
        cells, lows, highs, sides = (a[counted & is_long] for a in (cells, lows, highs, sides))
        half = np.eye(len(counts))[sides.argmax(axis=1)] * sides / 2
        cells = np.vstack([cells, cells])
        lows, highs = np.vstack([lows, lows + half]), np.vstack([highs - half, highs])
    return tuple(np.vstack(arrays) for arrays in zip(*done, strict=True))


def _nodes(lows: Array, highs: Array, spheres: Array) -> tuple[Array, list[Array], Array]:
    """Return the box, the coordinates and the weight of nodes between the first and last sphere.

    The rule is nested, and each axis is cut wherever a sphere meets an edge of the box. The axis on
    which the box lies farthest out comes last, so that no line of nodes grazes a sphere.
    """
    (points, shares), rank = special.roots_sh_legendre(_NODES), lows.shape[1]
    order = np.argsort(lows, axis=1)
    lows, highs = (np.take_along_axis(corner, order, 1) for corner in (lows, highs))
    box, weights, squares = np.arange(len(lows)), np.ones(len(lows)), np.zeros(len(lows))
    z = np.empty((0, len(lows)))
    for axis in range(rank):
        low, high = lows[box, axis, None], highs[box, axis, None]
        later = [(lows[box, k] ** 2, highs[box, k] ** 2) for k in range(axis + 1, rank)]
        edges = np.column_stack([squares + sum(edge) for edge in itertools.product(*later)])
        cuts = np.sqrt(np.maximum(spheres**2 - edges[..., None], 0)).clip(
            low[..., None], high[..., None]
        )
        # From where the far edge leaves the first sphere, to where the near one leaves the last.
        cuts = np.sort(cuts.reshape(len(box), edges.shape[1] * len(spheres)))
        row, piece = np.nonzero(np.diff(cuts))
        start, length = cuts[row, piece, None], np.diff(cuts)[row, piece, None]
        row = np.repeat(row, _NODES)
        z = np.vstack([z[:, row], (start + length * points).ravel()])
        box, weights = box[row], weights[row] * (length * shares).ravel()
        squares = squares[row] + z[-1] ** 2
    return box, list(np.take_along_axis(z, np.argsort(order, axis=1)[box].T, 0)), weights
