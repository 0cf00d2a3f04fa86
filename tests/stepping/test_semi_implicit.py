"""Semi-implicit and exponential steps, by the Fourier transform and by solves."""

import numpy as np
import pytest
import scipy.linalg

import gpde_ops as gp
from gpde_ops import models

RNG = np.random.default_rng(0)


def test_allen_cahn_has_its_reference_values():
    kernel = models.laplacian_kernel(gp.Grid((128, 128), spacing=1 / 128, periodic=True))
    x, y = 2 * np.pi * np.indices((128, 128)) / 128
    start = 0.3 * np.sin(x) * np.cos(2 * y) + 0.1 * np.cos(x) ** 2
    model = gp.Model(0.0008 * gp.Diffusion(kernel)) + gp.Model(lambda f: f - f**3)
    coarse, fine, finest = (
        gp.evolve(model, start, 4, method="semi-implicit", step=step).values[0]
        for step in (0.1, 0.025, 0.0125)
    )
    exact = (4 * finest - fine) / 3
    assert (exact.mean(), exact[32, 0]) == pytest.approx((0.548809, 0.960765), abs=1e-6)
    errors = [np.abs(field - exact).max() for field in (coarse, fine)]
    assert errors == pytest.approx([1.6e-3, 1.0e-4], rel=0.06)


def domain(name):
    """Return a kernel and its boundary condition."""
    if name == "graph":
        return gp.knn_kernel(RNG.random((40, 2)), 4, normalize=False), None
    mask = np.arange(42).reshape(6, 7) != 17 if name == "masked" else None
    grid = gp.Grid((6, 7), periodic=name in ("periodic", "masked"), mask=mask)
    moving = gp.Dirichlet(lambda index, t: np.sin(t + index[:, 0]) / 2, np.eye(6, 7, dtype=bool))
    boundary = {"insulated": gp.Neumann(), "pinned": moving}.get(name)
    return gp.integral_kernel(grid, "constant", 1.5), boundary


def equation(name, kernel, boundary):
    L = 0.5 * gp.Diffusion(kernel)
    heat = gp.Model(L, boundary=boundary)
    if name == "Allen-Cahn":
        return heat + gp.Model(lambda f, t: f - f**3 + np.cos(t)), ()
    if name == "Gray-Scott":

        def reaction(f):
            u, v = f.T
            return np.column_stack([0.04 * (1 - u) - u * v**2, u * v**2 - 0.1 * v])

        return heat * [1, 0.5] + gp.Model(reaction), (2,)
    explicit = gp.Model(lambda f: L @ (f**3 - 2 * f), kernel=kernel, boundary=boundary)
    return gp.Model(L - 0.2 * L @ L, boundary=boundary) + explicit, ()


@pytest.mark.parametrize("where", ["periodic", "masked", "insulated", "pinned", "graph"])
@pytest.mark.parametrize("name", ["Allen-Cahn", "Gray-Scott", "Cahn-Hilliard"])
def test_the_order_is_two(name, where):
    kernel, boundary = domain(where)
    model, components = equation(name, kernel, boundary)
    start = RNG.random(kernel.grid.shape + components) - 0.3
    exact = gp.evolve(model, start, 0.5, tolerance=1e-9)
    found = [gp.evolve(model, start, 0.5, method="semi-implicit", step=h) for h in (0.01, 0.005)]
    coarse, fine = (float(abs(field - exact).max()) for field in found)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)
    if name == "Cahn-Hilliard" and where in ("periodic", "insulated", "graph"):
        assert float(found[0].sum()) == pytest.approx(start.sum(), abs=1e-9)


@pytest.mark.parametrize("periodic", [False, True])
def test_only_the_explicit_terms_limit_the_step(periodic):
    kernel = models.laplacian_kernel(gp.Grid({"x": 64}, spacing=1e-3, periodic=periodic))
    heat, reaction = models.linear_diffusion(kernel, boundary=gp.Neumann()), lambda f: f - f**3
    start, options = 0.9 + 0.1 * RNG.random(64), {"method": "semi-implicit", "step": 0.8}
    end = gp.evolve(heat + gp.Model(reaction), start, 80, **options)
    np.testing.assert_allclose(end, 1, atol=1e-6)
    hidden = gp.Model(lambda f: heat.operator @ f, kernel=kernel, boundary=gp.Neumann())
    for model, step in (heat + gp.Model(reaction), 1.25), (hidden, 1e-3):
        with pytest.raises(gp.SolverError, match="unstable"):
            gp.evolve(model, start, 80, method="semi-implicit", step=step)


def test_a_forcing_that_turns_a_move_around_is_no_instability():
    model = gp.Model(lambda f, t: 1e-3 - t + 0 * f)
    end = gp.evolve(model, [0.0], 1, method="semi-implicit", step=0.5)
    assert end.item() == pytest.approx(1e-3 - 0.5)


@pytest.mark.parametrize("uniform", [False, True])
@pytest.mark.parametrize("shape", [(7,), (4, 5)])
def test_exponential_steps_on_a_torus_equal_the_matrix_exponential(shape, uniform):
    kernel = gp.uniform_kernel(gp.Grid(shape, periodic=True))
    decay, n = np.full(shape, 0.1) + (not uniform) * 1e-6 * RNG.random(shape), np.prod(shape)
    shift = np.roll(np.eye(n).reshape(n, *shape), 1, -1).reshape(n, n)
    A = (gp.Diffusion(kernel) - gp.Fidelity(kernel, decay)).todense() + shift
    start, source = RNG.random((2, *shape))
    model = gp.Model(A, kernel=kernel, source=source)
    generator = np.block([[A, source.reshape(n, 1)], [np.zeros((1, n + 1))]])
    exact = [(scipy.linalg.expm(t * generator) @ np.append(start, 1))[:n] for t in (1e-4, 1, 3)]
    found = gp.evolve(model, start, [1e-4, 1, 3], method="exponential")
    np.testing.assert_allclose(found.values.reshape(3, n), exact, rtol=1e-11)
