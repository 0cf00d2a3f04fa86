"""The paper's identities as formulas, and as it prints them where that is a misprint."""

from __future__ import annotations

from .._functions import field, pairs, row_sum, total
from .._operators import D, E, G, Lambda, N, Omega, Theta, alpha, fidelity, theta
from ._proof import Proof, prove


def paper_proofs() -> dict[str, tuple[Proof, Proof | None]]:
    """Return for each result its proof, and the verdict on its printed form if that differs."""
    u, v, F = field("u"), field("v"), pairs("F")
    diffusion, flux = D @ Theta @ G, N @ Theta @ G
    inner, across, outer = total(u * (D @ F), "V"), total((G @ u) * F), total(u * (N @ F), "V_I")

    # One label's probability S, and the mean drive φ as a field of its own.
    S, phi, inside = field("S"), field("φ"), E @ 1
    weight = theta * alpha**2
    potential = -total(S * (Omega @ S)) / 2
    roughness = total(inside.x * inside.y * weight * (S.y - S.x) ** 2) / 4
    drive = Omega @ S + row_sum(weight * (S - E @ S).y)  # ΩS + Bb
    mass_rate, boundary = total(S * (drive - phi), "V"), total(S * (flux @ S), "V_I")
    rest = total((G @ S) * (Theta @ G @ S)) / 2 + total(S * (phi - fidelity * S), "V")

    nu = pairs("ν") + pairs("ν").T  # Any symmetric velocity.
    k = 2 * weight + alpha * nu
    jumps = row_sum(u.y * k.T - u.x * k)
    return {
        "adjointness": (prove(total(u * (D @ F)), -across), None),
        "Gauss": (prove(total(D @ F, "V"), total(N @ F, "V_I")), None),
        "Green 1": (prove(inner + across, outer), prove(inner - across, outer)),
        "Green 2": (
            prove(
                total(u * (diffusion @ v) - v * (diffusion @ u), "V"),
                total(u * (flux @ v) - v * (flux @ u), "V_I"),
            ),
            None,
        ),
        "Lemma 3.1": (prove(Omega @ u, (diffusion @ E / 2 + Lambda) @ u, on="V"), None),
        "two forms of the potential": (
            prove(potential, roughness - total((Omega @ 1) * S**2) / 2),
            prove(potential, roughness - total(S**2, "V") / 2),
        ),
        "convection": (
            prove(jumps, diffusion @ u - D @ (nu * u.x)),
            prove(jumps, diffusion @ u - D @ (nu * u.x) + Lambda @ u),
        ),
        "balance law": (
            prove(mass_rate + rest - boundary / 2),
            prove(mass_rate / 2 + rest + boundary),
        ),
    }
