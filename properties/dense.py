"""The definitions, transcribed for dense arrays. Fields are (vertices, labels)."""

import numpy as np
from hypothesis import strategies as st

EPS = np.finfo(float).eps
LABELS = st.sampled_from([None, 1, 3, 9])


class Dense:
    def __init__(self, kernel):
        self.alpha, self.theta = kernel.alpha.todense(), kernel.theta.todense()
        self.n, self.edges = kernel.n_interior, kernel.edges
        self.weights = self.theta * self.alpha**2
        self.omega = (self.weights + np.diag(np.diag(self.theta)))[: self.n, : self.n]
        self.fidelity = (self.weights.sum(axis=1) + np.diag(self.theta))[: self.n]

    def square(self, values):
        """Spread values on the edges over V̄ × V̄."""
        field = np.zeros(self.alpha.shape + values.shape[1:])
        field[self.edges] = values
        return field

    def gradient(self, f):
        return np.einsum("xy...,xy->xy...", f[None] - f[:, None], self.alpha)

    def divergence(self, field):
        return np.einsum("xy...,xy->x...", field, self.alpha) - np.einsum(
            "yx...,yx->x...", field, self.alpha
        )

    def diffusion(self, f):
        return 2 * np.einsum("xy...,xy->x...", f[None] - f[:, None], self.weights)


def softmax(v):
    weights = np.exp(v - v.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def replicator(s, v):
    return s * v - s * (s * v).sum(axis=-1, keepdims=True)


def size_of(operator, field):
    """Bound the terms that one entry of operator @ field adds up."""
    rows = abs(operator.tosparse()).sum(axis=1)
    return np.max(rows, initial=0) * np.abs(field).max(initial=0)


def assert_close(actual, expected, size, eps=EPS):
    """Allow the rounding error of sums whose terms add up to `size` in absolute value.

    No sum here has more than 32 terms in a row, and each term takes a few roundings.
    """
    np.testing.assert_allclose(actual, expected, rtol=0, atol=64 * eps * size)
