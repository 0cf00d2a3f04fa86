"""Adam (Kingma and Ba, 2015), with the constants for a few hundred noisy gradients or fewer."""

from __future__ import annotations

import numpy as np

from ..._helpers.checks import Array

_MOMENTUM, _MEMORY = 0.8, 0.98
_NEGLIGIBLE = 1e-5  # A gradient of a logarithmic loss that is too small to follow at full speed.


class Adam:
    """Turns each gradient into a direction whose entries are about ±1 at most."""

    def __init__(self) -> None:
        self.mean = self.square = np.zeros(())
        self.count = 0

    def direction(self, gradient: Array) -> Array:
        """Return the direction to descend in."""
        self.count += 1
        self.mean = _MOMENTUM * self.mean + (1 - _MOMENTUM) * gradient
        self.square = _MEMORY * self.square + (1 - _MEMORY) * gradient**2
        size = np.sqrt(self.square / (1 - _MEMORY**self.count))
        return -self.mean / (1 - _MOMENTUM**self.count) / (size + _NEGLIGIBLE)
