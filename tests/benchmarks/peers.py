"""DenseCRF (pydensecrf2) and α-expansion (gco-wrapper), on grids of any dimension."""

from itertools import product

import gco
import numpy as np
from pydensecrf import densecrf

from .folders import error


def dense_crf(costs, guide, smooth=3, reach=80, contrast=13, weight=10):
    """Take ten mean-field steps with a Gaussian and a bilateral kernel."""
    shape, labels = costs.shape[:-1], costs.shape[-1]
    crf = densecrf.DenseCRF(costs.size // labels, labels)
    crf.setUnaryEnergy(np.ascontiguousarray(costs.reshape(-1, labels).T))
    position = np.indices(shape, np.float32).reshape(len(shape), -1)
    colour = guide.reshape(position.shape[1], -1).T.astype(np.float32)
    crf.addPairwiseEnergy(position / smooth, compat=3)
    crf.addPairwiseEnergy(
        np.ascontiguousarray(np.vstack([position / reach, colour / contrast])), compat=weight
    )
    return np.argmax(crf.inference(10), axis=0).reshape(shape)


def alpha_expansion(costs, guide, weight=2, sensitive=True):
    """Minimise a Potts energy over adjacent cells, weighted by the guide's contrast or not."""
    shape, labels = costs.shape[:-1], costs.shape[-1]
    index = np.arange(costs.size // labels).reshape(shape)
    edges = np.vstack(
        [
            np.stack([np.delete(index, -1, a).ravel(), np.delete(index, 0, a).ravel()], 1)
            for a in range(len(shape))
        ]
    )
    colours = guide.reshape(index.size, -1).astype(float)
    squares = np.sum((colours[edges[:, 0]] - colours[edges[:, 1]]) ** 2, axis=1)
    weights = weight * np.exp(-sensitive * squares / (2 * squares.mean()))
    unary, pairwise = (
        (1000 * costs.reshape(-1, labels)).astype(np.int32),
        1 - np.eye(labels, dtype=np.int32),
    )
    return gco.cut_general_graph(
        edges, (1000 * weights).astype(np.int32), unary, pairwise, n_iter=3, down_weight_factor=1
    ).reshape(shape)


# The first setting of each peer is its fixed one.
SETTINGS = {
    dense_crf: [()]
    + [(s, r, c, w) for s, r, c, w in product([1, 3], [3, 10, 40], [13, 60], [3, 10])],
    alpha_expansion: [(), *product([0.25, 0.5, 1, 2, 4, 8], [True, False])],
}


def tuned_error(case):
    """Return the least error of any peer at any of its settings."""
    runs = (
        peer(case.costs, case.guide, *s) for peer, settings in SETTINGS.items() for s in settings
    )
    return min(error(labels, case.truth) for labels in runs)
