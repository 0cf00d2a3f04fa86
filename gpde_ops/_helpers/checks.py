"""The one conversion of user input to floating-point arrays, and checks of scalars."""

from __future__ import annotations

import inspect
import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def working_dtype(dtype: Any) -> np.dtype[Any]:
    """Return float32 for float32 of either byte order, and float64 for everything else."""
    dtype = np.dtype(dtype)
    return np.dtype(np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64)


def as_array(values: Any) -> Array:
    """Convert to NumPy, with floats for bfloat16 and for pandas' nullable numbers."""
    array = np.asarray(values)
    if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float32):
        return array.astype(np.float32)
    if array.dtype.kind == "O" and hasattr(values, "iloc"):
        kinds = [values.dtype] if array.ndim == 1 else values.dtypes
        if all(dtype.kind in "biuf" for dtype in kinds):
            return values.to_numpy(float, na_value=np.nan)
    return array


def as_real(values: Any, name: str) -> Array:
    """Convert to the working dtype, with NaN where masked. May return the input itself."""
    array = as_array(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, got dtype {array.dtype}; convert it.")
    array = array.astype(working_dtype(array.dtype), copy=False)
    if np.ma.is_masked(values):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def as_finite(values: Any, name: str) -> Array:
    """Convert like `as_real`, and refuse NaN and infinities."""
    array = as_real(values, name)
    if not np.isfinite(array).all():
        bad = np.count_nonzero(~np.isfinite(array))
        raise ValueError(
            f"{name} must be finite, got {bad} NaN or infinite entries; remove or replace them."
        )
    return array


def positive(value: Any, name: str, *, zero: bool = False, infinite: bool = False) -> float:
    """Return a number above 0; the flags also admit 0 and infinity."""
    if isinstance(value, Real):
        number = float(value)
        if (number > 0 or (zero and number == 0)) and (infinite or math.isfinite(number)):
            return number
    kind = "non-negative" if zero else "positive"
    raise ValueError(
        f"{name} must be a {kind}{'' if infinite else ', finite'} number, got {value!r}."
    )


def whole(value: Any, name: str, least: int = 1) -> int:
    """Return an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}, got {value!r}.")
    return int(value)


def one_of(value: Any, name: str, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}.")


def warn(message: str) -> None:
    """Flag input that is legal, but likely a mistake."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("gpde_ops."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
