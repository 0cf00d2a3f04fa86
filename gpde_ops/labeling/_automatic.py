"""The settings that `label` chooses from its input."""

from __future__ import annotations

import math

import numpy as np

from .._checks import Array
from ..kernels import Grid
from ..kernels.internal import blurred, gather, gaussian_filters
from ..models.internal import Agreement
from ._evidence import Evidence
from ._survey import LAGS, Survey


def diffusion_depth(evidence: Evidence, agreement: Agreement, gain: float) -> float:
    """Return by how much to raise ρ on a graph, where a window is one hop.

    From a softer start the flow diffuses for longer before it decides. That helps as long as
    diffusion keeps the labels' pattern, at a rate μ a hop, and does not drown it in the majority.
    """
    excess = evidence.rule.relative_costs(gather(evidence.values.values, evidence.grid))
    votes = np.column_stack([excess == 0, np.isfinite(excess).any(axis=1)]).astype(float)
    sizes = []
    for _ in range(7):
        votes = agreement.average(votes) / gain
        level = votes[:, -1:] / (np.linalg.norm(votes[:, -1]) or 1)
        sizes.append(np.linalg.norm(votes - level @ (level.T @ votes)))
    rate = sizes[-1] / sizes[-2] if sizes[-2] > 1e-9 else 0
    return round(min(math.exp(0.25 / max(1 - rate, 0.01) - 0.75), 60), 1)


def choose_window(
    survey: Survey, grid: Grid, given: dict[str, float]
) -> tuple[dict[str, float], float]:
    """Return the arguments of `gaussian_kernel`, and ρ in units of the gap between costs.

    The agreement κ of the cheapest labels falls with distance. What is lost at once is noise, and
    the further fall gives the length of the structures. Noise asks for a small window that grows
    with it. Without noise, errors are blobs, and a guided window spans the structures.
    """
    kappa = guided = [] if survey.blank else survey.agreement()
    window, channels, reach, grainy = {}, survey.channels, 0.7, 1.0
    if channels is not None:
        share = _noise_share(survey, channels)
        window["blur"] = given.get("blur", round(0.4 + 0.4 * math.sqrt(share), 1))
        channels = blurred(channels, gaussian_filters(grid, window["blur"]))
        spread = _spread_within_labels(survey, channels)
        guided = survey.agreement(channels / spread) if kappa else []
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
    fine = float(np.clip(min(1 - 2 * kappa[0] + kappa[1], survey.noise_bound(1)), 1e-3, 0.98))
    # Small islands may go if they look like errors, noise is heavy, or a guide keeps true ones.
    licence = float(
        np.clip(max(survey.doubt, (fine - 0.18) / 0.12, (explained - 0.05) / 0.1), 0, 1)
    )
    noise, part = fine, fine / max(1 - kappa[0], 1e-3)
    if len(kappa) > 5 and min(kappa[3:6]) > 0.3 * abs(kappa[0]):
        coarse = licence * min(1 - kappa[3] ** 2 / kappa[5], survey.noise_bound(4), 0.98)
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
    return float(np.interp(-0.75 * kappa[0], -np.minimum.accumulate(kappa), LAGS[: len(kappa)])) - 1


def _noise_share(survey: Survey, channels: Array) -> float:
    """Return the share of the guide's variance that is lost between adjacent cells at once."""
    near, far = (_mean(survey.differences(lag, channels)[2]) for lag in (1, 2))
    variance = sum(_mean((channel - _mean(channel)) ** 2) for channel in channels)
    return float(np.clip((2 * near - far) / (2 * variance), 0, 1)) if variance else 0.0


def _spread_within_labels(survey: Survey, channels: Array) -> float:
    """Return the guide's root mean square difference between cells two apart with one label."""
    _, differ, squares = survey.differences(2, channels)
    overall = _mean(squares) or sum(_mean((channel - _mean(channel)) ** 2) for channel in channels)
    # A guide that is flat within labels still needs a scale, well below its steps.
    return math.sqrt(max(_mean(squares[~differ]), overall / 100)) or 1.0


def _mean(values: Array) -> float:
    values = values[~np.isnan(values)]
    return float(values.mean(dtype=float)) if values.size else 0.0
