"""One entry to all checks."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np

from .._helpers.checks import one_of, positive
from .._helpers.memory import check_copies
from ..equations import Model
from ..geometry import Manifold
from ..geometry.internal import RetractionManifold, as_point, parts_of
from ..kernels import Kernel
from ..solvers import DCProblem
from ._linear import as_operator, kernel_checks, operator_checks
from ._manifolds import manifold_checks
from ._models import LAWS, model_checks
from ._problems import problem_checks
from ._report import Check, Report
from ._rounding import precision

_COPIES = 36  # Of a point, at the measured peak of the checks of a manifold or a problem.


def verify(
    subject: Any,
    *,
    point: Any = None,
    step: float = 1.0,
    symmetric: bool = False,
    seed: int = 0,
    laws: str | Collection[str] = (),
    energy: Callable[[Any], float] | None = None,
    bounds: tuple[float, float] | None = None,
    **operators: Any,
) -> Report:
    """Test the laws of a kernel, an operator, a DC problem, a manifold or a model.

    The input is random, and seeded. A failure comes with a counterexample. A pass is evidence, not
    a proof. Each tolerance follows from the sizes of the terms and from the measured rounding.

    Parameters
    ----------
    subject : Kernel, operator, matrix, DCProblem, manifold or Model
        What to test. A kernel is checked for adjointness, Gauss, Green, symmetry and Lemma 3.1,
        with tolerance 0 if α and Θ are small whole numbers. An operator is checked for linearity
        and adjointness. A problem is checked for its derivatives, the convexity of its split, and
        descent. A manifold is checked for a positive metric that fits its coordinates or its
        retraction. A model is searched for a field that breaks one of the `laws`.
    point : array_like
        For a problem or a manifold, where to check it. For a model, a typical field, by default a
        random one.
    step : float
        For a problem, the step 1/γ of `GeometricDC`.
    symmetric : bool
        For an operator, whether to check symmetry too.
    seed : int
        It fixes the random input. Another one gives an independent test.
    laws : str or sequence of str
        For a model, the laws that it must obey, among ``"conservation"``, ``"maximum principle"``,
        ``"staying on the manifold"`` and ``"falling energy"``. The report shows the others too, but
        a model may break them.
    energy : callable, optional
        For a model, a function of the field that must fall. Without one, ``"falling energy"`` asks
        whether the model is a gradient flow.
    bounds : (float, float), optional
        For a model, the lowest and the highest value of the fields that it is meant for. By default
        there are none, except that a `point` with no negative value keeps the search at or above 0.
    **operators
        For a kernel, your own ``gradient``, ``divergence``, ``interaction``, ``diffusion`` or
        ``averaging``, to test in place of the built-in one.

    Returns
    -------
    Report
        It is true if no check failed.

    See Also
    --------
    gpde_ops.testing.Report : What it returns.
    gpde_ops.testing.strategies.kernels : Random input for tests of your own.

    Notes
    -----
    The identities are those of sections 2.1 and 3.1 of the paper. :doc:`/verify` is the guide.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"y": 4, "x": 5}), size=3)
    >>> report = gp.verify(kernel, interaction=-gp.Interaction(kernel))
    >>> [check.name for check in report if not check.passed]
    ['Gauss', 'Green 1', 'Green 2']
    >>> gp.verify(gp.models.linear_diffusion(kernel), laws="conservation").passed
    False
    """
    if operators and not isinstance(subject, Kernel):
        raise ValueError(
            f"{', '.join(operators)} can replace operators only of a Kernel; pass one as subject."
        )
    if (laws or energy or bounds is not None) and not isinstance(subject, Model):
        raise ValueError("bounds, laws and energy apply only to a Model; pass one as subject.")
    checks: Iterator[Check]
    if isinstance(subject, Kernel):
        checks = kernel_checks(subject, {k: as_operator(v) for k, v in operators.items()}, seed)
    elif isinstance(subject, Model):
        for law in (demanded := [laws] if isinstance(laws, str) else laws):
            one_of(law, "laws", LAWS)
        checks = model_checks(subject, point, bounds, demanded, energy, seed)
    elif isinstance(subject, DCProblem):
        point, eps = _read_point(subject.manifold, point, checked=True)
        checks = problem_checks(subject, point, positive(step, "step", infinite=True), eps, seed)
    elif isinstance(subject, Manifold | RetractionManifold):
        checks = manifold_checks(subject, *_read_point(subject, point, checked=False), seed)
    elif len(getattr(subject, "shape", ())) == 2:
        checks = operator_checks(as_operator(subject), symmetric, seed)
    else:
        raise ValueError(
            "subject must be a Kernel, an operator, a matrix, a DCProblem, a manifold or a Model, "
            f"got {type(subject).__name__}."
        )
    return Report(tuple(checks))


def _read_point(
    manifold: Manifold | RetractionManifold, point: Any, checked: bool
) -> tuple[Any, float]:
    """Return the point in double precision, and the rounding unit that it came with."""
    if point is None:
        raise ValueError("verify needs a point on the manifold; pass point=.")
    if isinstance(manifold, Manifold):
        point = manifold.check(point)
    else:  # A retraction that is under test cannot tell if a point is on the manifold.
        point = as_point(manifold, point, "point", checked)
    check_copies(_COPIES, sum(part.size for part in parts_of(point)), "verify")
    eps = precision(*(part.dtype for part in parts_of(point)))
    return point.astype(np.result_type(point, float)) if isinstance(
        point, np.ndarray
    ) else point, eps
