"""Bond-based peridynamics against its dispersion relation, and against a sum over springs."""

import numpy as np
import pytest

import gpde_ops as gp

RNG = np.random.default_rng(0)
PLATE = gp.uniform_kernel(gp.Grid({"y": 4, "x": 5}, spacing=[0.5, 0.3]), size=(3, 5))
CLAMP = gp.Dirichlet([0.1, -0.2], where=lambda index: index[:, 1] < 0)


def wave(cells, k, component):
    """Return a model and a plane wave along x, on a strip that is one period long."""
    h = 2 * np.pi / cells
    grid = gp.Grid({"y": 2 * int(1 / h) + 5, "x": cells}, spacing=h, periodic=True)
    u = np.zeros((*grid.shape, 2))
    u[..., component] = np.cos(k * h * np.arange(cells))
    return gp.models.peridynamics(gp.integral_kernel(grid, lambda r: 1 / r, 1.0)), u


@pytest.mark.parametrize(
    ("k", "component", "square"),
    [(1, 1, 0.37667328), (1, 0, 0.12767543), (2, 1, 1.32975823), (2, 0, 0.47423759)],
)
def test_dispersion(k, component, square):
    errors = []
    for cells in 50, 100:
        model, u = wave(cells, k, component)
        errors.append(np.abs(model.rate(u).values + square * u).max() / square)
    assert errors[1] < min(2.5e-3, errors[0] / 3)


def test_a_wave_swings_at_its_frequency():
    model, u = wave(25, 1, 1)
    omega = np.sqrt(-model.rate(u).values[0, 0, 1])
    end = gp.evolve(model, u, 3.0, velocity=0 * u, method="verlet", step=0.02)
    np.testing.assert_allclose(end[-1], np.cos(3 * omega) * u, atol=1e-4)


def scattered():
    return gp.integral_kernel(RNG.random((40, 2)), lambda r: 1 / r, 0.4, volumes=RNG.random(40) + 1)


@pytest.mark.parametrize(
    "build", [lambda: PLATE, lambda: PLATE.restrict(np.arange(20).reshape(4, 5) != 7), scattered]
)
def test_a_free_body_keeps_its_momentum_and_turns_with_no_force(build):
    kernel = build()
    grid, n = kernel.grid, kernel.n_interior
    inside = np.ones(grid.shape, bool) if grid.mask is None else grid.mask
    model, u = gp.models.peridynamics(kernel, boundary=gp.Neumann()), np.zeros((*grid.shape, 2))
    u[inside] = kernel.positions[:n] @ [[0, -1], [1, 0]] + [3, 4]
    np.testing.assert_allclose(model.rate(u).values[inside], 0, atol=1e-12)
    force = model.rate(RNG.random(u.shape)).values[inside]
    mass = np.ones(n) if kernel.volumes is None else kernel.volumes
    assert np.abs(force).max() > 0.01
    np.testing.assert_allclose(mass @ force, 0, atol=1e-11)


def test_a_clamped_cracked_plate_is_a_sum_over_springs():
    n, x, u = PLATE.n_interior, PLATE.positions, RNG.random((20, 2))
    source, target = PLATE.edges
    intact = (x[source, 0] < 0.7) == (x[target, 0] < 0.7)
    expected = np.zeros_like(u)
    for i, j in zip(source[intact], target[intact], strict=True):
        if i < n and (j < n or x[j, 1] < 0):
            e = (x[j] - x[i]) / np.linalg.norm(x[j] - x[i])
            expected[i] += e * (e @ ((u[j] if j < n else CLAMP.values) - u[i])) / 15
    model = gp.models.peridynamics(PLATE, stiffness=intact, boundary=[CLAMP, gp.Neumann()])
    np.testing.assert_allclose(model.rate(u.reshape(4, 5, 2)).values.reshape(20, 2), expected)


def test_a_clamped_plate_rests_at_the_displacement_of_its_clamp():
    model = gp.models.peridynamics(PLATE, boundary=[CLAMP, gp.Neumann()])
    rest = gp.steady_state(model, np.zeros((4, 5, 2)))
    np.testing.assert_allclose(rest, np.broadcast_to(CLAMP.values, rest.shape), atol=1e-6)


def test_a_flux_is_a_force_on_the_surface():
    model = gp.models.peridynamics(PLATE, boundary=gp.Neumann([1.0, 2.0]))
    total = model.rate(RNG.random((4, 5, 2))).sum(["y", "x"])
    np.testing.assert_allclose(total, PLATE.n_interaction * np.array([1, 2]))


def test_bad_input():
    with pytest.raises(ValueError, match="2 components"):
        gp.models.peridynamics(PLATE).rate(np.zeros((4, 5)))
    with pytest.raises(ValueError, match="stiffness"):
        gp.models.peridynamics(PLATE, stiffness=np.ones(3))
    with pytest.raises(ValueError, match="cannot depend on time"):
        gp.models.peridynamics(PLATE, boundary=gp.Neumann(where=lambda i, t: i[:, 0] < t))
