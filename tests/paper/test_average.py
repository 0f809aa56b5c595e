"""These test lm:online_F_transpose_factorization, and the offline values that judge it."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given

import gammatwo as g2
from bench import streams
from bench.plain_paper import PlainPrimalDual
from gammatwo.factorization import optimum
from support import awkward_streams


def assert_proves(assertion, Q, gamma):
    weights, columns = assertion.row_weights, assertion.columns
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)
    weighted = np.sqrt(weights)[:, None] * np.array(Q)[:, columns]
    assert np.linalg.norm(weighted, "nuc") > gamma * len(columns) ** 0.5


@pytest.mark.parametrize(
    ("layer", "slack"),
    [
        (g2.paper.AverageFactorization, lambda n: 3**0.5),
        (g2.paper.BoundedFactorization, lambda n: 6**0.5 * np.log2(4 * n) ** 3),
    ],
)
@given(Q=awkward_streams(exponents=(-8, -1, 0, 0, 0, 1, 8)))
def test_each_row_is_factored_within_the_bounds_or_refuted(layer, slack, Q):
    n, gamma, accepted = Q.shape[1], 1.2, []
    model, before = layer(n, gamma), np.empty((0, n))
    assert model.value == 0
    for q in Q:
        try:
            ell = model.push(q)
        except g2.paper.BoundExceeded as assertion:
            assert_proves(assertion, [*accepted, q], gamma)
            np.testing.assert_array_equal(model.right(), before)
            continue
        accepted.append(q)
        right = model.right()
        np.testing.assert_array_equal(right[: len(before)], before)
        np.testing.assert_allclose(ell @ right, q, rtol=0, atol=1e-11 * np.abs(q).max())
        assert np.linalg.norm(ell) <= slack(n) * gamma * (1 + 1e-12)
        squares = (right**2).sum(axis=0)
        assert squares.mean() <= 1 if layer is g2.paper.AverageFactorization else squares.max() <= 1
        before = right


@pytest.mark.parametrize("name", ["ranges", "prefix", "points", "tree", "low_rank", "subsets"])
def test_x_is_the_papers_step_for_step(name, rng):
    Q = np.asarray(streams.STANDARD[name](16, rng), dtype=float)[:40]
    gamma = 0.6 if name == "points" else g2.paper.gamma_f(Q.T).upper / 4
    fast, plain = g2.paper.AverageFactorization(16, gamma), PlainPrimalDual(16, gamma)
    for q in Q:
        ell, X = fast.push(q), plain.push(q)
        right = fast.right()
        np.testing.assert_allclose(3 * gamma**2 * right.T @ right, X, atol=2e-5 * X.max())
        np.testing.assert_allclose(ell, q @ np.linalg.pinv(right), atol=1e-9 * gamma)
    assert np.trace(X) > 1.2 * 16 * gamma**2


def test_a_long_stream_keeps_the_bound_and_ends_in_a_proof(rng):
    Q, model, done = rng.standard_normal((900, 48)), g2.paper.AverageFactorization(48, 5.0), 0
    with pytest.raises(g2.paper.BoundExceeded, match="larger gamma") as caught:
        for q in Q * np.linspace(0.5, 1.3, 900)[:, None]:
            model.push(q)
            done += 1
    assert done > 300
    assert model.value == pytest.approx(3**0.5 * 5, rel=1e-6)
    assert model.value <= 3**0.5 * 5
    assert_proves(caught.value, (Q * np.linspace(0.5, 1.3, 900)[:, None])[: done + 1], 5.0)


def test_the_proof_has_the_papers_weights_when_the_trace_reaches_its_bound():
    """On orthogonal rows, X is diagonal: 1 + 2√(N y) ‖q‖, which must reach ‖q‖²."""
    lengths, model = np.array([1.2, 2.0, 1.5, 9.0]), g2.paper.AverageFactorization(4, 1.0)
    with pytest.raises(g2.paper.BoundExceeded) as caught:
        for q in np.diag(lengths):
            model.push(q)
    diagonal = np.r_[lengths[:3] ** 2, 3 * 4 - (lengths[:3] ** 2).sum()]
    weights = ((diagonal - 1) / 4 / lengths) ** 2
    np.testing.assert_allclose(caught.value.row_weights, weights / weights.sum(), rtol=1e-5)


def test_the_bound_on_the_trace_is_kept_with_a_margin():
    g2.paper.AverageFactorization(1, 1.0).push([np.sqrt(3 - 1e-5)])
    with pytest.raises(g2.paper.BoundExceeded):
        g2.paper.AverageFactorization(1, 1.0).push([np.sqrt(3 - 4.5e-7)])


def test_a_row_of_any_size_is_refuted_with_a_proof():
    with pytest.raises(g2.paper.BoundExceeded) as caught:
        g2.paper.AverageFactorization(2, 1e-90).push([1e90, 0])
    assert_proves(caught.value, [[1e90, 0]], 1e-90)


def by_sdp(Q, objective):
    """Returns the least objective(X) with X ⪰ qᵀq for every row q."""
    X = cp.Variable((Q.shape[1],) * 2, symmetric=True)
    problem = cp.Problem(cp.Minimize(objective(X)), [X >> np.outer(q, q) for q in Q])
    return problem.solve(solver=cp.CLARABEL) ** 0.5


@pytest.mark.parametrize("shape", [(4, 4), (7, 3), (3, 6)])
def test_offline_values_agree_with_a_general_sdp_solver(shape, rng):
    Q = rng.standard_normal(shape)
    best, average = g2.gamma2(Q, 1e-4), g2.paper.gamma_f(Q.T, 1e-4)
    for bounds, objective in ((best, lambda X: cp.max(cp.diag(X))), (average, cp.trace)):
        assert bounds.lower - 1e-6 <= by_sdp(Q, objective) <= bounds.upper + 1e-6
        assert bounds.upper <= 1.0001 * bounds.lower
    np.testing.assert_allclose(average.left @ average.right, Q.T, atol=1e-12)
    assert np.linalg.norm(average.left) <= average.upper
    assert np.linalg.norm(average.right, axis=0).max() <= 1
    assert np.linalg.norm(Q.T * np.sqrt(average.column_weights), "nuc") >= average.lower


@pytest.mark.parametrize(("n", "known"), [(256, 2.5327), (512, 2.7464)])
def test_known_values_of_large_prefix_matrices(n, known):
    best = g2.gamma2(np.tri(n), tol=1e-2)
    assert best.lower - 2e-4 <= known <= best.upper + 2e-4


def test_gamma_f_warns_of_a_tolerance_out_of_reach(rng, monkeypatch):
    best_found = optimum.best_found
    monkeypatch.setattr(optimum, "best_found", lambda Q, _, **more: best_found(Q, 0.3, **more))
    with pytest.warns(Warning, match="tol"):
        g2.paper.gamma_f(rng.standard_normal((9, 9)), 1e-9)


def test_a_proof_survives_pickling():
    proof = pickle.loads(pickle.dumps(g2.paper.BoundExceeded(row_weights=[1.0], columns=[2])))
    assert (proof.row_weights, proof.columns) == ([1.0], [2])
