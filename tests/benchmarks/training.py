"""The cases that the defaults are fitted on: a folder's own, changed copies, and generated ones."""

import numpy as np
from scipy import ndimage

import gpde_ops as gp

from .cases import case, coarse_scores, gaussian
from .folders import Case

ERRORS = {
    "image": 0.15,
    "pixels": 0.15,
    "redrawn": 0.12,
    "specks": 0.33,
    "clumps": 0.09,
    "blobs": 0.08,
    "displaced": 0.08,
}
GUIDED = {"blobs": 1, "displaced": 1, "specks": 0.3}  # The share with a guide, where it is unusual.


def _region(original, region, name, weight):
    arrays = {key: getattr(original, key)[region] for key in ("costs", "guide", "truth")}
    return original._replace(name=f"{original.name}, {name}", weight=weight, **arrays)


def copies(original, rng):
    """Yield a case, and copies with other statistics. Their weights sum to about 1."""
    yield original._replace(weight=0.3)
    shape = np.array(original.truth.shape)
    for number in range(4):
        size = (shape * rng.uniform(0.5, 0.8, len(shape))).astype(int)
        corner = rng.integers(0, shape - size + 1)
        yield _region(original, tuple(map(slice, corner, corner + size)), f"part {number}", 0.08)
    yield _region(original, (slice(None, None, 2),) * len(shape), "halved", 0.08)
    hard = 1 - np.eye(original.costs.shape[-1], dtype=np.float32)[original.costs.argmin(axis=-1)]
    changes = {
        "label map": {"costs": hard},
        "grey": {"guide": original.guide.mean(axis=-1, keepdims=True)},
        "no guide": {"guide": None},
        "label map, no guide": {"costs": hard, "guide": None},
    }
    for name, change in changes.items():
        yield original._replace(name=f"{original.name}, {name}", weight=0.05, **change)
    if len(shape) == 3:
        yield _region(original, np.s_[:, shape[1] // 2], "slice", 0.08)


def _smooth_noise(shape, sigma, rng, axes=None):
    field = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, axes=axes)
    return field / field.std()


def _generated_truth(rng):
    """Return cells, layers, lines or blobs, in a plane or a volume."""
    shape = (40, 40, 40) if rng.random() < 0.2 else (128, 128)
    labels, seed = int(rng.choice([2, 3, 4, 6, 10, 16])), int(rng.integers(2**16))
    kind = rng.choice(
        ["cells", "layers", "lines", "blobs", "stripes"], p=[0.4, 0.2, 0.12, 0.18, 0.1]
    )
    if kind == "stripes":
        return np.indices(shape)[0] // rng.integers(1, 4) % min(labels, 5)
    if kind == "cells":
        cells = int(labels * np.exp(rng.uniform(0.3, 2.5)))
        return gp.datasets.voronoi_scene(shape, labels, cells=cells, seed=seed).truth.values
    if kind == "layers":
        thickness = np.exp(rng.uniform(0.2, 2.3))
        return gp.datasets.layered_scene(shape, labels, thickness=thickness, seed=seed).truth.values
    field = _smooth_noise(shape, rng.uniform(3, 9), rng)
    if kind == "lines":
        slope = np.linalg.norm(np.gradient(field), axis=0)
        return (np.abs(field) < rng.uniform(0.6, 2) * slope).astype(int)
    return np.digitize(field, np.sort(rng.normal(0, 0.8, min(labels, 4) - 1)))


def generated(number, rng):
    """Return a scene with errors of a random kind and strength, or with nearly none."""
    truth = _generated_truth(rng)
    kind = rng.choice(list(ERRORS), p=list(ERRORS.values()))
    if kind == "specks" and rng.random() < 0.4:  # On a background with at most one small object.
        truth = 1 * (np.linalg.norm(np.indices(truth.shape).T - 20, axis=-1) < rng.uniform(-8, 16))
    labels, axes = max(truth.max() + 1, 2), range(truth.ndim)
    colours = rng.random((labels, rng.choice([1, 3], p=[0.3, 0.7])))
    noise = np.exp(rng.uniform(-3.5, -0.5))
    image = colours[truth] + noise * rng.standard_normal((*truth.shape, colours.shape[1]))
    one_hot = np.eye(labels)[truth]
    if kind == "image":
        colours = rng.random((labels, 3))
        noise = np.exp(rng.uniform(-2.5, -0.5))
        image = colours[truth] + noise * rng.standard_normal((*truth.shape, 3))
        costs, guide, _ = gaussian(image, colours, noise, truth)
        if rng.random() < 0.5:  # Distances to the colours, in place of their likelihood.
            costs = np.linalg.norm(image[..., None, :] - colours, axis=-1).astype(np.float32)
    elif kind in ("redrawn", "specks"):
        redrawn = rng.random(truth.shape) < rng.choice(
            [0, 0.03, 0.1, 0.3, 0.5, 0.7] if kind == "redrawn" else [0.002, 0.005, 0.01, 0.03]
        )
        noisy = np.where(redrawn, rng.integers(labels, size=truth.shape), truth)
        costs, guide, _ = case(2 * np.eye(labels)[noisy], image, truth)
    elif kind == "displaced":
        drift = [
            rng.uniform(1, 5) * _smooth_noise(truth.shape, rng.uniform(5, 14), rng) for _ in axes
        ]
        moved = ndimage.map_coordinates(
            truth, np.indices(truth.shape) + drift, order=0, mode="nearest"
        )
        scores = ndimage.gaussian_filter(np.eye(labels)[moved], rng.uniform(1, 4), axes=axes)
        costs, guide = -scores.astype(np.float32), image
    elif kind == "blobs":
        costs, guide, _ = case(
            coarse_scores(truth, rng.uniform(1, 4), rng.uniform(0, 0.25), rng), image, truth
        )
    else:
        errors = _smooth_noise(one_hot.shape, rng.uniform(0.7, 2) * (kind == "clumps"), rng, axes)
        costs, guide, _ = case(2 * (one_hot + np.exp(rng.uniform(-2.2, 0)) * errors), image, truth)
    return Case(
        f"generated {number}, {kind}",
        "generated",
        costs,
        guide if rng.random() < GUIDED.get(kind, 0.55) else None,
        truth,
    )
