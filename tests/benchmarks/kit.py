"""How often `verify` is wrong: false alarms, and planted faults that it misses."""

import sys
from collections import Counter
from itertools import product

import numpy as np
import pylops
from pymanopt import manifolds
from scipy.special import expit, logit, rel_entr

import gpde_ops as gp

SCALES, DTYPES = 10.0 ** np.arange(-6, 7), (np.float32, np.float64)


class Cube(gp.geometry.Manifold):
    """The open cube (0, side)ⁿ. Factors other than 1 plant faults."""

    def __init__(self, side=1.0, metric=1, divergence=1, shift=0, swapped=False):
        self.side, self.factors, self.shift, self.swapped = (
            side,
            (metric, divergence),
            shift,
            swapped,
        )

    def coordinates(self, point):
        return logit(np.asarray(point) / self.side) + self.shift

    def point(self, coordinates):
        return self.side * expit(coordinates)

    def inverse_metric(self, point, vector):
        return self.factors[0] * point * (1 - point / self.side) * vector

    def divergence(self, point, other):
        a, b = (other, point) if self.swapped else (point, other)
        return self.factors[1] * np.sum(rel_entr(a, b) + rel_entr(self.side - a, self.side - b))


class Sphere:
    """A sphere as a user would write it. Factors other than 1 plant faults."""

    def __init__(self, radius=1.0, speed=1, metric=1, normal=1, grown=1):
        self.radius, self.speed, self.metric, self.normal, self.grown = (
            radius,
            speed,
            metric,
            normal,
            grown,
        )

    def retraction(self, point, tangent_vector):
        moved = point + self.speed * tangent_vector
        return self.grown * self.radius * moved / np.linalg.norm(moved)

    def inner_product(self, point, a, b):
        return self.metric * (a @ b)

    def euclidean_to_riemannian_gradient(self, point, gradient):
        return gradient - self.normal * point * (point @ gradient) / self.radius**2


def some_kernel(rng, scale, dtype, least=1):
    shape = rng.integers(least, 7, rng.integers(1, 3)).tolist()
    match rng.integers(4):
        case 0:
            kernel = gp.uniform_kernel(
                gp.Grid(shape, periodic=bool(least == 1 and rng.random() < 0.3)), 3
            )
        case 1:
            kernel = gp.patch_kernel(rng.random(shape).astype(dtype), 3)
        case 2:
            kernel = gp.multiscale_kernel(gp.Grid(shape), [1, 2])
        case _:
            kernel = gp.knn_kernel(rng.random((12, 2)), 3).restrict(np.arange(12) < 9)
    return scale * kernel


def as_functions(forward, backward, shape, dtype):
    return pylops.FunctionOperator(forward, backward, *shape, dtype=dtype)


def correct_kernel(rng, scale, dtype):
    kernel = some_kernel(rng, scale, dtype)
    return kernel, {"averaging": gp.Averaging(kernel, dtype=dtype)} if rng.random() < 0.5 else {}


def correct_operator(rng, scale, dtype):
    kernel, shape = some_kernel(rng, scale, dtype), rng.integers(1, 40, 2)
    A = (scale * rng.standard_normal(shape)).astype(dtype)
    Z = A + 1j * A[::-1]
    D, Theta, G = (
        build(kernel, dtype=dtype) for build in (gp.Divergence, gp.Weighting, gp.Gradient)
    )
    large = 1e3 * np.abs(A)
    options = [
        A,
        Z,
        gp.Diffusion(kernel, dtype=dtype) - D @ Theta @ G,
        as_functions(lambda x: A @ x.astype(dtype), lambda y: A.T @ y.astype(dtype), shape, dtype),
        as_functions(
            lambda x: (large + A) @ x.astype(dtype) - large @ x.astype(dtype),
            lambda y: (large + A).T @ y.astype(dtype) - large.T @ y.astype(dtype),
            shape,
            dtype,
        ),
    ]
    return options[rng.integers(len(options))], {}


def quartic(scale, unit=1.0, gradient=1, hessian=1):
    return gp.Function(
        lambda x: scale * np.sum((x / unit) ** 4) / 4,
        lambda x: gradient * scale * (x / unit) ** 3 / unit,
        lambda x, v: hessian * 3 * scale * (x / unit) ** 2 * v / unit**2,
    )


def lasso(scale, threshold=1):
    return gp.Function(
        lambda x: scale * np.abs(x).sum(),
        prox=lambda x, t: np.sign(x) * np.maximum(np.abs(x) - threshold * scale * t, 0),
    )


