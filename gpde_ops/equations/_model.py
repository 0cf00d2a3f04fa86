"""Evolution equations, written as formulas in the operators."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, Literal

import numpy as np
import pandas as pd
import pylops
import xarray as xr

from .._helpers.checks import as_finite
from .._helpers.display import Described, Rows
from .._helpers.memory import within_memory
from ..geometry import Euclidean, Manifold
from ..kernels import Kernel
from ..kernels.internal import Boundary, check_kernel, listed_conditions, required_arguments
from ..symbolic import Expression
from ..symbolic.internal import as_latex, prescribed
from ._formulas import ANY_FIELD, Formulas, components_of, kernel_for, read_formulas
from ._jacobian import Jacobian
from ._summand import FluxForm, Summand, as_operator, is_linear
from ._system import System, system_at


@dataclass(frozen=True, eq=False, repr=False)
class Model(Described):
    r"""An equation for how a field changes in time.

    .. math::

       \partial_t f = R_f\,(A \bar f / \text{capacity} + \text{source}).

    Here :math:`\bar f` is the field together with its boundary values. :math:`R_f` keeps the field
    on its manifold, and is the identity by default.

    Models on one grid and one manifold add, subtract and multiply by numbers, and their rates do
    the same. Each keeps its own kernel, boundary conditions and source. So a reaction is a model of
    its own, as in ``heat + Model(lambda f: f - f**3)``. A list of numbers multiplies each
    component by its own, as in ``heat * [0.16, 0.08]``.

    Parameters
    ----------
    operator : dict of formulas, operator, matrix or callable
        A dict has the name of each field, and its rate as a formula of `gpde_ops.symbolic`. Then
        `boundary`, `source` and `capacity` may be dicts too, and the fields come as a Dataset.
        Or the operator :math:`A`, such as ``0.5 * D @ Theta @ G + Lambda``. For a nonlinear model,
        a function of :math:`\bar f` that returns :math:`A`, or :math:`A\bar f` itself. :math:`\bar
        f` has one row for each vertex, those of the domain first, and no second axis if the field
        is scalar. A function with two parameters that have no default also gets the time.
    kernel : Kernel, optional
        The kernel whose vertices A acts on. By default that of the operators in A.
    boundary : Dirichlet, Neumann or a list of them, optional
        What holds outside the domain. By default the field is zero there.
    source : float, array_like, DataArray or callable, optional
        What is added to the rate: a number, one for each label, a field, a function of the time
        that returns one of these, or a function marked by `at_positions`.
    manifold : Manifold
        Where the field must stay. :math:`R_f` is its inverse metric: the identity on `Euclidean`,
        and the replicator map on `Simplex`.
    flux : callable, optional
        In place of `operator`: a function of :math:`\bar f`, or of that and the time, that returns
        a value :math:`F` for each pair of `kernel`. Then :math:`A\bar f = DF`, which only moves
        mass between the ends of each pair.
    capacity : float, array_like, DataArray or callable, optional
        The mass that a unit of the field stands for at each vertex: a density, a heat capacity, or
        the ``kernel.volumes`` of scattered points, which a `flux` takes by default.
    parameters : dict, optional
        The value of each name in the formulas that does not evolve: a number, a field, a two-point
        field, a function of the time, or one marked by `at_positions`.
    engine : {"numba", "numpy"}
        How formulas sum over pairs: in a compiled loop, or with a plain array for each step.

    See Also
    --------
    gpde_ops.evolve : Follow it in time.
    gpde_ops.steady_state : Find where it rests.
    gpde_ops.verify : Test its laws.

    Notes
    -----
    It covers the equations of sections 3 and 4 of the paper. :doc:`/models` is the guide.
    :doc:`/notation` lists the symbols.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"x": 3}), size=3)
    >>> D, G = gp.Divergence(kernel), gp.Gradient(kernel)
    >>> Theta, Lambda = gp.Weighting(kernel), gp.Fidelity(kernel)
    >>> gp.Model(0.5 * D @ Theta @ G + Lambda).rate([3.0, 0.0, 6.0]).values
    array([1., 3., 2.])

    >>> u, v, a = gp.symbolic.field("u"), gp.symbolic.field("v"), gp.symbolic.constant("a")
    >>> model = gp.Model({"u": a * v, "v": -u}, parameters={"a": 2})
    >>> model.rate({"u": [1.0, 2.0], "v": 3.0})["u"].values
    array([6., 6.])
    """

    operator: Any = None
    _: KW_ONLY
    kernel: Kernel | None = None
    boundary: Boundary = None
    source: Any = None
    manifold: Manifold = field(default_factory=Euclidean)
    flux: Callable[..., Any] | None = None
    capacity: Any = None
    parameters: Mapping[str, Any] | None = None
    engine: Literal["numba", "numpy"] = "numba"

    def __post_init__(self) -> None:
        if isinstance(self.operator, Mapping | Expression):
            object.__setattr__(
                self,
                "kernel",
                kernel_for(self._formulas, self.kernel and check_kernel(self.kernel)),
            )
        elif (
            (self.parameters and not isinstance(self.operator, _Summands))
            or isinstance(self.boundary, Mapping)
            or any(
                isinstance(v, Expression)
                for v in (*prescribed(self.boundary), self.source, self.capacity)
            )
        ):
            raise ValueError(
                "parameters, and formulas or dicts for boundary, source and capacity, need a model "
                "of formulas; write Model({'u': L @ u}), with u = symbolic.field('u')."
            )
        if self.flux is not None:
            self._take_flux(self.flux)
        if not is_linear(self.operator) and required_arguments(self.flux or self.operator) > 2:
            raise ValueError(
                "a model's function must take (f) or (f, t); for positions, use kernel.positions "
                "inside it."
            )
        if not (
            is_linear(self.operator)
            or callable(self.operator)
            or isinstance(self.operator, list | _Summands | Mapping | Expression)
        ):
            raise ValueError(
                f"operator must be an operator or a function of the field, got "
                f"{type(self.operator).__name__}."
            )
        if not isinstance(self.manifold, Manifold):
            raise ValueError(
                f"manifold must be an instance such as Simplex(), got {self.manifold!r}."
            )
        kernel = _kernel_of(self.operator) if self.kernel is None else check_kernel(self.kernel)
        object.__setattr__(self, "kernel", kernel)
        is_flat = isinstance(self.manifold, Euclidean)
        has_volumes = is_flat and kernel is not None and kernel.volumes is not None
        if has_volumes and self.capacity is None and not isinstance(self.operator, _Summands):
            raise ValueError(
                "kernel has a volume at each point, which a diffusion must be divided by; pass "
                "capacity=kernel.volumes, or capacity=1 for a reaction."
            )

    @cached_property
    def _formulas(self) -> Formulas:
        options = {name: getattr(self, name) for name in ("boundary", "source", "capacity")}
        return read_formulas(self.operator, self.parameters, self.engine, **options)

    @property
    def _stated(self) -> Any:
        return self._formulas if isinstance(self.operator, Mapping | Expression) else self.operator

    def _take_flux(self, flux: Any) -> None:
        if not callable(flux) or is_linear(flux) or not isinstance(self.operator, FluxForm | None):
            raise ValueError(
                "flux must be a function of the field, given in place of operator; write "
                "Model(flux=lambda f: Theta @ (G @ f), kernel=kernel), and add other Models to it."
            )
        kernel = check_kernel(self.kernel)
        object.__setattr__(self, "operator", FluxForm(flux, kernel))
        if self.capacity is None:
            object.__setattr__(self, "capacity", kernel.volumes)

    @within_memory("a model")
    def rate(self, field: Any, time: float = 0.0) -> Any:
        """Return how fast a field changes.

        Parameters
        ----------
        field : DataArray, Dataset or array_like
            The field on the domain.
        time : float
            The time, for a model that depends on it.

        Returns
        -------
        DataArray or Dataset
            The time derivative, which is 0 at pinned vertices.
        """
        system = System(self, field, "field", time)
        point = system.start
        return system.layout.wrap(self.manifold.inverse_metric(point, system.drive(point, time)))

    @within_memory("a Jacobian")
    def jacobian(self, state: Any = None, time: float = 0.0) -> pylops.LinearOperator:
        """Return the derivative of the rate by the state, with the conditions and the capacity.

        It is exact for formulas and operators, and comes from differences for functions. At a kink,
        a formula has the mean of the slopes on its two sides. A jump, and a root at 0, have the
        slope 0.

        Parameters
        ----------
        state : DataArray, Dataset or array_like, optional
            Where to take the derivative. A linear model needs none.
        time : float
            The time, for a model that depends on it.

        Returns
        -------
        pylops.LinearOperator
            It has an adjoint and ``tosparse()``, and applies to fields like the state. A flat
            vector has one field after another, each in the order of the vertices with its
            components last. The rows and the columns of pinned entries are zero.

        Examples
        --------
        >>> u = gp.symbolic.field("u")
        >>> gp.Model({"u": u - u**3}).jacobian([0.0, 1.0]).tosparse().toarray()
        array([[ 1.,  0.],
               [ 0., -2.]])
        """
        return Jacobian(system_at(self, state, time))

    def summands(self) -> list[Summand]:
        """Internal: return the terms whose rates add up to this model's."""
        if not isinstance(self.operator, _Summands):
            parts = self.kernel, self.boundary, self.source, self.capacity
            return [Summand(1.0, as_operator(self._stated), *parts)]
        if any(part is not None for part in (self.boundary, self.source, self.capacity)):
            raise ValueError(
                "boundary, source and capacity belong to the terms of a sum; set them there."
            )
        given = {str(word): value for word, value in (self.parameters or {}).items()}
        if stray := set(given).difference(
            *(getattr(s.operator, "parameters", ()) for s in self.operator)
        ):
            raise ValueError(
                f"no term of the model has the parameter {stray.pop()!r}; check its spelling."
            )
        return [
            s._replace(operator=s.operator.with_values(given))
            if isinstance(s.operator, Formulas)
            else s
            for s in self.operator
        ]

    def description(self) -> tuple[str, Rows]:
        """Internal: list the terms."""
        own = Summand(1.0, self._stated, self.kernel, self.boundary, self.source)
        terms = self.operator if isinstance(self.operator, _Summands) else [own]
        where = "" if self.kernel is None else f" over {self.kernel.grid}"
        title = f"Model on {self.manifold}{where}, whose rate is the sum of"
        return title, [(_factor_text(term.factor), _in_words(term)) for term in terms]

    def _repr_latex_(self) -> str | None:
        if not isinstance(formulas := self._stated, Formulas):
            return None
        return "$" + r",\quad ".join(as_latex(part) for part in formulas.symbol.split("; ")) + "$"

    def _repr_html_(self) -> Any:
        return None if isinstance(self._stated, Formulas) else super()._repr_html_()

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        if type(self.manifold) is not type(other.manifold) or vars(self.manifold) != vars(
            other.manifold
        ):
            raise ValueError(
                f"models on {self.manifold} and {other.manifold} cannot be added; give both the "
                "same manifold."
            )
        grids = [s.kernel.grid for s in self.summands() + other.summands() if s.kernel]
        if stray := [grid for grid in grids if not all(map(grid.has_vertices_of, grids))]:
            raise ValueError(
                f"models on {stray[0]} and {stray[-1]} cannot be added; build both on one grid."
            )
        summands = _Summands(self.summands() + other.summands())
        fields = set(components_of(s.operator for s in summands))
        if len(fields) > 1 and any(
            ANY_FIELD in getattr(s.operator, "rates", [ANY_FIELD]) for s in summands
        ):
            raise ValueError(
                f"a model of the fields {sorted(fields)} adds only to other formulas; name the "
                "field of each term."
            )
        if both := fields & {
            word for s in summands for word in getattr(s.operator, "parameters", ())
        }:
            raise ValueError(
                f"{both.pop()!r} is a parameter of one model, and evolves in the other; rename one."
            )
        return Model(summands, kernel=self.kernel or other.kernel, manifold=self.manifold)

    def __radd__(self, other: object) -> Model:
        return self if isinstance(other, int) and not other else NotImplemented  # For `sum`.

    def __mul__(self, factor: Any) -> Model:
        if not isinstance(factor, Real | list | tuple | np.ndarray | xr.DataArray | pd.Series):
            return NotImplemented
        values = as_finite(factor, "factor")
        number = (
            factor if isinstance(factor, xr.DataArray | pd.Series) and values.ndim else values[()]
        )
        summands = _Summands(s._replace(factor=number * s.factor) for s in self.summands())
        return Model(summands, kernel=self.kernel, manifold=self.manifold)

    __rmul__ = __mul__
    __array_ufunc__ = None  # So that a NumPy scalar on the left defers to __rmul__.
    __pandas_priority__ = 5000  # And a Series.

    def __truediv__(self, divisor: float) -> Model:
        return self * (1 / divisor)

    def __neg__(self) -> Model:
        return self * -1

    def __sub__(self, other: Model) -> Model:
        return self + -other if isinstance(other, Model) else NotImplemented


# A DataArray on the left defers to few classes, and this is the one that can be joined.
xr.DataTree.register(Model)


class _Summands(tuple[Summand, ...]):
    """What a sum or a multiple of models has in place of an operator."""


def _factor_text(factor: Any) -> str:
    return f"{factor:+g} ×" if not np.ndim(factor) else f"+{np.size(factor)} factors ×"


def _in_words(term: Summand) -> str:
    other = "a matrix or an operator" if is_linear(term.operator) else "a function of the field"
    each = term.boundary.values() if isinstance(term.boundary, Mapping) else [term.boundary]
    extras = [f"a {type(c).__name__} condition" for own in each for c in listed_conditions(own)]
    extras += [] if term.source is None else ["a source"]
    formula = getattr(term.operator, "symbol", other)
    return f"{formula}, with {' and '.join(extras)}" if extras else formula


def _kernel_of(operator: Any) -> Kernel | None:
    """Find a kernel within a composition, which stock PyLops operators may be part of."""
    if isinstance(getattr(operator, "kernel", None), Kernel):
        return operator.kernel
    return next(filter(None, map(_kernel_of, getattr(operator, "args", ()))), None)
