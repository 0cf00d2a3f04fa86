"""The statistics of the input that the default settings follow."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._helpers.checks import Array
from ...kernels.internal import blurred, gaussian_filters
from .._evidence import Evidence
from .._survey import Survey, mean_of_known

BLUR = 1.0  # Cells. It removes most of a guide's noise, and the sharp guide still places edges.
_NEAR, _FAR = 2, 12  # The lags, in cells, of nearby pairs and of pairs across small structures.
_RARE = 0.003  # Added to a share before its logarithm, since smaller ones are sampling noise.
_WIDEST_GAP = 18  # In typical gaps. Wider ones stand for hard constraints.
_SPECKED = 0.03  # Of the disagreement. A clean map has next to no lone vertices.
_EXTREME, _SCALE_SAMPLE = 1e140, 1000  # A size whose square still fits, and values to look at.
_HOT = 0.999  # The quantile at which a guide's differences are clipped, against hot pixels.


class Statistics(NamedTuple):
    """What the network knows of an input, free of units. Stored labelers rely on these definitions.

    *Disagreement* at a lag is the share of pairs that far apart whose cheapest labels differ. A
    *gap* is the difference between a vertex's two lowest costs. Shares, ratios and counts are
    given as logarithms. With no guide, or a constant one, the guide's statistics are 0.

    Attributes
    ----------
    disagreement
        That of adjacent cells: high for noise and for fine structures.
    speckle
        The part of it that does not grow with the lag, which single wrong cells cause.
    growth_to_2
        By how much disagreement grows from lag 1 to 2: high unless errors are single cells.
    growth_to_4
        The same from lag 2 to 4.
    growth_to_16
        The same from lag 4 to 16: high if patches are large.
    chance
        The disagreement of unrelated cells: low if one label covers nearly everything.
    direction
        The disagreement along the calmest axis over the mean: low for layers, and 1 for noise.
    border_doubt
        The gap beside another label over the typical gap: low if scores fade towards boundaries.
    island_doubt
        The gap on small islands over that beside any other label: low if islands look like errors.
    gap_variation
        The deviation of the gaps over their mean, with no logarithm: 0 for a label map.
    labels
        The number of labels.
    volume
        1 on a grid with three or more axes, and else 0.
    guided
        1 if there is a guide.
    colour
        1 if the guide has several channels.
    guide_noise
        By how much blurring shrinks the guide's differences between nearby cells.
    guide_detail
        Those differences in the blurred guide over its variance: high for texture.
    guide_flatness
        The mean likeness of nearby cells: high if a few edges make up all differences.
    edge_match
        How much more alike the guide is within a label than across labels, at a lag of 2.
    region_match
        The same at a lag of 12.
    """

    disagreement: float
    speckle: float
    growth_to_2: float
    growth_to_4: float
    growth_to_16: float
    chance: float
    direction: float
    border_doubt: float
    island_doubt: float
    gap_variation: float
    labels: float
    volume: float
    guided: float = 0.0
    colour: float = 0.0
    guide_noise: float = 0.0
    guide_detail: float = 0.0
    guide_flatness: float = 0.0
    edge_match: float = 0.0
    region_match: float = 0.0
    # The network sees none of the rest.
    blank: bool = False  # Whether most vertices have equal costs, as around scribbles.
    specked: bool = False  # Whether lone vertices cause a fair part of the disagreement.
    gap: float = 1.0  # The unit of ρ.
    smooth_difference: float = 1.0  # The root mean square between nearby cells, once blurred.
    sharp_difference: float = 1.0  # The same for the guide as it is.


FEATURES = Statistics._fields[: Statistics._fields.index("blank")]


def measure(evidence: Evidence) -> Statistics:
    """Measure the statistics. They are rounded, so that a change of units changes no setting."""
    survey, grid = Survey(evidence), evidence.grid
    shares, last = {}, 0.0
    for lag in 1, 2, 4, 16:
        share = survey.disagreement(lag)
        shares[lag] = last = last if share is None else share  # A small grid has no far pairs.
    calmest = min((survey.disagreement(1, [axis]) or 0 for axis in survey.axes), default=0)
    border = survey.border_gap or survey.gap
    gaps = np.minimum(survey.gaps / survey.gap, _WIDEST_GAP)
    values = [
        _log_ratio(shares[1], 1),
        _log_ratio(max(2 * shares[1] - shares[2], 0), 1),
        *(_log_ratio(shares[b], shares[a], _RARE / 20) for a, b in pairwise(shares)),
        _log_ratio(survey.chance, 1),
        _log_ratio(calmest, shares[1]),
        _log_ratio(border / survey.gap, 1),
        _log_ratio((survey.island_gap or border) / border, 1),
        float(gaps.std()) if gaps.size else 0.0,
        math.log(evidence.rule.count),
        float(np.count_nonzero(np.array(grid.shape) > 1) > 2),
    ]
    smooth = sharp = 1.0
    if survey.channels is not None:
        guide = survey.channels.astype(float, copy=False)  # Squares may not fit in float32.
        _check_scale(guide)
        channels = blurred(guide, gaussian_filters(grid, BLUR))
        near, raw = (_mean_square(survey.differences(_NEAR, c)[2]) for c in (channels, guide))
        if near and raw:
            smooth, noise = math.sqrt(near), round(math.log(raw / near), 2)
            sharp = smooth * math.exp(noise / 2)
            variance = sum(
                mean_of_known((channel - mean_of_known(channel)) ** 2) for channel in channels
            )
            values += [1.0, float(len(channels) > 1), noise, _log_ratio(near / variance, 1)]
            flatness, edge_match = _likeness(survey, channels / smooth, _NEAR)
            values += [flatness, edge_match, _likeness(survey, channels / smooth, _FAR)[1]]
    rounded: list[Any] = [round(value, 2) for value in values]
    return Statistics(*rounded)._replace(
        blank=survey.blank,
        gap=survey.gap,
        smooth_difference=smooth,
        sharp_difference=sharp,
        specked=2 * survey.lone_share > _SPECKED * shares[1],  # Each is in two pairs along an axis.
    )


def _check_scale(channels: Array) -> None:
    """Refuse a guide whose squared differences would leave the range of float64."""
    some = np.abs(channels.ravel()[:: channels.size // _SCALE_SAMPLE + 1])
    some = some[some > 0]
    if some.size and (some.min() > _EXTREME or some.max() < 1 / _EXTREME):
        raise ValueError(
            f"guide has values of about {some.max():.0e}, which cannot be squared; divide it by "
            "that."
        )


def _log_ratio(share: float, other: float, rare: float = _RARE) -> float:
    return math.log((share + rare) / (other + rare))


def _mean_square(squares: Array) -> float:
    squares = squares[~np.isnan(squares)]
    return (
        mean_of_known(np.minimum(squares, np.quantile(squares, _HOT) or np.inf))
        if squares.size
        else 0.0
    )


def _likeness(survey: Survey, channels: Array, lag: int) -> tuple[float, float]:
    """Return the logarithm of the mean likeness at a lag, and of that within over across labels."""
    known, differ, squares = survey.differences(lag, channels)
    likeness = 1 / (1 + squares)
    within, across = (mean_of_known(likeness[known & part]) for part in (~differ, differ))
    return _log_ratio(mean_of_known(likeness), 1), _log_ratio(
        within, across
    ) if within and across else 0.0
