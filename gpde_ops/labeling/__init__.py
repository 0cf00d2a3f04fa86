"""The labeling pipeline: evidence → settings → start → solve → result."""

from ._certified import Certified
from ._label import label
from ._result import Labeling

__all__ = ["Certified", "Labeling", "label"]
