"""The fast engine: the iterates of the plain one, with work only where they still move."""

from ._cost_model import only_run
from ._state import FastState

__all__ = ["FastState", "only_run"]
