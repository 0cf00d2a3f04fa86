"""Neumann conditions for a model whose Θ is not its kernel's.

`resolve_boundary` gives a Neumann vertex the value that suits the kernel's Θ. If the model conducts
differently, mass would still flow through that vertex. This module stops that flow.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._checks import Array
from ..operators.internal import terms
from ..solvers.internal import multiply

_VERTICES_TRIED = 8  # To tell a reaction from a flux, each at the cost of one rate.


def is_negligible(values: Array, beside: Array) -> bool:
    """Return whether values are no more than the rounding of terms like those `beside` them."""
    share = 1e-4 if beside.dtype == np.float32 else 1e-10
    return bool(np.abs(values).max(initial=0) <= share * np.abs(beside).max(initial=0))


class LinearFlux:
    """The flow into the Neumann vertices under a linear operator on V̄.

    It comes from the operator's terms that move mass. A term that only scales each value, such as
    a decay, moves none.
    """

    def __init__(self, operator: Any, vertices: Array) -> None:
        self.vertices, self.movers = vertices, []
        size = operator.shape[0]
        probe, marked = np.random.default_rng(0).standard_normal((size, 1)), np.zeros((size, 1))
        marked[vertices] = 1
        self.conductance, unscaled = np.zeros((2, len(vertices), 1))
        for factor, term in terms(operator):
            image, creation = multiply(term, probe), multiply(term.T, np.ones((size, 1)))
            if is_negligible(creation, image) or is_negligible(
                image - multiply(term.T, probe), image
            ):
                self.movers.append((factor, term, creation))
                own = (creation - multiply(term, marked))[vertices]
                self.conductance += factor * own
                unscaled += np.abs(own)
        live = np.abs(self.conductance) > 1e-14 * unscaled
        self.resistance = np.divide(1, self.conductance, out=np.zeros_like(unscaled), where=live)
        # The number in front of the operator, which multiplies the prescribed flux too.
        self.factor = np.divide(self.conductance, unscaled, out=np.zeros_like(unscaled), where=live)
        if not is_negligible(self.inflow(self.closed(probe.copy(), 0)), multiply(operator, probe)):
            raise ValueError(
                "boundary has a Neumann condition, but no value on V_I stops this operator's flux "
                "there; use Dirichlet, or build it from kernel.without_interaction()."
            )

    def inflow(self, extended: Array) -> Array:
        """Return the rate at which mass enters each Neumann vertex."""
        total = np.zeros((len(self.vertices), extended.shape[1]))
        for factor, term, creation in self.movers:
            total += factor * (multiply(term, extended) - creation * extended)[self.vertices]
        return total

    def closed(self, extended: Array, flux: Array | float) -> Array:
        """Move the Neumann values of a field on V̄, in place, so that they give this flux."""
        extended[self.vertices] += self.resistance * (self.inflow(extended) + self.factor * flux)
        return extended

    def closed_adjoint(self, extended: Array) -> Array:
        """Apply the adjoint of `closed` at zero flux."""
        part = np.zeros(extended.shape)
        part[self.vertices] = self.resistance * extended[self.vertices]
        return extended + sum(c * (multiply(T.T, part) - made * part) for c, T, made in self.movers)


def needs_return(function: Callable[[Array], Array], extended: Array, vertices: Array) -> bool:
    """Return whether a function of f̄ lets mass into Neumann vertices, which must be handed back.

    `extended` is a generic field, with the kernel's zero flux at `vertices`.
    A function that creates mass too is refused if it does, since
    what flowed cannot be told from what was created.
    """
    rates = function(extended)
    if len(rates) < len(extended) or is_negligible(rates[vertices], rates):
        return False
    if is_negligible(rates.sum(axis=0), np.abs(rates).sum(axis=0)):
        return True
    # On a constant field nothing flows, so what is left there is the reaction.
    for y in vertices[np.linspace(0, len(vertices) - 1, _VERTICES_TRIED).astype(int)]:
        if not is_negligible(
            rates[y] - function(np.tile(extended[y], (len(extended), 1)))[y], rates
        ):
            raise ValueError(
                "boundary has a Neumann condition, but operator mixes a flux with other terms; "
                "write the diffusion and the reaction as two Models, and add them."
            )
    return False
