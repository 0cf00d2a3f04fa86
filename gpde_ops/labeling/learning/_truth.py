"""Which label each class of a truth stands for."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

from ..._helpers.checks import Array, warn
from ..._helpers.display import listed
from ..._helpers.memory import check_memory
from ...fields import Grid
from ...fields.internal import Layout, on_grid
from .._costs import distinct_values
from .._evidence import Evidence
from .._names import Classes, looked_up
from ._examples import Example, tiles

Reading = Callable[[Evidence], list[Any]]  # What the truth calls each label of an example.
_TILE, _TILES = 2**14, 64  # Vertices in a tile, and tiles with some truth to look at in all.
_TABLE_BYTES = 32  # For each pair of labels, while two tables of votes are compared.
_FEW = 5  # Added to the size of each class, so that a few vertices prove nothing.
_BETTER = 0.75  # By this many classes' worth of agreement, another matching must win.
_MOST_CLASSES = 1000  # More are not matched, since they are likely no classes.


class Truth(NamedTuple):
    """The truth of one example. `classes` says what each number in `field` stands for."""

    evidence: Evidence
    field: xr.DataArray
    classes: dict[float, Any]
    name: str


def read_truth(given: Classes, evidence: Evidence, name: str, unknown: Any) -> Truth:
    """Check that a truth lies on the grid of its evidence, and find its classes."""
    own = Grid.like(evidence.values.isel({evidence.rule.axis: 0}, drop=True))
    field = on_grid(given.field, own, name)
    if (places := Layout.of(field, own)).extra:
        raise ValueError(
            f"{name} must hold one label for each vertex of {evidence.grid}, got sizes "
            f"{dict(field.sizes)}; for one-hot labels, pass their argmax."
        )
    found = distinct_values(field, name)
    classes = {
        value: given.names[int(value)] if given.names else int(value) if value % 1 == 0 else value
        for value in found[~np.isnan(found) & (found != -1)].tolist()
    }
    known = {value: own for value, own in classes.items() if own != unknown}
    return Truth(evidence, field.transpose(*places.axes), known, name)


def matched(truths: list[Truth], labels: list[Any], classes: Any) -> list[Example]:
    """Turn truths into positions along the labels. `classes` is what they call each, if given.

    They may hold the labels' names or positions. If they hold neither, or could hold both, the
    cheapest labels of the evidence decide.
    """
    what = f"fit, with {len(labels):,} labels,"
    check_memory(_TABLE_BYTES * len(labels) ** 2, what, "merge labels")
    found = sorted({own for truth in truths for own in truth.classes.values()}, key=str)
    votes = [_votes(truth, math.ceil(_TILES / len(truths))) for truth in truths]

    def called(names: list[Any]) -> Reading:
        return lambda evidence: [names[labels.index(label)] for label in evidence.labels]

    def table(reading: Reading) -> Array:
        """Return for each true label the share of its vertices at which each label is cheapest."""
        counts = np.zeros((len(labels), len(labels)))
        for truth, pairs in zip(truths, votes, strict=True):
            places = [labels.index(label) for label in truth.evidence.labels]
            rows = dict(zip(reading(truth.evidence), places, strict=True))
            for (own, cheapest), count in pairs.items():
                if own in rows:
                    counts[rows[own], places[cheapest]] += count
        return counts / (counts.sum(axis=1, keepdims=True) + _FEW)

    is_map = truths[0].evidence.rule.classes is not None
    readings: list[tuple[list[Any], Reading]] = [(labels, called(labels))]
    if classes is not None:
        readings = [(given := _given(classes, labels), called(given))]
    elif not is_map:
        readings.insert(0, (list(range(len(labels))), lambda e: list(range(len(labels)))))
    if classes is None and len(labels) == 2:  # A black and white mask.
        readings += [([0, 255], called([0, 255]))]
    valid = [reading for reading in readings if set(found) <= set(reading[0])]
    if not valid and classes is None and (names := _by_votes(truths, votes, labels, found)):
        pairs = [
            f"{own} is {label}" for own, label in zip(names, labels, strict=True) if own in found
        ]
        warn(
            f"truth has other classes than the labels, and is read as the evidence suggests: "
            f"{', '.join(pairs)}; to say so yourself, pass classes= or --classes."
        )
        valid = [(names, called(names))]
    if not valid:
        valid = [max(readings, key=lambda reading: len(set(found) & set(reading[0])))]
        _flag_stray(truths, valid[0][0], is_map)
    reading = max((reading for _, reading in valid), key=lambda reading: np.trace(table(reading)))
    _flag_disagreement(table(reading), labels)
    return [Example(truth.evidence, _positions(truth, reading(truth.evidence))) for truth in truths]


def _given(classes: Any, labels: list[Any]) -> list[Any]:
    names = [f"#{bytes(list(own)[:3]).hex()}" if np.ndim(own) else own for own in classes]
    names = [own.lower() if str(own).startswith("#") else own for own in names]
    if len(set(names)) != len(names) or len(names) != len(labels):
        raise ValueError(
            f"classes must say what truth calls each of the {len(labels)} labels, with a different "
            f"entry for each, got {listed(names)}."
        )
    return names


def _votes(truth: Truth, most: int) -> Counter[tuple[Any, int]]:
    """Count the pairs of a true class and the position of the cheapest label, on some tiles."""
    votes: Counter[tuple[Any, int]] = Counter()
    regions, evidence = tiles(truth.field.shape, _TILE), truth.evidence
    for number in np.random.default_rng(0).permutation(len(regions)):
        own = np.asarray(truth.field.data[regions[number]])
        if (known := np.isin(own, list(truth.classes))).any():
            values = np.asarray(evidence.values.data[regions[number]])[known]
            costs = evidence.rule.relative_costs(values)
            clear = np.count_nonzero(costs == 0, axis=1) == 1
            names = map(truth.classes.get, own[known][clear].tolist())
            votes.update(zip(names, costs.argmin(axis=1)[clear].tolist(), strict=True))
            if not (most := most - 1):
                break
    return votes


def _by_votes(
    truths: list[Truth], votes: list[Counter[tuple[Any, int]]], labels: list[Any], found: list[Any]
) -> list[Any] | None:
    """Return a class for each label, if each class has a clear majority for a label of its own."""
    if len(found) > min(len(labels), _MOST_CLASSES):
        return None
    counts = np.zeros((len(found), len(labels)))
    for truth, pairs in zip(truths, votes, strict=True):
        for (own, cheapest), count in pairs.items():
            counts[found.index(own), labels.index(truth.evidence.labels[cheapest])] += count
    owners = dict(zip(counts.argmax(axis=1).tolist(), found, strict=True))
    if len(owners) < len(found) or (2 * counts.max(axis=1) <= counts.sum(axis=1) + _FEW).any():
        return None
    return [owners.get(place, object()) for place in range(len(labels))]


def _flag_stray(truths: list[Truth], names: list[Any], is_map: bool) -> None:
    """Refuse a class that is no label. Beside label maps, it may be one that they never give."""
    name, stray = next((t.name, c) for t in truths for c in t.classes.values() if c not in names)
    remedy = (
        "if it marks vertices with no truth, name it with unknown= or --unknown, and if the truth "
        "has other codes for the labels, list them with classes= or --classes"
    )
    if max(len(truth.classes) for truth in truths) > len(names) + _FEW:
        remedy = f"if it was smoothed or saved as JPEG, round it to its classes; {remedy}"
    shared = any(own in names for truth in truths for own in truth.classes.values())
    if not (is_map and shared) or isinstance(stray, float):
        raise ValueError(
            f"{name} has the unknown class {stray!r}, but the labels are {listed(names)}; {remedy}."
        )
    warn(f"{name} has the class {stray!r}, which labels lacks, so it counts as an error; {remedy}.")


def _flag_disagreement(shares: Array, labels: list[Any]) -> None:
    """Flag a truth that would agree far better with the evidence if its classes were swapped."""
    rows, columns = linear_sum_assignment(shares, maximize=True)
    gains = shares[rows, columns] - shares.diagonal()
    if gains.sum() > min(_BETTER, 0.5 * shares.sum()):
        worst = gains.argmax()
        warn(
            f"where truth has the label {labels[worst]!r}, the evidence mostly has "
            f"{labels[columns[worst]]!r}; if truth counts from 1 or has other codes, list them "
            "with classes= or --classes, and if higher costs are better, pass them as logits."
        )


def _positions(truth: Truth, names: list[Any]) -> xr.DataArray:
    """Return −1 where there is no truth, and the number of labels for a class that is no label."""
    places = [names.index(own) if own in names else len(names) for own in truth.classes.values()]
    return looked_up(truth.field, np.array(list(truth.classes)), np.array(places, np.int32), -1)
