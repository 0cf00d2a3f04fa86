"""Checks of operators and kernels on random fields."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import scipy.sparse.linalg as spla

from .._helpers.checks import Array
from .._helpers.memory import check_copies
from ..kernels import Kernel
from ..kernels.internal import plain_products
from ..operators import Averaging, Diffusion, Divergence, Gradient, Interaction
from ..operators.internal import has_part
from ._report import Check, annotated
from ._rounding import GROSS, SAFETY, noise, precision, show, shrunk

Law = Callable[..., list[Array]]
Balance = Callable[[list[Array]], tuple[Array, float]]
# Of the longest field, at the measured peaks of the checks of an operator and of a kernel.
_COPIES, _KERNEL_COPIES = 8, 15
_COMPONENTS = 64  # The widest tensor that is looked for.
PARTS = {
    "gradient": Gradient,
    "divergence": Divergence,
    "interaction": Interaction,
    "diffusion": Diffusion,
    "averaging": Averaging,
}


class Probe:
    """Tests laws on random fields, with tolerances that follow from the sizes of the terms.

    A law is a function of fields that returns terms, which must add up to zero.
    """

    def __init__(self, seed: int, operators: list[Any], exact: bool = False) -> None:
        dtypes = [operator.dtype for operator in operators]
        self.rng, self.exact, self.eps = np.random.default_rng(seed), exact, precision(*dtypes)
        self.is_complex = any(np.dtype(dtype).kind == "c" for dtype in dtypes)

    def field(self, size: int) -> Array:
        if self.exact:
            return self.rng.integers(-9, 10, size).astype(float)
        values = self.rng.standard_normal(size)
        return values + 1j * self.rng.standard_normal(size) if self.is_complex else values

    def total(self, name: str, law: Law, **sizes: int) -> Check:
        """Check that all entries of all terms add up to zero."""

        def balance(fields: list[Array]) -> tuple[Array, float]:
            flat = np.concatenate(law(*fields)).astype(complex)
            if not np.isfinite(flat).all():
                return np.array([math.nan]), 0.0
            # Their rounding errors add up like a random walk.
            return np.array([math.fsum(flat.real), math.fsum(flat.imag)]), float(
                np.linalg.norm(flat)
            )

        return self._check(name, balance, sizes)

    def pointwise(self, name: str, law: Law, **sizes: int) -> Check:
        """Check that the terms add up to zero at each entry."""

        def balance(fields: list[Array]) -> tuple[Array, float]:
            terms = np.array(law(*fields))
            return terms.sum(axis=0), float(np.abs(terms).max(initial=0))

        return self._check(name, balance, sizes)

    def _check(self, name: str, balance: Balance, sizes: dict[str, int]) -> Check:
        with plain_products() if self.exact else nullcontext():  # A transform rounds integers too.
            return self._measure(name, balance, sizes)

    def _measure(self, name: str, balance: Balance, sizes: dict[str, int]) -> Check:
        fields, nudges = ([self.field(size) for size in sizes.values()] for _ in range(2))
        defect, size = balance(fields)
        check = Check(
            name,
            float(np.abs(defect).max(initial=0)),
            0 if self.exact else SAFETY * self.eps * size,
        )
        if check.passed:
            return check
        if not self.exact:  # More may cancel inside an operator than its result shows.
            hidden = noise(
                lambda t: balance([f + t * d for f, d in zip(fields, nudges, strict=True)])[0]
            )
            check = check._replace(tolerance=check.tolerance + SAFETY * hidden)
            if check.passed:
                return annotated(check, "inconclusive" if check.tolerance > GROSS * size else None)
        small = shrunk(
            lambda trial: not np.abs(balance(trial)[0]).max(initial=0) <= check.tolerance, fields
        )
        return annotated(
            check, example=", ".join(f"{n} = {show(f)}" for n, f in zip(sizes, small, strict=True))
        )

    def adjointness(self, name: str, A: Any) -> Check:
        return self.total(
            name,
            lambda x, y: [y.conj() * A.matvec(x), -x * A.rmatvec(y).conj()],
            x=A.shape[1],
            y=A.shape[0],
        )

    def symmetry(self, name: str, A: Any) -> Check:
        return self.total(
            name,
            lambda x, y: [y.conj() * A.matvec(x), -x * A.matvec(y).conj()],
            x=A.shape[1],
            y=A.shape[1],
        )


def as_operator(operator: Any) -> Any:
    """Give a matrix the interface of an operator."""
    if hasattr(operator, "matvec"):
        return operator
    return spla.aslinearoperator(
        operator.tocsr() if hasattr(operator, "tocsr") else np.asarray(operator)
    )


def _on_all_components(operator: Any) -> Any:
    """Return an operator with tensors as one on flat fields, of the only width that it accepts."""
    rows, columns = operator.shape
    for c in range(1, _COMPONENTS + 1):
        with suppress(ValueError):
            operator.matmat(np.zeros((columns, c)))
            return spla.LinearOperator(
                (rows * c, columns * c),
                lambda x: operator.matmat(x.reshape(columns, -1)).ravel(),
                lambda y: operator.rmatmat(y.reshape(rows, -1)).ravel(),
                dtype=operator.dtype,
            )
    raise ValueError(f"subject must have tensors of one size, up to {_COMPONENTS}; check them.")


def operator_checks(operator: Any, symmetric: bool, seed: int) -> Iterator[Check]:
    """Yield the laws of any linear operator. For a complex one, symmetric means Hermitian."""
    if has_part(operator, "couples_components"):
        operator = _on_all_components(operator)
    check_copies(_COPIES, max(operator.shape), "verify")
    probe, size, A = Probe(seed, [operator]), operator.shape[1], operator.matvec
    factor = 2j if probe.is_complex else 2
    yield probe.pointwise(
        "linearity", lambda x, y: [A(x + factor * y), -A(x), -factor * A(y)], x=size, y=size
    )
    yield probe.adjointness("adjointness", operator)
    if symmetric:
        if operator.shape[0] != operator.shape[1]:
            raise ValueError(f"symmetric=True needs a square operator, got shape {operator.shape}.")
        yield probe.symmetry("symmetry", operator)


def kernel_checks(kernel: Kernel, replaced: dict[str, Any], seed: int) -> Iterator[Check]:
    """Yield the identities of the calculus, with some operators replaced by the user's."""
    kernel.check_pairs(8 * _KERNEL_COPIES, "verify, with fields on all")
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
    with plain_products():
        vertices, pairs, fidelity = alpha.shape[0], len(source), kernel.fidelity

    def outflow(f: Array) -> Array:
        return N(theta.data * G(f))

    def lemma(u: Array) -> list[Array]:
        return [omega(u), -L(np.pad(u, (0, vertices - n)))[:n] / 2, -fidelity * u]

    for name, operator in parts.items():
        yield probe.adjointness(f"adjoint of {name}", operator)
    yield probe.pointwise(
        "gradient formula",
        lambda u: [G(u), -u[target] * alpha.data, u[source] * alpha.data],
        u=vertices,
    )
    yield probe.total("D* = -G", lambda u, F: [u * D(F), G(u) * F], u=vertices, F=pairs)
    yield probe.total("zero total flux", lambda F: [D(F)], F=pairs)
    yield probe.total("Gauss", lambda F: [D(F)[:n], -N(F)], F=pairs)
    yield probe.total(
        "Green 1", lambda u, F: [(u * D(F))[:n], G(u) * F, -u[n:] * N(F)], u=vertices, F=pairs
    )
    yield probe.total(
        "Green 2",
        lambda u, v: [(u * L(v))[:n], -(v * L(u))[:n], -u[n:] * outflow(v), v[n:] * outflow(u)],
        u=vertices,
        v=vertices,
    )
    yield probe.pointwise(
        "diffusion = D Theta G", lambda u: [L(u), -D(theta.data * G(u))], u=vertices
    )
    yield probe.symmetry("symmetry of diffusion", parts["diffusion"])
    yield probe.symmetry("symmetry of averaging", parts["averaging"])
    yield probe.pointwise("Lemma 3.1", lemma, u=n)
