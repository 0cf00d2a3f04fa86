"""Whole results and kernels in netCDF or Zarr, and labelers in JSON, with a format version."""

from __future__ import annotations

import ast
import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import xarray as xr

from ..fields import Grid
from ..kernels import Kernel
from ..kernels.internal import MatrixKernel, Padding, StencilKernel
from ..labeling import Labeler, Labeling
from ..labeling.internal import FIELDS, no_certificate
from ._datasets import open_dataset, write_dataset
from ._paths import (
    PathLike,
    Refusal,
    check_header,
    chunked,
    reading,
    replacing,
    seen_by_workers,
    suffix,
)

# Version 2 adds what a reader of version 1 would get wrong. All else is still written as version 1.
FORMAT_VERSION = 2
SAVED = (".nc", ".zarr")


def save(value: Labeling | Kernel | Labeler, path: PathLike) -> None:
    """Save a result or a kernel whole, as netCDF (``.nc``) or Zarr (``.zarr``).

    `xarray.open_dataset` opens these too. A labeler is saved as ``.json``. The file appears whole
    or not at all. :doc:`/files` describes the formats.

    Parameters
    ----------
    value : Labeling, Kernel or Labeler
        What to save.
    path : str or Path
        The file, whose suffix gives the format.

    See Also
    --------
    gpde_ops.io.write : Write one field for other programs.

    Examples
    --------
    >>> gp.io.save(gp.label(1 - np.eye(2)[[0, 0, 0, 1, 1, 1]]), "result.nc")
    >>> gp.io.load("result.nc").labels.values
    array([0, 0, 0, 1, 1, 1], dtype=int32)
    """
    suffix(Path(path), [".json"] if isinstance(value, Labeler) else SAVED, "save to")
    if isinstance(value, Labeler):
        _save_labeler(value, path)
        return
    if isinstance(value, Labeling):
        dataset = _from_result(value)
    elif isinstance(value, StencilKernel | MatrixKernel):
        dataset = _from_kernel(value)
    else:
        raise ValueError(
            f"value must be a Labeling, a Kernel or a Labeler, got {type(value).__name__}; for a "
            "field, use write."
        )
    for name, coordinate in dataset.coords.items():
        if coordinate.dtype == object and not all(
            isinstance(item, str) for item in coordinate.values.flat
        ):
            dataset = dataset.assign_coords({name: _as_literals(coordinate)})
    with replacing(path) as draft:
        write_dataset(dataset.assign_attrs({"gpde_ops_format": 1} | dataset.attrs), draft)


def load(path: PathLike, *, chunks: Any = None) -> Any:
    """Load a result, a kernel or a labeler that `save` wrote.

    Parameters
    ----------
    path : str or Path
        The file, whose suffix gives the format.
    chunks : int, "auto" or dict, optional
        Leave a result's fields on disk, as Dask arrays with these chunks.

    Returns
    -------
    Labeling, Kernel or Labeler
        What was saved.

    Examples
    --------
    >>> gp.io.save(gp.uniform_kernel(gp.Grid({"x": 4})), "kernel.nc")
    >>> gp.io.load("kernel.nc")
    <uniform kernel on Grid({'x': 4}), window 3 with 2 neighbours, λ = 1>
    """
    if Path(path).suffix.lower() == ".json":
        with reading(path) as file:
            entries = json.loads(file.read_bytes())
            _check_version(entries if isinstance(entries, dict) else {})
            return Labeler.from_json(entries)
    with reading(path) as file, open_dataset(file) as dataset:
        _check_version(dataset.attrs)
        is_result = dataset.attrs["kind"] == "labeling"
        if is_result and chunks is not None:
            dataset = dataset.assign(
                {name: seen_by_workers(chunked(dataset[name], chunks), file) for name in FIELDS}
            )
        check_header([sum(v.nbytes for v in dataset.values() if not v.chunks)], np.uint8)
        for name, variable in dataset.variables.items():
            if variable.attrs.pop("python_literals", 0):
                items = np.fromiter(map(ast.literal_eval, variable.values), object)
                dataset = dataset.assign_coords({name: (variable.dims, items, variable.attrs)})
            elif not variable.chunks:
                variable.load()
        if is_result:
            return _to_result(dataset)
        kernel = _to_kernel(dataset)
        return kernel.called(dataset.attrs.get("builder", kernel.kind))


def _check_version(about: dict[Any, Any]) -> None:
    if (version := about.get("gpde_ops_format")) is None:
        raise Refusal(
            "it is no finished result, kernel or labeler of gpde-ops; for a field, use read."
        )
    if version > FORMAT_VERSION:
        raise Refusal(
            f"it has format version {version}, which is newer than the {FORMAT_VERSION} that "
            "this release reads; upgrade gpde-ops."
        )


def _save_labeler(labeler: Labeler, path: PathLike) -> None:
    if not all(isinstance(name, str | int | float) for name in labeler.labels):
        raise ValueError(
            f"the labels {labeler.labels} cannot be saved; name them by text or numbers."
        )
    entries = {"gpde_ops_format": FORMAT_VERSION, "kind": "labeler"} | labeler.as_json()
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    with replacing(path) as draft:
        draft.write_text(f"{{\n{lines}\n}}\n", "utf-8")


