"""From the files named on the command line to the arguments of `label`."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from .. import io
from .._checks import Array
from .._conventions import HEADER, grid_mapping, header_of, with_header
from ..io.internal import (
    TABLES,
    Refusal,
    as_names,
    chunked,
    positions,
    read_classes,
    reading,
)
from ..kernels import Grid, Kernel, knn_kernel
from ..labeling.internal import labels_last

Lists = dict[str, tuple[Array | None, Array]]  # For a role: the vertices if listed, and classes.


class Sources(NamedTuple):
    """The flags that say what to read for one labeling."""

    data: str | None = None
    costs: str | None = None
    probabilities: str | None = None
    labels: str | None = None
    seeds: str | None = None
    guide: str | None = None
    prototypes: str | None = None
    graph: str | None = None
    points: str | None = None
    neighbours: int = 10
    symmetrize: Any = None
    unknown: str | None = None
    dims: list[str] | None = None
    chunks: Any = None


def read_inputs(options: Sources) -> tuple[dict[str, Any], Array | None]:
    """Return the fields and the kernel by keyword, and the classes' names if they are text."""
    ways = [name for name in ("data", "costs", "probabilities", "labels") if getattr(options, name)]
    if len(ways) > 1 or not (ways or options.seeds):
        raise ValueError(
            "give one of an image, --costs, --probabilities and --labels, or --seeds alone."
        )
    if bool(options.data) != bool(options.prototypes):
        raise ValueError("an image and --prototypes go together; give both, or neither.")
    way, on_graph = ways[0] if ways else "seeds", bool(options.graph or options.points)
    inputs: dict[str, Any] = {}
    lists: Lists = {}
    for role in "data", "costs", "probabilities", "labels", "seeds", "guide":
        if (source := getattr(options, role)) is None:
            continue
        if on_graph and role in ("labels", "seeds") and source.lower().endswith(TABLES):
            with reading(source) as path:
                lists[role] = read_classes(path)
        else:
            inputs[role] = _field(
                source,
                role,
                options.dims if role == way else None,
                _first_chunks(options.chunks),
                on_graph,
            )
    if "labels" in inputs and options.unknown is None:
        inputs["labels"] = _masked_as_written(inputs["labels"])
    if options.prototypes:
        inputs["prototypes"] = _prototypes(options.prototypes)
    if not on_graph:
        _share_axes(inputs, way)
        if options.chunks is not None:
            _rechunk(inputs, way, options.chunks)
        return inputs, None
    names = _add_graph(inputs, lists, way, options)
    return inputs, names


def read_source(source: str, **options: Any) -> xr.DataArray:
    """Read FILE or FILE:VARIABLE."""
    path, _, variable = source.rpartition(":")
    if path and not Path(source).exists() and Path(path).exists():
        return io.read(path, variable, **options)
    return io.read(source, **options)


def _is_plain(field: xr.DataArray) -> bool:
    return all(str(dim).startswith("dim_") for dim in field.dims)


def _field(source: str, role: str, dims: Any, chunks: Any, on_graph: bool) -> xr.DataArray:
    """Read a field, and name the axis that its role calls for."""
    field = read_source(source, dims=dims, chunks=chunks)
    if on_graph and _is_plain(field):
        field = field.squeeze(drop=True) if role in ("labels", "seeds") else field
        field = field.rename(dict(zip(field.dims, ("vertex", "channel"), strict=False)))
    if role in ("costs", "probabilities") and "label" not in field.dims:
        last = field.dims[-1:] if _is_plain(field) and field.ndim > 1 else ()
        if not (axes := [dim for dim in field.dims if dim in ("channel", "class", *last)]):
            raise ValueError(
                f"--{role} has the axes {dict(field.sizes)}, and none is known to run over labels; "
                "name them with --dims, as in --dims label,y,x. For one score p of two classes, "
                "store 1 - p and p."
            )
        if axes[0] in last and not field.chunks and not on_graph:
            field = xr.DataArray(labels_last(field.values, role, None))
        return field.rename({axes[0]: "label"})
    if role == "data" and _is_plain(field) and field.ndim > 2:
        raise ValueError(
            f"{source} has the shape {field.shape}, and an axis could be depth or channel; name "
            "them with --dims y,x,channel or --dims z,y,x."
        )
    return field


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


