"""Labeling and diffusion models over labelled fields."""

from ._labeling import label
from ._result import Labeling

__all__ = ["Labeling", "label"]
