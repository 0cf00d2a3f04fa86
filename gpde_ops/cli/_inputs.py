"""From the files named on the command line to the arguments of `label`."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .. import io
from .._helpers.checks import Array
from ..fields import Grid
from ..fields.internal import HEADER, grid_mapping, header_of, with_header
from ..io.internal import (
    TABLES,
    Refusal,
    as_names,
    chunked,
    positions,
    read_classes,
    reading,
)
from ..kernels import Kernel, knn_kernel
from ..labeling.internal import as_scores, label_axis, labels_last, named_guide
from ._outputs import split_source

SCORES = "costs", "probabilities", "logits"
WAYS = "data", *SCORES, "labels"
Lists = dict[str, tuple[Array | None, Array]]  # For a role: the vertices if listed, and classes.


class Sources(NamedTuple):
    """The flags that say what to read for one labeling. Several scores are one for each class."""

    data: str | None = None
    costs: list[str] | None = None
    probabilities: list[str] | None = None
    logits: list[str] | None = None
    labels: str | None = None
    seeds: str | None = None
    guide: list[str] | None = None
    prototypes: str | None = None
    graph: str | None = None
    points: str | None = None
    neighbours: int = 10
    symmetrize: Any = None
    unknown: str | None = None
    dims: list[str] | None = None
    chunks: Any = None
    batch: str | None = None
    resample: bool = False


def way_of(options: Any) -> str:
    """Return the one flag that holds the evidence."""
    ways = [name for name in WAYS if getattr(options, name)]
    if len(ways) > 1 or not (ways or options.seeds):
        raise ValueError(
            "give one of an image, --costs, --probabilities, --logits and --labels, or --seeds "
            "alone."
        )
    if bool(options.data) != bool(options.prototypes):
        raise ValueError("an image and --prototypes go together; give both, or neither.")
    return ways[0] if ways else "seeds"


def read_inputs(options: Sources) -> dict[str, Any]:
    """Return the arguments of `label` that come from files."""
    way, on_graph = way_of(options), bool(options.graph or options.points)
    chunks, lists = _first_chunks(options.chunks), Lists()
    guides = [read_source(source, chunks=chunks) for source in options.guide or ()]
    inputs: dict[str, Any] = {}
    for role in *WAYS, "seeds":
        if not (source := getattr(options, role)):
            continue
        dims = options.dims if role == way else None
        if role in SCORES:
            fields = [read_source(one, dims=dims, chunks=chunks) for one in source]
            field = fields[0] if len(fields) == 1 else _stacked(fields, source)
            guide = guides[0].shape if guides else ()
            inputs[role] = _scores(field, role, on_graph, guide, may_guess=dims is None)
        elif on_graph and role != "data" and split_source(source)[0].lower().endswith(TABLES):
            file, column = split_source(source)
            with reading(file) as path:
                lists[role] = read_classes(path, column)
        else:
            inputs[role] = _values(read_source(source, dims=dims, chunks=chunks), role, on_graph)
    if options.unknown is not None:
        inputs["unknown"] = number_or_text(options.unknown)
    elif "labels" in inputs:
        inputs["labels"] = _masked_as_written(inputs["labels"])
    if options.prototypes:
        inputs["prototypes"] = _prototypes(options.prototypes)
    if on_graph:
        _add_graph(inputs, lists, way, options)
    else:
        guides = _share_axes(inputs, guides, way, options)
        if options.chunks is not None:
            sizes = _chunk_sizes(inputs[way], options.chunks)
            guides = [chunked(guide, sizes) for guide in guides]
            inputs |= {role: chunked(inputs[role], sizes) for role in {way, "seeds"} & set(inputs)}
    return inputs | ({"guide": guides} if guides else {})


def read_source(source: str, **options: Any) -> xr.DataArray:
    """Read FILE or FILE:VARIABLE."""
    return io.read(*split_source(source), **options)


def _is_plain(field: xr.DataArray) -> bool:
    return all(str(dim).startswith("dim_") for dim in field.dims)


def _values(field: xr.DataArray, role: str, on_graph: bool) -> xr.DataArray:
    """Name the axes of data, of a label map or of scores on a graph."""
    if on_graph and _is_plain(field):
        field = field.squeeze(drop=True) if role in ("labels", "seeds") else field
        field = field.rename(dict(zip(field.dims, ("vertex", "channel"), strict=False)))
    if role == "data" and _is_plain(field) and field.ndim > 2:
        raise ValueError(
            f"the image has the shape {field.shape}, and an axis could be depth or channel; name "
            "them with --dims y,x,channel or --dims z,y,x."
        )
    return field


def _stacked(fields: list[xr.DataArray], sources: list[str]) -> xr.DataArray:
    """Join a file for each class."""
    for field, source in zip(fields, sources, strict=True):
        if {"label", "channel"} & set(field.dims) or (_is_plain(field) and field.ndim > 2):
            raise ValueError(
                f"several files of scores are one for each class, but {source} has the sizes "
                f"{dict(field.sizes)}; to label several images, name their folder, and for "
                "volumes, add --dims z,y,x."
            )
    keys = [f"{place}: {source}" for place, source in enumerate(sources)]
    return as_scores(dict(zip(keys, fields, strict=True)), "the scores").drop_vars("label")


def _scores(
    field: xr.DataArray, role: str, on_graph: bool, guide: tuple[int, ...], may_guess: bool
) -> xr.DataArray:
    """Name the axis of the labels."""
    field = _values(field, role, on_graph)
    if "label" in field.dims:
        return field
    if axes := [dim for dim in field.dims if dim in ("channel", "class")]:
        return field.rename({axes[0]: "label"})
    if _is_plain(field) and (field.ndim > 1 or role == "logits"):
        values = labels_last(field.data, None, role, guide)
        if isinstance(values, xr.DataArray):
            return values.rename(None)
        if values.shape != field.shape or not field.coords:  # Only a table has any.
            field = xr.DataArray(values).rename(None)
        return field.rename({field.dims[-1]: "label"})
    # The pages of a TIFF file count as depth, unless it says otherwise.
    paged = may_guess and field.dims == ("z", "y", "x")
    if role == "logits" and not (paged and label_axis(field.data, role, guide) == 0):
        return field.expand_dims("label", -1)
    raise ValueError(
        f"--{role} has the axes {dict(field.sizes)}, and none is known to run over labels; name "
        "them with --dims, as in --dims label,y,x. For one score p of two classes, store 1 - p and "
        "p, or its logit for --logits."
    )


def _masked_as_written(labels: xr.DataArray) -> xr.DataArray:
    """Mask the −1 of a result in a format that cannot mark it as nodata."""
    if labels.dtype.kind != "i" or labels.name == "labels" or labels.min() != -1:
        return labels
    warnings.warn(
        "--labels has the value -1, which is masked; to fill it in, pass --unknown -1.",
        stacklevel=1,
    )
    return labels.where(labels != -1)


def _prototypes(source: str) -> Any:
    if source.lstrip("-").isdigit():
        return int(source)
    table = read_source(source)
    return table.rename({table.dims[0]: "label"}) if _is_plain(table) else table


def _share_axes(
    inputs: dict[str, Any], guides: list[xr.DataArray], way: str, options: Sources
) -> list[xr.DataArray]:
    """Match the axes of files that name them differently, or not at all. Return the guides."""
    others = [*guides, inputs["seeds"]] if "seeds" in inputs and way != "seeds" else list(guides)
    for place in sorted(range(len(others)), key=lambda n: _is_plain(others[n])):  # Names first.
        main, other = inputs[way], others[place]
        if place < len(guides) and _is_plain(other):
            batch = options.batch or "batch"
            others[place] = named_guide(other.data, main, batch, exact=not options.resample)
        else:
            inputs[way], others[place] = _by_position(main, other)
    if len(others) > len(guides):
        inputs["seeds"] = others.pop()
    return others


def _by_position(main: xr.DataArray, other: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    def axes(field: xr.DataArray) -> list[Any]:
        return [dim for dim in field.dims if dim not in ("label", "channel")]

    if not set(axes(other)) <= set(axes(main)) or _is_plain(other):
        if str(axes(main)[0]).startswith("dim_") and len(axes(main)) == len(axes(other)):
            main = main.rename(dict(zip(axes(main), axes(other), strict=True)))
        else:
            names = zip(axes(other), [*axes(main), "channel"], strict=False)
            other = other.rename({old: new for old, new in names if old != new})
    if any(main.sizes.get(dim) != other.sizes[dim] for dim in axes(other)):
        return main, other
    # So that the output gets the georeference or affine of whichever file has one.
    extra = {
        k: c.variable
        for k, c in other.coords.items()
        if k not in main.coords
        and "channel" not in c.dims
        and k != HEADER
        and not (grid_mapping(main) and k == grid_mapping(other))
    }
    main = main.assign_coords(extra)
    place = {k: v for k, v in header_of(other).items() if k not in ("palette", "nodata")}
    if place and not set(header_of(main)) - {"palette", "nodata"}:
        main = with_header(main, **place)
    return main, other


def _first_chunks(chunks: Any) -> Any:
    """Return the chunks to open a file with, before its axes have their names."""
    return (
        chunks
        if chunks in (None, "auto")
        else max(chunks.values() if isinstance(chunks, dict) else chunks)
    )


def _chunk_sizes(main: xr.DataArray, chunks: Any) -> dict[Any, int]:
    axes = Grid.like(main).dims
    if chunks == "auto":  # About a million vertices.
        chunks = [round(2 ** (20 / len(axes)))]
    if isinstance(chunks, list) and len(chunks) in (1, len(axes)):
        chunks = dict(zip(axes, chunks * len(axes), strict=False))
    if not isinstance(chunks, dict) or not set(chunks) <= set(main.dims):
        raise ValueError(
            f"--chunks must give one size, or sizes for the axes {axes}, got {chunks}."
        )
    return chunks


def _graph(
    inputs: dict[str, Any], lists: Lists, way: str, options: Sources
) -> tuple[Kernel, Array]:
    """Return the kernel, and the names of its vertices."""
    rows: Any = None  # The vertices of the main input: names, or a count.
    if way in inputs:
        field = inputs[way]
        rows = field["vertex"].values if "vertex" in field.coords else field.sizes.get("vertex")
    elif lists[way][0] is None:
        rows = len(lists[way][1])
    if options.points:
        points = read_source(options.points)
        points = points.transpose("vertex", ..., missing_dims="ignore")
        names, table = points.coords.get(points.dims[0]), points.values
        if points.dims[-1] == "dim_1" and points.ndim == 2 and not split_source(options.points)[1]:
            table = pd.DataFrame(table, columns=points["dim_1"].values)  # For their titles.
        kernel = knn_kernel(table, options.neighbours)
    else:
        assert options.graph is not None
        kernel = io.read_graph(options.graph, rows, symmetrize=options.symmetrize)
        names = kernel.grid.coords.get("vertex")
        if names is not None and rows is None and way == "labels":  # It may list isolated ones.
            rows = list(dict.fromkeys(map(str, [*names.values, *lists[way][0]])))  # type: ignore[misc]
            kernel = io.read_graph(options.graph, as_names(rows), symmetrize=options.symmetrize)
            names = kernel.grid.coords["vertex"]
    if names is not None:
        return kernel, names.values
    # Numbers from 0 or 1 refer to the graph's rows. Any other names just label them in order.
    numbers = np.arange(kernel.n_interior)
    if np.shape(rows) != numbers.shape:
        return kernel, numbers
    return kernel, next((n for n in (numbers, numbers + 1) if set(n) == set(rows)), rows)


def _add_graph(inputs: dict[str, Any], lists: Lists, way: str, options: Sources) -> None:
    """Add the kernel, and put every input in the order of its vertices."""
    inputs["kernel"], everyone = _graph(inputs, lists, way, options)
    scored = None if way in ("labels", "seeds") else inputs.get("prototypes", inputs.get(way))
    names = scored["label"].values if "label" in getattr(scored, "coords", ()) else None  # type: ignore[index]
    is_text = names is None and any(values.dtype.kind != "i" for _, values in lists.values())
    free = "" if is_text else -1 if names is not None else inputs.get("unknown", -1)
    for role, (listed, values) in lists.items():
        with reading(split_source(getattr(options, role))[0]):
            places = np.arange(len(values)) if listed is None else positions(listed, everyone)
            if len(np.unique(places)) != len(everyone if listed is None else listed):
                raise Refusal(
                    f"it has {len(places)} rows for {len(everyone)} vertices; list each once."
                )
            known = ~np.isin(values.astype(str), ["", options.unknown or ""])
            places, values = places[known], values[known]
            values = values if names is None else positions(values, names, "class")
        spread = np.full(len(everyone), free, object if isinstance(free, str) else int)
        spread[places] = values.astype(str) if is_text else values
        inputs[role], inputs["unknown"] = xr.DataArray(spread, dims="vertex"), free
    field = inputs[way]
    if field.sizes.get("vertex") == len(everyone):
        if "vertex" in field.coords:
            field = field.isel(vertex=positions(everyone, field["vertex"].values))
        inputs[way] = field.assign_coords(vertex=everyone)


def number_or_text(text: str) -> int | str:
    """Parse a class: a whole number, a name, or a colour such as #ff0000."""
    try:
        return int(text)
    except ValueError:
        return text.lower() if text.startswith("#") else text
