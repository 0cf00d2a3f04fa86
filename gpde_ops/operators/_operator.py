"""The base of all operators, and their sums, products and multiples."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, reduce
from numbers import Integral, Real
from operator import matmul
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pylops
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import xarray as xr
from numpy.typing import DTypeLike

from .._helpers.checks import Array, as_real, working_dtype
from .._helpers.memory import check_memory
from ..kernels.internal import Convolution, as_coo, may_transform
from ._fusion import Part, fused
from ._lazy import apply_lazily
from ._parts import factors, has_transform, shortened, terms
from ._rows import on_rows, sparse_product
from ._spaces import Pairs, Space, Vertices
from ._union import common_spaces, embedding

if TYPE_CHECKING:
    import sparse


class Operator(pylops.LinearOperator):
    """A PyLops operator between fields, vectorised over a trailing label axis.

    ``op @ x`` takes a flat vector or a field in its own shape, either with a trailing label axis,
    and two-point fields as sparse arrays too. float32 stays float32; other input becomes float64.
    Sums, products, powers, multiples and adjoints of these operators are again of this class. With
    other PyLops operators they compose as usual. Operators from two kernels on one grid add on the
    union of their interaction domains, which is that of the sum's `kernel`.

    Attributes
    ----------
    kernel : Kernel or None
        The kernel whose vertices the operator acts on.

    See Also
    --------
    gpde_ops.Gradient : One of these operators.
    gpde_ops.verify : Test an operator's adjoint.

    Examples
    --------
    >>> kernel = gp.graph_kernel([[0, 1], [1, 0]], normalize=False)
    >>> (0.5 * gp.Divergence(kernel) @ gp.Gradient(kernel)).tosparse().toarray()
    array([[-1.,  1.],
           [ 1., -1.]])
    """

    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to __rmul__.
    self_adjoint = False  # Whether it is symmetric by construction, so that nothing need test it.
    from_kernel = False  # Whether the class and the kernel alone make the operator.
    is_pointwise = False  # Whether it only scales each value, and so moves nothing.
    moves_mass = False  # Whether it is a divergence, or has one built in.
    couples_components = False  # Whether a component of its result depends on the others.
    reaches_beyond = False  # Whether it moves mass to cells that its kernel does not list.
    is_embedding = False  # Whether it only adds vertices of V_I, with zeros, or drops some.
    weight_factor = 0  # If not 0, its entries off the diagonal are this times the kernel's weights.
    symbol = "A"  # What stands for it in the formula of a composition.
    definition = ""  # Its own formula, if it is no composition.
    composition = ""  # "sum", "product", "multiple" or "adjoint", if it is one of its `args`.
    # Gives `applied`. It is set by `equations/_guessing.py`, which says why.
    redirect: ClassVar[Callable[[Any], Any]] = staticmethod(lambda operator: None)

    def __init__(self, domain: Space, codomain: Space, dtype: DTypeLike = float) -> None:
        self.domain, self.codomain = domain, codomain
        self.kernel: Any = getattr(domain, "kernel", None)
        super().__init__(
            dtype=working_dtype(dtype),
            dims=domain.dims,
            dimsd=codomain.dims,
            name=type(self).__name__,
        )

    @abstractmethod
    def forward(self, rows: Array) -> Array:
        """Internal: apply the operator to a C-ordered float array of shape (size, labels)."""

    def backward(self, rows: Array) -> Array:
        """Internal: apply the adjoint. Self-adjoint operators need not override it."""
        return self.forward(rows)

    def leading(self, rows: Array, count: int) -> Array:
        """Internal: return `count` rows of `forward`: all, or those of V, which may cost less.

        The result is a new array.
        """
        return self.forward(rows)[:count]

    def absorb(self, before: list[Any]) -> tuple[float, list[Any]]:
        """Internal: return a number and the factors of a product that ends with this one."""
        return 1, [*before, self]

    @abstractmethod
    def matrix(self) -> sp.sparray:
        """Internal: return the operator as a SciPy sparse array, which may be shared."""

    def apply(self, field: Any) -> Any:
        """Apply the operator to a labelled field, matching dimensions by name.

        A field on V stands for its extension by zero. A result on V̄ comes back on V, with the
        grid's coordinates, unless the input had a ``"vertex"`` dimension over V̄. Two-point fields
        are sparse, with dimensions ``("source", "target")``, or a bare ``sparse.COO``.

        A plain array may have the grid's shape, or a row for each vertex of V̄, as a model's
        function gets it. What is computed from such rows comes back over V̄. See :doc:`/pairs`.

        A Dask-backed field gives a lazy result. An operator from V to V that is composed from one
        grid kernel works chunk by chunk, and any other in one task.

        Parameters
        ----------
        field : DataArray or array_like
            The field, with its dimensions in any order. A plain array has its labels last.

        Returns
        -------
        DataArray
            The operator's result, with the field's name and attributes.
        """
        field = self.domain.labelled(field)
        if field.chunks:
            result = apply_lazily(self, field)
        else:
            rows, layout = self.domain.unwrap(field)
            result = self.codomain.wrap(self._matmat(rows), layout)
        result.name, result.attrs = field.name, dict(field.attrs)
        return result

    def tosparse(self) -> sp.csr_array:
        """Return the operator as a new SciPy CSR array, built directly from its formula."""
        return sp.csr_array(self.matrix(), dtype=self.dtype, copy=True)

    def tocoo(self) -> sparse.COO:
        """Return the operator as a new ``sparse.COO``."""
        return as_coo(self.tosparse())

    def todense(self, backend: str = "numpy") -> Array:
        """Return the operator as a dense array. `backend`, which PyLops passes, is ignored."""
        check_memory(
            math.prod(self.shape) * np.dtype(self.dtype).itemsize,
            f"a dense matrix of shape {self.shape}",
            "use tosparse, or apply the operator",
        )
        return self.tosparse().toarray()

    def dot(self, x: Any) -> Any:
        """Multiply by a number or an operator, which gives an operator, or apply it to a field."""
        if isinstance(x, Operator):
            return _Product(self, x)
        if getattr(type(x), "is_formula", False):
            return x.__rmatmul__(self) if getattr(x, "rank", 1) else x * self
        if _is_number(x):
            return _Scaled(self, float(x))
        if isinstance(x, pylops.LinearOperator | spla.LinearOperator) or np.isscalar(x):
            return super().dot(x)
        if isinstance(x, xr.DataArray):
            return self.apply(x)
        if _is_sparse(x):
            x = self.domain.read(x, "field") if isinstance(self.domain, Pairs) else x.todense()
        x = np.asarray(x) if np.iscomplexobj(x) else as_real(x, "field")
        rows, dims = self.domain.rows(x), self.dimsd
        if rows is None or not pylops.get_ndarray_multiplication():
            rows, dims = x, self.shape[:1]
        if rows.ndim not in (1, 2) or len(rows) != self.shape[1]:
            shapes = " or ".join(map(str, dict.fromkeys([self.dims, self.shape[1:]])))
            raise ValueError(
                f"field must have shape {shapes} for {self.name}, with or without a trailing label "
                f"axis, got {x.shape}."
            )
        return (self.matvec(rows) if rows.ndim == 1 else self.matmat(rows)).reshape(
            dims + rows.shape[1:]
        )

    def __repr__(self) -> str:
        what = (
            f"{self.name.lstrip('_')} {self.definition}"
            if self.definition
            else f"Operator {self.symbol}"
        )
        where = "" if self.kernel is None else f", on {self.kernel.grid}"
        return f"<{what}: from {self.domain.brief} to {self.codomain.brief}{where}>"

    def __rmul__(self, x: Any) -> Any:
        return _Scaled(self, float(x)) if _is_number(x) else super().__rmul__(x)

    def __neg__(self) -> Operator:
        return _Scaled(self, -1.0)

    def __add__(self, x: Any) -> Any:
        if getattr(type(x), "is_formula", False):
            return x + self
        if _is_number(x) and x and self.domain.matches(self.codomain):  # That times the identity.
            x = MatrixOperator(
                float(x) * sp.eye_array(self.shape[0]), self.domain, self.codomain, self.dtype
            )
            x.is_pointwise, x.symbol = True, f"{x.matrix()[0, 0]:g}"
        if not isinstance(x, Operator):
            return self if _is_number(x) and not x else super().__add__(x)
        spaces = common_spaces(self, x)
        return _Sum(*(_between(part, *spaces) if spaces else part for part in (self, x)))

    def __radd__(self, x: Any) -> Any:
        return self + x

    def __rsub__(self, x: Any) -> Any:
        return -self + x

    def __pow__(self, p: Any) -> Any:
        if isinstance(p, Integral) and int(p) > 0 and self.domain.matches(self.codomain):
            return reduce(matmul, [self] * int(p))
        return super().__pow__(p)

    def _adjoint(self) -> Operator:
        return self if self.self_adjoint else _Adjoint(self)

    def _transpose(self) -> Operator:
        return self._adjoint()

    @property
    def applied(self) -> Callable[[Array], Array] | None:
        """Internal: what stands in for `forward` in a product that a user asks for, if anything."""
        return Operator.redirect(self)

    def _matmat(self, X: Any, pool: Any = None) -> Array:
        return on_rows(self.applied or self.forward, X, *self.shape)

    def _rmatmat(self, X: Any, pool: Any = None) -> Array:
        return on_rows((self.applied and self.H.applied) or self.backward, X, *self.shape[::-1])

    def _matvec(self, x: Array) -> Array:
        return self._matmat(x.reshape(-1, 1)).ravel()

    def _rmatvec(self, x: Array) -> Array:
        return self._rmatmat(x.reshape(-1, 1)).ravel()


def _is_number(x: Any) -> bool:
    return isinstance(x[()] if isinstance(x, np.ndarray) and not x.ndim else x, Real)


def _is_sparse(x: Any) -> bool:
    return hasattr(x, "asformat")


def _check_match(left: Space, right: Space, what: str) -> None:
    if not left.matches(right):
        raise ValueError(
            f"cannot {what}: one has {left}, and the other {right}, with other vertices or in "
            "another order. Build both from one kernel, such as the sum of theirs; "
            "Extension(kernel) leads from V to V̄, and its adjoint back."
        )


def _between(operator: Operator, domain: Space, codomain: Space) -> Operator:
    """Extend an operator by zero to larger spaces of vertices. Sums and factors stay outermost."""
    if operator.domain.matches(domain) and operator.codomain.matches(codomain):
        return operator
    if isinstance(operator, _Sum):
        return _Sum(*(_between(part, domain, codomain) for part in operator.args))
    if isinstance(operator, _Scaled):
        return _Scaled(_between(operator.args[0], domain, codomain), operator.args[1])
    after, before = (
        MatrixOperator(embedding(small, large), small, large, operator.dtype)
        for small, large in ((operator.codomain, codomain), (operator.domain, domain))
    )
    after.symbol = before.symbol = "E"  # As for `Extension`.
    after.is_embedding = before.is_embedding = True
    return after @ operator @ before.H


class MatrixOperator(Operator):
    """A sparse matrix between two spaces."""

    def __init__(
        self, matrix: Any, domain: Space, codomain: Space, dtype: DTypeLike = float
    ) -> None:
        super().__init__(domain, codomain, dtype)
        self._entries = sp.csr_array(matrix)

    def forward(self, rows: Array) -> Array:
        return (self._entries @ rows).astype(rows.dtype, copy=False)

    def backward(self, rows: Array) -> Array:
        return (self._entries.T @ rows).astype(rows.dtype, copy=False)

    def matrix(self) -> sp.sparray:
        return self._entries


def _bracketed(operator: Operator, *kinds: type) -> str:
    return f"({operator.symbol})" if isinstance(operator, kinds) else operator.symbol


def _later_factor(operator: Operator) -> str:
    """Return the formula of a factor that follows another: bracketed if it starts with a number."""
    return _bracketed(operator, Operator if operator.symbol[0] in "−0123456789" else _Sum)


class _Adjoint(Operator):
    composition = "adjoint"

    def __init__(self, operator: Operator) -> None:
        super().__init__(operator.codomain, operator.domain, operator.dtype)
        self.args, self.is_embedding = (operator,), operator.is_embedding
        self.moves_mass = isinstance(self.domain, Pairs) and isinstance(self.codomain, Vertices)
        self.name = self.symbol = f"{_bracketed(operator, _Sum, _Scaled, _Product)}ᵀ"

    def forward(self, rows: Array) -> Array:
        return self.args[0].backward(rows)

    def backward(self, rows: Array) -> Array:
        return self.args[0].forward(rows)

    def matrix(self) -> sp.sparray:
        return self.args[0].matrix().T

    def _adjoint(self) -> Operator:
        return self.args[0]


class _Scaled(Operator):
    composition = "multiple"

    def __init__(self, operator: Operator, factor: float) -> None:
        super().__init__(operator.domain, operator.codomain, operator.dtype)
        self.args = operator, factor
        number = "−" if factor == -1 else f"{factor:g} ".replace("-", "−")
        self.name = self.symbol = number + _later_factor(operator)

    def forward(self, rows: Array) -> Array:
        return self.args[1] * self.args[0].forward(rows)

    def leading(self, rows: Array, count: int) -> Array:
        result = self.args[0].leading(rows, count)
        return np.multiply(result, self.args[1], out=result)

    def backward(self, rows: Array) -> Array:
        return self.args[1] * self.args[0].backward(rows)

    def matrix(self) -> sp.sparray:
        return self.args[1] * self.args[0].matrix()


class _Sum(Operator):
    composition = "sum"

    def __init__(self, left: Operator, right: Operator) -> None:
        _check_match(left.domain, right.domain, f"add {left.name} and {right.name}")
        _check_match(left.codomain, right.codomain, f"add {left.name} and {right.name}")
        super().__init__(left.domain, left.codomain, np.result_type(left.dtype, right.dtype))
        self.args = left, right
        self.name = self.symbol = f"{left.symbol} + {right.symbol}".replace("+ −", "− ")

    @cached_property
    def _fused(self) -> tuple[Convolution, list[Part]] | None:
        if not (has_transform(self) and self.domain.matches(self.codomain)):
            return None
        return fused([Part(c, term, factors(term)) for c, term in terms(self)], self.domain)

    def _total(self, rows: Array, count: int, product: Callable[[Operator], Array]) -> Array:
        """Add up the `product` of each term. Convolutions, which are symmetric, go together."""
        if may_transform() and self._fused:
            convolution, rest = self._fused
            if (total := convolution(rows, count)) is not None:
                return sum((part.factor * product(part.operator) for part in rest), total)
        return product(self.args[0]) + product(self.args[1])

    def forward(self, rows: Array) -> Array:
        return self.leading(rows, self.codomain.size)

    def leading(self, rows: Array, count: int) -> Array:
        return self._total(rows, count, lambda term: term.leading(rows, count))

    def backward(self, rows: Array) -> Array:
        return self._total(rows, self.domain.size, lambda term: term.backward(rows))

    def matrix(self) -> sp.sparray:
        return self.args[0].matrix() + self.args[1].matrix()


class _Product(Operator):
    composition = "product"

    def __init__(self, left: Operator, right: Operator) -> None:
        _check_match(left.domain, right.codomain, f"apply {left.name} after {right.name}")
        super().__init__(right.domain, left.codomain, np.result_type(left.dtype, right.dtype))
        self.args = left, right
        self.name = self.symbol = f"{_bracketed(left, _Sum)} {_later_factor(right)}"

    @cached_property
    def _shorter(self) -> Operator | None:
        if not (found := shortened(self)):
            return None
        return found[1] if found[0] == 1 else _Scaled(found[1], found[0])

    def forward(self, rows: Array) -> Array:
        return self.leading(rows, self.codomain.size)

    def leading(self, rows: Array, count: int) -> Array:
        left, right = self.args
        if self._shorter is not None:
            return self._shorter.leading(rows, count)
        if left.is_embedding and left.codomain.size == left.kernel.n_interior:
            return right.leading(rows, count)
        return left.leading(right.forward(rows), count)

    def backward(self, rows: Array) -> Array:
        if self._shorter is not None:
            return self._shorter.backward(rows)
        return self.args[1].backward(self.args[0].backward(rows))

    def matrix(self) -> sp.sparray:
        return sparse_product(self.args[0].matrix(), self.args[1].matrix())
