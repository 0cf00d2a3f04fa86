"""Labeling cases from data that ships in wheels, and from generators.

Each is (costs, guide, truth): costs as negative log-probabilities with labels last, a uint8 guide
with channels last, and a truth that is −1 where it is not scored.
"""

from functools import partial

import numpy as np
from scipy import ndimage, special
from scipy.spatial.distance import cdist

import gpde_ops as gp


def case(logits, guide, truth):
    costs = -np.log(np.maximum(special.softmax(logits, axis=-1), 1e-3))
    guide = guide.reshape(*truth.shape, -1).astype(float)
    low, high = np.percentile(guide, [0.5, 99.5])
    return (
        costs.astype(np.float32),
        (255 * np.clip((guide - low) / (high - low), 0, 1)).astype(np.uint8),
        truth,
    )


def gaussian(image, means, sigma, truth):
    squares = cdist(image.reshape(truth.size, -1), means.reshape(len(means), -1), "sqeuclidean")
    return case(-squares.reshape(*truth.shape, -1) / (2 * sigma**2), image, truth)


def coarse_scores(truth, blur, noise, rng):
    """Imitate a low-resolution classifier: the truth displaced, blurred, and with smooth noise."""

    def smooth(shape, sigma):
        field = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, axes=range(truth.ndim))
        return field / field.std()

    moved = [axis + blur * smooth(truth.shape, 3 * blur) for axis in np.indices(truth.shape)]
    one_hot = np.eye(truth.max() + 1)[
        ndimage.map_coordinates(truth, moved, order=0, mode="nearest")
    ]
    return 6 * (
        ndimage.gaussian_filter(one_hot, blur, axes=range(truth.ndim))
        + noise * smooth(one_hot.shape, blur)
    )


def pines(share):
    """Indian Pines (Baumgardner, Biehl, Landgrebe), by logistic regression on a share of labels."""
    from sklearn.decomposition import PCA
    from sklearn.linear_model import LogisticRegression
    from tensorly.datasets import load_indian_pines

    data = load_indian_pines()
    spectra, truth = (
        data.tensor.reshape(145 * 145, -1),
        np.asarray(data.ticks[0]).ravel().astype(int) - 1,
    )
    spectra = (spectra - spectra.mean(axis=0)) / spectra.std(axis=0)
    train = (np.random.default_rng(1).random(truth.size) < share) & (truth >= 0)
    train[np.unique(truth, return_index=True)[1][1:]] = True
    logits = (
        LogisticRegression(max_iter=2000)
        .fit(spectra[train], truth[train])
        .decision_function(spectra)
    )
    guide = PCA(3, whiten=True, random_state=0).fit_transform(spectra)
    return case(logits.reshape(145, 145, -1), guide, np.where(train, -1, truth).reshape(145, 145))


def motorcycle():
    """The Middlebury pair (Scharstein et al.) at half size."""
    from skimage import data, transform

    left, right, disparity = data.stereo_motorcycle()
    left, right = (
        transform.downscale_local_mean(image[:, :740], (2, 2, 1)) for image in (left, right)
    )
    return left, right, disparity[::2, :740:2] / 2


def stereo(window):
    """Matching costs for 16 bands of disparity."""
    left, right, disparity = motorcycle()
    errors = np.stack(
        [np.abs(left - np.roll(right, d, axis=1)).mean(axis=2) for d in range(32)], axis=-1
    )
    errors = (
        ndimage.uniform_filter(np.minimum(errors, 20), (window, window, 1))
        .reshape(*left.shape[:2], 16, 2)
        .min(axis=-1)
    )
    truth = np.where(
        np.isfinite(disparity), np.floor(np.nan_to_num(disparity, posinf=0) / 2 + 0.25), -1
    )
    return case(-errors / 3, left, truth.astype(int))


def depth_blobs(blur):
    """Coarse scores for four ranges of depth, on the real photo."""
    left, _, disparity = motorcycle()
    known = np.isfinite(disparity)
    filled = disparity[
        tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))
    ]
    truth = np.digitize(filled, [8, 15, 23])
    return case(
        coarse_scores(truth, blur, 0.2, np.random.default_rng(0)), left, np.where(known, truth, -1)
    )


def brain(part, noise=0.0, blur=0.0):
    """Background and fluid, grey matter and white matter in the MNI152 template (Fonov et al.)."""
    from nilearn import datasets

    image, grey, white = (
        load().get_fdata()[part]
        for load in (
            datasets.load_mni152_template,
            datasets.load_mni152_gm_template,
            datasets.load_mni152_wm_template,
        )
    )
    truth, rng = np.argmax([1 - grey - white, grey, white], axis=0), np.random.default_rng(0)
    if blur:
        return case(coarse_scores(truth, blur, 0.1, rng), image, truth)
    means = np.array([0.35, image[truth == 1].mean(), image[truth == 2].mean()])
    return gaussian(
        image + noise * rng.standard_normal(image.shape), means, np.hypot(noise, 0.05), truth
    )


