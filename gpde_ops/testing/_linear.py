"""Checks of operators and kernels on random fields."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla

from .._checks import Array
from ..kernels import Kernel
from ..operators import Averaging, Diffusion, Divergence, Gradient, Interaction
from ._report import Check

PARTS = {
    "gradient": Gradient,
    "divergence": Divergence,
    "interaction": Interaction,
    "diffusion": Diffusion,
    "averaging": Averaging,
}


class Probe:
    """Random fields, and tolerances that follow from the size of the terms."""

    def __init__(self, seed: int, operators: list[Any], exact: bool = False) -> None:
        single = any(operator.dtype == np.float32 for operator in operators)
        self.rng, self.exact = np.random.default_rng(seed), exact
        self.rounding = 0.0 if exact else 64 * float(np.finfo(np.float32 if single else float).eps)

    def field(self, size: int) -> Array:
        return (
            self.rng.integers(-9, 10, size).astype(float)
            if self.exact
            else self.rng.standard_normal(size)
        )

    def total(self, name: str, *terms: Array) -> Check:
        """Check that terms add up to zero. Their rounding errors add like a random walk."""
        flat = np.concatenate(terms).astype(float)
        residual = abs(math.fsum(flat)) if np.isfinite(flat).all() else math.nan
        return Check(name, residual, self.rounding * float(np.linalg.norm(flat)))

    def pointwise(self, name: str, *terms: Array, size: float = 0) -> Check:
        """Check that fields add up to zero at each entry."""
        size = max(size, *(float(np.abs(term).max(initial=0)) for term in terms))
        return Check(name, float(np.abs(sum(terms)).max(initial=0)), self.rounding * size)

    def adjointness(self, name: str, operator: Any) -> Check:
        x, y = self.field(operator.shape[1]), self.field(operator.shape[0])
        return self.total(name, y * operator.matvec(x), -x * operator.rmatvec(y))

    def symmetry(self, name: str, operator: Any) -> Check:
        x, y = self.field(operator.shape[1]), self.field(operator.shape[1])
        return self.total(name, y * operator.matvec(x), -x * operator.matvec(y))


def as_operator(operator: Any) -> Any:
    """Give a matrix the interface of an operator."""
    if hasattr(operator, "matvec"):
        return operator
    return spla.aslinearoperator(
        operator.tocsr() if hasattr(operator, "tocsr") else np.asarray(operator)
    )


def operator_checks(operator: Any, symmetric: bool, seed: int) -> Iterator[Check]:
    """Yield the laws of any real linear operator."""
    probe = Probe(seed, [operator])
    x, y = probe.field(operator.shape[1]), probe.field(operator.shape[1])
    yield probe.pointwise(
        "linearity", operator.matvec(x + 2 * y), -operator.matvec(x), -2 * operator.matvec(y)
    )
    yield probe.adjointness("adjointness", operator)
    if symmetric:
        if operator.shape[0] != operator.shape[1]:
            raise ValueError(f"symmetric=True needs a square operator, got shape {operator.shape}.")
        yield probe.symmetry("symmetry", operator)


def kernel_checks(kernel: Kernel, replaced: dict[str, Any], seed: int) -> Iterator[Check]:
    """Yield the identities of the calculus, with some operators replaced by the user's."""
    parts = {name: build(kernel) for name, build in PARTS.items()}
    for name, operator in replaced.items():
        if name not in parts or operator.shape != parts[name].shape:
            shapes = ", ".join(f"{key}= {part.shape}" for key, part in parts.items())
            raise ValueError(
                f"{name} with shape {operator.shape} is no operator of this kernel; it has "
                f"{shapes}."
            )
    parts |= replaced
    alpha, theta = kernel.matrix("alpha"), kernel.matrix("theta")
    entries = np.concatenate([alpha.data, theta.data, kernel.diagonal()])
    exact = not replaced and bool(
        np.all(entries == np.round(entries)) and np.abs(entries).max() <= 100
    )
    probe, n, (source, target) = (
        Probe(seed, list(parts.values()), exact),
        kernel.n_interior,
        kernel.edges,
    )
    G, D, N, L, omega = (part.matvec for part in parts.values())
    u, v, flux = probe.field(alpha.shape[0]), probe.field(alpha.shape[0]), probe.field(len(source))
    for name, operator in parts.items():
        yield probe.adjointness(f"adjoint of {name}", operator)
    yield probe.pointwise("gradient formula", G(u), -u[target] * alpha.data, u[source] * alpha.data)
    yield probe.total("D* = -G", u * D(flux), G(u) * flux)
    yield probe.total("zero total flux", D(flux))
    yield probe.total("Gauss", D(flux)[:n], -N(flux))
    yield probe.total("Green 1", (u * D(flux))[:n], G(u) * flux, -u[n:] * N(flux))
    outflow = [N(theta.data * G(f)) for f in (u, v)]
    yield probe.total(
        "Green 2", (u * L(v))[:n], -(v * L(u))[:n], -u[n:] * outflow[1], v[n:] * outflow[0]
    )
    yield probe.pointwise("diffusion = D Theta G", L(u), -D(theta.data * G(u)))
    yield probe.symmetry("symmetry of diffusion", parts["diffusion"])
    yield probe.symmetry("symmetry of averaging", parts["averaging"])
    inside = u * (np.arange(len(u)) < n)
    yield probe.pointwise("Lemma 3.1", omega(u[:n]), -L(inside)[:n] / 2, -kernel.fidelity * u[:n])
