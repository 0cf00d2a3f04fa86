"""OME-Zarr's metadata, turned into dimensions and coordinates and back."""

from __future__ import annotations

import json
import warnings
from typing import Any

import numpy as np
import xarray as xr

from ..fields.internal import header_of, stride_of, with_header
from ._paths import Refusal

_OWN_DIMS = "gpde_ops_dims"  # In what we write: each dimension's name, and that of its axis.
_TYPES = {"t": "time", "time": "time", "batch": "batch"} | dict.fromkeys(
    ("c", "channel", "label"), "channel"
)
_DIGITS = 12  # Of a written scale. Differences of coordinates have noise beyond that.
# For each of OME's lengths: its symbol in a TIFF, and its size in metres.
_LENGTHS = {
    "picometer": ("pm", 1e-12),
    "angstrom": ("Å", 1e-10),
    "nanometer": ("nm", 1e-9),
    "micrometer": ("µm", 1e-6),
    "millimeter": ("mm", 1e-3),
    "centimeter": ("cm", 1e-2),
    "decimeter": ("dm", 1e-1),
    "inch": ("in", 0.0254),
    "foot": ("ft", 0.3048),
    "meter": ("m", 1.0),
    "kilometer": ("km", 1e3),
}
_SPELLINGS = (
    {symbol: name for name, (symbol, _) in _LENGTHS.items()}
    | {name.replace("meter", "metre"): name for name in _LENGTHS}
    | dict.fromkeys(("um", "μm", "micron"), "micrometer")
)


def pyramids(attrs: dict[Any, Any]) -> list[dict[str, Any]]:
    """Return the images that a group's attributes describe. Each lists its finest level first."""
    entries = _ome(attrs).get("multiscales")
    if not isinstance(entries, list):
        return []
    return [entry for entry in entries if isinstance(entry, dict) and entry.get("datasets")]


def _ome(attrs: dict[Any, Any]) -> dict[Any, Any]:
    return attrs["ome"] if isinstance(attrs.get("ome"), dict) else attrs  # 0.5 nests them.


def own_dims(attrs: dict[Any, Any]) -> dict[str, str]:
    """Return the axis that each dimension was stored as, if `as_ome` made the group."""
    return dict(attrs.get(_OWN_DIMS, ()))


def axes_of(pyramid: dict[str, Any], names: Any, rank: int) -> dict[str, dict[str, Any]]:
    """Return each axis's name, type and any unit, by the dimension that it becomes."""
    if "coordinateSystems" in pyramid:
        raise Refusal("it is OME-Zarr of a version after 0.5; convert it to 0.5.")
    axes = {}
    for given in pyramid.get("axes") or names or "tczyx"[-rank:]:  # Fixed before version 0.3.
        axis = dict(given) if isinstance(given, dict) else {"name": given}
        name = axis["name"].lower()
        kind = axis["type"] = axis.get("type") or _TYPES.get(name, "space")
        usual = name if name in ("z", "y", "x") else axis["name"]
        axes[kind if kind in ("time", "channel") else usual] = axis
    if len(axes) != rank:
        raise Refusal(f"its metadata has the axes {list(axes)} for an array of {rank}; repair it.")
    return axes


def placed(
    field: xr.DataArray, axes: dict[str, Any], transforms: list[Any], attrs: dict[str, Any]
) -> xr.DataArray:
    """Give a level its coordinates, all lengths in one unit, and drop the axes it does not use."""
    steps, starts = np.ones(field.ndim), np.zeros(field.ndim)
    for transform in transforms:
        if (kind := transform["type"]) == "identity":
            continue
        if kind not in ("scale", "translation") or len(transform.get(kind, ())) != field.ndim:
            raise Refusal(f"its {kind} is no list of one number for each axis; store it as one.")
        numbers = np.array(transform[kind], float)
        if kind == "scale":
            numbers[numbers == 0] = 1  # Some programs write this for a spacing that is unknown.
            steps, starts = steps * numbers, starts * numbers
        else:
            starts = starts + numbers
    plane = [dim for dim, axis in axes.items() if axis["type"] == "space"][-2:]
    unit, kept = _unit(axes[plane[-1]]) if plane else None, {}
    for (dim, axis), step, start in zip(axes.items(), steps, starts, strict=True):
        if field.sizes[dim] == 1 and dim not in (*plane, "y", "x"):
            field = field.squeeze(dim)
        elif dim != "channel":
            factor = _factor(_unit(axis), unit) if axis["type"] == "space" else 1.0
            field = field.assign_coords(
                {dim: (start + step * np.arange(field.sizes[dim])) * factor}
            )
            kept[dim] = {"axis": axis, "step": step * factor, "factor": factor}
    # The last two entries carry the unit and the order of axes into TIFF and NIfTI.
    header = {"ome_axes": json.dumps(kept), "tiff_kind": "imagej"}
    if unit in _LENGTHS:
        header |= {"tiff_kind": "ome", "unit": _LENGTHS[unit][0]}
    stored = field.dims
    field = with_header(field.transpose(..., "channel", missing_dims="ignore"), **header)
    field.name = None if "image-label" in _ome(attrs) else "image"
    field.encoding["stored_dims"] = stored
    return field


