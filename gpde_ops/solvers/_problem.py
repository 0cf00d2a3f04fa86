"""Difference-of-convex problems."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from .._helpers.checks import Array, as_finite, as_real
from .._helpers.display import Described, Rows
from ..geometry import Euclidean, Manifold
from ..geometry.internal import RetractionManifold, parts_of

_IMAGINARY = 1e-6  # Above this share of a value's terms, an imaginary part is no rounding.


class LinearMap(Protocol):
    """What the solvers need of a SciPy or PyLops operator."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]

    def matvec(self, vector: Array, /) -> Array: ...

    def matmat(self, columns: Array, /) -> Array: ...


class StepFailure(Exception):
    """A step could not be taken. The arguments are the status and its explanation."""


class Function:
    r"""A function of a point, with its Euclidean derivatives or its proximal map.

    Parameters
    ----------
    value : callable
        Called as ``value(point)``, it returns a number.
    gradient : callable, optional
        Called as ``gradient(point)``, it returns an array like the point. Where an h has a kink,
        any subgradient serves. At a complex point :math:`x + iy` it is :math:`\partial_x +
        i\,\partial_y` of the value, which must be real.
    hessian : callable, optional
        Called as ``hessian(point, vector)``, it returns the Hessian's product with a vector.
        `AcceleratedDC` uses it for its second-order term.
    prox : callable, optional
        For a g with kinks, in place of the gradient. ``prox(point, step)`` returns the :math:`x`
        that minimises :math:`\text{value}(x) + \|x - \text{point}\|^2 / (2\,\text{step})`.

    See Also
    --------
    gpde_ops.Quadratic : A ready-made function.
    gpde_ops.DCProblem : Takes two functions.

    Notes
    -----
    The :math:`g` and :math:`h` of section 5.1 of the paper.

    Examples
    --------
    >>> quartic = gp.Function(lambda x: np.sum(x**4) / 4, lambda x: x**3)
    >>> quartic.gradient(np.array([2.0]))
    array([8.])
    """

    prox: Callable[[Array, float], Array] | None = None

    def __init__(
        self,
        value: Callable[[Array], float],
        gradient: Callable[[Array], Array] | None = None,
        hessian: Callable[[Array, Array], Array] | None = None,
        *,
        prox: Callable[[Array, float], Array] | None = None,
    ) -> None:
        if gradient is None and prox is None:
            raise ValueError("Function needs a gradient, or for a g with kinks a prox; pass one.")
        self.value, self.gradient = value, gradient or _no_gradient
        self.hessian, self.prox = hessian, prox

    def __repr__(self) -> str:
        parts = {
            "gradient": self.gradient is not _no_gradient,
            "Hessian": self.hessian,
            "proximal map": self.prox,
        }
        return f"<Function with its {' and '.join(name for name in parts if parts[name])}>"

    @property
    def hessian_bound(self) -> float:
        """Internal: a bound on the norm of the Hessian, or 1 where none is known."""
        return 1.0

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        """Internal: return both, so that a subclass can share work between them."""
        gradient = _like(point, self.gradient(point), "gradient")
        return real_value(self.value(point), point, gradient), gradient

    def checked_prox(self, point: Array, step: float) -> Array:
        """Internal: return the proximal map, as an array like the point."""
        assert self.prox is not None
        return _like(point, self.prox(point, step), "prox")

    def value_within_rounding(self, point: Array, outward: Array) -> float:
        """Internal: return the value, or if that is infinite, a finite one within rounding.

        A projection may round to just outside its set. `outward` is the way that it came from.
        """
        value = real_value(self.value(point), point, outward)
        if value != math.inf:
            return value
        precision, rng = np.finfo(point.dtype), np.random.default_rng(0)
        inward = -outward / (np.abs(outward).max() or 1) * np.abs(point).max()
        for bit in range(precision.nmant // 2):  # A projection may lose half of the digits.
            # For a ball about 0, for any set with an inside, and for a point on its boundary.
            jitter = point * rng.uniform(-1, 1, point.shape).astype(precision.dtype)
            for direction in -point, inward, jitter, -jitter:
                nearby = point + precision.eps * 2**bit * direction
                if (value := real_value(self.value(nearby), point, outward)) != math.inf:
                    return value
        return value


def _like(point: Array, returned: Any, name: str) -> Array:
    """Convert what a user's function returned to the point's type, with no part dropped."""
    array = np.asarray(returned)
    if array.shape != point.shape:
        raise ValueError(f"{name} must return the point's shape {point.shape}, got {array.shape}.")
    if np.iscomplexobj(array) and not np.iscomplexobj(point):
        if array.imag.any():
            raise ValueError(
                f"{name} returned complex numbers at a real point; return their real part, or pass "
                f"a complex start on a complex manifold."
            )
        array = array.real
    return array.astype(point.dtype, copy=False)


def real_value(value: Any, point: Any, gradient: Any) -> float:
    """Return a function's value, and refuse one whose imaginary part is more than rounding."""
    if not np.iscomplexobj(value):
        return float(value)
    terms = math.prod(sum(np.linalg.norm(a) for a in parts_of(x)) for x in (point, gradient))
    if abs(value.imag) > _IMAGINARY * (abs(value) + terms):
        raise ValueError(
            f"value must return a real number, got {value:.6g}; use np.vdot for products of "
            f"complex vectors, and take the real part."
        )
    return float(value.real)


def _no_gradient(point: Array) -> Array:
    raise ValueError("this Function has only a prox, so it can only be g; pass a gradient too.")


def _from_pyproximal(operator: Any) -> Function:
    """Adapt a proximal operator, which takes flat vectors, and for a set says if they are in it."""

    def value(point: Array) -> float:
        found = operator(point.ravel())
        return (0.0 if found else math.inf) if isinstance(found, bool | np.bool_) else float(found)

    return Function(value, prox=lambda x, step: operator.prox(x.ravel(), step).reshape(x.shape))


class Quadratic(Function):
    r"""A quadratic function, with its gradient and Hessian.

    .. math::

       \tfrac12\langle x, A x\rangle + \langle b, x\rangle.

    At a complex point, :math:`\langle u, v\rangle = \mathrm{Re} \sum \bar u v`. Both :math:`A` and
    :math:`b` are real.

    Parameters
    ----------
    operator : matrix, or SciPy or PyLops operator
        The symmetric :math:`A`. It acts on the whole point, or on each label along the point's last
        axis.
    linear : array_like, optional
        The vector :math:`b`, which broadcasts to the point. By default zero.

    See Also
    --------
    gpde_ops.Function : Any other function.
    gpde_ops.Averaging : The operator that makes this the labeling problem.

    Notes
    -----
    With :math:`A = \Omega`, it is minus the potential of section 2.2 of the paper.

    Examples
    --------
    >>> gp.Quadratic([[2, 0], [0, 4]], linear=[1, 0]).value(np.array([1.0, 1.0]))
    4.0
    """

    def __init__(self, operator: Any, linear: Any = None) -> None:
        self.operator = as_symmetric(operator, "operator")
        self.linear = None if linear is None else as_finite(linear, "linear")
        super().__init__(self._value, self._gradient, self._product)

    def __repr__(self) -> str:
        linear = "" if self.linear is None else " + ⟨b, x⟩"
        return f"<Quadratic ½⟨x, A x⟩{linear}, with A of shape {self.operator.shape}>"

    def _product(self, point: Array, vector: Array) -> Array:
        if np.iscomplexobj(vector):  # A real operator need not take complex input.
            return self._product(point, vector.real) + 1j * self._product(point, vector.imag)
        vector, size = as_real(vector, "point"), self.operator.shape[1]
        if size not in (vector.size, vector.size // vector.shape[-1]):
            raise ValueError(
                f"operator has shape {self.operator.shape}, which does not fit a point of shape "
                f"{vector.shape}."
            )
        return np.asarray(multiply(self.operator, vector.reshape(size, -1)), vector.dtype).reshape(
            vector.shape
        )

    def value_and_gradient(self, point: Array) -> tuple[float, Array]:
        point = np.asarray(point)
        gradient = self._product(point, point)
        if self.linear is None:
            return inner(point, gradient) / 2, gradient
        linear = self.linear.astype(gradient.dtype, copy=False)
        return inner(point, gradient + 2 * linear) / 2, gradient + linear

    def _value(self, point: Array) -> float:
        return self.value_and_gradient(point)[0]

    def _gradient(self, point: Array) -> Array:
        return self.value_and_gradient(point)[1]


@dataclass(frozen=True, kw_only=True, repr=False)
class DCProblem(Described):
    r"""A problem whose objective is a difference of convex (DC) functions.

    .. math::

       J = g - h.

    A solver with the step :math:`1/\gamma` adds :math:`\gamma\psi` to both parts, where
    :math:`\psi` generates the manifold's geometry (the negative entropy on the simplex). So it is
    :math:`g + \gamma\psi` and :math:`h + \gamma\psi` that must be convex.

    Parameters
    ----------
    manifold : Manifold, a Pymanopt manifold, or one of your own
        Where the points lie. One without flat coordinates needs Pymanopt's methods ``retraction``,
        ``inner_product`` and ``euclidean_to_riemannian_gradient``. With the retraction :math:`R`, a
        step then minimises :math:`g(R(v)) - \langle\mathrm{grad}\,h, v\rangle + \|v\|^2 /
        (2\,\text{step})` over tangent vectors :math:`v`, and moves to :math:`R(v)`. It is shortened
        until J falls.
    h : Function
        The part that each step replaces by its tangent plane.
    g : Function or PyProximal operator, optional
        The part that each step keeps. Without it, a step is the lifting map of ∇h. It may be given
        by its proximal map on `Euclidean`, and on a manifold with the metric of the space around
        it, such as a sphere or Stiefel's. Steps are then shortened until J falls.
    subproblem : callable, optional
        ``subproblem(slope, point, step)`` returns the minimiser of g(x) − ⟨slope, x⟩ +
        ``manifold.divergence(x, point)`` / step, or a SciPy ``OptimizeResult`` whose failure ends
        the run. By default a Newton–Krylov method finds it.

    See Also
    --------
    gpde_ops.minimize : Solve it.
    gpde_ops.Function : Give a part by its value and gradient.
    gpde_ops.Quadratic : A ready-made part.

    Notes
    -----
    Section 5.1 of the paper.

    Examples
    --------
    >>> problem = gp.DCProblem(manifold=gp.Simplex(), h=gp.Quadratic(np.eye(2)))
    >>> gp.minimize(problem, [0.6, 0.4]).point.round(5)
    array([1., 0.])
    """

    manifold: Manifold | RetractionManifold
    h: Function
    g: Function | None = None
    subproblem: Callable[[Array, Array, float], Any] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.manifold, type) or not isinstance(
            self.manifold, Manifold | RetractionManifold
        ):
            raise ValueError(
                "manifold must be an instance such as Simplex(), or have the methods retraction, "
                f"inner_product and euclidean_to_riemannian_gradient, got {self.manifold!r}."
            )
        if not isinstance(self.g, Function) and hasattr(self.g, "prox"):
            object.__setattr__(self, "g", _from_pyproximal(self.g))
        if not isinstance(self.h, Function) or not isinstance(self.g, Function | None):
            raise ValueError("g and h must be Function(value, gradient) or Quadratic(operator).")
        if self.subproblem is not None and self.g is None:
            raise ValueError(
                "subproblem is given without g, whose value and gradient are needed too; pass g."
            )
        flat = isinstance(self.manifold, Manifold)
        if self.g and self.g.prox and flat and not isinstance(self.manifold, Euclidean):
            raise ValueError(
                "g can be given by its prox only on Euclidean() and on embedded manifolds such as "
                "the sphere; pass its gradient."
            )
        if self.subproblem is not None and not flat:
            raise ValueError("subproblem needs a Manifold with flat coordinates; leave it out.")

    def description(self) -> tuple[str, Rows]:
        """Internal: describe the parts."""
        rows = [("manifold", str(self.manifold)), ("h", repr(self.h))]
        rows += [] if self.g is None else [("g", repr(self.g))]
        rows += [] if self.subproblem is None else [("subproblem", "solved by your function")]
        return f"DCProblem: minimise J = {'−h' if self.g is None else 'g − h'}", rows


def inner(a: Array, b: Array) -> float:
    """Return Σ a b, or for complex arrays Re Σ ā b, added up in float64."""
    return float(np.sum((a.conj() * b).real if np.iscomplexobj(a) else (a * b).real, dtype=float))


def multiply(operator: Any, rows: Array) -> Array:
    """Apply a matrix, or a SciPy or PyLops operator, to each column."""
    if not hasattr(operator, "matvec"):
        return operator @ rows
    return (
        operator.matvec(rows.ravel()).reshape(-1, 1)
        if rows.shape[1] == 1
        else operator.matmat(rows)
    )


def as_symmetric(operator: Any, name: str) -> LinearMap:
    """Return a matrix or operator as an operator, and refuse one that is not symmetric."""
    if not hasattr(operator, "matvec"):
        if hasattr(operator, "asformat") and not sp.issparse(operator):
            operator = operator.asformat("coo").tocsr()
        operator = operator if sp.issparse(operator) else as_finite(operator, name)
    if len(operator.shape) != 2 or operator.shape[0] != operator.shape[1]:
        raise ValueError(f"{name} must be a square matrix or operator, got shape {operator.shape}.")
    if getattr(operator, "self_adjoint", False):
        return operator
    if not hasattr(operator, "matvec"):
        operator = spla.aslinearoperator(operator)
    if products := asymmetry(operator, name):
        raise ValueError(
            f"{name} must be symmetric, but <u, A v> = {products[0]:.9g} and <A u, v> = "
            f"{products[1]:.9g} for random u and v; pass 0.5 * (A + A.T)."
        )
    return operator


def asymmetry(operator: LinearMap, name: str = "operator") -> tuple[float, float] | None:
    """Return ⟨u, A v⟩ and ⟨A u, v⟩ for seeded u and v, if they differ by more than rounding."""
    u, v = np.random.default_rng(0).standard_normal((2, operator.shape[0]))
    terms = as_finite([u * np.ravel(operator.matvec(v)), v * np.ravel(operator.matvec(u))], name)
    left, right = terms.sum(axis=1)
    precision = 1e-5 if operator.dtype == np.float32 else 1e-9
    return (left, right) if abs(left - right) > precision * np.linalg.norm(terms) else None
