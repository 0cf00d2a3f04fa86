"""The one closure of a Neumann condition, for every way of stating a model.

A Neumann vertex holds the *mean* of its neighbours in V, with the kernel's weights. What flows into
it is *handed back* to those neighbours, in the same proportions, so mass is conserved whatever the
flux is. The rate that results is a field again, and takes its own means. `Term` then adds the
prescribed flux, as a source.
"""

from __future__ import annotations

from functools import reduce
from operator import matmul
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._helpers.checks import Array
from ..kernels import Kernel
from ..kernels.internal import neumann_means
from ..operators import Diffusion
from ._map import IDENTITY, Map, summed
from ._parts import factors, has_part, is_own, terms
from ._spaces import Pairs, Vertices

_KEPT = 4  # Insulations for other kernels. A function may build new ones at each call.
USE_FLUX = (
    "state what flows as Model(flux=..., kernel=kernel), or with the operators D and Diffusion, "
    "and add any reaction as a second Model with no boundary"
)


def is_negligible(values: Array, beside: Array) -> bool:
    """Return whether values are no more than the rounding of terms like those `beside` them."""
    share = 1e-4 if np.float32 in (values.dtype, beside.dtype) else 1e-10
    return bool(np.abs(values).max(initial=0) <= share * np.abs(beside).max(initial=0))


def cannot_insulate(cause: str, remedy: str = USE_FLUX) -> ValueError:
    """Return the error for an operator or a function that cannot honour the closure."""
    return ValueError(f"boundary has a Neumann condition, but operator {cause}; {remedy}.")


def check_reach(operator: Any) -> None:
    """Refuse an operator with an outside of its own."""
    if has_part(operator, "reaches_beyond"):
        raise cannot_insulate(
            "moves mass to cells that no kernel lists",
            "pass boundary= to fractional_laplacian itself",
        )


