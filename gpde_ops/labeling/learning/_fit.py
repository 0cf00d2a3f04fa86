"""Fitting a labeler to a user's examples, and validating it on truth that was held out."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..._helpers.checks import Array, whole
from ..._helpers.display import counted
from ..._helpers.memory import check_memory, within_memory
from ..settings import (
    PARAMETERS,
    Defaults,
    Options,
    Statistics,
    Tuning,
    default_network,
    kernel_defaults,
    measure,
)
from ._descent import STEPS, Part, descend
from ._examples import Example, crops
from ._labeler import Labeler, Validation
from ._objective import Sample
from ._reading import read_examples

_CROP = 2**17  # Vertices in a crop, at most.
_CROP_COSTS = 2**21  # Its vertices times its labels, at most.
_CROPS = 8  # Kept in memory, in all. Each example keeps at least one.
# Bytes, measured: for each cost and channel of a crop that is kept, and for each cost of the crop
# that is differentiated or each entry of the compatibility.
_KEPT_BYTES, _PEAK_BYTES = 12, 160
_BLOCK = 6  # Cells. Sparse truth is held out in blocks, since neighbours would give it away.
_DENSE = 0.35  # From this share of known vertices on, the labeler must be meant for other scenes.
_STRENGTHS = 0.25, 0.5, 1.0, 2.0, 4.0, 8.0
# In choosing one: errors added to each count, the factor on an example's losses, and the share of
# the errors that each doubling or halving must remove. Set on real families.
_FEW_ERRORS, _HARM, _DOUBT = 5, 2, 0.02
# The shares of what was learned for the kernel and for the labels that validation chooses among.
_CANDIDATES = (0.5, 0.0), (0.5, 0.3), (0.6, 0.6), (1.0, 1.0)
# A bias carries over to other scenes only in part, and least if it was seen in just one. So the
# held-out errors of each candidate count 1 + its handicap / scenes² times. Set on real families.
_HANDICAPS = 0.0, 0.06, 1.2, 2.5
# Strokes and crops are no fair sample of the labels, so a bias from them can multiply the errors.
# Their errors also come in clumps, and count for less in choosing a strength.
_PATCH_HANDICAPS, _CLUMP = (0.1, math.inf, math.inf, math.inf), 5
_LONE = 0.1  # In such truth, fewer known vertices than this share have under two known neighbours.


@within_memory("fit", "pass fewer or smaller examples, or merge labels")
def fit(
    costs: Any = None,
    truth: Any = None,
    *,
    probabilities: Any = None,
    logits: Any = None,
    labels: Any = None,
    unknown: float | str | None = None,
    classes: Sequence[Any] | None = None,
    resample: bool = False,
    guide: Any = None,
    kernel: Any = None,
    seed: int = 0,
    progress: bool = False,
) -> Labeler:
    """Learn the strength, the kernel, ρ, a label bias and a compatibility from known labels.

    It first finds the best ``strength`` of `label`. Then the truth is split in two: by example if
    there are several, and else by blocks of vertices. Each half refines the settings by gradient
    descent on its errors, and the other half judges how much of that to keep. If nothing beats the
    defaults, the labeler keeps them, and its message says so.

    Parameters
    ----------
    costs : DataArray or array_like, or a list of them, optional
        The cost of each label at each vertex, as for `label`. A list holds several examples.
    truth : DataArray or array_like, or a list of them
        The true label of each vertex: its name, its position along ``"label"``, or with `labels`
        its class. For two labels, also 0 and 255. −1 or NaN marks a vertex whose truth is unknown.
        A few hundred known vertices can be enough.
    probabilities, logits, labels : DataArray or array_like, or a list of them, optional
        The evidence in another form, in place of `costs`.
    unknown : int or str, optional
        Another value that marks unknown vertices, in `truth` and in `labels`.
    classes : sequence, optional
        What `truth` holds for each label in turn: a code, a name, or a colour such as
        ``"#ff0000"``. Without it, other classes are matched to the labels that the evidence mostly
        gives them, with a warning.
    resample : bool
        Whether to bring the evidence to the grid of the guide first, as `label` does.
    guide : DataArray or array_like, or a list of them, optional
        The image whose edges the labels should follow, for each example. An entry may be a list of
        several images.
    kernel : Kernel or a list of them, optional
        A graph, or another kernel of your own. Of Ω, only the inertia, the weight of a vertex's own
        vote, is then learned, and the labeler needs a kernel too.
    seed : int
        It fixes the crops and the split, and so the result.
    progress : bool
        Whether to report each step on standard error.

    Returns
    -------
    Labeler
        Print it to see what was learned, and the held-out error before and after.

    See Also
    --------
    gpde_ops.label : Label with the default settings.
    gpde_ops.models.flow_gradient : The derivatives that the descent follows.

    Notes
    -----
    Section 8 of the paper leaves learning Ω as future work. :doc:`/labeling/learning` describes
    the method.

    Examples
    --------
    These costs favour label 0 too much, and the labeler learns to raise them.

    >>> scene = gp.datasets.layered_scene((64, 64), 3, thickness=8)
    >>> labeler = gp.fit(scene.costs - [0.2, 0, 0], scene.truth, guide=scene.image)
    >>> labeler.improved, bool(labeler.bias.argmax() == 0)
    (True, True)
    """
    rng = np.random.default_rng(whole(seed, "seed", least=0))
    ways = {"costs": costs, "probabilities": probabilities, "logits": logits, "labels": labels}
    examples, names = read_examples(ways, truth, guide, kernel, unknown, classes, resample)
    _check_size(examples, len(names))
    network = default_network() if examples[0].evidence.kernel is None else None
    defaults = Tuning(network, np.zeros(PARAMETERS), names)
    samples = [sample for example in examples if (sample := _samples(example, len(examples), rng))]
    if not samples:
        raise ValueError(
            "truth has no known vertex where the evidence is not masked; give at least some "
            "vertices their label, and mark only the others by -1 or NaN."
        )
    found = {
        [*s.evidence.labels, None][j]
        for group in samples
        for s in group
        for j in np.unique(s.truth[s.known])
    }
    if len(found) < 2:
        raise ValueError(
            f"truth has only the label {found.pop()!r}, which would teach to give it to every "
            "vertex; "
            "add known vertices of the others."
        )
    halves = _halves(samples, rng)
    tick = _ticker(len(_STRENGTHS) + 2 * STEPS + len(_CANDIDATES), progress)
    start, before, at_start = _best_strength(defaults, samples, tick)
    fitted = [descend(start, half, tick) for half in halves]
    # Each half is judged by what the other one learned.
    errors = [at_start]
    errors += [
        _errors([_scaled(t, *shares) for t in fitted[::-1]], halves, tick) for shares in _CANDIDATES
    ]
    known = [sum(int(part.scored.sum()) for part in half) for half in halves]
    best = int(np.argmin(np.add(errors, 0.5) * _handicaps(samples)))
    best *= all(known)
    tuning = _scaled(_mean(*fitted), *_CANDIDATES[best - 1]) if best else start
    first = samples[0][0].whole
    return Labeler(
        tuning,
        Validation(sum(known), before, errors[best]),
        first if isinstance(first, Statistics) else None,
    )


def _best_strength(
    defaults: Tuning, samples: list[list[Sample]], tick: Callable[[], None]
) -> tuple[Tuning, int, int]:
    """Return the defaults at the best strength, and the errors at strength 1 and at that one."""
    tunings, rows = [replace(defaults, strength=strength) for strength in _STRENGTHS], []
    for tuning in tunings:
        rows.append([sum(np.sum(s.wrong(tuning) & s.known) for s in group) for group in samples])
        tick()
    errors, usual = np.array(rows), _STRENGTHS.index(1)
    # Each example counts alike, whatever its size.
    few = _FEW_ERRORS * (_CLUMP if _in_patches(samples) else 1)
    changes = np.log((errors + few) / (errors[usual] + few))
    losses = np.maximum(changes, _HARM * changes).mean(axis=1) + _DOUBT * abs(np.log2(_STRENGTHS))
    best = losses.argmin() if errors[losses.argmin()].sum() < errors[usual].sum() else usual
    return tunings[best], int(errors[usual].sum()), int(errors[best].sum())


def _crop_size(labels: int) -> int:
    return min(_CROP, max(_CROP_COSTS // labels, 1))


def _check_size(examples: list[Example], labels: int) -> None:
    """Refuse examples whose crops, with the iterates of one of them, cannot fit."""
    kept = peak = 0.0
    for evidence, _ in examples:
        vertices, size = evidence.grid.size, min(evidence.grid.size, _crop_size(labels))
        channels = 0 if evidence.guide is None else evidence.guide.shape[-1]
        row = _KEPT_BYTES * (labels + channels)
        kept += row * min(vertices, size * math.ceil(_CROPS / len(examples)))
        # A graph is read whole before it is cut.
        whole = row * vertices * 4 if evidence.grid.dims == ("vertex",) else 0
        peak = max(peak, whole, size * (_PEAK_BYTES * labels + 2 * _KEPT_BYTES * channels))
    check_memory(
        kept + peak + _PEAK_BYTES * labels**2,
        f"fit, with {labels:,} labels and {counted(len(examples), 'example')},",
        "pass fewer or smaller examples, merge labels, or drop channels of the guide",
    )


def _samples(example: Example, examples: int, rng: np.random.Generator) -> list[Sample]:
    evidence = example.evidence
    whole: Statistics | Defaults
    if evidence.kernel is None:
        whole = measure(evidence)
        if whole.blank:
            raise ValueError(
                f"{evidence.rule.name} is equal for all labels at most vertices; fit needs scores "
                "to improve on."
            )
    else:
        whole = kernel_defaults(evidence, Options())
    size = _crop_size(evidence.rule.count)
    found = [
        Sample(crop, whole) for crop in crops(example, size, math.ceil(_CROPS / examples), rng)
    ]
    return [sample for sample in found if sample.known.any()]


def _handicaps(samples: list[list[Sample]]) -> Array:
    """Return the factors on the held-out errors of the best strength and of each candidate."""
    if _in_patches(samples):
        return 1 + np.array([0, *_PATCH_HANDICAPS])
    for_other_scenes = len(samples) > 1 or _is_dense(samples[0][0])
    return 1 + for_other_scenes * np.array([0, *_HANDICAPS]) / len(samples) ** 2


def _in_patches(samples: list[list[Sample]]) -> bool:
    """Whether the truth is strokes or small crops of a grid: sparse, but seldom a lone vertex."""
    sample = samples[0][0]
    grid = sample.evidence.grid
    if grid.dims == ("vertex",) or _is_dense(sample):
        return False
    known = np.zeros(grid.shape, bool)
    known[*grid.cells()[sample.known].T] = True
    lone = known & (ndimage.uniform_filter(1.0 * known, 3) < 2.5 / 3**known.ndim)
    return bool(lone.sum() < _LONE * known.sum())


def _is_dense(sample: Sample) -> bool:
    return bool(sample.known.mean() > _DENSE)


def _halves(samples: list[list[Sample]], rng: np.random.Generator) -> list[list[Part]]:
    """Split the truth in two."""
    if len(samples) > 1:
        order = rng.permutation(len(samples))
        return [[Part(s, s.known) for i in order[half::2] for s in samples[i]] for half in (0, 1)]
    parts = []
    for sample in samples[0]:
        grid, known = sample.evidence.grid, sample.known
        cells = grid.cells()[known]
        sides = -(-np.array(grid.shape) // 2) if _is_dense(sample) else _BLOCK
        side = np.zeros_like(known)
        side[known] = (cells // sides).sum(axis=1) % 2
        if grid.dims == ("vertex",) or not 0.2 < side[known].mean() < 0.8:
            side[known] = rng.permutation(len(cells)) % 2
        parts.append((Part(sample, known & side), Part(sample, known & ~side)))
    return [[part for part in half if part.scored.any()] for half in zip(*parts, strict=True)]


def _mean(first: Tuning, second: Tuning) -> Tuning:
    names = "shift", "bias", "compatibility"
    return replace(first, **{n: (getattr(first, n) + getattr(second, n)) / 2 for n in names})


def _scaled(tuning: Tuning, for_kernel: float, for_labels: float) -> Tuning:
    """Return a tuning that goes only a share of the way from the defaults."""
    if not for_labels or tuning.bias is None or tuning.compatibility is None:
        return replace(tuning, shift=for_kernel * tuning.shift, bias=None, compatibility=None)
    table = for_labels * tuning.compatibility + (1 - for_labels) * np.eye(len(tuning.labels))
    return replace(
        tuning, shift=for_kernel * tuning.shift, bias=for_labels * tuning.bias, compatibility=table
    )


def _errors(tunings: list[Tuning], halves: list[list[Part]], tick: Callable[[], None]) -> int:
    """Count the errors of whole runs, with one tuning for each half."""
    errors, wrong = 0, {}
    for tuning, half in zip(tunings, halves, strict=True):
        for sample, scored in half:
            if (sample, tuning) not in wrong:
                wrong[sample, tuning] = sample.wrong(tuning)
            errors += int(np.count_nonzero(wrong[sample, tuning] & scored))
    tick()
    return errors


def _ticker(total: int, shown: bool) -> Callable[[], None]:
    done = 0

    def tick() -> None:
        nonlocal done
        done += 1
        if shown:
            in_place = sys.stderr.isatty() and done < total
            print(
                f"fitting: step {done} of {total}",
                end="\r" if in_place else "\n",
                file=sys.stderr,
                flush=True,
            )

    return tick
