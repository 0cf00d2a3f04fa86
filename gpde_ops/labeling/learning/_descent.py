"""Lowering the errors on some truth by gradient descent, with a pull towards the defaults."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._helpers.checks import Array
from ..settings import PARAMETERS, SHARE_PER_SHIFT, Tuning
from ._adam import Adam
from ._objective import Sample

# Chosen on the cases that the defaults are fitted on, each with 1 % of its truth.
STEPS = 8
_UNROLLED = 3  # Steps of the flow to differentiate. More take longer, and gain little.
# Each triple is for the shift of the kernel's parameters, the bias, and the compatibility.
_RATES = 0.65, 0.16, 0.027
_PULLS = 0.04, 0.15, 10.0  # Towards the defaults, in errors for a unit of each kind.
_MOST_ERRORS = 100  # More errors than this do not weigh more against the pull.
_SLACK = 0.05  # A step may raise the errors by this share, plus one, to cross a plateau.
_GROWTH, _LONGEST = 1.25, 2.0  # Of the steps, while they succeed.
_BACK_OFF, _BACK_OFF_IF_BLAMED = 0.7, 0.35


class Part(NamedTuple):
    """A sample, and the vertices of it that belong to one half of the truth."""

    sample: Sample
    scored: Array


def descend(defaults: Tuning, parts: list[Part], tick: Callable[[], None]) -> Tuning:
    """Return the best tuning that a few steps of Adam find.

    A step that adds errors is taken back and shortened. Too long a step can wipe out a label, and
    no gradient leads back from there.
    """
    count = len(defaults.labels)
    base = trial = best = [np.zeros(PARAMETERS), np.zeros(count), np.zeros((count, count))]
    optimisers, lengths, least, worth = [Adam() for _ in base], np.ones(len(base)), np.inf, 0.0
    for _ in range(STEPS if parts else 0):
        errors, gradients = _slope(_tuning(defaults, *trial), parts)
        # Much truth from one scene says no more about other scenes than a little does.
        worth = worth or min(1, _MOST_ERRORS / max(errors, 1))
        loss = worth * errors + np.dot(_PULLS, [np.sum(values**2) for values in trial]) / 2
        if loss < least:
            best, least = trial, loss
        if loss <= (1 + _SLACK) * least + worth:
            base, lengths = trial, np.minimum(_GROWTH * lengths, _LONGEST)
            moves = [
                rate * adam.direction(worth * gradient + pull * values)
                for rate, adam, gradient, pull, values in zip(
                    _RATES, optimisers, gradients, _PULLS, base, strict=True
                )
            ]
        else:
            uphill = [np.vdot(*pair) > 0 for pair in zip(gradients, moves, strict=True)]
            lengths *= np.where(uphill, _BACK_OFF_IF_BLAMED, _BACK_OFF)
        trial = [a + length * move for a, length, move in zip(base, lengths, moves, strict=True)]
        if defaults.network is None:
            trial[0][-3:-1] = trial[0][-3:-1].clip(0, 0.9 / SHARE_PER_SHIFT)
        tick()
    return _tuning(defaults, *best)


def _tuning(defaults: Tuning, shift: Array, bias: Array, change: Array) -> Tuning:
    return replace(
        defaults, shift=shift, bias=bias - bias.mean(), compatibility=np.eye(len(bias)) + change
    )


def _slope(tuning: Tuning, parts: list[Part]) -> tuple[int, list[Array]]:
    """Return the errors on all parts, and the gradients by the shift, bias and compatibility."""
    count, errors = len(tuning.labels), 0
    by_shift, by_bias, by_table = np.zeros(PARAMETERS), np.zeros(count), np.zeros((count, count))
    for sample, scored in parts:
        own = [tuning.labels.index(name) for name in sample.evidence.labels]
        slope = sample.slope(tuning.matched_to(sample.evidence), scored, _UNROLLED)
        by_shift += slope.parameters
        by_bias[own] += slope.bias
        by_table[np.ix_(own, own)] += slope.compatibility
        errors += slope.errors
    return errors, [by_shift, by_bias, by_table]