class Insulation:
    """Makes operators on V̄ move no mass into or out of the Neumann vertices.

    Attributes
    ----------
    means : Map
        Gives the Neumann vertices their means. Its adjoint hands back what they have.
    vertices : ndarray
        Their numbers in V̄.
    """

    def __init__(self, kernel: Kernel, neumann: Array, mixing: Any, degrees: Array) -> None:
        self.kernel, self.mixing, self.n = kernel, mixing, kernel.n_interior
        self.neumann, self.closure = neumann[:, None], Vertices(kernel, "closure")
        self.degrees, self.vertices = degrees, self.n + np.flatnonzero(neumann)
        self.sharing = mixing.T  # From V_I to V.
        self._others: dict[Any, Insulation] = {}
        self.means = Map(self._with_means, self._handed_back, self._matrix)

    def _with_means(self, rows: Array) -> Array:
        outside = np.where(self.neumann, self.mixing @ rows[: self.n], rows[self.n :])
        return np.concatenate([rows[: self.n], outside], dtype=rows.dtype)

    def _handed_back(self, rows: Array) -> Array:
        inside, outside = rows[: self.n], rows[self.n :]
        parts = [inside + self.sharing @ outside, ~self.neumann * outside]
        return np.concatenate(parts, dtype=rows.dtype)

    def _matrix(self) -> sp.csr_array:
        others = sp.diags_array(1.0 * ~self.neumann[:, 0])
        return sp.block_array(
            [[sp.eye_array(self.n), None], [self.mixing.tocsr(), others]], format="csr"
        )

    def means_suffice(self, operator: Any) -> bool:
        """Return whether an operator conducts as the kernel does, so that the means insulate it."""
        return all(
            (isinstance(term, Diffusion) and term.kernel is self.kernel)
            or getattr(term, "is_pointwise", False)
            for _, term in terms(operator)
        )

    def of(self, operator: Any, on_v: bool = False) -> Map:
        """Return the insulated operator. A product such as Δ Δ is insulated factor by factor.

        If the result is needed only `on_v`, it may lack its means.
        """
        if (own := self._own_to(operator)) is self:
            return self._of_sum(operator, on_v)
        insulated = own._of_sum(operator, on_v)  # noqa: SLF001
        return insulated @ own.means if self._is_closure(operator, 1) else insulated

    def _own_to(self, operator: Any) -> Insulation:
        """Return the insulation by the weights of an operator's own kernel, or their sum."""
        weights: dict[Kernel, float] = {}
        for number, term in terms(operator):
            if len(kernels := _kernels_of(term)) > 1:  # Each of its factors will ask again.
                return self
            for kernel in kernels if number else ():
                weights[kernel] = weights.get(kernel, 0) + abs(number)
        if not weights.keys() - {self.kernel}:
            return self
        if (key := tuple(weights.items() if len(weights) > 1 else weights)) not in self._others:
            scaled = [k.scaled(c) if len(weights) > 1 else k for k, c in weights.items()]
            kernel, neumann, own = sum(scaled[1:], scaled[0]), self.neumann[:, 0], self
            if self.closure.matches(Vertices(kernel, "closure")):
                own = Insulation(kernel, neumann, *neumann_means(kernel, neumann))
            self._others = dict([(key, own), *self._others.items()][:_KEPT])
        return self._others[key]

    def _of_sum(self, operator: Any, on_v: bool) -> Map:
        parts = []
        for number, term in terms(operator):
            first, *others = self._stages(term)
            if not others:
                parts.append((number, self._of_stage(first, on_v)))
            else:
                of = self.of if len(_kernels_of(term)) > 1 else self._of_sum
                parts.append(
                    (number, reduce(matmul, (of(s, False) for s in others), of(first, on_v)))
                )
        return summed(parts)

    def _is_closure(self, operator: Any, side: int) -> bool:
        if is_own(operator):
            return self.closure.matches((operator.codomain, operator.domain)[side])
        return bool(operator.shape[side] == self.closure.size)

    def _stages(self, term: Any) -> list[Any]:
        """Cut a product wherever it passes through V̄, and between a divergence and V̄."""
        stages: list[list[Any]] = []
        on_pairs = False
        for part in factors(term):
            if not stages or on_pairs or self._is_closure(part, 0):
                stages.append([])
                on_pairs = on_pairs and not self._is_closure(part, 0)
                on_pairs = on_pairs or (self._is_closure(part, 0) and _reads_pairs(part))
            stages[-1].append(part)
            on_pairs = on_pairs and _reads_pairs(part, self.kernel.n_pairs)
        return [reduce(matmul, stage) for stage in stages]

    def _of_stage(self, stage: Any, on_v: bool) -> Map:
        plain, means = Map.of(stage), IDENTITY if on_v else self.means
        reads, writes = self._is_closure(stage, 1), self._is_closure(stage, 0)
        if writes and _reads_pairs(stage):  # A divergence.
            return means @ self.means.T @ plain
        if not reads or getattr(stage, "is_pointwise", False):
            return plain
        if self.means_suffice(stage):
            return means @ plain @ self.means
        if writes:
            return self._of_exchange(stage, plain, means)
        is_on_v = stage.shape[0] == self.n and not isinstance(getattr(stage, "codomain", 0), Pairs)
        return self._of_rows_on_v(plain) if is_on_v else plain

    def _of_rows_on_v(self, plain: Map) -> Map:
        """With no rates on V_I, the means stop the flux only if it follows the kernel's weights."""
        ones = np.ones_like(plain.forward(np.ones((self.closure.size, 1))))
        live = self.neumann[:, 0] & (self.degrees != 0)
        ratios = plain.backward(ones)[self.n :, 0][live] / self.degrees[live]
        if not is_negligible(ratios - ratios[:1], ratios):
            raise cannot_insulate("has no rates on V_I, so its flux cannot be seen")
        return plain @ self.means if ratios.any() else plain

    def _of_exchange(self, stage: Any, plain: Map, means: Map) -> Map:
        """Insulate a matrix on V̄. Its column sums make or destroy mass, and the rest moves it."""
        if has_part(stage, "couples_components"):
            raise cannot_insulate(
                "has a tensor on each pair",
                "for a free surface, build it from kernel.without_interaction()",
            )
        ends, ones = self.vertices, np.ones((self.closure.size, 1))
        probe = np.random.default_rng(0).uniform(1, 2, ones.shape)
        response = plain.forward(probe)
        if not response[ends].any():
            return self._of_rows_on_v(plain)
        if not is_own(stage) or sum(not part.is_embedding for part in factors(stage)) > 1:
            self._check_links(plain, probe, response)
        rows, columns = plain.forward(ones), plain.backward(ones)

        def is_zero(values: Array) -> bool:
            return is_negligible(values, response)

        if is_zero(columns):
            return means @ self.means.T @ plain
        if not (
            is_zero(columns[ends]) or is_zero(np.ptp(columns)) or is_zero((rows - columns)[ends])
        ):
            # Its vertices have unlike masses. That is safe only if nothing needs handing back.
            field = self.means.forward(probe)
            if not is_zero((plain.forward(field) - rows * field)[ends]):
                raise cannot_insulate(
                    "is a matrix in which a drift cannot be told from a capacity",
                    "pass the capacity as capacity=, and add any reaction as a second Model",
                )
            own = Map.scaling(rows)
            return summed([(1, means @ summed([(1, plain), (-1, own)]) @ self.means), (1, own)])
        own = Map.scaling(columns)
        return summed([(1, means @ self.means.T @ summed([(1, plain), (-1, own)])), (1, own)])

    def _check_links(self, plain: Map, probe: Array, response: Array) -> None:
        """Refuse a matrix that links a Neumann vertex to others than the kernel does."""
        ends, n = self.vertices, self.n
        outside = 1.0 * (np.arange(len(probe)) >= n)[:, None]
        far = 1 - outside
        far[self.kernel.matrix("alpha", first=n)[ends - n].indices] = 0
        diagonal = plain.forward(outside)
        strays = plain.forward(far * probe), plain.forward(outside * probe) - diagonal * probe
        if not all(is_negligible(values[ends], response) for values in strays):
            raise cannot_insulate(
                "reaches further than its kernel, as the matrix of L @ L does",
                "keep the factors as operators, so that each is insulated",
            )


def _reads_pairs(operator: Any, size: int | None = None) -> bool:
    """Return whether an operator acts on pairs. Of a foreign one, only the `size` can tell."""
    return isinstance(operator.domain, Pairs) if is_own(operator) else operator.shape[1] == size


def _kernels_of(product: Any) -> set[Kernel]:
    parts = filter(is_own, factors(product))
    return {part.kernel for part in parts if not (part.is_embedding or part.is_pointwise)}
