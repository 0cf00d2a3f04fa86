"""The first stage: the input, checked and in one order of axes. It may still be on disk."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._helpers.checks import warn
from ..fields import Grid
from ..fields.internal import (
    Layout,
    by_columns,
    by_index,
    header_of,
    names_along,
    on_grid,
    placed_like,
    row_names,
)
from ..kernels import Kernel
from ..kernels.internal import ChunkedKernel, read_guide
from ..models.internal import read_compatibility
from ..operators import Averaging
from ._costs import CostRule, as_field, from_data, from_map, from_scores
from ._evidence import Batch, Evidence
from ._guides import guide_for, like_guide, listed_guides, on_guide
from ._names import Classes, as_classes, with_palette
from ._plausible import NO_FREE_VERTEX, as_image, as_scores
from ._spacing import spaced


def read_evidence(
    ways: dict[str, Any],
    *,
    seeds: Any = None,
    unknown: Any = None,
    guide: Any = None,
    kernel: Any = None,
    compatibility: Any = None,
    batch: str | None = None,
    prototypes: Any = None,
    metric: Any = "euclidean",
    kmeans_seed: int = 0,
    resample: bool = False,
    colours_are_names: bool = False,
    respace: bool = True,
) -> Batch:
    """Check the input of `label`. `ways` holds each form of its evidence by name.

    The classes of a lone colour mask are numbered, unless `colours_are_names`. Without
    `respace`, all axes keep the spacing of their coordinates.
    """
    kernel = kernel.kernel if isinstance(kernel, Averaging) else kernel
    name = _input_name(ways, seeds, unknown, prototypes)
    main, grid, rows = ways.get(name), kernel.grid if isinstance(kernel, Kernel) else None, None
    if grid is not None and grid.dims == ("vertex",):
        rows = row_names(grid, seeds if main is None else main)
        numbered = pd.RangeIndex(grid.shape[0]) if isinstance(seeds, Mapping) else None
        main = by_index(main, rows, name)
        seeds = by_index(seeds, numbered if rows is None else rows, "seeds", partial=True)
        if "vertex" not in grid.coords and (named := names_along("vertex", rows)):
            grid = Grid({"vertex": grid.shape[0]}, coords={**grid.coords, **named})
        if name != "labels":
            main = by_columns(main, ("vertex", "channel"), grid.coords)
    elif isinstance(seeds, Mapping):
        raise ValueError("seeds can be a mapping only with a graph's kernel; pass a label map.")
    maps = {"labels": main if name == "labels" else None, "seeds": seeds}
    maps = {k: as_classes(v, k, unknown) for k, v in maps.items() if v is not None}
    names = None
    if name in maps:
        maps, names, unknown = _by_shared_names(maps, unknown, colours_are_names)
        main = maps[name].field
    else:
        main = as_image(main) if name == "data" else as_scores(main, name)
    guides = listed_guides(guide, np.shape(main))
    if guides and kernel is not None:
        raise ValueError(
            "guide would shape the automatic kernel, but kernel is given; leave one out, or pass "
            "kernel=patch_kernel(guide)."
        )
    if resample and not guides:
        raise ValueError("resample brings the input to the grid of a guide; pass guide too.")
    grid = grid or _guides_grid(guides, main)
    if name in maps:
        fields = {k: as_field(v.field, grid, k, None) for k, v in maps.items()}
        field, rule = from_map(fields, unknown)
        rule = replace(rule, names=names)
    elif name == "data":
        if isinstance(prototypes, pd.DataFrame):
            labels = names_along("label", prototypes.index)
            prototypes = by_columns(prototypes, ("label", "channel"), labels)
        field, rule = from_data(main, grid, prototypes, metric, kmeans_seed)
    else:
        field, rule = from_scores(main, grid, name, np.shape(guides[0]) if guides else ())
    seeds = maps["seeds"].field if "seeds" in maps else None
    if seeds is not None and name not in maps:
        seeds, unknown = _seeds_by_name(maps["seeds"], ways[name], field, rule, unknown)
    rule = replace(rule, unknown=unknown)
    batch = "batch" if batch is None and "batch" in field.dims else batch
    if guides and grid is None and not isinstance(main, xr.DataArray):
        field = like_guide(field, guides[0])
    field = on_guide(field, rule, guides[0], batch) if resample else field
    guide = guide_for(field, guides, batch, resample)
    seeds = field if name == "seeds" else placed_like(seeds, field, "seeds")
    if isinstance(compatibility, pd.DataFrame):
        labels = names_along("row", compatibility.index)
        compatibility = by_columns(compatibility, ("row", "column"), labels)
    columns = [
        [part] if batch is None else slices_of(part, field, batch) for part in (field, seeds, guide)
    ]
    slices = [_on_one_grid(rule, kernel, compatibility, *p) for p in zip(*columns, strict=True)]
    return Batch(list(map(spaced, slices)) if respace else slices, batch, field, rows)


def _input_name(ways: dict[str, Any], seeds: Any, unknown: Any, prototypes: Any) -> str:
    """Return the name of the one argument that holds the evidence."""
    given = [name for name, value in ways.items() if value is not None]
    if len(given) > 1 or not (given or seeds is not None):
        raise ValueError(
            f"pass exactly one of {', '.join(ways)}, or seeds alone; got "
            f"{' and '.join(given) or 'none'}."
        )
    name = given[0] if given else "seeds"
    if (name == "data") != (prototypes is not None):
        raise ValueError("data and prototypes go together; pass both, or neither.")
    if unknown is not None and name != "labels" and seeds is None:
        raise ValueError(
            f"unknown must be the number that marks unlabelled vertices in labels or seeds, got "
            f"{unknown!r} with {name}."
        )
    return name


def _guides_grid(guides: list[Any], values: Any) -> Grid | None:
    """Return the grid of a labelled guide, if it can name the axes of a plain array."""
    if guides and isinstance(guides[0], xr.DataArray) and not isinstance(values, xr.DataArray):
        grid, shape = Grid.like(guides[0]), np.shape(values)
        return grid if grid.shape in (shape, shape[:-1]) else None
    return None


def _number(unknown: Any) -> Any:
    if unknown is not None and not np.issubdtype(type(unknown), np.number):
        raise ValueError(f"unknown must be a number, as the classes are, got {unknown!r}.")
    return unknown


def _by_shared_names(
    maps: dict[str, Classes], unknown: Any, colours_are_names: bool
) -> tuple[dict[str, Classes], list[Any] | None, Any]:
    """Number the named classes of a label map and of seeds alike. Return the names, and unknown."""
    first, named = next(iter(maps.values())), [m.names for m in maps.values() if m.names]
    coloured = "palette" in header_of(first.field)
    by_name = len(maps) > 1 or colours_are_names or isinstance(unknown, str)
    if not named or (coloured and not by_name):
        return maps, None, _number(unknown)
    if len(named) < len(maps):
        raise ValueError(
            "one of labels and seeds has numbers for its classes, and the other text or colours; "
            "give both in the same form."
        )
    names = [name for name in dict.fromkeys(n for some in named for n in some) if name != unknown]
    names = sorted(names, key=str) if len(maps) > 1 else names
    fields = {key: classes.among(names, key, unknown) for key, classes in maps.items()}
    if unknown is not None and unknown != unknown:  # NaN, for the missing values of a column.
        fields = {key: xr.where(np.isnan(field), -1, field) for key, field in fields.items()}
    return (
        {key: Classes(with_palette(f, names) if coloured else f) for key, f in fields.items()},
        names,
        -1,
    )


def _seeds_by_name(
    seeds: Classes, given: Any, field: xr.DataArray, rule: CostRule, unknown: Any
) -> tuple[Any, Any]:
    """Return seeds beside scores as positions along the labels, and what then marks a free one."""
    scored = field if rule.prototypes is None else rule.prototypes
    labels = scored["label"].values.tolist()
    if seeds.names is not None:
        return seeds.among(labels, "seeds", unknown), None
    free = -1 if _number(unknown) is None else unknown
    if isinstance(given, pd.DataFrame):  # Numbered columns are names too.
        codes, found = pd.factorize(np.ravel(seeds.field))
        if set(found) <= {*labels, free}:
            return Classes(codes, found.tolist()).among(labels, "seeds", free), None
    return seeds.field, unknown


def slices_of(part: Any, field: xr.DataArray, batch: str) -> list[Any]:
    """Return an input once for each slice of the field."""
    if batch not in field.dims or batch in ("label", "channel"):
        raise ValueError(f"batch must name a dimension among {field.dims}, got {batch!r}.")
    shape = tuple(n for dim, n in field.sizes.items() if dim not in ("label", "channel"))
    if not isinstance(part, xr.DataArray | None) and np.shape(part) == shape:
        part = on_grid(part, Grid.like(field), "seeds")
    if batch not in getattr(part, "dims", ()):
        return [part] * field.sizes[batch]
    others = [dim for dim in (*part.dims, *field.dims) if dim != batch]
    try:
        xr.align(part, field, join="exact", exclude=others, copy=False)
    except ValueError as error:
        raise ValueError(
            f"guide and seeds must match the input along {batch!r}: {error}"
        ) from error
    return [part.isel({batch: index}) for index in range(field.sizes[batch])]


def _on_one_grid(
    rule: CostRule,
    kernel: Any,
    compatibility: Any,
    field: xr.DataArray,
    seeds: Any,
    guide: Any,
) -> Evidence:
    """Check that the field, seeds, guide and kernel share a grid, and order their axes."""
    name, axis = rule.name, rule.axis
    grid = kernel.grid if isinstance(kernel, Kernel) else Grid.like(field)
    layout = Layout.of(on_grid(field, grid, name), grid)
    if stray := [dim for dim in layout.extra if dim != axis]:
        raise ValueError(
            f"{name} has the dimension {stray[0]!r} beyond those of {grid}; to label it slice by "
            f"slice, pass batch={stray[0]!r}."
        )
    _check_kernel(kernel, grid)
    own = Grid.like(field.transpose(*layout.axes, ...))
    if kernel is None and (guide is not None or name == "data"):
        guide = read_guide(field if guide is None else guide, own)
    elif isinstance(kernel, ChunkedKernel):
        guide = kernel.guide
    if seeds is not None:
        seeds = on_grid(seeds, own, "seeds")
        if (places := Layout.of(seeds, own)).extra:
            raise ValueError(
                f"seeds must hold one label for each vertex, got sizes {dict(seeds.sizes)}."
            )
        free = -1 if rule.unknown is None else rule.unknown
        if (
            rule.classes is None
            and not seeds.chunks
            and seeds.size > 1
            and not (seeds.isnull() | (seeds == free)).any()
        ):
            warn(NO_FREE_VERTEX)
        seeds = seeds.transpose(*places.axes).expand_dims("label", -1)
    values = (field if layout.extra else field.expand_dims(axis)).transpose(*layout.axes, axis)
    if "label" not in layout.extra:
        order: tuple[Hashable, ...] = (*(dim for dim in layout.order if dim != axis), "label")
        coords = layout.coords | _label_coordinates(rule)
        layout = replace(layout, extra={"label": rule.count}, order=order, coords=coords)
    if compatibility is not None:
        compatibility = read_compatibility(compatibility, layout)
    return Evidence(rule, values, seeds, guide, kernel, compatibility, layout)


def _label_coordinates(rule: CostRule) -> dict[Hashable, xr.Variable]:
    if rule.classes is not None:
        return {"label": xr.Variable("label", rule.names or rule.classes)}
    assert rule.prototypes is not None
    return {name: coordinate.variable for name, coordinate in rule.prototypes.coords.items()}


def _check_kernel(kernel: Any, grid: Grid) -> None:
    if kernel is None:
        if "vertex" in grid.dims:
            raise ValueError(
                "a field over 'vertex' needs its graph; pass kernel=graph_kernel(...)."
            )
        return
    if isinstance(kernel, Kernel):
        if not kernel.nonnegative:
            raise ValueError(
                "kernel has negative weights, and labeling needs non-negative ones; clip them, or "
                "minimise a DCProblem of your own."
            )
        return
    shape, dims = getattr(kernel, "shape", None), tuple(getattr(kernel, "dims", ()))
    if shape != (grid.size, grid.size) or (len(dims) == len(grid.shape) and dims != grid.shape):
        raise ValueError(
            f"kernel must be a Kernel, or an operator on the {grid.size} vertices of {grid}, got "
            f"{type(kernel).__name__} with shape {dims or shape}; for a graph, use graph_kernel."
        )