def _share_axes(inputs: dict[str, Any], way: str) -> None:
    """Match the axes of files that name them differently, or not at all, by position."""

    def axes(field: xr.DataArray) -> list[Any]:
        return [dim for dim in field.dims if dim not in ("label", "channel")]

    roles = [role for role in ("guide", "seeds") if role in inputs and role != way]
    for role in sorted(roles, key=lambda role: _is_plain(inputs[role])):  # Names first.
        main, other = inputs[way], inputs[role]
        if not set(axes(other)) <= set(axes(main)) or _is_plain(other):
            if str(axes(main)[0]).startswith("dim_") and len(axes(main)) == len(axes(other)):
                main = main.rename(dict(zip(axes(main), axes(other), strict=True)))
            else:
                names = zip(axes(other), [*axes(main), "channel"], strict=False)
                other = other.rename({old: new for old, new in names if old != new})
        # So that the output gets the georeference or affine of whichever file has one.
        fits = all(main.sizes.get(dim) == other.sizes[dim] for dim in axes(other))
        extra = {
            k: c.variable
            for k, c in other.coords.items()
            if fits
            and k not in main.coords
            and "channel" not in c.dims
            and k != HEADER
            and not (grid_mapping(main) and k == grid_mapping(other))
        }
        main = main.assign_coords(extra)
        place = {k: v for k, v in header_of(other).items() if k not in ("palette", "nodata")}
        if fits and place and not set(header_of(main)) - {"palette", "nodata"}:
            main = with_header(main, **place)
        inputs[way], inputs[role] = main, other


def _first_chunks(chunks: Any) -> Any:
    """Return the chunks to open a file with, before its axes have their names."""
    return (
        chunks
        if chunks in (None, "auto")
        else max(chunks.values() if isinstance(chunks, dict) else chunks)
    )


def _rechunk(inputs: dict[str, Any], way: str, chunks: Any) -> None:
    axes = Grid.like(inputs[way]).dims
    if chunks == "auto":  # About a million vertices.
        chunks = [round(2 ** (20 / len(axes)))]
    if isinstance(chunks, list) and len(chunks) in (1, len(axes)):
        chunks = dict(zip(axes, chunks * len(axes), strict=False))
    if not isinstance(chunks, dict) or not set(chunks) <= set(inputs[way].dims):
        raise ValueError(
            f"--chunks must give one size, or sizes for the axes {axes}, got {chunks}."
        )
    for role in {way, "guide", "seeds"} & set(inputs):
        inputs[role] = chunked(inputs[role], chunks)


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
        kernel, names = knn_kernel(points, options.neighbours), points.coords.get(points.dims[0])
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


def _add_graph(inputs: dict[str, Any], lists: Lists, way: str, options: Sources) -> Array | None:
    """Add the kernel, and put every input in the order of its vertices."""
    inputs["kernel"], everyone = _graph(inputs, lists, way, options)
    names, scored = None, inputs.get("prototypes", inputs.get(way))
    if way not in ("labels", "seeds") and "label" in getattr(scored, "coords", ()):
        names = scored["label"].values  # type: ignore[index]
    elif any(values.dtype.kind != "i" for _, values in lists.values()):
        if way not in lists:
            raise ValueError(
                f"--seeds names its classes, but --{way} does not; give it a header, or number "
                "them from 0."
            )
        classes = np.concatenate([values.astype(str) for _, values in lists.values()])
        names = np.unique(classes[classes != options.unknown])
    free = -1 if options.unknown is None or names is not None else unknown_value(options.unknown)
    for role, (listed, values) in lists.items():
        with reading(getattr(options, role)):
            places = np.arange(len(values)) if listed is None else positions(listed, everyone)
            if len(np.unique(places)) != len(everyone if listed is None else listed):
                raise Refusal(
                    f"it has {len(places)} rows for {len(everyone)} vertices; list each once."
                )
            if names is not None:
                known = values.astype(str) != options.unknown
                places, values = places[known], positions(values[known], names, "class")
        spread = np.full(len(everyone), free)
        spread[places] = values
        inputs[role], inputs["unknown"] = xr.DataArray(spread, dims="vertex"), free
    field = inputs[way]
    if field.sizes.get("vertex") == len(everyone):
        if "vertex" in field.coords:
            field = field.isel(vertex=positions(everyone, field["vertex"].values))
        inputs[way] = field.assign_coords(vertex=everyone)
    return names


def unknown_value(text: str) -> int:
    """Parse --unknown where classes are numbers."""
    try:
        return int(text)
    except ValueError:
        raise ValueError(
            f"--unknown must be a whole number, as the classes are, got {text!r}."
        ) from None
