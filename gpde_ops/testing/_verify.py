"""One entry to all checks."""

from __future__ import annotations

from typing import Any

from .._checks import positive
from ..kernels import Kernel
from ..solvers import DCProblem
from ._linear import as_operator, kernel_checks, operator_checks
from ._problems import problem_checks
from ._report import Report


def verify(
    subject: Any,
    *,
    point: Any = None,
    step: float = 1.0,
    symmetric: bool = False,
    seed: int = 0,
    **operators: Any,
) -> Report:
    """Test the laws of a kernel, an operator or a DC problem on seeded random input.

    A failure is a counterexample. A pass is evidence, not a proof.

    Parameters
    ----------
    subject : Kernel, operator, matrix or DCProblem
        A kernel is checked for adjointness, Gauss, Green, symmetry and Lemma 3.1, with tolerance 0
        if α and Θ are small whole numbers. An operator is checked for linearity and adjointness.
        A problem is checked for its derivatives, the convexity of its split, and descent.
    point : array_like
        For a problem, where to check it.
    step : float
        For a problem, the step 1/γ of `GeometricDC`.
    symmetric : bool
        For an operator, whether to check symmetry too.
    seed : int
    **operators
        For a kernel, your own ``gradient``, ``divergence``, ``interaction``, ``diffusion`` or
        ``averaging``, to test in place of the built-in one.

    Examples
    --------
    >>> kernel = gp.uniform_kernel(gp.Grid({"y": 4, "x": 5}), size=3)
    >>> report = gp.verify(kernel, interaction=-gp.Interaction(kernel))
    >>> [check.name for check in report if not check.passed]
    ['Gauss', 'Green 1', 'Green 2']
    """
    if isinstance(subject, Kernel):
        return Report(
            tuple(kernel_checks(subject, {k: as_operator(v) for k, v in operators.items()}, seed))
        )
    if operators:
        raise ValueError(
            f"{', '.join(operators)} can replace operators only of a Kernel; pass one as subject."
        )
    if isinstance(subject, DCProblem):
        if point is None:
            raise ValueError("verify needs a point on the problem's manifold; pass point=.")
        point = subject.manifold.check(point).astype(float)
        return Report(
            tuple(problem_checks(subject, point, positive(step, "step", infinite=True), seed))
        )
    if len(getattr(subject, "shape", ())) != 2:
        raise ValueError(
            f"subject must be a Kernel, an operator, a matrix or a DCProblem, got "
            f"{type(subject).__name__}."
        )
    return Report(tuple(operator_checks(as_operator(subject), symmetric, seed)))
