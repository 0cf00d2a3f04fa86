"""The arguments of `fit`, checked and paired up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ...fields.internal import by_index, placed_like
from ...kernels import Kernel
from .._guides import is_image
from .._names import as_classes
from .._reading import read_evidence, slices_of
from ._examples import Example
from ._truth import Truth, matched, read_truth


def read_examples(
    ways: dict[str, Any],
    truth: Any,
    guide: Any,
    kernel: Any,
    unknown: Any,
    classes: Any,
    resample: bool,
) -> tuple[list[Example], tuple[Any, ...]]:
    """Return the examples, and the names of the labels that they share."""
    given = [name for name, value in ways.items() if value is not None]
    if len(given) != 1 or truth is None:
        raise ValueError(
            f"pass truth, and exactly one of {', '.join(ways)}; got "
            f"{' and '.join(given) or 'none'}."
        )
    if isinstance(truth, Mapping):
        raise ValueError(
            "truth cannot be a mapping; pass an array with -1 at the unknown vertices."
        )
    name = given[0]
    count = len(ways[name]) if _is_list(ways[name]) else 1
    columns = {name: ways[name], "truth": truth, "guide": guide, "kernel": kernel}
    if not _is_list(ways[name]) and _is_list(guide) and len(guide) > 1:  # Several of one example.
        columns["guide"] = [guide]
    for key, value in columns.items():
        if (len(value) if _is_list(value) else 1 if key == "truth" else count) != count:
            raise ValueError(
                f"{key} must be a list with one entry for each of the {count} examples in {name}."
            )
        columns[key] = value if _is_list(value) else [value] * count
    truths: list[Truth] = []
    for number, (values, known, image, graph) in enumerate(zip(*columns.values(), strict=True)):
        called = "truth" if count == 1 else f"truth[{number}]"
        try:
            inputs = read_evidence(
                dict.fromkeys(ways) | {name: values},
                unknown=unknown if name == "labels" else None,
                guide=image,
                kernel=graph,
                resample=resample,
                colours_are_names=True,
            )
        except ValueError as error:
            raise (error if count == 1 else ValueError(f"in example {number}, {error}")) from None
        if not isinstance(inputs.slices[0].kernel, Kernel | None):
            raise ValueError(
                "kernel must be a Kernel to be fitted; for a matrix, use graph_kernel."
            )
        known = as_classes(by_index(known, inputs.rows, called, partial=True), called, None)
        field = placed_like(known.field, inputs.field, called)
        fields = [field] if inputs.dim is None else slices_of(field, inputs.field, inputs.dim)
        truths += [
            read_truth(known._replace(field=part), evidence, called, unknown)
            for evidence, part in zip(inputs.slices, fields, strict=True)
        ]
    labels = _shared_labels(truths, name)
    return matched(truths, labels, classes), tuple(labels)


def _shared_labels(truths: list[Truth], name: str) -> list[Any]:
    first = truths[0].evidence
    labels = first.labels
    if name == "labels":
        found = {label for truth in truths for label in truth.evidence.labels}
        labels = sorted(found, key=lambda label: (isinstance(label, str), label))
    if len(set(labels)) < max(len(labels), 2):
        raise ValueError(
            f"{name} has the labels {labels}; fit needs two or more, each with its own name."
        )
    for evidence, *_ in truths:
        if name != "labels" and (
            set(evidence.labels) != set(labels) or len(evidence.labels) != len(labels)
        ):
            raise ValueError(
                f"{name} has the labels {labels} in one example and {evidence.labels} in another; "
                "make them the same."
            )
        if (evidence.kernel is None) != (first.kernel is None):
            raise ValueError("kernel is given for only some examples; pass it for all, or none.")
    return labels


def _is_list(value: Any) -> bool:
    """Tell a list of examples from one example that is written as nested lists."""
    return isinstance(value, list | tuple) and all(
        v is None or isinstance(v, Kernel | Mapping) or is_image(v) or _is_list(v) for v in value
    )
