"""The geometry of the simplex."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import gpde_ops as gp
from gpde_ops.testing import strategies as gst
from properties.dense import assert_close, replicator

SIMPLEX, POINTS = gp.Simplex(), gst.assignments(3, 4)
VECTORS = arrays(float, (3, 4), elements=st.floats(-20, 20))
HUGE = arrays(float, (3, 4), elements=st.floats(allow_nan=False, allow_infinity=False))


@given(POINTS, VECTORS, VECTORS)
def test_lifting_is_a_group_action(p, u, v):
    assert_close(SIMPLEX.lift(SIMPLEX.lift(p, u), v), SIMPLEX.lift(p, u + v), 40)
    assert_close(SIMPLEX.lift(p, SIMPLEX.project(u)), SIMPLEX.lift(p, u), 20)
    assert_close(SIMPLEX.lift(p, u), p * np.exp(u) / (p * np.exp(u)).sum(axis=1, keepdims=True), 20)


@given(POINTS, POINTS, VECTORS)
def test_exp_inverts_log_and_gives_the_lifting_map(p, q, v):
    assert_close(SIMPLEX.exp(p, SIMPLEX.log(p, q)), q, 20)
    assert_close(SIMPLEX.exp(p, replicator(p, v)), SIMPLEX.lift(p, v), 40)


@given(POINTS, VECTORS, VECTORS)
def test_riemannian_gradient_represents_the_differential(p, gradient, v):
    tangent = SIMPLEX.project(v)
    product = SIMPLEX.inner(p, SIMPLEX.riemannian_gradient(p, gradient), tangent)
    assert_close(product, np.sum(gradient * tangent), 20 * np.abs(v).sum() + 1e-290)


@given(POINTS, POINTS)
def test_entropy_and_divergence_match_scipy(p, q):
    assert_close(SIMPLEX.entropy(p), stats.entropy(p, axis=1), 2)
    assert_close(SIMPLEX.divergence(p, q), stats.entropy(p, q, axis=1).sum(), 30)


@given(HUGE, HUGE)
def test_any_finite_input_stays_on_the_simplex(u, v):
    p = SIMPLEX.point(u)
    for q in p, SIMPLEX.lift(p, v), SIMPLEX.exp(p, v):
        assert q.min() >= 0
        assert_close(q.sum(axis=1), 1, 1)
        assert np.isfinite(SIMPLEX.log(p, q)).all()
    assert np.isfinite(SIMPLEX.riemannian_gradient(p, v)).all()
