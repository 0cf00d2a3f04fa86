"""Every example in a docstring runs, with `gp`, `np` and `xr` imported."""

import doctest
import importlib
import pkgutil

import numpy as np
import pytest
import xarray as xr

import gpde_ops as gp

MODULES = [
    m.name for m in pkgutil.walk_packages(gp.__path__, "gpde_ops.") if "__main__" not in m.name
]
EXAMPLES = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(
        importlib.import_module(name), extraglobs={"gp": gp, "np": np, "xr": xr}
    )
    if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_example(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0