def correct_problem(rng, scale, dtype):
    n, unit = rng.integers(2, 20), rng.choice(SCALES)
    B = rng.standard_normal((n, n))
    A, b = (
        (scale * B @ B.T / n).astype(dtype),
        (scale * unit * rng.standard_normal(n)).astype(dtype),
    )
    x, flat = (unit * rng.standard_normal(n) * (rng.random() < 0.8)).astype(dtype), gp.Euclidean()
    direction = rng.standard_normal(n)
    manifold, g, h, point = [
        (flat, gp.Quadratic(A + scale * np.eye(n, dtype=dtype)), gp.Quadratic(0 * A, b), x),
        (flat, quartic(scale * unit**2, unit), gp.Quadratic(A), x),
        (flat, lasso(scale * unit), gp.Quadratic(-A / 8, b), x),
        (gp.Simplex(), None, gp.Quadratic(A), rng.dirichlet(np.ones(n)).astype(dtype)),
        (
            manifolds.Sphere(n),
            None,
            gp.Quadratic(A),
            (direction / np.linalg.norm(direction)).astype(dtype),
        ),
    ][rng.integers(5)]
    return gp.DCProblem(manifold=manifold, g=g, h=h), {"point": point, "step": 1 / scale}


def correct_manifold(rng, scale, dtype):
    n = rng.integers(2, 8)
    B = rng.standard_normal((n, n))
    manifold, point = [
        (gp.Euclidean(), scale * B),
        (gp.Orthant(), scale * np.exp(B)),
        (gp.Simplex(), gp.Simplex().point(B)),
        (Cube(scale), scale * expit(B)),
        (Sphere(scale), scale * B[0] / np.linalg.norm(B[0])),
        (manifolds.Stiefel(n, 2), np.linalg.qr(B)[0][:, :2]),
        (manifolds.SymmetricPositiveDefinite(n), scale * (B @ B.T + np.eye(n))),
    ][rng.integers(7)]
    return manifold, {"point": point.astype(dtype)}


def correct_model(rng, scale, dtype):
    kernel, unit, insulated = (
        some_kernel(rng, scale, dtype),
        rng.choice(SCALES),
        {"boundary": gp.Neumann()},
    )
    field, laws = (
        (unit * rng.standard_normal(kernel.grid.shape)).astype(dtype),
        ["conservation", "maximum principle", "falling energy"],
    )
    model, point, demanded = [
        (gp.models.linear_diffusion(kernel, **insulated), field, laws),
        (gp.models.linear_diffusion(kernel), field, laws[1:]),
        (
            gp.models.gilboa_osher(
                kernel, gp.models.total_variation(unit * scale**0.5), **insulated
            ),
            field,
            laws[::2],
        ),
        (gp.models.p_laplacian(kernel, 3), field, laws[1:2]),
        (
            gp.models.s_flow(kernel),
            rng.dirichlet(np.ones(3), kernel.grid.shape).astype(dtype),
            laws[2:],
        ),
    ][rng.integers(5)]
    return model, {"point": point, "laws": demanded}


KINDS = correct_kernel, correct_operator, correct_problem, correct_manifold, correct_model


def correct_reports(seeds):
    """Yield each seed with the report on its random correct subject."""
    for seed in seeds:
        rng = np.random.default_rng(seed)
        subject, options = KINDS[seed % len(KINDS)](
            rng, rng.choice(SCALES), DTYPES[rng.integers(2)]
        )
        yield seed, gp.verify(subject, seed=seed, **options)


