"""The paper's experiments on generated scenes, for ``gpde-ops reproduce``."""

from . import _comparisons, _eigenvalues, _first_order
from ._setting import Setting

__all__ = ["EXPERIMENTS", "Setting"]

EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        _eigenvalues.eigenvalues,
        _first_order.boundaries,
        _first_order.steps,
        _first_order.descent,
        _first_order.convergence,
        _comparisons.curvature,
        _comparisons.acceleration,
        _comparisons.thin_structures,
    )
}
