"""Takes sums, products and multiples apart, whether they are ours, PyLops' or SciPy's."""

from __future__ import annotations

from functools import cache, reduce
from operator import matmul
from typing import Any, cast

import pylops
import scipy.sparse.linalg as spla

from ._spaces import Space


def is_own(operator: Any) -> bool:
    """Return whether something is one of this package's operators."""
    return isinstance(getattr(operator, "codomain", None), Space)


@cache
def _foreign_kinds() -> dict[type, str]:
    """Return the classes that the libraries compose with, which have no public names."""
    kinds = {}
    for A in pylops.FunctionOperator(abs, abs, 1), spla.LinearOperator((1, 1), abs, dtype=float):
        kinds[type(A + A)], kinds[type(A @ A)], kinds[type(2 * A)] = "sum", "product", "multiple"
        kinds[type(A**2)], kinds[type(A.T)] = "power", "adjoint"
    kinds[type(pylops.FunctionOperator(abs, abs, 1).H)] = "adjoint"
    return kinds


def _kind(operator: Any) -> str:
    return operator.composition if is_own(operator) else _foreign_kinds().get(type(operator), "")


def parts_of(operator: Any) -> tuple[str, tuple[Any, ...]]:
    """Return "sum", "product" or "multiple" with the parts, or "" for what is none of these."""
    kind, parts = _kind(operator), cast(Any, getattr(operator, "args", ()))
    if kind == "power" and parts[1]:
        return ("product", parts[:1] * parts[1]) if parts[1] > 1 else ("multiple", (parts[0], 1))
    if kind == "adjoint":
        kind, inner = parts_of(parts[0])
        if kind == "multiple":
            return kind, (inner[0].H, inner[1])
        if not kind and is_own(parts[0]) and not is_own(operator):
            return "multiple", (parts[0].H, 1)
        return kind, tuple(part.H for part in reversed(inner))
    return (kind, parts) if kind not in ("", "power") else ("", ())


def terms(operator: Any, factor: float = 1.0) -> list[tuple[float, Any]]:
    """Split an operator into multiples of what is no sum or multiple.

    D Θ G written out comes back as a `Diffusion`.
    """
    kind, parts = parts_of(operator)
    if kind == "sum":
        return [term for part in parts for term in terms(part, factor)]
    if kind == "multiple":
        return terms(parts[0], factor * parts[1])
    if kind == "product":  # 0.5 * D @ Theta @ G has its factor inside.
        number, chain = _simplified(operator)
        return [(factor * number, reduce(matmul, chain))]
    return [(factor, operator)]


def factors(operator: Any) -> list[Any]:
    """Split a product into its factors, from left to right."""
    kind, parts = parts_of(operator)
    return [f for part in parts for f in factors(part)] if kind == "product" else [operator]


def shortened(product: Any) -> tuple[float, Any] | None:
    """Return a product as a number times one with fewer factors, if any of them combine."""
    number, chain = _simplified(product)
    is_shorter = len(chain) < len(_numbers_apart(product)[1])
    return (number, reduce(matmul, chain)) if is_shorter else None


def _simplified(product: Any) -> tuple[float, list[Any]]:
    number, parts = _numbers_apart(product)
    chain: list[Any] = []
    for part in parts:
        sign, chain = part.absorb(chain) if is_own(part) else (1, [*chain, part])
        number *= sign
    return number, chain


def _numbers_apart(product: Any) -> tuple[float, list[Any]]:
    """Return the product of the numbers within a product, and its other factors."""
    number, found = 1.0, []
    for factor in factors(product):
        kind, parts = parts_of(factor)
        inner, rest = _numbers_apart(parts[0]) if kind == "multiple" else (1, [factor])
        number *= inner * parts[1] if kind == "multiple" else 1
        found += rest
    return number, found


def has_part(operator: Any, flag: str) -> bool:
    """Return whether a flag of `Operator` is set on an operator or on any part of it."""
    parts = getattr(operator, "args", ())
    return getattr(operator, flag, False) or any(has_part(part, flag) for part in parts)


def has_transform(operator: Any) -> bool:
    """Return whether any kernel within an operator `transforms`."""
    kernel, parts = getattr(operator, "kernel", None), getattr(operator, "args", ())
    return bool(kernel and kernel.transforms) or any(map(has_transform, parts))