def planted_faults(scale, dtype):
    """Return subjects that are each wrong in one way, with the options to verify them."""
    rng, flat = np.random.default_rng(0), gp.Euclidean()
    kernel = scale * gp.patch_kernel(rng.random((5, 6)), 3)
    G, D, N, omega = (
        build(kernel, dtype=dtype)
        for build in (gp.Gradient, gp.Divergence, gp.Interaction, gp.Averaging)
    )
    A = (scale * rng.standard_normal((6, 6))).astype(dtype)
    Z, one_off, lopsided = A + 1j * A[::-1], A.copy(), omega.tosparse()
    one_off[2, 3] += 0.01 * scale
    lopsided[3, 4] *= 1.1
    x, unit = rng.standard_normal(6).astype(dtype), np.full(4, 0.5, dtype)
    inside, field = expit(x), rng.standard_normal((5, 6)).astype(dtype)
    heat, zero = gp.models.linear_diffusion(kernel, boundary=gp.Neumann()), gp.Quadratic(0 * A)
    signed = scale * gp.stencil_kernel(kernel.grid, [[-0.1, 1, 0, 1, -0.1]])

    def problem(h=zero, g=None, manifold=flat, point=x):
        return gp.DCProblem(manifold=manifold, g=g, h=h), {"point": point, "step": 1 / scale}

    def model(subject, **options):
        return subject, {"point": field} | options

    return {
        "sign of D": (kernel, {"divergence": -D}),
        "D at 99 %": (kernel, {"divergence": 0.99 * D}),
        "sign of G": (kernel, {"gradient": -G}),
        "no flux into V_I": (kernel, {"interaction": 0 * N}),
        "diffusion halved": (kernel, {"diffusion": 0.5 * gp.Diffusion(kernel, dtype=dtype)}),
        "one entry of Ω": (kernel, {"averaging": lopsided}),
        "adjoint not transposed": (as_functions(A.dot, A.dot, A.shape, dtype), {}),
        "one entry of the adjoint": (as_functions(A.dot, one_off.T.dot, A.shape, dtype), {}),
        "adjoint not conjugated": (as_functions(Z.dot, Z.T.dot, A.shape, Z.dtype), {}),
        "an offset": (as_functions(lambda v: A @ v + 0.01 * scale, A.T.dot, A.shape, dtype), {}),
        "not symmetric": (A, {"symmetric": True}),
        "gradient at 101 %": problem(g=quartic(scale, gradient=1.01)),
        "sign of the gradient": problem(h=quartic(scale, gradient=-1)),
        "Hessian at 101 %": problem(g=quartic(scale, hessian=1.01)),
        "concave g": problem(g=gp.Quadratic(scale * np.diag([1, 1, 1, 1, 1, -1.5]))),
        "step too long for h": problem(h=gp.Quadratic(-1.5 * scale * np.eye(6))),
        "threshold of the prox doubled": problem(g=lasso(scale, threshold=2)),
        "gradient on a sphere": problem(
            h=quartic(scale, gradient=1.1), manifold=Sphere(), point=x / np.linalg.norm(x)
        ),
        "negative metric": (Cube(scale, metric=-7), {"point": scale * inside}),
        "metric at 110 %": (Cube(scale, metric=1.1), {"point": scale * inside}),
        "divergence doubled": (Cube(scale, divergence=2), {"point": scale * inside}),
        "divergence reversed": (Cube(scale, swapped=True), {"point": scale * inside}),
        "coordinates shifted": (Cube(scale, shift=0.1), {"point": scale * inside}),
        "retraction too fast": (Sphere(scale, speed=1.1), {"point": scale * unit}),
        "retraction off the sphere": (Sphere(scale, grown=1.01), {"point": scale * unit}),
        "negative inner product": (Sphere(scale, metric=-1), {"point": scale * unit}),
        "gradient not projected": (Sphere(scale, normal=0), {"point": scale * unit}),
        "a leak": model(heat - 0.01 * scale * gp.Model(lambda f: f), laws="conservation"),
        "open boundary": model(gp.models.linear_diffusion(kernel), laws="conservation"),
        "backward diffusion": model(-heat, laws="maximum principle"),
        "a negative weight": model(gp.models.linear_diffusion(signed), laws="maximum principle"),
        "convection is no gradient flow": model(
            gp.Model(gp.Diffusion(kernel) - gp.Convection(kernel, scale)), laws="falling energy"
        ),
        "rising energy": model(-heat, energy=lambda f: float((f**2).sum())),
        "a rate that is NaN": model(gp.Model(np.sqrt, kernel=kernel)),
    }


def missed(scales, dtypes=DTYPES):
    """Return the number of faults planted, and those that `verify` passed."""
    cases = {
        (name, scale, dtype.__name__): case
        for scale, dtype in product(scales, dtypes)
        for name, case in planted_faults(scale, dtype).items()
    }
    return len(cases), [
        key for key, (subject, options) in cases.items() if gp.verify(subject, **options)
    ]


if __name__ == "__main__":
    first, verdicts, alarms = int(sys.argv[1]) if sys.argv[1:] else 0, Counter(), 0
    for seed, report in correct_reports(range(first, first + 1000)):
        verdicts.update(check.verdict for check in report)
        alarms += not report
        for check in (check for check in report if not check.passed):
            print(f"False alarm for seed {seed}: {check}")
    print(f"{alarms} false alarms on 1,000 subjects. Verdicts: {dict(verdicts)}")
    planted, passed = missed(SCALES[::3])
    print(f"{planted - len(passed)} of {planted} planted faults caught", *passed, sep="\n")
