"""Figures with Matplotlib. Each function draws on ``ax``, or on new axes, and returns them."""

from ._figures import balance, history, labeler, labels, neighbourhood

__all__ = ["balance", "history", "labeler", "labels", "neighbourhood"]
