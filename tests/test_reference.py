"""Every public docstring has all its sections."""

import inspect
import operator
import re
from pathlib import Path

import pytest
from numpydoc.validate import validate

import gpde_ops as gp

API = re.findall(
    r"^   (\w[\w.]*)$", (Path(__file__).parents[1] / "docs/api.rst").read_text("utf-8"), re.M
)
METHODS = [
    f"{name}.{member}"
    for name in API
    if inspect.isclass(owner := operator.attrgetter(name)(gp))
    for member, value in vars(owner).items()
    if inspect.isfunction(function := getattr(value, "__func__", value))
    and not member.startswith("_")
    and not (function.__doc__ or "Internal:").startswith("Internal:")
]
# The summary starts on the line of the quotes, and needs no more text after it.
WAIVED = {"GL01", "ES01"}
# The library makes these and users do not, so they list attributes and no parameters.
MADE = {"Labeling", "Labeler", "Operator", "Solution", "Progress", "FlowGradient"}


@pytest.mark.parametrize("name", API + METHODS)
def test_numpydoc_finds_nothing_missing(name):
    waived = WAIVED | ({"SA01", "EX01"} if name in METHODS else set())
    waived |= {"PR01"} if name.rpartition(".")[2] in MADE else set()
    report = validate(f"gpde_ops.{name}")
    assert [error for error in report["errors"] if error[0] not in waived] == []
    assert name in METHODS or "paper" in report["docstring"].partition("Notes\n")[2]
    for other in re.findall(r"^gpde_ops\.([\w.]+) :", report["docstring"], re.M):
        assert other in API
