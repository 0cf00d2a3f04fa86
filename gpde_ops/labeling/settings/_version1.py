"""The rule that chose the settings of runs with a checkpoint of format version 1.

Those checkpoints hold only a fingerprint of their settings, so resuming one needs this rule, to the
last bit. Nothing else uses it. Its constants were set by hand, and must never change.
"""

from __future__ import annotations

import math

import numpy as np

from ..._helpers.checks import Array
from ...fields import Grid
from ...kernels.internal import blurred, gaussian_filters
from .._survey import Survey, mean_of_known

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32])


def choose_window(
    survey: Survey, grid: Grid, given: dict[str, float]
) -> tuple[dict[str, float], float]:
    """Return the arguments of `gaussian_kernel`, and ρ in units of the gap between costs.

    The agreement κ of the cheapest labels falls with distance. What is lost at once is noise, and
    the further fall gives the length of the structures. Noise asks for a small window that grows
    with it. Without noise, errors are blobs, and a guided window spans the structures.
    """
    kappa = guided = [] if survey.blank else _agreement(survey)
    window, channels, reach, grainy = {}, survey.channels, 0.7, 1.0
    if channels is not None:
        share = _noise_share(survey, channels)
        window["blur"] = given.get("blur", round(0.4 + 0.4 * math.sqrt(share), 1))
        channels = blurred(channels, gaussian_filters(grid, window["blur"]))
        spread = _spread_within_labels(survey, channels)
        guided = _agreement(survey, channels / spread) if kappa else []
    if len(kappa) > 1:
        reach, grainy = _reach(survey, kappa, guided)
    window["reach"] = given.get("reach", max(round(reach, 1), 0.45))
    window["inertia"] = round(0.15 / max(window["reach"], 0.7), 2)
    if channels is not None:
        # Paths from scribbles need sharper edges than averages do.
        factor = 0.5 if survey.blank else _between(0.8, 1.7, grainy)
        window["contrast"] = spread * round(factor * math.exp(0.8 * share**3), 2)
    window |= {name: float(value) for name, value in given.items()}
    return window, round(_between(1.5, 0.35, grainy), 2)


def _between(for_blobs: float, for_noise: float, grainy: float) -> float:
    return for_blobs ** (1 - grainy) * for_noise**grainy


def _reach(survey: Survey, kappa: list[float], guided: list[float]) -> tuple[float, float]:
    """Return the reach, and how far the errors are noise (1) and not blobs (0)."""
    lag = min(len(kappa), len(guided), 8) - 1  # Up to 16 cells.
    explained = (guided[lag] - kappa[lag]) / max(1 - kappa[lag], 1e-3) if lag >= 0 else 0
    # κ is continued to distance 0 from lags 1 and 2, and for clumps of noise from lags 4 and 8.
    fine = float(np.clip(min(1 - 2 * kappa[0] + kappa[1], _noise_bound(survey, 1)), 1e-3, 0.98))
    # Small islands may go if they look like errors, noise is heavy, or a guide keeps true ones.
    licence = float(
        np.clip(max(_doubt(survey), (fine - 0.18) / 0.12, (explained - 0.05) / 0.1), 0, 1)
    )
    noise, part = fine, fine / max(1 - kappa[0], 1e-3)
    if len(kappa) > 5 and min(kappa[3:6]) > 0.3 * abs(kappa[0]):
        coarse = licence * min(1 - kappa[3] ** 2 / kappa[5], _noise_bound(survey, 4), 0.98)
        noise, part = max(noise, coarse), max(part, coarse / max(1 - kappa[3], 1e-3))
    grainy = float(np.clip((part - 0.22) / 0.6, 0, 1))
    length = _length(kappa) if kappa[0] > 0.45 * (1 - fine) else 0.3
    clumps = min((noise / fine) ** 2.5, 3.5)
    small = 1.15 * (noise / (1 - noise)) ** 0.36 * clumps * min(length, 3.5) ** 0.2
    if survey.channels is None:  # Nothing protects thin structures.
        wide, small = min(0.5 * length**0.6, 1.5), 0.9 * small * min(length, 1) ** 0.4
    else:
        trust = math.exp(4 * min(max(explained - 0.2, 0), 0.3))
        # A guide may share the noise of the costs, and so only seem to explain it.
        wide = 0.9 * (length * _length(guided)) ** 0.45 * trust ** max(1 - 1.5 * grainy, 0)
        small *= trust ** min(length / 20, 0.4)
    return _between(min(wide, 20, 0.6 * 34**licence), small, grainy), grainy


def _length(kappa: list[float]) -> float:
    """Return how far beyond the next cell κ has fallen to 75 % of its value there."""
    if not kappa or kappa[0] <= 0:
        return 1.0
    return (
        float(np.interp(-0.75 * kappa[0], -np.minimum.accumulate(kappa), _LAGS[: len(kappa)])) - 1
    )


def _noise_share(survey: Survey, channels: Array) -> float:
    """Return the share of the guide's variance that is lost between adjacent cells at once."""
    near, far = (mean_of_known(survey.differences(lag, channels)[2]) for lag in (1, 2))
    variance = sum(mean_of_known((channel - mean_of_known(channel)) ** 2) for channel in channels)
    return float(np.clip((2 * near - far) / (2 * variance), 0, 1)) if variance else 0.0


def _spread_within_labels(survey: Survey, channels: Array) -> float:
    """Return the guide's root mean square difference between cells two apart with one label."""
    _, differ, squares = survey.differences(2, channels)
    overall = mean_of_known(squares) or sum(
        mean_of_known((channel - mean_of_known(channel)) ** 2) for channel in channels
    )
    # A guide that is flat within labels still needs a scale, well below its steps.
    return math.sqrt(max(mean_of_known(squares[~differ]), overall / 100)) or 1.0


def _doubt(survey: Survey) -> float:
    """Return 1 if small islands have smaller gaps than the rest, as errors do, and 0 if not."""
    return float(np.clip(round((0.93 - survey.island_gap / survey.gap) / 0.15, 2), 0, 1))


def _noise_bound(survey: Survey, lag: int) -> float:
    """Return 1 − κ along the axis where it is least. Noise is the same along all."""
    shares = [survey.disagreement(lag, [axis]) for axis in survey.axes]
    return min((share for share in shares if share is not None), default=0) / survey.chance


def _agreement(survey: Survey, channels: Array | None = None) -> list[float]:
    """Return Cohen's κ at each lag. A pair counts as much as its ends are alike in `channels`."""
    kappa = []
    for lag in _LAGS:
        known, differ, squares = survey.differences(lag, channels)
        weights = known if channels is None else np.fmax(np.exp(-squares), 0) * known
        if not weights.any() or not survey.chance:
            break
        kappa.append(1 - float(np.sum(weights * differ) / weights.sum()) / survey.chance)
    return kappa
