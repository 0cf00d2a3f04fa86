"""The schemes of `evolve`. Each returns a function that advances coordinates between two times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np

from .._compiled.bands import Bands
from .._helpers.checks import Array
from ..equations.internal import SecondOrder, System
from ..geometry import Euclidean
from ..solvers.internal import inner
from ._adaptive import adaptive
from ._errors import SolverError, checked
from ._fourier import diagonalised
from ._linear import Affine, is_affine
from ._newton import backward_step, rounding_of, velocity
from ._semi_implicit import linear_parts, phi_functions
from ._structure import narrow_matrix

_BACKWARDS = 0.5  # A cosine. No implicit step of a diffusion has a negative one with the rate.
_NUDGE = 1e-6  # Of a field's size, for the differences that stand in for the Jacobian.
# Euler steps between checks of stability, each of which costs two steps. The first steps and the
# last are all checked. An unstable mode keeps growing, so it is still there at the next check.
_FIRST_CHECKS, _CHECK_EVERY = 8, 32
# From this many Euler steps on, a linear model repays listing its matrix. A compiled loop then
# takes a batch of steps between two checks.
_MANY, _BATCH = 400, 100
Advance = Callable[[Array, float, float], Array]


def _steps(begin: float, end: float, longest: float) -> Iterator[tuple[float, float]]:
    steps = max(math.ceil((end - begin) / longest - 1e-9), 1)
    return ((begin + (end - begin) * k / steps, (end - begin) / steps) for k in range(steps))


def _moved(system: System, coordinates: Array, time: float) -> Array:
    """Return the coordinates to go on from. A vertex that is let go keeps its last pinned value."""
    if system.pins_move:
        return system.manifold.coordinates(system.held(system.manifold.point(coordinates), time))
    return system.manifold.stored_coordinates(coordinates)


def _is_no_wave(system: System, coordinates: Array, time: float, direction: Array) -> bool:
    """Return whether the Jacobian J acts on a direction v as on real eigenvectors.

    ⟨v, Jv⟩ alone can look like growth or decay in a wave, whose field and velocity have unlike
    units. But there ⟨v, J²v⟩ is negative, and for a symmetric J it is at least ⟨v, Jv⟩² / ⟨v, v⟩.
    """
    size = _NUDGE * (np.abs(coordinates).max(where=np.isfinite(coordinates), initial=0) or 1)

    def jacobian(v: Array) -> Array:
        h = size / (np.abs(v).max() or 1)
        ahead, behind = (velocity(system, coordinates + side * h * v, time) for side in (1, -1))
        return (ahead - behind) / (2 * h)

    once = jacobian(v := direction / np.linalg.norm(direction))
    return bool(np.vdot(v, jacobian(once)) > np.vdot(v, once) ** 2 / 2)


def _unstable(step: float, time: float, limit: float) -> SolverError:
    return SolverError(
        f"step {step:g} is unstable at time {time:g}: the model needs a step below {limit:.3g}, or "
        "method='adaptive' or 'implicit'."
    )


def _verlet(system: System, longest: float, *_: float) -> Advance:
    """Return the Störmer–Verlet scheme: half a kick, a drift, and half a kick."""
    assert isinstance(system, SecondOrder)
    first, largest = system.first, 0.0

    def advance(rows: Array, begin: float, end: float) -> Array:
        nonlocal largest
        field, speed = np.hsplit(rows, 2)
        force = first.drive(field, begin)
        for time, step in _steps(begin, end, longest):
            speed = first.held(speed + step / 2 * force, time + step, homogeneous=True)
            move = step * speed
            before, force = force, checked(first.drive(field + move, time + step), time)
            # A mode of angular frequency ω is amplified if step ω is above 2.
            size, stiffness = inner(move, move), inner(move, before - force) * step**2
            if stiffness > 4.002 * size > 1e-8 * (largest := max(largest, size)):
                stiffness = inner(move, first.drive(field, time + step) - force) * step**2
                if stiffness > 4.002 * size:  # Also without the change of a forcing.
                    raise _unstable(step, time, 2 * step * math.sqrt(size / stiffness))
            field, speed = _moved(first, field + move, time + step), speed + step / 2 * force
        return np.hstack([field, speed])

    return advance


def _explicit(system: System, longest: float, horizon: float, second_order: bool) -> Advance:
    manifold, largest, taken = system.manifold, 0.0, count()
    is_flat, bands = isinstance(manifold, Euclidean), None
    if is_affine(system) and system.autonomous and not second_order and horizon > _MANY * longest:
        matrix = narrow_matrix(system, Affine(system).operator)
        bands = None if matrix is None else Bands(matrix)

    def drive(coordinates: Array, time: float) -> Array:
        return system.drive(coordinates if is_flat else manifold.point(coordinates), time)

    def acceleration(coordinates: Array, velocity: Array, time: float, step: float) -> Array:
        """Return how fast the drive changes because the field does."""
        if system.linear:
            motion = manifold.inverse_metric(manifold.point(coordinates), velocity)
            return system.drive(motion, time, homogeneous=True)
        ahead, behind = (drive(coordinates + side * step / 16 * velocity, time) for side in (1, -1))
        return (ahead - behind) * (8 / step)

    def check(coordinates: Array, velocity: Array, turn: Array, time: float, step: float) -> None:
        """A Rayleigh quotient below −2 proves a mode that decays, but that the step amplifies."""
        nonlocal largest
        size, damping = inner(checked(velocity, time), velocity), -inner(velocity, turn)
        largest = max(largest, size)
        if (
            is_flat
            and damping > 2.001 * size > 2e-8 * largest
            and _is_no_wave(system, coordinates, time, velocity)
        ):
            raise _unstable(step, time, 2 * step * size / damping)

    def advance(coordinates: Array, begin: float, end: float) -> Array:
        coordinates, steps = coordinates.copy(), _steps(begin, end, longest)
        for time, step in steps:
            move, number = drive(coordinates, time), next(taken)
            before_last = round((end - time) / step) - 1
            if second_order:
                turn = step * acceleration(coordinates, move, time, step)
                check(coordinates, move, turn, time, step)
                move = move if system.autonomous else drive(coordinates, time + step / 2)
                move = move + turn / 2
            elif number < _FIRST_CHECKS or not number % _CHECK_EVERY or not before_last or bands:
                check(coordinates, move, drive(coordinates + step * move, time) - move, time, step)
            move *= step
            if bands and number >= _FIRST_CHECKS and before_last:
                batch = 1 + len(list(islice(steps, min(_BATCH, before_last) - 1)))
                coordinates = bands.euler(coordinates, move, step, batch)
            else:
                coordinates = _moved(
                    system, np.add(coordinates, move, out=coordinates), time + step
                )
        return coordinates

    return advance


def _implicit(system: System, longest: float, tolerance: float, horizon: float) -> Advance:
    if longest == math.inf:
        return adaptive(system, longest, tolerance, horizon, stiff=True)
    affine = Affine(system) if is_affine(system) else None

    def advance(coordinates: Array, begin: float, end: float) -> Array:
        for time, step in _steps(begin, end, longest):
            if affine:
                change = affine.change(coordinates, time + step, 1 / step, tolerance)
            else:
                change = backward_step(system, coordinates, time + step, step, tolerance)
            rate = velocity(system, coordinates, time + step)
            if (
                np.vdot(rate, change) < -_BACKWARDS * np.linalg.norm(rate) * np.linalg.norm(change)
                and np.abs(rate).max()
                > 100 * rounding_of(system, coordinates, time + step, rate).max()
                and _is_no_wave(system, coordinates, time + step, change)
            ):
                raise SolverError(
                    f"step {step:g} is too long for the model's growth at time {time:g}, so the "
                    "field moved against its rate; shorten it, or leave it out."
                )
            coordinates = _moved(system, coordinates + change, time + step)
        return coordinates

    return advance


def _exponential(system: System, longest: float, tolerance: float, horizon: float) -> Advance:
    if not (is_affine(system) and system.autonomous):
        raise ValueError(
            "method='exponential' needs a linear model, with a fixed operator, no manifold, and "
            "nothing that depends on time; use method='adaptive' or 'implicit'."
        )
    if (diagonal := diagonalised(system)) is None:
        affine = Affine(system)
        return lambda rows, begin, end: affine.exponential(rows, end - begin)
    start, source = system.start.astype(float), system.drive(np.zeros(system.start.shape))
    spectrum, forcing = diagonal.forward(start), diagonal.forward(source) if source.any() else None

    def advance(rows: Array, begin: float, end: float) -> Array:
        z = end * diagonal.eigenvalues
        moved = np.exp(z) * spectrum
        return diagonal.inverse(
            moved if forcing is None else moved + end * phi_functions(z)[0] * forcing
        )

    return advance


def _semi_implicit(system: System, longest: float, tolerance: float, horizon: float) -> Advance:
    if not isinstance(system.manifold, Euclidean) or system.pins_move:
        raise ValueError(
            "method='semi-implicit' needs a model with no manifold, whose pins stay in their "
            "places; use method='implicit'."
        )
    linear, others, largest = system.part(linear=True), system.part(linear=False), 0.0
    parts = linear_parts(linear, tolerance)

    def advance(rows: Array, begin: float, end: float) -> Array:
        nonlocal largest
        for time, step in _steps(begin, end, longest):
            explicit = checked(others.drive(rows, time), time)
            move = parts.move(rows, explicit, time, step)
            ahead = rows + move
            change = others.drive(ahead, time + step) - explicit
            if not linear.autonomous:
                change += linear.drive(rows, time + step) - linear.drive(rows, time)
            correction = parts.correction(checked(change, time), step)
            # A correction that turns the move around amplifies a mode that should decay.
            size, reversal = inner(move, move), -inner(move, correction)
            if reversal > 1.001 * size > 1e-8 * (largest := max(largest, size)):
                unforced = parts.correction(others.drive(ahead, time) - explicit, step)
                if -inner(move, unforced) > size and _is_no_wave(others, rows, time, move):
                    raise SolverError(
                        f"step {step:g} is unstable at time {time:g}, for the terms that are given "
                        "as functions; shorten it, or give their stiff, linear part as a Model of "
                        "an operator."
                    )
            rows = ahead + correction
        return rows

    return advance


METHODS: dict[str, Callable[[System, float, float, float], Advance]] = {
    "adaptive": adaptive,
    "implicit": _implicit,
    "semi-implicit": _semi_implicit,
    "exponential": _exponential,
    "verlet": _verlet,
    "euler": lambda system, step, _, end: _explicit(system, step, end, second_order=False),
    "two-stage": lambda system, step, _, end: _explicit(system, step, end, second_order=True),
}
