"""What `label` is asked to do, checked and in one order of axes. No value is read here."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from .._checks import one_of, positive
from ..kernels import Grid, Kernel
from ..kernels._boundary import Boundary
from ..kernels._fields import Layout, on_grid
from ..kernels._guided import read_guide
from ..solvers import GeometricDC, StoppingRule
from ..solvers._driver import Callback, Solver
from ._evidence import Evidence, as_field, from_data, from_map, from_scores

Engine = Literal["auto", "numpy", "numba"]
Init = Literal["averaged", "likelihood"]


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `label` that say how. `window` holds those of the automatic kernel."""

    kernel: Any
    window: dict[str, float]
    rho: float | None
    init: Init
    boundary: Boundary
    compatibility: Any
    floor: float
    solver: Solver | None
    stop: StoppingRule | None
    engine: Engine
    callback: Callback | None

    def __post_init__(self) -> None:
        one_of(self.init, "init", ("averaged", "likelihood"))
        one_of(self.engine, "engine", ("auto", "numpy", "numba"))
        for name, value in self.window.items():
            positive(value, name, zero=name in ("blur", "inertia"))
        if isinstance(self.solver, GeometricDC):
            positive(self.solver.step, "step")
        if self.rho is not None:
            positive(self.rho, "rho")
        if self.kernel is not None and self.window:
            raise ValueError(
                f"{' and '.join(self.window)} would shape the automatic kernel, but kernel is "
                "given; pass one or the other."
            )
        if isinstance(self.kernel, Kernel) and not self.kernel._nonnegative:
            raise ValueError(
                "kernel has negative weights, and labeling needs none; clip them, or minimise a "
                "DCProblem of your own."
            )


@dataclass(frozen=True, eq=False)
class Task:
    """One field to label. Its arrays have the grid's axes first, and one more last."""

    evidence: Evidence
    values: xr.DataArray
    seeds: xr.DataArray | None
    guide: xr.DataArray | None
    layout: Layout  # Of the assignment.

    @property
    def grid(self) -> Grid:
        return self.layout.grid

    @property
    def chunked(self) -> bool:
        return any(
            field is not None and field.chunks for field in (self.values, self.seeds, self.guide)
        )


def known_grid(kernel: Any, guide: Any, inputs: list[Any]) -> Grid | None:
    """Return the grid that names the axes of plain arrays: the kernel's, or a labelled guide's."""
    if isinstance(kernel, Kernel):
        return kernel.grid
    first = next((values for values in inputs if values is not None), None)
    if isinstance(guide, xr.DataArray) and not isinstance(first, xr.DataArray | Mapping):
        grid, shape = Grid.like(guide), np.shape(first)  # type: ignore[arg-type]
        return grid if grid.shape in (shape, shape[:-1]) else None
    return None


def read_evidence(
    ways: dict[str, Any], seeds: Any, unknown: Any, grid: Grid | None, **data_options: Any
) -> tuple[xr.DataArray, Evidence, Any]:
    """Check that one way in is given. Return its field, its rule, and the seeds."""
    given = [name for name, value in ways.items() if value is not None]
    if len(given) > 1 or not (given or seeds is not None):
        raise ValueError(
            f"pass exactly one of {', '.join(ways)}, or seeds alone; got "
            f"{' and '.join(given) or 'none'}."
        )
    name = given[0] if given else "seeds"
    if (name == "data") != (data_options["prototypes"] is not None):
        raise ValueError("data and prototypes go together; pass both, or neither.")
    if unknown is not None and (
        not np.issubdtype(type(unknown), np.number) or (name != "labels" and seeds is None)
    ):
        raise ValueError(
            f"unknown must be the number that marks unlabelled vertices in labels or seeds, got "
            f"{unknown!r} with {name}."
        )
    if isinstance(seeds, Mapping):
        seeds = _seed_map(seeds, grid, -1 if unknown is None else unknown)
    if name == "data":
        field, evidence = from_data(ways[name], grid, **data_options)
    elif name in ("labels", "seeds"):
        maps = {
            key: as_field(value, grid, key, None)
            for key, value in {"labels": ways["labels"], "seeds": seeds}.items()
            if value is not None
        }
        field, evidence = from_map(maps, unknown)
    else:
        field, evidence = from_scores(ways[name], grid, name)
    return field, replace(evidence, unknown=unknown), seeds


