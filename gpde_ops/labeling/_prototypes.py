"""Costs as distances from data to prototypes, which are given or found by k-means."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

from .._helpers.checks import Array, as_finite, as_real, whole

_SAMPLE = 50_000


def read_prototypes(prototypes: Any, data: xr.DataArray, seed: int) -> xr.DataArray:
    """Return a table over ``"label"`` and ``"channel"``, from a table or a count."""
    channels, coords = data.sizes.get("channel", 1), {}
    if isinstance(prototypes, xr.DataArray) and "label" in prototypes.dims:
        prototypes = prototypes.transpose("label", ...)
        coords = {"label": prototypes["label"].variable} if "label" in prototypes.coords else {}
        if (
            prototypes.ndim == 2
            and prototypes.dims[1] in prototypes.coords
            and "channel" in data.indexes
        ):
            own, wanted = (
                prototypes[prototypes.dims[1]].values.tolist(),
                data["channel"].values.tolist(),
            )
            if set(own) & set(wanted):  # They name channels alike, so the order may differ.
                if not set(wanted) <= set(own):
                    raise ValueError(
                        f"prototypes has the channels {own}, but data has {wanted}; name them "
                        "alike."
                    )
                prototypes = prototypes[:, [own.index(name) for name in wanted]]
    if np.ndim(prototypes):
        table = as_finite(prototypes, "prototypes")
    else:
        table = _k_means(_sample(data), whole(prototypes, "prototypes"), seed)
    table = table[:, None] if table.ndim == 1 else table
    if table.ndim != 2 or table.shape[1] != channels or not len(table):
        raise ValueError(
            f"prototypes must have shape (labels, {channels}) to match the 'channel' dimension of "
            f"data, got {table.shape}."
        )
    return xr.DataArray(table.astype(float), coords, ("label", "channel"), "prototypes")


def distance_rule(table: Array, metric: Any, data: xr.DataArray) -> Callable[[Array], Array]:
    """Return the map from rows of data to costs."""
    options = {}  # What SciPy would estimate anew from each part of the data.
    if metric in ("seuclidean", "se", "s"):
        options["V"] = _sample(data).var(axis=0, ddof=1)
    if metric in ("mahalanobis", "mahal", "mah"):
        options["VI"] = np.linalg.pinv(np.atleast_2d(np.cov(_sample(data).T)))
    return partial(_distances, table, metric, options)


def _distances(table: Array, metric: Any, options: dict[str, Array], rows: Array) -> Array:
    if np.isinf(rows).any():
        raise ValueError("data has infinite values; replace them, or mask them with NaN.")
    known = ~np.isnan(rows).any(axis=1)
    costs = np.full((len(rows), len(table)), np.nan, rows.dtype)
    try:
        costs[known] = cdist(rows[known], table, metric, **options)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"metric must be a name that SciPy's cdist knows, or a function of two vectors: {error}"
        ) from error
    if np.isnan(costs[known]).any():
        raise ValueError(
            f"metric {metric!r} is undefined (NaN) on some of the data; mask it, or choose another."
        )
    return costs


def _sample(data: xr.DataArray) -> Array:
    """Return the channels of evenly spread vertices that are not masked."""
    sizes = {dim: size for dim, size in data.sizes.items() if dim != "channel"}
    stride = 1
    while np.prod([-(-size // stride) for size in sizes.values()], dtype=float) > 2 * _SAMPLE:
        stride += 1
    sample = data.isel(dict.fromkeys(sizes, slice(None, None, stride))).transpose(*sizes, ...)
    rows = as_real(sample.values, "data").reshape(-1, data.sizes.get("channel", 1)).astype(float)
    return rows[np.isfinite(rows).all(axis=1)]


def _k_means(rows: Array, count: int, seed: int) -> Array:
    """Return the best of three k-means++ runs, sorted by brightness."""
    from scipy.cluster.vq import kmeans2, vq

    distinct = len(np.unique(rows, axis=0))
    if distinct < count:
        raise ValueError(
            f"prototypes asks for {count}, but data has only {distinct} distinct values; ask for "
            "fewer."
        )
    rng = np.random.default_rng(whole(seed, "kmeans_seed", least=0))
    with warnings.catch_warnings(action="ignore"):  # An empty cluster keeps its centre.
        runs = [kmeans2(rows, count, iter=20, minit="++", rng=rng)[0] for _ in range(3)]
    best = min(runs, key=lambda centres: np.sum(vq(rows, centres)[1] ** 2))
    return best[np.argsort(best.sum(axis=1))]
