"""α and Θ as PyData sparse arrays that xarray can compute with. Importing this imports sparse."""

from __future__ import annotations

from types import MappingProxyType
from typing import Any

import numpy as np
import sparse
import xarray as xr


class _Indices(np.ndarray[Any, Any]):
    """xarray merges the `coords` of any operand into its own, so these claim to hold no labels."""

    variables = xindexes = MappingProxyType[str, Any]({})


class PairArray(sparse.COO):
    """A ``sparse.COO`` whose axes are ``("source", "target")`` when it meets a DataArray."""

    @classmethod
    def of(cls, array: sparse.COO) -> PairArray:
        """Return a two-dimensional array as one of this class, with the same memory."""
        result = cls(array)
        result.coords = array.coords.view(_Indices)
        return result

    @property
    def variable(self) -> xr.Variable:
        """The array with named axes, which is what xarray's arithmetic asks an operand for."""
        return xr.Variable(("source", "target"), sparse.COO(self))

    def transpose(self, axes: Any = None) -> PairArray:
        return self.of(super().transpose(axes))

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if any(isinstance(x, xr.DataArray) for x in inputs):
            kwargs.pop("out", None)  # So `theta *= F` rebinds the name.
            return getattr(ufunc, method)(*map(_named, inputs), **kwargs)
        plain = [sparse.COO(x) if isinstance(x, PairArray) else x for x in inputs]
        result = sparse.COO(self).__array_ufunc__(ufunc, method, *plain, **kwargs)
        on_pairs = type(result) is sparse.COO and result.shape == self.shape
        return self.of(result) if on_pairs else result


PairArray.__name__ = "COO"  # sparse takes an array's format from the name of its class.


def _named(operand: Any) -> Any:
    """Label a `PairArray`. Order a DataArray like it: xarray's ufuncs cannot transpose sparse."""
    if isinstance(operand, xr.DataArray):
        return operand.transpose("source", "target", ..., missing_dims="ignore")
    return xr.DataArray(operand.variable) if isinstance(operand, PairArray) else operand
