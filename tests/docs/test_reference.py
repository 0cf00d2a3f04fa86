"""A public docstring has a summary, and what it says about arguments and neighbours is true."""

import inspect
import operator
import re
from pathlib import Path

import pytest
from numpydoc.validate import Validator, get_doc_object, validate

import gpde_ops as gp

API = re.findall(
    r"^   (\w[\w.]*)$", (Path(__file__).parents[2] / "docs/api.rst").read_text("utf-8"), re.M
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
# numpydoc's codes: no docstring, no summary, or a section that it would not render.
UNREADABLE = {"GL08", "SS01", "GL06"}
# A parameter is missing, unknown, out of order or not described.
MISMATCHED = {"PR01", "PR02", "PR03", "PR07"}
# The library makes these and users do not, so they list attributes and no parameters.
MADE = {
    "Expression",
    "Proof",
    "Counterexample",
    "Labeling",
    "Labeler",
    "Operator",
    "Solution",
    "Progress",
    "FlowGradient",
}


@pytest.mark.parametrize("name", API + METHODS)
def test_a_docstring_matches_its_object(name):
    doc = Validator(get_doc_object(operator.attrgetter(name)(gp)))
    entry = name in API and name.rpartition(".")[2] not in MADE
    lists_parameters = doc.doc_parameters or (entry and len(doc.signature_parameters) > 1)
    codes = UNREADABLE | (MISMATCHED if lists_parameters else set())
    assert [error for error in validate(f"gpde_ops.{name}")["errors"] if error[0] in codes] == []
    ours = {other for other in doc.see_also if other.startswith("gpde_ops.")}
    assert {other.removeprefix("gpde_ops.") for other in ours} <= {*API, *METHODS}