def cells(shape, labels, noise, count=None, blur=0.0):
    """Voronoi cells in random colours, with pixel noise or with coarse scores."""
    truth, rng = (
        gp.datasets.voronoi_scene(shape, labels, cells=count, seed=3).truth.values,
        np.random.default_rng(0),
    )
    colours = rng.random((labels, 3))
    image = colours[truth] + noise * rng.standard_normal((*shape, 3))
    return (
        case(coarse_scores(truth, blur, 0.25, rng), image, truth)
        if blur
        else gaussian(image, colours, noise, truth)
    )


def redrawn(noise):
    """A label map with a share redrawn at random, and a guide that says nothing."""
    scene = gp.datasets.voronoi_scene((192, 192), 16, noise=noise, seed=5)
    return case(
        -2 * scene.costs.values, np.random.default_rng(0).random((192, 192)), scene.truth.values
    )


def layers(shape, thickness, noise, seed=0):
    """Thin wavy layers."""
    scene = gp.datasets.layered_scene(shape, 5, thickness=thickness, noise=noise, seed=seed)
    return case(
        -(scene.costs.values**2) / (2 * (0.6 * noise) ** 2), scene.image.values, scene.truth.values
    )


def lines(noise, clean_guide):
    """Curves one or two pixels wide, as of roads or vessels."""
    rng = np.random.default_rng(0)
    field = ndimage.gaussian_filter(rng.standard_normal((192, 192)), 7)
    truth = (np.abs(field) < 0.75 * np.hypot(*np.gradient(field))).astype(int)
    costs, guide, _ = gaussian(
        truth + noise * rng.standard_normal(truth.shape), np.arange(2.0), noise, truth
    )
    return (
        costs,
        case(costs, truth + 0.15 * rng.standard_normal(truth.shape), truth)[1]
        if clean_guide
        else guide,
        truth,
    )


def clumps(make, strength):
    """Scores for a case's truth whose noise comes in clumps, and a guide with noise of its own."""
    _, guide, truth = make()
    noise = np.random.default_rng(0).standard_normal((*truth.shape, truth.max() + 1))
    noise = ndimage.gaussian_filter(noise, (1, 1, 0))
    return case(3 * np.eye(noise.shape[-1])[truth] + strength * noise / noise.std(), guide, truth)


SLICE, BLOCK = np.s_[25:170, 25:205, 90], np.s_[50:114, 70:134, 80:128]
CASES = {
    "pines, 10 % labelled": partial(pines, 0.1),
    "pines, 2 % labelled": partial(pines, 0.02),
    "stereo, single pixels": partial(stereo, 1),
    "stereo, 5 × 5 blocks": partial(stereo, 5),
    "depth, blobs of 3": partial(depth_blobs, 3),
    "depth, blobs of 6": partial(depth_blobs, 6),
    "depth, clumps": partial(clumps, partial(depth_blobs, 3), 1.7),
    "brain slice, noise 0.1": partial(brain, SLICE, 0.1),
    "brain volume, noise 0.04": partial(brain, BLOCK, 0.04),
    "brain volume, noise 0.15": partial(brain, BLOCK, 0.15),
    "brain volume, blobs": partial(brain, BLOCK, blur=1.5),
    "cells, noise 0.15": partial(cells, (192, 192), 12, 0.15),
    "cells, noise 0.5": partial(cells, (192, 192), 12, 0.5),
    "small cells, noise 0.3": partial(cells, (192, 192), 8, 0.3, 500),
    "cells in 3-D, noise 0.5": partial(cells, (48, 48, 48), 8, 0.5),
    "cells, blobs": partial(cells, (192, 192), 8, 0.1, blur=4),
    "labels 10 % redrawn": partial(redrawn, 0.1),
    "labels 70 % redrawn": partial(redrawn, 0.7),
    "layers of 2, noise 0.2": partial(layers, (160, 160), 2, 0.2),
    "layers of 3, noise 0.4": partial(layers, (160, 160), 3, 0.4, 1),
    "layers of 6, noise 0.6": partial(layers, (160, 160), 6, 0.6, 2),
    "layers in 3-D, noise 0.5": partial(layers, (48, 48, 48), 3, 0.5, 3),
    "lines, noise 0.25": partial(lines, 0.25, False),
    "lines, clean guide": partial(lines, 0.6, True),
}
