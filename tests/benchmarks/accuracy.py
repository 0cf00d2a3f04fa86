"""`label` at its defaults against DenseCRF and α-expansion, each tuned for every case."""

import warnings
from functools import partial

import numpy as np
from scipy.stats import gmean

import gpde_ops as gp

from .cases import CASES
from .peers import SETTINGS, dense_crf
from .speed import seconds


def error(labels, truth):
    return 100 * np.mean((np.asarray(labels) != truth)[truth >= 0])


def images():
    print(
        "| Case | No smoothing | DenseCRF fixed / tuned | α-expansion fixed / tuned | Ours | "
        "Ratio | Time |"
    )
    print("|---|---|---|---|---|---|---|")
    rows = {}
    for name, make in CASES.items():
        costs, guide, truth = make()
        crf, cut = (
            [error(peer(costs, guide, *setting), truth) for setting in settings]
            for peer, settings in SETTINGS.items()
        )
        run = partial(gp.label, costs, guide=guide)
        raw, ours, best = (
            error(costs.argmin(axis=-1), truth),
            error(run().labels, truth),
            min(crf + cut),
        )
        time = seconds(run, 3) / seconds(partial(dense_crf, costs, guide), 3)
        rows[name] = ours / best, crf[0] / best, cut[0] / best, time, ours - raw, best
        peers = " | ".join(f"{errors[0]:.2f} / {min(errors):.2f}" for errors in (crf, cut))
        print(
            f"| {name} | {raw:.2f} | {peers} | {ours:.2f} | {ours / best:.2f} | {time:.2f} |",
            flush=True,
        )
    table = np.array(list(rows.values()))
    real = np.array([name.startswith(("pines", "stereo", "depth", "brain")) for name in rows])
    print(
        "\n| Geometric mean over | Ours | DenseCRF fixed | α-expansion fixed | Time |",
        "|---" * 5 + "|",
        sep="\n",
    )
    for title, part in {
        "all": table,
        "real images": table[real],
        "best peer above 0.1 %": table[table[:, 5] > 0.1],
    }.items():
        print(f"| {title} ({len(part)}) |", *(f"{value:.2f} |" for value in gmean(part[:, :4])))
    print(f"\nLargest change against no smoothing: {table[:, 4].max():+.2f} points")


def graph():
    from sklearn.datasets import load_digits
    from sklearn.linear_model import LogisticRegression
    from sklearn.semi_supervised import LabelSpreading

    points, truth = load_digits(return_X_y=True)
    seeds = np.full_like(truth, -1)
    for digit in range(10):
        seeds[np.flatnonzero(truth == digit)[:3]] = digit
    known, kernel = seeds >= 0, gp.knn_kernel(points)
    scores = (
        LogisticRegression(max_iter=1000).fit(points[known], truth[known]).predict_proba(points)
    )
    for name, labels in {
        "logistic regression": scores.argmax(axis=1),
        "ours, from its scores": gp.label(probabilities=scores, kernel=kernel).labels,
        "ours, from the seeds": gp.label(seeds=seeds, kernel=kernel).labels,
        "label spreading": LabelSpreading("knn", n_neighbors=10, alpha=0.9, max_iter=500)
        .fit(points, seeds)
        .transduction_,
    }.items():
        print(f"Digits, {name}: {error(labels, np.where(known, -1, truth)):.1f} %")


def denoising():
    from skimage import color, data, metrics, restoration

    for name, sigma in ("camera", 0.08), ("astronaut", 0.08), ("coffee", 0.15):
        clean = getattr(data, name)()[100:356, 100:356] / 255
        clean = color.rgb2gray(clean) if clean.ndim == 3 else clean
        noisy = clean + np.random.default_rng(0).normal(0, sigma, clean.shape)
        psnr = partial(metrics.peak_signal_noise_ratio, clean, data_range=1)
        theirs = max(
            psnr(restoration.denoise_nl_means(noisy, 5, 5, h * sigma, sigma=sigma))
            for h in (0.4, 0.6, 0.8, 1)
        )
        print(
            f"{name}, σ = {sigma}: {psnr(gp.denoise(noisy).values):.2f} dB against {theirs:.2f} dB"
        )


if __name__ == "__main__":
    warnings.simplefilter("error", gp.ConvergenceWarning)
    graph()
    denoising()
    images()