def _unit(about: dict[str, Any]) -> Any:
    return _SPELLINGS.get(about.get("unit", ""), about.get("unit"))


def _factor(own: str | None, common: str | None) -> float:
    """Return how many of the common unit make one of an axis's own."""
    if not own or not common or own == common:
        return 1.0
    if own in _LENGTHS and common in _LENGTHS:
        return _LENGTHS[own][1] / _LENGTHS[common][1]
    warnings.warn(
        f"the units {own!r} and {common!r} of an image's axes are taken to be equal; if they are "
        "not, correct its coordinates with assign_coords.",
        stacklevel=2,
    )
    return 1.0


def as_ome(dataset: xr.Dataset, file: str) -> xr.Dataset:
    """Describe a field or a result's labels as OME-Zarr 0.5, if its source or file name says so."""
    if dataset.attrs.get("kind", "labeling") != "labeling":
        return dataset
    name = "labels" if "labels" in dataset else next(iter(dataset))
    field = dataset[name]
    if not (file.endswith(".ome.zarr") or "ome_axes" in header_of(field)):
        return dataset
    try:
        axes = _axes_for(field)
        starts, steps = zip(*(_placement(field, dim) for dim in axes), strict=True)
    except ValueError as error:
        warnings.warn(f"{file} is plain Zarr and no OME-Zarr, because {error}", stacklevel=4)
        return dataset
    for dim, axis in axes.items():
        if axis["name"] in {*dataset.variables, *dataset.dims}:
            axis["name"] = str(dim)
    transforms = [{"type": "scale", "scale": list(steps)}]
    if any(starts):
        transforms.append({"type": "translation", "translation": list(starts)})
    level = {"path": name, "coordinateTransformations": transforms}
    pyramid = {"name": name, "axes": list(axes.values()), "datasets": [level]}
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [pyramid]}
    has_channels = any(axis["type"] == "channel" for axis in axes.values())
    if field.dtype.kind in "iu" and name != "image" and not has_channels:
        ome["image-label"] = {"version": "0.5"}
    names = [(dim, axes[dim]["name"]) for dim in field.dims]
    dataset = dataset.assign({name: field.variable.transpose(*axes)})
    return _renamed(dataset, dict(names)).assign_attrs({"ome": ome, _OWN_DIMS: names})


def from_ome(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `as_ome`, so that dimensions have their own names and order again."""
    names = {dim: axis for dim, axis in own_dims(dataset.attrs).items() if axis in dataset.dims}
    if not names:
        return dataset
    dataset = _renamed(dataset, {axis: dim for dim, axis in names.items()})
    # Whoever edits a dataset with xarray keeps its attributes, but perhaps not its image.
    images = {pyramid["name"] for pyramid in pyramids(dataset.attrs)} & set(dataset)
    return dataset.assign({name: dataset[name].variable.transpose(*names, ...) for name in images})


def _renamed(dataset: xr.Dataset, names: dict[Any, Any]) -> xr.Dataset:
    return dataset.rename({old: new for old, new in names.items() if old != new})


def _remembered(field: xr.DataArray, dim: Any) -> Any:
    return json.loads(header_of(field).get("ome_axes", "{}")).get(dim, {})


def _axes_for(field: xr.DataArray) -> dict[Any, dict[str, Any]]:
    """Return an axis for each dimension, in OME's order: time, channel, z, y, x."""
    axes, unit = {}, _unit(header_of(field))
    for dim in field.dims:
        kind = _TYPES.get(str(dim), "space")
        axis = {"name": {"time": "t", "channel": "c"}.get(kind, str(dim)), "type": kind}
        if kind == "space" and unit in _LENGTHS:
            axis["unit"] = unit
        axes[dim] = _remembered(field, dim).get("axis", axis)
    time, space = ([d for d in axes if axes[d]["type"] == kind] for kind in ("time", "space"))
    other = [dim for dim in axes if dim not in time + space]
    if len(space) not in (2, 3) or len(time) > 1 or len(other) > 1:
        raise ValueError(
            f"the axes {field.dims} are not two or three of space, with at most a time and a "
            "channel; rename or select them."
        )
    if set(space) <= set("zyx"):
        space.sort(key=str, reverse=True)
    elif all(str(dim).startswith("dim_") for dim in space):
        for dim, letter in zip(space, "zyx"[-len(space) :], strict=True):
            axes[dim]["name"] = letter
    return {dim: axes[dim] for dim in time + other + space}


def _placement(field: xr.DataArray, dim: Any) -> tuple[float, float]:
    """Return the translation and the scale along a dimension, in the unit of its axis."""
    known = _remembered(field, dim)
    step, factor, start = known.get("step", 1.0), known.get("factor", 1.0), 0.0
    if dim in field.coords and field[dim].dtype.kind in "iuf" and _TYPES.get(dim) != "channel":
        values = field[dim].values.astype(float)
        start = values[0]
        step = (values[1] - start) if len(values) > 1 and not known else step
        step *= stride_of(field, dim, start, step)[1]
    return float(f"{start / factor:.{_DIGITS}g}"), float(f"{step / factor:.{_DIGITS}g}")