def _as_literals(coordinate: xr.DataArray) -> xr.Variable:
    """Spell names such as NetworkX's tuples as text."""
    texts = [repr(item) for item in coordinate.values]
    try:
        list(map(ast.literal_eval, texts))
    except (ValueError, SyntaxError):
        raise ValueError(
            f"the coordinate {coordinate.name!r} holds objects that a file cannot; use numbers, "
            "text, or tuples of them."
        ) from None
    return xr.Variable(coordinate.dims, texts, coordinate.attrs | {"python_literals": 1})


def _from_result(result: Labeling) -> xr.Dataset:
    attrs = {"kind": "labeling", "status": result.status, "message": result.message}
    dataset = xr.Dataset({name: getattr(result, name) for name in FIELDS})
    try:
        if result.labels.chunks and "certified" not in vars(
            result
        ):  # It takes longer than the run.
            no_certificate(
                "certified was not saved with this chunked result; read it before saving."
            )
        dataset["certified"] = result.certified
    except ValueError as error:
        attrs["no_certificate"] = str(error)
    if result.prototypes is not None:
        dataset["prototypes"] = ("label", "prototype_channel"), result.prototypes.values
    for name, column in result.history.items():
        dataset[f"history_{name}"] = column.variable
    return dataset.assign_attrs(attrs, settings=json.dumps(result.settings))


def _to_result(dataset: xr.Dataset) -> Labeling:
    def plain(field: Any) -> Any:
        return field.drop_vars([name for name, c in field.coords.items() if not c.ndim])

    columns = {k: str(k).removeprefix("history_") for k in dataset if str(k).startswith("history_")}
    attrs, labels = dataset.attrs, dataset["labels"]
    return Labeling(
        labels if labels.dtype.kind == "i" else labels.fillna(-1).astype(np.int32),
        dataset["assignment"],
        dataset["confidence"],
        attrs["status"],
        attrs["message"],
        plain(dataset[list(columns)]).rename(columns).drop_attrs(deep=False),
        json.loads(attrs["settings"]),
        plain(dataset["prototypes"]).rename(prototype_channel="channel")
        if "prototypes" in dataset
        else None,
        dataset["certified"].copy
        if "certified" in dataset
        else partial(no_certificate, attrs["no_certificate"]),
    )


def _from_kernel(kernel: StencilKernel | MatrixKernel) -> xr.Dataset:
    grid = kernel.grid
    arrays: dict[str, Any] = {"mask": grid.mask}
    if isinstance(kernel, StencilKernel):
        kind, universe = "stencil kernel", kernel.enclosure
        arrays |= {"offsets": kernel.offsets, "alpha": kernel.alphas, "theta": kernel.thetas}
        arrays["diagonal"] = kernel.self_weight
        if universe is not None:
            arrays["universe"] = (
                np.ones(grid.shape, bool) if universe.mask is None else universe.mask
            )
    else:
        kind, arrays["outside"] = "matrix kernel", kernel.outside
        if len(grid.shape) == 1 or not kernel.n_interaction:
            arrays["outside"] = kernel.outside[:, 0]
        for name, matrix in (
            ("alpha", kernel.alpha_matrix.tocoo()),
            ("theta", kernel.theta_matrix.tocoo()),
        ):
            arrays |= {name: matrix.data, f"{name}_pairs": np.array(matrix.coords)}
    variables = {
        name: ([f"{name}_{axis}" for axis in range(array.ndim)], array)
        for name, array in arrays.items()
        if array is not None
    }
    about = {"dims": grid.dims, "shape": grid.shape, "spacing": grid.spacing, "named": grid.named}
    attrs: dict[str, Any] = {"kind": kind, "grid": json.dumps(about | {"periodic": grid.periodic})}
    attrs["builder"] = kernel.kind
    if grid.periodic or np.ndim(arrays.get("outside", 0)) == 2:
        attrs["gpde_ops_format"] = 2
    return xr.Dataset(variables, grid.coords, attrs)


def _to_kernel(dataset: xr.Dataset) -> Kernel:
    about = json.loads(dataset.attrs["grid"])
    arrays = {name: variable.values for name, variable in dataset.items()}
    whole = Grid(
        dict(zip(about["dims"], about["shape"], strict=True)),
        spacing=about["spacing"],
        coords=dataset.coords,
        periodic=about.get("periodic", False),
    )
    whole.named = about["named"]
    grid = whole.restricted(arrays.get("mask"))
    if dataset.attrs["kind"] == "matrix kernel":
        shape = (grid.size + len(arrays["outside"]),) * 2
        alpha, theta = (
            sp.csr_array((arrays[n], tuple(arrays[f"{n}_pairs"])), shape)
            for n in ("alpha", "theta")
        )
        outside = arrays["outside"].astype(int)
        if outside.ndim == 1:  # Flat indices.
            outside = (
                outside[:, None]
                if len(grid.shape) == 1
                else np.stack(np.unravel_index(outside, grid.shape), 1)
            )
        return MatrixKernel(grid, alpha, theta, outside)
    offsets, alpha, theta, diagonal = (arrays[n] for n in ("offsets", "alpha", "theta", "diagonal"))
    cells = Padding(grid.shape, offsets).size  # The compiled loops check no bounds.
    if (
        theta.shape not in ((len(offsets), 1), (len(offsets), cells))
        or len(alpha) != len(offsets)
        or diagonal.shape not in ((), grid.shape)
    ):
        raise Refusal("its weights do not fit its grid; save the kernel again.")
    universe = whole.restricted(arrays["universe"]) if "universe" in arrays else None
    return StencilKernel(grid, offsets, alpha, theta, diagonal, universe)
