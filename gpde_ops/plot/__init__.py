"""Figures with Matplotlib. Each function draws on ``ax``, or on new axes, and returns them."""

from ._figures import balance, history, labels, neighbourhood

__all__ = ["balance", "history", "labels", "neighbourhood"]