def _seed_map(seeds: Mapping[Any, int], grid: Grid | None, free: float) -> xr.DataArray:
    """Spread ``{vertex: label}`` over a graph."""
    if grid is None or grid.dims != ("vertex",):
        raise ValueError("seeds can be a mapping only with a graph's kernel; pass a label map.")
    field = xr.DataArray(np.full(grid.shape, free, float), grid.coords, grid.dims)
    places = {name: place for place, name in enumerate(field["vertex"].values.tolist())}
    for vertex, value in seeds.items():
        if vertex not in places or not isinstance(value, int | np.integer):
            raise ValueError(
                f"seeds must map vertices of the graph to whole numbers, got {vertex!r}: {value!r}."
            )
        field.values[places[vertex]] = value
    return field


def make_task(field: xr.DataArray, evidence: Evidence, seeds: Any, guide: Any, kernel: Any) -> Task:
    """Put the fields on one grid."""
    name, axis = evidence.name, evidence.axis
    grid = kernel.grid if isinstance(kernel, Kernel) else Grid.like(field)
    layout = Layout.of(on_grid(field, grid, name), grid)
    if stray := [dim for dim in layout.extra if dim != axis]:
        raise ValueError(
            f"{name} has the dimension {stray[0]!r} beyond those of {grid}; to label it slice by "
            f"slice, pass batch={stray[0]!r}."
        )
    _check_kernel(kernel, grid, guide)
    own = Grid.like(field.transpose(*layout.axes, ...))
    if kernel is None and (guide is not None or name == "data"):
        guide = read_guide(field if guide is None else guide, own)
    if seeds is not None:
        seeds = on_grid(seeds, own, "seeds")
        if (places := Layout.of(seeds, own)).extra:
            raise ValueError(
                f"seeds must hold one label for each vertex, got sizes {dict(seeds.sizes)}."
            )
        seeds = seeds.transpose(*places.axes).expand_dims("label", -1)
    values = (field if layout.extra else field.expand_dims(axis)).transpose(*layout.axes, axis)
    if "label" not in layout.extra:
        order: tuple[Hashable, ...] = (*(dim for dim in layout.order if dim != axis), "label")
        layout = replace(
            layout,
            extra={"label": evidence.count},
            order=order,
            coords=layout.coords | _names(evidence),
        )
    return Task(evidence, values, seeds, guide, layout)


def _names(evidence: Evidence) -> dict[Hashable, xr.Variable]:
    if evidence.classes is not None:
        return {"label": xr.Variable("label", evidence.classes)}
    assert evidence.prototypes is not None
    return {name: coordinate.variable for name, coordinate in evidence.prototypes.coords.items()}


def _check_kernel(kernel: Any, grid: Grid, guide: Any) -> None:
    if kernel is None:
        if "vertex" in grid.dims:
            raise ValueError(
                "a field over 'vertex' needs its graph; pass kernel=graph_kernel(...)."
            )
        return
    if guide is not None:
        raise ValueError(
            "guide would shape the automatic kernel, but kernel is given; leave one out, or pass "
            "kernel=patch_kernel(guide)."
        )
    if isinstance(kernel, Kernel):
        return
    shape, dims = getattr(kernel, "shape", None), tuple(getattr(kernel, "dims", ()))
    if shape != (grid.size, grid.size) or (len(dims) == len(grid.shape) and dims != grid.shape):
        raise ValueError(
            f"kernel must be a Kernel, or an operator on the {grid.size} vertices of {grid}, got "
            f"{type(kernel).__name__} with shape {dims or shape}; for a graph, use graph_kernel."
        )
