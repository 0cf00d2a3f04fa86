"""The labeling pipeline: evidence → settings → start → solve → result."""

from ._certified import Certified
from ._label import label
from ._result import Labeling
from .learning import Labeler, fit

__all__ = ["Certified", "Labeler", "Labeling", "fit", "label"]
