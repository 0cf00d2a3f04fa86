"""The fast engine: the iterates of the plain one, with work only where they still move."""

from ._state import FastState

__all__ = ["FastState"]
