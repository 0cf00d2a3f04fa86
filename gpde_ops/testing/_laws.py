"""A user's own law, tried on small kernels and fields that Hypothesis draws and shrinks."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from fractions import Fraction
from itertools import product
from random import Random
from typing import Any

import numpy as np

from .._helpers.checks import Array, one_of
from .._helpers.extras import require
from ..kernels import Kernel
from ._report import Check, Report, annotated

_SIGNS = {
    "": -9,
    "non-negative ": 0,
    "positive ": 1,
}  # The least whole number of each. 9 is the top.
_KINDS = {
    sign + shape: (least, shape)
    for shape in ("field", "field on V", "two-point field", "number")
    for sign, least in _SIGNS.items()
} | {"assignment": (1, "assignment")}
_SIZES = 1, 2, 3, 4, 6  # Vertices, tried in turn so that a counterexample has few.
_WEIGHT = 3  # The largest entry of α and Θ.
# Powers of two keep a product exact: one for all the arguments, and one for each.
_SHARED_POWER, _OWN_POWER = 16, 4
_PARTS = 16  # Of an assignment's row, which so sums to exactly 1.
_LAST_DIGITS = 1 + 1e-12 * np.sin(np.arange(1, 41))  # Factors that only round a law otherwise.
_WHILE_SHRINKING = 3  # Of those factors. The result is tried with all.


def check_law(
    law: Callable[..., Any],
    /,
    *,
    signed: bool = False,
    interaction: bool | None = None,
    labels: int | None = None,
    examples: int = 500,
    seed: int = 0,
    **kinds: str,
) -> Report:
    """Look for a small counterexample to a law of your own. Needs the extra ``testing``.

    The law is tried on graphs of up to six vertices, first with small whole numbers, and then with
    those times powers of two from 2⁻²⁰ to 2²⁰. A pass is evidence, not a proof.

    Parameters
    ----------
    law : callable
        It returns whether the law holds, as one truth value or an array of them. A parameter named
        ``kernel`` gets a `Kernel`. If it raises an exception, the law fails. To skip input that it
        does not speak of, return True.
    signed : bool
        Whether Θ may be negative.
    interaction : bool, optional
        Whether the kernel has an interaction domain. By default some do.
    labels : int, optional
        The length of a last axis of each field. By default only assignments have one, of 3.
    examples : int
        About how many inputs to try.
    seed : int
        It fixes the input. Another one gives an independent test.
    **kinds : str
        What each other parameter of the law is: a ``"field"`` on V̄, a ``"field on V"``, a
        ``"two-point field"`` on ``kernel.edges``, or a ``"number"``, each perhaps after
        ``"positive "`` or ``"non-negative "``. Or an ``"assignment"``: positive probabilities on V.

    Returns
    -------
    Report
        It is true unless the law failed, and then ``law(**report.inputs)`` fails again. The verdict
        is ``"inconclusive"`` if the law failed only where rounding decides.

    See Also
    --------
    gpde_ops.verify : Test the laws that the library knows.

    Examples
    --------
    >>> def dissipates(kernel, u):
    ...     return u @ (gp.Diffusion(kernel) @ u) <= 0
    >>> gp.testing.check_law(dissipates, u="field", examples=50).passed
    True
    >>> gp.testing.check_law(dissipates, u="field", signed=True).inputs["u"].size
    2
    """
    hypothesis = require("hypothesis", "testing")
    trial = _Trial(law, kinds, hypothesis.errors.UnsatisfiedAssumption)
    for name, count in ("examples", examples), ("labels", 1 if labels is None else labels):
        if not isinstance(count, int | np.integer) or count < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, got {count!r}.")
    stages = list(product((False, True), _SIZES[bool(interaction) :]))
    settings = hypothesis.settings(
        hypothesis.settings.get_profile("default"),
        max_examples=-(-examples // len(stages)),
        database=None,
        deadline=None,
        derandomize=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
    )
    check = Check(getattr(law, "__name__", "law").replace("<lambda>", "law"), 0, 0)
    for scaled, size in stages:
        cases = _cases(kinds, size, scaled, signed, interaction, labels)
        try:
            case = hypothesis.find(cases, trial.fails, settings=settings, random=Random(seed))
        except (hypothesis.errors.NoSuchExample, hypothesis.errors.Unsatisfiable):
            continue
        case = case if trial.survives(case, _LAST_DIGITS) else trial.first_failure
        inputs = trial.inputs(case)
        text = _describe(case, inputs, trial.outcome(case)[1])
        return Report((annotated(check._replace(residual=1), example=text, inputs=inputs),))
    is_clear = trial.has_held and not trial.has_rounded
    return Report((annotated(check, None if is_clear else "inconclusive"),))


# α, Θ, the number of vertices in V, and the arguments. Two-point fields are dense.
_Case = tuple[Array, Array, int, dict[str, Array]]


def _cases(
    kinds: dict[str, str],
    size: int,
    scaled: bool,
    signed: bool,
    interaction: bool | None,
    labels: int | None,
) -> Any:
    """Return a strategy that draws each entry by itself, so that each shrinks by itself."""
    st = require("hypothesis.strategies", "testing")

    def case(draw: Callable[[Any], Any]) -> _Case:
        def whole(least: int, most: int, *shape: int) -> Array:
            count = int(np.prod(shape))
            entries = st.lists(st.integers(least, most), min_size=count, max_size=count)
            return np.array(draw(entries), float).reshape(shape)

        def power(most: int) -> float:
            return float(2.0 ** whole(-most, most)) if scaled else 1.0

        n = size - int(whole(bool(interaction), 0 if interaction is False else size - 1))
        alpha, theta = np.zeros((2, size, size))
        pairs, entries = np.triu_indices(n, 1, size), np.triu_indices(n, 0, size)
        alpha[pairs] = whole(-_WEIGHT, _WEIGHT, len(pairs[0]))
        theta[entries] = whole(-_WEIGHT * signed, _WEIGHT, len(entries[0])) * power(2 * _OWN_POWER)
        shared, arguments, last = power(_SHARED_POWER), {}, [labels] if labels else []
        for name, kind in kinds.items():
            least, shape = _KINDS[kind]
            if shape == "assignment":
                columns = labels or 3
                parts = _PARTS * 2 ** (columns // 4).bit_length() / min(power(_SHARED_POWER), 1)
                rows = whole(1, min(int(parts) // columns, _PARTS), size, columns)[:n]
                for row, top in zip(rows, whole(0, columns - 1, size).astype(int), strict=False):
                    row[top] += parts - row.sum()
                arguments[name] = rows / parts
                continue
            axes = {"number": [], "two-point field": [size, size, *last]}.get(shape, [size, *last])
            values = whole(least, 9, *axes) * shared * power(_OWN_POWER)
            arguments[name] = values[:n] if shape == "field on V" else values
        return alpha - alpha.T, theta + np.triu(theta, 1).T, n, arguments

    return st.composite(case)()


class _Trial:
    """Calls a law, and tells a failure from rounding."""

    def __init__(
        self, law: Callable[..., Any], kinds: dict[str, str], rejection: type[Exception]
    ) -> None:
        if not callable(law):
            raise ValueError(f"law must be a function, got {type(law).__name__}.")
        for name, kind in kinds.items():
            one_of(kind, name, _KINDS)
        signature = inspect.signature(law)
        self.takes_kernel = "kernel" in signature.parameters
        try:
            signature.bind(**kinds, **({"kernel": None} if self.takes_kernel else {}))
        except TypeError as error:
            raise ValueError(
                f"law does not fit the kinds ({error}); say what each of its parameters but "
                'kernel is, as in u="field".'
            ) from None
        self.law, self.kinds, self.rejection = law, kinds, rejection
        self.has_held = self.has_rounded = False
        self.first_failure: Any = None

    def inputs(self, case: _Case, factor: float = 1.0) -> dict[str, Any]:
        alpha, theta, n, arguments = case
        kernel = Kernel.from_matrices(alpha, factor * theta, n_interior=n)
        inputs: dict[str, Any] = {"kernel": kernel} if self.takes_kernel else {}
        for name, values in arguments.items():
            on_pairs = _KINDS[self.kinds[name]][1] == "two-point field"
            inputs[name] = factor * (values[tuple(kernel.edges)] if on_pairs else values)
        return inputs

    def outcome(self, case: _Case, factor: float = 1.0) -> tuple[Array | None, str]:
        """Return where the law holds, or None if it cannot say, and what it raised."""
        inputs = self.inputs(case, factor)
        try:
            with np.errstate(over="raise", under="raise", divide="ignore", invalid="ignore"):
                result = self.law(**inputs)
        except (FloatingPointError, OverflowError, self.rejection):
            return None, ""
        except Exception as error:
            return np.array(False), f"{type(error).__name__}: {error}".strip().removesuffix(":")
        result = getattr(result, "data", result) if hasattr(result, "dims") else result
        holds = np.asarray(result.todense() if hasattr(result, "todense") else result)
        if holds.dtype != bool:
            what = "None" if result is None else f"values of type {holds.dtype}"
            raise ValueError(
                f"law must return True or False, or an array of them, got {what}; return a "
                "comparison such as left <= right, or True after its assertions."
            )
        return holds, ""

    def fails(self, case: _Case) -> bool:
        """Return whether the law fails. After the first failure, shrinking needs less proof."""
        is_first = self.first_failure is None
        failed = self.survives(case, _LAST_DIGITS if is_first else _LAST_DIGITS[:_WHILE_SHRINKING])
        if failed and is_first:
            self.first_failure = case
        return failed

    def survives(self, case: _Case, factors: Array) -> bool:
        """Return whether an entry of the law is false, also with the input times each factor."""
        holds, _ = self.outcome(case)
        if holds is None or holds.all():
            self.has_held |= holds is not None
            return False
        for factor in factors:
            again, _ = self.outcome(case, factor)
            if again is not None and again.shape == holds.shape and (holds := holds | again).all():
                self.has_rounded = True
                return False
        return True


def _describe(case: _Case, inputs: dict[str, Any], error: str) -> str:
    alpha, theta, n, _ = case
    lines = [f"{name} = {_exact(value)}" for name, value in inputs.items() if name != "kernel"]
    if "kernel" in inputs:
        edges = list(map(tuple, np.transpose(inputs["kernel"].edges).tolist()))
        vertices = f"V = {list(range(n))}, V_I = {list(range(n, len(alpha)))}, edges = {edges}"
        lines = [vertices, f"alpha = {_exact(alpha)}", f"theta = {_exact(theta)}", *lines]
    return "\n    ".join(["this input:", *lines, *[f"It raised {error}"] * bool(error)])


def _exact(values: Array) -> str:
    """Write whole numbers and fractions as such."""
    return (
        f"[{', '.join(map(_exact, values))}]" if np.ndim(values) else str(Fraction(float(values)))
    )
